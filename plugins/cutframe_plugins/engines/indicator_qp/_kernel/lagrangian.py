"""The main loop: an augmented Lagrangian method for the rows on x.

Each row gets a slack variable and the penalty ρ. The active-set method minimises what is left, and
then the multipliers y and the prices τ move. `live` lists the variables that are not fixed at zero.
"""

import math

import numpy as np
from numba import uint64

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import call, kernel, subroutine
from cutframe_plugins.engines.indicator_qp._kernel.active_set import (
    descend,
    entering,
    piece_at,
    set_derivatives,
    set_piece,
    set_z,
)
from cutframe_plugins.engines.indicator_qp._kernel.bound import (
    proves_infeasible,
    row_term,
    set_coefficients,
    set_gradient,
)
from cutframe_plugins.engines.indicator_qp._kernel.factor import (
    append,
    enlarged,
    remove,
    solve_lower,
)
from cutframe_plugins.engines.indicator_qp._kernel.layout import (
    BOUND,
    CONSTANT,
    CURVATURE,
    CUT_OFF,
    DIAGONAL,
    EPSILON,
    GRADIENT,
    HIGH,
    INFEASIBLE,
    LARGE_FACE,
    LOW,
    NOISE,
    PIECE_ROWS,
    QP,
    SCORE,
    SOLVED,
    UNFINISHED,
    Z_LOWER,
    Z_UPPER,
    ZERO,
    Face,
    X,
    Z,
)
from cutframe_plugins.engines.indicator_qp._kernel.prices import (
    SEARCH_SIZE,
    move_price,
    set_prices,
    start_search,
)

_FIRST_PENALTY, _LAST_PENALTY = 1e4, 1e10
_RESIDUAL = 1e-13
# The largest slope of a flat variable that can count as zero.
_FLAT, _FLAT_WITH_ROWS = 1e-11, 1e-9
# Beyond this Σ|xᵢ|, x has drifted along a null space and says nothing.
_DIVERGED = 1e15
# Python is asked whether to proceed after this many multiplications.
_EFFORT = 1e8


