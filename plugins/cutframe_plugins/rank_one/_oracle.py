"""Rank-one cuts (Wei and Küçükyavuz, section 4), in the paper's letters.

Write Q = LL' + diag(δ), and let sⱼ(x) be the sum of x over the support of the column Lⱼ. Since
Lⱼ'y = 0 unless sⱼ ≥ 1, the term (Lⱼ'y)² may be divided by min(1, sⱼ). For any aⱼ, that is at least

    2aⱼLⱼ'y − aⱼ²   and at least   2aⱼLⱼ'y − aⱼ²sⱼ(x).

So any a gives a valid cut: the perspective cut for the gradient w = 2La + g − A'λ, with either of
the two last terms for each column. It is tight where aⱼ = Lⱼ'y/min(1, sⱼ). On the columns I⁰,
which have sⱼ = 0, every aⱼ is tight, and Algorithm 2 picks the best.
"""

import attrs
import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp import PerspectiveOracle, QPSolver, Subproblem


class RankOneOracle(PerspectiveOracle):
    """f(x) = min Σ (Lⱼ'y)²/min(1, sⱼ(x)) + Σ δᵢyᵢ²/xᵢ + g'y + h'x over the y that x allows."""

    # The kernel's node bounds are perspective bounds, so with them no rank-one cut would be used.
    relax = None  # type: ignore[assignment]

    preferred_policy = "kelley"

    def prepare(self, context: cf.Context) -> None:
        super().prepare(context)
        self._factor = _factor(self.solver.problem.matrix)
        self._supports = (self._factor != 0).astype(float)

    def solver_at(self, point: Floats) -> QPSolver:
        """The QP (16). Where no sⱼ lies between 0 and 1, as at a binary x, it is the QP (3)."""
        sums, solver = point @ self._supports, self.solver
        if not ((sums > 0) & (sums < 1)).any():
            return solver
        touched = sums > 0
        weighted = self._factor[:, touched] / np.sqrt(np.minimum(sums[touched], 1.0))
        problem = attrs.evolve(solver.problem, matrix=weighted, factored=True)
        return QPSolver(problem, solver.proceed, unit=solver.unit)

    def optimality_cut(self, solved: Subproblem, point: Floats) -> cf.Cut:
        """Proposition 2: a column with 0 < sⱼ < 1 has −aⱼ²sⱼ(x) in place of a constant."""
        cut, sums = super().optimality_cut(solved, point), point @ self._supports
        partial = (sums > 0) & (sums < 1)
        squares = (solved.x @ self._factor[:, partial] / sums[partial]) ** 2
        coefficients = cut.coefficients + self._gain_outside(sums == 0)
        coefficients -= self._supports[:, partial] @ squares
        return cf.Cut.optimality(coefficients, cut.constant + squares @ sums[partial])

    def _gain_outside(self, untouched: np.ndarray) -> Floats:
        """What the best a on the columns I⁰ adds to the coefficients (Algorithm 2).

        Their sum is −Σ (wᵢ + 2(La)ᵢ)²/4δᵢ − Σ nⱼaⱼ², where nⱼ is the size of a column's support. It
        is largest where (diag(n) + L'Δ⁻¹L)a = −L'Δ⁻¹w/2, which is the Woodbury form (39).
        """
        delta, gradient = self.diagonal_and_gradient()
        problem, gain = self.problem, np.zeros(len(delta))
        # The formula divides by δ, so a column that meets a variable without one is left out.
        columns = untouched & ~self._supports[delta == 0].any(axis=0)
        reached = self._supports[:, columns].any(axis=1)
        if not self.paper:
            # Where a bound holds y at zero, the coefficient is at its best already.
            reached &= np.where(gradient > 0, problem.low < 0, problem.high > 0)
        if not reached.any():
            return gain
        factor, supports = self._factor[:, columns], self._supports[:, columns]
        weighted = factor[reached].T / delta[reached]
        normal = weighted @ factor[reached] + np.diag(supports.sum(axis=0))
        try:
            a = cho_solve(cho_factor(normal), -weighted @ gradient[reached] / 2)
        except np.linalg.LinAlgError:
            return gain
        after = self.coefficients_outside(delta, gradient + 2 * factor @ a)
        better = after - self.coefficients_outside(delta, gradient) - supports @ a**2
        return better if better.sum() > 0 else gain


def _factor(matrix: Floats) -> Floats:
    """L with LL' = R: the Cholesky factor, with pivoting if R is singular."""
    curved = np.flatnonzero(matrix.diagonal() > 0)
    block = matrix[np.ix_(curved, curved)]
    root, failed = lapack.dpotrf(block, lower=1, clean=1) if len(curved) else (block, 0)
    if failed:
        deviations = np.sqrt(block.diagonal())
        root, order, rank, _ = lapack.dpstrf(block / np.outer(deviations, deviations), lower=1)
        curved, root = curved[order - 1], deviations[order - 1, None] * np.tril(root)[:, :rank]
    factor = np.zeros((len(matrix), root.shape[1]))
    factor[curved] = root
    return factor
