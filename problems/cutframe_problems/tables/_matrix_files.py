"""A plain matrix, from a table of numbers or a .npy file."""

from pathlib import Path

import numpy as np

from cutframe_problems.checks import DataError, Floats, as_array, as_names, check_dense
from cutframe_problems.tables._reading import read_table


def read_matrix(path: Path) -> tuple[Floats, tuple[str, ...]]:
    """The matrix in a table or a .npy file, of shape (m, n), and the names of its n columns."""
    if path.suffix.lower() != ".npy":
        table = read_table(path)
        rows, columns, names = table.named_columns()
        return table.numbers(rows, columns, names), names
    with DataError.naming(path):
        try:
            # Mapping the file checks the size in its header before anything is allocated.
            stored = np.load(path, mmap_mode="r", allow_pickle=False)
        except OSError as error:
            raise DataError(error.strerror or str(error)) from None
        except Exception:  # numpy's parser of headers fails in many ways
            raise DataError("not a whole .npy file of numbers; write it with numpy.save") from None
        if np.iscomplexobj(stored):
            raise DataError("the matrix must be real")
        if stored.ndim == 2:
            check_dense("it", len(stored), stored.shape[1], copies=2)
        matrix = as_array(stored, "the matrix", 2)
        return matrix, as_names(None, matrix.shape[1], "columns")
