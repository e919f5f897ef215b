"""Best subset regression as an indicator QP, with unbounded coefficients.

Centring removes the intercept. The kernel's variables are the coefficients of columns and a
response that are scaled to the length 1, so that X'X is a correlation matrix. Its least
eigenvalue moves into the diagonal, which gives perspective bounds even without a ridge.
"""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy.linalg import blas

import cutframe as cf
from cutframe.toolkit import Floats, Indices, plot_bars
from cutframe_plugins.best_subset._diagonal import eigenvalue_diagonal
from cutframe_plugins.best_subset._forward import forward_selection
from cutframe_plugins.best_subset._plugin import BestSubset
from cutframe_plugins.engines.indicator_qp import IndicatorOracle, IndicatorQP, Rows, Subproblem
from cutframe_problems import Regression
from cutframe_problems.checks import check_dense, notice
from cutframe_problems.regression import Rounding

# X'X is formed for at most this many features: 290 MB.
_GRAM_SIZE = 6000
# X'X is summed over blocks of rows that take about this many multiplications each.
_BLOCK_WORK = 4e9
_BLOCK_ENTRIES = 2e6
# Columns whose singular values are further apart than this count as dependent.
_DEPENDENT = 1e-13
# Up to this many features, dependences are sought among all of them, and not only in each subset.
_SEARCHED_SIZE = 2000


