"""The cut from which every bound is read, so that an inexact solve never falsifies one.

Take any x̄, and any multipliers y of A's rows, positive on a lower side and negative on an upper
one. With w = 2Rx̄ + g − A'y and cᵢ = min {δᵢx² + wᵢx : lᵢ ≤ x ≤ uᵢ}, the objective is at least

    −x̄'Rx̄ + y'b + Σ (cᵢ + hᵢ)zᵢ,

where b holds the sides that y selects. This is Bertsimas and Cory-Wright's (20), (21) and (24). It
leaves out any l1 term.

A variable with δ = 0 and an infinite bound is flat: its c is −∞ unless w points away from that
bound. There, and in Farkas' test, a slope that rounding explains counts as zero.
"""

import math

import numpy as np
from numba import uint64

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import kernel, subroutine
from cutframe_plugins.engines.indicator_qp._kernel.layout import (
    COEFFICIENT,
    DIAGONAL,
    EPSILON,
    GRADIENT,
    HIGH,
    LINEAR,
    LOW,
    PRICE,
    QP,
    Z_LOWER,
    Z_UPPER,
    X,
)

# How far from zero rounding leaves A'y, for a Farkas ray y whose largest entry is 1.
RAY_NOISE = 1e-11
# A bound beyond this is as good as none: rounding in a slope would be worth too much there.
WIDE = 1e4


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
def set_gradient(qp: QP, work: Floats, live: Indices, wanted: Indices, y: Floats) -> float:
    """Set w = 2Rx + g − A'y on the wanted variables, and return x'Rx."""
    matrix, factored, columns, rows, _, _ = qp
    n, width = matrix.shape
    product = np.zeros(width)
    for i in live:
        if i < n and work[X, i] != 0.0:
            x = work[X, i]
            for t in range(width):
                product[t] += x * matrix[i, t]
    risk = 0.0
    for t in range(width):
        risk += product[t] * (product[t] if factored else work[X, t])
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
def row_term(columns: Floats, n: int, y: Floats, noise: float) -> tuple[float, float]:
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
def set_coefficients(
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
                reach = slope / (4.0 * EPSILON) if columns.shape[1] == n else 0.0
                least = -slope * (abs(work[X, i]) + reach)
            work[COEFFICIENT, i] = least
            reduced = least + work[PRICE, i]
            term = reduced * (work[Z_UPPER, i] if reduced < 0.0 else work[Z_LOWER, i])
            total += term
            size += abs(term)
    return total, size


@subroutine
def proves_infeasible(qp: QP, work: Floats, live: Indices, ray: Floats) -> bool:
    """Farkas' test: y'b exceeds the largest y'Ax over the box of z by more than rounding."""
    n, columns, rows = len(qp.matrix), qp.columns, qp.rows
    total, size = row_term(columns, n, ray, math.inf)
    for i in live:
        if i < n:
            slope = 0.0
            for r in range(len(ray)):
                slope -= ray[r] * rows[r, i]
            least = _least_value(0.0, slope, columns[LOW, i], columns[HIGH, i], RAY_NOISE)
            total += least * work[Z_UPPER if least < 0.0 else Z_LOWER, i]
    return total > 1e-11 * size


@kernel
def complete_cut(qp: QP, work: Floats, y: Floats, noise: float) -> None:
    """Extend w and c to the variables whose z is zero (Bertsimas and Cory-Wright, section 3.2)."""
    everything = np.arange(len(qp.matrix))
    set_gradient(qp, work, everything, everything, y)
    set_coefficients(qp.columns, work, everything, len(qp.matrix), noise)
