"""Algorithm 4.1, with the reduced dual SDP (4.21) and its completion (4.22) and (4.26)."""

import math
from collections.abc import Iterator

import attrs
import clarabel
import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit import Floats, Indices
from cutframe_plugins.engines.indicator_qp import IndicatorQP
from cutframe_plugins.engines.risk import Answer, ConicAnswer, Plane, solve_conic
from cutframe_plugins.engines.risk import _covariance as covariance
from cutframe_plugins.robust_portfolio._oracle import RobustOracle

# Clarabel's memory grows with the fourth power of the support.
_LARGEST_SUPPORT = 60


@attrs.frozen(eq=False)
class CompletedDual:
    """η, and β̄ with a row for each piece. With λ̄ = Σβ̄ − μ, Lemma 4.7 makes them feasible."""

    eta: Floats
    beta: Floats


class PaperOracle(RobustOracle):
    preferred_master = "lazy"
    preferred_policy = "kelley:rounds=0"

    def starts(self) -> Iterator[Floats]:
        return iter(())

    def optimality_cut(self, z: Floats, answer: Answer) -> cf.Cut:
        return self.printed_cut(z, answer)

    def lower_level(self, problem: IndicatorQP, held: Indices, z: Floats, x: Floats) -> Answer:
        if len(held) > _LARGEST_SUPPORT:
            if (z == 1).all():
                raise cf.InputError(
                    f"--method paper solves SDPs on at most {_LARGEST_SUPPORT} assets, not "
                    f"{len(held)}: lower k, or use the default method"
                )
            return super().lower_level(problem, held, z, x)
        answer, dual = self.completed_dual(problem, held, z)
        worst = self.worst
        plane = Plane(-worst.slopes @ dual.beta, -float(dual.eta @ worst.intercepts))
        finished = self.finished(problem, held, z, answer.x, plane)
        if self.error_of(held, z, finished) > 0.1 * self.context.tolerance and self.proceed():
            # With κ₁ = 0 or a singular Σ, the dual has no interior and its solver loses digits.
            return super().lower_level(problem, held, z, x)
        return finished

    def completed_dual(
        self, problem: IndicatorQP, held: Indices, z: Floats
    ) -> tuple[ConicAnswer, CompletedDual]:
        """Solve (4.21) on the support, remove its rounding errors, and complete it."""
        worst, mean, block = self.worst, self.market.mean, self.market.covariance(held)
        answer, last_columns = self._reduced(problem, z, mean[held], block)
        eta = np.maximum(last_columns[:, -1], 1e-300)
        deviations = self.unit * last_columns[:, :-1] - np.outer(eta, mean[held])
        eta /= eta.sum()
        root = covariance.square_root(block)
        whitened = deviations @ root / (root * root).sum(axis=0)
        # The two conditions of (4.5), which are (4.23) and (4.21g), are met by shrinking.
        whitened[eta < 1e-13] = 0.0
        shift = whitened.sum(axis=0)
        kept = min(1.0, math.sqrt(worst.kappa1 / (shift @ shift + 1e-300)))
        whitened -= (1 - kept) * np.outer(eta, shift)
        spread = np.linalg.svd(whitened / np.sqrt(eta)[:, None], compute_uv=False).max(initial=0.0)
        whitened /= max(1.0, spread / math.sqrt(worst.kappa2))
        beta = np.outer(eta, mean) + [self.completed(held, root, row) for row in whitened]
        return answer, CompletedDual(eta, beta)

    def _reduced(
        self, problem: IndicatorQP, z: Floats, mean: Floats, block: Floats
    ) -> tuple[ConicAnswer, Floats]:
        """Solve the pair of (4.12) on the support and its dual (4.21); return each (β, η) too.

        The variables are the triangles of [[Q, q/2], [q'/2, r]] and [[P, p], [p', s]].
        """
        worst, n = self.worst, problem.size
        size = float(np.abs(worst.slopes).max()) or 1.0
        a, b = worst.slopes / size, worst.intercepts / (size * self.unit)
        mean, block = mean / self.unit, block / self.unit**2
        rows, columns = np.tril_indices(n + 1)
        count, inner = len(rows), rows < n
        factors = np.where(rows == columns, 1.0, math.sqrt(2))

        moments, spread = np.zeros((2, n + 1, n + 1))
        moments[:n, :n], moments[n, n] = worst.kappa2 * block - np.outer(mean, mean), 1.0
        spread[:n, :n], spread[n, :n], spread[n, n] = block, -mean, worst.kappa1
        cost = np.concatenate([matrix[rows, columns] * factors for matrix in (moments, spread)])

        # (4.12b): p + q/2 + Qμ = 0.
        link, last = np.zeros((n, count)), np.zeros((count, n))
        last[np.flatnonzero(~inner)[:n], np.arange(n)] = 1 / math.sqrt(2)
        places = np.flatnonzero(inner)
        link[rows[inner], places] = mean[columns[inner]] / factors[inner]
        link[columns[inner], places] = mean[rows[inner]] / factors[inner]
        identity, corner = sparse.identity(count), np.arange(count) == count - 1
        parts = [[None, link + last.T, last.T]]
        parts += [[sparse.csc_matrix(slope * last), identity, None] for slope in a]
        matrix = sparse.bmat([*parts, [None, None, identity]])
        constant = np.concatenate([np.zeros(n), *(level * corner for level in b), np.zeros(count)])
        cones = [clarabel.ZeroConeT(n), *[clarabel.PSDTriangleConeT(n + 1)] * (len(a) + 1)]
        answer = solve_conic(
            problem, z, cost, matrix, constant, cones, size * self.unit, self.proceed
        )
        return answer, (answer.duals[n:].reshape(-1, count)[:-1] / factors)[:, ~inner]
