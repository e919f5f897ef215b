"""Delimited text as a table of cells that remember their lines."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import NDArray

from cutframe_problems._errors import DataError


@attrs.frozen
class Table:
    """Rows of equal length, header included. `lines` has each row's line number in the file."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool

    def number(self, cell: str) -> float | None:
        """The cell's value, which may be NaN or infinite, or None if it is no number."""
        try:
            return None if "_" in cell else float(self._with_point(cell))
        except ValueError:
            return None

    def numbers(
        self, first_row: int, first_column: int, names: Sequence[str]
    ) -> NDArray[np.float64]:
        """The block from this corner on. `names` are its columns' names in an error."""
        block = np.empty((len(self.rows) - first_row, len(names)))
        for r, row in enumerate(self.rows[first_row:]):
            cells = row[first_column:]
            try:
                block[r] = [
                    *map(float, map(self._with_point, cells) if self.decimal_comma else cells)
                ]
            except ValueError:
                block[r] = math.nan
            if not np.isfinite(block[r]).all():
                for cell, name in zip(cells, names, strict=True):
                    self.finite(cell, first_row + r, name)
        self.refuse_thousands(first_row, first_column, names)
        return block

    def refuse_thousands(self, first_row: int, first_column: int, names: Sequence[str]) -> None:
        """Beside a decimal comma, the point in 1.200 may group thousands."""
        rows = [row[first_column:] for row in self.rows[first_row:] if self.decimal_comma]
        for r, row in enumerate(rows if any("," in "".join(row) for row in rows) else []):
            for cell, name in zip(row, names, strict=True):
                if "." in cell and re.fullmatch(r"\s*[-+]?[1-9]\d{0,2}\.\d{3}\s*", cell):
                    cause = "is ambiguous beside decimal commas; save it with no thousands mark"
                    raise self.error(first_row + r, f"column {name}: {cell.strip()!r} {cause}")

    def finite(self, cell: str, row: int, column: str) -> float:
        """The cell's value, or an error that says where it is."""
        value = self.number(cell)
        if value is None or not math.isfinite(value):
            text = cell.strip()
            cause = f"{text[:40]!r} is not a finite number" if text else "the value is missing"
            raise self.error(row, f"column {column}: {cause}")
        return value

    def error(self, row: int, text: str) -> DataError:
        joint = ", " if text.startswith("column") else ": "
        return DataError(f"{self.path}, line {self.lines[row]}{joint}{text}")

    def _with_point(self, cell: str) -> str:
        return cell.replace(",", ".") if self.decimal_comma else cell


def parse_table(path: Path, lines: list[tuple[int, str]]) -> Table:
    """Split lines at tabs, semicolons, commas or blanks: the first of these that all lines hold."""
    sample = [line for _, line in lines[:20]]
    delimiter = next((mark for mark in "\t;," if all(mark in line for line in sample)), None)
    delimiter = delimiter or next((mark for mark in "\t;," if mark in sample[0]), None)
    rows, numbers = [], []
    for number, line in lines:
        if delimiter is None:
            cells = line.split()
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise DataError(f"{path}, line {number}: {error}") from None
        else:
            cells = line.split(delimiter)
        if any(cell.strip() for cell in cells):
            rows.append(cells)
            numbers.append(number)
    if not rows:
        raise DataError(f"{path}: the file holds no value")
    # Spreadsheets pad rows with empty cells, and some exports end each line with a delimiter.
    width = _used_width(rows[0])
    for number, cells in zip(numbers, rows, strict=True):
        if len(cells) < width or _used_width(cells) > width:
            found = len(cells) if len(cells) < width else _used_width(cells)
            raise DataError(
                f"{path}, line {number}: {found} cells, but line {numbers[0]} has {width}"
            )
        del cells[width:]
    return Table(path, rows, numbers, decimal_comma=delimiter == ";")


def _used_width(cells: list[str]) -> int:
    return next(width for width in range(len(cells), 0, -1) if cells[width - 1].strip())
