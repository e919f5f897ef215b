"""Tables as statisticians keep them, with text columns and gaps, turned into a regression."""

import math
import os
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from cutframe_problems._arrays import LARGEST, as_names
from cutframe_problems._errors import DataError, naming_file, notice
from cutframe_problems._matrix_files import table_with_names
from cutframe_problems._regression import Regression, target_column
from cutframe_problems._tables.cells import MISSING_NUMBERS
from cutframe_problems._tables.table import Table

_MOST_LEVELS = 1000
# As the level of a category, these are words.
_LEVELS = ("none", "-")
# Such as $1,200, 2.5 kg or a spreadsheet's #DIV/0!, but not a date like 31.01.2024.
_MEASURE = re.compile(r"\s*([-+($€£¥ ]*\d+[.,]\d+[-)%$€£¥]?(\s|$)|#[A-Z/0]+[!?])")

Missing = Literal["refuse", "drop-rows", "drop-columns"]
# Numbers with NaN for a gap, or text with "" for one.
Columns = dict[str, np.ndarray]


def read_regression(
    path: str | os.PathLike[str], *, target: str | None = None, missing: Missing = "refuse"
) -> Regression:
    """Read a table. Without a header, the columns are numbered from 1.

    A first column without a title holds row labels, as R and pandas write them, and is skipped.
    Text columns become dummies. `missing` says what to do with gaps.
    """
    path = Path(path)
    table, rows, places, names = table_with_names(path, target)
    with naming_file(path):
        target_column(names, target)
    table.refuse_summary_rows(rows[0])
    try:
        columns = dict(zip(names, table.numbers(rows, places, names, gaps=True).T, strict=True))
    except DataError:
        numeric = {
            name: c for name, c in zip(names, places, strict=True) if _is_numeric(table, rows, c)
        }
        block = table.numbers(rows, list(numeric.values()), list(numeric), gaps=True)
        numbers = dict(zip(numeric, block.T, strict=True))
        columns = {
            name: numbers[name] if name in numbers else _levels(table, rows, c)
            for name, c in zip(names, places, strict=True)
        }
    has_percent = any("%" in "".join(table.rows[row]) for row in rows)
    for name, c in zip(names, places, strict=True):
        if has_percent and columns[name].dtype.kind == "f":
            _refuse_mixed_percent(table, rows, c, name, columns[name])

    def fault(row: int, name: str) -> str:
        cause = table.fault_of(table.rows[rows[row]][places[names.index(name)]])
        return str(table.error(rows[row], f"column {name}: {cause}"))

    columns = _without_gaps(columns, names[target_column(names, target)], missing, fault)
    with naming_file(path):
        return _regression(columns, target)


def as_regression(data: Any, response: Any, target: object, missing: Missing) -> Regression:
    """From a regression, from features and a response, or from one table of both."""
    if isinstance(data, Regression):
        if response is not None:
            raise DataError("a Regression has its response already")
        return data
    if not hasattr(data, "iloc") or data.ndim != 2:
        if response is None:
            return Regression.from_table(data, target)
        return Regression.from_arrays(data, response)
    if response is not None:
        if len(response) != len(data):
            raise DataError(f"the response has {len(response)} entries for {len(data)} rows")
        data, target = data.copy(deep=False), "the response"
        data[target] = response
    columns = _columns_of(data)
    name = list(columns)[target_column(list(columns), target)]
    columns = _without_gaps(
        columns, name, missing, lambda row, key: f"row {data.index[row]}, column {key} is missing"
    )
    return _regression(columns, target)


def _columns_of(frame: Any) -> Columns:
    """Whatever is not of a numeric type counts as text."""
    columns = {}
    for c, name in enumerate(as_names(frame.columns, frame.shape[1], "columns")):
        series = frame.iloc[:, c]
        series = series.infer_objects() if series.dtype == object else series
        if series.dtype.kind in "biuf":
            values = series.to_numpy(dtype=float, na_value=math.nan)
            if (huge := np.abs(values) > LARGEST).any():
                raise DataError(
                    f"row {frame.index[huge.argmax()]}, column {name} is {values[huge][0]}"
                )
            columns[name] = np.where(np.isin(values, MISSING_NUMBERS), math.nan, values)
        elif series.dtype.kind in "mMc":
            raise DataError(f"the column {name} holds {series.dtype}; make it numbers, or drop it")
        else:
            columns[name] = np.where(series.isna(), "", series.astype(str)).astype(str)
    return columns


