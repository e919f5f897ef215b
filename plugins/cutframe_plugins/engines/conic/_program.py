"""The one form in which kernels and back ends see a semidefinite program."""

from collections.abc import Iterator
from typing import Any, NamedTuple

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

    @property
    def orders(self) -> Indices:
        return np.diff(self.first_member)

    @property
    def weights(self) -> Floats:
        """How often each function is in an inner product of flat arrays."""
        return np.where(self.row == self.column, 1.0, 2.0)

    def objective(self, y: Floats) -> float:
        return float(self.cost @ y + self.offset)

    def matrix(self) -> sparse.csr_array:
        """A row of coefficients for each function."""
        shape = len(self.constant), len(self.cost)
        return sparse.csr_array((self.value, self.variable, self.starts), shape)

    def functions(self) -> sparse.csr_array:
        """The matrix, with the constants as a last column."""
        return sparse.hstack([self.matrix(), self.constant[:, None]], format="csr")

    def blocks_in(self, flat: Floats) -> Iterator[Floats]:
        """A view of each block in a flat array."""
        for corner, n in zip(self.corners.tolist(), self.orders.tolist(), strict=False):
            yield flat[corner : corner + n * n].reshape(n, n)

    def stacks(self) -> Iterator[tuple[Indices, Indices]]:
        """For each order, its blocks, and the places that take them from a flat array."""
        orders = self.orders
        for n in sorted(set(orders.tolist())):
            blocks = np.flatnonzero(orders == n)
            yield blocks, self.corners[blocks, None, None] + np.arange(n * n).reshape(n, n)

    def mirrored_places(self) -> Indices:
        """Each function's place across the diagonal of its block; a scalar one keeps its place."""
        orders = np.repeat(self.orders, np.diff(self.first))
        places, entries = self.place.copy(), slice(self.first[0], None)
        places[entries] += (self.column - self.row)[entries] * (orders - 1)
        return places

    def flattened(self, values: Floats) -> Floats:
        """The flat array that has these values of the functions, with symmetric blocks."""
        flat = np.zeros(self.corners[-1])
        flat[self.place] = flat[self.mirrored_places()] = values
        return flat


def function_fields(functions: sparse.csr_array) -> dict[str, Any]:
    """The fields of a `Program` for what `functions` returns, in the types that kernels take."""
    matrix = sparse.csr_array(functions[:, :-1])
    matrix.sort_indices()
    return {
        "starts": matrix.indptr.astype(np.int64),
        "variable": matrix.indices.astype(np.int64),
        "value": matrix.data.astype(float),
        "constant": functions[:, [-1]].toarray().ravel().astype(float),
    }
