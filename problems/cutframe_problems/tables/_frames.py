"""A pandas DataFrame as a table, so that it is read like the file it could be saved to."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from cutframe_problems.checks import LARGEST, DataError, Floats
from cutframe_problems.tables import _cells as cells
from cutframe_problems.tables._table import Table

# What pandas calls a column that had no title in its file.
_UNTITLED = re.compile(r"Unnamed: \d+(_level_\d+)?")


def frame_table(frame: Any) -> Table:
    """The index comes first, unless it only numbers the rows."""
    if not frame.size:
        raise DataError("the DataFrame must not be empty")
    index, depth = frame.index, frame.columns.nlevels
    counts = index.name is None and index.dtype.kind in "iu" and index.min() < 1800
    levels = [] if counts else [index.get_level_values(i) for i in range(index.nlevels)]
    titles = [str(level.name or (f"level_{i}" if i else "")) for i, level in enumerate(levels)]
    heads = [
        [title * (i == depth - 1) for title in titles]
        + ["" if _UNTITLED.fullmatch(t) else t for t in _texts(frame.columns.get_level_values(i))]
        for i in range(depth)
    ]
    columns = [*map(_texts, levels), *(_values(series) for _, series in frame.items())]
    texts = [
        cell for part in columns[len(levels) :] if isinstance(part, list) for cell in part[:200]
    ]
    return _FrameTable(
        Path("DataFrame"),
        _Rows(heads, columns),
        range(depth + len(index)),
        cells.decimal_mark(texts, ""),
        header=depth,
        index=len(levels),
        frame=frame,
        columns=columns,
    )


@attrs.frozen(eq=False, kw_only=True)
class _FrameTable(Table):
    """Columns of numbers stay arrays, and become text only where a cell is asked for."""

    _columns: list[Any]

    def column(self, column: int, start: int) -> list[str]:
        part = self._columns[column][start - self.header :]
        return [*map(str.strip, part)] if isinstance(part, list) else [*map(str, part.tolist())]

    def is_text(self, column: int) -> bool:
        return isinstance(self._columns[column], list)

    def numbers(
        self, rows: Sequence[int], columns: Sequence[int], names: Sequence[str], gaps: bool = False
    ) -> Floats:
        block, places = np.empty((len(columns), len(rows))), np.asarray(rows) - self.header
        for values, c, name in zip(block, columns, names, strict=True):
            if self.is_text(c):
                alone = attrs.evolve(self, rows=_Rows([[name]] * self.header, [self._columns[c]]))
                values[:] = Table.numbers(alone, rows, [0], [name], gaps)[:, 0]
                continue
            values[:] = self._columns[c][places]
            if (huge := np.abs(values) >= LARGEST).any():
                raise self.error(rows[int(huge.argmax())], f"column {name} is {values[huge][0]}")
        block[np.isin(block, cells.MISSING_NUMBERS)] = math.nan
        return np.ascontiguousarray(block.T)

    def gap(self, row: int, column: int, name: str) -> str:
        cell = self.rows[row][column] or "nan"
        return str(self.error(row, f"column {name} is {cell}, so the value is missing"))

    def _place(self, row: int) -> str:
        if row < self.header:
            return "header"
        return f"row {_texts(self.frame.index[row - self.header :][:1])[0]}"


@attrs.frozen(eq=False)
class _Rows(Sequence[list[str]]):
    heads: list[list[str]]
    columns: list[Any]

    def __len__(self) -> int:
        return len(self.heads) + len(self.columns[0])

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[place] for place in range(len(self))[row]]
        if (place := range(len(self))[row] - len(self.heads)) < 0:
            return self.heads[place]
        return [str(column[place]) for column in self.columns]


def _values(series: Any) -> Any:
    """An array of numbers, or a list of texts."""
    series = series.infer_objects() if series.dtype == object else series
    if series.dtype.kind in "iu" and not series.hasnans:
        return series.to_numpy(dtype=f"{series.dtype.kind}8")
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=math.nan)
    return _texts(series)


def _texts(labels: Any) -> list[str]:
    gaps = [False] * len(labels) if getattr(labels, "nlevels", 1) > 1 else labels.isna().tolist()
    # pandas writes its dates much faster all at once, unless they have a time zone.
    if labels.dtype.kind == "M" and not hasattr(labels.dtype, "tz"):
        labels = labels.astype(str)
    texts = (str(label).removesuffix(" 00:00:00") for label in labels.tolist())
    return ["" if gap else text for gap, text in zip(gaps, texts, strict=True)]
