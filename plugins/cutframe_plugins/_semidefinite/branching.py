"""Reliability branching: pseudocosts, which strong branching supplies until there are some."""

import math
import os

import attrs
import numpy as np
from scipy import sparse

from cutframe_plugins._semidefinite.program import Floats, functions_of
from cutframe_plugins._semidefinite.relaxation import Relaxations, Solved
from cutframe_plugins._semidefinite.rounding import round_switches

P = lambda n, d: float(os.environ.get(n, d))

# Strong branching ends at a node after this many candidates running have not been the best.
_PATIENCE = P("PAT", 3)
# It may take this many relaxations for each node of the tree, and some more to begin with.
_SHARE, _ALLOWANCE = P("SH", 0.3), P("AL", 20)


@attrs.frozen(eq=False)
class Fork:
    """A branch at y[variable] = value, with what its children need to learn from it."""

    variable: int
    value: float
    distances: tuple[float, float]
    bound: float
    y: Floats


class Branching:
    def __init__(self, relaxations: Relaxations, priorities: Floats) -> None:
        self._relaxations, self._priorities = relaxations, priorities
        tree = relaxations.tree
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
        self._budget = float(_ALLOWANCE)

    def measured(self, solved: Solved, y: Floats) -> tuple[Floats, Floats]:
        """y with the switches rounded where that is free, and its distances down and up."""
        free = self._relaxations.tree.integer & (solved.low < solved.high)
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
        least = 1e-3 * estimates.max() + 1e-100

        def score(gains: Floats) -> Floats:
            product: Floats = (gains[0] + least) * (gains[1] + least)
            return product

        def fork_at(j: int) -> Fork:
            return Fork(j, y[j], (distances[0, j], distances[1, j]), solved.bound, y)

        scores = score(estimates) * (1 + 1e-6 * nearest[candidates])
        order = np.argsort(-scores, kind="stable")
        self._budget += _SHARE
        best, best_score, idle = int(candidates[order[0]]), -1.0, 0
        for place in order if len(order) > 1 and solved.bound > -math.inf else ():
            j, own = int(candidates[place]), scores[place]
            if counts[:, place].min() < P("REL", 1):
                if self._budget <= 0:
                    break
                own = score(np.minimum(self._probe(solved, fork_at(j), cutoff), room))
            best, best_score, idle = (
                (j, own, 0) if own > best_score else (best, best_score, idle + 1)
            )
            if idle >= _PATIENCE:
                break
        return fork_at(best)

    def _probe(self, solved: Solved, fork: Fork, cutoff: float) -> Floats:
        """Solve both children, and return their gains."""
        gains = np.zeros(2)
        for side in range(2):
            lower, upper = solved.low.copy(), solved.high.copy()
            (lower if side else upper)[fork.variable] = math.floor(fork.value) + side
            bound = self._relaxations.solve(lower, upper, cutoff, True, fork.y).bound
            self.learn(fork, side, bound)
            self._counts[side, fork.variable] = (
                max(self._counts[side, fork.variable], 1)
                if bound == math.inf
                else self._counts[side, fork.variable]
            )
            gains[side] = min(max(bound - solved.bound, 0.0), 1e100)
        self._budget -= 2
        return gains
