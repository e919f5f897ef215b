"""Cuts and node bounds from a plane below the risk.

Take any plane ρ(x) ≥ ρ₀ + g'x, and any multipliers y of the rows A. With w = g − A'y and
cᵢ = min {δᵢx² + wᵢx : lᵢ ≤ x ≤ uᵢ}, the objective is at least ρ₀ + y'b + Σcᵢzᵢ. With no bounds on
x, cᵢ is the −γωᵢ²/2 of Kobayashi's (4.14) and (5.9). Every cut and bound is read from this, so an
inexact subproblem weakens them and never falsifies them.
"""

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp import IndicatorQP

_ROUNDING = 4e-15


@attrs.frozen(eq=False)
class Plane:
    """ρ(x) ≥ constant + slopes·x for all weights x."""

    slopes: Floats
    constant: float


def cut_from(problem: IndicatorQP, plane: Plane, y: Floats, high: Floats | None = None) -> cf.Cut:
    """The cut on z. `high` may raise the upper bounds u where δ is positive."""
    rows, delta = problem.rows, problem.diagonal
    sides = np.where(y > 0, rows.lower, rows.upper)
    usable = np.isfinite(sides)
    y, sides = y * usable, np.where(usable, sides, 0.0)
    w = plane.slopes - y @ rows.matrix
    x = np.minimum(
        np.maximum(w / (-2 * delta - 1e-150), problem.low), problem.high if high is None else high
    )
    coefficients = (delta * x + w) * x
    size = np.abs(y) @ np.abs(sides) + abs(plane.constant) - coefficients.min()
    return cf.Cut.optimality(coefficients, plane.constant + y @ sides - _ROUNDING * abs(size))


def least_on_node(
    problem: IndicatorQP, cut: cf.Cut, tau: Floats, lower: Floats, upper: Floats
) -> tuple[float, Floats]:
    """A bound on the cut within a box and the rows on z, and the reduced costs behind it.

    The rows are priced at τ, except that an upper limit on the count gets its best price.
    """
    counts, tau = problem.counts, tau.copy()
    reduced = cut.coefficients + tau[1:] @ counts.matrix[1:]
    if tau[0] >= 0:
        free, room = np.sort(reduced[lower < upper]), int(counts.upper[0] - lower.sum())
        tau[0] = max(-free[max(room - 1, 0) : room + 1].mean(), 0.0) if 0 <= room < len(free) else 0
    reduced = reduced + tau[0]
    sides = np.where(tau > 0, counts.upper, counts.lower)
    priced = tau[tau != 0] * sides[tau != 0]
    terms = reduced * np.where(reduced < 0, upper, lower)
    rounding = _ROUNDING * (np.abs(terms).sum() + np.abs(priced).sum())
    return float(cut.constant + terms.sum() - priced.sum() - rounding), reduced


def ridge(problem: IndicatorQP, x: Floats, z: Floats) -> float:
    """Σδᵢxᵢ²/zᵢ."""
    return float(problem.diagonal @ (x * x / np.maximum(z, 1e-300)))
