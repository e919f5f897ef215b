"""The closed form of the worst expected loss, in the symbols of `_worst_case`."""

import functools
import math

import numpy as np

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import announcing_compilation, kernel, subroutine


@subroutine
def _spread(mean: float, variance: float, kappa1: float, kappa2: float) -> float:
    """σ, from ā and v."""
    square = mean * mean + variance
    if kappa2 * mean * mean <= kappa1 * square:
        return math.sqrt(kappa2 * square)
    return abs(mean) * math.sqrt(kappa1) + math.sqrt(variance * max(kappa2 - kappa1, 0.0))


@subroutine
def _edge_candidates(
    first: float, last: float, gain: float, kappa1: float, kappa2: float, s: float, shares: Floats
) -> None:
    """The stationary probabilities of an edge's last piece, for each formula of σ.

    `gain` is the loss of the last piece less that of the first, both at the return m.
    """
    width = last - first
    for place in range(2):
        slope = gain + (2 * place - 1) * s * math.sqrt(kappa1) * width
        bow = s * math.sqrt(max(kappa2 - kappa1, 0.0)) * width
        length = math.hypot(slope, bow)
        # This form of (1 − |slope|/length)/2 keeps its digits when it is small.
        small = 0.5 * (bow / length) * bow / (length + abs(slope))
        shares[place] = small if slope < 0.0 else 1.0 - small
    rise = width * (last + first)
    shares[2] = (kappa2 * (0.5 * s * rise / gain) ** 2 - first * first) / rise
    shares[3], shares[4] = 0.0, 1.0


@kernel
def tangent(
    a: Floats, b: Floats, faces: Indices, kappa1: float, kappa2: float, m: float, s: float
) -> tuple[float, float, float]:
    """−η'b, ā and σ for the best η on these faces, each of which lists three pieces."""
    best, plane = -math.inf, (0.0, 0.0, 0.0)
    middles, lasts = np.empty(5), np.empty(5)
    for face in range(len(faces)):
        i, j, k = faces[face, 0], faces[face, 1], faces[face, 2]
        if i == j:
            gain = (a[i] - a[k]) * m + b[i] - b[k]
            _edge_candidates(a[i], a[k], gain, kappa1, kappa2, s, lasts)
            middles[0] = middles[1] = middles[2] = middles[3] = middles[4] = 0.0
        else:
            # On a triangle b = Aa² + Ba + C, which fixes the first two moments of a.
            chord = (b[j] - b[i]) / (a[j] - a[i])
            bend = ((b[k] - b[j]) / (a[k] - a[j]) - chord) / (a[k] - a[i])
            t, shift = chord - bend * (a[i] + a[j]) + m, math.sqrt(kappa1) * s
            mean = -(t + math.copysign(shift, t)) / (2.0 * bend)
            square = (kappa2 * s * s + 2.0 * shift * abs(t) + t * t) / (4.0 * bend * bend)
            middles[0] = (square - (a[i] + a[k]) * mean + a[i] * a[k]) / (a[j] - a[i])
            lasts[0] = (square - (a[i] + a[j]) * mean + a[i] * a[j]) / (a[k] - a[i])
            middles[0] /= a[j] - a[k]
            lasts[0] /= a[k] - a[j]
        for place in range(5 if i == j else 1):
            middle, last = middles[place], lasts[place]
            first = 1.0 - middle - last
            if first >= 0.0 and middle >= 0.0 and last >= 0.0:
                mean = first * a[i] + middle * a[j] + last * a[k]
                variance = first * (a[i] - mean) ** 2 + middle * (a[j] - mean) ** 2
                sigma = _spread(mean, variance + last * (a[k] - mean) ** 2, kappa1, kappa2)
                constant = -(first * b[i] + middle * b[j] + last * b[k])
                if constant - mean * m + sigma * s > best:
                    best, plane = constant - mean * m + sigma * s, (constant, mean, sigma)
    return plane


@functools.cache
def load_kernels() -> None:
    with announcing_compilation():
        tangent(np.ones(1), np.ones(1), np.zeros((1, 3), np.int64), 1.0, 1.0, 0.0, 1.0)
