"""The Schur complement Mᵢⱼ = trace(AᵢZAⱼS⁻¹) of the interior-point method: formed and factored."""

import math

import numpy as np
from numba import uint64

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import subroutine
from cutframe_plugins.engines.conic._program import Program
from cutframe_plugins.engines.conic._relaxations.cholesky import (
    PANEL,
    factorise_semidefinite,
    solve_lower,
    spent,
)

Pieces = tuple[Indices, Indices, Indices, Indices, Floats]


@subroutine
def block_of(program: Program, flat: Floats, b: int) -> Floats:
    n = program.first_member[b + 1] - program.first_member[b]
    return flat[program.corners[b] : program.corners[b + 1]].reshape(n, n)


@subroutine
def _add_square(program: Program, f: int, weight: float, schur: Floats) -> None:
    start, end = uint64(program.starts[f]), uint64(program.starts[f + 1])
    for s in range(start, end):
        target, scaled = schur[program.variable[s]], weight * program.value[s]
        for t in range(start, end):
            target[uint64(program.variable[t])] += scaled * program.value[t]


@subroutine
def terms_by_variable(program: Program) -> Pieces:
    """The blocks' terms, regrouped into one piece for each block and variable.

    Returns each block's first piece, each piece's variable and first term, and each term's
    function and value.
    """
    blocks, count = len(program.first) - 1, program.starts[-1] - program.starts[program.first[0]]
    pieces, owners = np.zeros(blocks + 1, np.int64), np.zeros(count, np.int64)
    starts, functions = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    values, cursor = np.empty(count), np.zeros(len(program.cost), np.int64)
    for b in range(blocks):
        piece = pieces[b]
        for t in range(program.starts[program.first[b]], program.starts[program.first[b + 1]]):
            if cursor[program.variable[t]] == 0:
                owners[piece] = program.variable[t]
                piece += 1
            cursor[program.variable[t]] += 1
        pieces[b + 1] = piece
        for p in range(pieces[b], piece):
            starts[p + 1], cursor[owners[p]] = starts[p] + cursor[owners[p]], starts[p]
        for f in range(program.first[b], program.first[b + 1]):
            for t in range(program.starts[f], program.starts[f + 1]):
                j = program.variable[t]
                functions[cursor[j]], values[cursor[j]] = f, program.value[t]
                cursor[j] += 1
        for p in range(pieces[b], piece):
            cursor[owners[p]] = 0
    return pieces, owners, starts, functions, values


@subroutine
def _triple_product(
    program: Program,
    functions: Indices,
    values: Floats,
    dual: Floats,
    inverse: Floats,
    slots: Indices,
    work: Floats,
) -> None:
    """Set work[2] to ZAS⁻¹ for the A with these entries. A sparse A costs only its nonzero rows."""
    n, left, right = len(dual), work[0], work[1]
    if 8 * len(functions) > n * n:
        for i in range(n):
            for j in range(n):
                left[i, j] = 0.0
        for t in range(len(functions)):
            r, c = program.row[functions[t]], program.column[functions[t]]
            left[r, c] = left[c, r] = values[t]
        np.dot(left, inverse, right)
        np.dot(dual, right, work[2])
        return
    count = 0
    for i in range(n):
        slots[i] = -1
    for t in range(len(functions)):
        r, c = program.row[functions[t]], program.column[functions[t]]
        for _ in range(1 + (r != c)):
            if slots[r] < 0:
                slots[r] = count
                for i in range(n):
                    left[count, i], right[count, i] = dual[r, i], 0.0
                count += 1
            target, value = right[slots[r]], values[t]
            for i in range(n):
                target[i] += value * inverse[c, i]
            r, c = c, r
    np.dot(left[:count].T, right[:count], work[2])


