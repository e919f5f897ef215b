"""Branching on the number of indicators that are on.

Where holding costs something, the relaxation settles on a fractional count such as 12.5, and no
branch on one indicator disturbs that. The cases "at most 12" and "at least 13" each close quickly.
A node of the tree is a box, so the cases are not nodes: each node carries those that are still
open in it, and branches as the one with the least bound asks.
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._solver import QPSolver

# A count nearer than this to a whole number is not worth a second case.
_LEAST_FRACTION = 0.05


@attrs.define(eq=False)
class Case:
    """The points of a box whose count is in a range. `state` is a start for the model."""

    bound: float
    count_range: tuple[float, float]
    lower: Floats
    upper: Floats
    state: Floats


def relax_cases(
    model: QPSolver, cases: list[Case], node: cf.Node, advice: Callable[[], cf.Relaxation]
) -> cf.Relaxation:
    """Solve cases within the node until the least bound is a fresh one.

    `advice()` gives the branches and candidates of the model's latest solve.
    """
    waiting = [_within(case, node) for case in cases]
    solved: list[tuple[Case, cf.Relaxation]] = []
    candidates: list[Floats] = []
    while waiting:
        case = min(waiting, key=lambda case: case.bound)
        if any(other.bound <= case.bound for other, _ in solved):
            break
        waiting.remove(case)
        if not _is_open(case, node):
            continue
        bound, state = model.relax(
            case.lower, case.upper, case.state, node.cutoff, case.count_range
        )
        if state is None:
            continue
        case.bound, case.state = max(bound, case.bound), state
        if halves := _split(case, float(model.problem.counts.matrix[0] @ model.z)):
            waiting += halves
        else:
            solved.append((case, advice()))
            candidates += map(np.asarray, solved[-1][1].candidates)
    if not solved:
        return cf.Relaxation(bound=node.cutoff)
    least, relaxation = min(solved, key=lambda pair: pair[0].bound)
    left = [case for case, _ in solved] + [case for case in waiting if _is_open(case, node)]
    relaxation.bound, relaxation.state = least.bound, (model, left)
    relaxation.lower = functools.reduce(np.minimum, (case.lower for case in left))
    relaxation.upper = functools.reduce(np.maximum, (case.upper for case in left))
    relaxation.candidates = candidates
    return relaxation


def _within(case: Case, node: cf.Node) -> Case:
    lower, upper = np.maximum(case.lower, node.lower), np.minimum(case.upper, node.upper)
    return Case(case.bound, case.count_range, lower, upper, case.state)


def _is_open(case: Case, node: cf.Node) -> bool:
    return case.bound < node.cutoff and not (case.lower > case.upper).any()


def _split(case: Case, count: float) -> list[Case]:
    (fewest, most), below = case.count_range, math.floor(count)
    if not (fewest <= below < most and _LEAST_FRACTION < count - below < 1 - _LEAST_FRACTION):
        return []
    return [
        Case(case.bound, count_range, case.lower.copy(), case.upper.copy(), case.state)
        for count_range in ((fewest, below), (below + 1, most))
    ]
