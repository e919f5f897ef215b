"""Outer approximation with a new tree each round."""

import math

import attrs
import numpy as np

import cutframe as cf
from cutframe._highs import Highs

# LP rounds without progress in the bound after which the LP phase ends.
_PATIENCE = 100


@attrs.frozen
class MultiTree(cf.Master):
    """HiGHS solves the MILP again after each round of cuts."""

    lp_phase: bool = attrs.field(
        default=True, metadata={"help": "Cut the LP relaxation first, while the policy has cuts."}
    )
    improving: bool = attrs.field(
        default=True, metadata={"help": "Also cut at the solutions that HiGHS meets on its way."}
    )

    def run(self, search: cf.Search) -> str | None:
        highs = Highs(search.formulation, lambda: search.finished, search.seed)
        highs.add(search.pool())
        if self.lp_phase:
            self._cut_relaxation(search, highs)
        previous = np.zeros(0)
        while not search.finished:
            # The pool retires cuts that have long been slack, and hands them back if need be.
            if len(pool := search.pool()) < 0.7 * highs.added_rows:
                highs.replace(pool)
            incumbent = search.incumbent
            if incumbent is not None:
                highs.configure(mip_abs_gap=0.3 * (search.objective - search.cutoff))
            outcome = highs.solve(search.remaining(), True, incumbent, search.remaining_nodes())
            if outcome.status == "failed":
                raise cf.MasterError("HiGHS failed on the master problem")
            point = outcome.point
            # Checked points come first: they may show that the scaling behind this bound is off.
            rows = [] if point is None else search.separate(point)
            search.report(outcome.bound, outcome.nodes)
            # A point that returns unmoved shows that HiGHS cannot feel the rows.
            if point is None or not rows or np.array_equal(point, previous):
                break
            for other in outcome.improving if self.improving else ():
                if not search.finished and not np.array_equal(other, point):
                    rows += search.separate(other)
            highs.add(rows)
            previous = point
        return None

    @staticmethod
    def _cut_relaxation(search: cf.Search, highs: Highs) -> None:
        best, idle = -math.inf, 0
        while not search.finished and idle < _PATIENCE:
            outcome = highs.solve(search.remaining())
            search.report(outcome.bound)
            if outcome.point is None or search.finished:
                return
            rows = search.separate(outcome.point)
            if not rows:
                return
            highs.add(rows)
            best, idle = (outcome.bound, 0) if outcome.bound > best + 1e-6 else (best, idle + 1)
