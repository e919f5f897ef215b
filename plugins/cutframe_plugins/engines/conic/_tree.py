"""The work at a node of the tree, and the search for solutions. All is in the presolved units."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.conic._branching import Branching, Fork
from cutframe_plugins.engines.conic._relaxation import Relaxations, Solved

# Dives may take this share of the relaxations that the tree solves.
_DIVE_SHARE = 0.05
# A relaxed point this near to whole numbers is rounded at once.
_NEAR = 0.05
_MOST_LEAVES = 20_000


@attrs.frozen(eq=False)
class Outcome:
    """`fork` is None where there is nothing to branch on."""

    solved: Solved
    fork: Fork | None = None
    found: tuple[Floats, ...] = ()


class Tree:
    def __init__(self, relaxations: Relaxations, priorities: Floats, context: cf.Context) -> None:
        self._relaxations, self._context = relaxations, context
        self._program, self._integer = relaxations.tree.program, relaxations.tree.integer
        self._branching = Branching(relaxations.tree, priorities)
        self._leaves: dict[bytes, float] = {}
        self._dive_credit = 0.0
        cost = self._program.cost
        #: The objective moves in whole multiples of this, or it is 0.
        self._step = _common_step(cost[self._integer]) if not cost[~self._integer].any() else 0.0

    def leaf(self, y: Floats, cutoff: float = math.inf) -> Solved:
        """The best completion of y's integer variables, which are rounded."""
        whole = np.round(y)
        solved = self._relaxations.solve(whole, whole, cutoff, False)
        self._remember(y, solved)
        return solved

    def _remember(self, y: Floats, leaf: Solved) -> tuple[Floats, ...]:
        """Note a leaf's value, and return its point if that is trusted."""
        if len(self._leaves) > _MOST_LEAVES:
            self._leaves.clear()
        found = self.trusted(leaf)
        value = float(self._program.cost @ found[0]) + self._program.offset if found else math.inf
        self._leaves[self.key(y)] = leaf.bound if leaf.y is None else value
        return found

    def leaf_value(self, y: Floats) -> float | None:
        """The objective that `leaf` reached with these integers, or a bound if it was cut off."""
        return self._leaves.get(self.key(y))

    def key(self, y: Floats) -> bytes:
        return (np.round(y[self._integer]) + 0.0).tobytes()

    def trusted(self, solved: Solved) -> tuple[Floats, ...]:
        """A leaf's point, unless its objective may be an effect of missing the constraints."""
        if solved.y is None or solved.error > self._relaxations.tolerance(self._program, solved.y):
            return ()
        return (solved.y,)

    def _tried(self, y: Floats, cutoff: float) -> tuple[Floats, ...]:
        return () if self.leaf_value(y) is not None else self.trusted(self.leaf(y, cutoff))

    def node(
        self, lower: Floats, upper: Floats, cutoff: float, parent: Fork | None, branch: bool
    ) -> Outcome:
        target = self._lowered(cutoff)
        start = None if parent is None else parent.y
        solved = self._relaxations.solve(lower, upper, target, parent is not None, start)
        if parent is not None:
            self._branching.learn(parent, int(lower[parent.variable] > parent.value), solved.bound)
        return self.continued(solved, cutoff, branch)

    def root(self) -> Solved:
        tree = self._relaxations.tree
        return self.node(tree.lower, tree.upper, math.inf, None, branch=False).solved

    def first_solutions(self, root: Solved) -> tuple[Floats, ...]:
        if not self._integer.any():
            return self._remember(self._program.low, root)
        return tuple(self.dive(root, math.inf))

    def continued(self, solved: Solved, cutoff: float, branch: bool) -> Outcome:
        """The rest of the work at a node whose relaxation is solved."""
        target = self._lowered(cutoff)
        if solved.bound >= target:
            return Outcome(Solved(max(cutoff, solved.bound), duals=solved.duals))
        solved = attrs.evolve(solved, low=solved.low.copy(), high=solved.high.copy())
        outcome = (
            self._divided(solved, target) if branch and solved.y is not None else Outcome(solved)
        )
        if self._step and math.isfinite(solved.bound):
            steps = math.ceil((solved.bound - self._program.offset) / self._step - 1e-6)
            solved.bound = max(solved.bound, self._program.offset + steps * self._step)
        return outcome

    def _lowered(self, cutoff: float) -> float:
        """Just above the largest objective below the cutoff that whole numbers can give."""
        if not (self._step and math.isfinite(cutoff)):
            return cutoff
        steps = math.floor((cutoff - self._program.offset) / self._step + 1e-9)
        return min(cutoff, self._program.offset + (steps + 1e-3) * self._step)

    def _divided(self, solved: Solved, cutoff: float) -> Outcome:
        assert solved.y is not None
        free = self._integer & (solved.low < solved.high)
        if not free.any():
            return Outcome(solved, found=self._remember(solved.y, solved))
        y, distances = self._branching.measured(solved, solved.y)
        self._dive_credit += _DIVE_SHARE
        found: tuple[Floats, ...] = ()
        if distances.min(axis=0).max() < _NEAR:
            found = self._tried(_rounded(y, distances), cutoff)
        elif self._dive_credit > 0:
            found = tuple(self.dive(solved, cutoff))
        fork = self._branching.choose(solved, y, distances, cutoff)
        if fork is None:
            # The point is integral, but the bound is not yet its objective.
            j = int(np.argmax(free * (1 + 1 / (1e-9 + np.abs(solved.slopes)))))
            value = float(np.clip(np.round(y[j]) + 0.5, solved.low[j] + 0.5, solved.high[j] - 0.5))
            fork = Fork(j, value, (0.0, 0.0), solved.bound, y)
        self._fix_by_slopes(solved, cutoff, fork.variable)
        return Outcome(solved, fork, found)

    def _fix_by_slopes(self, solved: Solved, cutoff: float, spared: int) -> None:
        """Reduced-cost fixing. The bound has each variable at the end that its slope prefers."""
        low, high, slopes = solved.low, solved.high, solved.slopes
        if not math.isfinite(room := cutoff - solved.bound):
            return
        moving = self._integer & (high - low < 1000) & (np.abs(slopes) > 1e-3 * room)
        moving[spared] = False
        rising, falling = moving & (slopes > 0), moving & (slopes < 0)
        high[rising] = np.minimum(
            high[rising], low[rising] + np.floor(room / slopes[rising] + 1e-9)
        )
        low[falling] = np.maximum(
            low[falling], high[falling] - np.floor(room / -slopes[falling] + 1e-9)
        )

    def dive(self, solved: Solved, cutoff: float) -> Iterator[Floats]:
        """Round up the variables that are nearest to it, or failing that one down, and go on."""
        before = self._relaxations.count
        for _ in range(3 * int(self._integer.sum()) + 1):
            if solved.y is None or self._context.remaining() <= 0:
                break
            y, distances = self._branching.measured(solved, solved.y)
            nearest = distances.min(axis=0)
            if nearest.max(initial=0.0) < _NEAR:
                yield from (found := self._tried(_rounded(y, distances), cutoff))
                if found or not nearest.any():
                    break
            up = distances[1] / np.maximum(distances.sum(axis=0), 1e-300)
            j = int(np.argmin(np.where(nearest >= min(_NEAR, nearest.max()), up, math.inf)))
            low, high = solved.low, solved.high
            lower = np.where((nearest > 0) & (up < _NEAR), np.ceil(y), low)
            lower[j] = math.ceil(y[j])
            solved = self._relaxations.solve(lower, high, cutoff, True, y)
            if solved.y is None:
                upper = high.copy()
                upper[j] = math.floor(y[j])
                solved = self._relaxations.solve(low, upper, cutoff, True, y)
        self._dive_credit -= self._relaxations.count - before


def _rounded(y: Floats, distances: Floats) -> Floats:
    rounded: Floats = np.where(distances[1] < distances[0], np.ceil(y), np.floor(y))
    return np.where(distances.any(axis=0), rounded, y)


def _common_step(costs: Floats) -> float:
    """The greatest common divisor of costs that are whole multiples of a power of two, or 0."""
    whole = np.abs(costs) * 2.0**30
    if len(costs) == 0 or (whole % 1).any() or whole.max() > 2.0**50:
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 2.0**30
