"""One node of the tree."""

import numpy as np

from cutframe.toolkit import Floats, Indices, fix_by_reduced_costs
from cutframe.toolkit.kernels import kernel, subroutine
from cutframe_plugins.engines.indicator_qp._kernel.lagrangian import minimise
from cutframe_plugins.engines.indicator_qp._kernel.layout import (
    BOUND,
    BRANCH,
    COEFFICIENT,
    CUT_OFF,
    INFEASIBLE,
    PRICE,
    QP,
    SCORE,
    STATE_SIZE,
    Z_LOWER,
    Z_UPPER,
    X,
    Z,
)

_fix = subroutine(fix_by_reduced_costs)


@kernel
def relax(
    qp: QP,
    variables: Indices,
    lower: Floats,
    upper: Floats,
    state: Floats,
    cutoff: float,
    ceiling: float,
    proceed: int,
    work: Floats,
    next_state: Floats,
    report: Floats,
) -> int:
    """Bound one node, tighten its box in place, and choose the variable to branch on.

    The problem's variable i is entry variables[i] of `lower` and `upper`. A state is y, τ and then
    a pair (i, xᵢ) for each nonzero xᵢ. report[BRANCH] is −1 if no z is fractional.
    """
    n, m, q = len(qp.matrix), len(qp.rows), len(qp.counts)
    for i in range(n):
        work[Z_LOWER, i], work[Z_UPPER, i] = lower[variables[i]], upper[variables[i]]
        work[X, i] = work[SCORE, i] = 0.0
    if not _propagate(qp.counts, qp.count_sides, work):
        return INFEASIBLE
    for place in range(m + q, len(state), 2):
        work[X, int(state[place])] = state[place + 1]
    for place in range(m + q):
        next_state[place] = state[place]
    y, tau = next_state[:m], next_state[m : m + q]
    status = minimise(qp, work, y, tau, cutoff, ceiling, proceed, report)
    if status in (CUT_OFF, INFEASIBLE):
        return status

    least, most, reduced = work[Z_LOWER, :n], work[Z_UPPER, :n], np.empty(n)
    for i in range(n):
        reduced[i] = work[COEFFICIENT, i] + work[PRICE, i]
    _fix(reduced, cutoff - report[BOUND], least, most, np.ones(n, np.bool_))
    size, branch, best = m + q, -1, -1.0
    for i in range(n):
        if least[i] < most[i] and 0.0 < work[Z, i] < 1.0 - 1e-9 and work[SCORE, i] > best:
            branch, best = variables[i], work[SCORE, i]
        lower[variables[i]], upper[variables[i]] = least[i], most[i]
        if work[X, i] != 0.0:
            next_state[size], next_state[size + 1] = i, work[X, i]
            size += 2
    report[BRANCH], report[STATE_SIZE] = branch, size
    return status


@subroutine
def _propagate(counts: Floats, count_sides: Floats, work: Floats) -> bool:
    """Fix the z that a row on z forces, and return whether the rows can still hold."""
    for r in range(counts.shape[0]):
        least = most = 0.0
        for i in range(counts.shape[1]):
            at_least, at_most = counts[r, i] * work[Z_LOWER, i], counts[r, i] * work[Z_UPPER, i]
            least += min(at_least, at_most)
            most += max(at_least, at_most)
        room_above, room_below = count_sides[r, 1] - least + 1e-9, most - count_sides[r, 0] + 1e-9
        if min(room_above, room_below) < 0.0:
            return False
        for i in range(counts.shape[1]):
            size = abs(counts[r, i])
            if size > min(room_above, room_below) and work[Z_LOWER, i] < work[Z_UPPER, i]:
                to_one = (counts[r, i] > 0.0) == (size > room_below)
                work[Z_LOWER, i] = work[Z_UPPER, i] = 1.0 if to_one else 0.0
    return True
