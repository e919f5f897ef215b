"""Reliability branching, after Achterberg, Koch and Martin, "Branching rules revisited" (2005)."""

import math

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices, Pseudocosts

# A variable is tried by strong branching until each side has this many gains on record.
_RELIABLE = 1
# Strong branching ends at a node after this many trials in a row that bring no better variable.
_LOOKAHEAD = 3
# It may take this share of the tree's relaxations.
_SHARE = 0.1

Changes = list[tuple[int, float, float]]


@attrs.define(eq=False)
class Child:
    """One side of a split. Strong branching may have found its `relaxation` already."""

    changes: Changes
    side: int
    distance: float
    relaxation: cf.Relaxation | None = None


class Branching:
    """Chooses a variable from a node's relaxed point."""

    def __init__(self, search: cf.Search) -> None:
        self._search, self._priorities = search, search.formulation.priorities
        self._integer = search.formulation.integer
        self._pseudocosts = Pseudocosts(len(self._integer))
        self._credit = 0.0

    def learn(self, child: Child, gain: float) -> None:
        self._pseudocosts.update(child.changes[0][0], child.side, child.distance, gain)

    def split(self, node: cf.Node, point: Floats | None, bound: float) -> list[Child]:
        """Two children, the more promising first. The node has a free integer variable."""
        free = self._integer & (node.lower < node.upper)
        if point is None:
            finite = np.isfinite(node.lower) & np.isfinite(node.upper)
            point = np.clip(0.0, node.lower, node.upper)
            point[finite] = (node.lower[finite] + node.upper[finite]) / 2
            return _children(node, point, int(free.argmax()))
        nearest = np.abs(point - point.round()) * free
        candidates = np.flatnonzero(nearest > max(1e-3 * nearest.max(), 1e-7))
        if len(candidates) == 0:
            return _children(node, point, int((free * (nearest + 1e-9)).argmax()))
        if self._priorities is not None:
            clear = candidates[nearest[candidates] >= min(0.02, nearest.max())]
            candidates = candidates[self._priorities[candidates] >= self._priorities[clear].max()]
        down = point[candidates] - np.floor(point[candidates])
        room = node.cutoff - bound if bound > -math.inf else math.inf
        scores = self._pseudocosts.scores(candidates, np.array([down, 1 - down]), room)
        self._credit += _SHARE
        order = candidates[np.argsort(-scores * (1 + 1e-6 * nearest[candidates]), kind="stable")]
        return self._strongest(node, point, bound, order)

    def _strongest(self, node: cf.Node, point: Floats, bound: float, order: Indices) -> list[Child]:
        """Solve both children of the leading candidates whose pseudocosts are not reliable."""
        best, best_score, idle = _children(node, point, int(order[0])), -math.inf, 0
        for variable in map(int, order if self._credit > 0 and bound > -math.inf else ()):
            is_reliable = self._pseudocosts.counts[:, variable].min() >= _RELIABLE
            if is_reliable or idle >= _LOOKAHEAD or self._search.finished:
                break
            children, gains = _children(node, point, variable), []
            for child in children:
                child.relaxation = self._search.relax(below(node, child.changes))
                gains.append(min(child.relaxation.bound, node.cutoff) - bound)
                self.learn(child, gains[-1])
            if max(gains) >= node.cutoff - bound:
                return children
            score = math.prod(max(gain, 0.0) + 1e-3 * max(gains) for gain in gains)
            # The chosen variable's relaxations would have been solved anyway.
            self._credit -= 2 * (best_score > -math.inf)
            if score > best_score:
                best, best_score, idle = children, score, 0
            else:
                idle += 1
        return best


def below(node: cf.Node, changes: Changes) -> cf.Node:
    """The node with some bounds tightened."""
    lower, upper = node.lower.copy(), node.upper.copy()
    for index, low, high in changes:
        lower[index], upper[index] = max(low, lower[index]), min(high, upper[index])
    return cf.Node(lower, upper, node.state, node.cutoff)


def _children(node: cf.Node, point: Floats, variable: int) -> list[Child]:
    split = min(math.floor(point[variable]), node.upper[variable] - 1)
    distance = float(point[variable] - split)
    down = Child([(variable, -math.inf, split)], 0, distance)
    up = Child([(variable, split + 1, math.inf)], 1, 1 - distance)
    return [up, down] if distance > 0.5 else [down, up]