def _is_numeric(table: Table, rows: range, column: int) -> bool:
    """A column is numeric if most of its cells are, or start so. A word in it is then a fault."""
    sample = (table.rows[row][column] for row in rows[:: len(rows) // 1000 + 1])
    given = [cell for cell in sample if not table.is_missing(cell)]
    count = sum(table.number(cell) is not None or bool(_MEASURE.match(cell)) for cell in given)
    return 2 * count >= len(given)


def _refuse_mixed_percent(table: Table, rows: range, column: int, name: str, values: Any) -> None:
    signed = np.array(["%" in table.rows[row][column] for row in rows])
    if signed.any() and (plain := ~signed & (np.abs(values) > 0)).any():
        cause = "this has no percent sign, unlike other cells"
        raise table.error(rows[plain.argmax()], f"column {name}: {cause}")


def _levels(table: Table, rows: range, column: int) -> np.ndarray:
    cells = [unicodedata.normalize("NFKC", table.rows[row][column]).strip() for row in rows]
    gaps = {cell for cell in set(cells) if table.is_missing(cell) and cell.lower() not in _LEVELS}
    return np.array(["" if cell in gaps else cell for cell in cells])


def _without_gaps(
    columns: Columns, target: str, missing: Missing, fault: Callable[[int, str], str]
) -> Columns:
    """`fault` describes the gap in a row of a column."""
    if missing not in get_args(Missing):
        raise DataError(f"missing must be refuse, drop-rows or drop-columns, not {missing!r}")
    gaps = {key: np.isnan(v) if v.dtype.kind == "f" else v == "" for key, v in columns.items()}
    for key in [key for key in gaps if key != target and missing != "refuse" and gaps[key].any()]:
        if missing == "drop-columns" or gaps[key].all():
            notice(
                f"The column {key} {'is empty' if gaps[key].all() else 'has gaps'}, and is dropped."
            )
            del gaps[key]
    complete = ~np.any(list(gaps.values()), axis=0)
    if complete.all():
        return {key: columns[key] for key in gaps}
    worst, row = max(gaps, key=lambda key: gaps[key].sum()), int(complete.argmin())
    first = fault(row, next(key for key in gaps if gaps[key][row]))
    count = f"{(~complete).sum():,} of {len(complete):,} rows are incomplete, most often in {worst}"
    if missing != "drop-rows":
        others = ", or --missing drop-columns" * (not gaps[target].any())
        raise DataError(f"{first}. {count}. Use --missing drop-rows{others}.")
    if complete.sum() < 2:
        raise DataError(
            f"{first}, and fewer than two rows are complete; the column {worst} has the most gaps"
        )
    notice(f"{count}, and are dropped.")
    return {key: columns[key][complete] for key in gaps}


def _regression(columns: Columns, target: object) -> Regression:
    """A text column gets a dummy for each level, or one for two, as in Kobayashi's thesis."""
    name = list(columns)[target_column(list(columns), target)]
    if columns[name].dtype.kind != "f":
        raise DataError(f"the target {name} holds text, not numbers")
    features: list[tuple[str, np.ndarray]] = []
    for key, values in columns.items():
        levels = [] if values.dtype.kind == "f" else np.unique(values).tolist()
        if len(levels) == len(values) > 2:
            notice(f"The column {key} has another text in every row, and is dropped.")
        elif len(levels) > _MOST_LEVELS:
            raise DataError(f"the column {key} has {len(levels):,} different texts; drop it")
        elif len(levels) > 1:
            _note_near_twins(key, levels)
            if all(re.match(r"\d+ ?[^\W\d]", level) for level in levels):
                notice(f"The column {key} holds text such as {levels[0]!r}, so it becomes dummies.")
            features += [
                (f"{key}_{level}", values == level) for level in levels[len(levels) == 2 :]
            ]
        elif key != name:
            features.append((key, np.zeros(len(values)) if levels else values))
    if not features:
        raise DataError("no column is left to explain the target")
    names = as_names((key for key, _ in features), len(features), "columns")
    matrix = np.array([values for _, values in features], dtype=float).T
    return Regression(names=names, features=matrix, response=columns[name].copy())


def _note_near_twins(column: str, levels: list[str]) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        if (other := seen.setdefault(level.casefold().rstrip(". "), level)) != level:
            notice(
                f"The column {column} has both {other!r} and {level!r}, which count as two levels."
            )
