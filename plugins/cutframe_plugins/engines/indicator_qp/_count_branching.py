"""Branching on the number of indicators that are on.

Where an indicator has a cost, the relaxation settles on a fractional count such as 12.5, and no
branch on one indicator disturbs that. The cases "at most 12" and "at least 13" each close quickly.
The count is not a variable of the master, which therefore cannot branch on it. So each node carries
the cases that are still open in it, and branches as the one with the least bound asks. Every
relaxation counts as a node.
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
    """The points of a box whose count is in a range. `state` is a start for the solver."""

    bound: float
    counts: tuple[float, float]
    lower: Floats
    upper: Floats
    state: Floats


def relax_cases(
    solver: QPSolver,
    cases: list[Case],
    node: cf.Node,
    branching: Callable[[QPSolver], cf.Relaxation],
    most_nodes: float,
) -> cf.Relaxation:
    """Solve cases within the node until the one with the least bound is solved, or nodes run out.

    `branching` gives the branches and candidates of the solver's latest relaxation.
    """
    waiting = [case for case in (_within(case, node) for case in cases) if _is_open(case, node)]
    solved: list[tuple[Case, cf.Relaxation]] = []
    nodes = 0
    while waiting and nodes < max(most_nodes, 1):
        case = min(waiting, key=lambda case: case.bound)
        if any(other.bound <= case.bound for other, _ in solved):
            break
        waiting.remove(case)
        nodes += 1
        bound, state = solver.relax(case.lower, case.upper, case.state, node.cutoff, case.counts)
        if state is None:
            continue
        case.bound, case.state = max(bound, case.bound), state
        halves = _split(case, float(solver.problem.counts.matrix[0] @ solver.z))
        if halves and nodes < most_nodes:
            waiting += halves
        else:
            solved.append((case, branching(solver)))
    if not (left := [case for case, _ in solved] + waiting):
        return cf.Relaxation(bound=node.cutoff, nodes=max(nodes, 1))
    least = min(solved, key=lambda pair: pair[0].bound)[1] if solved else cf.Relaxation(bound=0.0)
    return cf.Relaxation(
        bound=min(case.bound for case in left),
        point=least.point,
        lower=functools.reduce(np.minimum, (case.lower for case in left)),
        upper=functools.reduce(np.maximum, (case.upper for case in left)),
        branches=least.branches,
        candidates=[z for _, relaxation in solved for z in relaxation.candidates],
        state=(solver, left),
        nodes=nodes,
    )


def _within(case: Case, node: cf.Node) -> Case:
    lower, upper = np.maximum(case.lower, node.lower), np.minimum(case.upper, node.upper)
    return Case(case.bound, case.counts, lower, upper, case.state)


def _is_open(case: Case, node: cf.Node) -> bool:
    return case.bound < node.cutoff and not (case.lower > case.upper).any()


def _split(case: Case, count: float) -> list[Case]:
    (fewest, most), below = case.counts, math.floor(count)
    if not (fewest <= below < most and _LEAST_FRACTION < count - below < 1 - _LEAST_FRACTION):
        return []
    return [
        Case(case.bound, counts, case.lower.copy(), case.upper.copy(), case.state)
        for counts in ((fewest, below), (below + 1, most))
    ]
