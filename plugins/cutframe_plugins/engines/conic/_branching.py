"""Pseudocost branching. Strong branching saves fewer relaxations than it costs."""

import math

import attrs
import numpy as np
from scipy import sparse

from cutframe.toolkit import Floats
from cutframe_plugins.engines.conic._program import functions_of
from cutframe_plugins.engines.conic._relaxation import Solved
from cutframe_plugins.engines.conic._rounding import round_switches
from cutframe_plugins.engines.conic._substitution import Presolved


@attrs.frozen(eq=False)
class Fork:
    """A branch at y[variable] = value, with what its children need to learn from it."""

    variable: int
    value: float
    distances: tuple[float, float]
    bound: float
    y: Floats


class Branching:
    def __init__(self, tree: Presolved, priorities: Floats) -> None:
        self._integer, self._priorities = tree.integer, priorities
        program, m = tree.program, len(tree.integer)
        functions = functions_of(program)
        self._rows = functions[program.equalities : program.inequalities]
        self._constants = program.constant[program.equalities : program.inequalities]
        columns = sparse.csc_array(self._rows)
        elsewhere = np.bincount(functions.indices, minlength=m) > np.diff(columns.indptr)
        self._switches = np.flatnonzero(tree.integer & ~elsewhere & (program.cost == 0))
        squares = (self._rows * self._rows).sum(axis=1)[columns.indices]
        norms = np.sqrt(np.maximum(squares - columns.data**2, 1e-12 * squares))
        self._columns = (
            columns.indptr.astype(np.int64),
            columns.indices.astype(np.int64),
            columns.data,
            norms,
        )
        self._gains, self._counts = np.zeros((2, m)), np.zeros((2, m))

    def measured(self, solved: Solved, y: Floats) -> tuple[Floats, Floats]:
        """y with the switches rounded where that is free, and its distances down and up."""
        free = self._integer & (solved.low < solved.high)
        y, fractions = y.copy(), (y - np.floor(y)) * free
        distances = np.array([fractions, (1 - fractions) * (fractions > 0)])
        if len(self._switches):
            round_switches(
                self._switches, *self._columns, self._rows @ y + self._constants, y, distances
            )
        return y, distances

    def learn(self, fork: Fork, side: int, bound: float) -> None:
        gain, distance = bound - fork.bound, fork.distances[side]
        if math.isfinite(gain) and distance > 1e-4:
            self._gains[side, fork.variable] += max(gain, 0.0) / distance
            self._counts[side, fork.variable] += 1

    def choose(self, solved: Solved, y: Floats, distances: Floats, cutoff: float) -> Fork | None:
        """The branch with the largest product of gains, or None if no variable is fractional."""
        nearest = distances.min(axis=0)
        candidates = np.flatnonzero((nearest > 1e-3 * min(nearest.max(), 1.0)) & (nearest > 1e-7))
        if len(candidates) == 0:
            return None
        first = candidates[nearest[candidates] >= min(0.02, nearest.max())]
        candidates = candidates[self._priorities[candidates] >= self._priorities[first].max()]
        counts = self._counts[:, candidates]
        mean = (self._gains.sum(axis=1) + 1e-300) / (self._counts.sum(axis=1) + 1e-300)
        rates = np.where(
            counts > 0, self._gains[:, candidates] / np.maximum(counts, 1), mean[:, None]
        )
        room = cutoff - solved.bound if math.isfinite(solved.bound) else math.inf
        estimates = np.minimum(rates * distances[:, candidates], room)
        down, up = estimates + 1e-3 * estimates.max() + 1e-100
        j = int(candidates[np.argmax(down * up * (1 + 1e-6 * nearest[candidates]))])
        return Fork(j, y[j], (distances[0, j], distances[1, j]), solved.bound, y)
