"""The test that a quadratic objective is convex."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cutframe_problems.checks import DataError, Floats, check_dense, notice

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Reading and solving hold about this many copies of a dense Q at once.
DENSE_COPIES = 6
# A sparse Q on more variables than this is kept sparse, unless a tenth of it is filled.
_SMALL = 500


def convex(matrix: Any, names: tuple[str, ...], what: str) -> Any:
    """The matrix made exactly symmetric and semidefinite, if rounding explains the difference.

    The tests are on the matrix scaled to a unit diagonal, so the variables' units do not matter.
    Entries kept to six digits move an eigenvalue of that matrix by about 1e-6·√n.
    """
    if isinstance(matrix, np.ndarray):
        return _dense_convex(matrix, names, what)
    n = len(names)
    if n > _SMALL and matrix.nnz < n * n / 10 and _is_semidefinite(matrix):
        return ((matrix + matrix.T) / 2).tocsr()
    check_dense(what, n, n, DENSE_COPIES)
    return _dense_convex(matrix.toarray(), names, what)


def _is_semidefinite(matrix: "csr_array") -> bool:
    """Whether the diagonal dominates, or else elimination on it meets only positive pivots."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    diagonal, sums = matrix.diagonal(), abs(matrix).sum(axis=1)
    if (abs(matrix - matrix.T).sum(axis=1) > 1e-13 * diagonal).any():
        return False
    if (sums <= 2 * diagonal * (1 + 1e-14)).all():
        return True
    if sums[diagonal <= 0].any():
        return False
    scale = sparse.diags_array(np.where(diagonal > 0, diagonal, 1.0) ** -0.5)
    unit = (scale @ matrix @ scale + 1e-12 * sparse.eye_array(len(diagonal))).tocsc()
    try:
        factor = splu(unit, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of exactly zero
        return False
    return bool((factor.perm_r == factor.perm_c).all() and (factor.U.diagonal() > 0).all())


def _dense_convex(matrix: Floats, names: tuple[str, ...], what: str) -> Floats:
    diagonal = matrix.diagonal()
    deviations = np.sqrt(np.maximum(diagonal, 0.0))
    sizes = np.outer(deviations, deviations)
    if (skewed := np.abs(matrix - matrix.T) > 1e-6 * np.maximum(sizes, np.abs(matrix))).any():
        i, j = np.argwhere(skewed)[0] + 1
        raise DataError(f"{what} is not symmetric at row {i}, column {j}")
    matrix = (matrix + matrix.T) / 2
    if (faulty := (diagonal <= 0) & matrix.any(axis=0)).any():
        raise DataError(f"{what} is not convex in the variable {names[faulty.argmax()]}")
    curved = np.flatnonzero(diagonal > 0)
    block = np.ix_(curved, curved)
    unit = matrix[block] / sizes[block]
    try:
        np.linalg.cholesky(unit + 1e-13 * np.eye(len(curved)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        if values[0] < -1e-6 * math.sqrt(len(curved)):
            first, second = curved[np.argsort(-np.abs(vectors[:, 0]), kind="stable")[:2]]
            raise DataError(
                f"{what} is not convex: it curves down along a direction that is mostly in the "
                f"variables {names[first]} and {names[second]}"
            ) from None
        if values[0] < -1e-10:
            notice(
                f"{what[0].upper()}{what[1:]} misses convexity by {-values[0]:.1e}, which is taken "
                "as rounding and removed."
            )
        root = vectors[:, values < 0] * np.sqrt(-values[values < 0])
        matrix[block] += root @ root.T * sizes[block]
    return matrix
