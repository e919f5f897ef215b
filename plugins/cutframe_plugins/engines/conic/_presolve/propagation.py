"""Bound propagation through the rows, the blocks' diagonals and their 2 × 2 minors."""

import math

import numpy as np

from cutframe.toolkit import Flags, Floats, Indices
from cutframe.toolkit.kernels import kernel, subroutine
from cutframe_plugins.engines.conic._program import Program

# Relative to a function's terms: what rounding may leave, and what is a certain violation.
ROUNDING, _VIOLATION = 1e-14, 1e-7
# In the scaled units, this is too little to make a node infeasible.
_NEGLIGIBLE = 1e-11
_ROUNDS = 12
# An entry off the diagonal tightens bounds only if it has at most this many terms.
_SHORT = 4


@subroutine
def max_activity(
    index: Indices, value: Floats, constant: float, sign: float, low: Floats, high: Floats
) -> tuple[float, int, float]:
    """The largest sign·function over the box: its finite part, its infinite terms, and its size."""
    total, infinite, size = sign * constant, 0, abs(constant)
    for t in range(len(index)):
        term = sign * value[t] * (high[index[t]] if sign * value[t] > 0.0 else low[index[t]])
        if term == math.inf:
            infinite += 1
        else:
            total += term
            size += abs(term)
    return total, infinite, size


@subroutine
def _tighten(
    index: Indices,
    value: Floats,
    constant: float,
    sign: float,
    integer: Flags,
    low: Floats,
    high: Floats,
) -> int:
    """Shrink the box to sign·function ≥ 0. Count the bounds that moved far; −1 if it is empty."""
    total, infinite, size = max_activity(index, value, constant, sign, low, high)
    if infinite == 0 and total < -ROUNDING * size:
        return -1 if total < -_VIOLATION * size - _NEGLIGIBLE else 0
    moved = 0
    for t in range(len(index) if infinite < 2 else 0):
        j, slope = index[t], sign * value[t]
        end, other = (high[j], low[j]) if slope > 0.0 else (low[j], high[j])
        if infinite and abs(end) < math.inf:
            continue
        new, error = (0.0 if infinite else end) - total / slope, ROUNDING * size / abs(slope)
        # A bound that rounding leaves near zero, or near the other one, must meet it exactly.
        if error > _NEGLIGIBLE:
            new -= math.copysign(error, slope)
        elif abs(new - end) <= error:
            new = end
        elif abs(new) <= error:
            new = 0.0
        if integer[j]:
            new = np.ceil(new - 1e-6) if slope > 0.0 else np.floor(new + 1e-6)
        gain = (new - other) * (1.0 if slope > 0.0 else -1.0)
        if gain > 0.0 and abs(new) < 1e15:
            moved += integer[j] or gain >= 0.05 * min(high[j] - low[j], 1.0 + abs(new))
            if slope > 0.0:
                low[j] = new
            else:
                high[j] = new
    return moved


@subroutine
def largest_diagonal(program: Program, low: Floats, high: Floats) -> Floats:
    """An upper bound on each diagonal entry, which is exactly 0 where the entry must vanish."""
    largest = np.zeros(len(program.members))
    for b in range(len(program.first) - 1):
        for f in range(program.first[b], program.first[b + 1]):
            if program.row[f] == program.column[f]:
                terms = slice(program.starts[f], program.starts[f + 1])
                index, value = program.variable[terms], program.value[terms]
                total, infinite, size = max_activity(
                    index, value, program.constant[f], 1.0, low, high
                )
                total = total + ROUNDING * size if total > ROUNDING * size else 0.0
                largest[program.first_member[b] + program.row[f]] = math.inf if infinite else total
    return largest


@kernel
def propagate(program: Program, integer: Flags, cutoff: float, low: Floats, high: Floats) -> bool:
    """Shrink the box by the rows, the cutoff, Fᵢᵢ ≥ 0 and Fᵢⱼ² ≤ FᵢᵢFⱼⱼ; say if any is left."""
    costly, costs, count = np.empty(len(low), np.int64), np.empty(len(low)), 0
    for j in range(len(low)):
        costly[count], costs[count] = j, program.cost[j]
        count += program.cost[j] != 0.0
    for _ in range(_ROUNDS):
        largest, moved, b = largest_diagonal(program, low, high), 0, -1
        for f in range(len(program.constant)):
            while f >= program.first[b + 1]:
                b += 1
            terms = slice(program.starts[f], program.starts[f + 1])
            sides, slack = 1 + (f < program.equalities), 0.0
            if program.row[f] != program.column[f]:
                above = largest[program.first_member[b] + program.row[f]]
                below = largest[program.first_member[b] + program.column[f]]
                slack = math.sqrt(above * below) if min(above, below) > 0.0 else 0.0
                is_short = terms.stop - terms.start <= _SHORT and slack < math.inf
                sides = 2 * (is_short or slack == 0.0)
            for side in range(sides):
                sign = 1.0 - 2.0 * side
                constant = program.constant[f] + sign * slack
                index, value = program.variable[terms], program.value[terms]
                change = _tighten(index, value, constant, sign, integer, low, high)
                if change < 0:
                    return False
                moved += change
        if cutoff < math.inf:
            constant = program.offset - cutoff
            change = _tighten(costly[:count], costs[:count], constant, -1.0, integer, low, high)
            if change < 0:
                return False
            moved += change
        if moved == 0:
            break
    crossed = 0
    for j in range(len(low)):
        crossed += low[j] > high[j] + _VIOLATION * (1.0 + abs(low[j]))
    return crossed == 0
