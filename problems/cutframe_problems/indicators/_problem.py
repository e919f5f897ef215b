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
    aligned,
    as_array,
    as_names,
    check_dense,
    labels_of,
    notice,
    place_of,
)
from cutframe_problems.tables import TextFile

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Reading and solving hold about this many copies of a dense Q at once.
DENSE_COPIES = 6
# A sparse Q on more variables than this is kept sparse, unless a tenth of it is filled.
_SMALL = 500


@attrs.frozen(eq=False, kw_only=True, repr=False)
class IndicatorProblem:
    """Minimise y'Qy + g'y + h'x over linear rows, for binary x and yᵢ = 0 where xᵢ = 0.

    This is problem (1) of Wei and Küçükyavuz. Build one with `from_arrays`, or read a file.
    """

    #: Reading and solving hold about this many copies of a dense Q at once.
    DENSE_COPIES: ClassVar[int] = 6

    names: tuple[str, ...]
    #: None for an indicator that the user's model does not have: a constant, or a repeat.
    indicator_names: tuple[str | None, ...]
    #: Dense, or a csr_array if it is large and sparse.
    quadratic: Any
    linear: Floats
    fixed_cost: Floats
    offset: float
    #: The range of yᵢ where xᵢ = 1.
    lower: Floats
    upper: Floats
    #: row_lower ≤ rows_y·y + rows_x·x ≤ row_upper.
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
            matrix = as_array(aligned(Q, labels, "Q", both_axes=True), "Q", 2)
        n = matrix.shape[0]
        if matrix.shape != (n, n):
            raise DataError(f"Q must be square, not {n} by {matrix.shape[1]}")
        own_names = as_names(labels if names is None else names, n, "variables")
        low = _vector(lower, "lower", n, labels, -math.inf)
        high = _vector(upper, "upper", n, labels, math.inf)
        if (crossed := low > high).any():
            raise DataError(f"lower is above upper for the variable {own_names[crossed.argmax()]}")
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
            names=own_names,
            indicator_names=own_names,
            quadratic=convex(matrix, own_names, "Q"),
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


def convex(matrix: Any, names: tuple[str, ...], what: str) -> Any:
    """The matrix made exactly symmetric and semidefinite, if rounding explains the difference.

    The tests are on the matrix scaled to a unit diagonal, so the variables' units do not matter.
    Entries kept to six digits move an eigenvalue of that matrix by about 1e-6·√n.
    """
    if isinstance(matrix, np.ndarray):
        return _dense_convex(matrix, names, what)
    n = len(names)
    if n > _SMALL and matrix.nnz < n * n / 10 and _is_semidefinite(matrix):
        return ((matrix + matrix.T) / 2).tocsr()
    check_dense(what, n, n, DENSE_COPIES)
    return _dense_convex(matrix.toarray(), names, what)


def _is_semidefinite(matrix: "csr_array") -> bool:
    """Whether the diagonal dominates, or else elimination on it meets only positive pivots."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    diagonal, sums = matrix.diagonal(), abs(matrix).sum(axis=1)
    if (abs(matrix - matrix.T).sum(axis=1) > 1e-13 * diagonal).any():
        return False
    if (sums <= 2 * diagonal * (1 + 1e-14)).all():
        return True
    if sums[diagonal <= 0].any():
        return False
    scale = sparse.diags_array(np.where(diagonal > 0, diagonal, 1.0) ** -0.5)
    unit = (scale @ matrix @ scale + 1e-12 * sparse.eye_array(len(diagonal))).tocsc()
    try:
        factor = splu(unit, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of exactly zero
        return False
    return bool((factor.perm_r == factor.perm_c).all() and (factor.U.diagonal() > 0).all())


def _dense_convex(matrix: Floats, names: tuple[str, ...], what: str) -> Floats:
    diagonal = matrix.diagonal()
    deviations = np.sqrt(np.maximum(diagonal, 0.0))
    sizes = np.outer(deviations, deviations)
    if (skewed := np.abs(matrix - matrix.T) > 1e-6 * np.maximum(sizes, np.abs(matrix))).any():
        raise DataError(f"{what} is not symmetric at {place_of(None, skewed)}")
    matrix = (matrix + matrix.T) / 2
    if (faulty := (diagonal <= 0) & matrix.any(axis=0)).any():
        raise DataError(f"{what} is not convex in the variable {names[faulty.argmax()]}")
    curved = np.flatnonzero(diagonal > 0)
    block = np.ix_(curved, curved)
    unit = matrix[block] / sizes[block]
    try:
        np.linalg.cholesky(unit + 1e-13 * np.eye(len(curved)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        if values[0] < -1e-6 * math.sqrt(len(curved)):
            first, second = curved[np.argsort(-np.abs(vectors[:, 0]), kind="stable")[:2]]
            raise DataError(
                f"{what} is not convex: it curves down along a direction that is mostly in the "
                f"variables {names[first]} and {names[second]}"
            ) from None
        if values[0] < -1e-10:
            notice(
                f"{what[0].upper()}{what[1:]} misses convexity by {-values[0]:.1e}, which is taken "
                "as rounding and removed."
            )
        root = vectors[:, values < 0] * np.sqrt(-values[values < 0])
        matrix[block] += root @ root.T * sizes[block]
    return matrix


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
    data = aligned(data, labels, what)
    data = np.full(size, data) if np.isscalar(data) or getattr(data, "ndim", 1) == 0 else data
    return as_array(data, what, 1, (size,), infinity)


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
    if labels_of(data, "columns"):
        data = aligned(data.T, labels, what).T
    return sparse.csr_array(as_array(data, what, 2, (None, n)))
