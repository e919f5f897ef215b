"""Which rows of a table of returns are its header, and which columns label its periods."""

import re

import attrs
import numpy as np

from cutframe_problems.checks import notice
from cutframe_problems.markets._fields import best_field
from cutframe_problems.tables import Dates, Table

_PARTS = (
    ("year", "jahr", "année", "año", "anno", "年"),
    ("month", "monat", "mois", "mes", "mese", "月"),
    ("day", "tag", "jour", "día", "giorno", "日"),
)
_DATE_TITLES = {"", "date", "dates", "datetime", "index", "period", "quarter", "time", "timestamp"}
_DATE_TITLES |= {"unnamed: 0", "week", "yyyymm", "yyyymmdd"}
_DATE_TITLES |= {"datum", "fecha", "日付", "日期", "дата"}
_DATE_TITLES |= {title for part in _PARTS for title in part}
_COUNTER_TITLE = re.compile(r"|#|(id|no|nr|obs|row|index|level_0)\.?|unnamed: [\d.]+")
_MONTH_POINT_YEAR = re.compile(r"(0[1-9]|1[0-2])\.(19|20)\d\d")


@attrs.frozen
class Layout:
    """How many rows the `header` has, the label of each row below it, and the other `columns`."""

    header: int
    periods: list[str] | None
    columns: list[int]


def layout_of(table: Table) -> Layout:
    depth = _header_depth(table)
    heads = zip(*table.rows[:depth], strict=True)
    titles = [next(filter(None, map(str.strip, cells[::-1])), "") for cells in heads]
    if layout := _by_titles(table, titles, depth):
        return layout
    is_known = depth > 1 or table.header > 0
    is_untitled = not titles[0] and (is_known or _has_header(table, 1))
    dated = int(is_untitled or _has_periods(table, titles[0], depth))
    header = depth if is_known or _has_header(table, dated) else 0
    periods = table.column(0, header) if dated else None
    return Layout(header, periods, list(range(dated, len(titles))))


def _header_depth(table: Table) -> int:
    """A header goes on through rows of words, and a row that has only the dates' title."""
    depth = given = max(table.header, 1)
    while depth < min(4, len(table.rows) - 2):
        above, (first, *rest) = table.rows[depth - 1][1:], map(str.strip, table.rows[depth])
        if (first and not _is_word(table, first)) or not rest:
            break
        may_be_empty = depth > 1 or _is_date_title(first)
        are_words = all(_is_word(table, cell) for cell in rest if cell)
        are_words = are_words and (any(rest) or may_be_empty)
        # Tickers may be numbers.
        are_codes = all(map(_is_whole, rest)) and bool(best_field(above, prices=True))
        if not (are_words or (are_codes and Dates.is_date(table.rows[-1][0]))):
            break
        depth += 1
    if depth > given:
        if not any(table.number(cell) is not None for cell in table.rows[depth]):
            return given
        notice(f"{table.path}: the first {depth} rows are taken as the header.")
    return depth


def _is_word(table: Table, cell: str) -> bool:
    has_letter = re.search(r"[^\W\d_]", cell) is not None and cell[0] != "#"
    is_value = table.number(cell) is not None or table.is_missing(cell) or Dates.is_date(cell)
    return has_letter and not is_value


def _has_header(table: Table, dated: int) -> bool:
    """Whether the first row names the assets: by words, or by whole numbers above fractions."""
    first = [cell.strip() for cell in table.rows[0]]
    if dated and first[0] and _is_date_title(first[0]):
        return True
    if dated and Dates.is_date(first[0]):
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


def _is_date_title(title: str) -> bool:
    return title.lower() in _DATE_TITLES or "date" in re.split(r"[\W_]", title.lower())


