"""From a problem with blocks and rows alone to a scaled `Program`."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy import sparse

from cutframe.toolkit import Floats, Indices
from cutframe_plugins.engines.conic._presolve.scaling import equilibrate
from cutframe_plugins.engines.conic._program import Program, function_fields
from cutframe_problems import SemidefiniteProblem


def row_matrix(problem: SemidefiniteProblem) -> sparse.csr_array:
    rows = problem.rows
    matrix = sparse.csr_array(
        (rows.values, (rows.rows, rows.variables)), (rows.size, len(problem.cost))
    )
    matrix.eliminate_zeros()
    return matrix


@attrs.frozen(eq=False)
class Scaled:
    """The user's y is units·y, and the objective that the driver minimises is objective·cost."""

    program: Program
    units: Floats
    objective: float
    #: What each function was multiplied by.
    factors: Floats


def scaled_program(problem: SemidefiniteProblem, check: Callable[[], None]) -> Scaled:
    """The program of a problem that has no cones, and whose indicator rows are left out."""
    m, matrix = len(problem.cost), row_matrix(problem)
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    conditional = [row for row, _ in problem.indicators]
    lower[conditional], upper[conditional] = -math.inf, math.inf
    equal = lower == upper
    pieces = [
        sign * sparse.hstack([matrix[used], sparse.csr_array(-side[used, None])])
        for sign, side, used in (
            (1, lower, equal),
            (1, lower, np.isfinite(lower) & ~equal),
            (-1, upper, np.isfinite(upper) & ~equal),
        )
    ]
    scalars = sum(piece.shape[0] for piece in pieces)
    orders = np.array([block.size for block in problem.blocks], np.int64)
    first_member, corners = np.cumsum(np.r_[0, orders]), np.cumsum(np.r_[scalars, orders**2])
    rows, columns = [np.zeros(scalars, np.int64)], [np.zeros(scalars, np.int64)]
    for block in problem.blocks:
        check()
        places, entry = np.unique(block.rows * block.size + block.columns, return_inverse=True)
        where = entry, block.variables % (m + 1)
        pieces.append(sparse.csr_array((block.values, where), (len(places), m + 1)))
        rows.append(places // block.size)
        columns.append(places % block.size)
    check()
    functions = sparse.csr_array(sparse.vstack(pieces, format="csr"))
    functions.sum_duplicates()
    functions.eliminate_zeros()
    row, column, counts = np.concatenate(rows), np.concatenate(columns), list(map(len, rows))

    def spread(of_scalars: Indices, of_blocks: Indices) -> Indices:
        return np.append(of_scalars, np.repeat(of_blocks, counts[1:]))

    of_rows = np.arange(scalars)
    base = spread(of_rows, scalars + first_member[:-1])
    factors, units = equilibrate(functions, base + row, base + column, problem, check)
    check()
    functions = sparse.csr_array(functions * factors[:, None] * np.append(units, 1.0))
    sign = -1.0 if problem.maximize else 1.0
    cost = sign * problem.cost * units
    objective = 2.0 ** np.round(np.log2(np.abs(cost).max() or 1.0))
    program = Program(
        cost=cost / objective,
        offset=float(sign * problem.offset / objective),
        low=np.where(problem.integer, np.ceil(problem.lower - 1e-9), problem.lower / units),
        high=np.where(problem.integer, np.floor(problem.upper + 1e-9), problem.upper / units),
        **function_fields(functions),
        equalities=int(equal.sum()),
        inequalities=scalars,
        first=np.cumsum(counts),
        corners=corners,
        first_member=first_member,
        members=np.arange(first_member[-1]),
        row=row,
        column=column,
        place=spread(of_rows, corners[:-1]) + row * spread(0 * of_rows, orders) + column,
    )
    return Scaled(program, units, float(objective), factors)
