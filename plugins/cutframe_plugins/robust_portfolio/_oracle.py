"""The conic form of (4.9): Σ is reweighted until the QP's solution is that of the cone."""

import math
from collections.abc import Callable

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.conic import Cone
from cutframe_plugins.engines.indicator_qp import IndicatorQP, SequentialQP, Step
from cutframe_plugins.engines.risk import (
    LowerLevel,
    Plane,
    Relaxed,
    RiskOracle,
    Solution,
    ridge,
    square_root,
)
from cutframe_plugins.robust_portfolio import _kernel
from cutframe_plugins.robust_portfolio._intervals import IntervalBound
from cutframe_plugins.robust_portfolio._worst_case import WorstCase
from cutframe_problems.checks import check_dense

_ROUNDS = 30
# The relative errors at which an evaluation and a relaxation stop.
_EXACT, _ROUGH = 1e-11, 1e-7


class RobustOracle(RiskOracle):
    measure: WorstCase

    def load_kernels(self) -> None:
        super().load_kernels()
        _kernel.load_kernels()

    def prepare(self, context: cf.Context) -> None:
        self._intervals: IntervalBound | None = None
        super().prepare(context)

    def _largest_deviation(self) -> float:
        specific = self.market.covariance_parts()[2] * self.problem.factored
        return math.sqrt(max((self.problem.matrix_diagonal() + specific).max(), 0.0))

    def risk_unit(self) -> float:
        return self._largest_deviation() or float(np.abs(self.market.mean).max()) or 1.0

    def quadratic_model(self, x: Floats) -> tuple[float, Floats]:
        m, s, _ = self.measure.moments(x)
        s = max(s, 1e-3 * self.unit)
        _, slope, sigma = self.measure.tangent(m, s)
        return sigma / (2 * s), -slope * self.market.mean

    def _steps(self, problem: IndicatorQP, held: Indices, x: Floats) -> SequentialQP:
        weight, linear = self.quadratic_model(x)
        unit = weight * np.median(problem.matrix_diagonal()) + problem.diagonal.min()
        unit = max(unit, np.abs(linear[held]).max()) or 1.0
        steps = SequentialQP(problem, self.proceed, unit=unit)
        steps.set_objective(0.0, problem.diagonal, linear[held])
        return steps

    def _reweighted(
        self,
        steps: SequentialQP,
        held: Indices,
        box: tuple[Floats, Floats | None],
        x: Floats,
        step: Step | None,
    ) -> tuple[Relaxed, Plane, bool] | None:
        """Solve QPs with σs replaced by σx'Σx/2s̄.

        Returns the best, its plane on all assets, and whether it is accurate. The plane comes from
        W's tangent and s ≥ x̄'Σx/s̄, which holds for any s̄ ≥ √(x̄'Σx̄).
        """
        problem, mean, worst = steps.problem, self.market.mean, self.measure
        (m, s, _), x = worst.moments(x), np.zeros(len(x))
        best, least, length = None, math.inf, 1.0
        for _ in range(_ROUNDS):
            s = max(s, 1e-5 * self.unit)
            constant, slope, sigma = worst.tangent(m, s)
            steps.set_objective(sigma / (2 * s), problem.diagonal, -slope * mean[held])
            if (step := steps.step(*box, step)) is None:
                return None
            x[held] = step.x
            new_m, new_s, product = worst.moments(x)
            slopes = product * (sigma / max(s, new_s)) - slope * mean
            relaxed = Plane(slopes[held], constant).bound(problem, step, *box)
            value = ridge(problem, step.x, step.z) + worst.at(new_m, new_s)
            error = value - relaxed.bound
            accurate = error <= (_EXACT if box[1] is None else _ROUGH) * abs(value)
            if best is None or error < least:
                best, least = (relaxed, Plane(slopes, constant), accurate), error
            else:
                length /= 2
            if accurate or length < 0.02 or not self.proceed():
                break
            m, s = m + length * (new_m - m), s + length * (new_s - s)
        return best

    def relaxation(self, problem: IndicatorQP, assets: Indices) -> Callable[..., Relaxed | None]:
        """For the root and the cut-based masters, which keep all assets."""
        even = problem.upper / problem.upper.sum()
        steps = self._steps(problem, assets, even)

        def relax(lower: Floats, upper: Floats, start: Relaxed | None, _: object) -> Relaxed | None:
            x, step = (even, None) if start is None else (start.step.x, start.step)
            found = self._reweighted(steps, assets, (lower, upper), x, step)
            return None if found is None else found[0]

        return relax

    def relax_in_tree(self, node: cf.Node) -> cf.Relaxation:
        if self._intervals is None:
            self._intervals = IntervalBound(self, self.measure, self._largest_deviation())
        return self._intervals.relax(node)

    def solve_lower_level(self, level: LowerLevel) -> Solution:
        problem, held, start = level.problem, level.held, level.expanded(level.start)
        if problem.size <= 2000 and self.problem.factored:
            problem = attrs.evolve(problem, matrix=self.market.covariance(held), factored=False)
        steps = self._steps(problem, held, start)
        found = self._reweighted(steps, held, (level.z, None), start, None)
        if found is not None and (found[2] or not self.proceed()):
            return Solution(found[0].step.x, found[1], found[0].step.y)
        # Reweighting is slow at a kink of W, such as a riskless portfolio.
        return self._by_cones(level)

    def _by_cones(self, level: LowerLevel) -> Solution:
        """Minimise κ₂Q + r + √κ₁t, with (q + aₗs)² ≤ 4Q(r + aₗm + bₗ), |q| ≤ t and ‖F'x‖ ≤ s."""
        worst, held, n = self.measure, level.held, len(level.held)
        size = float(np.abs(worst.slopes).max()) or 1.0
        a, b = worst.slopes / size, worst.intercepts / (size * self.unit)
        check_dense("the covariance of the assets held", n, n, copies=6)
        root = square_root(self.market.covariance(held))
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
        cones: list[Cone] = [("second-order", k) for k in [3] * pieces + [2, 1 + root.shape[1]]]
        cost = np.array([worst.kappa2, 0, 1, 0, math.sqrt(worst.kappa1)])
        x, _, duals = level.solve_conic(cost, matrix, constant, cones, size * self.unit)
        eta = np.maximum(duals[: 3 * pieces].reshape(-1, 3)[:, :2].sum(axis=1), 1e-300)
        intercept, slope, sigma = worst.plane(eta / eta.sum())
        pull = -size * duals[3 * pieces + 3 :]
        pull *= min(1.0, sigma / (np.linalg.norm(pull) + 1e-300))
        slopes = self.completed(level, root, pull) - slope * self.market.mean
        return level.purified(x, Plane(slopes, intercept))

    def completed(self, level: LowerLevel, root: Floats, whitened: Floats) -> Floats:
        """The vector that is Fe on the support, extended as in (4.22). Its Σ⁻¹-norm is ‖e‖."""
        x = level.expanded(root @ (whitened / (root * root).sum(axis=0)))
        return self.measure.moments(x)[2]