def _by_titles(table: Table, names: list[str], header: int) -> Layout | None:
    """Of the columns whose title and cells say that they are labels, one names the periods."""
    titles, last = [name.lower() for name in names], table.rows[-1]
    titled = [
        c
        for c, title in enumerate(titles)
        if _is_date_title(title)
        or _is_counter_title(title)
        or (_is_word(table, title) and table.number(last[c]) is None and Dates.is_date(last[c]))
    ]
    columns = {c: table.column(c, header) for c in titled}
    labels = {c: cells for c, cells in columns.items() if _are_labels(titles[c], cells, c)}
    if not labels or [*labels] == [0]:
        return None
    parts = [next((c for c in labels if titles[c] in part), None) for part in _PARTS]
    best = min(
        labels, key=lambda c: (not Dates.is_date(labels[c][-1]), _is_counter_title(titles[c]))
    )
    used, periods = [best], labels[best]
    if None not in parts[:2] and not Dates.is_date(periods[-1]):
        used = [c for c in parts if c is not None]
        periods = ["-".join(cells) for cells in zip(*(labels[c] for c in used), strict=True)]
    elif (
        0 not in labels and not Dates.is_date(periods[-1]) and _has_periods(table, names[0], header)
    ):
        used, periods = [0], table.column(0, header)
    others = [c for c in range(len(titles)) if c not in labels and c not in used]
    for c in (c for c in labels if c not in used):
        is_between = bool(others) and best < others[0] < c < others[-1]
        if is_between and Dates.is_date(labels[c][0]) and labels[c] != periods:
            row = next(row for row, label in enumerate(labels[c]) if label != periods[row])
            cause = f"the assets have different dates, {periods[row]} and {labels[c][row]}"
            raise table.error(header + row, f"{cause}; align them on one column of dates")
        if titles[c]:
            notice(f"{table.path}: the column {names[c]} is no asset; it is skipped.")
    return Layout(header, periods, others)


def _has_periods(table: Table, title: str, header: int) -> bool:
    """Whether the first column labels the periods: by its title, or by how all its cells look."""
    if table.index:
        return True
    if not (table.is_text(0) or _is_date_title(title) or _is_whole(table.rows[-1][0])):
        return False
    cells = table.column(0, header)
    sample = cells[:: len(cells) // 200 + 1]
    if any(cell[:1] == "0" for cell in cells) and all(map(_MONTH_POINT_YEAR.fullmatch, cells)):
        return True
    if title and (_is_date_title(title) or _is_counter_title(title.lower())):
        if title.lower() == "date" or _are_labels(title.lower(), cells, 0):
            return True
        # A ticker such as DAY, or a fund's name, stands above numbers that go up and down.
        values = [value for cell in cells if (value := table.number(cell)) is not None]
        if 2 * len(values) < len(cells):
            return True
        if _is_date_title(title) and _is_monotone(values):
            return _taken_as_periods(table)
    if all(table.number(cell) is None for cell in sample):
        # Numbers that could not be read, such as 1,200 or 5 kg, must be reported.
        return any(
            Dates.is_date(cell)
            or not (table.is_missing(cell) or re.match(r"[-+($€£¥]*[\d.,]+([ %$€£¥)]|$)", cell))
            for cell in sample
        )
    if sum(map(Dates.is_date, sample)) > 0.8 * len(sample):
        return True
    if len(cells) < 3 or not all(map(_is_whole, cells)):
        return False
    # A counter, a year, or a spreadsheet's or a clock's serial numbers, beside fractions.
    numbers = np.array([float(cell) for cell in cells])
    steps = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
    are_days = numbers.min() > 20_000 and np.ptp(steps) <= 7
    are_seconds = numbers.min() > 1e8 and steps.min() >= 0.1 * steps.max()
    is_serial = (are_days or are_seconds) and steps.min() > 0 and len(cells) > 5
    has_fractions = not all(map(str.isdecimal, table.column(-1, header)))
    # A DataFrame has an index to count with, so a counter there must be long, or of years.
    is_likely = numbers.min() >= 1800 or (numbers.min() < 2 and len(cells) > 5)
    counts = (steps == 1).all() and (not table.header or is_likely)
    return bool((counts or is_serial) and has_fractions) and _taken_as_periods(table)


def _taken_as_periods(table: Table) -> bool:
    notice(f"{table.path}: the first column is taken as periods, not as an asset.")
    return True


def _are_labels(title: str, cells: list[str], column: int) -> bool:
    """Dates, or whole numbers that count or come from a calendar. A title may be a ticker, too."""
    if not cells or (column and not title):
        return False
    # The last row may hold totals, which are refused later.
    body = cells[:-1] or cells
    if all(map(Dates.is_date, body[:: len(body) // 20 + 1])):
        return True
    if not all(map(_is_whole, body)):
        return title in _PARTS[1] and all(Dates.is_date(f"{cell} 2000") for cell in body[:12])
    values = [*map(float, body)]
    if _is_monotone(values) or _is_counter_title(title):
        return _is_monotone(values)
    return column == 0 or max(values) <= 53 or title in _PARTS[0]


def _is_counter_title(title: str) -> bool:
    return bool(_COUNTER_TITLE.fullmatch(title))


def _is_whole(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 20


def _is_monotone(values: list[float]) -> bool:
    return sorted(set(values)) in (values, values[::-1])
