"""The one form in which kernels and back ends see a semidefinite program."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutframe.toolkit import Floats, Indices


class Program(NamedTuple):
    """Minimise cost·y + offset over constraints on affine functions of y.

    Function f is constant[f] + Σ value[t]·y[variable[t]], for t from starts[f] up to starts[f + 1].
    The functions are, in order: equalities, which are zero; inequalities and then bounds, which are
    not negative; and the nonzero entries of the blocks' lower triangles.

    Slacks and duals are flat arrays, with one number for each scalar function and then each block
    as a whole matrix. Function f is at place[f] there.
    """

    cost: Floats
    offset: float
    #: A box that the constraints imply. Proofs use it, and solvers do not.
    low: Floats
    high: Floats
    starts: Indices
    variable: Indices
    value: Floats
    constant: Floats
    #: Where the equalities end, and the inequalities. The bounds end at first[0].
    equalities: int
    inequalities: int
    #: For each block: its first function, its first place, and its first member; then the ends.
    first: Indices
    corners: Indices
    first_member: Indices
    #: A number for each row of each block, which it keeps when the program is reduced.
    members: Indices
    #: Each function's row and column in its block, and zero for a scalar one.
    row: Indices
    column: Indices
    place: Indices


def functions_of(program: Program) -> sparse.csr_array:
    shape = len(program.constant), len(program.cost)
    return sparse.csr_array((program.value, program.variable, program.starts), shape)


def matrices_in(program: Program, flat: Floats) -> Iterator[Floats]:
    """A view of each block in a flat array."""
    orders = np.diff(program.first_member).tolist()
    for corner, n in zip(program.corners.tolist(), orders, strict=False):
        yield flat[corner : corner + n * n].reshape(n, n)


def stacks_of(program: Program) -> Iterator[tuple[Indices, Indices]]:
    """For each order, its blocks, and the places that take them from a flat array as one stack."""
    orders = np.diff(program.first_member)
    for n in sorted(set(orders.tolist())):
        blocks = np.flatnonzero(orders == n)
        yield blocks, program.corners[blocks, None, None] + np.arange(n * n).reshape(n, n)


def mirrored_places(program: Program) -> Indices:
    """Each function's place across the diagonal of its block, or else its own."""
    orders = np.repeat(np.diff(program.first_member), np.diff(program.first))
    places, entries = program.place.copy(), slice(program.first[0], None)
    places[entries] += (program.column - program.row)[entries] * (orders - 1)
    return places


def flattened(program: Program, values: Floats) -> Floats:
    """The flat array that has these values of the functions, with symmetric blocks."""
    flat = np.zeros(program.corners[-1])
    flat[program.place] = flat[mirrored_places(program)] = values
    return flat


def weights_of(program: Program) -> Floats:
    """How often each function is in an inner product of flat arrays."""
    return np.where(program.row == program.column, 1.0, 2.0)
