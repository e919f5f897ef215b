"""The conic form of (4.9): Σ is reweighted until the QP's solution is that of the cone."""

import math
from typing import Any

import attrs
import clarabel
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices
from cutframe_plugins.engines.indicator_qp import IndicatorQP, SequentialQP, Step
from cutframe_plugins.engines.portfolio import Constraints
from cutframe_plugins.engines.risk import (
    Answer,
    Plane,
    Relaxed,
    RiskOracle,
    cut_from,
    least_on_node,
    ridge,
    solve_conic,
)
from cutframe_plugins.engines.risk import _covariance as covariance
from cutframe_plugins.robust_portfolio import _worst_case
from cutframe_plugins.robust_portfolio._bootstrap import Bootstrap
from cutframe_plugins.robust_portfolio._tree import Tree
from cutframe_problems import Market

_ROUNDS = 30
# The relative errors at which an evaluation and a relaxation stop.
_EXACT, _ROUGH = 1e-11, 1e-7


class RobustOracle(RiskOracle):
    """`kappas` is (κ₁, κ₂), or the bootstrap that chooses them."""

    def __init__(
        self,
        market: Market,
        constraints: Constraints,
        gamma: Floats,
        pieces: Floats,
        kappas: tuple[float, float] | Bootstrap,
    ) -> None:
        super().__init__(market, constraints, gamma)
        self._pieces, self._kappas = pieces, kappas
        self.seeded = isinstance(kappas, Bootstrap)

    def load_kernels(self) -> None:
        super().load_kernels()
        _worst_case.load_kernels()

    def prepare_risk(self) -> None:
        given, problem = self._kappas, self.problem
        kappas = given.kappas(self.context) if isinstance(given, Bootstrap) else given
        self.worst = _worst_case.WorstCase(self._pieces[:, 0], self._pieces[:, 1], *kappas)
        specific = self.market.covariance_parts()[2] * problem.factored
        self._largest = math.sqrt(max((problem.matrix_diagonal() + specific).max(), 0.0))
        self.unit = self._largest or float(np.abs(self.market.mean).max()) or 1.0
        self._even = problem.upper / problem.upper.sum()
        self._steps = self._steps_for(problem, np.arange(problem.size), self._even)
        self._tree: Tree | None = None

    def moments(self, x: Floats) -> tuple[float, float]:
        """m and s."""
        variance = float(x @ covariance.times(self.market, x))
        return float(self.market.mean @ x), math.sqrt(max(variance, 0.0))

    def risk(self, x: Floats) -> float:
        return self.worst.value(*self.moments(x))

    def quadratic_model(self, x: Floats) -> tuple[float, Floats]:
        m, s = self.moments(x)
        s = max(s, 1e-3 * self.unit)
        _, slope, sigma = self.worst.tangent(m, s)
        return sigma / (2 * s), -slope * self.market.mean

    def _steps_for(self, problem: IndicatorQP, held: Indices, x: Floats) -> SequentialQP:
        weight, linear = self.quadratic_model(x)
        unit = weight * np.median(problem.matrix_diagonal()) + problem.diagonal.min()
        steps = SequentialQP(problem, self.proceed, unit=max(unit, np.abs(linear[held]).max()) or 1.0)
        steps.set_objective(0.0, problem.diagonal, linear[held])
        return steps

    def _reweighted(
        self,
        steps: SequentialQP,
        held: Indices,
        box: tuple[Floats, Floats | None],
        x: Floats,
        step: Step | None,
    ) -> tuple[Step, Plane, bool] | None:
        """Solve QPs with σs replaced by σx'Σx/2s̄; return the best and whether it is accurate.

        The plane comes from W's tangent and s ≥ x̄'Σx/s̄, which holds for any s̄ ≥ √(x̄'Σx̄).
        """
        problem, mean, (lower, upper) = steps.problem, self.market.mean, box
        (m, s), x = self.moments(x), np.zeros(len(x))
        best, least, length = None, math.inf, 1.0
        for _ in range(_ROUNDS):
            s = max(s, 1e-5 * self.unit)
            constant, slope, sigma = self.worst.tangent(m, s)
            steps.set_objective(sigma / (2 * s), problem.diagonal, -slope * mean[held])
            if (step := steps.step(lower, upper, step)) is None:
                return None
            x[held] = step.x
            product = covariance.times(self.market, x)
            new_m, new_s = float(mean @ x), math.sqrt(max(float(x @ product), 0.0))
            slopes = product * (sigma / max(s, new_s)) - slope * mean
            cut = cut_from(problem, Plane(slopes[held], constant), step.y)
            if upper is None:
                bound = cut.at(lower)
            else:
                bound = least_on_node(problem, cut, step.tau, lower, upper)[0]
            value = ridge(problem, step.x, step.z) + self.worst.value(new_m, new_s)
            error = value - bound
            accurate = error <= (_EXACT if upper is None else _ROUGH) * abs(value)
            if best is None or error < least:
                best, least = (step, Plane(slopes, constant), accurate), error
            else:
                length /= 2
            if accurate or length < 0.02 or not self.proceed():
                break
            m, s = m + length * (new_m - m), s + length * (new_s - s)
        return best

    def relaxed(self, lower: Floats, upper: Floats, last: Step | None) -> Relaxed | None:
        x, everything = self._even if last is None else last.x, np.arange(len(lower))
        if (found := self._reweighted(self._steps, everything, (lower, upper), x, last)) is None:
            return None
        step, plane, _ = found
        cut = cut_from(self.problem, plane, step.y)
        return Relaxed(least_on_node(self.problem, cut, step.tau, lower, upper)[0], cut, step)

    def lower_level(self, problem: IndicatorQP, held: Indices, z: Floats, x: Floats) -> Answer:
        start = np.zeros(self.problem.size)
        start[held] = x
        if problem.size <= 2000 and self.problem.factored:
            problem = attrs.evolve(problem, matrix=self.market.covariance(held), factored=False)
        steps = self._steps_for(problem, held, start)
        found = self._reweighted(steps, held, (z, None), start, None)
        if found is not None and (found[2] or not self.proceed()):
            return Answer(found[0].x, found[1], found[0].y)
        # Reweighting is slow at a kink of W, such as a riskless portfolio.
        return self._by_cones(problem, held, z)

    def _by_cones(self, problem: IndicatorQP, held: Indices, z: Floats) -> Answer:
        """Minimise κ₂Q + r + √κ₁t, with (q + aₗs)² ≤ 4Q(r + aₗm + bₗ), |q| ≤ t and ‖F'x‖ ≤ s."""
        worst, n = self.worst, len(held)
        size = float(np.abs(worst.slopes).max()) or 1.0
        a, b = worst.slopes / size, worst.intercepts / (size * self.unit)
        root = covariance.square_root(covariance.block(self.market, held))
        pieces, (big_q, q, r, s, t) = len(a), range(n, n + 5)
        matrix = np.zeros((3 * pieces + 3 + root.shape[1], n + 5))
        constant = np.zeros(len(matrix))
        for row, sign in enumerate((1, -1)):
            rows = slice(row, 3 * pieces, 3)
            matrix[rows, :n] = np.outer(a, self.market.mean[held] / self.unit)
            matrix[rows, r], matrix[rows, big_q], constant[rows] = 1, sign, b
        matrix[2 : 3 * pieces : 3, q], matrix[2 : 3 * pieces : 3, s] = 1, a
        matrix[3 * pieces + np.arange(3), [t, q, s]] = 1
        matrix[3 * pieces + 3 :, :n] = root.T / self.unit
        cones = [*map(clarabel.SecondOrderConeT, [3] * pieces + [2, 1 + root.shape[1]])]
        cost = np.array([worst.kappa2, 0, 1, 0, math.sqrt(worst.kappa1)])
        answer = solve_conic(
            problem, z, cost, matrix, constant, cones, size * self.unit, self.proceed
        )
        eta = np.maximum(answer.duals[: 3 * pieces].reshape(-1, 3)[:, :2].sum(axis=1), 1e-300)
        level, slope, sigma = worst.plane(eta / eta.sum())
        pull = -size * answer.duals[3 * pieces + 3 :]
        pull *= min(1.0, sigma / (np.linalg.norm(pull) + 1e-300))
        slopes = self.completed(held, root, pull) - slope * self.market.mean
        return self.finished(problem, held, z, answer.x, Plane(slopes, level))

    def completed(self, held: Indices, root: Floats, whitened: Floats) -> Floats:
        """The vector that is Fe on the support, extended as in (4.22). Its Σ⁻¹-norm is ‖e‖."""
        x = np.zeros(self.problem.size)
        x[held] = root @ (whitened / (root * root).sum(axis=0))
        return covariance.times(self.market, x)

    def relax_in_tree(self, node: cf.Node) -> cf.Relaxation:
        self._tree = self._tree or Tree(self, self.worst, self._largest, self.unit)
        return self._tree.relax(node)

    def solution(self, point: Floats) -> dict[str, Any]:
        return super().solution(point) | {
            "worst_expected_loss": self.risk(self.weights(point)),
            "kappa1": self.worst.kappa1,
            "kappa2": self.worst.kappa2,
        }