class SubsetOracle(IndicatorOracle):
    """f(z) = min ½‖y − β₀ − Xβ‖² + Σ βᵢ²/2γzᵢ."""

    monotone = "supersets"

    def __init__(self, options: BestSubset, data: Regression) -> None:
        paper = options.method == "paper"
        super().__init__(not paper, "padm-lasso" if options.start == "padm" else options.start)
        self._data, self._k = data, options.k
        self._gamma, self._intercept = options.gamma, options.intercept
        n, p = data.features.shape
        if p <= min(n, _GRAM_SIZE):
            check_dense(f"for {p:,} features, X'X", p, p, copies=5)
        else:
            check_dense("the centred table", n, p, copies=2)
        if paper:
            self.preferred_master, self.preferred_policy = "lazy", "kelley:rounds=0"

    def build(self) -> IndicatorQP:
        features, response = self._data.features, self._data.response
        n, p = features.shape
        # `_features` less `_origin` is the centred X.
        self._features = features
        self._means = self._origin = _centre(features) if self._intercept else np.zeros(p)
        self._mean = float(_centre(response[:, None])[0]) if self._intercept else 0.0
        centred = response - self._mean
        if Rounding.of(np.array([self._mean]), centred[None] @ centred, n).noise == 1:
            centred[:] = 0.0
        self._response = centred
        self._total = total = float(centred @ centred) / 2
        # A heuristic needs few entries of X'X, and the relaxation of a wide X has no use for it.
        dense = p <= min(n, _GRAM_SIZE) and not (self.context.uses == "starts" and p > 500)
        if dense:
            matrix, products = self._gram(centred)
            squares = matrix.diagonal().copy()
        else:
            matrix = np.subtract(features.T, self._means[:, None], order="C")
            products, squares = matrix @ centred, np.einsum("ij,ij->i", matrix, matrix)
        self._noise = noise = Rounding.of(self._means, squares, n).noise
        if dense and p < min(n, _SEARCHED_SIZE) and Rounding(noise).may_depend(matrix):
            self._make_dependences_exact()
            matrix, products = self._gram(centred)
        idle = noise == 1
        if (unexpected := np.flatnonzero(idle & (squares > 0))).size:
            names = ", ".join(self._data.names[j] for j in unexpected[:10])
            notice(
                "Up to rounding, these columns are constant or repeat another, and are not used: "
                f"{names}{' and others' * (len(unexpected) > 10)}."
            )
        squares[idle] = products[idle] = matrix[idle] = 0.0
        if dense:
            matrix[:, idle] = 0.0
        lengths = np.sqrt(np.where(squares > 0, squares + 1 / self._gamma, 1.0))
        self._units = units = math.sqrt(2 * total or 1.0) / lengths
        matrix *= math.sqrt(0.5) * units[:, None]
        if dense:
            matrix *= math.sqrt(0.5) * units
        problem = IndicatorQP(
            matrix=matrix,
            factored=not dense,
            diagonal=(squares > 0) * units**2 / (2 * self._gamma),
            linear=-products * units,
            fixed_cost=np.zeros(p),
            constant=total,
            floor=0.0,
            low=np.where(squares > 0, -math.inf, 0.0),
            high=np.where(squares > 0, math.inf, 0.0),
            rows=Rows(np.zeros((0, p)), np.zeros(0), np.zeros(0)),
            counts=Rows(
                np.ones((1, p)), np.array([-math.inf]), np.array([min(self._k or p, p)], float)
            ),
            lower=np.zeros(p),
            upper=(squares > 0).astype(float),
        )
        if dense and self.context.uses != "starts":
            return problem.with_extracted(eigenvalue_diagonal(matrix, self.proceed))
        return problem

    def _blocks(self) -> Iterator[Floats]:
        """The rows of the centred X, which is never held whole."""
        n, p = self._features.shape
        step = math.ceil(min(_BLOCK_WORK / p**2, _BLOCK_ENTRIES / p))
        for first in range(0, n, step):
            self.context.check()
            yield np.subtract(self._features[first : first + step], self._origin, order="C")

    def _gram(self, response: Floats) -> tuple[Floats, Floats]:
        """X'X and X'y for the centred X."""
        p, first = len(self._origin), 0
        gram, products = np.zeros((p, p), order="F"), np.zeros(p)
        for block in self._blocks():
            gram = blas.dsyrk(1.0, block.T, beta=1.0, c=gram, overwrite_c=True)
            products += response[first : first + len(block)] @ block
            first += len(block)
        gram += np.triu(gram, 1).T
        return gram.T, products

    def _make_dependences_exact(self) -> None:
        """Take the rounding out of a column that others determine, so that nodes keep bounds.

        Without a ridge, a copy of one column adds nothing, and counts as constant.
        """
        found = Rounding(self._noise).dependences(self._blocks(), self.context.check)
        for j, weights in found.items():
            if self._noise[j] == Rounding.LEAST:
                continue
            if np.count_nonzero(weights) == 1 and self._gamma == math.inf:
                self._noise[j] = 1.0
                continue
            if self._features is self._data.features:
                self._features, self._origin = self._features - self._means, 0 * self._means
            self._features[:, j] = self._features @ weights

    def _columns(self, used: Indices) -> Floats:
        """These columns in the kernel's units, with the ridge as further rows."""
        columns = (self._features[:, used] - self._origin[used]) * self._units[used]
        return np.vstack([columns, np.diag(self._units[used]) / math.sqrt(self._gamma)])

    def _independent(self, used: Indices) -> Indices:
        """These columns, less those that differ from a combination of the others by rounding."""
        noise = self._noise[used]
        if not (noise > Rounding.LEAST).any():
            return used
        products = self.problem.block(used, used) + np.diag(self.problem.diagonal[used])
        if not Rounding(noise).may_depend(products):
            return used
        return np.delete(used, list(Rounding(noise).dependences([self._columns(used)])))

    def first_guess(self) -> Floats:
        return forward_selection(self.problem, self.proceed)

    def subproblem(self, z: Floats) -> Subproblem:
        """X'X loses digits to a close fit or large coefficients, so the residuals are used then."""
        self.ensure_prepared()
        if np.isin(z, (0, 1)).all():
            used = self._independent(np.flatnonzero(z * self.problem.upper))
            z = (
                np.isin(np.arange(len(z)), used).astype(float)
                if len(used) < z @ self.problem.upper
                else z
            )
        solved = super().subproblem(z)
        accurate = solved.value > 1e-4 * self._total * max(np.abs(solved.x).sum() ** 2, 1.0)
        if accurate or not np.isin(z, (0, 1)).all():
            return solved
        return attrs.evolve(solved, value=self._objective(solved.x)[0])

    def evaluate(self, point: Floats) -> cf.Evaluation:
        """Nearly dependent columns leave X'X no digits for a proof, so they are fitted on X."""
        point = np.asarray(point, dtype=float)
        if (point % 1).any():
            return super().evaluate(point)
        self.ensure_prepared()
        used = np.flatnonzero(point * self.problem.upper)
        if len(independent := self._independent(used)) < len(used):
            value, error = self._fitted(point, independent)
            # Only a column from outside can improve this fit, and at best to zero.
            cut = cf.Cut.optimality((error - value) * (1 - point), value - error - self._total)
            return cf.Evaluation(value=value - self._total, cuts=[cut], error=error)
        evaluation = super().evaluate(point)
        if evaluation.error <= 1e-9 * abs(evaluation.value + self._total):
            return evaluation
        value, error = self._fitted(point, used)
        return attrs.evolve(evaluation, value=value - self._total, error=error)

    def _fitted(self, point: Floats, used: Indices) -> tuple[float, float]:
        """The objective and its error, by least squares on X. The fit is kept as the point's."""
        response, scaled = np.pad(self._response, (0, len(used))), 0 * point
        scaled[used], _, rank, singular = np.linalg.lstsq(self._columns(used), response, _DEPENDENT)
        value = self._objective(scaled)[0]
        self.keep(point, Subproblem(value, scaled, np.zeros(0), proven_infeasible=False))
        condition = singular[0] / singular[rank - 1] if rank else 1.0
        return value, min(1e-15 * condition * math.sqrt(value * self._total), value)

    def _objective(self, scaled: Floats) -> tuple[float, float]:
        """The objective, and the part of it that is ½‖residuals‖²."""
        used = scaled.nonzero()[0]
        beta = scaled[used] * self._units[used]
        fitted = (self._features[:, used] - self._origin[used]) @ beta
        residuals = self._response - fitted
        loss = float(residuals @ residuals) / 2
        return loss + float(beta @ beta) / (2 * self._gamma), loss

    def solution(self, point: Floats) -> dict[str, Any]:
        """The features with a nonzero coefficient, the intercept, and R²."""
        scaled = self.attained(point).x
        beta = scaled * self._units
        coefficients = {self._data.names[i]: float(beta[i]) for i in beta.nonzero()[0]}
        return {
            "features": list(coefficients),
            "coefficients": coefficients,
            "intercept": self._mean - float(self._means @ beta),
            "r_squared": 1 - self._objective(scaled)[1] / self._total if self._total else 1.0,
        }

    def input_summary(self) -> dict[str, Any]:
        return self._data.summary()

    def plot(self, point: Floats, axes: Any) -> None:
        plot_bars(self.solution(point)["coefficients"], axes, "coefficient", "features")


def _centre(columns: Floats) -> Floats:
    """The means. Where one dwarfs its column's spread, a second pass recovers its last digits."""
    means: Floats = columns.mean(axis=0)
    for j in np.flatnonzero(np.abs(means - columns[0]) <= 1e-3 * np.abs(means)):
        means[j] = columns[0, j] + (columns[:, j] - columns[0, j]).mean()
    return means
