"""Projected quasi-Newton steps on a box and a few rows.

The model's Hessian is diag(1/step) + Σ uu'. The first part is Barzilai and Borwein's spectral step.
The vectors u come from the latest secant pairs, and keep one steep direction from shortening all
the others.
"""

import numpy as np

from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import kernel, subroutine

_SWEEPS, _ACCURACY = 12, 1e-10


@kernel
def learn_curvature(
    pairs: Floats,
    point: Floats,
    slopes: Floats,
    before: Floats,
    old_slopes: Floats,
    metric: Floats,
) -> float:
    """Put the secant pair (s, y) first in `pairs`, and return s'D⁻¹s/s'y, or 0 if s'y ≤ 0.

    D is the diagonal `metric`. The mean of y is left out, as a row on a count absorbs it.
    """
    n, length, curvature, mean, weight = len(point), 0.0, 0.0, 0.0, 1e-300
    for j in range(n):
        if point[j] != before[j]:
            length += (point[j] - before[j]) ** 2 / metric[j]
            curvature += (point[j] - before[j]) * (slopes[j] - old_slopes[j])
            mean += metric[j] * (slopes[j] - old_slopes[j])
            weight += metric[j]
    if not curvature > 0:
        return 0.0
    total = moved = 0.0
    for j in range(n):
        total += point[j] - before[j]
        moved += abs(point[j] - before[j])
    mean = mean / weight if abs(total) < 1e-6 * moved else 0.0
    for k in range(len(pairs) - 1, -1, -1):
        for j in range(n):
            s = point[j] - before[j]
            y = (slopes[j] - old_slopes[j] - mean) * (point[j] != 0 or before[j] != 0)
            pairs[k, 0, j] = pairs[k - 1, 0, j] if k else s
            pairs[k, 1, j] = pairs[k - 1, 1, j] if k else y
    return length / curvature


@kernel
def projected_step(
    point: Floats,
    slopes: Floats,
    step: Floats,
    pairs: Floats,
    rows: Floats,
    lower: Floats,
    upper: Floats,
) -> Floats:
    """Nearly minimise the quadratic model at `point`, by coordinate ascent on its dual.

    A line of `rows` is (aᵣ, lᵣ, uᵣ), for lᵣ ≤ aᵣ'v ≤ uᵣ. Each u acts as a row u'v = u'point that
    may be broken at a quadratic cost. The answer lies in the box.
    """
    n, soft = len(point), len(pairs)
    lines = np.zeros((soft + len(rows), n + 2))
    for k in range(soft):
        line, s, y = lines[k], pairs[k, 0], pairs[k, 1]
        for j in range(n):
            line[j] = y[j]
        for i in range(k):
            share = _dot(lines[i], s, n)
            for j in range(n):
                line[j] -= share * lines[i, j]
        # A pair counts only for the curvature that the newer ones leave unexplained.
        rest = _dot(line, s, n)
        factor = 1 / np.sqrt(rest) if rest > max(0.1 * _dot(y, s, n), 0.0) else 0.0
        for j in range(n):
            line[j] *= factor
        line[n] = line[n + 1] = _dot(line, point, n)
    for r in range(len(rows)):
        for j in range(n + 2):
            lines[soft + r, j] = rows[r, j]

    # Only the free variables are kept: their unclipped answer, step and bounds.
    free, width = np.empty((4, n)), 0
    for j in range(n):
        for r in range(len(lines)):
            if lower[j] < upper[j]:
                lines[r, width] = lines[r, j]
            else:
                lines[r, n] -= lines[r, j] * lower[j]
                lines[r, n + 1] -= lines[r, j] * lower[j]
        if lower[j] < upper[j]:
            free[0, width], free[1, width] = point[j] - step[j] * slopes[j], step[j]
            free[2, width], free[3, width] = lower[j], upper[j]
            width += 1
    multipliers = np.zeros(len(lines))
    for sweep in range(3 * _SWEEPS):
        moved = 0
        for r in range(soft if sweep >= _SWEEPS else 0, len(lines)):
            change = _best_change(free, width, lines[r], multipliers[r], 1.0 * (r < soft))
            multipliers[r] += change
            moved += change != 0
            for j in range(width):
                free[0, j] -= change * free[1, j] * lines[r, j]
        if moved == 0:
            break
    answer, width = np.empty(n), 0
    for j in range(n):
        answer[j] = (
            min(max(free[0, width], lower[j]), upper[j]) if lower[j] < upper[j] else lower[j]
        )
        width += lower[j] < upper[j]
    return answer


@subroutine
def _dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for j in range(n):
        total += a[j] * b[j]
    return total


@subroutine
def _activity(free: Floats, width: int, line: Floats, change: float) -> tuple[float, float, float]:
    """A row's activity once its multiplier has changed, its rate of descent, and its size."""
    activity = rate = size = 0.0
    for j in range(width):
        wanted = free[0, j] - change * free[1, j] * line[j]
        value = min(max(wanted, free[2, j]), free[3, j])
        activity += line[j] * value
        size += abs(line[j] * value)
        rate += free[1, j] * line[j] ** 2 * (value == wanted)
    return activity, rate, size


@subroutine
def _best_change(free: Floats, width: int, line: Floats, now: float, softness: float) -> float:
    """The change of one multiplier that maximises the dual: Newton's method, within a bracket."""
    low, high, change = line[-2], line[-1], 0.0
    side = high if now > 0 else low
    if low < high:
        activity, _, size = _activity(free, width, line, change)
        if now != 0 and abs(activity - side) <= _ACCURACY * size:
            return change
        activity = _activity(free, width, line, -now)[0] if now != 0 else activity
        side = min(max(activity, low), high)
        if abs(activity - side) <= _ACCURACY * size:
            return -now
    left, right = -np.inf, np.inf
    for _ in range(60):
        activity, rate, size = _activity(free, width, line, change)
        excess = activity - side - softness * (now + change)
        if abs(excess) <= _ACCURACY * size + 1e-2 * softness * abs(now + change):
            break
        left, right = (change, right) if excess > 0 else (left, change)
        if rate + softness > 0:
            change += excess / (rate + softness)
        else:
            # All variables are at bounds. The next to leave its own does so at this change.
            nearest = np.inf
            for j in range(width):
                for k in range(2, 4):
                    corner = (free[0, j] - free[k, j]) / (free[1, j] * line[j]) - change
                    if corner * excess > 0 and abs(corner) < abs(nearest):
                        nearest = corner
            if not np.isfinite(nearest):
                break
            change += nearest * 1.001
        if not left < change < right and np.isfinite(right - left):
            change = (left + right) / 2
    return change
