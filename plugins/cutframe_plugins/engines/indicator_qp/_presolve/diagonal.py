"""The choice of δ in Q = R + diag(δ)."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._diagonal import extract_diagonal
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP
from cutframe_problems import IndicatorProblem

# The duality gap at which the semidefinite program counts as solved.
_ACCURACY = 1e-3


def chosen_diagonal(
    choice: str | Floats, problem: IndicatorQP, units: Floats, proceed: Callable[[], bool]
) -> Floats:
    """δ for a problem in these units. What is chosen, or given, refers to the user's units."""
    if not isinstance(choice, str):
        return np.pad(choice, (0, problem.size - len(choice))) * units**2
    curved = problem.matrix.diagonal() > 0
    if choice == "eigenvalue" and curved.any():
        matrix = (problem.matrix / np.outer(units, units))[np.ix_(curved, curved)]
        least = eigh(matrix, eigvals_only=True, subset_by_index=(0, 0), check_finite=False)[0]
        size = np.abs(matrix).sum(axis=0).max()
        # Less its rounding error, and zero if the matrix may be singular.
        return float(least - 1e-14 * size if least > 1e-10 * size else 0.0) * curved * units**2
    # Frangioni and Gentile maximise Σδ. A variable that is always on gains nothing from its δ.
    weights = (problem.lower < problem.upper) / units**2
    return extract_diagonal(problem.matrix, weights, proceed, _ACCURACY, most=problem.size)


def checked_diagonal(delta: Floats, data: IndicatorProblem) -> Floats:
    """The user's δ, shrunk by at most a part in a thousand if its last digits make R indefinite."""
    variances = data.quadratic.diagonal()
    if (faulty := ~((delta >= 0) & (delta <= 1.001 * variances))).any():
        i = int(faulty.argmax())
        raise cf.InputError(
            f"diagonal must lie between 0 and Q's own, which for {data.names[i]} is "
            f"{variances[i]:g}, not {delta[i]:g}"
        )
    deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
    for shrink in (0.0, 1e-9, 1e-7, 1e-5, 1e-3):
        rest = (data.quadratic - np.diag((1 - shrink) * delta)) / np.outer(deviations, deviations)
        values = np.linalg.eigvalsh(rest)
        if values[0] >= -1e-14 * max(values[-1], 1.0):
            return (1 - shrink) * delta
    raise cf.InputError("diagonal is too large: Q − diag(δ) is not positive semidefinite")
