"""From a problem with blocks and rows alone to a scaled `Program`."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from cutframe.toolkit import Floats, Indices
from cutframe_plugins.engines.conic._program import Program, function_fields
from cutframe_problems import SemidefiniteProblem

# A bound says little about a variable's size: it is often just a large number.
_BOUND_WEIGHT = 0.1
# An entry this much smaller than the largest of its function and of its variable is noise.
_NOISE = 1e-12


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
    factors, units = _equilibrate(functions, base + row, base + column, problem, check)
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


def _equilibrate(
    functions: sparse.csr_array,
    left: Indices,
    right: Indices,
    problem: SemidefiniteProblem,
    check: Callable[[], None],
) -> tuple[Floats, Floats]:
    """Powers of two: a factor for each function, and a unit for each variable.

    The last column of `functions` is constant. The factor of function f is d[left[f]]·d[right[f]],
    which keeps a block semidefinite. This is Curtis and Reid's scaling: least squares on the
    logarithms of the coefficients. Constants and integers keep their units, and so anchor the rest.
    """
    m, count = len(problem.cost), int(left.max(initial=-1)) + 1
    entries = sparse.coo_array(abs(functions))
    largest = np.zeros(m + 1)
    np.maximum.at(largest, entries.col, entries.data)
    of_functions = np.zeros(len(left))
    np.maximum.at(of_functions, entries.row, entries.data)
    significant = entries.data > _NOISE * np.minimum(
        largest[entries.col], of_functions[entries.row]
    )
    f, j, sizes = entries.row[significant], entries.col[significant], entries.data[significant]
    ends = np.abs(np.append(problem.lower, problem.upper))
    bounded = np.flatnonzero((ends > 0) & (ends < 1e15))

    check()
    terms, bounds = np.arange(len(f)), len(f) + np.arange(len(bounded))
    equations = np.concatenate([terms, terms, terms, bounds])
    unknowns = np.concatenate([left[f], right[f], count + j, count + bounded % m])
    weights = np.append(np.ones(3 * len(f)), np.full(len(bounded), _BOUND_WEIGHT))
    is_free = np.concatenate([np.ones(count, bool), ~problem.integer, [False]])
    shape = len(f) + len(bounded), count + m + 1
    system = sparse.csr_array((weights * is_free[unknowns], (equations, unknowns)), shape)
    targets = np.append(-np.log2(sizes), _BOUND_WEIGHT * np.log2(ends[bounded]))
    check()
    norms = np.sqrt(np.bincount(system.indices, system.data**2, shape[1]) + 1e-9)

    def times(vector: Floats) -> Floats:
        check()
        return np.asarray(system @ (vector / norms))

    operator = linalg.LinearOperator(shape, times, lambda v: v @ system / norms, dtype=float)
    solution = linalg.lsqr(operator, targets, atol=1e-6, btol=1e-6, iter_lim=300)[0] / norms
    exponents = np.clip(solution, -150, 150)
    halves = np.round(exponents[:count])
    return 2.0 ** (halves[left] + halves[right]), 2.0 ** np.round(exponents[count:-1])
