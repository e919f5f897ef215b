"""The compiled perspective relaxation of an indicator QP.

    minimise    x'Rx + Σ δᵢxᵢ²/zᵢ + g'x + h'z
    subject to  Ax within `sides`,  Cz within `count_sides`,  lᵢzᵢ ≤ xᵢ ≤ uᵢzᵢ,  z within a box

Bound. Take any x̄, and any multipliers y of A's rows, positive on a lower side and negative on an
upper one. With w = 2Rx̄ + g − A'y and cᵢ = min {δᵢx² + wᵢx : lᵢ ≤ x ≤ uᵢ}, the objective is at least

    −x̄'Rx̄ + y'b + Σ (cᵢ + hᵢ)zᵢ,

where b holds the sides that y selects. This is Bertsimas and Cory-Wright's (20), (21) and (24).
Every bound is read from this cut, so an inexact solve weakens a bound and never falsifies it.

Method. The rows on z are priced at τ, which adds C'τ to h. Then z drops out: xᵢ costs
(δp + h/p)·|x| up to the knee p = clip(√(h/δ), l, u) and δx² + h beyond it, and zᵢ = min(1, |x|/p).
The rows on x get slack variables and an augmented Lagrangian of weight ρ. What is left is a
piecewise QP with bounds only, so every point is a feasible start and no constraints are dependent.
An active-set method solves it, updating the Cholesky factor of the Hessian on the face: the
variables that lie inside a piece. Safeguarded Newton steps on τ, one row at a time, close the loop.

A variable with δ = 0 and an infinite bound is flat: its c is −∞ unless w points away from that
bound. There, and in Farkas' test, a slope that rounding explains counts as zero.

Where z is fixed, a term μᵢ|xᵢ − aᵢ| may be added to the objective. The bound leaves it out.

The caller scales the objective and the rows to about 1. All functions here call each other and so
share one file, which is the unit of numba's cache.
"""

import math
from typing import cast

import numpy as np
from numba import uint64

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import call, kernel, subroutine

# Rows of `columns`, which has one column per variable: δ, g, h, l, u, μ and a.
DIAGONAL, LINEAR, FIXED_COST, LOW, HIGH, PULL, ANCHOR = range(7)
COLUMN_ROWS = 7
# Rows of `work`: x and z; w and c of the cut; the box of z; h + C'τ; the merit of branching.
AMOUNT, SHARE, GRADIENT, COEFFICIENT, LEAST, MOST, PRICE, MERIT = range(8)
WORK_ROWS = 8
# Entries of `report`.
BOUND, CONSTANT, BRANCH, HELD, STATE_SIZE, NOISE = range(6)
REPORT_SIZE = 6
# How a call ended. The bound is valid however it ended.
SOLVED, CUT_OFF, INFEASIBLE, UNFINISHED = range(4)

# Rows of `face`: the piece that a member is in, its derivative, and a spare row.
_START, _END, _SLOPE, _CURVATURE, _DERIVATIVE, _SPARE = range(6)
# Entries of `search`.
_ROW, _BELOW, _ABOVE, _LAST_STEP, _STEPS = range(5)

# Typed, so that numba does not compile a second copy of a function for the literal 0.
_ZERO = cast(int, np.int64(0))
_EPSILON = 2.3e-16
_FIRST_PENALTY = 1e4
_LAST_PENALTY = 1e10
_RESIDUAL = 1e-13
# How far from zero rounding leaves A'y, for a Farkas ray y whose largest entry is 1.
RAY_NOISE = 1e-11
# A bound beyond this is as good as none: rounding in a slope would be worth too much there.
WIDE = 1e4
# The largest slope of a flat variable that can count as zero.
_FLAT, _FLAT_WITH_ROWS = 1e-11, 1e-9
# Beyond this extent, x has drifted along a null space and says nothing.
_RUNAWAY = 1e15
# A priced row is never quite free, so that z = |x|/u where δ = 0, as at any positive price.
_LEAST_PRICE = 1e-18
# Python is asked whether to proceed after this many multiplications, and always on a large face.
_EFFORT = 1e8
_LARGE_FACE = 500


@subroutine
def _knee(delta: float, price: float, near: float, far: float) -> float:
    """The size of x at which z reaches 1, for near·z ≤ |x| ≤ far·z."""
    if price <= delta * near * near or (price < 100.0 * _LEAST_PRICE and delta > 0.0):
        return near
    if delta == 0.0 or price >= delta * far * far:
        return far
    return math.sqrt(price / delta)


