"""Which columns of a table of returns label its periods, and so are no assets."""

import re

import attrs
import numpy as np

from cutframe_problems._errors import notice
from cutframe_problems._tables import dates
from cutframe_problems._tables.table import Table

_PARTS = (
    ("year", "jahr", "année", "año", "anno", "年"),
    ("month", "monat", "mois", "mes", "mese", "月"),
    ("day", "tag", "jour", "día", "giorno", "日"),
)
_DATE_TITLES = {"", "date", "dates", "datetime", "index", "period", "quarter", "time", "timestamp"}
_DATE_TITLES |= {
    "unnamed: 0",
    "week",
    "yyyymm",
    "yyyymmdd",
    "datum",
    "fecha",
    "日付",
    "日期",
    "дата",
}
_DATE_TITLES |= {title for part in _PARTS for title in part}
_COUNTER_TITLE = re.compile(r"|#|(id|no|nr|obs|row|index|level_0)\.?|unnamed: [\d.]+")
_MONTH_POINT_YEAR = re.compile(r"(0[1-9]|1[0-2])\.(19|20)\d\d")


def is_date_title(title: str) -> bool:
    return title.lower() in _DATE_TITLES or "date" in re.split(r"[\W_]", title.lower())


def with_periods_first(table: Table) -> Table:
    """Of the columns whose title and cells both say that they are labels, keep one, in front."""
    titles = [title.strip().lower() for title in table.rows[0]]
    titled = [c for c, own in enumerate(titles) if is_date_title(own) or _is_counter_title(own)]
    columns = {c: [row[c].strip() for row in table.rows[1:]] for c in titled}
    labels = {c: cells for c, cells in columns.items() if _are_labels(titles[c], cells, c)}
    if not labels or [*labels] == [0]:
        return table
    parts = [next((c for c in labels if titles[c] in part), None) for part in _PARTS]
    best = min(
        labels, key=lambda c: (not dates.is_date(labels[c][-1]), _is_counter_title(titles[c]))
    )
    used, periods = [best], labels[best]
    if None not in parts[:2] and not dates.is_date(periods[-1]):
        used = [c for c in parts if c is not None]
        periods = ["-".join(cells) for cells in zip(*(labels[c] for c in used), strict=True)]
    elif 0 not in labels and not dates.is_date(periods[-1]) and has_periods(table):
        used, periods = [0], [row[0] for row in table.rows[1:]]
    for c in labels:
        if c not in used and titles[c]:
            notice(
                f"{table.path}: the column {table.rows[0][c].strip()} is no asset; it is skipped."
            )
    assets = [c for c in range(len(titles)) if c not in labels and c not in used]
    rows = zip(["Date", *periods], table.rows, strict=True)
    return attrs.evolve(table, rows=[[period, *(row[c] for c in assets)] for period, row in rows])


def has_periods(table: Table) -> bool:
    """Whether the first column labels the periods: by its title, or by how all its cells look."""
    title, *cells = (row[0].strip() for row in table.rows)
    sample = cells[:: len(cells) // 200 + 1]
    if any(cell[:1] == "0" for cell in cells) and all(map(_MONTH_POINT_YEAR.fullmatch, cells)):
        return True
    if title and (is_date_title(title) or _is_counter_title(title.lower())):
        if title.lower() == "date" or _are_labels(title.lower(), cells, 0):
            return True
        # A ticker such as DAY, or a fund's name, stands above numbers that go up and down.
        values = [value for cell in cells if (value := table.number(cell)) is not None]
        if 2 * len(values) < len(cells):
            return True
        if is_date_title(title) and _is_monotone(values):
            return _taken_as_periods(table)
    if all(table.number(cell) is None for cell in sample):
        # Numbers that could not be read, such as 1,200 or 5 kg, must be reported.
        return any(
            dates.is_date(cell)
            or not (table.is_missing(cell) or re.match(r"[-+($€£¥]*[\d.,]+([ %$€£¥)]|$)", cell))
            for cell in sample
        )
    if sum(map(dates.is_date, sample)) > 0.8 * len(sample):
        return True
    if len(cells) < 3 or not all(map(_is_whole, cells)):
        return False
    # A counter, a year, or a spreadsheet's or a clock's serial numbers, beside fractions.
    numbers = np.array([float(cell) for cell in cells])
    steps = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
    are_days = numbers.min() > 20_000 and np.ptp(steps) <= 7
    are_seconds = numbers.min() > 1e8 and steps.min() >= 0.1 * steps.max()
    is_serial = (are_days or are_seconds) and steps.min() > 0 and len(cells) > 5
    has_fractions = not all(row[-1].strip().isdecimal() for row in table.rows[1:])
    return bool(((steps == 1).all() or is_serial) and has_fractions) and _taken_as_periods(table)


def _taken_as_periods(table: Table) -> bool:
    notice(f"{table.path}: the first column is taken as periods, not as an asset.")
    return True


def _are_labels(title: str, cells: list[str], column: int) -> bool:
    """Dates, or whole numbers that count or come from a calendar. A title may be a ticker, too."""
    if not cells or (column and not title):
        return False
    # The last row may hold totals, which are refused later.
    body = cells[:-1] or cells
    if all(map(dates.is_date, body[:: len(body) // 20 + 1])):
        return True
    if not all(map(_is_whole, body)):
        return title in _PARTS[1] and all(dates.is_date(f"{cell} 2000") for cell in body[:12])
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