@subroutine
def set_schur(
    program: Program, terms_of: Pieces, duals: Floats, inverse: Floats, schur: Floats, proceed: int
) -> None:
    """Set the upper triangle of M. `inverse` is S⁻¹."""
    pieces, owners, starts, functions, values = terms_of
    for i in range(len(schur)):
        for j in range(len(schur)):
            schur[i, j] = 0.0
    effort = 0.0
    for f in range(program.equalities, program.first[0]):
        _add_square(program, f, duals[f] * inverse[f], schur)
        effort = spent(effort, (program.starts[f + 1] - program.starts[f]) ** 2, proceed)
        if effort < 0.0:
            return
    for b in range(len(program.first) - 1):
        dual, block_inverse = block_of(program, duals, b), block_of(program, inverse, b)
        first, size = program.first[b], program.first[b + 1] - program.first[b]
        start, end, n = pieces[b], pieces[b + 1], len(dual)
        dense = 8 * (starts[end] - starts[start]) > size * (end - start) > 2000
        data = np.zeros((dense * (end - start), size))
        packed = np.empty((end - start if dense else 1, size))
        work, slots = np.empty((3, n, n)), np.empty(n, np.int64)
        product = work[2]
        for p in range(start, end):
            terms = slice(starts[p], starts[p + 1])
            more = n * n * min(terms.stop - terms.start, n) + starts[end] - starts[p]
            effort = spent(effort, more, proceed)
            if effort < 0.0:
                return
            _triple_product(
                program, functions[terms], values[terms], dual, block_inverse, slots, work
            )
            entries = packed[dense * (p - start)]
            for e in range(uint64(size)):
                entry = uint64(first) + e
                r, c = uint64(program.row[entry]), uint64(program.column[entry])
                entries[e] = product[r, c] + (product[c, r] if r != c else 0.0)
            if dense:
                for t in range(starts[p], starts[p + 1]):
                    data[p - start, functions[t] - first] = values[t]
                continue
            for q in range(uint64(p), uint64(end)):
                total = 0.0
                for t in range(uint64(starts[q]), uint64(starts[q + uint64(1)])):
                    total += values[t] * entries[uint64(functions[t] - first)]
                schur[min(owners[p], owners[q]), max(owners[p], owners[q])] += total
        if dense:
            for top in range(0, len(data), 4 * PANEL):
                square = np.dot(data[top : top + 4 * PANEL], packed.T)
                for p in range(len(square)):
                    for q in range(len(data)):
                        schur[owners[start + top + p], owners[start + q]] += square[p, q]
                effort = spent(effort, square.size * size, proceed)
                if effort < 0.0:
                    return


@subroutine
def factorise_with_equalities(
    program: Program, schur: Floats, penalties: Floats, solved: Floats, proceed: int
) -> Floats:
    """Factor H = M + E'ρE as U'U, set the rows of `solved` to U⁻ᵀE', and return EH⁻¹E' factored."""
    second, effort = np.zeros((program.equalities, program.equalities)), 0.0
    for f in range(program.equalities):
        penalties[f] = math.inf
        for t in range(program.starts[f], program.starts[f + 1]):
            diagonal = schur[program.variable[t], program.variable[t]]
            if diagonal > 0.0:
                penalties[f] = min(penalties[f], diagonal / program.value[t] ** 2)
    for f in range(program.equalities):
        penalties[f] = penalties[f] if penalties[f] < math.inf else 1.0
        _add_square(program, f, penalties[f], schur)
        effort = spent(effort, (program.starts[f + 1] - program.starts[f]) ** 2, proceed)
        if effort < 0.0:
            return second
    factorise_semidefinite(schur, proceed)
    for f in range(program.equalities):
        for j in range(len(schur)):
            solved[f, j] = 0.0
        for t in range(program.starts[f], program.starts[f + 1]):
            solved[f, program.variable[t]] = program.value[t]
        solve_lower(schur, solved[f])
        effort = spent(effort, schur.size, proceed)
        if effort < 0.0:
            return second
    for top in range(0, len(solved), 4 * PANEL):
        np.dot(solved[top : top + 4 * PANEL], solved.T, second[top : top + 4 * PANEL])
        effort = spent(effort, 4 * PANEL * solved.size, proceed)
        if effort < 0.0:
            return second
    factorise_semidefinite(second, proceed)
    return second
