"""A compiled primal-dual method for small dense programs, and the proof of every bound.

Bound. Take any duals Z that are semidefinite on the blocks and not negative on the inequalities.
With r = cost − A*(Z), every feasible y has cost·y ≥ r·y − ⟨Z, constant⟩, and the least r·y over the
box finishes the bound. With a zero cost, a positive bound proves infeasibility. So a poor solve
weakens a bound and never falsifies it.

Where the box is open, rⱼ would have to be exactly zero. There it may be `_RESIDUAL` times the size
of the data, and the bound pays for it up to `_REACH` times the size of the relaxation's own yⱼ.

Method. This is Mehrotra's predictor-corrector in the HKM direction, from an infeasible start. It
factors the Schur complement Mᵢⱼ = trace(AᵢZAⱼS⁻¹), whose size is the number of variables. Clarabel
factors a matrix with a row for each entry of a block, which is far larger on most MISDO problems.
It stops as soon as the bound reaches the cutoff, or is good enough to branch.
"""

import math

import numpy as np
from numba import uint64

from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import call, kernel, subroutine
from cutframe_plugins.engines.conic._program import Program

# Entries of `report`: the proven bound, and how far the objective at y may be below a feasible one.
BOUND, ERROR, ITERATIONS = range(3)
REPORT_SIZE = 3

_EPSILON = 2.3e-16
_RESIDUAL, _REACH, _FARTHEST = 1e-10, 1e3, 1e10
_MOST_ITERATIONS = 80
_PANEL = 64
# Python is asked whether to proceed after about this many multiplications.
_EFFORT = 1e8


@kernel
def certified(program: Program, duals: Floats, y: Floats, weight: float, slopes: Floats) -> float:
    """The bound on weight·objective from duals that lie in their cones. `slopes` becomes r."""
    m = len(y)
    sizes, entries = np.empty(m), np.zeros(m)
    for j in range(m):
        slopes[j] = weight * program.cost[j]
        sizes[j] = abs(slopes[j])
    total, size, largest = weight * program.offset, 0.0, 0.0
    for f in range(len(program.constant)):
        if program.inequalities <= f < program.first[0]:
            continue
        dual = duals[program.place[f]] * (1.0 if program.row[f] == program.column[f] else 2.0)
        total -= dual * program.constant[f]
        size += abs(dual) * (1.0 + abs(program.constant[f]))
        largest = max(largest, abs(dual))
        for t in range(uint64(program.starts[f]), uint64(program.starts[f + 1])):
            j, value = uint64(program.variable[t]), program.value[t]
            slopes[j] -= dual * value
            sizes[j] += abs(dual * value)
            entries[j] = max(entries[j], abs(value))
    # The duals of an unbounded program may grow without limit, which must excuse nothing.
    largest = min(largest, _REACH) if weight else largest
    for j in range(m):
        end = program.low[j] if slopes[j] >= 0.0 else program.high[j]
        is_rounding = abs(slopes[j]) <= _RESIDUAL * (sizes[j] + largest * entries[j])
        if is_rounding and (abs(y[j]) < _FARTHEST or slopes[j] == 0.0):
            inside = min(max(y[j], program.low[j]), program.high[j])
            reach = _REACH * max(abs(inside), 1.0)
            end = min(max(end, inside - reach), inside + reach)
            size += sizes[j] * abs(inside)
        else:
            size += sizes[j] * abs(end)
        total += slopes[j] * end
    # The margin covers the rounding of this sum, and that of the node's data.
    bound = total - (1e-14 if weight else 1e-11) * size
    return bound if bound < math.inf else -math.inf


@subroutine
def _spent(effort: float, more: int, proceed: int) -> float:
    """The multiplications since Python was last asked whether to proceed, or −1 if it says no."""
    if effort + more <= _EFFORT:
        return effort + more
    return 0.0 if call(proceed) else -1.0


@subroutine
def _block(program: Program, flat: Floats, b: int) -> Floats:
    n = program.first_member[b + 1] - program.first_member[b]
    return flat[program.corners[b] : program.corners[b + 1]].reshape(n, n)


