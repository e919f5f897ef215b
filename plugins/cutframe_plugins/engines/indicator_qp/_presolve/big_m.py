"""Rows with a coefficient on x that dwarfs those on y, rewritten so that no row holds it.

For binary x, a'y ≤ b + Mx says the same as a'y ≤ b + s, where s has the range [0, M] and the
indicator x. Then M is a bound, which costs no precision unless it is reached. Where x = 1 tightens
the row, the indicator of s is 1 − x.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._presolve.rows import are_bounds, has_entries
from cutframe_problems import IndicatorProblem
from cutframe_problems.checks import check_dense

_BIG = 1e3


def without_big_m(data: IndicatorProblem, units: Floats) -> IndicatorProblem:
    """The same object if there is no such row. Otherwise the new variables follow the user's."""
    sizes, on_x = _row_extremes(np.maximum, data.rows_y, units), data.rows_x.tocoo()
    one_sided = np.isinf(data.row_lower) != np.isinf(data.row_upper)
    eligible = one_sided & has_entries(data.rows_y) & ~are_bounds(data)
    big = (np.abs(on_x.data) > _BIG * sizes[on_x.row]) & eligible[on_x.row]
    if not big.any():
        return data
    rows, columns, entries = on_x.row[big], on_x.col[big], on_x.data[big]
    n, extra = len(units), len(rows)
    check_dense(
        f"with a variable for each of {extra:,} big-Ms, Q",
        n + extra,
        n + extra,
        IndicatorProblem.DENSE_COPIES,
    )
    signs, new = np.where(np.isinf(data.row_lower[rows]), 1.0, -1.0), np.arange(extra)
    tightens = signs * entries > 0
    shift = np.bincount(rows, entries * tightens, len(sizes))
    rows_y, rows_x = data.rows_y.tolil(), data.rows_x.tolil()
    for matrix in (rows_y, rows_x):
        matrix.resize(len(sizes) + extra, n + extra)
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
        rows_y=rows_y.tocsr(),
        rows_x=rows_x.tocsr(),
        row_lower=padded(data.row_lower - shift, 1.0 * tightens),
        row_upper=padded(data.row_upper - shift, 1.0 * tightens),
        x_lower=padded(data.x_lower),
        x_upper=padded(data.x_upper, 1.0),
    )


def broken_row(data: IndicatorProblem, y: Floats, x: Floats, units: Floats) -> int | None:
    """A row that y misses by more than a millionth of its terms, once x is put into its sides."""
    fixed, activity = data.rows_x @ x, data.rows_y @ y
    excess = np.maximum(data.row_lower - fixed - activity, activity - (data.row_upper - fixed))
    excess -= 1e-6 * _row_extremes(np.minimum, data.rows_y, units) + 1e-14 * np.abs(fixed)
    if not (excess > 0).any():
        return None
    broken = excess > 1e-6 * (abs(data.rows_y) @ np.abs(y))
    return int(broken.argmax()) if broken.any() else None


def _row_extremes(extreme: np.ufunc, rows: sparse.csr_array, units: Floats) -> Floats:
    """The least or largest size of each row's entries in these units; inf for an empty row."""
    sizes, filled = np.full(rows.shape[0], np.inf), has_entries(rows)
    sizes[filled] = extreme.reduceat(
        np.abs(rows.data) * units[rows.indices], rows.indptr[:-1][filled]
    )
    return sizes
