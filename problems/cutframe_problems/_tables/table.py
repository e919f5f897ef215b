"""A table of cells that remember their lines."""

import math
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np

from cutframe_problems._arrays import LARGEST, Floats
from cutframe_problems._errors import DataError
from cutframe_problems._tables import cells


@attrs.frozen
class Table:
    """Rows of equal length, header included. `lines` has each row's line number in the file."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    decimal_mark: str

    def number(self, cell: str) -> float | None:
        """The cell's value, which may be NaN or infinite, or None if it is no number."""
        return cells.number(cell, self.decimal_mark)

    def numbers(
        self, rows: Sequence[int], columns: Sequence[int], names: Sequence[str], gaps: bool = False
    ) -> Floats:
        """A block, whose columns an error calls `names`. With `gaps`, a missing value is NaN."""
        block, has_comma = np.empty((len(rows), len(columns))), False
        for values, row in zip(block, rows, strict=True):
            own = [*map(self.rows[row].__getitem__, columns)]
            text = "\0".join(own)
            has_comma = has_comma or "," in text
            try:
                plain = text.replace(",", ".").split("\0") if self.decimal_mark == "," else own
                values[:] = math.nan if "_" in text else [*map(float, plain)]
            except ValueError:
                values[:] = math.nan
        suspect = ~(np.abs(block) < LARGEST) | np.isin(block, cells.MISSING_NUMBERS)
        for r in np.flatnonzero(suspect.any(axis=1)).tolist():
            for c, (column, name) in enumerate(zip(columns, names, strict=True)):
                cell = self.rows[rows[r]][column]
                is_gap = gaps and self.is_missing(cell)
                block[r, c] = math.nan if is_gap else self.finite(cell, rows[r], name)
        if has_comma and self.decimal_mark == ",":
            self._refuse_thousands(rows, columns, names)
        return block

    def _refuse_thousands(
        self, rows: Sequence[int], columns: Sequence[int], names: Sequence[str]
    ) -> None:
        """Beside a decimal comma, the point in 1.200 may group thousands."""
        for row in rows:
            for column, name in zip(columns, names, strict=True):
                self.refuse_ambiguous(self.rows[row][column], row, name)

    def refuse_ambiguous(self, cell: str, row: int, column: str) -> None:
        if "." in cell and cells.AMBIGUOUS["."].fullmatch(cell):
            cause = "is ambiguous beside decimal commas; save it with no thousands mark"
            raise self.error(row, f"column {column}: {cell.strip()!r} {cause}")

    def is_missing(self, cell: str) -> bool:
        text = cell.strip().lower()
        return text in cells.MISSING_WORDS or self.number(text.rstrip("%")) in cells.MISSING_NUMBERS

    def finite(self, cell: str, row: int, column: str) -> float:
        """The cell's value, or an error that says where it is."""
        value = self.number(cell)
        if value is None or not abs(value) < LARGEST or self.is_missing(cell):
            raise self.error(row, f"column {column}: {self.fault_of(cell)}")
        return value

    def fault_of(self, cell: str) -> str:
        """Why a cell is no usable number."""
        text, value = cell.strip()[:40], self.number(cell)
        if value is None and cells.AMBIGUOUS[","].fullmatch(text) and cells.number(text, "."):
            return f"the comma in {text!r} may mark decimals or thousands; save it with a point"
        if value is not None and math.isfinite(value):
            return (
                f"{text} marks a missing value" if abs(value) < LARGEST else f"{text} is too large"
            )
        return f"{text!r} is not a finite number" if text else "the value is missing"

    def error(self, row: int, text: str) -> DataError:
        joint = ", " if text.startswith("column") else ": "
        return DataError(f"{self.path}, line {self.lines[row]}{joint}{text}")
