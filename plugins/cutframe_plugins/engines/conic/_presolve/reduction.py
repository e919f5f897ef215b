"""A node's program, without its fixed variables and the empty rows of its blocks.

Fixing variables tends to leave a program with no interior, on which interior-point methods are slow
or wrong. The plain cases are removed here: opposite rows become an equality, and a zero on a
block's diagonal turns the rest of its row into equalities.
"""

import math
from typing import cast

import numpy as np

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import kernel, subroutine
from cutframe_plugins.engines.conic._presolve.propagation import (
    ROUNDING,
    largest_diagonal,
    max_activity,
)
from cutframe_plugins.engines.conic._program import Program

# Typed, so that numba does not compile a second copy of a function for the literal 0.
_ZERO = cast(int, np.int64(0))
# A row is compared with at most this many others, or many rows on few variables would take minutes.
_MOST_PROBES = 1000
_DROPPED, _EQUALITY, _INEQUALITY = range(3)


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
            cancels = left <= ROUNDING * abs(program.value[t])
            if program.variable[s] != program.variable[t] or not cancels:
                return False
            s += 1
    return bool(abs(constants[f] + factor * constants[g]) <= ROUNDING * abs(constants[f]))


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
        if high[j] - low[j] <= 10.0 * ROUNDING * (1.0 + min(abs(low[j]), 1e15)):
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
    constants = np.empty(count)
    lengths, kinds = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for f in range(count):
        total, size, last = program.constant[f], abs(program.constant[f]), 0
        for t in range(program.starts[f], program.starts[f + 1]):
            if position[program.variable[t]] >= 0:
                lengths[f], last = lengths[f] + 1, t
            else:
                total += program.value[t] * y[program.variable[t]]
                size += abs(program.value[t] * y[program.variable[t]])
        constants[f] = total if abs(total) > ROUNDING * size else 0.0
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
            index, value = program.variable[terms], program.value[terms]
            total, infinite, _ = max_activity(index, value, program.constant[f], -1.0, lower, upper)
            kinds[f] = _INEQUALITY if infinite or total > 0.0 else _DROPPED
    _pair_opposites(program, position, constants, lengths, kinds)

    # A row of a block stays if its diagonal can be positive and it is not a constant on its own.
    largest, stays = largest_diagonal(program, low, high), np.zeros(len(program.members), np.int64)
    for b in range(blocks):
        for f in range(program.first[b], program.first[b + 1]):
            r = program.first_member[b] + program.row[f]
            c = program.first_member[b] + program.column[f]
            if min(largest[r], largest[c]) == 0.0:
                kinds[f] = _EQUALITY if lengths[f] else _DROPPED
            elif lengths[f] or (r != c and constants[f] != 0.0):
                stays[r] = stays[c] = 1
    first, corners = np.zeros(blocks + 1, np.int64), np.zeros(blocks + 1, np.int64)
    first_member, members = np.zeros(blocks + 1, np.int64), np.empty(len(stays), np.int64)

    room = count + 2 * m
    starts, index = np.zeros(room + 1, np.int64), np.empty(len(program.variable) + 2 * m, np.int64)
    value, constant = np.empty(len(index)), np.empty(room)
    row, column = np.zeros(room, np.int64), np.zeros(room, np.int64)
    place = np.empty(room, np.int64)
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
                index[starts[size]], value[starts[size]] = p, sign
                starts[size + 1] = starts[size] + 1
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