@subroutine
def _factorise(matrix: Floats, least: Floats, proceed: int) -> bool:
    """Overwrite the upper triangle with U, where U'U is the matrix and the diagonal holds 1/Uⱼⱼ.

    With no `least` pivots, return whether the matrix is definite. With them, a row whose pivot is
    smaller is taken as dependent, and its unknown stays zero. `proceed` may be 0.
    """
    n = len(matrix)
    for start in range(0, n, _PANEL):
        end = start + _PANEL if n - start > 2 * _PANEL else n
        for j in range(uint64(start), uint64(end)):
            pivot = matrix[j, j]
            if len(least) == 0 and not pivot > 0.0:
                return False
            scale = 0.0 if len(least) and not pivot > least[j] else 1.0 / math.sqrt(pivot)
            for t in range(j + uint64(1), uint64(n)):
                matrix[j, t] *= scale
            matrix[j, j] = scale
            for i in range(j + uint64(1), uint64(end)):
                entry = matrix[j, i]
                if entry != 0.0:
                    for t in range(i, uint64(n)):
                        matrix[i, t] -= entry * matrix[j, t]
        if end == n:
            break
        if proceed != 0 and _PANEL * n * n > _EFFORT and not call(proceed):
            return False
        _update_rest(matrix, start, end)
    return True


@subroutine
def _update_rest(matrix: Floats, start: int, end: int) -> None:
    """Subtract a panel's square from the rows after it, on the columns where it is not zero."""
    n = len(matrix)
    used, count = np.empty(n - end, np.int64), 0
    panel = np.empty((n - end, end - start))
    for t in range(end, n):
        size = 0.0
        for j in range(start, end):
            panel[count, j - start] = matrix[j, t]
            size += abs(matrix[j, t])
        used[count] = t
        count += size != 0.0
    for top in range(0, count, 2 * _PANEL):
        square = np.dot(panel[top : min(top + 2 * _PANEL, count)], panel[top:count].T)
        for i in range(len(square)):
            target = matrix[used[top + i]]
            for t in range(uint64(i), uint64(count - top)):
                target[uint64(used[uint64(top) + t])] -= square[i, t]


@subroutine
def _solve_lower(factor: Floats, vector: Floats) -> None:
    for j in range(uint64(len(vector))):
        value = vector[j] * factor[j, j]
        if value != 0.0:
            for t in range(j + uint64(1), uint64(len(vector))):
                vector[t] -= value * factor[j, t]
        vector[j] = value


@subroutine
def _solve_upper(factor: Floats, vector: Floats) -> None:
    for back in range(len(vector)):
        j, total = uint64(len(vector) - 1 - back), 0.0
        for t in range(j + uint64(1), uint64(len(vector))):
            total += factor[j, t] * vector[t]
        vector[j] = (vector[j] - total) * factor[j, j]


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@subroutine
def _is_definite(
    program: Program, flat: Floats, change: Floats, step: float, b: int, work: Floats
) -> bool:
    """Factor block b of flat + step·change into `work`."""
    for i in range(uint64(program.corners[b]), uint64(program.corners[b + 1])):
        work[i] = flat[i] + step * change[i]
    return _factorise(_block(program, work, b), work[:0], 0)


@subroutine
def _invert(program: Program, slack: Floats, inverse: Floats, work: Floats) -> bool:
    for f in range(program.equalities, program.first[0]):
        inverse[f] = 1.0 / slack[f]
    for b in range(len(program.first) - 1):
        if not _is_definite(program, slack, slack, 0.0, b, work):
            return False
        factor = _block(program, work, b)
        root = np.zeros(factor.shape)
        for i in range(len(root)):
            root[i, i] = 1.0
            _solve_lower(factor, root[i])
        np.dot(root, root.T, _block(program, inverse, b))
    return True


@subroutine
def _longest_step(
    program: Program, flat: Floats, change: Floats, trials: int, work: Floats, proceed: int
) -> float:
    """A step that stays inside the cones, near the longest one, and at most a little above 1."""
    step = 1.12
    for f in range(program.equalities, program.first[0]):
        if flat[f] + step * change[f] < 0.0:
            step = -flat[f] / change[f]
    for b in range(len(program.first) - 1):
        if _is_definite(program, flat, change, step, b, work):
            continue
        inside, outside, trial, left = 0.0, step, 0.75 * step, trials
        while left > 0 and trial > 1e-9:
            if len(flat) > _EFFORT / 1000 and not call(proceed):
                return 0.0
            if _is_definite(program, flat, change, trial, b, work):
                inside = trial
            else:
                outside = trial
            left -= inside > 0.0
            trial = inside + (0.6 if inside > 0.0 else 0.5) * (outside - inside)
        step = inside
    return step


