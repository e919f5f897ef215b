"""From the user's rows on y and x to the kernel's: bounds, rows on y alone, and rows on x alone.

A row that still couples y and x needs no new method. Each xᵢ in it is replaced by a copy: a
continuous variable with the range [1, 1], whose indicator is tied to xᵢ. It equals xᵢ at
fractional points too, and its cut coefficient is the term −μ'Dᵢ of Wei and Küçükyavuz.
"""

import math

import attrs
import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit import Flags, Floats, Indices
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP, Rows
from cutframe_problems import IndicatorProblem
from cutframe_problems.checks import check_dense

# Sides that cross by less than this share of their size are taken to meet.
_ROUNDING = 1e-12


def coupled_indicators(data: IndicatorProblem) -> Indices:
    """The x that appear in a row with some y, other than in a bound on their own y."""
    coupling = has_entries(data.rows_y) & ~are_bounds(data)
    return np.unique(data.rows_x[coupling].indices).astype(np.int64)


def has_entries(rows: sparse.csr_array) -> Flags:
    return np.asarray(np.diff(rows.indptr) > 0)


def with_dense_objective(data: IndicatorProblem) -> IndicatorProblem:
    """The problem as `presolved` takes it, unless the kernel's matrices would be too large."""
    n, m = len(data.names) + len(coupled_indicators(data)), int(np.sum(~are_bounds(data)))
    check_dense(f"for {len(data.names):,} variables, Q", n, n, data.DENSE_COPIES)
    # The kernel gives each row a slack variable.
    check_dense(f"with these options, the {m:,} rows", m, n + m, data.DENSE_COPIES)
    return (
        attrs.evolve(data, quadratic=data.quadratic.toarray())
        if sparse.issparse(data.quadratic)
        else data
    )


def presolved(data: IndicatorProblem, k: int | None) -> IndicatorQP:
    """The problem in the user's units, with δ = 0. The copies follow the user's variables."""
    n, bounds = len(data.names), are_bounds(data)
    low, high, lower, upper = variable_bounds(data, bounds)
    originals = coupled_indicators(data)
    extra = len(originals)

    def padded(vector: Floats, value: float = 0.0) -> Floats:
        return np.pad(vector, (0, extra), constant_values=value)

    has_y = has_entries(data.rows_y)
    on_y, on_x = has_y & ~bounds, ~has_y
    rows = Rows(
        np.hstack([data.rows_y[on_y].toarray(), data.rows_x[on_y].toarray()[:, originals]]),
        data.row_lower[on_y],
        data.row_upper[on_y],
    )
    counted = np.array([name is not None for name in data.indicator_names], float)
    given = np.vstack([counted, data.rows_x[on_x].toarray()])
    ties = np.hstack([np.zeros((extra, n)), -np.eye(extra)])
    ties[np.arange(extra), originals] = 1.0
    counts = Rows(
        np.vstack([np.pad(given, ((0, 0), (0, extra))), ties]),
        padded(np.append(-math.inf, data.row_lower[on_x])),
        padded(np.append(min(k or n, counted.sum()), data.row_upper[on_x])),
    )
    problem = IndicatorQP(
        matrix=np.pad(data.quadratic, (0, extra)),
        factored=False,
        diagonal=np.zeros(n + extra),
        linear=padded(data.linear),
        fixed_cost=padded(data.fixed_cost),
        constant=data.offset,
        low=padded(low, 1.0),
        high=padded(high, 1.0),
        rows=_merged(rows),
        counts=_merged(_in_whole_numbers(counts)),
        lower=np.append(lower, lower[originals]),
        upper=np.append(upper, upper[originals]),
    )
    return _with_implied_bounds(problem)


def are_bounds(data: IndicatorProblem) -> Flags:
    """The rows on one y and at most its own x."""
    on_y, on_x = np.diff(data.rows_y.indptr), np.diff(data.rows_x.indptr)
    on_both = np.diff(data.rows_y.multiply(data.rows_x != 0).tocsr().indptr)
    return np.asarray((on_y == 1) & (on_x == on_both))


