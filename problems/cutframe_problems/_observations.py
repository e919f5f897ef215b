"""Tables as statisticians keep them, with text columns and gaps, turned into a regression."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from cutframe_problems._arrays import as_names
from cutframe_problems._errors import DataError, naming_file
from cutframe_problems._matrix_files import table_with_names
from cutframe_problems._regression import Regression, target_column
from cutframe_problems._table import Table

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "?", "."])
_MOST_LEVELS = 1000

# Numbers with NaN for a gap, or text with "" for one.
Columns = dict[str, np.ndarray]


def read_observations(path: Path, target: str | None) -> Regression:
    table, first_row, first_column, names = table_with_names(path, target)
    with naming_file(path):
        target_column(names, target)
    columns = {
        name: _parsed(table, first_row, c, name) for c, name in enumerate(names, first_column)
    }
    table.refuse_thousands(first_row, first_column, names)
    with naming_file(path):
        return _regression(columns, target)


def observations_of(frame: Any, target: object) -> Regression:
    """From a DataFrame. Whatever is not of a numeric type counts as text."""
    columns = {}
    for c, name in enumerate(as_names(frame.columns, frame.shape[1], "columns")):
        series = frame.iloc[:, c]
        series = series.infer_objects() if series.dtype == object else series
        if series.dtype.kind in "biuf":
            columns[name] = values = series.to_numpy(dtype=float, na_value=math.nan)
            if (huge := np.abs(values) > 1e100).any():
                raise DataError(
                    f"row {frame.index[huge.argmax()]}, column {name} is {values[huge][0]}"
                )
        elif series.dtype.kind in "mMc":
            raise DataError(f"the column {name} holds {series.dtype}; make it numbers, or drop it")
        else:
            columns[name] = np.where(series.isna(), "", series.astype(str)).astype(str)
    return _regression(columns, target)


def _parsed(table: Table, first_row: int, column: int, name: str) -> np.ndarray:
    """A column is numeric if most of its cells are. A word in it is then a fault."""
    cells = [row[column].strip() for row in table.rows[first_row:]]
    distinct, places, counts = np.unique(cells, return_inverse=True, return_counts=True)
    missing = np.array([cell.lower() in _MISSING for cell in distinct.tolist()])
    numbers = [
        None if gap else table.number(cell)
        for cell, gap in zip(distinct.tolist(), missing, strict=True)
    ]
    is_number = np.array([number is not None for number in numbers])
    if 2 * counts[is_number].sum() < counts[~missing].sum():
        return np.asarray(np.where(missing, "", distinct)[places])
    values = np.array(numbers, dtype=float)
    if (faulty := (~missing & ~(np.abs(values) < 1e100))[places]).any():
        row = int(faulty.argmax())
        cause = f"{cells[row][:40]!r} is not a finite number, as most of the column is"
        raise table.error(first_row + row, f"column {name}: {cause}")
    return np.asarray(values[places])


def _regression(columns: Columns, target: object) -> Regression:
    """A text column gets a dummy for each level, or one for two, as in Kobayashi's thesis."""
    name = list(columns)[target_column(list(columns), target)]
    if columns[name].dtype.kind != "f":
        raise DataError(f"the target {name} holds text, not numbers")
    gaps = {
        key: np.isnan(own) if own.dtype.kind == "f" else own == "" for key, own in columns.items()
    }
    for key in [key for key in gaps if gaps[key].all() and key != name]:
        _notice(f"The column {key} is empty, and is dropped.")
        del gaps[key]
    complete = ~np.any(list(gaps.values()), axis=0)
    worst = max(gaps, key=lambda key: gaps[key].sum())
    if complete.sum() < 2:
        raise DataError(f"fewer than two rows are complete; the column {worst} has the most gaps")
    if dropped := int((~complete).sum()):
        count = f"{dropped:,} of {len(complete):,} rows"
        _notice(f"{count} are incomplete, most often in {worst}, and are dropped.")

    features: list[tuple[str, np.ndarray]] = []
    for key in gaps:
        values = columns[key][complete]
        levels = [] if values.dtype.kind == "f" else np.unique(values).tolist()
        if len(levels) == len(values) > 2:
            _notice(f"The column {key} has another text in every row, and is dropped.")
        elif len(levels) > _MOST_LEVELS:
            raise DataError(f"the column {key} has {len(levels):,} different texts; drop it")
        elif len(levels) > 1:
            features += [
                (f"{key}_{level}", values == level) for level in levels[len(levels) == 2 :]
            ]
        elif key != name:
            features.append((key, np.zeros(len(values)) if levels else values))
    if not features:
        raise DataError("no column is left to explain the target")
    names = as_names((key for key, _ in features), len(features), "columns")
    matrix = np.array([values for _, values in features], dtype=float).T
    return Regression(names=names, features=matrix, response=columns[name][complete])


def _notice(text: str) -> None:
    logging.getLogger("cutframe").warning(text)