@subroutine
def _apply(program: Program, y: Floats, constant: float, flat: Floats) -> None:
    """Set the functions' values at y, with the constants multiplied."""
    b, n = -1, 0
    for i in range(len(flat)):
        flat[i] = 0.0
    for f in range(len(program.constant)):
        while f >= program.first[b + 1]:
            b += 1
            n = program.first_member[b + 1] - program.first_member[b]
        total = constant * program.constant[f]
        for t in range(uint64(program.starts[f]), uint64(program.starts[f + 1])):
            total += program.value[t] * y[uint64(program.variable[t])]
        flat[program.place[f]] = total
        flat[program.place[f] + (program.column[f] - program.row[f]) * (n - 1)] = total


@subroutine
def _dual_residual(
    program: Program, duals: Floats, change: Floats, step: float, out: Floats
) -> None:
    """Set A*(Z + step·change) − cost."""
    for j in range(len(out)):
        out[j] = -program.cost[j]
    for f in range(len(program.constant)):
        dual = duals[program.place[f]] + step * change[program.place[f]]
        dual *= 1.0 if program.row[f] == program.column[f] else 2.0
        for t in range(uint64(program.starts[f]), uint64(program.starts[f + 1])):
            out[uint64(program.variable[t])] += dual * program.value[t]


@subroutine
def _subtract_product(
    program: Program, left: Floats, middle: Floats, right: Floats, out: Floats
) -> None:
    """Subtract the symmetric part of left·middle·right, cone by cone."""
    for f in range(program.equalities, program.first[0]):
        out[f] -= left[f] * middle[f] * right[f]
    for b in range(len(program.first) - 1):
        product = np.dot(_block(program, left, b), _block(program, middle, b))
        product, target = np.dot(product, _block(program, right, b)), _block(program, out, b)
        for i in range(len(target)):
            for j in range(len(target)):
                target[i, j] -= 0.5 * (product[i, j] + product[j, i])


@subroutine
def _add_square(program: Program, f: int, weight: float, schur: Floats) -> None:
    start, end = uint64(program.starts[f]), uint64(program.starts[f + 1])
    for s in range(start, end):
        target, scaled = schur[program.variable[s]], weight * program.value[s]
        for t in range(start, end):
            target[uint64(program.variable[t])] += scaled * program.value[t]


@subroutine
def _by_variable(program: Program) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Floats]:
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
def _sandwich(
    program: Program,
    functions: np.ndarray,
    values: Floats,
    dual: Floats,
    inverse: Floats,
    slots: np.ndarray,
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
def _set_schur(
    program: Program,
    by_variable: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Floats],
    duals: Floats,
    inverse: Floats,
    schur: Floats,
    proceed: int,
) -> None:
    pieces, owners, starts, functions, values = by_variable
    for i in range(len(schur)):
        for j in range(len(schur)):
            schur[i, j] = 0.0
    effort = 0.0
    for f in range(program.equalities, program.first[0]):
        _add_square(program, f, duals[f] * inverse[f], schur)
        effort = _spent(effort, (program.starts[f + 1] - program.starts[f]) ** 2, proceed)
        if effort < 0.0:
            return
    for b in range(len(program.first) - 1):
        dual, own = _block(program, duals, b), _block(program, inverse, b)
        first, size = program.first[b], program.first[b + 1] - program.first[b]
        start, end, n = pieces[b], pieces[b + 1], len(dual)
        dense = 8 * (starts[end] - starts[start]) > size * (end - start) > 2000
        data, packed = (
            np.zeros((dense * (end - start), size)),
            np.empty((end - start if dense else 1, size)),
        )
        work, slots = np.empty((3, n, n)), np.empty(n, np.int64)
        product = work[2]
        for p in range(start, end):
            terms = slice(starts[p], starts[p + 1])
            more = n * n * min(terms.stop - terms.start, n) + starts[end] - starts[p]
            effort = _spent(effort, more, proceed)
            if effort < 0.0:
                return
            _sandwich(program, functions[terms], values[terms], dual, own, slots, work)
            entries = packed[dense * (p - start)]
            for e in range(uint64(size)):
                r, c = (
                    uint64(program.row[uint64(first) + e]),
                    uint64(program.column[uint64(first) + e]),
                )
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
            for top in range(0, len(data), 4 * _PANEL):
                square = np.dot(data[top : top + 4 * _PANEL], packed.T)
                for p in range(len(square)):
                    for q in range(len(data)):
                        schur[owners[start + top + p], owners[start + q]] += square[p, q]
                effort = _spent(effort, square.size * size, proceed)
                if effort < 0.0:
                    return


