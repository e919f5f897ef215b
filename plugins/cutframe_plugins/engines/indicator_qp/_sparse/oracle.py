"""The oracle for problems whose rows, or whose Q, are too large for the kernel's dense matrices.

The master holds x, y and t with all the rows, and pays δ't. Further rows keep each tᵢ above a few
tangents 2pyᵢ − p²xᵢ of yᵢ²/xᵢ, the perspective cuts of Frangioni and Gentile. What is left is

    θ = y'Ry + max(0, Σ δᵢ(yᵢ²/xᵢ − tᵢ)).

At a binary x the oracle also cuts at the best y for that x, as Duran and Grossmann do.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._presolve.rows import are_bounds, has_entries
from cutframe_plugins.engines.indicator_qp._report import Reporting
from cutframe_plugins.engines.indicator_qp._sparse.relaxation import WIDE, SparseRelaxation
from cutframe_problems import IndicatorProblem
from cutframe_problems.checks import check_memory

# The kernel's work grows with the cube of the rows. It is kept longer where Q is dense.
_MANY_ROWS, _TOO_MANY_ROWS, _MANY_VARIABLES = 200, 1000, 2000
_SPARSE_ROW = 20
# What a master and the cone program take for a variable, a row and an entry.
_VARIABLE_BYTES, _ROW_BYTES, _ENTRY_BYTES = 20_000, 3000, 200
_TOLERANCE = 1e-6


def is_large_and_sparse(data: IndicatorProblem) -> bool:
    n, m = len(data.names), np.sum(~are_bounds(data))
    has_sparse_objective = (data.quadratic != 0).sum() <= _SPARSE_ROW * n
    return bool(
        m > _TOO_MANY_ROWS or (has_sparse_objective and (m > _MANY_ROWS or n > _MANY_VARIABLES))
    )


class SparseOracle(Reporting):
    fractional = True
    preferred_master, preferred_policy = "lazy", "kelley:rounds=2"

    def __init__(self, data: IndicatorProblem, k: int | None) -> None:
        n, m = len(data.names), len(data.row_lower)
        entries = data.rows_x.nnz + data.rows_y.nnz + (data.quadratic != 0).sum()
        needed = _VARIABLE_BYTES * n + _ROW_BYTES * m + _ENTRY_BYTES * entries
        check_memory(f"the model has {n:,} variables and {m:,} rows", needed)
        self._data, self._k, self._size = data, k, n
        self._formulation: cf.Formulation | None = None

    def prepare(self, context: cf.Context) -> None:
        # The root leaves half of a time limit for finding a solution.
        self._context, reserve = context, min(context.remaining() / 2, 1e9)
        self._relaxation = socp = SparseRelaxation(
            self._data, self._k, lambda: context.remaining() > reserve
        )
        self._latest: tuple[bytes, Floats | None] = b"", None
        bound, root = socp.solve(socp.x_lower, socp.x_upper)
        reserve = 0.0
        if bound == math.inf:
            raise cf.Infeasible("the constraints cannot be met even by a fractional selection")
        self._starts = [] if root is None else list(self._roundings(root[: self._size]))
        low, high = socp.box(socp.x_lower, socp.x_upper)
        tangents = self._tangent_rows([*([] if root is None else [root]), *self._starts])
        reach = np.maximum(socp.low**2, socp.high**2)[socp.squared]
        self._formulation = cf.Formulation(
            cost=socp.cost,
            lower=np.append(low, np.zeros(len(reach))),
            upper=np.append(high, np.where(reach < WIDE**2, reach, math.inf)),
            integer=np.arange(len(socp.cost)) < self._size,
            rows=sparse.vstack([socp.rows, tangents]),
            row_lower=np.append(socp.row_lower, np.zeros(tangents.shape[0])),
            row_upper=np.append(socp.row_upper, np.full(tangents.shape[0], math.inf)),
            floors=[0.0],
            offset=self._data.offset,
            maximize=self._data.maximize,
            bound=bound,
            resolution=1e-8 * socp.unit,
        )

    def formulation(self) -> cf.Formulation:
        if self._formulation is None:
            self.prepare(cf.Context())
        assert self._formulation is not None
        return self._formulation

    def _ratios(self, point: Floats) -> Floats:
        """yᵢ/xᵢ within its range. Where x is 0, it is the value that would pay most on its own."""
        socp, n = self._relaxation, self._size
        x, y = point[:n], point[n : 2 * n]
        alone = -self._data.linear / np.where(socp.delta > 0, 2 * socp.delta, math.inf)
        ratios = np.where(x > _TOLERANCE, y / np.maximum(x, _TOLERANCE), alone)
        return np.asarray(np.clip(ratios, socp.low, socp.high)[socp.squared])

    def _tangent_rows(self, points: list[Floats]) -> sparse.csr_array:
        """tᵢ − 2pyᵢ + p²xᵢ, at the ratios of these points and on either side of the first's."""
        socp, ratios = self._relaxation, [self._ratios(point) for point in points]
        low, high = socp.low[socp.squared], socp.high[socp.squared]
        ratios += [np.clip(scale * p, low, high) for p in ratios[:1] for scale in (0.5, 1.5)]
        blocks = [socp.t[:0]]
        for place, p in enumerate(ratios):
            is_new = (np.abs(p) > 1e-3) & (np.abs(p) < 1e3)
            for earlier in ratios[:place]:
                is_new &= np.abs(p - earlier) > 1e-3 * np.abs(p)
            new, slopes = socp.squared[is_new], sparse.diags_array(p[is_new])
            blocks.append(socp.t[is_new] - slopes @ (2 * socp.y[new] - slopes @ socp.x[new]))
        return sparse.vstack(blocks, "csr")

    def _roundings(self, relaxed: Floats) -> Iterator[Floats]:
        """Switch on the largest relaxed x that the rows on x allow: those above ½, and then any."""
        socp, x = self._relaxation, self._relaxation.x_lower.copy()
        on_x = ~has_entries(socp.rows @ socp.y.T) & (socp.row_lower != socp.row_upper)
        columns = (socp.rows[on_x] @ socp.x.T).tocsc()
        lower, upper, activity = socp.row_lower[on_x], socp.row_upper[on_x], columns @ x
        order, before = np.argsort(-relaxed, kind="stable"), None
        for least in (0.5, _TOLERANCE):
            for i in order[(relaxed[order] > least) & (x[order] == 0)]:
                span = slice(columns.indptr[i], columns.indptr[i + 1])
                rows, entries = columns.indices[span], columns.data[span]
                after = activity[rows] + entries
                if np.where(entries > 0, after <= upper[rows], after >= lower[rows]).all():
                    x[i], activity[rows] = 1.0, after
            if x.sum() != before and (point := self._completed(x)) is not None:
                yield point
            before = x.sum()

    def _completed(self, x: Floats) -> Floats | None:
        """The best point with this binary x."""
        if self._latest[0] != x.tobytes():
            point = self._relaxation.solve(x, x)[1] if self._context.remaining() > 0 else None
            self._latest = x.tobytes(), None if point is None else self._with_squares(point)
        return self._latest[1]

    def _with_squares(self, point: Floats) -> Floats:
        n = self._size
        return np.append(point[: 2 * n], point[n + self._relaxation.squared] ** 2)

    def starts(self) -> list[Floats]:
        """The roundings, and the point nearest to zero, in case the time was too short for them."""
        self.formulation()
        socp = self._relaxation
        return [*self._starts, self._with_squares(np.clip(0.0, *socp.box(*[socp.x_lower] * 2)))]

    def evaluate(self, point: Floats) -> cf.Evaluation:
        formulation, socp, n = self.formulation(), self._relaxation, self._size
        point = np.asarray(point, dtype=float)
        x, y, cuts = point[:n], point[n : 2 * n], self._cuts(point)
        value, candidates = max(cut.at(point) for cut in cuts), []
        if not (x % 1).any():
            is_wide = np.where(y > 0, socp.high, -socp.low) > WIDE
            for i in np.flatnonzero((x == 0) & is_wide & (np.abs(y) > _TOLERANCE))[:1]:
                # No row switches this y off, so a cut does, where its x is 0.
                box = formulation.lower, np.where(np.arange(len(point)) == i, 0, formulation.upper)
                slopes = np.sign(y[i]) * (np.arange(len(point)) == n + i)
                value, cuts = math.inf, [*cuts, cf.Cut.feasibility(slopes, 0.0, box)]
            if (len(socp.squared) or socp.rest.nnz) and (best := self._completed(x)) is not None:
                cuts, candidates = cuts + self._cuts(best), [self._with_squares(point), best]
                candidates = [v for v in candidates if not np.array_equal(v, point)]
        return cf.Evaluation(value=value, cuts=cuts, candidates=candidates)

    def _cuts(self, point: Floats) -> list[cf.Cut]:
        """The tangents of θ's two pieces."""
        socp, n = self._relaxation, self._size
        y, p, delta = point[n : 2 * n], self._ratios(point), socp.delta[socp.squared]
        product, slopes = socp.rest @ y, np.zeros(len(point))
        slopes[n : 2 * n] = 2 * product
        first = cf.Cut.optimality(slopes, -y @ product)
        slopes[socp.squared], slopes[2 * n :] = -delta * p**2, -delta
        slopes[n + socp.squared] += 2 * delta * p
        return [first, cf.Cut.optimality(slopes, first.constant)] if len(p) else [first]

    def relax(self, node: cf.Node) -> cf.Relaxation:
        self.formulation()
        n = self._size
        lower, upper = np.array(node.lower[:n], float), np.array(node.upper[:n], float)
        bound, point = self._relaxation.solve(lower, upper)
        if point is None or bound >= node.cutoff:
            return cf.Relaxation(bound=bound)
        x, y, is_open = point[:n], point[n:], lower < upper
        # A y that is not zero where its x is counts as fractional.
        fractions = is_open * np.where(
            (x < 0.5) & (np.abs(y) > _TOLERANCE), x + 1e-3, np.minimum(x, 1 - x)
        )
        best = self._completed(x.round()) if fractions.max() < 1e-3 else None
        j = int((fractions + is_open).argmax())
        return cf.Relaxation(
            bound=bound,
            branches=[[(j, 1.0, 1.0)], [(j, 0.0, 0.0)]] if is_open[j] else None,
            candidates=[] if best is None else [best],
        )

    def solution(self, point: Floats) -> dict[str, Any]:
        x, y = point[: self._size], point[self._size : 2 * self._size]
        # An interior point method leaves a tiny value where the answer is zero.
        is_nonzero = (x > 0) & (np.abs(y) > 1e-9 * min(np.abs(y).max(), 1.0))
        return self._named(x, y * is_nonzero)
