"""An active-set method for a convex piecewise QP with bounds only.

Once zᵢ has the price h, it drops out: xᵢ costs (δp + h/p)·|x| up to the breakpoint
p = clip(√(h/δ), l, u) and δx² + h beyond it, and zᵢ = min(1, |x|/p). There are no other
constraints, so every point is a feasible start and none of them are dependent.
"""

import math

import numpy as np

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import call, subroutine
from cutframe_plugins.engines.indicator_qp._kernel.factor import (
    append,
    remove,
    solve_lower,
    solve_upper,
)
from cutframe_plugins.engines.indicator_qp._kernel.layout import (
    COEFFICIENT,
    CURVATURE,
    DERIVATIVE,
    DIAGONAL,
    END,
    GRADIENT,
    HIGH,
    L1_CENTRE,
    L1_WEIGHT,
    LARGE_FACE,
    LEAST_PRICE,
    LOW,
    PRICE,
    QP,
    SLOPE,
    START,
    Z_LOWER,
    Z_UPPER,
    ZERO,
    Face,
    X,
    Z,
)


@subroutine
def breakpoint_of(delta: float, price: float, near: float, far: float) -> float:
    """The size of x at which z reaches 1, for near·z ≤ |x| ≤ far·z."""
    if price <= delta * near * near or (price < 100.0 * LEAST_PRICE and delta > 0.0):
        return near
    if delta == 0.0 or price >= delta * far * far:
        return far
    return math.sqrt(price / delta)


@subroutine
def piece_at(
    columns: Floats, work: Floats, i: int, direction: float
) -> tuple[float, float, float, float]:
    """Start, end, slope at zero and curvature of the piece that xᵢ enters when it moves."""
    delta, low, high = columns[DIAGONAL, i], columns[LOW, i], columns[HIGH, i]
    x, z, upward = work[X, i], work[Z_UPPER, i], direction > 0.0
    if work[Z_LOWER, i] == z:
        low, high, weight, centre = low * z, high * z, columns[L1_WEIGHT, i], columns[L1_CENTRE, i]
        if weight == 0.0:
            return low, high, 0.0, 2.0 * delta / z
        if x > centre or (x == centre and upward):
            return max(low, centre), high, weight, 2.0 * delta / z
        return low, min(high, centre), -weight, 2.0 * delta / z
    positive = x > 0.0 or (x == 0.0 and upward)
    near = max(low if positive else -high, 0.0)
    far = max(high if positive else -low, 0.0)
    edge = breakpoint_of(delta, work[PRICE, i], near, far)
    start, end, slope, curvature = edge, far, 0.0, 2.0 * delta
    if abs(x) < edge or (abs(x) == edge and upward != positive):
        start, end, curvature = 0.0, edge, 0.0
        slope = delta * edge + work[PRICE, i] / edge if edge < math.inf else 0.0
    if positive:
        return start, end, slope, curvature
    return -end, -start, -slope, curvature


@subroutine
def set_piece(pieces: Floats, position: int, piece: tuple[float, float, float, float]) -> None:
    pieces[START, position], pieces[END, position] = piece[0], piece[1]
    pieces[SLOPE, position], pieces[CURVATURE, position] = piece[2], piece[3]


@subroutine
def set_derivatives(work: Floats, face: Face, size: int) -> float:
    """Set the members' derivatives from the gradient, and return the largest."""
    members, pieces, largest = face.members, face.pieces, 0.0
    for p in range(size):
        i = members[p]
        separable = pieces[SLOPE, p] + pieces[CURVATURE, p] * work[X, i]
        pieces[DERIVATIVE, p] = work[GRADIENT, i] + separable
        largest = max(largest, abs(pieces[DERIVATIVE, p]))
    return largest


@subroutine
def descend(
    qp: QP, penalty: float, work: Floats, face: Face, size: int, proceed: int
) -> tuple[int, int, float]:
    """Take Newton steps to the minimum on the face; return its size, the steps and the decrease."""
    members, pieces, factor, scratch = face
    steps, decrease = 0, 0.0
    while size > 0 and steps < 50 + 4 * size and (size <= LARGE_FACE or call(proceed)):
        steps += 1
        for p in range(size):
            scratch[p] = -pieces[DERIVATIVE, p]
        decrement = solve_lower(factor, ZERO, size, scratch)
        solve_upper(factor, size, scratch)
        length, blocking = 1.0, ZERO - 1
        for p in range(size):
            room = pieces[END if scratch[p] > 0.0 else START, p] - work[X, members[p]]
            if abs(room) < length * abs(scratch[p]):
                length, blocking = abs(room / scratch[p]), p
        for p in range(size):
            moved = work[X, members[p]] + length * scratch[p]
            work[X, members[p]] = min(max(moved, pieces[START, p]), pieces[END, p])
            pieces[DERIVATIVE, p] *= 1.0 - length
        decrease += length * decrement
        if blocking < 0:
            break
        i, upward = members[blocking], scratch[blocking] > 0.0
        x = work[X, i] = pieces[END if upward else START, blocking]
        before = pieces[SLOPE, blocking] + pieces[CURVATURE, blocking] * x
        derivative = pieces[DERIVATIVE, blocking]
        remove(face, size, blocking)
        size -= 1
        piece = piece_at(qp.columns, work, i, 1.0 if upward else -1.0)
        smooth = abs(piece[2] + piece[3] * x - before) <= 1e-12 * abs(before)
        if smooth and length > 0.0 and x != piece[1 if upward else 0]:
            members[size] = i
            set_piece(pieces, size, piece)
            pieces[DERIVATIVE, size] = derivative
            append(qp, penalty, face, size)
            size += 1
    return size, steps, decrease


@subroutine
def entering(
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
        x = work[X, i]
        at_zero = x == 0.0 and work[Z_LOWER, i] < work[Z_UPPER, i] and work[PRICE, i] >= 0.0
        if on_face[i] or (at_zero and work[COEFFICIENT, i] + work[PRICE, i] >= 0.0):
            continue
        for direction in (1.0, -1.0):
            start, end, slope, curvature = piece_at(columns, work, i, direction)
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
def set_z(columns: Floats, work: Floats, live: Indices, n: int) -> None:
    """Recover z from x."""
    for i in live:
        if i < n:
            x, low, high = work[X, i], columns[LOW, i], columns[HIGH, i]
            if work[Z_LOWER, i] == work[Z_UPPER, i]:
                work[Z, i] = work[Z_UPPER, i]
            elif x == 0.0:
                work[Z, i] = 1.0 if work[PRICE, i] < 0.0 and low <= 0.0 <= high else 0.0
            else:
                near, far = (max(low, 0.0), high) if x > 0.0 else (max(-high, 0.0), -low)
                edge = breakpoint_of(columns[DIAGONAL, i], work[PRICE, i], near, far)
                work[Z, i] = 1.0 if abs(x) >= edge else max(abs(x) / edge, 1e-300)
