"""The choice of δ: split Q = R + diag(δ) with R positive semidefinite and δ large.

The perspective relaxation strengthens only the diagonal part, so a larger δ gives a better bound
(Bertsimas and Cory-Wright, section 3.2, after Frangioni and Gentile).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh, lapack

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP
from cutframe_problems import IndicatorProblem

# Eigenvalues of the unit-diagonal matrix below this count as zero.
_SINGULAR = 1e-10
# A step costs the cube of the number of variables that get a δ. The largest weights go first.
MOST_VARIABLES = 250
# The duality gap at which the semidefinite program counts as solved.
_ACCURACY = 1e-3


def extract_diagonal(
    matrix: Floats,
    weights: Floats,
    proceed: Callable[[], bool],
    accuracy: float = 0.3,
    most: int = MOST_VARIABLES,
) -> Floats:
    """Maximise weights·δ subject to δ ≥ 0 and Q − diag(δ) ⪰ 0.

    The work ends at the relative duality gap `accuracy`, or when `proceed()` is false; δ is valid
    either way. A rough δ is as good for a tree as the best one. A singular Q forces δᵢ = 0
    wherever its null space is not zero, and so does a weight of zero.
    At most `most` variables get a δ, and they see the Schur complement of the others.
    """
    delta = np.zeros(len(matrix))
    variances = np.diag(matrix)
    free = np.flatnonzero(variances > 0)
    if not weights[free].any():
        return delta
    free = free[np.argsort(weights[free], kind="stable")]
    deviations = np.sqrt(variances[free])
    unit = matrix[np.ix_(free, free)] / np.outer(deviations, deviations)
    factor = _cholesky(unit - _SINGULAR * np.eye(len(free)))
    if factor is not None:
        count = min(int(np.count_nonzero(weights[free])), most)
        free, tail = free[-count:], factor[-count:, -count:]
        unit = tail @ tail.T
    elif len(free) > 2 * most:
        return delta
    else:
        values, vectors = np.linalg.eigh(unit)
        null = values < 2 * _SINGULAR
        outside = (np.abs(vectors[:, null]).max(axis=1, initial=0.0) < 1e-12) & (weights[free] > 0)
        if not outside.any():
            return delta
        root = vectors[np.ix_(outside, ~null)] / np.sqrt(values[~null])
        free, unit = free[outside], np.linalg.inv(root @ root.T)
    gains = weights[free] * variances[free]
    delta[free] = variances[free] * _interior_point(unit, gains / gains.mean(), proceed, accuracy)
    return delta


def _interior_point(
    matrix: Floats, gains: Floats, proceed: Callable[[], bool], accuracy: float
) -> Floats:
    """Primal-dual Newton steps on the log barrier of S = Q − diag(δ) and δ.

    The dual is min ⟨Q, X⟩ subject to diag(X) − u = gains, X ⪰ 0 and u ≥ 0. A step solves
    (S⁻¹∘X + diag(u/δ))·Δδ = gains − μ·diag(S⁻¹) + μ/δ. Every δ has passed a Cholesky test of S.
    """
    n = len(matrix)
    factor = _cholesky(matrix)
    if factor is None:
        return np.zeros(n)
    # diag(1/δ) dominates 2Q⁻¹, so this start is well inside.
    delta: Floats = 0.5 / np.abs(_inverse(factor)).sum(axis=0)
    slack = matrix - np.diag(delta)
    factor = _cholesky(slack)
    if factor is None:
        return np.zeros(n)
    surplus = np.full(n, 1.0)
    dual = np.diag(gains + surplus)
    shrink = 0.3
    for _ in range(40):
        gap = np.vdot(slack, dual) + surplus @ delta
        if gap <= accuracy * (gains @ delta) or not proceed():
            break
        barrier = shrink * gap / (2 * n)
        inverse = _inverse(factor)
        hessian = inverse * dual
        hessian.flat[:: n + 1] += surplus / delta
        right_side = gains + barrier * (1 / delta - inverse.diagonal())
        _, step, failed = lapack.dposv(hessian.T, right_side, lower=1, overwrite_a=1)
        if failed:
            break
        product = (inverse * step) @ dual
        dual_step = barrier * inverse - dual + (product + product.T) / 2
        surplus_step = (barrier - surplus * step) / delta - surplus
        dual_length = _step_length(dual, dual_step, surplus, surplus_step)
        dual += dual_length * dual_step
        surplus += dual_length * surplus_step
        length = _step_length(slack, np.diag(-step), delta, step)
        moved = delta + length * step
        slack = matrix - np.diag(moved)
        factor = _cholesky(slack)
        if factor is None:
            break
        delta = moved
        shrink = max(0.15, 1 - min(length, dual_length))
    return delta


def _step_length(matrix: Floats, matrix_step: Floats, vector: Floats, vector_step: Floats) -> float:
    """A length up to 1 that keeps the matrix definite and the vector positive, with a margin."""
    length = min(1.1, 1 / max((-vector_step / vector).max(), 1e-9))
    while length > 1e-6 and _cholesky(matrix + length * matrix_step) is None:
        length *= 0.7
    return float(length / 1.1)


def _cholesky(matrix: Floats) -> Floats | None:
    factor, failed = lapack.dpotrf(matrix.T, lower=1)
    return None if failed else factor


def _inverse(factor: Floats) -> Floats:
    """The inverse of a matrix, from its Cholesky factor."""
    root = lapack.dtrtri(factor, lower=1)[0]
    inverse: Floats = root.T @ root
    return inverse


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
