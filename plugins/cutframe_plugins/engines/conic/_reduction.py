"""A node's own program: bounds propagated, fixed variables gone, and empty rows of blocks dropped.

Fixing variables tends to leave a program with no interior, on which interior-point methods are slow
or wrong. The plain cases are removed here: opposite rows become an equality, and a zero on a
block's diagonal turns the rest of its row into equalities.
"""

import math
from typing import cast

import numpy as np

from cutframe.toolkit import Flags, Floats, Indices
from cutframe.toolkit.kernels import kernel, subroutine
from cutframe_plugins.engines.conic._program import Program

# Relative to a function's terms: what rounding may leave, and what is a certain violation.
_ROUNDING, _VIOLATION = 1e-14, 1e-7
# In the scaled units, this is too little to make a node infeasible.
_NEGLIGIBLE = 1e-11
_ROUNDS = 12
# Typed, so that numba does not compile a second copy of a function for the literal 0.
_ZERO = cast(int, np.int64(0))
# An entry off the diagonal tightens bounds only if it has at most this many terms.
_SHORT = 4
# A row is compared with at most this many others, or many rows on few variables would take minutes.
_MOST_PROBES = 1000
_DROPPED, _EQUALITY, _INEQUALITY, _ENTRY = range(4)


@subroutine
def _reach(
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
    """Shrink the box to sign·function ≥ 0. Returns the long moves, or −1 if it is empty."""
    total, infinite, size = _reach(index, value, constant, sign, low, high)
    if infinite == 0 and total < -_ROUNDING * size:
        return -1 if total < -_VIOLATION * size - _NEGLIGIBLE else 0
    moved = 0
    for t in range(len(index) if infinite < 2 else 0):
        j, slope = index[t], sign * value[t]
        end, other = (high[j], low[j]) if slope > 0.0 else (low[j], high[j])
        if infinite and abs(end) < math.inf:
            continue
        new, doubt = (0.0 if infinite else end) - total / slope, _ROUNDING * size / abs(slope)
        # A bound that rounding leaves near zero, or near the other one, must meet it exactly.
        if doubt > _NEGLIGIBLE:
            new -= math.copysign(doubt, slope)
        elif abs(new - end) <= doubt:
            new = end
        elif abs(new) <= doubt:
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
def _largest_diagonal(program: Program, low: Floats, high: Floats) -> Floats:
    """An upper bound on each diagonal entry, which is exactly 0 where the entry must vanish."""
    largest = np.zeros(len(program.members))
    for b in range(len(program.first) - 1):
        for f in range(program.first[b], program.first[b + 1]):
            if program.row[f] == program.column[f]:
                terms = slice(program.starts[f], program.starts[f + 1])
                total, infinite, size = _reach(
                    program.variable[terms],
                    program.value[terms],
                    program.constant[f],
                    1.0,
                    low,
                    high,
                )
                total = total + _ROUNDING * size if total > _ROUNDING * size else 0.0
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
        largest, moved, b = _largest_diagonal(program, low, high), 0, -1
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
                change = _tighten(
                    program.variable[terms],
                    program.value[terms],
                    constant,
                    sign,
                    integer,
                    low,
                    high,
                )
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


@subroutine
def _pair_opposites(
    program: Program, position: Indices, constants: Floats, lengths: Indices, kinds: Indices
) -> None:
    """Turn two inequalities that are each other's negative into one equality."""
    size = 4 * program.inequalities + 1
    table, leads = np.zeros(size, np.int64), np.zeros(program.inequalities)
    for f in range(program.inequalities):
        if kinds[f] != _INEQUALITY:
            continue
        slot = probes = 0
        for t in range(program.starts[f], program.starts[f + 1]):
            if position[program.variable[t]] >= 0:
                slot, leads[f] = (slot * 8191 + program.variable[t]) % size, program.value[t]
        # Rows on the same free variables meet in this hash table.
        while table[slot] > 0 and kinds[f] == _INEQUALITY and probes < _MOST_PROBES:
            g = table[slot] - 1
            alike = lengths[g] == lengths[f] and leads[g] * leads[f] < 0.0
            if alike and _cancel(program, position, constants, g, f, -leads[g] / leads[f]):
                kinds[g], kinds[f] = _EQUALITY, _DROPPED
            slot, probes = (slot + 1) % size, probes + 1
        if kinds[f] == _INEQUALITY:
            table[slot] = f + 1


@subroutine
def _cancel(
    program: Program, position: Indices, constants: Floats, f: int, g: int, factor: float
) -> bool:
    """Whether f + factor·g is zero, for two functions with equally many free terms."""
    s = program.starts[g]
    for t in range(program.starts[f], program.starts[f + 1]):
        if position[program.variable[t]] >= 0:
            while position[program.variable[s]] < 0:
                s += 1
            left = abs(program.value[t] + factor * program.value[s])
            if program.variable[s] != program.variable[t] or left > _ROUNDING * abs(
                program.value[t]
            ):
                return False
            s += 1
    return bool(abs(constants[f] + factor * constants[g]) <= _ROUNDING * abs(constants[f]))


@subroutine
def _number_free_variables(
    program: Program, low: Floats, high: Floats, y: Floats
) -> tuple[Indices, Indices]:
    """Each variable's position among the free ones or −1, and the free ones. The rest go into y.

    Those in no block come first, which keeps their part of the Schur complement's factor sparse.
    """
    m = len(y)
    position, kept, count = np.zeros(m, np.int64), np.empty(m, np.int64), 0
    for t in range(program.starts[program.first[0]], program.starts[-1]):
        position[program.variable[t]] = -2
    for j in range(m):
        y[j] = 0.0
        if high[j] - low[j] <= 10.0 * _ROUNDING * (1.0 + min(abs(low[j]), 1e15)):
            y[j], position[j] = min(max(0.0, low[j]), high[j]), -1
        elif position[j] == 0:
            position[j], kept[count] = count, j
            count += 1
    for j in range(m):
        if position[j] == -2:
            position[j], kept[count] = count, j
            count += 1
    return position, kept[:count]


@kernel
def reduce(
    program: Program, lower: Floats, upper: Floats, low: Floats, high: Floats, y: Floats
) -> tuple[Program, Indices]:
    """The program on the variables that the box from `propagate` leaves free, and those variables.

    `lower` and `upper` are the node's own bounds. They gain those of the rows that have one free
    variable left, and y gets the fixed values.
    """
    position, kept = _number_free_variables(program, low, high, y)
    count, m, blocks = len(program.constant), len(kept), len(program.first) - 1
    constants, lengths, kinds = (
        np.empty(count),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
    )
    for f in range(count):
        total, size, last = program.constant[f], abs(program.constant[f]), 0
        for t in range(program.starts[f], program.starts[f + 1]):
            if position[program.variable[t]] >= 0:
                lengths[f], last = lengths[f] + 1, t
            else:
                total += program.value[t] * y[program.variable[t]]
                size += abs(program.value[t] * y[program.variable[t]])
        constants[f] = total if abs(total) > _ROUNDING * size else 0.0
        if f < program.equalities:
            kinds[f] = _EQUALITY if lengths[f] else _DROPPED
        elif f < program.inequalities and lengths[f] == 1:
            j, end = program.variable[last], -constants[f] / program.value[last]
            if program.value[last] > 0.0:
                lower[j] = max(lower[j], end)
            else:
                upper[j] = min(upper[j], end)
    for j in range(len(y)):
        if position[j] < 0:
            lower[j] = upper[j] = y[j]
    for f in range(program.equalities, program.inequalities):
        if lengths[f] > 1:
            terms = slice(program.starts[f], program.starts[f + 1])
            total, infinite, _ = _reach(
                program.variable[terms],
                program.value[terms],
                program.constant[f],
                -1.0,
                lower,
                upper,
            )
            kinds[f] = _INEQUALITY if infinite or total > 0.0 else _DROPPED
    _pair_opposites(program, position, constants, lengths, kinds)

    # A row of a block stays if its diagonal can be positive and it is not a constant on its own.
    largest, stays = _largest_diagonal(program, low, high), np.zeros(len(program.members), np.int64)
    for b in range(blocks):
        for f in range(program.first[b], program.first[b + 1]):
            r, c = (
                program.first_member[b] + program.row[f],
                program.first_member[b] + program.column[f],
            )
            if min(largest[r], largest[c]) == 0.0:
                kinds[f] = _EQUALITY if lengths[f] else _DROPPED
            elif lengths[f] or (r != c and constants[f] != 0.0):
                stays[r] = stays[c] = 1
    first, corners = np.zeros(blocks + 1, np.int64), np.zeros(blocks + 1, np.int64)
    first_member, members = np.zeros(blocks + 1, np.int64), np.empty(len(stays), np.int64)

    room = count + 2 * m
    starts, index = np.zeros(room + 1, np.int64), np.empty(len(program.variable) + 2 * m, np.int64)
    value, constant = np.empty(len(index)), np.empty(room)
    row, column, place = (
        np.zeros(room, np.int64),
        np.zeros(room, np.int64),
        np.empty(room, np.int64),
    )
    size = equalities = inequalities = _ZERO
    for kind in (_EQUALITY, _INEQUALITY):
        for f in range(count):
            if kinds[f] == kind:
                _append(program, position, f, starts, index, value, size)
                constant[size], place[size] = constants[f], size
                size += 1
        equalities, inequalities = inequalities, size
    cost, box = np.empty(m), np.empty((2, m))
    for p in range(m):
        j = kept[p]
        cost[p], box[0, p], box[1, p] = program.cost[j], low[j], high[j]
        for side in range(2):
            sign, end = (-1.0, upper[j]) if side else (1.0, lower[j])
            if abs(end) < math.inf:
                index[starts[size]], value[starts[size]], starts[size + 1] = (
                    p,
                    sign,
                    starts[size] + 1,
                )
                constant[size], place[size] = -sign * end, size
                size += 1
    first[0] = corners[0] = size
    left = 0
    for b in range(blocks):
        base, n = program.first_member[b], 0
        for i in range(base, program.first_member[b + 1]):
            if stays[i]:
                members[first_member[left] + n] = program.members[i]
                n += 1
                stays[i] = n
        for f in range(program.first[b], program.first[b + 1]):
            r, c = stays[base + program.row[f]] - 1, stays[base + program.column[f]] - 1
            if min(r, c) >= 0 and (lengths[f] or constants[f] != 0.0):
                _append(program, position, f, starts, index, value, size)
                constant[size], place[size] = constants[f], corners[left] + r * n + c
                row[size], column[size] = r, c
                size += 1
        if n:
            left += 1
            first[left], corners[left] = size, corners[left - 1] + n * n
            first_member[left] = first_member[left - 1] + n
    offset = program.offset
    for j in range(len(y)):
        offset += program.cost[j] * y[j]
    terms_end = starts[size]
    reduced = Program(
        cost, offset, box[0], box[1], starts[: size + 1], index[:terms_end], value[:terms_end],
        constant[:size], equalities, inequalities, first[: left + 1], corners[: left + 1],
        first_member[: left + 1], members[: first_member[left]], row[:size], column[:size],
        place[:size],
    )  # fmt: skip
    return reduced, kept


@subroutine
def _append(
    program: Program,
    position: Indices,
    f: int,
    starts: Indices,
    index: Indices,
    value: Floats,
    size: int,
) -> None:
    end = starts[size]
    for t in range(program.starts[f], program.starts[f + 1]):
        if position[program.variable[t]] >= 0:
            index[end], value[end] = position[program.variable[t]], program.value[t]
            end += 1
    starts[size + 1] = end
