"""What both linear masters do on the LP relaxation, before any tree."""

import math

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe.toolkit.linear import LinearProgram

# LP rounds without progress in the bound after which the cutting ends.
_PATIENCE = 100
# With more cuts than this, the LP keeps only those that bind. The pool has the rest.
_MANY_ROWS = 300
# A dive ends after this many LPs, and this many more for each row.
_DIVE_STEPS, _STEPS_PER_ROW = 100, 5


def cut_relaxation(search: cf.Search, lp: LinearProgram) -> Floats | None:
    """Cut while the policy has cuts. Return the last LP's point."""
    best, idle, point = -math.inf, 0, None
    while not search.finished and idle < _PATIENCE:
        solution = lp.solve(search.remaining())
        search.report(min(solution.bound, search.objective))
        point = solution.point
        if point is None or search.finished or not (rows := search.separate(point)):
            break
        if lp.added_rows > _MANY_ROWS and solution.bound > best + 1e-6:
            lp.drop_slack_rows()
        lp.add(rows)
        best, idle = (solution.bound, 0) if solution.bound > best + 1e-6 else (best, idle + 1)
    return point


def dive_for_solution(search: cf.Search, lp: LinearProgram) -> None:
    """Round and solve again, and cut off each point that is rejected, until one is accepted.

    Where a rounding leaves no point, the variable goes the other way, or else the one before it.
    """
    model = search.formulation
    lower, upper = model.lower.copy(), model.upper.copy()
    # For each rounding: the variable, its bounds before, and the bounds still to try.
    trail: list[tuple[int, tuple[float, float], tuple[float, float] | None]] = []
    for _ in range(_DIVE_STEPS + _STEPS_PER_ROW * len(model.row_lower)):
        if search.finished or search.objective < math.inf:
            break
        lp.set_bounds(lower, upper)
        if (point := lp.solve(search.remaining()).point) is None:
            while trail and trail[-1][2] is None:
                j, (lower[j], upper[j]), _ = trail.pop()
            if not trail or (other := trail[-1][2]) is None:
                break
            j, before, _ = trail.pop()
            lower[j], upper[j] = other
            trail.append((j, before, None))
            continue
        fractions = (point - np.floor(point)) * model.integer
        fractions[np.minimum(fractions, 1 - fractions) <= 1e-6] = 0.0
        if fractions.any():
            j = int(fractions.argmax())
            trail.append((j, (lower[j], upper[j]), (lower[j], math.floor(point[j]))))
            lower[j] = math.ceil(point[j])
        elif rows := search.separate(point):
            lp.add(rows)
        else:
            break
    lp.set_bounds(model.lower, model.upper)
