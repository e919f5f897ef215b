"""Conic solvers. What they return is a suggestion, whatever their status: the caller checks it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe.toolkit.conic import Cone, solve_conic
from cutframe_plugins.engines.conic._program import Program


def by_clarabel(program: Program, remaining: Callable[[], float]) -> tuple[Floats, Floats]:
    matrix, constant, where = _vectorised(program, by_columns=False)
    inequalities = int(program.first[0]) - program.equalities
    cones: list[Cone] = [("zero", program.equalities), ("nonnegative", inequalities)]
    cones += [("semidefinite", n) for n in program.orders.tolist()]
    solution = solve_conic(program.cost, matrix, constant, cones, lambda: remaining() > 0)
    return solution.point, _flat_duals(program, solution.duals, where)


def by_mosek(program: Program, remaining: Callable[[], float]) -> tuple[Floats, Floats]:
    """Every function is an affine expression, and each cone an affine conic constraint."""
    mosek = load_mosek()
    matrix, constant, where = _vectorised(program, by_columns=True)
    entries, m = sparse.coo_array(matrix), len(program.cost)
    with mosek.Task() as task:
        task.appendvars(m)
        task.putvarboundsliceconst(0, m, mosek.boundkey.fr, 0.0, 0.0)
        task.putcslice(0, m, program.cost)
        task.appendafes(len(constant))
        task.putafefentrylist(
            entries.row.astype(np.int64), entries.col.astype(np.int32), entries.data
        )
        task.putafegslice(0, len(constant), constant)
        cones = [(task.appendrzerodomain, program.equalities)]
        cones += [(task.appendrplusdomain, int(program.first[0]) - program.equalities)]
        orders = program.orders.tolist()
        cones += [(task.appendsvecpsdconedomain, n * (n + 1) // 2) for n in orders]
        first = 0
        for domain, size in cones:
            if size:
                task.appendaccseq(domain(size), first, None)
            first += size
        task.putintparam(mosek.iparam.num_threads, 1)
        task.putdouparam(mosek.dparam.optimizer_max_time, min(remaining(), 1e9))
        try:
            task.optimize()
            y, duals = task.getxx(mosek.soltype.itr), task.getaccdotys(mosek.soltype.itr)
        except mosek.Error as error:
            raise cf.OracleError(f"MOSEK failed: {error}") from None
    return np.array(y), _flat_duals(program, np.array(duals), where)


@functools.cache
def load_mosek() -> Any:
    """The module, once a tiny solve has shown that there is a licence."""
    try:
        import mosek
    except ImportError:
        raise cf.InputError("MOSEK is not installed; run pip install mosek") from None
    try:
        with mosek.Task() as task:
            task.appendvars(1)
            task.optimize()
    except mosek.Error as error:
        raise cf.InputError(
            f"MOSEK has no usable licence ({error.errno.__name__}); leave out --conic mosek"
        ) from None
    return mosek


def _triangle(n: int, by_columns: bool) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a lower triangle. Clarabel goes by its rows, and MOSEK by columns."""
    rows, columns = np.triu_indices(n)[::-1] if by_columns else np.tril_indices(n)
    return rows, columns


def _vectorised(program: Program, by_columns: bool) -> tuple[sparse.csr_array, Floats, np.ndarray]:
    """The functions with each block's whole triangle, times √2 off the diagonal.

    Also returns the flat place of each of these entries.
    """
    orders = program.orders.tolist()
    triangles = {n: np.ravel_multi_index(_triangle(n, by_columns), (n, n)) for n in set(orders)}
    places = [corner + triangles[n] for corner, n in zip(program.corners, orders, strict=False)]
    where, count = np.concatenate([np.arange(program.first[0]), *places]), len(program.constant)
    position = np.zeros(program.corners[-1], int)
    position[where] = np.arange(len(where))
    scatter = sparse.csr_array(
        (np.sqrt(program.weights), (position[program.place], np.arange(count))),
        (len(where), count),
    )
    return scatter @ program.matrix(), scatter @ program.constant, where


def _flat_duals(program: Program, vector: Floats, where: np.ndarray) -> Floats:
    flat = np.zeros(program.corners[-1])
    flat[where] = vector
    for _, places in program.stacks():
        below = np.tril(flat[places], -1) * math.sqrt(0.5)
        flat[places] = np.triu(flat[places]) + below + below.swapaxes(1, 2)
    return flat
