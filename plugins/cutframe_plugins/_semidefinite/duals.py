"""Bounds from duals that a solver suggests: moved into their cones, and cleared of residuals."""

import math

import numpy as np
from scipy import linalg, sparse

from cutframe_plugins._arrays import Floats
from cutframe_plugins._semidefinite.interior_point import certified
from cutframe_plugins._semidefinite.program import Program, flattened, functions_of, matrices_in

_STEPS = 25
# A step holds a dense matrix with a row for each open variable, of at most this many entries.
_DENSE_SIZE = 3e7


def proven_bound(
    program: Program, duals: Floats, y: Floats, weight: float, goal: float
) -> tuple[float, Floats]:
    """The best bound on weight·objective from duals near these, and its slopes. Stops at the goal.

    The duals are kept as factors, Z = LL' and λ = l², so that they cannot leave their cones.
    Gauss-Newton steps on the factors remove the residuals of the variables whose box is open.
    """
    factors = duals.copy()
    scalars = slice(program.equalities, program.first[0])
    factors[scalars] = np.sqrt(np.maximum(duals[scalars], 0.0))
    for matrix in matrices_in(program, factors):
        values, vectors = np.linalg.eigh(matrix)
        matrix[:] = vectors * np.sqrt(np.maximum(values, 0.0))
    wide = np.flatnonzero(program.high - program.low > 1e6)
    best, slopes = (-math.inf, np.zeros(len(y))), np.zeros(len(y))
    columns, last = None, math.inf
    for _ in range(_STEPS):
        duals = factors.copy()
        duals[scalars] **= 2
        for matrix in matrices_in(program, duals):
            matrix[:] = matrix @ matrix.T
        if (bound := certified(program, duals, y, weight, slopes)) > best[0]:
            best = bound, slopes.copy()
        if best[0] >= goal or not 0 < len(wide) * len(duals) <= _DENSE_SIZE:
            break
        if columns is None:
            functions = sparse.csc_array(functions_of(program))[:, wide]
            columns = np.array(
                [flattened(program, functions[:, [j]].toarray().ravel()) for j in range(len(wide))]
            )
        residual = weight * program.cost[wide] - columns @ duals
        if not 0 < (size := np.abs(residual).max()) < 10 * last:
            break
        last = min(size, last)
        factors += linalg.lstsq(
            _jacobian(program, columns, factors), residual, cond=1e-13, lapack_driver="gelsy"
        )[0]
    return best


def _jacobian(program: Program, columns: Floats, factors: Floats) -> Floats:
    """The derivative of each ⟨Aⱼ, LL'⟩ by the factors, which is 2AⱼL."""
    jacobian, scalars = columns.copy(), slice(program.equalities, program.first[0])
    jacobian[:, scalars] *= 2 * factors[scalars]
    for corner, factor in zip(program.corners, matrices_in(program, factors), strict=False):
        part = slice(corner, corner + factor.size)
        jacobian[:, part] = 2 * (columns[:, part].reshape(-1, len(factor)) @ factor).reshape(
            len(columns), -1
        )
    return jacobian


def worth_of_violation(program: Program, y: Floats, duals: Floats) -> float:
    """How much of the objective at y the duals put down to its missing the constraints."""
    flat = flattened(program, functions_of(program) @ y + program.constant)
    flat[program.equalities : program.first[0]].clip(
        max=0.0, out=flat[program.equalities : program.first[0]]
    )
    worth = float(np.abs(flat[: program.first[0]]) @ np.abs(duals[: program.first[0]]))
    for matrix, dual in zip(matrices_in(program, flat), matrices_in(program, duals), strict=True):
        values, vectors = np.linalg.eigh(matrix)
        worth += float(np.maximum(-values, 0.0) @ np.abs(((dual @ vectors) * vectors).sum(axis=0)))
    return worth
