"""Outer approximation with a new tree each round."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import cutframe as cf
from cutframe.masters._root import core_of, cut_relaxation, dive_for_solution
from cutframe.toolkit import Floats, option
from cutframe.toolkit.linear import LinearProgram

Box = tuple[Floats, Floats]

# An early MILP is solved to this share of the gap.
_LOOSENESS = 0.2


@attrs.frozen
class MultiTree(cf.Master):
    """HiGHS solves the MILP again after each round of cuts."""

    lp_phase: bool = option(True, "Cut the LP relaxation first, while the policy has cuts.")
    improving: bool = option(True, "Also cut at the solutions that HiGHS meets on its way.")

    def run(self, search: cf.Search) -> str | None:
        highs = LinearProgram(search.formulation, lambda: search.finished, search.seed)
        highs.add(search.pool())
        if self.lp_phase:
            cut_relaxation(search, highs)
            dive_for_solution(search, core_of(search, highs))
            highs.replace(search.pool())
        # The boxes still to search, with the bound that all of them share. There is only one,
        # unless cuts fail to remove a point, whose integers are then settled apart and left out.
        boxes = [(search.formulation.lower, search.formulation.upper)]
        shared = closed = math.inf
        while boxes and not search.finished:
            box, elsewhere = boxes.pop(), min(closed, shared if boxes else math.inf)
            bound, stuck = self._cut_box(search, highs, box, elsewhere)
            if stuck is not None and bound < search.cutoff:
                settled = search.solve_subproblem(stuck)
                if settled < search.cutoff:
                    break
                boxes += _boxes_without(stuck, search.formulation.integer, *box)
                shared, bound = min(shared, bound), settled
            closed = min(closed, bound)
            search.report(min(closed, shared if boxes else math.inf, search.objective))
        return None

    def _cut_box(
        self, search: cf.Search, highs: LinearProgram, box: Box, elsewhere: float
    ) -> tuple[float, Floats | None]:
        """Solve and cut within a box. Return the bound, and a point that no cut moves."""
        bound, previous, is_exact = -math.inf, np.zeros(0), False
        highs.set_bounds(*box)
        while not search.finished:
            # The pool retires cuts that have long been slack, and hands them back if need be.
            if len(pool := search.pool()) < 0.7 * highs.added_rows:
                highs.replace(pool)
            # While the gap is wide, a MILP is wanted for its points more than for its last digits.
            incumbent, gap = search.incumbent, search.objective - bound
            slack = _LOOSENESS * gap if gap < math.inf and not is_exact else 0.0
            if incumbent is not None:
                highs.configure(mip_abs_gap=max(0.3 * (search.objective - search.cutoff), slack))
                inside = ((box[0] <= incumbent) & (incumbent <= box[1]))[: search.size].all()
                incumbent = incumbent if inside else None
            outcome = highs.solve(search.remaining(), True, incumbent, search.remaining_nodes())
            if outcome.status in ("failed", "unbounded"):
                # The master is bounded, so presolve has gone wrong.
                highs.configure(presolve="off")
                outcome = highs.solve(search.remaining(), True, None, search.remaining_nodes())
            if outcome.status == "failed":
                raise cf.MasterError("HiGHS failed on the master problem")
            point, bound = outcome.point, max(bound, outcome.bound)
            # Checked points come first: they may show that the scaling behind this bound is off.
            rows = [] if point is None else search.separate(point)
            search.report(min(bound, elsewhere, search.objective), outcome.nodes)
            if point is None or bound >= search.cutoff or search.finished:
                break
            # A point that returns unmoved shows that HiGHS cannot feel the rows.
            is_exact = not rows or np.array_equal(point, previous)
            if is_exact and slack == 0:
                return bound, point
            for other in outcome.improving if self.improving else ():
                if not search.finished and not np.array_equal(other, point):
                    rows += search.separate(other)
            highs.add(rows)
            previous = point
        return bound, None


def _boxes_without(point: Floats, integer: Any, lower: Floats, upper: Floats) -> Iterator[Box]:
    """Boxes that hold every integer assignment of this box but the point's."""
    lower, upper = lower.copy(), upper.copy()
    for index in np.flatnonzero(integer):
        value = round(point[index])
        for low, high in ((lower[index], value - 1), (value + 1, upper[index])):
            if low <= high:
                lower[index], upper[index] = low, high
                yield lower.copy(), upper.copy()
        lower[index] = upper[index] = value
