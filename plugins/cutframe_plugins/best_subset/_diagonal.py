"""The diagonal that leaves X'X, so that there are perspective bounds without a ridge."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from cutframe.toolkit import Floats

# Eigenvalues of the unit-diagonal matrix below this count as zero.
_SINGULAR = 1e-10


def eigenvalue_diagonal(matrix: Floats, proceed: Callable[[], bool]) -> Floats:
    """δ = λ·diag(Q), for a λ just below the least eigenvalue of Q scaled to a unit diagonal.

    Inverse iteration on a few vectors estimates λ at a small part of the cost of a decomposition,
    and a Cholesky test proves it. δ is zero if Q is singular.
    """
    variances = matrix.diagonal()
    shifted = matrix.copy()

    def factor(shift: float) -> Floats | None:
        np.fill_diagonal(shifted, np.where(variances > 0, (1 - shift) * variances, 1.0))
        if not proceed():
            return None
        root, failed = lapack.dpotrf(shifted.T, lower=1)
        return None if failed else root

    if not variances.any() or (root := factor(_SINGULAR)) is None:
        return np.zeros(len(matrix))
    deviations = np.sqrt(variances)[:, None]
    basis = np.random.default_rng(0).standard_normal((len(matrix), min(8, len(matrix))))
    for _ in range(12):
        basis = np.linalg.qr(basis)[0]
        previous, basis = basis, deviations * lapack.dpotrs(root, deviations * basis, lower=1)[0]
    estimate = 1 / np.linalg.eigvalsh(previous.T @ basis)[-1]
    for share in (0.95, 0.85, 0.5):
        if factor(share * estimate + _SINGULAR) is not None:
            delta: Floats = share * estimate * variances
            return delta
    return np.zeros(len(matrix))
