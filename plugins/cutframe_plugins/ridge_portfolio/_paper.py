"""The method of Bertsimas and Cory-Wright as printed."""

import math
from collections.abc import Iterator

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp import Subproblem
from cutframe_plugins.ridge_portfolio._oracle import RidgeOracle

_RESTARTS, _ITERATIONS = 5, 50


class PaperOracle(RidgeOracle):
    """Algorithm 3 as printed: Algorithm 2's warm start, the SOCP bound, and cuts (21) and (24)."""

    preferred_master = "lazy"
    preferred_policy = "kelley:rounds=0"

    def optimality_cut(self, solved: Subproblem, point: Floats) -> cf.Cut:
        """Section 3.3 sets ρᵢ = 0 outside the support, as if there were no least weight."""
        cut = super().optimality_cut(solved, point)
        ignored = (point == 0) & (self.problem.low > 0)
        if not ignored.any():
            return cut
        delta, slope = self.diagonal_and_gradient()
        with np.errstate(divide="ignore", invalid="ignore"):
            x = np.where(slope < 0, np.minimum(-slope / (2 * delta), self.problem.high), 0.0)
        return cf.Cut.optimality(
            np.where(ignored, (delta * x + slope) * x, cut.coefficients), cut.constant
        )

    def search_starts(self) -> Iterator[Floats]:
        if self.rounding is not None:
            yield self.rounding
        yield from self._warm_starts()

    def _warm_starts(self) -> Iterator[Floats]:
        """Algorithm 2, a first-order heuristic: the best iterate of each run from a random support.

        A step solves (25): it keeps the k largest entries of x − g/L, where gᵢ = −γwᵢ²/2 comes from
        the multipliers w averaged over the run. The paper leaves L open. Here it makes g/L as large
        as x on the support, so that the heuristic does not depend on units.
        """
        problem, rng = self.problem, np.random.default_rng(self.context.seed)
        for _ in range(_RESTARTS):
            z = problem.rounded(1 - rng.random(problem.size))
            best, best_value = None, math.inf
            average = np.zeros(problem.size)
            for t in range(1, _ITERATIONS + 1):
                if z is None or not self.proceed():
                    break
                solved = self.subproblem(z)
                if solved.value == math.inf:
                    break
                if solved.value < best_value:
                    best, best_value = z, solved.value
                slopes = self.optimality_cut(solved, z).coefficients
                average += (np.sqrt(np.maximum(-slopes, 0.0)) - average) / t
                descent = average**2
                lipschitz = descent @ z or descent.max() or 1.0
                previous, z = z, problem.rounded(solved.x + descent / lipschitz)
                if z is not None and np.array_equal(z, previous):
                    break
            if best is not None:
                yield best