@subroutine
def _piece(
    columns: Floats, work: Floats, i: int, direction: float
) -> tuple[float, float, float, float]:
    """Start, end, slope at zero and curvature of the piece that xᵢ enters when it moves."""
    delta, low, high = columns[DIAGONAL, i], columns[LOW, i], columns[HIGH, i]
    x, share, upward = work[AMOUNT, i], work[MOST, i], direction > 0.0
    if work[LEAST, i] == share:
        low, high, pull, anchor = low * share, high * share, columns[PULL, i], columns[ANCHOR, i]
        if pull == 0.0:
            return low, high, 0.0, 2.0 * delta / share
        if x > anchor or (x == anchor and upward):
            return max(low, anchor), high, pull, 2.0 * delta / share
        return low, min(high, anchor), -pull, 2.0 * delta / share
    positive = x > 0.0 or (x == 0.0 and upward)
    near = max(low if positive else -high, 0.0)
    far = max(high if positive else -low, 0.0)
    knee = _knee(delta, work[PRICE, i], near, far)
    start, end, slope, curvature = knee, far, 0.0, 2.0 * delta
    if abs(x) < knee or (abs(x) == knee and upward != positive):
        start, end, curvature = 0.0, knee, 0.0
        slope = delta * knee + work[PRICE, i] / knee if knee < math.inf else 0.0
    if positive:
        return start, end, slope, curvature
    return -end, -start, -slope, curvature


@subroutine
def _least_value(delta: float, slope: float, low: float, high: float, noise: float) -> float:
    """min {δx² + slope·x : low ≤ x ≤ high}. A slope within `noise` does not lead to −∞."""
    if delta > 0.0:
        x = min(max(-0.5 * slope / delta, low), high)
        return (delta * x + slope) * x
    end = low if slope > 0.0 else high
    if slope == 0.0 or (abs(end) > WIDE and abs(slope) <= noise):
        return 0.0
    return slope * end


@subroutine
def _solve_lower(factor: Floats, first: int, size: int, vector: Floats) -> float:
    """Overwrite a vector that is zero before `first` with U⁻ᵀ times it, and return its square.

    The Hessian on the face is U'U. The factor holds 1/Uⱼⱼ on its diagonal.
    """
    square = 0.0
    for j in range(uint64(first), uint64(size)):
        value = vector[j] = vector[j] * factor[j, j]
        square += value * value
        for t in range(j + uint64(1), uint64(size)):
            vector[t] -= value * factor[j, t]
    return square


