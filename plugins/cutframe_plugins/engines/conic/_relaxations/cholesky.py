"""Dense Cholesky factors that skip zeros, tolerate dependent rows, and can be interrupted."""

import math

import numpy as np
from numba import uint64

from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import call, subroutine

PANEL = 64
# Python is asked whether to proceed after about this many multiplications.
EFFORT = 1e8
_EPSILON = 2.3e-16


@subroutine
def spent(effort: float, more: int, proceed: int) -> float:
    """The multiplications since Python was last asked whether to proceed, or −1 if it says no."""
    if effort + more <= EFFORT:
        return effort + more
    return 0.0 if call(proceed) else -1.0


@subroutine
def factorise(matrix: Floats, least: Floats, proceed: int) -> bool:
    """Overwrite the upper triangle with U, where U'U is the matrix and the diagonal holds 1/Uⱼⱼ.

    With no `least` pivots, return whether the matrix is definite. With them, a row whose pivot is
    smaller is taken as dependent, and its unknown stays zero. `proceed` may be 0.
    """
    n = len(matrix)
    for start in range(0, n, PANEL):
        end = start + PANEL if n - start > 2 * PANEL else n
        for j in range(uint64(start), uint64(end)):
            pivot = matrix[j, j]
            if len(least) == 0 and not pivot > 0.0:
                return False
            scale = 0.0 if len(least) and not pivot > least[j] else 1.0 / math.sqrt(pivot)
            for t in range(j + uint64(1), uint64(n)):
                matrix[j, t] *= scale
            matrix[j, j] = scale
            for i in range(j + uint64(1), uint64(end)):
                entry = matrix[j, i]
                if entry != 0.0:
                    for t in range(i, uint64(n)):
                        matrix[i, t] -= entry * matrix[j, t]
        if end == n:
            break
        if proceed != 0 and PANEL * n * n > EFFORT and not call(proceed):
            return False
        _update_rest(matrix, start, end)
    return True


@subroutine
def _update_rest(matrix: Floats, start: int, end: int) -> None:
    """Subtract a panel's square from the rows after it, on the columns where it is not zero."""
    n = len(matrix)
    used, count = np.empty(n - end, np.int64), 0
    panel = np.empty((n - end, end - start))
    for t in range(end, n):
        size = 0.0
        for j in range(start, end):
            panel[count, j - start] = matrix[j, t]
            size += abs(matrix[j, t])
        used[count] = t
        count += size != 0.0
    for top in range(0, count, 2 * PANEL):
        square = np.dot(panel[top : min(top + 2 * PANEL, count)], panel[top:count].T)
        for i in range(len(square)):
            target = matrix[used[top + i]]
            for t in range(uint64(i), uint64(count - top)):
                target[uint64(used[uint64(top) + t])] -= square[i, t]


@subroutine
def factorise_semidefinite(matrix: Floats, proceed: int) -> None:
    least = np.empty(len(matrix))
    for j in range(len(matrix)):
        least[j] = 4.0 * _EPSILON * matrix[j, j]
        matrix[j, j] += 2.0 * least[j]
    factorise(matrix, least, proceed)


@subroutine
def solve_lower(factor: Floats, vector: Floats) -> None:
    for j in range(uint64(len(vector))):
        value = vector[j] * factor[j, j]
        if value != 0.0:
            for t in range(j + uint64(1), uint64(len(vector))):
                vector[t] -= value * factor[j, t]
        vector[j] = value


@subroutine
def solve_upper(factor: Floats, vector: Floats) -> None:
    for back in range(len(vector)):
        j, total = uint64(len(vector) - 1 - back), 0.0
        for t in range(j + uint64(1), uint64(len(vector))):
            total += factor[j, t] * vector[t]
        vector[j] = (vector[j] - total) * factor[j, j]
