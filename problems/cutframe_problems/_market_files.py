"""Markets from files: OR-Library's, and tables of returns or prices."""

import itertools
import logging
import os
import re
from pathlib import Path

import attrs
import numpy as np

from cutframe_problems._errors import DataError, naming_file
from cutframe_problems._market import Market
from cutframe_problems._orlib import is_orlib, parse_orlib
from cutframe_problems._table import Table, parse_table
from cutframe_problems._text import read_lines

_DATE_TITLES = {"", "date", "dates", "datetime", "day", "index", "month", "period", "quarter"}
_DATE_TITLES |= {"time", "timestamp", "unnamed: 0", "week", "year", "yyyymm", "yyyymmdd"}
_COMPACT_DATE = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.]?(\d\d?)(?:[-/.]?(\d\d?))?(?:[ T](.*))?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
# Kenneth French's files mark missing returns so.
_MISSING_MARKS = (-99.99, -999.0)
_MISSING_WORDS = {"", "na", "n/a", "#n/a", "null", "none", "-", "."}


def read_market(path: str | os.PathLike[str], *, prices: bool = False) -> Market:
    """Read an OR-Library file, or a table with one row a period and one column an asset.

    A table may have a header of names and a first column of dates. `prices` says that it holds
    prices, from which simple returns are taken.
    """
    path = Path(path)
    lines = read_lines(path)
    if not is_orlib(lines):
        return _from_table(parse_table(path, lines), prices)
    if prices:
        raise DataError(f"{path}: an OR-Library portfolio file holds no prices")
    mean, covariance = parse_orlib(path, lines)
    with naming_file(path):
        return Market.from_covariance(mean, covariance)


def _from_table(table: Table, prices: bool) -> Market:
    rows = table.rows
    dated = int(_has_dates(table))
    header = int(_has_header(table, dated))
    width = len(rows[0]) - dated
    if width == 0 or len(rows) == header:
        raise DataError(f"{table.path}: the table holds no numbers")
    names = [cell.strip() for cell in rows[0][dated:]]
    if not header:
        names = [str(position) for position in range(1, width + 1)]
    if "" in names:
        raise table.error(0, f"column {names.index('') + dated + 1}: the asset has no name")
    if dated:
        _refuse_rows_that_are_no_period(table, header)
    values = table.numbers(header, dated, names)

    periods = tuple(row[0].strip() for row in rows[header:])

    faulty = values <= 0 if prices else np.isin(values, _MISSING_MARKS)
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        cause = "is not a positive price" if prices else "marks a missing value"
        raise table.error(header + row, f"column {names[column]}: {values[row, column]:g} {cause}")
    if prices and dated and _is_newest_first(table, header):
        values, periods = values[::-1], periods[::-1]
    with naming_file(table.path):
        market = (Market.from_prices if prices else Market.from_returns)(values, names)
    return attrs.evolve(market, periods=periods[prices:] if dated else None)


def _has_dates(table: Table) -> bool:
    """Whether the first column labels the periods: by its title, or by how all its cells look."""
    title, *cells = (row[0].strip() for row in table.rows)
    if title.lower() in _DATE_TITLES and (title or _has_header(table, 1)):
        return True
    texts = [cell for cell in cells if table.number(cell) is None]
    if len(texts) == len(cells):
        return any(cell.lower() not in _MISSING_WORDS and "%" not in cell for cell in cells)
    if sum(map(_is_date, cells)) > 0.8 * len(cells):
        return True
    # A counter or a year: whole numbers in even steps, beside columns of fractions.
    if len(cells) < 3 or not all(cell.isdecimal() for cell in cells):
        return False
    steps = set(np.diff([float(cell) for cell in cells]))
    return steps in ({1}, {-1}) and not all(row[-1].strip().isdecimal() for row in table.rows[1:])


def _is_date(cell: str) -> bool:
    if cell.isdecimal():
        return bool(_COMPACT_DATE.fullmatch(cell))
    is_number = cell.replace(".", "", 1).isdecimal()
    return not is_number and bool(_YEAR_FIRST.fullmatch(cell) or _YEAR_LAST.fullmatch(cell))


def _refuse_rows_that_are_no_period(table: Table, header: int) -> None:
    """A row of totals or means would otherwise pass for data."""
    cells = [row[0].strip() for row in table.rows[header:]]
    periods = [_is_date(cell) or cell.isdecimal() for cell in cells]
    if len(cells) > sum(periods) > len(cells) / 2:
        row = periods.index(False)
        raise table.error(header + row, f"{cells[row]!r} is not a date, unlike the other rows'")


def _has_header(table: Table, dated: int) -> bool:
    """Whether the first row names the assets: by words, or by whole numbers above fractions."""
    first = [cell.strip() for cell in table.rows[0]]
    if dated and first[0] and first[0].lower() in _DATE_TITLES:
        return True
    cells = first[dated:]
    words = [cell for cell in cells if table.number(cell) is None]
    numbers = [cell for cell in cells if table.number(cell) is not None and not cell.isdecimal()]
    if words:
        # One damaged cell among the data must be reported, not promote its row to a header.
        return len(words) > len(numbers) and any(w.lower() not in _MISSING_WORDS for w in words)
    if numbers or len(set(cells)) < len(cells) or len(cells) < 2:
        return False
    below = [cell.strip() for row in table.rows[1:4] for cell in row[dated:]]
    return sum(not cell.lstrip("-").isdecimal() for cell in below) > 0.8 * len(below)


def _is_newest_first(table: Table, header: int) -> bool:
    """Whether the dates fall. Prices in the wrong order would give other returns, silently."""
    cells = [row[0].strip() for row in table.rows[header:]]
    readings: list[list[tuple[object, ...]]] = []
    if all(cell.isdecimal() for cell in cells):
        readings = [[(int(cell),) for cell in cells]]
    elif all(matches := [_YEAR_FIRST.fullmatch(cell) for cell in cells]):
        readings = [[(int(m[1]), int(m[2]), int(m[3] or 0), m[4] or "") for m in matches if m]]
    elif all(matches := [_YEAR_LAST.fullmatch(cell) for cell in cells]):
        readings = [
            [(int(m[3]), int(m[month]), int(m[3 - month])) for m in matches if m]
            for month in (1, 2)
        ]
    else:
        logging.getLogger("cutframe").warning(
            "%s: the dates were not understood; the prices are taken as oldest first.", table.path
        )
        return False
    for dates in readings:
        falls = [earlier > later for earlier, later in itertools.pairwise(dates)]
        if all(falls) or not any(falls):
            return any(falls)
    row = header + 1 + falls.index(not falls[0])
    raise table.error(row, f"the date {table.rows[row][0].strip()} is out of order")