@kernel
def minimise(
    qp: QP,
    work: Floats,
    y: Floats,
    tau: Floats,
    cutoff: float,
    ceiling: float,
    proceed: int,
    report: Floats,
) -> int:
    """Solve the relaxation over the box in `work`, from the x, y and τ given, in place.

    `proceed` is the address of a `Callback`.

    With no priced row (`tau` is empty) the rows are met to rounding. Otherwise the work stops once
    the bound has settled. It also stops once the bound passes the cutoff or the ceiling. After
    INFEASIBLE, y is a Farkas ray. The cut in `work` covers the variables whose z may be positive.
    """
    matrix, factored, columns, rows, _, _ = qp
    n, m = matrix.shape[0], rows.shape[0]
    live = _live_variables(columns, rows, work, y)
    count = len(live)
    factor = np.empty((min(count, 64), min(count, 64)))
    members, pieces = np.empty(count, np.int64), np.empty((PIECE_ROWS, count))
    face = Face(members, pieces, factor, np.empty(count))
    chosen, slopes = np.empty(count, np.int64), np.empty(count)
    residual, trial, search = np.empty(m), np.empty(m), np.empty(SEARCH_SIZE)
    start_search(search, ZERO)
    count_term = set_prices(qp, tau, work, live)
    report[BOUND] = report[CONSTANT] = -math.inf
    report[NOISE] = 0.0

    penalty, last_residual, effort = _FIRST_PENALTY, math.inf, 0.0
    size = waiting = idle = rounds = ZERO
    status, rebuild, polished = UNFINISHED, True, False
    for _ in range(1000 + 20 * count):
        if rebuild:
            size = waiting = ZERO
            for i in live:
                if work[X, i] != 0.0 or i >= n:
                    start, end, _, _ = piece_at(columns, work, i, 1.0)
                    if start < work[X, i] < end:
                        chosen[waiting], slopes[waiting] = i, 1.0
                        waiting += 1
            rebuild = False
        if size + waiting > len(face.factor):
            face = enlarged(face, size, min(count, 2 * (size + waiting)))
        # Rounding compounds over tiny pivots, so only one enters at a time, and none for a slope
        # that is noise: x would drift along the null space.
        singular = False
        for place in range(waiting):
            members[size] = chosen[place]
            set_piece(pieces, size, piece_at(columns, work, chosen[place], slopes[place]))
            regular = append(qp, penalty, face, size)
            size += regular or not (singular or abs(slopes[place]) <= report[NOISE])
            singular = singular or not regular
            if size > LARGE_FACE and not call(proceed):
                break

        _residuals(rows, work, live, y, penalty, residual, trial)
        set_gradient(qp, work, live, members[:size], trial)
        set_derivatives(work, face, size)
        size, steps, decrease = descend(qp, penalty, work, face, size, proceed)

        largest = _residuals(rows, work, live, y, penalty, residual, trial)
        y_term, row_size = row_term(columns, n, trial, 1e-8 + 1e-14 * penalty + report[NOISE])
        risk = set_gradient(qp, work, live, live, trial)
        extent = 0.0  # The rounding errors of w and of x'Rx grow with Σ|xᵢ| and its square.
        for p in range(size):
            extent += abs(work[X, members[p]])
        if not extent < _DIVERGED:
            for i in live:
                work[X, i] = work[GRADIENT, i] = 0.0
            report[BOUND] = report[CONSTANT] = -math.inf
            break
        noise = 4.0 * EPSILON * ((penalty if m else 10.0) + row_size + extent)
        # A slope that passes for zero may hide a gain, so a poor solve does not raise that limit.
        report[NOISE] = min(32.0 * noise, _FLAT_WITH_ROWS if m else _FLAT)
        total, total_size = set_coefficients(columns, work, live, n, report[NOISE])
        rounding = 16.0 * EPSILON * (row_size + abs(risk) + total_size + abs(count_term))
        report[CONSTANT] = y_term - risk - rounding - 2.0 * EPSILON * extent * extent
        bound = report[BOUND] = report[CONSTANT] + total + count_term
        if bound >= min(cutoff, ceiling):
            status = CUT_OFF
            break
        effort += (count if factored else size) * matrix.shape[1] + 20 * count
        effort += 3 * (steps + waiting) * size * size
        if effort > _EFFORT or size > LARGE_FACE:
            effort = 0.0
            if not call(proceed):
                break

        for r in range(m):  # `row_term` may have zeroed a multiplier that the slack still needs
            work[GRADIENT, n + r] = y[r] - penalty * residual[r]
        error = set_derivatives(work, face, size)
        batch = chosen[: 2 + size // 4]
        waiting = entering(columns, work, live, members[:size], noise, batch, slopes)
        # An inexact factor leaves an error that a further step removes, unless it is rounding.
        idle = idle + 1 if decrease <= EPSILON * noise or waiting == 0 else ZERO
        allowed = 8.0 * noise + (1e-9 if len(tau) and bound > -math.inf else 0.0)
        if idle < 4 and (waiting > 0 or error > allowed):
            continue
        waiting = idle = ZERO

        # The augmented Lagrangian is at its minimum: move the multipliers y, then the prices τ.
        tolerance = 1e-11 * abs(bound) + 1e-16 if bound > -math.inf else 0.0
        if cutoff < math.inf and bound > -math.inf:
            tolerance = max(tolerance, min(0.02 * (cutoff - bound), 1e-4 * abs(bound)))
        close_enough = len(tau) > 0 and penalty * largest * largest <= tolerance and largest < 1e-5
        feasible = largest <= (100.0 * _RESIDUAL if polished else _RESIDUAL) or close_enough
        for r in range(m):
            y[r] = trial[r]
        if not feasible and largest > 0.1 * last_residual:
            for r in range(m):
                residual[r] = -residual[r] / largest
            if proves_infeasible(qp, work, live, residual):
                status, trial = INFEASIBLE, residual
                break
            if penalty < _LAST_PENALTY * _largest_curvature(matrix, factored, columns, live):
                penalty, rebuild = 100.0 * penalty, True
        rounds += 1
        if rounds > 40 + 20 * len(tau):
            break
        set_z(columns, work, live, n)
        moved = move_price(qp, tau, work, live, face, size, search, tolerance)
        if feasible and not moved:
            if polished or penalty == _FIRST_PENALTY or (len(tau) > 0 and bound > -math.inf):
                status = SOLVED
                break
            # A large penalty leaves its rounding in y, which a round at the first one removes.
            penalty, rebuild, polished = _FIRST_PENALTY, True, True
        last_residual = math.inf if moved or feasible else largest
        if moved:
            count_term = set_prices(qp, tau, work, live)
            # The breakpoints have moved: members now in another piece leave and come back.
            for p in range(size - 1, -1, -1):
                i = members[p]
                piece = piece_at(columns, work, i, -work[X, i])
                if piece[3] == pieces[CURVATURE, p] and piece[0] < piece[1]:
                    set_piece(pieces, p, piece)
                else:
                    remove(face, size, p)
                    size -= 1
                    if piece[0] < work[X, i] < piece[1]:
                        chosen[waiting], slopes[waiting] = i, 1.0
                        waiting += 1
    else:
        # The prices may have moved since the bound was read, so nothing may be fixed from it.
        report[BOUND] = -math.inf

    for r in range(m):
        y[r] = trial[r]
    if status != CUT_OFF:
        set_z(columns, work, live, n)
        _set_scores(columns, work, face, size, proceed)
    return status


@subroutine
def _live_variables(columns: Floats, rows: Floats, work: Floats, y: Floats) -> Indices:
    """Move the start into the box, set the slacks, and list the variables not fixed at zero."""
    m = rows.shape[0]
    n = rows.shape[1] - m
    live, count = np.empty(n + m, np.int64), 0
    for i in range(n + m):
        if i >= n:
            work[Z_LOWER, i] = work[Z_UPPER, i] = 1.0
            low, high, slack = columns[LOW, i], columns[HIGH, i], 0.0
            for j in live[:count]:
                slack += rows[i - n, j] * work[X, j]
            if abs(y[i - n]) > 1e-9 and abs(low if y[i - n] > 0.0 else high) < math.inf:
                slack = low if y[i - n] > 0.0 else high
            work[X, i] = min(max(slack, low), high)
        elif work[Z_UPPER, i] == 0.0:
            work[X, i] = work[Z, i] = 0.0
            continue
        elif work[Z_LOWER, i] == work[Z_UPPER, i]:
            low, high = columns[LOW, i] * work[Z_UPPER, i], columns[HIGH, i] * work[Z_UPPER, i]
            work[X, i] = min(max(work[X, i], low), high)
        live[count] = i
        count += 1
    return live[:count]


@subroutine
def _residuals(
    rows: Floats,
    work: Floats,
    live: Indices,
    y: Floats,
    penalty: float,
    residual: Floats,
    trial: Floats,
) -> float:
    """Set Ax − slack and the multipliers that it implies, and return its largest size."""
    largest = 0.0
    for r in range(rows.shape[0]):
        total = 0.0
        for i in live:
            total += rows[r, uint64(i)] * work[X, uint64(i)]
        residual[r], trial[r] = total, y[r] - penalty * total
        largest = max(largest, abs(total))
    return largest


@subroutine
def _largest_curvature(matrix: Floats, factored: bool, columns: Floats, live: Indices) -> float:
    """The largest Rᵢᵢ + δᵢ, and at least 1. The penalty must be able to outweigh it."""
    largest = 1.0
    for i in live:
        if i < matrix.shape[0]:
            curvature = columns[DIAGONAL, i] + (0.0 if factored else matrix[i, i])
            for t in range(matrix.shape[1] if factored else 0):
                curvature += matrix[i, t] * matrix[i, t]
            largest = max(largest, curvature)
    return largest


@subroutine
def _set_scores(columns: Floats, work: Floats, face: Face, size: int, proceed: int) -> None:
    """Estimate, for each member, the product of the two children's gains in bound.

    With the other members free to follow, moving xᵢ by d costs σd², where σ = 1/2(H⁻¹)ᵢᵢ. Setting
    zᵢ = 0 moves it to zero. Setting zᵢ = 1 adds δ(p − x)², and moves it to its least size.
    """
    members, _, factor, scratch = face
    for p in range(size):
        i = members[p]
        if work[Z_LOWER, i] < work[Z_UPPER, i] and 0.0 < work[Z, i] < 1.0:
            if size > LARGE_FACE and not call(proceed):
                return
            for t in range(p, size):
                scratch[t] = 1.0 if t == p else 0.0
            sigma = 0.5 / solve_lower(factor, p, size, scratch)
            x, delta = abs(work[X, i]), columns[DIAGONAL, i]
            down = sigma * x * x
            up = sigma * delta / (sigma + delta) * min(x / work[Z, i] - x, 1e6) ** 2
            shortfall = max(columns[LOW, i], -columns[HIGH, i], x) - x
            work[SCORE, i] = down * (max(up, sigma * shortfall**2) + 0.01 * down)
