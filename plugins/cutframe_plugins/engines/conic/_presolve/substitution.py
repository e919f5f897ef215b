"""The root's program: reduced, and with free variables substituted out of the equalities.

Modelling tools give each entry of a block its own variable and an equality that defines it. The
work of a node grows with the cube of the number of either.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit import Flags, Floats, Indices
from cutframe_plugins.engines.conic._presolve.propagation import propagate
from cutframe_plugins.engines.conic._presolve.reduction import reduce
from cutframe_plugins.engines.conic._program import Program, function_fields

# The equalities are eliminated as a dense matrix of at most this many entries.
_DENSE_SIZE = 2e7
_ROUNDING, _DEPENDENT = 1e-13, 1e-11


@attrs.frozen(eq=False)
class Presolved:
    """A program on some of the variables, from which all follow as expansion·(y, 1)."""

    program: Program
    variables: Indices
    integer: Flags
    #: The bounds that are constraints. The program's own box has what they imply, too.
    lower: Floats
    upper: Floats
    expansion: sparse.csr_array


def presolve(whole: Program, integer: Flags, check: Callable[[], None]) -> Presolved:
    check()
    low, high, fixed = whole.low.copy(), whole.high.copy(), np.zeros(len(integer))
    if not propagate(whole, integer, math.inf, low, high):
        raise cf.Infeasible("the bounds, the rows and the blocks' diagonals contradict each other")
    lower, upper = np.where(integer, low, whole.low), np.where(integer, high, whole.high)
    program, kept = reduce(whole, lower, upper, low, high, fixed)
    m = len(kept)
    functions = program.functions()
    free = ~integer[kept] & np.isinf(lower[kept]) & np.isinf(upper[kept])
    left, mapping = _eliminate(functions, program.equalities, free, check)

    check()
    substituted = _product(functions, mapping)
    used = np.ones(len(program.constant), bool)
    used[: program.first[0]] = np.diff(substituted.indptr)[: program.first[0]] > 0
    used[program.inequalities : program.first[0]] = False
    substituted, gone = substituted[used], int((~used).sum())
    objective = sparse.csr_array([np.append(program.cost, program.offset)])
    objective = _product(objective, mapping).toarray()[0]
    scalars = int(program.first[0]) - gone
    program = program._replace(
        cost=objective[:-1].copy(),
        offset=float(objective[-1]),
        low=program.low[left],
        high=program.high[left],
        **function_fields(substituted),
        equalities=int(used[: program.equalities].sum()),
        inequalities=scalars,
        first=program.first - gone,
        corners=program.corners - gone,
        row=program.row[used],
        column=program.column[used],
        place=np.append(np.arange(scalars), program.place[program.first[0] :] - gone),
    )
    placement = sparse.csr_array((np.ones(m), (kept, np.arange(m))), (len(integer), m))
    expansion = sparse.hstack([placement, fixed[:, None]], format="csr") @ mapping
    variables = kept[left]
    return Presolved(
        program, variables, integer[variables], lower[variables], upper[variables], expansion
    )


def _product(functions: sparse.csr_array, mapping: sparse.csr_array) -> sparse.csr_array:
    """Without what cancellation leaves: of an entry, or of a whole dependent function."""
    product, sizes = functions @ mapping, abs(functions) @ abs(mapping)
    largest = [matrix.max(axis=1).toarray().reshape(-1, 1) for matrix in (abs(product), sizes)]
    product = product * (abs(product) > _ROUNDING * sizes) * (largest[0] > _DEPENDENT * largest[1])
    product = sparse.csr_array(product)
    product.eliminate_zeros()
    return product


def _eliminate(
    functions: sparse.csr_array, equalities: int, free: Flags, check: Callable[[], None]
) -> tuple[Indices, sparse.csr_array]:
    """Gauss-Jordan steps on free variables: those left, and the map from them and 1 to all."""
    m = len(free)
    rows = functions[: equalities if equalities * m <= _DENSE_SIZE else 0].toarray()
    originals = np.abs(rows).max(axis=1)
    uses = np.bincount(functions[equalities:].indices, minlength=m + 1)[:m]
    fill, pivots = 2.0 * functions.nnz + 1e4, {}
    for r in np.argsort(np.count_nonzero(rows, axis=1), kind="stable"):
        check()
        sizes = np.abs(rows[r, :m])
        choices = np.flatnonzero(free & (sizes > 0.01 * sizes.max(initial=0.0)))
        if len(choices) == 0 or sizes.max() <= 1e-6 * originals[r]:
            continue
        j = choices[np.argmin((uses[choices] + 1) / sizes[choices])]
        if (more := uses[j] * np.count_nonzero(sizes)) > fill:
            continue
        fill, pivots[j] = fill - more, r
        uses += uses[j] * (sizes > 0)
        rows[r] /= rows[r, j]
        others = np.setdiff1d(rows[:, j].nonzero()[0], r)
        change = np.outer(rows[others, j], rows[r])
        rows[others] -= change
        rows[others] *= np.abs(rows[others]) > _ROUNDING * np.abs(change)
    left = np.setdiff1d(np.arange(m + 1), list(pivots))
    stacked = sparse.vstack(
        [sparse.eye_array(len(left)), sparse.csr_array(-rows[list(pivots.values())][:, left])],
        format="csr",
    )
    return left[:-1], stacked[np.argsort(np.append(left, list(pivots)))]
