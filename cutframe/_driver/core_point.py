"""A point in the relative interior of a formulation's LP relaxation."""

import math

import numpy as np
from scipy import sparse

from cutframe._driver.progress import Progress
from cutframe._driver.scaling import without_far_bounds
from cutframe._values import Formulation, Vector
from cutframe.toolkit.linear import LinearProgram


def core_point(model: Formulation, progress: Progress) -> Vector | None:
    """A point as far as possible inside every inequality that is not always tight.

    Write rows and bounds as Gv ≥ d. The first LP, of Freund, Roundy and Todd, maximises Σtᵢ subject
    to Gv − αd ≥ t, 0 ≤ t ≤ 1 and α ≥ 1; tᵢ ends at 1 exactly where row i can be slack. The second
    maximises the least slack of those rows. None means that the relaxation is infeasible.
    """
    n, given = len(model.cost), model
    model = without_far_bounds(given, None, np.full(n, 1e3))
    both = sparse.vstack([sparse.csr_array(model.rows), sparse.identity(n)], format="csr")
    sides = np.concatenate([model.row_lower, model.lower, -model.row_upper, -model.upper])
    finite = np.isfinite(sides)
    rows, sides = (
        sparse.csr_array(sparse.vstack([both, -both], format="csr")[finite]),
        sides[finite],
    )
    m = len(sides)
    if m == 0:
        return np.zeros(n)
    sizes = abs(rows).max(axis=1).toarray().ravel()
    sizes[sizes == 0] = 1.0
    rows, sides = sparse.diags(1 / sizes) @ rows, sides / sizes

    def maximise(extra: object, lower: Vector, upper: Vector, side: Vector) -> Vector | None:
        matrix = sparse.hstack([rows, extra], format="csr")
        matrix.data[np.abs(matrix.data) < 1e-11] = 0.0
        matrix.eliminate_zeros()
        program = Formulation(
            cost=np.concatenate([np.zeros(n), -1.0 * np.isfinite(upper)]),
            lower=np.concatenate([np.full(n, -math.inf), lower]),
            upper=np.concatenate([np.full(n, math.inf), upper]),
            integer=np.zeros(matrix.shape[1], bool),
            rows=matrix,
            row_lower=side,
            floors=[],
        )
        outcome = LinearProgram(program, lambda: progress.remaining() == 0).solve(
            progress.remaining()
        )
        progress.check()
        return outcome.point if outcome.status == "optimal" else None

    homogeneous = sparse.hstack([sparse.csr_array(-sides[:, None]), -sparse.identity(m)])
    first = maximise(homogeneous, np.r_[1.0, np.zeros(m)], np.r_[math.inf, np.ones(m)], 0 * sides)
    if first is None:
        return None
    slack = sparse.csr_array(-1.0 * (first[n + 1 :, None] > 0.5))
    second = maximise(slack, np.zeros(1), np.ones(1), sides)
    point = first[:n] / first[n] if second is None else second[:n]
    return np.clip(point, given.lower, given.upper)
