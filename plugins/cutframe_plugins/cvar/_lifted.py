"""The lifted lower level (5.7), in which each scenario has a variable."""

import numpy as np
from scipy import sparse

from cutframe.toolkit import Floats
from cutframe_plugins.cvar._scenarios import Scenarios, Tail, balanced
from cutframe_plugins.engines.risk import LowerLevel


def solve_lifted(
    level: LowerLevel, scenarios: Scenarios, tail: Tail, unit: float
) -> tuple[Floats, Floats]:
    """x, and the tail weights of (5.8). Only the near scenarios are lifted.

    After x, the variables are a, the loss of the far scenarios, and each near one's excess over a.
    """
    caps, count = scenarios.caps[tail.near], len(tail.near)
    identity, one = sparse.identity(count), np.ones((1, 1))
    near = sparse.csc_matrix(scenarios.block(tail.near).T / unit)
    matrix = sparse.bmat(
        [
            [near, np.ones((count, 1)), None, identity],
            [None, None, None, identity],
            [-scenarios.slopes(tail.inside)[None] / unit, None, one, None],
        ]
    )
    cost, size = np.concatenate([[tail.mass, 1.0], caps]), 2 * count + 1
    x, _, duals = level.solve_conic(cost, matrix, np.zeros(size), [("nonnegative", size)], unit)
    return x, scenarios.weights(tail, balanced(duals[:count] / caps, caps, tail.mass))
