"""The proof of every bound, from duals that a solver suggests.

Take any duals Z that are semidefinite on the blocks and not negative on the inequalities. With
r = cost − A*(Z), every feasible y has cost·y ≥ r·y − ⟨Z, constant⟩, and the least r·y over the box
finishes the bound. With a zero cost, a positive bound proves infeasibility. So a poor solve weakens
a bound and never falsifies it.

Where the box is open, rⱼ would have to be exactly zero. There it may be `_RESIDUAL` times the size
of the data, and the bound pays for it up to `_REACH` times the size of the relaxation's own yⱼ.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np
from numba import uint64
from scipy import linalg, sparse
from scipy.sparse import linalg as iterative

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import kernel
from cutframe_plugins.engines.conic._program import Program

_RESIDUAL, _REACH, _FARTHEST = 1e-10, 1e3, 1e10
_STEPS = 25
# A dense least-squares problem cannot be interrupted, so it takes at most these multiplications,
# and these entries.
_DENSE_EFFORT, _DENSE_SIZE = 1e9, 1e7
_ITERATIONS = 300


@kernel
def dual_bound(program: Program, duals: Floats, y: Floats, weight: float, slopes: Floats) -> float:
    """The bound on weight·objective from duals that lie in their cones. `slopes` becomes r."""
    m = len(y)
    sizes, entries = np.empty(m), np.zeros(m)
    for j in range(m):
        slopes[j] = weight * program.cost[j]
        sizes[j] = abs(slopes[j])
    total, size, largest = weight * program.offset, 0.0, 0.0
    for f in range(len(program.constant)):
        if program.inequalities <= f < program.first[0]:
            continue
        dual = duals[program.place[f]] * (1.0 if program.row[f] == program.column[f] else 2.0)
        total -= dual * program.constant[f]
        size += abs(dual) * (1.0 + abs(program.constant[f]))
        largest = max(largest, abs(dual))
        for t in range(uint64(program.starts[f]), uint64(program.starts[f + 1])):
            j, value = uint64(program.variable[t]), program.value[t]
            slopes[j] -= dual * value
            sizes[j] += abs(dual * value)
            entries[j] = max(entries[j], abs(value))
    # The duals of an unbounded program may grow without limit, which must excuse nothing.
    largest = min(largest, _REACH) if weight else largest
    for j in range(m):
        end = program.low[j] if slopes[j] >= 0.0 else program.high[j]
        is_rounding = abs(slopes[j]) <= _RESIDUAL * (sizes[j] + largest * entries[j])
        if is_rounding and (abs(y[j]) < _FARTHEST or slopes[j] == 0.0):
            inside = min(max(y[j], program.low[j]), program.high[j])
            reach = _REACH * max(abs(inside), 1.0)
            end = min(max(end, inside - reach), inside + reach)
            size += sizes[j] * abs(inside)
        else:
            size += sizes[j] * abs(end)
        total += slopes[j] * end
    # The margin covers the rounding of this sum, and that of the node's data.
    bound = total - (1e-14 if weight else 1e-11) * size
    return bound if bound < math.inf else -math.inf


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
    factors, stacks = duals.copy(), [places for _, places in program.stacks()]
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
        if (bound := dual_bound(program, duals, y, weight, slopes)) > best[0]:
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
    places = np.append(program.place, program.mirrored_places()[across])
    spread = sparse.csr_array(
        (np.ones(len(places)), (functions, places)), (count, program.corners[-1])
    )
    return sparse.csr_array(sparse.csc_array(program.matrix())[:, variables].T @ spread)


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
        for places, factor in self._stacks:
            product[..., places] = (
                2 * flat[..., places] @ (factor.swapaxes(1, 2) if transposed else factor)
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
        for places, factor in self._stacks:
            squares[places] = 4 * (factor**2).sum(axis=2)[:, None, :]
        norms = np.sqrt((columns * columns) @ squares)
        norms, rows = np.maximum(norms, 1e-13 * norms.max() + 1e-300), columns.T

        def times(step: Floats) -> Floats:
            if remaining() <= 0:
                raise TimeoutError
            return np.asarray(columns @ self._times_factors(step, transposed=True) / norms)

        operator = iterative.LinearOperator(
            columns.shape, times, lambda v: self._times_factors(rows @ (v / norms)), dtype=float
        )
        with contextlib.suppress(TimeoutError):
            target = residual / norms
            step = iterative.lsqr(operator, target, atol=1e-9, btol=1e-6, iter_lim=_ITERATIONS)[0]
            return np.asarray(step)
        return np.zeros(len(squares))


def objective_error(program: Program, y: Floats, duals: Floats) -> float:
    """By how much y's violations may lower the objective: each of them times its dual."""
    flat = program.flattened(program.matrix() @ y + program.constant)
    slacks = flat[program.equalities : program.first[0]]
    slacks[slacks > 0] = 0.0
    error = float(np.abs(flat[: program.first[0]]) @ np.abs(duals[: program.first[0]]))
    for _, places in program.stacks():
        values, vectors = np.linalg.eigh(flat[places])
        weights = np.abs(((duals[places] @ vectors) * vectors).sum(axis=1))
        error += float((np.maximum(-values, 0.0) * weights).sum())
    return error
