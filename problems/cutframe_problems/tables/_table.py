"""A table of cells that remember their lines."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np

from cutframe_problems.checks import LARGEST, DataError, Floats, notice
from cutframe_problems.tables import _cells as cells

MOST_CELLS = 60_000_000

_SUMMARIES = {"total", "totals", "sum", "grand total", "mean", "std dev", "stdev", "average"}
_SUMMARIES |= {"summe", "gesamt", "mittelwert", "somme", "moyenne", "promedio", "totale", "合計"}


def is_summary(label: str) -> bool:
    return label.lower().rstrip(":") in _SUMMARIES


@attrs.frozen(eq=False)
class Table:
    """Rows of equal length, header included. `lines` has each row's line number in the file.

    A DataFrame knows how many rows its `header` has, and how many columns its `index`.
    """

    path: Path
    rows: Sequence[list[str]]
    lines: Sequence[int]
    decimal_mark: str
    header: int = 0
    index: int = 0

    @staticmethod
    def read(path: Path) -> "Table":
        """The table in a text file or an .xlsx workbook, without its titles and its footer."""
        from cutframe_problems.tables._reading import read_table

        return read_table(path)

    def column(self, column: int, start: int) -> list[str]:
        return [row[column].strip() for row in self.rows[start:]]

    def is_text(self, column: int) -> bool:
        """Whether the cells have yet to be parsed, as all in a file have."""
        return True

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
        elif self.decimal_mark == ",":
            self._check_points(rows, columns, names)
        return block

    def _check_points(
        self, rows: Sequence[int], columns: Sequence[int], names: Sequence[str]
    ) -> None:
        """Between semicolons, and with no cell to show the decimal mark, 1.200 may be 1200."""
        first = ""
        for column, name in zip(columns, names, strict=True):
            own = [self.rows[row][column].strip() for row in rows]
            unsure = [*map(bool, map(cells.AMBIGUOUS["."].fullmatch, own))]
            others = [cell for cell, u in zip(own, unsure, strict=True) if not u]
            if any(cell.count(".") == 1 and self.number(cell) is not None for cell in others):
                return
            if any(unsure):
                place = unsure.index(True)
                first = first or own[place]
                # As in 850, 1.200 and 1.250.000.
                if any(re.fullmatch(r"\D*(\d{3}|\d+(\.\d{3}){2,})\D*", cell) for cell in others):
                    cause = "may mark decimals or thousands; save it with no thousands mark"
                    raise self.error(
                        rows[place], f"column {name}: the point in {own[place]!r} {cause}"
                    )
        if first:
            notice(f"{self.path}: the point in {first} is taken to mark decimals, not thousands.")

    def refuse_summary_rows(self, header: int) -> None:
        """Among the last rows. A label that comes twice is the level of a category."""
        labels = self.column(0, header) if self.is_text(0) else []
        for row, label in list(enumerate(labels, header))[-8:]:
            if is_summary(label) and labels.count(label) == 1:
                raise self.error(row, f"the row {label!r} is no observation; remove it")

    def percent_signs(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray | None:
        """Which cells of a block have a percent sign, or None if none has."""
        if not any(map(self.is_text, columns)):
            return None
        if not any("%" in "".join(self.rows[row]) for row in rows):
            return None
        own = map(self.rows.__getitem__, rows)
        signed = np.array([["%" in row[c] for c in columns] for row in own])
        return signed if signed.any() else None

    def refuse_mixed_percent(
        self, rows: Sequence[int], names: Sequence[str], signed: np.ndarray, values: Floats
    ) -> None:
        if signed.any() and (plain := ~signed & (np.abs(values) > 0)).any():
            row, column = np.argwhere(plain)[0]
            cause = "this has no percent sign, unlike other cells"
            raise self.error(rows[row], f"column {names[column]}: {cause}")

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

    def gap(self, row: int, column: int, name: str) -> str:
        """Where a missing value is, and how it is written."""
        return str(self.error(row, f"column {name}: {self.fault_of(self.rows[row][column])}"))

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}"

    def error(self, row: int, text: str) -> DataError:
        joint = ", " if text.startswith("column") else ": "
        return DataError(f"{self.path}, {self.place(row)}{joint}{text}")
