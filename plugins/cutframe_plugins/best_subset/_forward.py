"""Forward selection."""

from collections.abc import Callable

import numpy as np

from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp import IndicatorQP

# A column that keeps less than this share of its squared length depends on those chosen.
_DEPENDENT = 1e-10


def forward_selection(problem: IndicatorQP, proceed: Callable[[], bool]) -> Floats:
    """Add the variable that lowers the objective most, up to k times. There are no rows or bounds.

    This is a Cholesky factorisation of Q that pivots on gᵢ²/Qᵢᵢ in the Schur complement.
    """
    curvature = problem.matrix_diagonal() + problem.diagonal
    left, gradient, z = curvature.copy(), problem.linear.copy(), np.zeros(problem.size)
    factor = np.zeros((0, problem.size))
    while z.sum() < problem.counts.upper[0]:
        independent = (left > _DEPENDENT * curvature) & (z == 0)
        gains = gradient**2 / np.where(independent, left, np.inf)
        if gains[j := int(gains.argmax())] == 0:
            break
        z[j] = 1.0
        if not proceed():
            break
        row = problem.matrix @ problem.matrix[j] if problem.factored else problem.matrix[j]
        column = (row - factor[:, j] @ factor) / np.sqrt(left[j])
        gradient -= column * (gradient[j] / np.sqrt(left[j]))
        left -= column**2
        factor = np.vstack([factor, column])
    return z
