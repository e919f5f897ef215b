"""From a file to its table: the cells, and then the part that is neither title nor footer."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from cutframe_problems.checks import DataError, Floats, as_array, as_names, check_dense, notice
from cutframe_problems.tables import _cells as cells
from cutframe_problems.tables._dates import Dates
from cutframe_problems.tables._frames import frame_table
from cutframe_problems.tables._table import Table
from cutframe_problems.tables._text import TextFile

# A row's line number, and its cells.
Row = tuple[int, list[str]]

_SAMPLE = 60
_LONGEST_CELL_IN_LINES = 5
# Such as 0,012 -0,004, where a comma that separates would leave two numbers in one cell.
_BLANKS_AND_DECIMAL_COMMAS = re.compile(r"[^,;|\t]*,\d+( +-?\d+(,\d+)?)*( +-?\d+,\d+)( +-?\d+)* *")


def read_table(source: Any) -> Table:
    """The table in a file or a DataFrame, without the titles above it and the footer below.

    Parameters
    ----------
    source : Path, TextFile or DataFrame
        A file is text with any usual separator, or an .xlsx workbook.
    """
    if hasattr(source, "iloc"):
        return frame_table(source)
    file = source if isinstance(source, TextFile) else TextFile(Path(source))
    if file.is_workbook:
        from cutframe_problems.tables._spreadsheet import sheet_rows

        return _table(file.path, sheet_rows(file.path, file.raw), "")
    path, contents = file.path, file.lines
    if hint := re.fullmatch(r'"?sep=(.)"?\1*', contents[0][1].strip(" ")):
        delimiter: str | None = hint[1]
        contents = contents[1:]
    else:
        delimiter = _delimiter([line for _, line in contents[:_SAMPLE]])
    if sum(line.count(delimiter or " ") for _, line in contents) > Table.MOST_CELLS:
        raise DataError(f"{path}: a table can have at most {Table.MOST_CELLS:,} cells")
    rows = _split(path, contents, delimiter)
    if delimiter is None and len(rows) > 1:
        head, surplus = rows[0][1], len(rows[1][1]) - len(rows[0][1])
        # NumPy puts a # before the header, and R leaves out the title of its quoted row names.
        if surplus == -1 and head[0] == "#" and _has_number(rows[1][1]):
            del head[0]
        elif surplus == 1 and all(line.startswith('"') for _, line in contents[:_SAMPLE]):
            head.insert(0, "")
    return _table(path, rows, "," if delimiter == ";" else "")


def _delimiter(sample: list[str]) -> str | None:
    """The first of tab, semicolon, bar and comma that most lines of data hold. None is blanks."""
    sample = [re.sub(r'"[^"]*"', "0", line) for line in sample]
    data = [line for line in sample if re.search(r"\d", line)] or sample
    # Titles come first, and prose has commas.
    data = data[len(data) // 2 :]
    if all(_BLANKS_AND_DECIMAL_COMMAS.fullmatch(line) for line in data):
        return None
    commas = {line.count(",") for line in sample}
    for lines in (data, sample[:1]):
        for mark in "\t;|,":
            if 2 * sum(mark in line for line in lines) > len(lines):
                # A mark that the header lacks may belong to a column of text, such as a;b.
                is_text = mark not in sample[0] and len(commas) == 1 and commas != {0}
                return "," if is_text else mark
    return None


def _split(path: Path, lines: list[tuple[int, str]], delimiter: str | None) -> list[Row]:
    rows, taken = [], 0
    for place, (number, line) in enumerate(lines):
        if place < taken:
            continue
        if '"' not in line:
            rows.append((number, line.split(delimiter)))
            continue
        # A quoted cell may hold a line break.
        following = [text for _, text in lines[place : place + _LONGEST_CELL_IN_LINES]]
        reader = csv.reader(
            (f"{text.strip(' ')} " if delimiter else text.strip() for text in following),
            delimiter=delimiter or " ",
            skipinitialspace=True,
        )
        try:
            rows.append((number, next(reader)))
        except csv.Error as error:
            raise DataError(f"{path}, line {number}: {error}") from None
        taken = place + reader.line_num
        if reader.line_num > 1 and "".join(following[: reader.line_num]).count('"') % 2:
            raise DataError(f"{path}, line {number}: a quotation mark is not closed")
    return rows


def _table(path: Path, rows: list[Row], usual_mark: str) -> Table:
    rows = [row for row in rows if any(map(str.strip, row[1]))]
    if not rows:
        raise DataError(f"{path}: the file holds no value")
    rows = _without_margin(rows)
    if titles := _title_rows(rows):
        notice(f"{path}: the table starts on line {rows[titles][0]}; the text above is skipped.")
    rows = _without_margin(rows[titles:])
    # Spreadsheets pad rows with empty cells, and some exports end each line with a delimiter.
    width = _used_width(rows[0][1])
    if len(rows) > 1 and _spans(rows[0][1], rows[1][1]):
        width = max(width, _used_width(rows[1][1]))
        rows[0][1].extend([""] * (width - len(rows[0][1])))
    for place, (number, row) in enumerate(rows):
        if width > 1 and place > 1 and _ends_table(rows, place):
            notice(f"{path}: the table ends before line {number}; the rest is skipped.")
            del rows[place:]
            break
        if len(row) < width or (len(row) > width and _used_width(row) > width):
            found = min(len(row), max(_used_width(row), width))
            raise DataError(
                f"{path}, line {number}: {found} cells, but line {rows[0][0]} has {width}"
            )
        del row[width:]
    sample = [cell for _, row in rows[:: len(rows) * width // 20_000 + 1] for cell in row]
    mark = cells.decimal_mark(sample, usual_mark)
    return Table(path, [row for _, row in rows], [number for number, _ in rows], mark)


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns on the left."""
    margin = 0
    while not any(row[margin].strip() for _, row in rows):
        margin += 1
    return [(number, row[margin:]) for number, row in rows] if margin else rows


