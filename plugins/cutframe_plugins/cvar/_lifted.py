"""The lifted lower level (5.7), in which each scenario has a variable."""

from collections.abc import Callable

import clarabel
import numpy as np
from scipy import sparse

from cutframe.toolkit import Floats
from cutframe_plugins.cvar._scenarios import Scenarios, Tail, balanced
from cutframe_plugins.engines.indicator_qp import IndicatorQP
from cutframe_plugins.engines.risk import solve_conic


def solve_lifted(
    problem: IndicatorQP,
    z: Floats,
    scenarios: Scenarios,
    tail: Tail,
    unit: float,
    proceed: Callable[[], bool],
) -> tuple[Floats, Floats]:
    """x, and the tail weights of (5.8). Only the near scenarios are lifted.

    After x, the variables are a, the loss of the far scenarios, and each near one's excess over a.
    """
    caps, count = scenarios.caps[tail.near], len(tail.near)
    identity, one = sparse.identity(count), np.ones((1, 1))
    matrix = sparse.bmat(
        [
            [
                sparse.csc_matrix(scenarios.block(tail.near).T / unit),
                np.ones((count, 1)),
                None,
                identity,
            ],
            [None, None, None, identity],
            [-scenarios.slopes(tail.inside)[None] / unit, None, one, None],
        ]
    )
    cost, cones = (
        np.concatenate([[tail.mass, 1.0], caps]),
        [clarabel.NonnegativeConeT(2 * count + 1)],
    )
    answer = solve_conic(problem, z, cost, matrix, np.zeros(2 * count + 1), cones, unit, proceed)
    shares = balanced(answer.duals[:count] / caps, caps, tail.mass)
    return answer.x, scenarios.weights(tail, shares)
