"""The data of a convex QP with indicator variables."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cutframe_problems.checks import (
    LARGEST,
    DataError,
    Floats,
    as_array,
    as_names,
    check_dense,
    labels_of,
)
from cutframe_problems.indicators._convexity import DENSE_COPIES, convex
from cutframe_problems.tables import TextFile

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@attrs.frozen(eq=False, kw_only=True, repr=False)
class IndicatorProblem:
    """Minimise y'Qy + g'y + h'x over linear rows, for binary x and yᵢ = 0 where xᵢ = 0.

    This is problem (1) of Wei and Küçükyavuz. Build one with `from_arrays`, or read a file.

    Attributes
    ----------
    quadratic, linear, fixed_cost : Q of shape (n, n), and g and h of shape (n,)
        Q is dense, or a csr_array if it is large and sparse.
    lower, upper, x_lower, x_upper : arrays of shape (n,)
        The range of yᵢ where xᵢ = 1, and the range of xᵢ.
    rows_y, rows_x, row_lower, row_upper : csr_arrays of shape (m, n), and arrays of shape (m,)
        row_lower ≤ rows_y·y + rows_x·x ≤ row_upper.
    """

    #: Reading and solving hold about this many copies of a dense Q at once.
    DENSE_COPIES: ClassVar[int] = DENSE_COPIES

    names: tuple[str, ...]
    #: None for an indicator that the user's model does not have: a constant, or a repeat.
    indicator_names: tuple[str | None, ...]
    quadratic: Any
    linear: Floats
    fixed_cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    rows_y: "csr_array"
    rows_x: "csr_array"
    row_lower: Floats
    row_upper: Floats
    x_lower: Floats
    x_upper: Floats
    #: The user's objective is the negative of this one.
    maximize: bool = False
    #: How many of the last rows tie a repeated indicator to its original, and are not the user's.
    ties: int = 0
    #: How many y stand for a binary of the user's model.
    binaries: int = 0

    @classmethod
    def from_arrays(
        cls,
        Q: ArrayLike,
        g: ArrayLike = 0.0,
        h: ArrayLike = 0.0,
        *,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        E: ArrayLike | None = None,
        f: ArrayLike | None = None,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        offset: float = 0.0,
        names: Iterable[object] | None = None,
    ) -> Self:
        """With the rows Ay ≤ b, Cy ≤ Dx and Ex ≤ f, and lowerᵢ ≤ yᵢ ≤ upperᵢ where xᵢ = 1.

        Q is symmetric and positive semidefinite. One number stands for a whole vector. Matrices
        may be scipy-sparse. If Q is a DataFrame, its labels name the variables, and other pandas
        objects are matched to them.
        """
        from scipy import sparse

        labels = labels_of(Q, "columns")
        if sparse.issparse(Q):
            matrix: Any = _sparse(Q, "Q")
        else:
            if len(shape := getattr(Q, "shape", [])) == 2:
                check_dense("Q", shape[0], shape[1], DENSE_COPIES)
            matrix = as_array(Q, "Q", 2, index=labels, columns=labels)
        n = matrix.shape[0]
        if matrix.shape != (n, n):
            raise DataError(f"Q must be square, not {n} by {matrix.shape[1]}")
        variables = as_names(labels if names is None else names, n, "variables")
        low = _vector(lower, "lower", n, labels, -math.inf)
        high = _vector(upper, "upper", n, labels, math.inf)
        if (crossed := low > high).any():
            raise DataError(f"lower is above upper for the variable {variables[crossed.argmax()]}")
        for pair, first, second in (("A and b", A, b), ("C and D", C, D), ("E and f", E, f)):
            if (first is None) != (second is None):
                raise DataError(f"{pair} must be given together")
        on_y, on_x = _rows(A, "A", n, labels), _rows(E, "E", n, labels)
        coupled_y, coupled_x = _rows(C, "C", n, labels), _rows(D, "D", n, labels)
        if (m := coupled_y.shape[0]) != coupled_x.shape[0]:
            raise DataError(f"C has {m} rows, but D has {coupled_x.shape[0]}")
        sides = [
            _vector(b, "b", on_y.shape[0], labels_of(A, "index"), math.inf),
            np.zeros(m),
            _vector(f, "f", on_x.shape[0], labels_of(E, "index"), math.inf),
        ]
        return cls(
            names=variables,
            indicator_names=variables,
            quadratic=convex(matrix, variables, "Q"),
            linear=_vector(g, "g", n, labels),
            fixed_cost=_vector(h, "h", n, labels),
            offset=float(_vector(offset, "offset", 1, None)[0]),
            lower=low,
            upper=high,
            rows_y=sparse.vstack([on_y, coupled_y, sparse.csr_array(on_x.shape)], "csr"),
            rows_x=sparse.vstack([sparse.csr_array(on_y.shape), -coupled_x, on_x], "csr"),
            row_lower=np.full(sum(map(len, sides)), -math.inf),
            row_upper=np.concatenate(sides),
            x_lower=np.zeros(n),
            x_upper=np.ones(n),
        )

    def read_vector(self, path: str | os.PathLike[str]) -> Floats:
        """One number for each variable, shape (n,), from a text file.

        The count may come first, as in Frangioni and Gentile's files of diagonals.
        """
        values, n = TextFile(Path(path)).numbers(), len(self.names)
        if len(values) == n + 1 and values[0] == n:
            return values[1:]
        if len(values) != n:
            raise DataError(f"{path}: {len(values)} numbers for {n} variables")
        return values

    def __repr__(self) -> str:
        return f"<IndicatorProblem of {len(self.names)} variables and {len(self.row_lower)} rows>"


def _sparse(data: Any, what: str) -> "csr_array":
    """A copy with no stored zero, and only finite entries."""
    from scipy import sparse

    matrix = sparse.csr_array(data, dtype=float, copy=True)
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise DataError(f"{what} must be a matrix with a column, not of the shape {matrix.shape}")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (unusable := ~(np.abs(matrix.data) < LARGEST)).any():
        entries, first = matrix.tocoo(), unusable.argmax()
        place = f"row {entries.row[first] + 1}, column {entries.col[first] + 1}"
        raise DataError(f"{what}: {place} is {entries.data[first]}")
    return matrix


def _vector(
    data: Any, what: str, size: int, labels: list[Any] | None, infinity: float | None = None
) -> Floats:
    if size == 0 and (data is None or np.size(data) == 0):
        return np.zeros(0)
    return as_array(data, what, 1, (size,), infinity, broadcast=True, index=labels)


def _rows(data: Any, what: str, n: int, labels: list[Any] | None) -> "csr_array":
    from scipy import sparse

    if data is None or getattr(data, "shape", None) == (0, n):
        return sparse.csr_array((0, n))
    if sparse.issparse(data):
        if data.shape[1:] != (n,):
            raise DataError(f"{what} must have the shape any by {n}, not {data.shape}")
        return _sparse(data, what)
    if len(shape := getattr(data, "shape", [])) == 2:
        check_dense(what, shape[0], shape[1], copies=6)
    return sparse.csr_array(as_array(data, what, 2, (None, n), columns=labels))
