"""Rows with a coefficient on x that dwarfs those on y, rewritten so that no row holds it.

For binary x, a'y ≤ b + Mx says the same as a'y ≤ b + s, where s has the range [0, M] and the
indicator x. Then M is a bound, which costs no precision unless it is reached. Where x = 1 tightens
the row, the indicator of s is 1 − x.
"""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cutframe_plugins._arrays import Floats
from cutframe_plugins._general.presolve import are_bounds
from cutframe_problems import IndicatorProblem

_BIG = 1e3


def without_big_m(data: IndicatorProblem, units: Floats) -> IndicatorProblem:
    """The same object if there is no such row. Otherwise the new variables follow the user's."""
    sizes = (np.abs(data.rows_y) * units).max(axis=1, keepdims=True)
    one_sided = np.isinf(data.row_lower) != np.isinf(data.row_upper)
    eligible = one_sided & (sizes[:, 0] > 0) & ~are_bounds(data)
    rows, columns = np.nonzero((np.abs(data.rows_x) > _BIG * sizes) & eligible[:, None])
    if len(rows) == 0:
        return data
    n, extra, entries = len(units), len(rows), data.rows_x[rows, columns]
    signs, new = np.where(np.isinf(data.row_lower[rows]), 1.0, -1.0), np.arange(extra)
    tightens = signs * entries > 0
    shift = np.bincount(rows, entries * tightens, len(sizes))
    rows_y, rows_x = (np.pad(matrix, (0, extra)) for matrix in (data.rows_y, data.rows_x))
    rows_y[rows, n + new], rows_x[rows, columns] = -signs, 0.0
    ties = len(sizes) + new
    rows_x[ties, n + new], rows_x[ties, columns] = 1.0, np.where(tightens, 1.0, -1.0)

    def padded(vector: Floats, value: ArrayLike = 0.0) -> Floats:
        return np.append(vector, np.broadcast_to(value, extra))

    return attrs.evolve(
        data,
        names=data.names + tuple(f"the slack of row {row + 1}" for row in rows),
        indicator_names=data.indicator_names + (None,) * extra,
        quadratic=np.pad(data.quadratic, (0, extra)),
        linear=padded(data.linear),
        fixed_cost=padded(data.fixed_cost),
        lower=padded(data.lower),
        upper=padded(data.upper, np.abs(entries)),
        rows_y=rows_y,
        rows_x=rows_x,
        row_lower=padded(data.row_lower - shift, 1.0 * tightens),
        row_upper=padded(data.row_upper - shift, 1.0 * tightens),
        x_lower=padded(data.x_lower),
        x_upper=padded(data.x_upper, 1.0),
    )


def broken_row(data: IndicatorProblem, y: Floats, x: Floats, units: Floats) -> int | None:
    """A row that y misses by more than a millionth of its terms, once x is put into its sides."""
    fixed, entries = data.rows_x @ x, np.abs(data.rows_y)
    activity = data.rows_y @ y
    excess = np.maximum(data.row_lower - fixed - activity, activity - (data.row_upper - fixed))
    least = np.where(entries > 0, entries * units, math.inf).min(axis=1)
    broken = excess > 1e-6 * (entries @ np.abs(y) + least) + 1e-14 * np.abs(fixed)
    return int(broken.argmax()) if broken.any() else None
