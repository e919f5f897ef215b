"""Pseudocost branching, on distances to whole numbers as the constraints see them.

An integer variable with no cost that is in inequalities only, such as the indicator of a big-M row,
is left in the middle of its range by an interior-point method. So its fraction says nothing. It is
rounded if its rows allow that, and otherwise measured by how far rounding would violate them.
`native` sees only fractions, and its own choice takes up to three times the nodes on trusses.
"""

import math

import attrs
import numpy as np
from scipy import sparse

from cutframe.toolkit import Floats, Indices, Pseudocosts
from cutframe.toolkit.kernels import kernel
from cutframe_plugins.engines.conic._presolve.substitution import Presolved
from cutframe_plugins.engines.conic._relaxations.solver import Solution


@attrs.frozen(eq=False)
class Split:
    """A branching at y[variable] = value, with what its children need to learn from it."""

    variable: int
    value: float
    distances: Floats
    bound: float
    y: Floats


class Branching:
    def __init__(self, presolved: Presolved, priorities: Floats) -> None:
        self._priorities, self._pseudocosts = priorities, Pseudocosts(len(priorities))
        program, self._integer = presolved.program, presolved.integer
        functions = program.matrix()
        self._rows = functions[program.equalities : program.inequalities]
        self._constants = program.constant[program.equalities : program.inequalities]
        columns = sparse.csc_array(self._rows)
        uses = np.bincount(functions.indices, minlength=len(program.cost))
        in_rows_only = uses == np.diff(columns.indptr)
        self._indicators = np.flatnonzero(self._integer & in_rows_only & (program.cost == 0))
        squares = (self._rows * self._rows).sum(axis=1)[columns.indices]
        norms = np.sqrt(np.maximum(squares - columns.data**2, 1e-12 * squares))
        starts, rows = columns.indptr.astype(np.int64), columns.indices.astype(np.int64)
        self._columns = starts, rows, columns.data, norms

    def measured(self, solved: Solution) -> tuple[Floats, Floats]:
        """y with the indicators rounded where the rows allow it, and its distances down and up."""
        free = self._integer & (solved.low < solved.high)
        y = np.array(solved.y)
        fractions = (y - np.floor(y)) * free
        distances = np.array([fractions, (1 - fractions) * (fractions > 0)])
        if len(self._indicators):
            slacks = self._rows @ y + self._constants
            round_indicators(self._indicators, *self._columns, slacks, y, distances)
        return y, distances

    def learn(self, parent: Split, lower: Floats, bound: float) -> None:
        side = int(lower[parent.variable] > parent.value)
        gain = bound - parent.bound
        self._pseudocosts.update(parent.variable, side, parent.distances[side], gain)

    def choose(self, solved: Solution, y: Floats, distances: Floats, cutoff: float) -> Split:
        """The variable with the largest product of gains. The node has a free integer variable."""
        nearest = distances.min(axis=0)
        candidates = np.flatnonzero(nearest > max(1e-3 * min(nearest.max(), 1.0), 1e-7))
        if len(candidates) == 0:
            # The point is integral, but the bound is not yet its objective.
            free = self._integer & (solved.low < solved.high)
            j = int(np.argmax(free * (1 + 1 / (1e-9 + np.abs(solved.slopes)))))
            value = float(np.clip(np.round(y[j]) + 0.5, solved.low[j] + 0.5, solved.high[j] - 0.5))
            return Split(j, value, np.zeros(2), solved.bound, y)
        clear = candidates[nearest[candidates] >= min(0.02, nearest.max())]
        candidates = candidates[self._priorities[candidates] >= self._priorities[clear].max()]
        room = cutoff - solved.bound if math.isfinite(solved.bound) else math.inf
        scores = self._pseudocosts.scores(candidates, distances[:, candidates], room)
        j = int(candidates[np.argmax(scores * (1 + 1e-6 * nearest[candidates]))])
        return Split(j, y[j], distances[:, j].copy(), solved.bound, y)


@kernel
def round_indicators(
    indicators: Indices,
    starts: Indices,
    rows: Indices,
    values: Floats,
    norms: Floats,
    slacks: Floats,
    y: Floats,
    distances: Floats,
) -> None:
    """Column j is values[starts[j]:starts[j + 1]] on `rows`, whose `norms` are without it."""
    for j in indicators:
        for side in range(2):
            step, worst = np.floor(y[j]) + side - y[j], 0.0
            for t in range(starts[j], starts[j + 1]):
                if values[t] * step < 0.0:
                    worst = max(worst, -(slacks[rows[t]] + values[t] * step) / norms[t])
            distances[side, j] = worst if distances[side, j] > 1e-9 else 0.0
        up = distances[1, j] < distances[0, j]
        if distances[1 if up else 0, j] <= 1e-9:
            step = np.floor(y[j]) + up - y[j]
            for t in range(starts[j], starts[j + 1]):
                slacks[rows[t]] += values[t] * step
            y[j] += step
            distances[0, j] = distances[1, j] = 0.0
