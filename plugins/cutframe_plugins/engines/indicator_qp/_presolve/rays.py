"""The test that the objective is bounded below, which a singular Q does not promise."""

import math

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP

# Eigenvalues of the unit-diagonal matrix below this count as zero.
_SINGULAR = 1e-12


def unbounded_error(ray: Floats, names: tuple[str, ...]) -> cf.InputError:
    sizes = np.abs(ray) / np.abs(ray).max()
    moving = np.argsort(-sizes, kind="stable")[: np.sum(sizes > 1e-6)]
    return cf.InputError(
        "with every indicator on, nothing bounds the objective along a ray in "
        f"{', '.join(names[i] for i in moving[:5])}{' and others' * (len(moving) > 5)}; "
        "give one of these variables a bound"
    )


def unbounded_ray(problem: IndicatorQP) -> Floats | None:
    """A direction d with Qd = 0 and g'd < 0 that no row or bound stops, when every z may be 1.

    The problem is dense, with δ = 0, and in units near 1.
    """
    free = np.flatnonzero(np.isinf(problem.high - problem.low))
    if not problem.linear[free].any():
        return None
    matrix = problem.block(free, free)
    curved = matrix.diagonal() > 0
    deviations = np.sqrt(matrix.diagonal()[curved])
    values, vectors = np.linalg.eigh(matrix[curved][:, curved] / np.outer(deviations, deviations))
    null = vectors[:, values < _SINGULAR] / deviations[:, None]
    basis = np.hstack([np.zeros((len(free), null.shape[1])), np.eye(len(free))[:, ~curved]])
    if basis.shape[1] == 0:
        return None
    basis[curved, : null.shape[1]] = null / np.abs(null).max(axis=0, initial=0.0)

    from cutframe.toolkit.linear import LinearProgram

    rows, size = problem.rows.matrix[:, free], basis.shape[1]
    rows = np.vstack([rows / np.abs(rows).max(axis=1, initial=1e-300)[:, None] @ basis, basis])
    cone = cf.Formulation(
        cost=problem.linear[free] / np.abs(problem.linear[free]).max() @ basis,
        lower=-np.ones(size),
        upper=np.ones(size),
        integer=np.zeros(size, bool),
        rows=np.where(np.abs(rows) > 1e-9, rows, 0.0),
        row_lower=_recession(np.append(problem.rows.lower, problem.low[free])),
        row_upper=_recession(np.append(problem.rows.upper, problem.high[free])),
        floors=[],
    )
    answer = LinearProgram(cone, lambda: False).solve(math.inf)
    if answer.point is None or answer.bound > -1e-9:
        return None
    ray = np.zeros(problem.size)
    ray[free] = basis @ answer.point
    return ray


def _recession(sides: Floats) -> Floats:
    return np.where(np.isinf(sides), sides, 0.0)
