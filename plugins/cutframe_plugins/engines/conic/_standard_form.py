"""From the user's problem to one scaled `Program` with semidefinite blocks and rows alone."""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cutframe.toolkit import Floats, Indices
from cutframe_plugins.engines.conic._program import Program
from cutframe_plugins.engines.conic._scaling import equilibrate
from cutframe_problems import SemidefiniteProblem
from cutframe_problems.conic import Affine

# Up to this order, a dense matrix is quicker than a sparse one.
_SMALL = 30


def without_cones(problem: SemidefiniteProblem, check: Callable[[], None]) -> SemidefiniteProblem:
    """Write each second-order cone as blocks of the order 2.

    t ≥ ‖x‖ if and only if there are s with xᵢ² ≤ t·sᵢ and Σs ≤ t. The s follow the other
    variables. Linear cuts approximate this form far better than the cone itself.
    """
    blocks, m = list(problem.blocks), len(problem.cost)
    for cone in problem.cones:
        check()
        terms = cone.terms()
        head, tail = terms[cone.rows == 0], terms[cone.rows > 0]
        if cone.size <= 3:
            across, other = (
                tail[tail[:, 0] == 1] * [0, 0, 1, 1],
                tail[tail[:, 0] == 2] * [0.5, 0, 1, 1],
            )
            lower_right = np.vstack([head, across * [1, 1, 1, -1]]) + np.array([1, 1, 0, 0])
            blocks.append(Affine.of(2, np.vstack([head, across, lower_right, other])))
            continue
        tail = tail[np.argsort(tail[:, 0], kind="stable")]
        entries = np.split(tail, np.flatnonzero(np.diff(tail[:, 0])) + 1)
        for s, entry in enumerate(entries, m):
            check()
            entry[:, 0] = 1
            blocks.append(Affine.of(2, np.vstack([head, entry, [1, 1, s, 1]])))
        blocks.append(Affine.of(1, [*head, *([0, 0, m + i, -1] for i in range(len(entries)))]))
        m += len(entries)
    more = 0, m - len(problem.cost)
    return attrs.evolve(
        problem,
        cost=np.pad(problem.cost, more),
        lower=np.pad(problem.lower, more),
        upper=np.pad(problem.upper, more, constant_values=math.inf),
        integer=np.pad(problem.integer, more),
        blocks=tuple(blocks),
        cones=(),
    )


def parts_of(block: Affine) -> tuple[Indices, Indices]:
    """The rows that have entries, and the connected part of each, numbered by its first row."""
    used, ends = np.unique(np.append(block.rows, block.columns), return_inverse=True)
    rows, columns = ends.reshape(2, -1)
    if len(used) <= 2:
        return used, np.arange(len(used)) * (rows == columns).all()
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(used), len(used)))
    return used, csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def _pieces(block: Affine) -> Iterator[tuple[int, Floats]]:
    """The order and the terms of each connected part."""
    used, part_of = parts_of(block)
    orders, place = np.bincount(part_of), np.empty(len(used))
    place[np.argsort(part_of, kind="stable")] = np.arange(len(used))
    place -= (np.cumsum(orders) - orders)[part_of]
    rows, columns = np.searchsorted(used, [block.rows, block.columns])
    terms = np.column_stack([place[rows], place[columns], block.variables, block.values])
    ends = np.cumsum(np.bincount(part_of[rows]))
    own = np.split(terms[np.argsort(part_of[rows], kind="stable")], ends)
    return zip(orders.tolist(), own, strict=False)


def split(problem: SemidefiniteProblem, check: Callable[[], None]) -> SemidefiniteProblem:
    """Split blocks along their sparsity graphs. Parts of the order 1 become rows."""
    blocks, rows = [], [problem.rows.terms()]
    sides: list[float] = []
    for block in problem.blocks:
        for order, own in _pieces(block):
            check()
            if order > 1:
                blocks.append(Affine.of(order, own))
                continue
            constant = own[:, 2] == Affine.CONSTANT
            rows.append(own[~constant] + [problem.rows.size + len(sides), 0, 0, 0])
            sides.append(-own[constant, 3].sum())
    return attrs.evolve(
        problem,
        blocks=tuple(blocks),
        rows=Affine.of(problem.rows.size + len(sides), np.vstack(rows)),
        row_lower=np.append(problem.row_lower, sides),
        row_upper=np.append(problem.row_upper, np.full(len(sides), math.inf)),
    )


def least_eigenvalue(block: Affine, y: Floats) -> float:
    """Taken part by part, since a block of a large order may be nearly diagonal."""
    weights = block.values * np.where(block.variables == Affine.CONSTANT, 1.0, y[block.variables])

    def least(order: int, rows: Indices, columns: Indices, values: Floats) -> float:
        lower = np.bincount(rows * order + columns, values, order**2).reshape(order, order)
        return float(np.linalg.eigvalsh(lower)[0])

    if block.size <= _SMALL:
        return least(block.size, block.rows, block.columns, weights)
    parts = [
        least(order, own[:, 0].astype(int), own[:, 1].astype(int), own[:, 3])
        for order, own in _pieces(attrs.evolve(block, values=weights))
        if order > 1
    ]
    diagonal = np.bincount(block.rows, weights * (block.rows == block.columns), block.size)
    return float(min([diagonal.min(), *parts]))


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

    own = np.arange(scalars)
    base = spread(own, scalars + first_member[:-1])
    factors, units = equilibrate(functions, base + row, base + column, problem, check)
    check()
    functions = sparse.csr_array(functions * factors[:, None] * np.append(units, 1.0))
    variable_part = sparse.csr_array(functions[:, :m])
    variable_part.sort_indices()
    sign = -1.0 if problem.maximize else 1.0
    cost = sign * problem.cost * units
    objective = 2.0 ** np.round(np.log2(np.abs(cost).max() or 1.0))
    program = Program(
        cost=cost / objective,
        offset=float(sign * problem.offset / objective),
        low=np.where(problem.integer, np.ceil(problem.lower - 1e-9), problem.lower / units),
        high=np.where(problem.integer, np.floor(problem.upper + 1e-9), problem.upper / units),
        starts=variable_part.indptr.astype(np.int64),
        variable=variable_part.indices.astype(np.int64),
        value=variable_part.data.astype(float),
        constant=functions[:, [m]].toarray().ravel().astype(float),
        equalities=int(equal.sum()),
        inequalities=scalars,
        first=np.cumsum(counts),
        corners=corners,
        first_member=first_member,
        members=np.arange(first_member[-1]),
        row=row,
        column=column,
        place=spread(own, corners[:-1]) + row * spread(0 * own, orders) + column,
    )
    return Scaled(program, units, float(objective), factors)
