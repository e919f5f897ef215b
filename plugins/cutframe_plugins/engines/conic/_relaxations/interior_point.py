"""A compiled primal-dual interior-point method for small dense programs.

This is Mehrotra's predictor-corrector in the HKM direction, from an infeasible start. It factors
the Schur complement, whose size is the number of variables. Clarabel factors a matrix with a row
for each entry of a block, which is far larger on most MISDO problems. The method stops as soon as
the bound reaches the cutoff, or is good enough to branch.
"""

import math

import numpy as np
from numba import uint64

from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import call, kernel, subroutine
from cutframe_plugins.engines.conic._program import Program
from cutframe_plugins.engines.conic._relaxations.cholesky import (
    EFFORT,
    factorise,
    solve_lower,
    solve_upper,
)
from cutframe_plugins.engines.conic._relaxations.duals import dual_bound
from cutframe_plugins.engines.conic._relaxations.schur import (
    block_of,
    factorise_with_equalities,
    set_schur,
    terms_by_variable,
)

# Entries of `report`: the proven bound, and how far the objective at y may be below a feasible one.
_BOUND, _ERROR = range(2)
_MOST_ITERATIONS = 80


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
    return factorise(block_of(program, work, b), work[:0], 0)


@subroutine
def _invert(program: Program, slack: Floats, inverse: Floats, work: Floats) -> bool:
    for f in range(program.equalities, program.first[0]):
        inverse[f] = 1.0 / slack[f]
    for b in range(len(program.first) - 1):
        if not _is_definite(program, slack, slack, 0.0, b, work):
            return False
        factor = block_of(program, work, b)
        root = np.zeros(factor.shape)
        for i in range(len(root)):
            root[i, i] = 1.0
            solve_lower(factor, root[i])
        np.dot(root, root.T, block_of(program, inverse, b))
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
            if len(flat) > EFFORT / 1000 and not call(proceed):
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
        product = np.dot(block_of(program, left, b), block_of(program, middle, b))
        product, target = np.dot(product, block_of(program, right, b)), block_of(program, out, b)
        for i in range(len(target)):
            for j in range(len(target)):
                target[i, j] -= 0.5 * (product[i, j] + product[j, i])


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
    step, multipliers = np.empty(len(dy)), np.empty(program.equalities)
    _dual_residual(program, duals, dual_change, 1.0, step)
    for f in range(program.equalities):
        for t in range(program.starts[f], program.starts[f + 1]):
            step[program.variable[t]] -= penalties[f] * slack_change[f] * program.value[t]
    solve_lower(schur, step)
    for f in range(program.equalities):
        multipliers[f] = -slack_change[f] - _inner(solved[f], step)
    solve_lower(second, multipliers)
    solve_upper(second, multipliers)
    for f in range(program.equalities):
        dual_change[f] += multipliers[f]
        for j in range(len(step)):
            step[j] += multipliers[f] * solved[f, j]
    solve_upper(schur, step)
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
        primal, dual, size = block_of(program, slack, b), block_of(program, duals, b), 1.0
        for i in range(len(primal)):
            size = max(size, 2.0 * math.sqrt(_inner(primal[i], primal[i])))
        for i in range(len(primal)):
            for j in range(len(primal)):
                primal[i, j], dual[i, j] = size * (i == j), product / size * (i == j)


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
    solved, by_variable = np.empty((program.equalities, m)), terms_by_variable(program)
    degree = max(program.first[0] - program.equalities + len(program.members), 1)
    is_open, is_large = False, m + program.equalities > 200 or size > 4096
    for j in range(m):
        y[j] = best_y[j]
        is_open = is_open or program.high[j] - program.low[j] > 1e6
    report[_BOUND], report[_ERROR] = dual_bound(program, duals, y, 1.0, best_slopes), math.inf
    _start(program, y, slack, duals)
    best_score, idle, effort = math.inf, 0, 0.0

    for _ in range(_MOST_ITERATIONS):
        _apply(program, y, 1.0, residual)
        infeasibility = error = 0.0
        for i in range(size):
            residual[i] -= slack[i]
            infeasibility = max(infeasibility, abs(residual[i]))
            error += abs(residual[i] * duals[i])
        for b in range(blocks):
            if not _is_definite(program, duals, duals, 0.0, b, work):
                return False
        value, gap = _inner(program.cost, y) + program.offset, _inner(slack, duals)
        bound = dual_bound(program, duals, y, 1.0, slopes)
        idle += 1
        if bound > report[_BOUND]:
            idle *= bound - report[_BOUND] < 0.05 * abs(value - bound)
            report[_BOUND] = bound
            _copy(slopes, best_slopes)
        if (
            infeasibility > 1e-9
            and error > gap
            and dual_bound(program, duals, y, 0.0, slopes) > 0.0
        ):
            report[_BOUND] = math.inf
        bound = report[_BOUND]
        tolerance = max(accuracy * abs(value), resolution)
        if rough and bound > -math.inf:
            tolerance = max(tolerance, min(5e-4 * (cutoff - bound), 3e-5 * abs(bound)))
        done = abs(value - bound) + error <= tolerance and infeasibility <= (
            1e-3 if rough else 1e-10
        )
        _dual_residual(program, duals, duals, 0.0, slopes)
        score = gap + error + infeasibility * (1.0 + abs(value))
        for j in range(m):
            score += abs(slopes[j]) * max(abs(y[j]), 1.0)
        if score < best_score or done or bound >= cutoff:
            idle *= score > 0.9 * best_score
            best_score, report[_ERROR] = score, error
            _copy(y, best_y)
            _copy(duals, best_duals)
        if done or bound >= cutoff:
            return True
        effort += m * m * (m / 3.0 + 10.0) + (m + 50.0) * size
        if effort > EFFORT:
            effort = 0.0
            if not call(proceed):
                return False
        if idle > (4 if best_score < 1e-5 * (1.0 + abs(value)) else 15) or not score < 1e60:
            return False
        if not _invert(program, slack, inverse, work):
            return False

        # These two give up halfway at a limit.
        set_schur(program, by_variable, duals, inverse, schur, proceed)
        if is_large and not call(proceed):
            return False
        second = factorise_with_equalities(program, schur, penalties, solved, proceed)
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
            for _pass in range(1 + stage * (is_open or not rough)):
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
