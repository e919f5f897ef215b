"""The change of units between an oracle and a linear master.

LP solvers work to absolute tolerances near 1e-7, and drop coefficients below 1e-9 unasked. So the
objective is measured in a unit tied to the gap that must be resolved, each θ from its value at the
incumbent, and every row is cleaned here in a way that only relaxes it.
"""

import math
from collections.abc import Sequence

import numpy as np

from cutframe._driver.progress import Progress
from cutframe._master import Row
from cutframe._values import Cut, Formulation, Vector

_SMALLEST = 2e-9
_LARGEST = 1e7
# A master's bound is trusted to this many units.
RESOLUTION = 1e-6


def ideal_unit(progress: Progress) -> float:
    """A tenth of the objective, or less, so that the gap tolerance is at least 1e-4 units."""
    unit = 1e4 * progress.tolerance
    size = abs(progress.objective)
    return min(unit, 0.1 * size) if size > 1e5 * progress.rounding else unit


class Scaling:
    """Master columns are v / stretch and then (θ − shift) / unit."""

    def __init__(self, model: Formulation, cuts: Sequence[Cut], progress: Progress) -> None:
        self._model = model
        self.size = n = len(model.cost)
        point = progress.point
        self._shifts = np.where(np.isfinite(model.floors), model.floors, 0.0)
        if point is None:
            slopes = [cut.coefficients for cut in cuts if cut.kind != "feasibility"]
            sizes = np.abs(np.concatenate([model.cost, self._shifts, *slopes]))
            self.unit = 0.1 * float(sizes.max()) or 1.0
            point = np.zeros(n)
        else:
            self.unit = ideal_unit(progress)
            self._shifts = self.estimates_at(point, progress.objective, cuts)
        extent = np.maximum(np.abs(point), np.minimum(model.upper - model.lower, 1.0))
        ordinary = model.integer | (extent <= 0) | ((extent > 1e-2) & (extent < 1e2))
        self._stretch = 2.0 ** np.round(np.log2(np.where(ordinary, 1.0, extent)))
        self._origin = model.offset + float(self._shifts.sum())
        parts = len(model.floors)
        floors = (model.floors - self._shifts) / self.unit
        self._lower = np.concatenate([model.lower / self._stretch, floors])
        self._upper = np.concatenate([model.upper / self._stretch, np.full(parts, math.inf)])
        self._cost = np.concatenate([model.cost * self._stretch / self.unit, np.ones(parts)])

    def estimates_at(self, point: Vector, objective: float, cuts: Sequence[Cut]) -> Vector:
        """Values of θ at a point that meet the cuts and add up to its objective."""
        model = self._model
        estimates = model.floors.copy()
        if len(estimates) > 1:
            for cut in cuts:
                if cut.kind == "optimality" and cut.box is None:
                    estimates[cut.part] = max(estimates[cut.part], cut.at(point))
        estimates[np.isinf(estimates)] = 0.0
        if len(estimates):
            estimates[0] = objective - model.cost @ point - model.offset - estimates[1:].sum()
        return estimates

    def formulation(self) -> Formulation:
        """The MILP that a master starts from."""
        from scipy import sparse

        model, parts = self._model, len(self._shifts)
        given = sparse.csr_array(model.rows)
        indices, values, lower, upper = [np.zeros(0, np.int32)], [np.zeros(0)], [], []
        for r in range(given.shape[0]):
            span = slice(given.indptr[r], given.indptr[r + 1])
            columns = given.indices[span]
            entries = given.data[span] * self._stretch[columns]
            size = np.abs(entries).max(initial=0.0) or 1.0
            # A power of two keeps whole coefficients whole, or at least exact.
            size = 1.0 if 1 <= size <= 1e3 else 2.0 ** math.floor(math.log2(size))
            kept, entries, low, high = self._cleaned(
                columns, entries / size, model.row_lower[r] / size, model.row_upper[r] / size
            )
            indices.append(kept)
            values.append(entries)
            lower.append(low)
            upper.append(high)
        starts = np.cumsum([len(entries) for entries in values])
        return Formulation(
            cost=self._cost,
            lower=self._lower,
            upper=self._upper,
            integer=np.concatenate([model.integer, np.zeros(parts, bool)]),
            rows=sparse.csr_array(
                (np.concatenate(values), np.concatenate(indices), starts),
                shape=(len(lower), self.size + parts),
            ),
            row_lower=lower,
            row_upper=upper,
            floors=[],
        )

    def row(self, cut: Cut, local: bool) -> Row:
        """A cut on the master's columns."""
        n = self.size
        values = np.zeros(len(self._cost))
        values[:n] = -cut.coefficients * self._stretch
        if cut.kind == "feasibility":
            size = np.abs(values).max() or abs(cut.constant) or 1.0
            values /= size
            lower = cut.constant / size
        else:
            values /= self.unit
            if cut.kind == "optimality":
                values[n + cut.part] = 1.0
                lower = (cut.constant - self._shifts[cut.part]) / self.unit
            else:
                values += self._cost
                lower = (cut.constant - self._origin) / self.unit
            if (size := np.abs(values).max()) > _LARGEST:
                # Too steep for an LP. Its mean with θ ≥ floor is flatter, and still valid.
                weight = _LARGEST / size
                floor = float(self._lower[n:][values[n:] > 0].sum())
                values[: n if floor > -math.inf else None] *= weight
                lower = weight * lower + ((1 - weight) * floor if floor > -math.inf else 0.0)
        columns = np.flatnonzero(values)
        columns, values, lower, _ = self._cleaned(columns, values[columns], lower, math.inf)
        return Row(columns.astype(np.int32), values, float(lower), local)

    def _cleaned(
        self, columns: np.ndarray, values: Vector, lower: float, upper: float
    ) -> tuple[np.ndarray, Vector, float, float]:
        """A row with no coefficient that a solver would drop."""
        sizes = np.abs(values)
        if sizes.min(initial=1.0) >= _SMALLEST:
            return columns, values, lower, upper
        columns, values, sizes = columns[sizes > 0], values[sizes > 0], sizes[sizes > 0]
        low, high = self._lower[columns], self._upper[columns]
        reach = np.maximum(np.abs(low), np.abs(high))
        # On an unbounded variable, nothing but its size tells a coefficient from rounding.
        noise = (sizes < 1e-15 * sizes.max(initial=0.0)) & np.isinf(reach) & (columns < self.size)
        # Where moving a coefficient into the side would cost much, the row is stretched instead.
        needed = sizes[(sizes * reach > 1e-7) & ~noise].min(initial=1.0)
        factor = min(max(_SMALLEST * 1.01 / needed, 1.0), 1e7)
        values, lower, upper = values * factor, lower * factor, upper * factor
        small = sizes * factor < _SMALLEST
        moved = small & ~noise
        ends = values[moved] * np.array([low[moved], high[moved]])
        lower -= ends.max(axis=0).sum()
        upper -= ends.min(axis=0).sum()
        return columns[~small], values[~small], lower, upper

    def columns(self, point: Vector, estimates: Vector) -> Vector:
        return np.concatenate([point / self._stretch, (estimates - self._shifts) / self.unit])

    def point(self, columns: Vector) -> Vector:
        return columns[: self.size] * self._stretch

    def estimates(self, columns: Vector) -> Vector:
        return columns[self.size :] * self.unit + self._shifts

    def to_master(self, objective: float) -> float:
        return (objective - self._origin) / self.unit

    def from_master(self, objective: float) -> float:
        return objective * self.unit + self._origin
