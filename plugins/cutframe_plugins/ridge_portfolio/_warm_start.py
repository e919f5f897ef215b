"""Algorithm 2 of Bertsimas and Cory-Wright: a discrete first-order heuristic."""

import math
from collections.abc import Iterator

import numpy as np

from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp import IndicatorOracle

_RESTARTS = 5
_ITERATIONS = 50


def warm_starts(oracle: IndicatorOracle, seed: int) -> Iterator[Floats]:
    """The best iterate of each of five runs from a random support.

    A step solves (25): it keeps the k largest entries of x − g/L, where gᵢ = −γwᵢ²/2 comes from
    the multipliers w averaged over the run. The paper leaves L open. Here it makes g/L as large
    as x on the support, so that the heuristic does not depend on units.
    """
    problem, rng = oracle.problem, np.random.default_rng(seed)
    for _ in range(_RESTARTS):
        z = problem.rounded(1 - rng.random(problem.size))
        best, best_value = None, math.inf
        average = np.zeros(problem.size)
        for t in range(1, _ITERATIONS + 1):
            if z is None or oracle.context.remaining() == 0:
                break
            solved = oracle.subproblem(z)
            if solved.value == math.inf:
                break
            if solved.value < best_value:
                best, best_value = z, solved.value
            slopes = oracle.optimality_cut(solved, z).coefficients
            average += (np.sqrt(np.maximum(-slopes, 0.0)) - average) / t
            descent = average**2
            lipschitz = descent @ z or descent.max() or 1.0
            previous, z = z, problem.rounded(solved.x + descent / lipschitz)
            if z is not None and np.array_equal(z, previous):
                break
        if best is not None:
            yield best
