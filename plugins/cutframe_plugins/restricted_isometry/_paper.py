"""The semidefinite form (2.9) of Kobayashi's thesis, after Gally and Pfetsch. X stands for xx'."""

import math
from typing import Any

import numpy as np

from cutframe.toolkit import Floats
from cutframe_plugins.engines.conic import ConicSolver, SemidefiniteOracle
from cutframe_plugins.restricted_isometry._oracle import SupportOracle
from cutframe_problems import SemidefiniteProblem
from cutframe_problems.conic import Affine


class LiftedOracle(SemidefiniteOracle):
    """The variables are z, and then the lower triangle of X by rows."""

    def __init__(self, supports: SupportOracle, paper: bool, conic: ConicSolver) -> None:
        problem = _problem(supports.matrix, supports.k, supports.upper)
        super().__init__(problem, paper=paper, conic=conic)
        self._supports, self._size = supports, supports.matrix.shape[1]

    def input_summary(self) -> dict[str, Any]:
        return self._supports.input_summary()

    def solution(self, point: Floats) -> dict[str, Any]:
        return self._supports.solution(point[: self._size])

    def plot(self, point: Floats, axes: Any) -> None:
        self._supports.plot(point[: self._size], axes)


def _problem(matrix: Floats, k: int, upper: bool) -> SemidefiniteProblem:
    """(2.9d) bounds |Xᵢⱼ| by zᵢ/2, which holds off the diagonal only. On it, the bound is zᵢ."""
    n = matrix.shape[1]
    rows, columns = np.tril_indices(n)
    entries, on_diagonal = n + np.arange(len(rows)), rows == columns
    terms = [(0, 0, j, 1.0) for j in entries[on_diagonal]] + [(1, 0, i, 1.0) for i in range(n)]
    count = 2
    for i, j, entry in zip(rows, columns, entries, strict=True):
        for z, sign in [(i, 1)] if i == j else [(i, 1), (i, -1), (j, 1), (j, -1)]:
            terms += [(count, 0, entry, sign), (count, 0, z, -1.0 if i == j else -0.5)]
            count += 1
    is_z = np.arange(n + len(rows)) < n
    return SemidefiniteProblem(
        cost=np.append(np.zeros(n), (matrix.T @ matrix)[rows, columns] * (2 - on_diagonal)),
        maximize=upper,
        lower=np.where(is_z, 0.0, -math.inf),
        upper=np.where(is_z, 1.0, math.inf),
        integer=is_z,
        blocks=(Affine(n, rows, columns, entries, np.ones(len(rows))),),
        rows=Affine.of(count, terms),
        row_lower=np.append(1.0, np.full(count - 1, -math.inf)),
        row_upper=np.append([1.0, k], np.zeros(count - 2)),
    )