def _title_rows(rows: list[Row]) -> int:
    """How many rows stand above the header. A damaged row of data must never count as one."""
    widths = Counter(_used_width(row) for _, row in rows[:_SAMPLE] if _has_number(row))
    width = max(widths, key=lambda used: (widths[used], used), default=_used_width(rows[-1][1]))
    count, is_short = 0, True
    for place, (number, row) in enumerate(rows[1:_SAMPLE], 1):
        before = rows[place - 1][1]
        filled, after_gap = _filled(before), number > rows[place - 1][0] + 1
        if not _is_prose(before) or (_has_number(before) and filled > min(2, width - 2)):
            break
        if not after_gap and _spans(before, row):
            break
        is_header = _used_width(row) >= width and _filled(row) >= width - 1
        is_header = is_header and not any(map(_is_fraction, row))
        is_short = is_short and (_used_width(before) < width or filled < width - 1)
        is_names = not _has_number(row)
        above_header = is_header and (is_names or after_gap)
        stands_alone = filled == 1 and (after_gap or width > 2)
        above_data = any(_has_number(below) for _, below in rows[place + 1 : place + 2])
        if (is_short and (above_header or stands_alone)) or (after_gap and is_names and above_data):
            count, is_short = place, True
    return count


def _spans(upper: list[str], lower: list[str]) -> bool:
    """Whether merged cells stand above names that repeat, as in a header of two levels."""
    names = [*filter(None, map(str.strip, lower))]
    repeats = len(set(names)) < len(names) and not any(map(_is_fraction, names))
    has_merged = not all(map(str.strip, upper[1 : _used_width(upper)]))
    return repeats and has_merged and _filled(upper) > 1 and _used_width(upper) <= len(lower)


def _ends_table(rows: list[Row], place: int) -> bool:
    """Whether a lone text starts a footer, or the title of a further table."""
    number, row = rows[place]
    if (len(row) > 1 and row[1].strip()) or _filled(row) > 1 or not _is_prose(row):
        return False
    is_last = all(_filled(rest) == 1 and _is_prose(rest) for _, rest in rows[place:])
    words = "".join(row).split()
    if is_last or number == rows[place - 1][0] + 1:
        return is_last and (len(words) > 1 or words[0].startswith("```"))
    return not any(map(_is_fraction, rows[place + 1][1]))


def _is_prose(row: list[str]) -> bool:
    first = next(filter(None, map(str.strip, row)))
    is_text = re.search(r"[^\W\d_]{2}|^[#`]", first) is not None
    return is_text and not (first.lower() in cells.MISSING_WORDS or Dates.is_date(first))


def _has_number(row: list[str]) -> bool:
    return any(cells.number(cell, mark) is not None for cell in row[:50] for mark in ".,")


def _is_fraction(cell: str) -> bool:
    return not cell.strip().isdecimal() and _has_number([cell])


def _filled(row: list[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def _used_width(row: list[str]) -> int:
    return next(width for width in range(len(row), 0, -1) if row[width - 1].strip())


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
