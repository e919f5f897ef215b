"""The perspective relaxation of a problem with sparse rows, as a second-order cone program.

Its variables are x, y, and a tᵢ ≥ yᵢ²/xᵢ for each δᵢ > 0. The objective is y'Ry + δ't + g'y + h'x.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._diagonal import extract_diagonal
from cutframe_plugins.engines.indicator_qp._interior import LazyRows
from cutframe_plugins.engines.indicator_qp._presolve.rays import unbounded_error
from cutframe_plugins.engines.indicator_qp._presolve.rows import are_bounds, variable_bounds
from cutframe_problems import IndicatorProblem

# A bound beyond this is no big-M that an LP could hold.
WIDE = 1e6
# A block of Q that is not diagonally dominant gets a δ only up to this size.
_MOST_EXTRACTED = 600
# A slope below this share of its terms is rounding, and does not lead to −∞ along a wide range.
_FLAT = 1e-9


class SparseRelaxation:
    """`rows` are on (x, y, t): the user's, the limit k, and then lᵢxᵢ ≤ yᵢ ≤ uᵢxᵢ."""

    def __init__(self, data: IndicatorProblem, k: int | None, proceed: Callable[[], bool]) -> None:
        self._data, self._proceed, bounds = data, proceed, are_bounds(data)
        self.low, self.high, self.x_lower, self.x_upper = variable_bounds(data, bounds)
        self._quadratic = quadratic = sparse.csr_array(data.quadratic)
        self.delta = _diagonal(quadratic, proceed) * (self.x_upper > 0)
        self.rest = quadratic - sparse.diags_array(self.delta)
        self.squared = np.flatnonzero(self.delta)
        self.cost = np.concatenate([data.fixed_cost, data.linear, self.delta[self.squared]])
        n, identity = len(data.names), sparse.eye_array(len(self.cost), format="csr")
        self.x, self.y, self.t = identity[:n], identity[n : 2 * n], identity[2 * n :]

        counted = np.array([[name is not None for name in data.indicator_names]], float)
        given = data.rows_x[~bounds] @ self.x + data.rows_y[~bounds] @ self.y
        blocks = [(given, data.row_lower[~bounds], data.row_upper[~bounds])]
        if k is not None and k < counted.sum():
            blocks.append(
                (sparse.csr_array(counted) @ self.x, np.full(1, -math.inf), np.full(1, k))
            )
        self._priced = sum(len(sides) for _, sides, _ in blocks)
        for sign, ends in ((1, self.high), (-1, self.low)):
            linked = np.flatnonzero(
                (self.x_lower < self.x_upper) & (ends != 0) & (sign * ends <= WIDE)
            )
            links = sign * (self.y[linked] - sparse.diags_array(ends[linked]) @ self.x[linked])
            blocks.append((links, np.full(len(linked), -math.inf), np.zeros(len(linked))))
        matrices, lower, upper = zip(*blocks, strict=True)
        self.rows = sparse.vstack(matrices, "csr")
        self.row_lower, self.row_upper = np.concatenate(lower), np.concatenate(upper)
        self._program = LazyRows(self.rows, self.row_lower, self.row_upper)
        self._program.in_use[self._priced :] = True
        sizes = np.abs(np.append(self.cost, quadratic.diagonal()))
        self.unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The bounds of x and y, given those of x."""
        low = np.where(lower > 0, self.low, np.minimum(self.low, 0.0))
        high = np.where(lower > 0, self.high, np.maximum(self.high, 0.0))
        return np.append(lower, np.where(upper > 0, low, 0)), np.append(
            upper, np.where(upper > 0, high, 0)
        )

    def solve(self, lower: Floats, upper: Floats) -> tuple[float, Floats | None]:
        """A proven bound over a box of x, and the relaxed (x, y) if one was found."""
        data, n, (low, high) = self._data, len(lower), self.box(lower, upper)
        # Where x is fixed, δy² stays in the quadratic part, and needs no cone.
        is_open = (lower < upper)[self.squared]
        conic = self.squared[is_open]
        quadratic = self._quadratic - sparse.diags_array(self.delta * (lower < upper))
        x, y, t = self.x[conic], self.y[conic], self.t[is_open]
        cones = sparse.vstack([t + x, t - x, 2 * y], "csr")
        answer = self._program.solve(
            (self.y.T @ quadratic @ self.y).tocsr() / self.unit,
            self.cost / self.unit,
            np.append(low, np.where(is_open, -math.inf, 0.0)),
            np.append(high, np.where(is_open, math.inf, 0.0)),
            self._proceed,
            cones[np.arange(3 * len(conic)).reshape(3, -1).T.ravel()],
        )
        point, prices = answer.point[: 2 * n], answer.duals[: self._priced]
        if answer.status == "unbounded":
            raise unbounded_error(point[n:], data.names)
        if answer.status == "infeasible":
            ray = prices / (np.abs(prices).max(initial=0.0) or 1.0)
            # Tiny multipliers on other rows would set an unbounded y free.
            rays = (np.where(np.abs(ray) > least, ray, 0.0) for least in (0.0, 1e-6, 1e-3))
            proven = any(
                self._bound(lower, upper, np.zeros(n), ray, weight=0.0) > 0 for ray in rays
            )
            return math.inf if proven else -math.inf, None
        return self._bound(lower, upper, point[n:], self.unit * prices) + data.offset, point

    def _bound(
        self, lower: Floats, upper: Floats, y: Floats, prices: Floats, weight: float = 1.0
    ) -> float:
        """The Lagrangian bound from any y and multipliers λ. With `weight` 0, it is Farkas' test.

        Once y'Ry is replaced by its tangent and the rows are priced, each (xᵢ, yᵢ) is on its own.
        """
        n, rows, product = len(y), self.rows[: self._priced], self.rest @ y
        sides = np.where(prices > 0, self.row_lower[: self._priced], self.row_upper[: self._priced])
        prices, sides = (np.where(np.isinf(sides), 0.0, each) for each in (prices, sides))
        slopes, delta = weight * self.cost - prices @ rows, weight * self.delta
        slope = slopes[n : 2 * n] + 2 * product
        terms = (np.abs(prices) @ abs(rows))[n : 2 * n] + 2 * abs(self.rest) @ np.abs(y)
        ends = np.where(slope > 0, self.low, self.high)
        vertex = np.clip(-slope / np.where(delta > 0, 2 * delta, 1.0), self.low, self.high)
        best = np.where(delta > 0, vertex, ends)
        noise = _FLAT * (terms + (self.unit if weight else 1.0))
        is_flat = (np.abs(slope) <= noise) & (np.abs(best) > WIDE) & (delta == 0)
        best = np.where(is_flat, -np.sign(slope) * np.abs(y), best)
        if np.isinf(best[upper > 0]).any():
            return -math.inf
        best[upper == 0] = 0.0
        reduced = slopes[:n] + (delta * best + slope) * best
        parts = np.concatenate(
            [prices * sides, -y * product, np.minimum(reduced * lower, reduced * upper)]
        )
        return float(parts.sum() - 1e-13 * np.abs(parts).sum() - 1e-9 * (weight == 0))


def _diagonal(quadratic: sparse.csr_array, proceed: Callable[[], bool]) -> Floats:
    """δ for each block of Q: what its diagonal has to spare, or else an extracted one."""
    variances = quadratic.diagonal()
    delta: Floats = 2 * variances - abs(quadratic).sum(axis=1)
    delta[np.abs(delta) <= 1e-12 * variances] = 0.0
    labels = connected_components(quadratic, directed=False)[1]
    blocks = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))
    for label in np.unique(labels[delta < 0]):
        delta[block := blocks[label]] = 0.0
        if len(block) <= _MOST_EXTRACTED and proceed():
            matrix = quadratic[block][:, block].toarray()
            delta[block] = extract_diagonal(matrix, np.ones(len(block)), proceed, 0.01, len(block))
    return delta
