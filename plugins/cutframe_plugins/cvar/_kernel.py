"""Compiled passes over the scenarios. `returns` has one row an asset and one column a scenario.

A scenario's cap is pₛ/(1 − β), and its share θₛ in [0, 1] says how much of that is in the tail.
"""

import functools
import math

import numpy as np

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import announcing_compilation, kernel, subroutine

_BLOCK = 2048
_BINS = 8192


@kernel
def losses(returns: Floats, assets: Indices, amounts: Floats) -> Floats:
    """−R'x. The blocks keep the sums in the cache."""
    count = returns.shape[1]
    total = np.zeros(count)
    for start in range(0, count, _BLOCK):
        part = total[start : start + _BLOCK]
        for place in range(len(assets)):
            row, amount = returns[assets[place], start : start + _BLOCK], amounts[place]
            for s in range(len(part)):
                part[s] -= amount * row[s]
    return total


@kernel
def slopes(returns: Floats, assets: Indices, scenarios: Indices, weights: Floats) -> Floats:
    """−Rq on these assets, for q given on these scenarios."""
    sums = np.empty(len(assets))
    for place in range(len(assets)):
        row, total = returns[assets[place]], 0.0
        for s in range(len(scenarios)):
            total -= weights[s] * row[np.uint64(scenarios[s])]
        sums[place] = total
    return sums


@kernel
def gathered(returns: Floats, assets: Indices, scenarios: Indices) -> Floats:
    block = np.empty((len(assets), len(scenarios)))
    for place in range(len(assets)):
        row = returns[assets[place]]
        for s in range(len(scenarios)):
            block[place, s] = row[np.uint64(scenarios[s])]
    return block


@kernel
def split(loss: Floats, caps: Floats, reach: int, inside: Floats) -> Indices:
    """The scenarios around VaR, with `reach` or more on each side, from a histogram.

    `inside` gets the caps of those that lose more, and zeros.
    """
    count, mean, square = len(loss), 0.0, 0.0
    for s in range(count):
        mean += loss[s]
    mean /= count
    for s in range(count):
        square += (loss[s] - mean) ** 2
    scale = _BINS / (16.0 * math.sqrt(square / count) + 1e-300)
    bins, masses, counts = np.empty(count, np.uint16), np.zeros(_BINS), np.zeros(_BINS, np.int64)
    for s in range(count):
        bins[s] = np.uint16(min(max(0.5 * _BINS + (mean - loss[s]) * scale, 0.0), _BINS - 1.0))
    for s in range(count):
        masses[bins[s]] += caps[s]
        counts[bins[s]] += 1
    middle, mass = 0, masses[0]
    while mass < 1.0 and middle < _BINS - 1:
        middle += 1
        mass += masses[middle]
    first, last, before, after = middle, middle, 0, 0
    while first > 0 and before < reach:
        first -= 1
        before += counts[first]
    while last < _BINS - 1 and after < reach:
        last += 1
        after += counts[last]
    near, found = np.empty(before + counts[middle] + after, np.int64), 0
    for s in range(count):
        inside[s] = caps[s] if bins[s] < first else 0.0
    for s in range(count):
        if np.uint64(np.int64(bins[s]) - first) <= np.uint64(last - first):
            near[found] = s
            found += 1
    return near


@kernel
def balance(shares: Floats, caps: Floats, mass: float) -> None:
    """Move shares within [0, 1] until caps·shares is the mass, which a valid plane needs."""
    used, whole = 0.0, 0.0
    for s in range(len(caps)):
        used += caps[s] * shares[s]
        whole += caps[s]
    if used != mass:
        end = 0.0 if used > mass else 1.0
        step = min((mass - used) / (end * whole - used), 1.0) if end * whole != used else 0.0
        for s in range(len(caps)):
            shares[s] += max(step, 0.0) * (end - shares[s])


@kernel
def smoothed(
    loss: Floats, centre: Floats, caps: Floats, width: float, mass: float, level: float, out: Floats
) -> float:
    """Write θ = clip(centre + (loss − a)/width), where a gives θ the mass; return a.

    `level` is a guess at a.
    """
    low, high = math.inf, -math.inf
    for s in range(len(loss)):
        low, high = min(low, loss[s] - width), max(high, loss[s] + width)
    for _ in range(100):
        if not low < level < high:
            level = 0.5 * (low + high)
        excess, band = -mass, 0.0
        for s in range(len(loss)):
            share = min(max(centre[s] + (loss[s] - level) / width, 0.0), 1.0)
            out[s] = share
            excess += caps[s] * share
            band += caps[s] if 0.0 < share < 1.0 else 0.0
        if abs(excess) * width <= 1e-14 * (width * mass + band * abs(level)):
            break
        low, high = (level, high) if excess > 0.0 else (low, level)
        level += width * excess / (band + 1e-100)
    return level


@subroutine
def _ridge_slope(delta: Floats, x: Floats, z: Floats, dx: Floats, dz: Floats, t: float) -> float:
    slope = 0.0
    for i in range(len(x)):
        share = z[i] + t * dz[i]
        if share > 1e-100:
            ratio = (x[i] + t * dx[i]) / share
            slope += delta[i] * ratio * (2.0 * dx[i] - ratio * dz[i])
    return slope


@kernel
def step_length(
    delta: Floats,
    x: Floats,
    z: Floats,
    dx: Floats,
    dz: Floats,
    linear_slope: float,
    loss: Floats,
    change: Floats,
    centre: Floats,
    caps: Floats,
    width: float,
    mass: float,
    level: float,
) -> float:
    """The t in [0, 1] at which the ridge plus the smoothed tail is least, by false position."""
    trial, shares = np.empty(len(loss)), np.empty(len(loss))
    low, high, at_low, at_high, first, t, side = 1e-12, 1.0 - 1e-12, 0.0, 0.0, 0.0, 1e-12, 0
    for attempt in range(40):
        for s in range(len(loss)):
            trial[s] = loss[s] + t * change[s]
        level = smoothed(trial, centre, caps, width, mass, level, shares)
        slope = linear_slope + _ridge_slope(delta, x, z, dx, dz, t)
        for s in range(len(loss)):
            slope += caps[s] * shares[s] * change[s]
        if attempt == 0:
            at_low, first, t = slope, -slope, high
            continue
        if attempt == 1 and (slope <= 0.1 * first or first <= 0.0):
            return 1.0
        if abs(slope) <= 0.02 * first:
            break
        if slope > 0.0:
            high, at_high, at_low, side = t, slope, at_low * (0.5 if side > 0 else 1.0), 1
        else:
            low, at_low, at_high, side = t, slope, at_high * (0.5 if side < 0 else 1.0), -1
        t = low + (high - low) * at_low / (at_low - at_high)
    return t


@functools.cache
def load_kernels() -> None:
    one, first, table = np.ones(1), np.zeros(1, np.int64), np.ones((1, 1))
    with announcing_compilation():
        losses(table, first, one)
        slopes(table, first, first, one)
        gathered(table, first, first)
        split(one, one, 1, one.copy())
        balance(one.copy(), one, 1.0)
        smoothed(one, one, one, 1.0, 1.0, 0.0, one.copy())
        step_length(one, one, one, one, one, 0.0, one, one, one, one, 1.0, 1.0, 0.0)
