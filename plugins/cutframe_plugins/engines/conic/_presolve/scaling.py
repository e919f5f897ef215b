"""Units for the continuous variables, the rows and the blocks, whatever the user's were.

This is Curtis and Reid's scaling: least squares on the logarithms of the coefficients. Constants
and integer variables keep their units, and so anchor the rest.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from cutframe.toolkit import Floats, Indices
from cutframe_problems import SemidefiniteProblem

# A bound says little about a variable's size: it is often just a large number.
_BOUND_WEIGHT = 0.1
# An entry this much smaller than the largest of its function and of its variable is noise.
_NOISE = 1e-12


def equilibrate(
    functions: sparse.csr_array,
    left: Indices,
    right: Indices,
    problem: SemidefiniteProblem,
    check: Callable[[], None],
) -> tuple[Floats, Floats]:
    """Powers of two: a factor for each function, and a unit for each variable.

    The last column of `functions` is constant. The factor of function f is d[left[f]]·d[right[f]],
    which keeps a block semidefinite.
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
