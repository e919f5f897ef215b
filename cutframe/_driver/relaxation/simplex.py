"""The least value of a few cuts over a box and a few rows, by a dense dual simplex method.

The method only proposes multipliers. The bound is computed from them afterwards, so it is true
whatever they are.
"""

import numpy as np

from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import kernel, subroutine

_FEASIBILITY, _PIVOT = 1e-9, 1e-9


@kernel
def bound_by_cuts(
    cuts: Floats, rows: Floats, lower: Floats, upper: Floats, weights: Floats, priced: Floats
) -> float:
    """A lower bound on maxₖ cₖ + gₖ'v over lower ≤ v ≤ upper and l ≤ Av ≤ u; inf if none is there.

    A line of `cuts` is (gₖ, cₖ), and one of `rows` is (aᵣ, lᵣ, uᵣ). Writes the `weights` of the
    cuts, and as `priced` their mean with the rows priced in, whose least value on the box is the
    bound. With no cuts, only feasibility is tested.
    """
    multipliers = np.zeros(max(len(cuts) - 1, 0) + len(rows))
    is_feasible = _dual_simplex(cuts, rows, lower, upper, multipliers)
    for _ in range(2):
        least, terms = _priced(cuts, rows, lower, upper, multipliers, is_feasible, weights, priced)
        if is_feasible:
            return least if len(cuts) else -np.inf
        if least > 1e-11 * terms:
            break
        # The ray proves nothing, so the last cut alone gives the bound.
        is_feasible = True
        multipliers *= 0.0
    return np.inf


@subroutine
def _priced(
    cuts: Floats,
    rows: Floats,
    lower: Floats,
    upper: Floats,
    multipliers: Floats,
    is_feasible: bool,
    weights: Floats,
    priced: Floats,
) -> tuple[float, float]:
    """The least value on the box of the multipliers' combination, and the size of its terms."""
    n, others, total = len(lower), max(len(cuts) - 1, 0), 0.0
    for k in range(others):
        weights[k] = max(multipliers[k], 0.0) * is_feasible
        total += weights[k]
    if len(cuts):
        weights[others] = max(1.0 - total, 0.0) * is_feasible
    for j in range(n + 1):
        priced[j] = 0.0
    terms = 0.0
    for k in range(len(cuts)):
        weights[k] /= max(total, 1.0)
        terms += _add(priced, weights[k], cuts[k], cuts[k, n], lower, upper)
    for r in range(len(rows)):
        multiplier = multipliers[others + r]
        side = rows[r, n + 1] if multiplier > 0 else rows[r, n]
        if np.isfinite(side):
            terms += _add(priced, multiplier, rows[r], -side, lower, upper)
    priced[n] -= 4e-16 * terms
    least = priced[n]
    for j in range(n):
        least += priced[j] * (lower[j] if priced[j] > 0 else upper[j])
    return least, terms


@subroutine
def _add(
    total: Floats, weight: float, slopes: Floats, constant: float, lower: Floats, upper: Floats
) -> float:
    if weight == 0:
        return 0.0
    terms = abs(constant)
    for j in range(len(lower)):
        total[j] += weight * slopes[j]
        terms += abs(slopes[j]) * max(-lower[j], upper[j])
    total[len(lower)] += weight * constant
    return abs(weight) * terms


