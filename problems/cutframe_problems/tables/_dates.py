"""The labels of periods, read as dates.

A column is read as a whole, so that 01/02/2024 takes its meaning from the other rows.
"""

import contextlib
import datetime
import itertools
import re
from collections.abc import Sequence

from cutframe_problems.checks import DataError, notice

# Year, month, day and second, as far as the label gives them. A counter has one part.
Date = tuple[float, ...]

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTH_NAMES = (
    "jan jän ene gen", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr", "may mai mag mei",
    "jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov",
    "dec dez déc dic",
)  # fmt: skip
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b")
_TIME = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_COMPACT = re.compile(r"((?:1[89]|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)?")
_SHAPE = re.compile(r"(\d{1,4}|[^\W\d_]{3,10})([-/., 年月m]+(\d{1,4}|[^\W\d_]{3,10})){1,2}[.月日]?")


def readings(labels: Sequence[str]) -> list[list[Date]]:
    """The distinct ways to read all labels. If any of them is in order, only those."""
    cells = [label.strip().lower() for label in labels]
    if all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        compact = [_COMPACT.fullmatch(cell) for cell in cells]
        if all(compact):
            return [[tuple(int(part) for part in m.groups() if part) for m in compact if m]]
        return [[(int(cell),) for cell in cells]]
    found: list[list[Date]] = []
    for order in ("ymd",) if all(map(_ISO.match, cells)) else ("mdy", "dmy", "ymd"):
        dates = list(itertools.takewhile(bool, (_date(cell, order) for cell in cells)))
        if len(dates) == len(cells) and (dates := _in_their_century(dates)) not in found:
            found.append(dates)
        # Two-digit years come first only where nothing else fits.
        if order == "dmy" and any(map(is_in_order, found)):
            break
    return [dates for dates in found if is_in_order(dates)] or found


def chronological(labels: Sequence[str], found: list[list[Date]] | None = None) -> list[int]:
    """The positions of the labels, oldest first. `found` spares reading them again."""
    places = range(len(labels))
    found = readings(labels) if found is None else found
    orders = {tuple(sorted(places, key=own.__getitem__)) for own in found}
    if len(orders) > 1:
        raise DataError(
            f"dates such as {labels[0]} may have the day or the month first, and their order "
            "depends on which; write them as 2024-01-31"
        )
    if not orders:
        notice("The dates were not understood; the rows are taken as oldest first.")
    return list(orders.pop() if orders else places)


def span(labels: Sequence[str]) -> tuple[str, str] | None:
    """The first and the last date, unless the labels are none, or only count the rows."""
    if not (is_date(labels[0]) or (labels[0].isdecimal() and labels[-1].isdecimal())):
        return None
    if labels[0].isdecimal() and min(len(labels[0]), len(labels[-1])) < 4:
        return None
    if not (found := readings(labels)) or min(found[0]) < (1800,):
        return None
    return labels[found[0].index(min(found[0]))], labels[found[0].index(max(found[0]))]


def is_date(label: str) -> bool:
    """Whether a label can be a date, and is no plain number but for those like 202401."""
    cell = label.strip().lower()
    if cell.replace(".", "", 1).replace(",", "", 1).isdecimal():
        return bool(_COMPACT.fullmatch(cell))
    return any(_date(cell, order) for order in ("mdy", "dmy", "ymd"))


def is_in_order(dates: list[Date]) -> bool:
    """Oldest first or newest first."""
    return sorted(dates) in (dates, dates[::-1])


def _in_their_century(dates: list[Date]) -> list[Date]:
    """Beside Jan-50, Dec-49 is in 1949, and so are the years on its side."""
    for place, (one, other) in enumerate(itertools.pairwise(dates), 1):
        if {one[0], other[0]} == {2049, 1950}:
            early = range(place) if one[0] == 2049 else range(place, len(dates))
            return [(d[0] - 100 * (row in early), *d[1:]) for row, d in enumerate(dates)]
    return dates


def _date(cell: str, order: str) -> Date:
    """The date, or () if there is none. `order` decides what the label itself leaves open."""
    seconds: Date = ()
    if time := _TIME.search(cell):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        seconds, cell = (
            (3600 * hour + 60 * int(time[2]) + float(time[3] or 0),),
            cell[: time.start()],
        )
    with contextlib.suppress(ValueError, KeyError):
        parts = _parts(cell, order)
        datetime.date(*[*parts, 1][:3])
        return parts + seconds
    return ()


def _parts(cell: str, order: str) -> tuple[int, ...]:
    if _ISO.fullmatch(cell):
        return int(cell[:4]), int(cell[5:7]), int(cell[8:])
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", cell):
        return int(match[1] or match[4]), 3 * int(match[2] or match[3])
    if match := re.fullmatch(r"(\d{4})-?w(\d\d?)", cell):
        return datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1).timetuple()[:3]
    if match := _COMPACT.fullmatch(cell):
        return tuple(int(part) for part in match.groups() if part)
    cell = re.sub(r"(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d)", " ", _FILLERS.sub("", cell)).strip(
        " ,"
    )
    if not _SHAPE.fullmatch(cell):
        raise ValueError
    words = re.findall(r"\d+|[^\W\d_]{3,}", cell)
    named = [word for word in words if not word.isdecimal()]
    if len(words[0]) == 4 and words[0].isdecimal():
        order = "ymd"
    elif named:
        order = "mdy" if words[0] in named else "dmy"
    elif len(words) == 2 and len(words[1]) != 4:
        raise ValueError
    parts = dict(zip(order if len(words) == 3 else order.replace("d", ""), words, strict=True))
    year, month = int(parts["y"]), parts["m"]
    if len(parts["y"]) not in (2, 4):
        raise ValueError
    year += 0 if year > 99 else 2000 if year < 50 else 1900
    number = int(month) if month.isdecimal() else _MONTHS.get(month[:4]) or _MONTHS[month[:3]]
    return (year, number, int(parts["d"])) if "d" in parts else (year, number)
