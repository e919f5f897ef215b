"""Sparse convex programs by row generation. The answers are approximate, and are no proofs."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from cutframe.toolkit import Flags, Floats, Indices
from cutframe.toolkit.conic import Cone, ConicSolution, solve_conic

# A bound or side beyond this would cost an interior point method its accuracy.
_WIDE = 1e6
# Rows that join in one round, if there are fewer variables than this.
_LEAST_BATCH = 500
# Rows with this much slack leave again, but only in the first rounds, so that the loop ends.
_SLACK, _DROPPING_STEPS = 1e-3, 50


class LazyRows:
    """Rows lower ≤ Av ≤ upper, for many solves.

    An inequality is left out until a solution breaks it, since the fill of the factorisation grows
    far faster than the number of rows.
    """

    def __init__(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._rows, self._lower, self._upper = rows, lower, upper
        self._sizes = abs(rows).sum(axis=1) + 1e-300
        self.in_use = lower == upper

    def solve(
        self,
        quadratic: sparse.csr_array,
        linear: Floats,
        low: Floats,
        high: Floats,
        proceed: Callable[[], bool],
        cones: sparse.csr_array | None = None,
        accuracy: float = 1e-10,
    ) -> ConicSolution:
        """Minimise v'Qv + g'v. Each three rows of `cones`·v lie in a second-order cone.

        There is one dual for each row, positive on its lower side and negative on its upper side.
        """
        m, free = len(self._lower), np.flatnonzero(low < high)
        fixed = np.where(low < high, 0.0, low)
        rows = sparse.vstack([self._rows[:, free], sparse.eye_array(len(free))], "csr")
        shift = self._rows @ fixed
        lower = np.append(self._lower - shift, low[free])
        upper = np.append(self._upper - shift, high[free])
        sizes = np.append(self._sizes, np.ones(len(free)))
        sides = np.array([lower, upper])
        is_narrow = np.abs(sides) < _WIDE
        used = np.append(self.in_use, np.ones(len(free), bool)) & is_narrow
        used[:, lower == upper] = True
        cones = sparse.csr_array((0, len(low))) if cones is None else cones
        objective = quadratic[free][:, free], (linear + 2 * quadratic @ fixed)[free]
        batch = max(len(free) // 10, _LEAST_BATCH)
        for step in itertools.count():
            answer = _solved(
                *objective, rows, sides, used, cones[:, free], cones @ fixed, proceed, accuracy
            )
            if answer.status == "infeasible" or not proceed():
                break
            activity = rows @ answer.point
            edges = np.where(np.isinf(sides), sides, 0.0) if answer.status == "unbounded" else sides
            excess = np.array([edges[0] - activity, activity - edges[1]]) / sizes
            missing = (excess > accuracy) & ~used
            broken = np.flatnonzero(missing & is_narrow if (missing & is_narrow).any() else missing)
            if len(broken) == 0:
                break
            if len(broken) > batch:
                broken = _worst(rows[broken % len(sizes)], excess.flat[broken], broken)[:batch]
                if answer.status == "solved" and step < _DROPPING_STEPS:
                    used[:, :m] &= (excess[:, :m] > -_SLACK) | self.in_use
            used.flat[broken] = True
        self.in_use |= used[:, :m].any(axis=0)
        if answer.status == "unbounded":
            ray = np.zeros(len(low))
            ray[free] = answer.point
            is_ray = (
                proceed() and excess.max() < 1e-7 and ray @ quadratic @ ray < -1e-9 * linear @ ray
            )
            return ConicSolution("unbounded" if is_ray else "unfinished", ray, np.zeros(m))
        fixed[free] = np.clip(answer.point, low[free], high[free])
        status = answer.status if proceed() or answer.status == "infeasible" else "unfinished"
        return ConicSolution(status, fixed, answer.duals[:m])


def _worst(rows: sparse.csr_array, excess: Floats, labels: Indices) -> Indices:
    """The rows' labels, the most broken first. Each variable's worst row precedes all others."""
    order = np.argsort(-excess, kind="stable")
    entries = rows[order].tocoo()
    firsts = np.unique(entries.row[np.unique(entries.col, return_index=True)[1]])
    return labels[np.append(order[firsts], np.delete(order, firsts))]


def _solved(
    quadratic: sparse.csr_array,
    linear: Floats,
    rows: sparse.csr_array,
    sides: Floats,
    used: Flags,
    cones: sparse.csr_array,
    cone_constants: Floats,
    proceed: Callable[[], bool],
    accuracy: float,
) -> ConicSolution:
    """One call of Clarabel, on the lower and upper sides that are marked as used."""
    equal = sides[0] == sides[1]
    parts = [np.flatnonzero(marks) for marks in (equal, used[1] & ~equal, used[0] & ~equal)]
    order, counts = np.concatenate(parts), list(map(len, parts))
    signs = np.repeat([-1.0, -1.0, 1.0], counts)
    # Clarabel needs a variable and a row, so there is an idle one of each.
    idle = sparse.csr_array(np.ones((1, 1)))
    kinds: list[Cone] = [("zero", counts[0]), ("nonnegative", counts[1] + counts[2])]
    kinds += [("second-order", 3)] * (len(cone_constants) // 3)
    answer = solve_conic(
        np.append(linear, 0.0),
        sparse.block_diag([sparse.vstack([sparse.diags_array(signs) @ rows[order], cones]), -idle]),
        np.concatenate([-signs * sides[1 * (signs < 0), order], cone_constants, [0.0]]),
        [*kinds, ("zero", 1)],
        proceed,
        quadratic=sparse.block_diag([2 * quadratic, idle]),
        tolerance=accuracy,
        ray_tolerance=1e-11,
    )
    duals = np.bincount(order, signs * answer.duals[: len(order)], len(equal)).astype(float)
    size = np.abs(answer.point).max() if answer.status == "unbounded" else 1.0
    return ConicSolution(answer.status, answer.point[:-1] / (size or 1.0), duals)