@subroutine
def _dual_simplex(
    cuts: Floats, rows: Floats, lower: Floats, upper: Floats, multipliers: Floats
) -> bool:
    """Write the multipliers of all cuts but the last, and of the rows; or a ray, and return False.

    With θ = c + g'v + s for the last cut and s ≥ 0, the objective is g'v + s, and the corner of the
    box that g prefers is dual feasible. The tableau gives each basic variable in terms of the
    others. Variables are numbered: the free v, then s, then the activity of each constraint.
    """
    n, others, m = len(lower), max(len(cuts) - 1, 0), len(multipliers)
    free, width = np.empty(n, np.int64), 1
    for j in range(n):
        if lower[j] < upper[j]:
            free[width - 1] = j
            width += 1
    tableau, costs, scales = np.zeros((m, width)), np.zeros(width), np.zeros(m)
    low, high, values = np.zeros(width + m), np.zeros(width + m), np.zeros(width + m)
    names, ratios = np.empty(width + m, np.int64), np.zeros(width)
    for i in range(width + m):
        names[i] = i
    unit = 1e-100
    for i in range(width - 1):
        costs[i] = cuts[others, free[i]] if len(cuts) else 0.0
        low[i], high[i] = lower[free[i]], upper[free[i]]
        values[i] = low[i] if costs[i] >= 0 else high[i]
        for k in range(len(cuts)):
            unit = max(unit, abs(cuts[k, free[i]]) * (1.0 if k == others else 1e-6))
    costs[width - 1], high[width - 1] = unit, np.inf
    line = np.zeros(n)
    for r in range(m):
        fixed = 0.0
        for j in range(n):
            line[j] = cuts[r, j] - cuts[others, j] if r < others else rows[r - others, j]
            fixed += line[j] * lower[j] if lower[j] >= upper[j] else 0.0
        if r < others:
            least, most, size = -np.inf, cuts[others, n] - cuts[r, n], unit
        else:
            least, most, size = rows[r - others, n], rows[r - others, n + 1], 0.0
        for i in range(width - 1):
            size = max(size, abs(line[free[i]]))
        scales[r] = 1 / size if size > 0 else 1.0
        for i in range(width - 1):
            tableau[r, i] = scales[r] * line[free[i]]
            values[width + r] += tableau[r, i] * values[i]
        tableau[r, width - 1] = -scales[r] * unit * (r < others)
        low[width + r], high[width + r] = scales[r] * (least - fixed), scales[r] * (most - fixed)

    for _ in range(20 + 10 * m):
        r, worst, sign = -1, _FEASIBILITY, 0.0
        for i in range(m):
            b = names[width + i]
            if low[b] - values[b] > worst:
                r, worst, sign = i, low[b] - values[b], 1.0
            if values[b] - high[b] > worst:
                r, worst, sign = i, values[b] - high[b], -1.0
        if r < 0:
            break
        for i in range(width):
            b, rate = names[i], sign * tableau[r, i]
            moves = (rate > _PIVOT and values[b] < high[b]) or (
                rate < -_PIVOT and values[b] > low[b]
            )
            ratios[i] = abs(costs[i] / rate) if moves else np.inf
        # The long-step ratio test flips variables to their other bound while the row stays broken.
        while True:
            q = 0
            for i in range(width):
                if ratios[i] < ratios[q]:
                    q = i
            if ratios[q] == np.inf:
                if names[width + r] >= width:
                    multipliers[names[width + r] - width] = -sign * scales[names[width + r] - width]
                for i in range(width):
                    if names[i] >= width:
                        k = names[i] - width
                        multipliers[k] = sign * tableau[r, i] * scales[k]
                return False
            b, ratios[q] = names[q], np.inf
            reach = abs(tableau[r, q]) * (high[b] - low[b])
            enters = reach >= worst - _FEASIBILITY
            change = (worst if enters else reach) * sign / tableau[r, q]
            values[b] = values[b] + change if enters else (high[b] if change > 0 else low[b])
            for i in range(m):
                values[names[width + i]] += tableau[i, q] * change
            if enters:
                break
            worst -= reach
        b = names[width + r]
        values[b] = low[b] if sign > 0 else high[b]
        names[q], names[width + r] = b, names[q]
        _pivot(tableau, costs, r, q)
    for i in range(width):
        if names[i] >= width:
            multipliers[names[i] - width] = -costs[i] * scales[names[i] - width]
    return True


@subroutine
def _pivot(tableau: Floats, costs: Floats, r: int, q: int) -> None:
    pivot = tableau[r, q]
    tableau[r, q] = -1.0
    for i in range(len(costs)):
        tableau[r, i] /= -pivot
    for k in range(len(tableau) + 1):
        line = costs if k == len(tableau) else tableau[k]
        if k != r and line[q] != 0:
            factor, line[q] = line[q], 0.0
            for i in range(len(costs)):
                line[i] += factor * tableau[r, i]