@subroutine
def _solve_upper(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite the vector with U⁻¹ times it."""
    for back in range(size):
        j = uint64(size - 1 - back)
        total = 0.0
        for t in range(j + uint64(1), uint64(size)):
            total += factor[j, t] * vector[t]
        vector[j] = (vector[j] - total) * factor[j, j]


@subroutine
def _append(
    matrix: Floats,
    factored: bool,
    rows: Floats,
    penalty: float,
    factor: Floats,
    members: Indices,
    curvature: float,
    size: int,
    column: Floats,
) -> bool:
    """Extend the factor of 2R + ρA'A + curvature by members[size]; return whether it is regular."""
    n, i = matrix.shape[0], uint64(members[size])
    for position in range(uint64(size + 1)):
        j = uint64(members[position])
        entry = 0.0
        if i < uint64(n) and j < uint64(n):
            if factored:
                for t in range(matrix.shape[1]):
                    entry += matrix[i, t] * matrix[j, t]
            else:
                entry = matrix[i, j]
        column[position] = 2.0 * entry
    for r in range(rows.shape[0]):
        weight = penalty * rows[r, i]
        if weight != 0.0:
            for position in range(uint64(size + 1)):
                column[position] += weight * rows[r, uint64(members[position])]
    diagonal = column[size] + curvature
    square = _solve_lower(factor, _ZERO, size, column)
    for position in range(uint64(size)):
        factor[position, size] = column[position]
    # Where the Hessian is singular, a tiny pivot makes a long step that the next breakpoint stops.
    pivot = max(abs(diagonal - square), 64.0 * _EPSILON * diagonal, 1e-30)
    factor[size, size] = 1.0 / math.sqrt(pivot)
    return bool(diagonal - square > 1e-12 * diagonal)


@subroutine
def _remove(factor: Floats, members: Indices, face: Floats, size: int, position: int) -> None:
    """Take one member off the face, and restore the factor by Givens rotations."""
    one, last = uint64(1), uint64(size - 1)
    for j in range(uint64(position)):
        for t in range(uint64(position), last):
            factor[j, t] = factor[j, t + one]
    # The removed row is rotated into each later row in turn; its remainder waits in the spare row.
    for t in range(uint64(position), last):
        face[_SPARE, t] = factor[position, t + one]
    for j in range(uint64(position), last):
        members[j] = members[j + one]
        for field in range(_SPARE):
            face[field, j] = face[field, j + one]
        pivot, extra = 1.0 / factor[j + one, j + one], face[_SPARE, j]
        inverse = 1.0 / math.sqrt(pivot * pivot + extra * extra)
        cosine, sine = pivot * inverse, extra * inverse
        factor[j, j] = inverse
        for t in range(j + one, last):
            below, rest = factor[j + one, t + one], face[_SPARE, t]
            factor[j, t] = cosine * below + sine * rest
            face[_SPARE, t] = cosine * rest - sine * below


@subroutine
def _set_piece(face: Floats, position: int, piece: tuple[float, float, float, float]) -> None:
    face[_START, position], face[_END, position] = piece[0], piece[1]
    face[_SLOPE, position], face[_CURVATURE, position] = piece[2], piece[3]


@subroutine
def _gradient(
    matrix: Floats,
    factored: bool,
    columns: Floats,
    rows: Floats,
    work: Floats,
    live: Indices,
    wanted: Indices,
    y: Floats,
) -> float:
    """Set w = 2Rx + g − A'y on the wanted variables, and return x'Rx."""
    n, width = matrix.shape
    product = np.zeros(width)
    for i in live:
        if i < n and work[AMOUNT, i] != 0.0:
            x = work[AMOUNT, i]
            for t in range(width):
                product[t] += x * matrix[i, t]
    risk = 0.0
    for t in range(width):
        risk += product[t] * (product[t] if factored else work[AMOUNT, t])
    for signed in wanted:
        i = uint64(signed)
        entry = 0.0
        if signed < n:
            if factored:
                for t in range(width):
                    entry += matrix[i, t] * product[t]
            else:
                entry = product[i]
        entry = 2.0 * entry + columns[LINEAR, i]
        for r in range(rows.shape[0]):
            entry -= y[r] * rows[r, i]
        work[GRADIENT, i] = entry
    return risk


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
            total += rows[r, uint64(i)] * work[AMOUNT, uint64(i)]
        residual[r], trial[r] = total, y[r] - penalty * total
        largest = max(largest, abs(total))
    return largest


@subroutine
def _row_term(columns: Floats, n: int, y: Floats, noise: float) -> tuple[float, float]:
    """y'b and the size of its terms. A multiplier on an infinite side is zeroed if it is noise."""
    total = size = 0.0
    for r in range(len(y)):
        side = columns[LOW if y[r] > 0.0 else HIGH, n + r]
        if abs(side) < math.inf:
            total += y[r] * side
            size += abs(y[r]) * (1.0 + abs(side))
        elif abs(y[r]) <= noise:
            y[r] = 0.0
        else:
            total = -math.inf
    return total, size


@subroutine
def _proves_infeasible(
    columns: Floats, rows: Floats, work: Floats, live: Indices, ray: Floats
) -> bool:
    """Farkas' test: y'b exceeds the largest y'Ax over the box of z by more than rounding."""
    n = rows.shape[1] - rows.shape[0]
    total, size = _row_term(columns, n, ray, math.inf)
    for i in live:
        if i < n:
            slope = 0.0
            for r in range(len(ray)):
                slope -= ray[r] * rows[r, i]
            least = _least_value(0.0, slope, columns[LOW, i], columns[HIGH, i], RAY_NOISE)
            total += least * work[MOST if least < 0.0 else LEAST, i]
    return total > 1e-11 * size


@subroutine
def _descend(
    matrix: Floats,
    factored: bool,
    columns: Floats,
    rows: Floats,
    penalty: float,
    work: Floats,
    factor: Floats,
    members: Indices,
    face: Floats,
    size: int,
    scratch: Floats,
    proceed: int,
) -> tuple[int, int, float]:
    """Take Newton steps to the minimum on the face; return its size, the steps and the decrease."""
    steps, decrease = 0, 0.0
    while size > 0 and steps < 50 + 4 * size and (size <= _LARGE_FACE or call(proceed)):
        steps += 1
        for p in range(size):
            scratch[p] = -face[_DERIVATIVE, p]
        decrement = _solve_lower(factor, _ZERO, size, scratch)
        _solve_upper(factor, size, scratch)
        length, blocking = 1.0, _ZERO - 1
        for p in range(size):
            room = face[_END if scratch[p] > 0.0 else _START, p] - work[AMOUNT, members[p]]
            if abs(room) < length * abs(scratch[p]):
                length, blocking = abs(room / scratch[p]), p
        for p in range(size):
            moved = work[AMOUNT, members[p]] + length * scratch[p]
            work[AMOUNT, members[p]] = min(max(moved, face[_START, p]), face[_END, p])
            face[_DERIVATIVE, p] *= 1.0 - length
        decrease += length * decrement
        if blocking < 0:
            break
        i, upward = members[blocking], scratch[blocking] > 0.0
        x = work[AMOUNT, i] = face[_END if upward else _START, blocking]
        before = face[_SLOPE, blocking] + face[_CURVATURE, blocking] * x
        derivative = face[_DERIVATIVE, blocking]
        _remove(factor, members, face, size, blocking)
        size -= 1
        piece = _piece(columns, work, i, 1.0 if upward else -1.0)
        smooth = abs(piece[2] + piece[3] * x - before) <= 1e-12 * abs(before)
        if smooth and length > 0.0 and x != piece[1 if upward else 0]:
            members[size] = i
            _set_piece(face, size, piece)
            face[_DERIVATIVE, size] = derivative
            _append(matrix, factored, rows, penalty, factor, members, piece[3], size, scratch)
            size += 1
    return size, steps, decrease


@subroutine
def _price(
    columns: Floats, work: Floats, live: Indices, n: int, noise: float
) -> tuple[float, float]:
    """Set the cut's coefficients; return the least Σ (c + price)z over the box, and its size."""
    total = size = 0.0
    for signed in live:
        i = uint64(signed)
        if signed < n:
            least = _least_value(
                columns[DIAGONAL, i], work[GRADIENT, i], columns[LOW, i], columns[HIGH, i], noise
            )
            slope = abs(work[GRADIENT, i])
            if least == 0.0 and columns[DIAGONAL, i] == 0.0 and slope <= noise:
                # What the slope is worth at x, and, with no rows, at a curvature of rounding size.
                reach = slope / (4.0 * _EPSILON) if columns.shape[1] == n else 0.0
                least = -slope * (abs(work[AMOUNT, i]) + reach)
            work[COEFFICIENT, i] = least
            reduced = least + work[PRICE, i]
            term = reduced * (work[MOST, i] if reduced < 0.0 else work[LEAST, i])
            total += term
            size += abs(term)
    return total, size


@subroutine
def _entering(
    columns: Floats,
    work: Floats,
    live: Indices,
    members: Indices,
    tolerance: float,
    chosen: Indices,
    slopes: Floats,
) -> int:
    """Fill `chosen` with the steepest variables off the face; a slope's sign is its direction."""
    on_face = np.zeros(work.shape[1], np.bool_)
    for i in members:
        on_face[i] = True
    count = 0
    for i in live:
        x = work[AMOUNT, i]
        resting = x == 0.0 and work[LEAST, i] < work[MOST, i] and work[PRICE, i] >= 0.0
        if on_face[i] or (resting and work[COEFFICIENT, i] + work[PRICE, i] >= 0.0):
            continue
        for direction in (1.0, -1.0):
            start, end, slope, curvature = _piece(columns, work, i, direction)
            descent = -direction * (work[GRADIENT, i] + slope + curvature * x)
            if descent > tolerance and x != (end if direction > 0.0 else start):
                place = count
                count = min(count + 1, len(chosen))
                while place > 0 and abs(slopes[place - 1]) < descent:
                    if place < count:
                        chosen[place], slopes[place] = chosen[place - 1], slopes[place - 1]
                    place -= 1
                if place < count:
                    chosen[place], slopes[place] = i, direction * descent
                break
    return count


@subroutine
def _set_shares(columns: Floats, work: Floats, live: Indices, n: int) -> None:
    """Recover z from x."""
    for i in live:
        if i < n:
            x, low, high = work[AMOUNT, i], columns[LOW, i], columns[HIGH, i]
            if work[LEAST, i] == work[MOST, i]:
                work[SHARE, i] = work[MOST, i]
            elif x == 0.0:
                work[SHARE, i] = 1.0 if work[PRICE, i] < 0.0 and low <= 0.0 <= high else 0.0
            else:
                near, far = (max(low, 0.0), high) if x > 0.0 else (max(-high, 0.0), -low)
                knee = _knee(columns[DIAGONAL, i], work[PRICE, i], near, far)
                work[SHARE, i] = 1.0 if abs(x) >= knee else max(abs(x) / knee, 1e-300)


@subroutine
def _price_step(
    columns: Floats,
    row: Floats,
    work: Floats,
    live: Indices,
    factor: Floats,
    members: Indices,
    face: Floats,
    size: int,
    scratch: Floats,
    excess: float,
    tau: float,
) -> float:
    """The change in one row's price τ that would bring the row's excess to zero.

    On a fixed face, −d(row·z)/dτ = a'H⁻¹a + Σ rowᵢ²zᵢ/2δᵢpᵢ² with aᵢ = rowᵢ/pᵢ, over the fractional
    members; the sum skips knees that a bound clips. Newton's method runs on √τ·excess as a
    function of √τ, which is piecewise linear for a plain cardinality row.
    """
    n, curvature = len(row), 0.0
    for p in range(size):
        i = members[p]
        scratch[p] = 0.0
        if i < n and work[LEAST, i] < work[MOST, i] and face[_CURVATURE, p] == 0.0:
            knee = face[_START, p] + face[_END, p]
            scratch[p] = row[i] / knee if knee != 0.0 else 0.0
            if knee != 0.0 and knee != columns[LOW, i] and knee != columns[HIGH, i]:
                curvature += scratch[p] ** 2 * work[SHARE, i] / (2.0 * columns[DIAGONAL, i])
    curvature += _solve_lower(factor, _ZERO, size, scratch)
    if curvature > 0.0:
        falling = 2.0 * tau * curvature - excess
        if tau <= _LEAST_PRICE:
            return excess / curvature
        if falling <= excess:
            return 3.0 * tau
        return tau * ((1.0 + excess / falling) ** 2 - 1.0)
    # No z responds yet: go a little past the nearest price at which one does.
    nearest = math.inf
    for i in live:
        free = i < n and work[LEAST, i] < work[MOST, i] and row[i] != 0.0
        if free and (work[SHARE, i] > 0.0) == (excess * row[i] > 0.0):
            nearest = min(nearest, abs((work[COEFFICIENT, i] + work[PRICE, i]) / row[i]))
    return math.copysign(1.1 * nearest + 1e-12, excess) if nearest < math.inf else -tau


@subroutine
def _set_prices(
    columns: Floats, counts: Floats, count_sides: Floats, tau: Floats, work: Floats, live: Indices
) -> float:
    """Set h + C'τ, and return the term −τ'd that the sides d of those rows add to the bound."""
    for i in live:
        if i < counts.shape[1]:
            price = columns[FIXED_COST, i]
            for r in range(len(tau)):
                price += tau[r] * counts[r, i]
            work[PRICE, i] = price
    total = 0.0
    for r in range(len(tau)):
        total -= tau[r] * count_sides[r, 1 if tau[r] > 0.0 else 0]
    return total


@subroutine
def _set_merits(
    columns: Floats,
    work: Floats,
    factor: Floats,
    members: Indices,
    size: int,
    scratch: Floats,
    proceed: int,
) -> None:
    """Estimate, for each member, the product of the two children's gains in bound.

    With the other members free to follow, moving xᵢ by d costs σd², where σ = 1/2(H⁻¹)ᵢᵢ. Setting
    zᵢ = 0 moves it to zero. Setting zᵢ = 1 adds δ(p − x)², and moves it to its least size.
    """
    for p in range(size):
        i = members[p]
        if work[LEAST, i] < work[MOST, i] and 0.0 < work[SHARE, i] < 1.0:
            if size > _LARGE_FACE and not call(proceed):
                return
            for t in range(p, size):
                scratch[t] = 1.0 if t == p else 0.0
            stiffness = 0.5 / _solve_lower(factor, p, size, scratch)
            x, delta = abs(work[AMOUNT, i]), columns[DIAGONAL, i]
            down = stiffness * x * x
            up = stiffness * delta / (stiffness + delta) * min(x / work[SHARE, i] - x, 1e6) ** 2
            shortfall = max(columns[LOW, i], -columns[HIGH, i], x) - x
            work[MERIT, i] = down * (max(up, stiffness * shortfall**2) + 0.01 * down)


@subroutine
def _move_price(
    columns: Floats,
    counts: Floats,
    count_sides: Floats,
    tau: Floats,
    work: Floats,
    live: Indices,
    factor: Floats,
    members: Indices,
    face: Floats,
    size: int,
    scratch: Floats,
    search: Floats,
    tolerance: float,
) -> bool:
    """Take one step on the price of one row, unless no row can add `tolerance` to the bound.

    `search` remembers the row, a bracket of its price, the last step, and the number of steps.
    """
    for _ in range(len(tau)):
        r, activity = int(search[_ROW]), 0.0
        for i in live:
            if i < counts.shape[1]:
                activity += counts[r, i] * work[SHARE, i]
        over, under = activity - count_sides[r, 1], activity - count_sides[r, 0]
        upper_side = tau[r] > _LEAST_PRICE or (tau[r] >= 0.0 and over > 0.0)
        excess = over if upper_side else under if tau[r] < 0.0 else min(under, 0.0)
        if abs(excess) > 1e-10:
            step = _price_step(
                columns, counts[r], work, live, factor, members, face, size, scratch, excess, tau[r]
            )
            search[_BELOW if excess > 0.0 else _ABOVE] = tau[r]
            below, above = search[_BELOW], search[_ABOVE]
            if above - below < math.inf:
                if not below < tau[r] + step < above:
                    step = 0.5 * (below + above) - tau[r]
            elif search[_STEPS] > 3 and abs(step) < 2.0 * abs(search[_LAST_STEP]):
                step = math.copysign(2.0 * search[_LAST_STEP], step)
            target = tau[r] + step
            if (target < _LEAST_PRICE) == upper_side:  # a price does not change sides in one step
                target = _LEAST_PRICE
            step = target - tau[r]
            # Newton's estimate of what is left to gain holds only near the root.
            distance = abs(step) if abs(excess) < 0.1 else above - below
            if step != 0.0 and abs(excess) * distance > tolerance:
                tau[r], search[_LAST_STEP] = target, step
                search[_STEPS] += 1
                return True
        _start_search(search, (r + 1) % len(tau))
    return False


@subroutine
def _start_search(search: Floats, row: int) -> None:
    search[_ROW], search[_BELOW], search[_ABOVE] = row, -math.inf, math.inf
    search[_LAST_STEP] = search[_STEPS] = 0.0


@subroutine
def _live_variables(columns: Floats, rows: Floats, work: Floats, y: Floats) -> Indices:
    """Move the start into the box, set the slacks, and list the variables that are not shut."""
    m = rows.shape[0]
    n = rows.shape[1] - m
    live, count = np.empty(n + m, np.int64), 0
    for i in range(n + m):
        if i >= n:
            work[LEAST, i] = work[MOST, i] = 1.0
            low, high, slack = columns[LOW, i], columns[HIGH, i], 0.0
            for j in live[:count]:
                slack += rows[i - n, j] * work[AMOUNT, j]
            if abs(y[i - n]) > 1e-9 and abs(low if y[i - n] > 0.0 else high) < math.inf:
                slack = low if y[i - n] > 0.0 else high
            work[AMOUNT, i] = min(max(slack, low), high)
        elif work[MOST, i] == 0.0:
            work[AMOUNT, i] = work[SHARE, i] = 0.0
            continue
        elif work[LEAST, i] == work[MOST, i]:
            low, high = columns[LOW, i] * work[MOST, i], columns[HIGH, i] * work[MOST, i]
            work[AMOUNT, i] = min(max(work[AMOUNT, i], low), high)
        live[count] = i
        count += 1
    return live[:count]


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
def _face_error(work: Floats, members: Indices, face: Floats, size: int) -> float:
    """Set the members' derivatives from the gradient, and return the largest."""
    largest = 0.0
    for p in range(size):
        i = members[p]
        own = face[_SLOPE, p] + face[_CURVATURE, p] * work[AMOUNT, i]
        face[_DERIVATIVE, p] = work[GRADIENT, i] + own
        largest = max(largest, abs(face[_DERIVATIVE, p]))
    return largest


@subroutine
def _extent(work: Floats, members: Indices, size: int) -> float:
    """Σ|xᵢ| over the face. The rounding errors of w and of x'Rx grow with it and its square."""
    total = 0.0
    for p in range(size):
        total += abs(work[AMOUNT, members[p]])
    return total


@subroutine
def _enlarged(factor: Floats, size: int, capacity: int) -> Floats:
    larger = np.empty((capacity, capacity))
    for j in range(size):
        for t in range(j, size):
            larger[j, t] = factor[j, t]
    return larger


@kernel
def minimise(
    matrix: Floats,
    factored: bool,
    columns: Floats,
    rows: Floats,
    counts: Floats,
    count_sides: Floats,
    work: Floats,
    y: Floats,
    tau: Floats,
    cutoff: float,
    ceiling: float,
    proceed: int,
    report: Floats,
) -> int:
    """Solve the relaxation over the box in `work`, from the x, y and τ given, in place.

    `matrix` is R, or F with R = FF' if `factored`. The last variables are the slacks: `rows` is
    [A, −I], and their bounds in `columns` are the sides. `count_sides` are finite.
    `proceed` is the address of a `Callback`.

    With no priced row (`tau` is empty) the rows are met to rounding. Otherwise the work stops once
    the bound has settled. It also stops once the bound passes the cutoff or the ceiling. After
    INFEASIBLE, y is a Farkas ray. The cut in `work` covers the variables whose z may be positive.
    """
    n, m = matrix.shape[0], rows.shape[0]
    live = _live_variables(columns, rows, work, y)
    count = len(live)
    factor, face = np.empty((min(count, 64), min(count, 64))), np.empty((6, count))
    members, scratch = np.empty(count, np.int64), np.empty(count)
    chosen, slopes = np.empty(count, np.int64), np.empty(count)
    residual, trial, search = np.empty(m), np.empty(m), np.empty(5)
    _start_search(search, _ZERO)
    count_term = _set_prices(columns, counts, count_sides, tau, work, live)
    report[BOUND] = report[CONSTANT] = -math.inf
    report[NOISE] = 0.0

    penalty, last_residual, effort = _FIRST_PENALTY, math.inf, 0.0
    size = waiting = idle = rounds = _ZERO
    status, rebuild, polished = UNFINISHED, True, False
    for _ in range(1000 + 20 * count):
        if rebuild:
            size = waiting = _ZERO
            for i in live:
                if work[AMOUNT, i] != 0.0 or i >= n:
                    start, end, _, _ = _piece(columns, work, i, 1.0)
                    if start < work[AMOUNT, i] < end:
                        chosen[waiting], slopes[waiting] = i, 1.0
                        waiting += 1
            rebuild = False
        if size + waiting > len(factor):
            factor = _enlarged(factor, size, min(count, 2 * (size + waiting)))
        # Rounding compounds over tiny pivots, so only one enters at a time, and none for a slope
        # that is noise: x would drift along the null space.
        singular = False
        for place in range(waiting):
            members[size] = chosen[place]
            piece = _piece(columns, work, chosen[place], slopes[place])
            _set_piece(face, size, piece)
            regular = _append(
                matrix, factored, rows, penalty, factor, members, piece[3], size, scratch
            )
            size += regular or not (singular or abs(slopes[place]) <= report[NOISE])
            singular = singular or not regular
            if size > _LARGE_FACE and not call(proceed):
                break

        _residuals(rows, work, live, y, penalty, residual, trial)
        _gradient(matrix, factored, columns, rows, work, live, members[:size], trial)
        _face_error(work, members, face, size)
        size, steps, decrease = _descend(
            matrix, factored, columns, rows, penalty, work, factor, members, face, size, scratch,
            proceed,
        )  # fmt: skip

        largest = _residuals(rows, work, live, y, penalty, residual, trial)
        row_term, row_size = _row_term(columns, n, trial, 1e-8 + 1e-14 * penalty + report[NOISE])
        risk = _gradient(matrix, factored, columns, rows, work, live, live, trial)
        extent = _extent(work, members, size)
        if not extent < _RUNAWAY:
            for i in live:
                work[AMOUNT, i] = work[GRADIENT, i] = 0.0
            report[BOUND] = report[CONSTANT] = -math.inf
            break
        noise = 4.0 * _EPSILON * ((penalty if m else 10.0) + row_size + extent)
        # A slope that passes for zero may hide a gain, so a poor solve does not raise that limit.
        report[NOISE] = min(32.0 * noise, _FLAT_WITH_ROWS if m else _FLAT)
        total, total_size = _price(columns, work, live, n, report[NOISE])
        rounding = 16.0 * _EPSILON * (row_size + abs(risk) + total_size + abs(count_term))
        report[CONSTANT] = row_term - risk - rounding - 2.0 * _EPSILON * extent * extent
        bound = report[BOUND] = report[CONSTANT] + total + count_term
        if bound >= min(cutoff, ceiling):
            status = CUT_OFF
            break
        effort += (count if factored else size) * matrix.shape[1] + 20 * count
        effort += 3 * (steps + waiting) * size * size
        if effort > _EFFORT or size > _LARGE_FACE:
            effort = 0.0
            if not call(proceed):
                break

        for r in range(m):  # a slack answers to its multiplier before any cleaning
            work[GRADIENT, n + r] = y[r] - penalty * residual[r]
        error = _face_error(work, members, face, size)
        batch = chosen[: 2 + size // 4]
        waiting = _entering(columns, work, live, members[:size], noise, batch, slopes)
        # An inexact factor leaves an error that a further step removes, unless it is rounding.
        idle = idle + 1 if decrease <= _EPSILON * noise or waiting == 0 else _ZERO
        allowed = 8.0 * noise + (1e-9 if len(tau) and bound > -math.inf else 0.0)
        if idle < 4 and (waiting > 0 or error > allowed):
            continue
        waiting = idle = _ZERO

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
            if _proves_infeasible(columns, rows, work, live, residual):
                status, trial = INFEASIBLE, residual
                break
            if penalty < _LAST_PENALTY * _largest_curvature(matrix, factored, columns, live):
                penalty, rebuild = 100.0 * penalty, True
        rounds += 1
        if rounds > 40 + 20 * len(tau):
            break
        _set_shares(columns, work, live, n)
        moved = _move_price(
            columns, counts, count_sides, tau, work, live, factor, members, face, size, scratch,
            search, tolerance,
        )  # fmt: skip
        if feasible and not moved:
            if polished or penalty == _FIRST_PENALTY or (len(tau) > 0 and bound > -math.inf):
                status = SOLVED
                break
            # A large penalty leaves its rounding in y, which a round at the first one removes.
            penalty, rebuild, polished = _FIRST_PENALTY, True, True
        last_residual = math.inf if moved or feasible else largest
        if moved:
            count_term = _set_prices(columns, counts, count_sides, tau, work, live)
            # The knees have moved: members that are now in another piece leave and come back.
            for p in range(size - 1, -1, -1):
                i = members[p]
                piece = _piece(columns, work, i, -work[AMOUNT, i])
                if piece[3] == face[_CURVATURE, p] and piece[0] < piece[1]:
                    _set_piece(face, p, piece)
                else:
                    _remove(factor, members, face, size, p)
                    size -= 1
                    if piece[0] < work[AMOUNT, i] < piece[1]:
                        chosen[waiting], slopes[waiting] = i, 1.0
                        waiting += 1
    else:
        # The prices may have moved since the bound was read, so nothing may be fixed from it.
        report[BOUND] = -math.inf

    for r in range(m):
        y[r] = trial[r]
    if status != CUT_OFF:
        _set_shares(columns, work, live, n)
        _set_merits(columns, work, factor, members, size, scratch, proceed)
    return status


@kernel
def complete_cut(
    matrix: Floats,
    factored: bool,
    columns: Floats,
    rows: Floats,
    work: Floats,
    y: Floats,
    noise: float,
) -> None:
    """Extend w and c to the variables whose z is zero (Bertsimas and Cory-Wright, section 3.2)."""
    everything = np.arange(matrix.shape[0])
    _gradient(matrix, factored, columns, rows, work, everything, everything, y)
    _price(columns, work, everything, matrix.shape[0], noise)


@subroutine
def _propagate(counts: Floats, count_sides: Floats, work: Floats) -> bool:
    """Fix the z that a row on z forces, and return whether the rows can still hold."""
    for r in range(counts.shape[0]):
        least = most = 0.0
        for i in range(counts.shape[1]):
            at_least, at_most = counts[r, i] * work[LEAST, i], counts[r, i] * work[MOST, i]
            least += min(at_least, at_most)
            most += max(at_least, at_most)
        room_above, room_below = count_sides[r, 1] - least + 1e-9, most - count_sides[r, 0] + 1e-9
        if min(room_above, room_below) < 0.0:
            return False
        for i in range(counts.shape[1]):
            size = abs(counts[r, i])
            if size > min(room_above, room_below) and work[LEAST, i] < work[MOST, i]:
                to_one = (counts[r, i] > 0.0) == (size > room_below)
                work[LEAST, i] = work[MOST, i] = 1.0 if to_one else 0.0
    return True


@kernel
def relax(
    matrix: Floats,
    factored: bool,
    columns: Floats,
    rows: Floats,
    counts: Floats,
    count_sides: Floats,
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

    The model's variable i is entry variables[i] of `lower` and `upper`. A state is y, τ and then a
    pair (i, xᵢ) for each nonzero xᵢ. report[BRANCH] is −1 if the relaxed point needs no branching.
    """
    n, m, q = matrix.shape[0], rows.shape[0], counts.shape[0]
    for i in range(n):
        work[LEAST, i], work[MOST, i] = lower[variables[i]], upper[variables[i]]
        work[AMOUNT, i] = work[MERIT, i] = 0.0
    if not _propagate(counts, count_sides, work):
        return INFEASIBLE
    for place in range(m + q, len(state), 2):
        work[AMOUNT, int(state[place])] = state[place + 1]
    for place in range(m + q):
        next_state[place] = state[place]
    y, tau = next_state[:m], next_state[m : m + q]
    status = minimise(
        matrix,
        factored,
        columns,
        rows,
        counts,
        count_sides,
        work,
        y,
        tau,
        cutoff,
        ceiling,
        proceed,
        report,
    )
    if status in (CUT_OFF, INFEASIBLE):
        return status

    size, branch, best = m + q, -1, -1.0
    for i in range(n):
        least, most = work[LEAST, i], work[MOST, i]
        if least < most:
            reduced = work[COEFFICIENT, i] + work[PRICE, i]
            if report[BOUND] > -math.inf and report[BOUND] + abs(reduced) >= cutoff:
                least = most = 1.0 if reduced < 0.0 else 0.0
            elif 0.0 < work[SHARE, i] < 1.0 - 1e-9 and work[MERIT, i] > best:
                branch, best = variables[i], work[MERIT, i]
        lower[variables[i]], upper[variables[i]] = least, most
        if work[AMOUNT, i] != 0.0:
            next_state[size], next_state[size + 1] = i, work[AMOUNT, i]
            size += 2
    report[BRANCH], report[HELD], report[STATE_SIZE] = branch, (size - m - q) // 2, size
    return status
