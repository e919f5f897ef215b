"""The parts of a table of returns or prices: its header, its dates and its values."""

import itertools

import attrs
import numpy as np

from cutframe_problems._arrays import as_names
from cutframe_problems._errors import DataError, naming_file, notice
from cutframe_problems._history import History, Selection
from cutframe_problems._period_columns import has_periods, is_date_title, with_periods_first
from cutframe_problems._tables import dates
from cutframe_problems._tables.table import Table

_YAHOO_FIELDS = {"open", "high", "low", "close", "adj close", "volume"}
_YAHOO_FIELDS |= {"dividends", "stock splits", "capital gains"}


def history_of(table: Table, prices: bool, selection: Selection) -> History:
    table = with_periods_first(table)
    if closes := _closing_prices(table):
        table, prices = closes, True
    is_untitled = not table.rows[0][0].strip() and _has_header(table, 1)
    dated = int(is_untitled or has_periods(table))
    header = int(_has_header(table, dated))
    columns, rows = range(dated, len(table.rows[0])), list(range(header, len(table.rows)))
    if not (columns and rows):
        raise DataError(f"{table.path}: the table holds no numbers")
    names = [table.rows[0][c].strip() if header else str(c - dated + 1) for c in columns]
    if "" in names:
        raise table.error(0, f"column {names.index('') + dated + 1}: the asset has no name")
    with naming_file(table.path):
        as_names(names, len(names), "assets")
    labels = [table.rows[row][0].strip() if dated else str(row - header + 1) for row in rows]
    if dated:
        _refuse_rows_that_are_no_period(table, header, labels)
    if prices and _is_newest_first(table, header, labels):
        rows, labels = rows[::-1], labels[::-1]
    kept = selection.rows(table.path, labels)
    rows, labels = [rows[place] for place in kept], [labels[place] for place in kept]
    values = table.numbers(rows, columns, names, gaps=True)

    def error(row: int, column: int, cause: str) -> DataError:
        return table.error(rows[row], f"column {names[column]}: {cause}")

    if any("%" in "".join(table.rows[row][dated:]) for row in rows):
        signed = np.array([["%" in cell for cell in table.rows[row][dated:]] for row in rows])
        if (plain := ~signed & (np.abs(values) > 0)).any():
            row, column = np.argwhere(plain)[0]
            raise error(row, column, "this has no percent sign, unlike other cells")
        notice(f"{table.path}: 1% is read as 0.01. To work in percent, use --scale 100.")
    if prices and (faulty := values <= 0).any():
        row, column = np.argwhere(faulty)[0]
        raise error(row, column, f"{values[row, column]:g} is not a positive price")
    return History(
        path=table.path,
        values=values,
        names=names,
        periods=labels,
        are_prices=prices,
        fault=lambda r, c: str(error(r, c, table.fault_of(table.rows[rows[r]][columns[c]]))),
    )


def _closing_prices(table: Table) -> Table | None:
    """From Yahoo's fields for each ticker, in either order: Adj Close, else Close."""
    heads = [[cell.strip() for cell in row[1:]] for row in table.rows[:2]]
    for place, head in enumerate(heads):
        fields = [cell.lower() for cell in head]
        wanted = "adj close" if "adj close" in fields else "close"
        if len(heads) < 2 or len(fields) < 2 or wanted not in fields or {*fields} - _YAHOO_FIELDS:
            continue
        columns, start = [c for c, field in enumerate(fields) if field == wanted], 1
        tickers = [table.path.name.partition(".")[0] or "1"]
        if not dates.is_date(table.rows[1][0]) and not table.rows[1][0].strip().isdecimal():
            tickers, start = [heads[1 - place][c] for c in columns], 2
            start += len(table.rows) > 2 and not "".join(table.rows[2][1:]).strip()
        elif len(columns) > 1:
            return None
        notice(f"{table.path}: the prices are taken from {head[columns[0]]}.")
        body = [[row[0], *(row[1 + c] for c in columns)] for row in table.rows[start:]]
        lines = [table.lines[0], *table.lines[start:]]
        return attrs.evolve(table, rows=[["Date", *tickers], *body], lines=lines)
    return None


def _refuse_rows_that_are_no_period(table: Table, header: int, labels: list[str]) -> None:
    """A row of totals or means would otherwise pass for data."""
    periods = [label.isdecimal() or dates.is_date(label) for label in labels]
    if len(labels) > sum(periods) > len(labels) / 2:
        row = periods.index(False)
        raise table.error(header + row, f"{labels[row]!r} is not a date, unlike the other rows'")
    table.refuse_summary_rows(header)


def _has_header(table: Table, dated: int) -> bool:
    """Whether the first row names the assets: by words, or by whole numbers above fractions."""
    first = [cell.strip() for cell in table.rows[0]]
    if dated and first[0] and is_date_title(first[0]):
        return True
    if dated and dates.is_date(first[0]):
        return False
    cells = first[dated:]
    words = [cell for cell in cells if table.number(cell) is None]
    numbers = [cell for cell in cells if table.number(cell) is not None and not cell.isdecimal()]
    if words:
        # One damaged cell among the data must be reported, not promote its row to a header.
        return len(words) > len(numbers) and not all(map(table.is_missing, words))
    if numbers or len(set(cells)) < len(cells) or len(cells) < 2:
        return False
    below = [cell.strip() for row in table.rows[1:4] for cell in row[dated:]]
    return sum(not cell.lstrip("-").isdecimal() for cell in below) > 0.8 * len(below)


def _is_newest_first(table: Table, header: int, labels: list[str]) -> bool:
    """Whether the dates fall. Prices in the wrong order would give other returns, silently."""
    if not (readings := dates.readings(labels)):
        notice(
            f"{table.path}: the dates were not understood; the prices are taken as oldest first."
        )
        return False
    falls = [[earlier > later for earlier, later in itertools.pairwise(own)] for own in readings]
    if not dates.is_in_order(readings[0]):
        turn = max(own.index(not own[0]) for own in falls)
        raise table.error(header + 1 + turn, f"the date {labels[1 + turn]} is out of order")
    if len({any(own) for own in falls}) > 1:
        cause = "may have the day or the month first; write dates as 2024-01-31"
        raise table.error(header, f"{labels[0]} {cause}")
    return any(falls[0])
