"""A plain matrix, from a table of numbers or a .npy file."""

from pathlib import Path

import numpy as np

from cutframe_problems.checks import (
    DataError,
    Floats,
    as_array,
    as_names,
    check_dense,
    naming_file,
    notice,
)
from cutframe_problems.tables._reading import read_table
from cutframe_problems.tables._table import Table


def read_matrix(path: Path) -> tuple[Floats, tuple[str, ...]]:
    """The matrix, and the names of its columns."""
    if path.suffix.lower() != ".npy":
        table, rows, columns, names = table_with_names(path, None)
        return table.numbers(rows, columns, names), names
    with naming_file(path):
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


def table_with_names(path: Path, target: str | None) -> tuple[Table, range, range, tuple[str, ...]]:
    """A table, the rows and columns of its values, and their names. A header may hold `target`."""
    table = read_table(path)
    titles = [cell.strip() for cell in table.rows[0]]
    header = int(_has_header(table, target))
    labelled = int(header and not titles[0])
    names = titles[labelled:] if header else [str(i + 1) for i in range(len(titles))]
    if "" in names:
        raise table.error(0, f"column {names.index('') + labelled + 1}: the column has no name")
    if len(table.rows) == header:
        raise DataError(f"{path}: the table holds no numbers")
    with naming_file(path):
        rows, columns = range(header, len(table.rows)), range(labelled, len(titles))
        return table, rows, columns, as_names(names, len(names), "columns")


def _has_header(table: Table, target: str | None) -> bool:
    titles = [cell.strip() for cell in table.rows[0]]
    numeric = [cell for cell in titles if table.number(cell) is not None]
    words = [cell for cell in titles if cell and table.number(cell) is None]
    # One damaged cell among the data must be reported, not promote its row to a header.
    if target in words or len(words) > len(numeric):
        return True
    if len(numeric) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in numeric):
        return False
    # Years, wavelengths, and the 0, 1, 2, … of pandas rise in equal steps.
    steps = np.diff(list(map(int, numeric)))
    if steps[0] <= 0 or (steps != steps[0]).any():
        return False
    below = (table.number(cell) or 0.0 for row in table.rows[1:] for cell in row)
    if words or (numeric[0], steps[0]) == ("0", 1) or any(value % 1 for value in below):
        if not words:
            notice(f"{table.path}: the first row is taken as names.")
        return True
    return False