def variable_bounds(data: IndicatorProblem, rows: Flags) -> tuple[Floats, Floats, Floats, Floats]:
    """The range of each y where its x is 1, and the range of each x. `rows` marks the bounds."""
    low, high = data.lower.copy(), data.upper.copy()
    lower, upper = data.x_lower.copy(), data.x_upper.copy()
    on_y, sides = data.rows_y[rows], np.array([data.row_lower[rows], data.row_upper[rows]])
    least, most = np.sort((sides - data.rows_x[rows].sum(axis=1)) / on_y.data, axis=0)
    np.maximum.at(low, on_y.indices, least)
    np.minimum.at(high, on_y.indices, most)
    lower[on_y.indices[(sides[0] > 0) | (sides[1] < 0)]] = 1.0
    empty = _cross(low, high)
    upper[empty] = 0.0
    if (lower > upper).any():
        name = data.names[int(np.argmax(lower > upper))]
        raise cf.Infeasible(f"the bounds on {name} leave it no value")
    low[upper == 0] = high[upper == 0] = 0.0
    return low, np.maximum(low, high), lower, upper


def _cross(low: Floats, high: Floats) -> Flags:
    return np.asarray(low - high > _ROUNDING * np.minimum(np.abs(low), np.abs(high)))


def _in_whole_numbers(counts: Rows) -> Rows:
    """Divide a row by its least coefficient if that makes all of them whole, and round its sides.

    Any other row is widened by its rounding error, so that 0.1 + 0.2 ≤ 0.3 holds.
    """
    sizes = np.abs(counts.matrix)
    least = np.where(sizes > 0, sizes, math.inf).min(axis=1, keepdims=True)
    least[np.isinf(least)] = 1.0
    whole = (counts.matrix / least % 1 == 0).all(axis=1) & (sizes <= 1e6 * least).all(axis=1)
    unit = np.where(whole, least[:, 0], 2.0 ** np.frexp(sizes.max(axis=1))[1])
    matrix, lower, upper = counts.matrix / unit[:, None], counts.lower / unit, counts.upper / unit
    return Rows(
        matrix,
        np.where(whole, np.ceil(lower - 1e-9), lower - _ROUNDING),
        np.where(whole, np.floor(upper + 1e-9), upper + _ROUNDING),
    )


def _merged(rows: Rows) -> Rows:
    """Rows that are equal up to their sign become one. The order is kept."""
    merged: dict[bytes, tuple[Floats, float, float]] = {}
    for row, lower, upper in zip(rows.matrix, rows.lower, rows.upper, strict=True):
        if row[np.argmax(row != 0)] < 0:
            row, lower, upper = -row, -upper, -lower
        key = (row + 0.0).tobytes()
        _, least, most = merged.get(key, (row, -math.inf, math.inf))
        merged[key] = row, max(lower, least), min(upper, most)
    if not merged:
        return rows
    matrix, lower, upper = map(np.array, zip(*merged.values(), strict=True))
    if _cross(lower, upper).any():
        raise cf.Infeasible("a row has no value that its sides, and the limit k, allow")
    return Rows(matrix, lower, np.maximum(lower, upper))


def _with_implied_bounds(problem: IndicatorQP) -> IndicatorQP:
    """Replace an infinite bound by one that a row proves, as Σy = 1 and y ≥ 0 prove y ≤ 1."""
    low, high, rows = problem.low.copy(), problem.high.copy(), problem.rows
    if np.isfinite(high - low).all():
        return problem
    for row, side in zip([*rows.matrix, *-rows.matrix], [*rows.upper, *-rows.lower], strict=True):
        used = row.nonzero()[0]
        least = np.minimum(row[used] * np.where(row > 0, low, high)[used], 0.0)
        unlimited = np.isinf(least)
        if side == math.inf or unlimited.sum() > 1:
            continue
        least[unlimited] = 0.0
        room, terms = side - (least.sum() - least), abs(side) - least.sum()
        # The kernel cannot tell a row from a bound that lies just beyond it. So the bound is exact
        # where the sum has kept its digits, and elsewhere well clear of the row.
        room[np.abs(room) <= 1e-15 * abs(side)] = 0.0
        room += np.where(terms > 10 * (abs(side) + np.abs(room)), 1e-6 * terms, 0.0)
        for i, limit, is_unlimited in zip(used, room / row[used], unlimited, strict=True):
            if is_unlimited or not unlimited.any():
                if row[i] > 0 and high[i] == math.inf:
                    high[i] = max(limit, low[i], 0.0)
                elif row[i] < 0 and low[i] == -math.inf:
                    low[i] = min(limit, high[i], 0.0)
    return attrs.evolve(problem, low=low, high=high)
