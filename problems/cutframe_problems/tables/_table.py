"""A table of cells that remember their lines."""

import functools
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import attrs
import numpy as np

from cutframe_problems.checks import LARGEST, DataError, Floats, as_names, notice
from cutframe_problems.tables import _cells as cells

_SUMMARIES = {"total", "totals", "sum", "grand total", "mean", "std dev", "stdev", "average"}
_SUMMARIES |= {"summe", "gesamt", "mittelwert", "somme", "moyenne", "promedio", "totale", "合計"}


@attrs.frozen(eq=False)
class Table:
    """Cells of text that remember their lines, so that an error can name the place.

    Attributes
    ----------
    path : Path
    rows : sequence of lists of str
        They have equal lengths, and the header is among them. Methods take positions in `rows`.
    header, index : int
        How many rows a DataFrame's header has, and how many columns its index. 0 for a file.
    frame : DataFrame or None
    """

    MOST_CELLS: ClassVar[int] = 60_000_000
    #: These numbers mark a gap.
    MISSING_NUMBERS: ClassVar[tuple[float, ...]] = cells.MISSING_NUMBERS

    path: Path
    rows: Sequence[list[str]]
    _lines: Sequence[int]
    _decimal_mark: str
    header: int = 0
    index: int = 0
    frame: Any = None

    @staticmethod
    def is_summary(label: str) -> bool:
        """Whether a label is such as Total or Mean."""
        return label.lower().rstrip(":") in _SUMMARIES

    def column(self, column: int, start: int) -> list[str]:
        """The column's cells from the row `start` on, stripped."""
        return [row[column].strip() for row in self.rows[start:]]

    def is_text(self, column: int) -> bool:
        """Whether the cells have yet to be parsed, as all in a file have."""
        return True

    def named_columns(self, target: str | None = None) -> tuple[range, range, tuple[str, ...]]:
        """The rows and the columns of a file's values, and the columns' names.

        The first row is a header if it looks like one, or holds `target`. Below a header, a first
        column without a title labels the rows.
        """
        titles = [cell.strip() for cell in self.rows[0]]
        header = int(self._is_header(titles, target))
        columns = range(int(header and not titles[0]), len(titles))
        names = titles[columns.start :] if header else None
        if names and "" in names:
            raise self.error(0, f"column {columns[names.index('')] + 1}: the column has no name")
        with DataError.naming(self.path):
            if len(self.rows) == header:
                raise DataError("the table holds no numbers")
            return range(header, len(self.rows)), columns, as_names(names, len(columns), "columns")

    def _is_header(self, titles: list[str], target: str | None) -> bool:
        numeric = [cell for cell in titles if self.number(cell) is not None]
        words = [cell for cell in titles if cell and self.number(cell) is None]
        # One damaged cell among the data must be reported, not promote its row to a header.
        if target in words or len(words) > len(numeric):
            return True
        if len(numeric) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in numeric):
            return False
        # Years, wavelengths, and the 0, 1, 2, … of pandas rise in equal steps.
        steps = np.diff(list(map(int, numeric)))
        if steps[0] <= 0 or (steps != steps[0]).any():
            return False
        if words:
            return True
        below = (self.number(cell) or 0.0 for row in self.rows[1:] for cell in row)
        if is_header := (numeric[0], steps[0]) == ("0", 1) or any(value % 1 for value in below):
            notice(f"{self.path}: the first row is taken as names.")
        return is_header

    def number(self, cell: str) -> float | None:
        """The cell's value, which may be NaN or infinite, or None if it is no number."""
        return cells.number(cell, self._decimal_mark)

    def numbers(
        self, rows: Sequence[int], columns: Sequence[int], names: Sequence[str], gaps: bool = False
    ) -> Floats:
        """A block of floats. Errors call its columns `names`. With `gaps`, a gap is NaN."""
        block, has_comma = np.empty((len(rows), len(columns))), False
        for values, row in zip(block, rows, strict=True):
            texts = [*map(self.rows[row].__getitem__, columns)]
            text = "\0".join(texts)
            has_comma = has_comma or "," in text
            try:
                plain = text.replace(",", ".").split("\0") if self._decimal_mark == "," else texts
                values[:] = math.nan if "_" in text else [*map(float, plain)]
            except ValueError:
                values[:] = math.nan
        suspect = ~(np.abs(block) < LARGEST) | np.isin(block, cells.MISSING_NUMBERS)
        for r in np.flatnonzero(suspect.any(axis=1)).tolist():
            for c, (column, name) in enumerate(zip(columns, names, strict=True)):
                cell = self.rows[rows[r]][column]
                is_gap = gaps and self.is_missing(cell)
                block[r, c] = math.nan if is_gap else self.finite(cell, rows[r], name)
        if self._decimal_mark == "," and not has_comma:
            self._check_points(rows, columns, names)
        elif self._decimal_mark == ",":
            # Beside a decimal comma, the point in 1.200 may group thousands.
            cause = "is ambiguous beside decimal commas; save it with no thousands mark"
            for row, (column, name) in itertools.product(rows, zip(columns, names, strict=True)):
                if "." in (cell := self.rows[row][column]) and cells.AMBIGUOUS["."].fullmatch(cell):
                    raise self.error(row, f"column {name}: {cell.strip()!r} {cause}")
        return block

    def _check_points(
        self, rows: Sequence[int], columns: Sequence[int], names: Sequence[str]
    ) -> None:
        """Between semicolons, and with no cell to show the decimal mark, 1.200 may be 1200."""
        first = ""
        for column, name in zip(columns, names, strict=True):
            texts = [self.rows[row][column].strip() for row in rows]
            unsure = [*map(bool, map(cells.AMBIGUOUS["."].fullmatch, texts))]
            others = [cell for cell, u in zip(texts, unsure, strict=True) if not u]
            if any(cell.count(".") == 1 and self.number(cell) is not None for cell in others):
                return
            if any(unsure):
                place = unsure.index(True)
                first = first or texts[place]
                # As in 850, 1.200 and 1.250.000.
                if any(re.fullmatch(r"\D*(\d{3}|\d+(\.\d{3}){2,})\D*", cell) for cell in others):
                    cause = "may mark decimals or thousands; save it with no thousands mark"
                    raise self.error(
                        rows[place], f"column {name}: the point in {texts[place]!r} {cause}"
                    )
        if first:
            notice(f"{self.path}: the point in {first} is taken to mark decimals, not thousands.")

    def refuse_summary_rows(self, header: int) -> None:
        """Raise DataError for a row such as Total among the last ones."""
        labels = self.column(0, header) if self.is_text(0) else []
        for row, label in enumerate(labels[-8:], header + max(len(labels) - 8, 0)):
            # As in good, average and bad. A label that comes twice is the level of a category.
            is_scenario = label.lower() == "average" and len(labels) < 6 and label != labels[-1]
            if self.is_summary(label) and labels.count(label) == 1 and not is_scenario:
                raise self.error(row, f"the row {label!r} is no observation; remove it")

    def in_percent(
        self, rows: Sequence[int], columns: Sequence[int], names: Sequence[str], values: Floats
    ) -> bool:
        """Whether the block of these `values` has percent signs. All or none must have one."""
        if not self._has_percent_sign:
            return False
        below_header = [self.column(column, self.header) for column in columns]
        signs = np.array([["%" in cell for cell in texts] for texts in below_header])
        signs = signs.T[np.asarray(rows) - self.header]
        if signs.any() and (plain := ~signs & (np.abs(values) > 0)).any():
            row, column = np.argwhere(plain)[0]
            cause = "this has no percent sign, unlike other cells"
            raise self.error(rows[row], f"column {names[column]}: {cause}")
        return bool(signs.any())

    @functools.cached_property
    def _has_percent_sign(self) -> bool:
        if self.frame is None:
            return any("%" in "".join(row) for row in self.rows)
        texts = filter(self.is_text, range(self.index, len(self.rows[0])))
        return any("%" in "".join(self.column(column, self.header)) for column in texts)

    def is_missing(self, cell: str) -> bool:
        """Whether the cell is empty, or marks a gap."""
        text = cell.strip().lower()
        return text in cells.MISSING_WORDS or self.number(text.rstrip("%")) in cells.MISSING_NUMBERS

    def finite(self, cell: str, row: int, column: str) -> float:
        """The cell's value, or an error that says where it is."""
        value = self.number(cell)
        if value is None or not abs(value) < LARGEST or self.is_missing(cell):
            raise self.error(row, f"column {column}: {self._fault_of(cell)}")
        return value

    def _fault_of(self, cell: str) -> str:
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
        return str(self.error(row, f"column {name}: {self._fault_of(self.rows[row][column])}"))

    def _place(self, row: int) -> str:
        return f"line {self._lines[row]}"

    def error(self, row: int, text: str) -> DataError:
        """An error that names the file and the row's line."""
        joint = ", " if text.startswith("column") else ": "
        return DataError(f"{self.path}, {self._place(row)}{joint}{text}")
