"""Best subset regression as an indicator QP, with unbounded coefficients.

Centring removes the intercept. The kernel's variables are the coefficients of columns and a
response that are scaled to the length 1, so that X'X is a correlation matrix. Its least
eigenvalue moves into the diagonal, which gives perspective bounds even without a ridge.
"""

import math
from typing import Any

import attrs
import numpy as np
from scipy.linalg import blas

import cutframe as cf
from cutframe_plugins._arrays import Floats
from cutframe_plugins._indicator_qp.diagonal import nearly_least_eigenvalue
from cutframe_plugins._indicator_qp.model import Subproblem
from cutframe_plugins._indicator_qp.oracle import Heuristic, IndicatorOracle
from cutframe_plugins._indicator_qp.problem import IndicatorQP, Rows
from cutframe_plugins._plots import plot_bars
from cutframe_plugins.best_subset._forward import forward_selection
from cutframe_problems import Regression

# X'X is formed for at most this many features: 290 MB.
_GRAM_SIZE = 6000
# X'X is summed over blocks of rows that take about this many multiplications each.
_BLOCK_WORK = 4e9
_BLOCK_ENTRIES = 2e6
# Columns whose singular values are further apart than this count as dependent.
_DEPENDENT = 1e-13


class SubsetOracle(IndicatorOracle):
    """f(z) = min ½‖y − β₀ − Xβ‖² + Σ βᵢ²/2γzᵢ."""

    monotone = "supersets"

    def __init__(
        self,
        data: Regression,
        k: int | None,
        gamma: float,
        intercept: bool,
        paper: bool,
        heuristic: Heuristic | None,
    ) -> None:
        super().__init__(extract=not paper, heuristic=heuristic)
        self._data, self._k, self._gamma, self._intercept = data, k, gamma, intercept
        if paper:
            self.preferred_master, self.preferred_policy = "lazy", "kelley:rounds=0"

    def build(self) -> IndicatorQP:
        features, response = self._data.features, self._data.response
        n, p = features.shape
        self._means = _centre(features) if self._intercept else np.zeros(p)
        self._mean = float(_centre(response[:, None])[0]) if self._intercept else 0.0
        centred = response - self._mean
        self._total = total = float(centred @ centred) / 2
        # A heuristic needs few entries of X'X, and the relaxation of a wide X has no use for it.
        dense = p <= min(n, _GRAM_SIZE) and not (self.context.uses == "starts" and p > 500)
        if dense:
            matrix, products = self._gram(centred)
            squares = matrix.diagonal().copy()
        else:
            matrix = np.subtract(features.T, self._means[:, None], order="C")
            products, squares = matrix @ centred, np.einsum("ij,ij->i", matrix, matrix)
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
            return problem.with_extracted(nearly_least_eigenvalue(matrix, self.proceed))
        return problem

    def _gram(self, response: Floats) -> tuple[Floats, Floats]:
        """X'X and X'y for the centred X, which is never held whole."""
        features = self._data.features
        n, p = features.shape
        gram, products = np.zeros((p, p), order="F"), np.zeros(p)
        step = math.ceil(min(_BLOCK_WORK / p**2, _BLOCK_ENTRIES / p))
        for first in range(0, n, step):
            self.context.check()
            block = np.subtract(features[first : first + step], self._means, order="C")
            gram = blas.dsyrk(1.0, block.T, beta=1.0, c=gram, overwrite_c=True)
            products += response[first : first + step] @ block
        gram += np.triu(gram, 1).T
        return gram.T, products

    def first_guess(self) -> Floats:
        return forward_selection(self.problem, self.proceed)

    def subproblem(self, z: Floats) -> Subproblem:
        """X'X loses digits to a close fit or large coefficients, so the residuals are used then."""
        solved = super().subproblem(z)
        accurate = solved.value > 1e-4 * self._total * max(np.abs(solved.x).sum() ** 2, 1.0)
        if accurate or not np.isin(z, (0, 1)).all():
            return solved
        return attrs.evolve(solved, value=self._objective(solved.x)[0])

    def evaluate(self, point: Floats) -> cf.Evaluation:
        """Nearly dependent columns leave X'X no digits for a proof, so they are fitted on X."""
        evaluation, point = super().evaluate(point), np.asarray(point, dtype=float)
        if evaluation.error <= 1e-9 * abs(evaluation.value + self._total) or (point % 1).any():
            return evaluation
        used = np.flatnonzero(point * self.problem.upper)
        columns = (self._data.features[:, used] - self._means[used]) * self._units[used]
        columns = np.vstack([columns, np.diag(self._units[used]) / math.sqrt(self._gamma)])
        response, scaled = np.pad(self._data.response - self._mean, (0, len(used))), 0 * point
        scaled[used], _, rank, singular = np.linalg.lstsq(columns, response, rcond=_DEPENDENT)
        value = self._objective(scaled)[0]
        self.keep(point, Subproblem(value, scaled, np.zeros(0), proven_infeasible=False))
        condition = singular[0] / singular[rank - 1] if rank else 1.0
        error = min(1e-15 * condition * math.sqrt(value * self._total), value)
        return attrs.evolve(evaluation, value=value - self._total, error=error)

    def _objective(self, scaled: Floats) -> tuple[float, float]:
        """The objective, and the part of it that is ½‖residuals‖²."""
        used = scaled.nonzero()[0]
        beta = scaled[used] * self._units[used]
        fitted = (self._data.features[:, used] - self._means[used]) @ beta
        residuals = self._data.response - self._mean - fitted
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

    def plot(self, point: Floats, axes: Any) -> None:
        plot_bars(self.solution(point)["coefficients"], axes, "coefficient", "features")


def _centre(columns: Floats) -> Floats:
    """The means. That of a constant column is exact, so that centring leaves it zero."""
    means: Floats = columns.mean(axis=0)
    suspects = np.flatnonzero(np.abs(means - columns[0]) <= 1e-9 * np.abs(means))
    constant = suspects[(columns[:, suspects] == columns[0, suspects]).all(axis=0)]
    means[constant] = columns[0, constant]
    return means