@subroutine
def _factorise_with_equalities(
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
        effort = _spent(effort, (program.starts[f + 1] - program.starts[f]) ** 2, proceed)
        if effort < 0.0:
            return second
    _factorise_semidefinite(schur, proceed)
    for f in range(program.equalities):
        for j in range(len(schur)):
            solved[f, j] = 0.0
        for t in range(program.starts[f], program.starts[f + 1]):
            solved[f, program.variable[t]] = program.value[t]
        _solve_lower(schur, solved[f])
        effort = _spent(effort, schur.size, proceed)
        if effort < 0.0:
            return second
    for top in range(0, len(solved), 4 * _PANEL):
        np.dot(solved[top : top + 4 * _PANEL], solved.T, second[top : top + 4 * _PANEL])
        effort = _spent(effort, 4 * _PANEL * solved.size, proceed)
        if effort < 0.0:
            return second
    _factorise_semidefinite(second, proceed)
    return second


@subroutine
def _factorise_semidefinite(matrix: Floats, proceed: int) -> None:
    least = np.empty(len(matrix))
    for j in range(len(matrix)):
        least[j] = 4.0 * _EPSILON * matrix[j, j]
        matrix[j, j] += 2.0 * least[j]
    _factorise(matrix, least, proceed)


@subroutine
def _inner(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@subroutine
def _correct(
    program: Program,
    factors: tuple[Floats, Floats, Floats, Floats],
    duals: Floats,
    inverse: Floats,
    dy: Floats,
    slack_change: Floats,
    dual_change: Floats,
    work: Floats,
) -> None:
    """Add to a direction what makes its full step meet the dual rows and the equalities."""
    schur, penalties, solved, second = factors
    step, prices = np.empty(len(dy)), np.empty(program.equalities)
    _dual_residual(program, duals, dual_change, 1.0, step)
    for f in range(program.equalities):
        for t in range(program.starts[f], program.starts[f + 1]):
            step[program.variable[t]] -= penalties[f] * slack_change[f] * program.value[t]
    _solve_lower(schur, step)
    for f in range(program.equalities):
        prices[f] = -slack_change[f] - _inner(solved[f], step)
    _solve_lower(second, prices)
    _solve_upper(second, prices)
    for f in range(program.equalities):
        dual_change[f] += prices[f]
        for j in range(len(step)):
            step[j] += prices[f] * solved[f, j]
    _solve_upper(schur, step)
    _apply(program, step, 0.0, work)
    for j in range(len(step)):
        dy[j] += step[j]
    for i in range(len(work)):
        slack_change[i] += work[i]
    _subtract_product(program, duals, work, inverse, dual_change)


@subroutine
def _start(program: Program, y: Floats, slack: Floats, duals: Floats) -> None:
    """Multiples of the identity on the blocks, and one product of slack and dual throughout."""
    _apply(program, y, 1.0, slack)
    product = 1e-3
    for j in range(len(y)):
        product = max(product, abs(program.cost[j]) * max(abs(y[j]), 1.0))
    for f in range(program.first[0]):
        slack[f] = max(abs(slack[f]), 1.0) if f >= program.equalities else 0.0
        duals[f] = product / slack[f] if f >= program.equalities else 0.0
    for b in range(len(program.first) - 1):
        own, dual, size = _block(program, slack, b), _block(program, duals, b), 1.0
        for i in range(len(own)):
            size = max(size, 2.0 * math.sqrt(_inner(own[i], own[i])))
        for i in range(len(own)):
            for j in range(len(own)):
                own[i, j], dual[i, j] = size * (i == j), product / size * (i == j)


@kernel
def minimise(
    program: Program,
    cutoff: float,
    accuracy: float,
    resolution: float,
    rough: bool,
    proceed: int,
    best_y: Floats,
    best_duals: Floats,
    best_slopes: Floats,
    report: Floats,
) -> bool:
    """Solve from `best_y` to a relative `accuracy` or an absolute `resolution`; say if that worked.

    The best iterate is left in `best_y` and `best_duals`, and the r of the best bound in
    `best_slopes`. An infeasible program has the bound inf. `proceed` is a `Callback`'s address.
    """
    m, size, blocks = len(best_y), len(best_duals), len(program.first) - 1
    flat, vectors = np.zeros((9, size)), np.zeros((3, m))
    slack, duals, inverse, residual, work = flat[0], flat[1], flat[2], flat[3], flat[4]
    slack_change, dual_change, slack_guess, dual_guess = flat[5], flat[6], flat[7], flat[8]
    y, dy, slopes = vectors[0], vectors[1], vectors[2]
    schur, penalties = np.empty((m, m)), np.empty(program.equalities)
    solved, by_variable = np.empty((program.equalities, m)), _by_variable(program)
    degree = max(program.first[0] - program.equalities + len(program.members), 1)
    is_open, is_large = False, m + program.equalities > 200 or size > 4096
    for j in range(m):
        y[j] = best_y[j]
        is_open = is_open or program.high[j] - program.low[j] > 1e6
    report[BOUND], report[ERROR] = certified(program, duals, y, 1.0, best_slopes), math.inf
    _start(program, y, slack, duals)
    best_score, idle, effort = math.inf, 0, 0.0

    for iteration in range(_MOST_ITERATIONS):
        report[ITERATIONS] = iteration
        _apply(program, y, 1.0, residual)
        miss = error = 0.0
        for i in range(size):
            residual[i] -= slack[i]
            miss = max(miss, abs(residual[i]))
            error += abs(residual[i] * duals[i])
        for b in range(blocks):
            if not _is_definite(program, duals, duals, 0.0, b, work):
                return False
        value, gap = _inner(program.cost, y) + program.offset, _inner(slack, duals)
        bound = certified(program, duals, y, 1.0, slopes)
        idle += 1
        if bound > report[BOUND]:
            idle *= bound - report[BOUND] < 0.05 * abs(value - bound)
            report[BOUND] = bound
            _copy(slopes, best_slopes)
        if miss > 1e-9 and error > gap and certified(program, duals, y, 0.0, slopes) > 0.0:
            report[BOUND] = math.inf
        bound = report[BOUND]
        tolerance = max(accuracy * abs(value), resolution)
        if rough and bound > -math.inf:
            tolerance = max(tolerance, min(5e-4 * (cutoff - bound), 3e-5 * abs(bound)))
        done = abs(value - bound) + error <= tolerance and miss <= (1e-3 if rough else 1e-10)
        _dual_residual(program, duals, duals, 0.0, slopes)
        score = gap + error + miss * (1.0 + abs(value))
        for j in range(m):
            score += abs(slopes[j]) * max(abs(y[j]), 1.0)
        if score < best_score or done or bound >= cutoff:
            idle *= score > 0.9 * best_score
            best_score, report[ERROR] = score, error
            _copy(y, best_y)
            _copy(duals, best_duals)
        if done or bound >= cutoff:
            return True
        effort += m * m * (m / 3.0 + 10.0) + (m + 50.0) * size
        if effort > _EFFORT:
            effort = 0.0
            if not call(proceed):
                return False
        if idle > (4 if best_score < 1e-5 * (1.0 + abs(value)) else 15) or not score < 1e60:
            return False
        if not _invert(program, slack, inverse, work):
            return False

        # These two give up halfway at a limit.
        _set_schur(program, by_variable, duals, inverse, schur, proceed)
        if is_large and not call(proceed):
            return False
        second = _factorise_with_equalities(program, schur, penalties, solved, proceed)
        if is_large and not call(proceed):
            return False
        target, primal, dual, damping = 0.0, 0.0, 0.0, 1.0
        for stage in range(2):
            for j in range(m):
                dy[j] = 0.0
            for i in range(size):
                slack_guess[i], dual_guess[i] = slack_change[i], dual_change[i]
                slack_change[i] = residual[i]
                dual_change[i] = target * inverse[i] - duals[i] if i >= program.equalities else 0.0
            _subtract_product(program, duals, residual, inverse, dual_change)
            if stage:
                _subtract_product(program, dual_guess, slack_guess, inverse, dual_change)
            # A second pass removes the rounding of the first, which an open box cannot absorb.
            for _ in range(1 + stage * (is_open or not rough)):
                if is_large and not call(proceed):
                    return False
                factors = schur, penalties, solved, second
                _correct(program, factors, duals, inverse, dy, slack_change, dual_change, work)
            primal = _longest_step(program, slack, slack_change, 3 + stage, work, proceed)
            dual = _longest_step(program, duals, dual_change, 3 + stage, work, proceed)
            primal, dual = min(damping * primal, 1.0), min(damping * dual, 1.0)
            reached = 0.0
            for i in range(program.equalities, size):
                reached += (slack[i] + primal * slack_change[i]) * (
                    duals[i] + dual * dual_change[i]
                )
            exponent = max(1.0, 3.0 * min(primal, dual) ** 2)
            target = gap / degree * min(abs(reached) / (gap + 1e-300), 1.0) ** exponent
            damping = 0.9 + 0.09 * min(primal, dual)
        for j in range(m):
            y[j] += primal * dy[j]
        for i in range(size):
            slack[i] += primal * slack_change[i] if i >= program.equalities else 0.0
            duals[i] += dual * dual_change[i]
    return False
