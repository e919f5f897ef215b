"""Bounds from duals that a solver suggests: moved into their cones, and cleared of residuals."""

import contextlib
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as iterative

from cutframe.toolkit import Floats, Indices
from cutframe_plugins.engines.conic._interior_point import certified
from cutframe_plugins.engines.conic._program import (
    Program,
    flattened,
    functions_of,
    mirrored_places,
    stacks_of,
)

_STEPS = 25
# A dense least-squares problem cannot be interrupted, so it takes at most these multiplications,
# and these entries.
_DENSE_EFFORT, _DENSE_SIZE = 1e9, 1e7
_ITERATIONS = 300


def proven_bound(
    program: Program,
    duals: Floats,
    y: Floats,
    weight: float,
    goal: float,
    remaining: Callable[[], float],
) -> tuple[float, Floats]:
    """The best bound on weight·objective from duals near these, and its slopes. Stops at the goal.

    The duals are kept as factors, Z = LL' and λ = l², so that they cannot leave their cones.
    Gauss-Newton steps on the factors remove the residuals of the variables whose box is open.
    """
    factors, stacks = duals.copy(), [places for _, places in stacks_of(program)]
    scalars = slice(program.equalities, program.first[0])
    factors[scalars] = np.sqrt(np.maximum(duals[scalars], 0.0))
    for places in stacks:
        values, vectors = np.linalg.eigh(duals[places])
        factors[places] = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
    wide = np.flatnonzero(program.high - program.low > 1e6)
    best, slopes = (-math.inf, np.zeros(len(y))), np.zeros(len(y))
    columns, last = None, math.inf
    for _ in range(_STEPS):
        duals = factors.copy()
        duals[scalars] **= 2
        for places in stacks:
            duals[places] = factors[places] @ factors[places].swapaxes(1, 2)
        if (bound := certified(program, duals, y, weight, slopes)) > best[0]:
            best = bound, slopes.copy()
        if best[0] >= goal or len(wide) * len(duals) == 0 or remaining() <= 0:
            break
        columns = _columns(program, wide) if columns is None else columns
        residual = weight * program.cost[wide] - columns @ duals
        is_dense = len(wide) * len(duals) <= min(_DENSE_SIZE, _DENSE_EFFORT / len(wide))
        # Iterations are too costly to go on with unless they pay.
        if not 0 < (size := np.abs(residual).max()) < (10 if is_dense else 0.5) * last:
            break
        last = min(size, last)
        jacobian = _Jacobian(columns, factors, scalars, stacks)
        factors += jacobian.solve(residual) if is_dense else jacobian.iterate(residual, remaining)
    return best


def _columns(program: Program, variables: Indices) -> sparse.csr_array:
    """Each variable's Aⱼ as a flat array."""
    count, across = len(program.constant), np.flatnonzero(program.row != program.column)
    functions = np.append(np.arange(count), across)
    places = np.append(program.place, mirrored_places(program)[across])
    spread = sparse.csr_array(
        (np.ones(len(places)), (functions, places)), (count, program.corners[-1])
    )
    return sparse.csr_array(sparse.csc_array(functions_of(program))[:, variables].T @ spread)


class _Jacobian:
    """The derivative of each ⟨Aⱼ, LL'⟩ by the factors, which is 2AⱼL."""

    def __init__(
        self, columns: sparse.csr_array, factors: Floats, scalars: slice, stacks: list[Indices]
    ) -> None:
        self._columns, self._scalars, self._roots = columns, scalars, factors[scalars]
        self._stacks = [(places, factors[places]) for places in stacks]

    def _times_factors(self, flat: Floats, transposed: bool = False) -> Floats:
        """2AL for each flat array A, or 2AL'."""
        product = flat.copy()
        product[..., self._scalars] *= 2 * self._roots
        for places, own in self._stacks:
            product[..., places] = (
                2 * flat[..., places] @ (own.swapaxes(1, 2) if transposed else own)
            )
        return product

    def solve(self, residual: Floats) -> Floats:
        """The shortest step that removes the residual, to first order."""
        matrix = self._times_factors(self._columns.toarray())
        return np.asarray(linalg.lstsq(matrix, residual, cond=1e-13, lapack_driver="gelsy")[0])

    def iterate(self, residual: Floats, remaining: Callable[[], float]) -> Floats:
        """That step by LSQR, on rows scaled to about the length 1. At a limit, it is zero."""
        columns, squares = self._columns, np.ones(self._columns.shape[1])
        squares[self._scalars] = 4 * self._roots**2
        for places, own in self._stacks:
            squares[places] = 4 * (own**2).sum(axis=2)[:, None, :]
        norms = np.sqrt((columns * columns) @ squares)
        norms, rows = np.maximum(norms, 1e-13 * norms.max() + 1e-300), columns.T

        def times(step: Floats) -> Floats:
            if remaining() <= 0:
                raise TimeoutError
            return np.asarray(columns @ self._times_factors(step, transposed=True) / norms)

        operator = iterative.LinearOperator(
            columns.shape, times, lambda own: self._times_factors(rows @ (own / norms)), dtype=float
        )
        with contextlib.suppress(TimeoutError):
            target = residual / norms
            step = iterative.lsqr(operator, target, atol=1e-9, btol=1e-6, iter_lim=_ITERATIONS)[0]
            return np.asarray(step)
        return np.zeros(len(squares))


def worth_of_violation(program: Program, y: Floats, duals: Floats) -> float:
    """How much of the objective at y the duals put down to its missing the constraints."""
    flat = flattened(program, functions_of(program) @ y + program.constant)
    flat[program.equalities : program.first[0]].clip(
        max=0.0, out=flat[program.equalities : program.first[0]]
    )
    worth = float(np.abs(flat[: program.first[0]]) @ np.abs(duals[: program.first[0]]))
    for _, places in stacks_of(program):
        values, vectors = np.linalg.eigh(flat[places])
        prices = np.abs(((duals[places] @ vectors) * vectors).sum(axis=1))
        worth += float((np.maximum(-values, 0.0) * prices).sum())
    return worth
