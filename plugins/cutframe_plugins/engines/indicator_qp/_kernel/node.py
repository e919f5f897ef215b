"""One node of the tree."""

import numpy as np

from cutframe.toolkit import Floats, Indices, fix_by_reduced_costs
from cutframe.toolkit.kernels import kernel, subroutine
from cutframe_plugins.engines.indicator_qp._kernel.lagrangian import minimise
from cutframe_plugins.engines.indicator_qp._kernel.layout import CUT_OFF, INFEASIBLE, QP, Records

_fix = subroutine(fix_by_reduced_costs)


@kernel
def relax(
    qp: QP,
    places: Indices,
    lower: Floats,
    upper: Floats,
    state: Floats,
    cutoff: float,
    ceiling: float,
    proceed: int,
    next_state: Floats,
) -> tuple[int, float, float, float, int, int]:
    """Bound one node, tighten its box in place, and choose the variable to branch on.

    The problem's variable i is entry places[i] of `lower` and `upper`. A state is y, τ and then a
    pair (i, xᵢ) for each nonzero xᵢ. Returns what `minimise` does, the variable or −1 if no z is
    fractional, and the size of the next state. No feasible point's objective exceeds `ceiling`, so
    a bound above it proves the node infeasible.
    """
    n, m, q = len(qp.matrix), len(qp.rows), len(qp.counts)
    for i in range(n):
        v = qp.variables[i]
        v.z_lower, v.z_upper, v.x, v.score = lower[places[i]], upper[places[i]], 0.0, 0.0
    if not _propagate(qp.variables, qp.counts, qp.count_sides):
        return INFEASIBLE, np.inf, -np.inf, 0.0, -1, 0
    for place in range(m + q, len(state), 2):
        qp.variables[int(state[place])].x = state[place + 1]
    for place in range(m + q):
        next_state[place] = state[place]
    y, tau = next_state[:m], next_state[m : m + q]
    status, bound, constant, zero_slope = minimise(qp, y, tau, cutoff, ceiling, proceed)
    if status in (CUT_OFF, INFEASIBLE):
        return status, bound, constant, zero_slope, -1, 0

    least, most, reduced = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        v = qp.variables[i]
        least[i], most[i], reduced[i] = v.z_lower, v.z_upper, v.coefficient + v.price
    _fix(reduced, cutoff - bound, least, most, np.ones(n, np.bool_))
    size, branch, best = m + q, -1, -1.0
    for i in range(n):
        v, lower[places[i]], upper[places[i]] = qp.variables[i], least[i], most[i]
        if least[i] < most[i] and 0.0 < v.z < 1.0 - 1e-9 and v.score > best:
            branch, best = places[i], v.score
        if v.x != 0.0:
            next_state[size], next_state[size + 1] = i, v.x
            size += 2
    return status, bound, constant, zero_slope, branch, size


@subroutine
def _propagate(variables: Records, counts: Floats, count_sides: Floats) -> bool:
    """Fix the z that a row on z forces, and return whether the rows can still hold."""
    for r in range(counts.shape[0]):
        least = most = 0.0
        for i in range(counts.shape[1]):
            v = variables[i]
            at_least, at_most = counts[r, i] * v.z_lower, counts[r, i] * v.z_upper
            least += min(at_least, at_most)
            most += max(at_least, at_most)
        room_above, room_below = count_sides[r, 1] - least + 1e-9, most - count_sides[r, 0] + 1e-9
        if min(room_above, room_below) < 0.0:
            return False
        for i in range(counts.shape[1]):
            v, size = variables[i], abs(counts[r, i])
            if size > min(room_above, room_below) and v.z_lower < v.z_upper:
                to_one = (counts[r, i] > 0.0) == (size > room_below)
                v.z_lower = v.z_upper = 1.0 if to_one else 0.0
    return True
