"""Branch and bound on the oracle's own relaxation, with no LP."""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import cutframe as cf
from cutframe._values import Box, Branch, Vector

# An open node: its bound, a tie-breaker, its parent's box, its own changes, its parent's state.
Entry = tuple[float, int, Vector, Vector, Branch, Any]

# The search is best first, but depth first until there is an incumbent, and whenever the open
# nodes take about this much memory.
_QUEUE_BYTES = 3e8


class Native(cf.Master):
    """Branch and bound with no LP, for oracles that have relax(). This is the fast path."""

    uses = "relax"

    def run(self, search: cf.Search) -> str | None:
        model = search.formulation
        order = itertools.count()
        queue: list[Entry] = [(-math.inf, 0, model.lower, model.upper, (), None)]
        stack: list[Entry] = []
        capacity = _QUEUE_BYTES / (12 * len(model.cost) + 1000)
        # The least bound of all that has left the tree, and of the subtree that is on the stack.
        closed = subtree = math.inf
        while (queue or stack) and not search.finished:
            if stack:
                bound, _, lower, upper, branch, state = stack.pop()
            else:
                bound, _, lower, upper, branch, state = heapq.heappop(queue)
                subtree = bound
            cutoff, branches = search.cutoff, None
            evaluated = bound < cutoff
            if evaluated:
                lower, upper = lower.copy(), upper.copy()
                for index, low, high in branch:
                    lower[index], upper[index] = max(low, lower[index]), min(high, upper[index])
                relaxation = search.relax(cf.Node(lower, upper, state, cutoff))
                bound = max(bound, relaxation.bound)
                if relaxation.lower is not None or relaxation.upper is not None:
                    closed = min(closed, cutoff)
                    lower = lower if relaxation.lower is None else np.asarray(relaxation.lower)
                    upper = upper if relaxation.upper is None else np.asarray(relaxation.upper)
                elif relaxation.cut is not None and bound < cutoff < math.inf:
                    closed = min(closed, cutoff)
                    lower, upper = _fix(model, relaxation.cut, lower, upper, cutoff)
                if bound < search.cutoff:
                    branches = relaxation.branches
                    if not branches:
                        branches, bound = _divide(search, relaxation.point, lower, upper, bound)
            if branches and bound < search.cutoff:
                deep = len(queue) > capacity or search.incumbent is None
                for branch in reversed(branches):
                    entry = (bound, -next(order), lower, upper, branch, relaxation.state)
                    if deep:
                        stack.append(entry)
                    else:
                        heapq.heappush(queue, entry)
            else:
                closed = min(closed, bound)
            least = min(queue[0][0] if queue else math.inf, subtree if stack else math.inf)
            search.report(min(least, closed, search.objective), evaluated)
        return None


def _fix(model: cf.Formulation, cut: cf.Cut, lower: Vector, upper: Vector, cutoff: float) -> Box:
    """Reduced-cost fixing: shrink the box to where the cut stays below the cutoff."""
    slopes, constant = cut.coefficients, cut.constant
    if cut.kind == "optimality":
        slopes = slopes + model.cost
        constant += model.offset + np.delete(model.floors, cut.part).sum()
    outside = cut.box is not None and ((cut.box[0] > lower) | (cut.box[1] < upper)).any()
    if cut.kind == "feasibility" or outside:
        return lower, upper
    moving = slopes != 0
    room = cutoff - constant - slopes[moving] @ np.where(slopes > 0, lower, upper)[moving]
    if not 0 < room < math.inf:
        return lower, upper
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        steps = np.where(model.integer, np.floor(room / np.abs(slopes) + 1e-9), math.inf)
        return (
            np.where(slopes < 0, np.fmax(lower, upper - steps), lower),
            np.where(slopes > 0, np.fmin(upper, lower + steps), upper),
        )


def _divide(
    search: cf.Search, point: Vector | None, lower: Vector, upper: Vector, bound: float
) -> tuple[Sequence[Branch], float]:
    """Branch where the oracle did not say how. A leaf has no branches, and may raise the bound."""
    integer = search.formulation.integer
    if (lower > upper).any():
        return (), math.inf
    if (lower == upper).all():
        return (), max(bound, search.submit(lower))
    free = integer & (lower < upper)
    if point is None:
        inside = np.clip(0.0, lower, upper)
        finite = np.isfinite(lower) & np.isfinite(upper)
        inside[finite] = (lower[finite] + upper[finite]) / 2
        scores = free * 1.0
    else:
        inside = np.clip(point, lower, upper)
        distance = np.abs(inside - np.round(inside)) * integer
        if distance.max() <= 1e-6:
            search.submit(inside)
        scores = free * (distance + 1e-9)
    if not free.any():
        return (), bound
    index = int(scores.argmax())
    split = min(math.floor(inside[index]), upper[index] - 1)
    down, up = [(index, -math.inf, split)], [(index, split + 1, math.inf)]
    return ((up, down) if inside[index] - split > 0.5 else (down, up)), bound
