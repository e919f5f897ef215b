"""Steps of branch and bound that masters and oracles share."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cutframe._values import Formulation, Node, Relaxation
from cutframe.toolkit._arrays import Flags, Floats


def fix_by_reduced_costs(
    slopes: Floats, room: float, lower: Floats, upper: Floats, integer: Flags
) -> None:
    """Shrink a box, in place, to where a linear bound stays within `room` of its least value.

    A variable with the slope d can move at most room/|d| from the end that d prefers. A kernel may
    call this as `subroutine(fix_by_reduced_costs)`.

    Parameters
    ----------
    slopes : (n,) array
        The reduced costs.
    room : float
        The cutoff less the bound's least value on the box.
    lower, upper : (n,) arrays
    integer : (n,) array
        The variables that may be tightened. Their bounds must be whole numbers.
    """
    if not 0 < room < math.inf:
        return
    # A range of more than 1e9 is not worth tightening to, and could overflow.
    for j in np.nonzero(integer & (np.abs(slopes) * np.minimum(upper - lower, 1e9) > room))[0]:
        steps = np.floor(room / abs(slopes[j]) + 1e-9)
        if slopes[j] > 0:
            upper[j] = lower[j] + steps
        else:
            lower[j] = upper[j] - steps


class Schedule:
    """When to run a heuristic in a tree.

    It is due at the node `first`, then each time that the nodes have doubled, and at least once in
    `period` nodes. Only counts decide, so runs repeat.
    """

    def __init__(self, first: int, period: int) -> None:
        self.nodes, self._due, self._period = 0, float(first), period

    def is_due(self) -> bool:
        """Count a node, and say whether the heuristic should run at it."""
        self.nodes += 1
        if self.nodes < self._due:
            return False
        self._due = self.nodes + min(self.nodes, self._period)
        return True

    def postpone(self, nodes: float) -> None:
        """Wait for so many nodes more, as after a run that was costly."""
        self._due += nodes


def roundings(model: Formulation, point: Floats, seed: int) -> Iterator[Floats]:
    """Those of a few roundings of a point that keep the bounds and the rows.

    The first two go to the nearest whole numbers, with and without keeping their sum, as a count
    may demand. The others keep the sum too, and round a variable up as often as its fraction says.

    Parameters
    ----------
    model : Formulation
    point : (n,) array
        Its continuous variables stay as they are.
    seed : int
    """
    point = np.minimum(np.maximum(point, model.lower), model.upper)
    below = np.where(model.integer, np.floor(point + 1e-9), point)
    open_ = np.flatnonzero(point - below > 1e-9)
    fractions, seen = (point - below)[open_], set()

    def raised() -> Iterator[Any]:
        yield np.sort(np.argsort(-fractions, kind="stable")[: round(fractions.sum())])
        yield np.flatnonzero(fractions >= 0.5)
        rng = np.random.default_rng(seed)
        for _ in range(6):
            order = rng.permutation(len(open_))
            steps = np.floor(np.cumsum(fractions[order]) + rng.random())
            yield np.sort(order[np.diff(steps, prepend=0) > 0])

    for chosen in raised():
        if chosen.tobytes() not in seen:
            seen.add(chosen.tobytes())
            rounded = below.copy()
            rounded[open_[chosen]] += 1
            activity = model.rows @ rounded
            room = 1e-12 * np.abs(activity)
            if ((model.row_lower <= activity + room) & (activity - room <= model.row_upper)).all():
                yield rounded


def dive(
    relax: Callable[[Node], Relaxation], node: Node, relaxation: Relaxation, integer: Flags
) -> Floats | None:
    """Round up the variables that are nearest to it, or failing that one down, and relax again.

    Parameters
    ----------
    relax : callable
        As `Oracle.relax`. To end the dive, it may return a bound of inf.
    node, relaxation
        Where to start. The relaxation has a `point`.
    integer : (n,) array

    Returns
    -------
    (n,) array or None
        An integral relaxed point whose bound is below the node's cutoff.
    """
    lower, upper = node.lower, node.upper
    for _ in range(3 * int(integer.sum()) + 1):
        if relaxation.point is None or relaxation.bound >= node.cutoff:
            break
        lower = lower if relaxation.lower is None else relaxation.lower
        upper = upper if relaxation.upper is None else relaxation.upper
        point, state = np.clip(relaxation.point, lower, upper), relaxation.state
        fractions = (point - np.floor(point)) * integer
        distances = np.minimum(fractions, 1 - fractions)
        if distances.max() <= 1e-6:
            return point
        j = int(np.argmax(fractions * (distances >= min(0.05, distances.max()))))
        raised = np.where(fractions > 0.95, np.ceil(point), lower)
        raised[j] = math.ceil(point[j])
        relaxation = relax(Node(raised, upper, state, node.cutoff))
        if relaxation.bound < node.cutoff:
            lower = raised
        else:
            upper = np.where(np.arange(len(point)) == j, math.floor(point[j]), upper)
            relaxation = relax(Node(lower, upper, state, node.cutoff))
    return None
