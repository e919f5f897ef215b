"""The labels of periods, read as dates."""

import contextlib
import datetime
import functools
import itertools
import re
from collections.abc import Sequence

import attrs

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
# R puts an X before a column's name that starts with a digit.
_FILLERS = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|^x(?=\d{4}\.)|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b"
)
_TIME = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_COMPACT = re.compile(r"((?:1[89]|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)?")
_YEAR_LAST = re.compile(r"\d{3,4}(19|20)\d\d")
_PART = r"(\d{1,4}|[^\W\d_]{3,10})"
_SHAPE = re.compile(rf"{_PART}([-/._, 年月m]+{_PART}){{1,2}}[.月日]?")


@attrs.frozen
class Dates:
    """The `labels` of periods, read together: 01/02/2024 takes its meaning from the rest."""

    labels: Sequence[str]

    @functools.cached_property
    def readings(self) -> list[list[Date]]:
        """The distinct ways to read all labels as tuples. If any is in order, only those."""
        found = _readings([label.strip().lower() for label in self.labels])
        return [*filter(_is_in_order, found)] or found

    @property
    def in_order(self) -> bool:
        """Whether the labels were read, and run oldest first or newest first."""
        return any(map(_is_in_order, self.readings))

    @staticmethod
    def is_date(label: str) -> bool:
        """Whether a label can be a date, and is no plain number but for those like 202401."""
        cell = label.strip().lower()
        if cell.replace(".", "", 1).replace(",", "", 1).isdecimal():
            return bool(_COMPACT.fullmatch(cell))
        return bool(_date(cell, "mdy") or _date(cell, "dmy") or _date(cell, "ymd"))

    def oldest_first(self) -> list[int]:
        """The positions of the labels in the order of time."""
        places = range(len(self.labels))
        orders = {tuple(sorted(places, key=dates.__getitem__)) for dates in self.readings}
        if len(orders) > 1:
            raise DataError(
                f"dates such as {self.labels[0]} may have the day or the month first, and their "
                "order depends on which; write them as 2024-01-31"
            )
        if not orders:
            notice("The dates were not understood; the rows are taken as oldest first.")
        return list(orders.pop() if orders else places)

    def span(self) -> tuple[str, str] | None:
        """The first and the last date, unless the labels are none, or only count the rows."""
        if not self.readings or min(dates := self.readings[0]) < (1800,):
            return None
        return self.labels[dates.index(min(dates))], self.labels[dates.index(max(dates))]

    def between(self, since: object, until: object) -> list[int]:
        """The positions of the labels in a range. None is open, and a month has all its days."""
        if since is None and until is None:
            return list(range(len(self.labels)))
        kept = set()
        for dates in self.readings:
            low, high = self._end(since, dates), self._end(until, dates)
            inside = (
                d[: len(low)] >= low[: len(d)] and d[: len(high)] <= high[: len(d)] for d in dates
            )
            kept.add(tuple(itertools.compress(itertools.count(), inside)))
        first, last = self.labels[0], self.labels[-1]
        if len(kept) != 1:
            cause = "may have the day or the month first" if kept else "are not understood"
            raise DataError(f"dates such as {first!r} {cause}; write them as 2024-01-31")
        if not (rows := list(kept.pop())):
            raise DataError(f"no row is in that range; they run {first} to {last}")
        return rows

    def _end(self, given: object, dates: list[Date]) -> Date:
        """One end of a range: one of the labels, or a date that can be read in one way only."""
        if given is None:
            return ()
        if (text := str(given).strip()) in self.labels:
            return dates[self.labels.index(text)]
        found = Dates([text]).readings
        if len(found) != 1 or (len(dates[0]) == 1 and dates[0][0] > 9999 > found[0][0][0]):
            raise DataError(
                f"an end of the range must be like {self.labels[0]!r} or 2024-01-31, not {text!r}"
            )
        return found[0][0]


def _readings(cells: list[str]) -> list[list[Date]]:
    if all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        if all(compact := [*map(_COMPACT.fullmatch, cells)]):
            return [[tuple(int(part) for part in m.groups() if part) for m in compact if m]]
        if all(map(_YEAR_LAST.fullmatch, cells)) and (
            found := _readings([f"{cell[:-6]}/{cell[-6:-4]}/{cell[-4:]}" for cell in cells])
        ):
            return found
        return [[(int(cell),) for cell in cells]]
    found = []
    for order in ("ymd",) if all(map(_ISO.match, cells)) else ("mdy", "dmy", "ymd"):
        dates = list(itertools.takewhile(bool, (_date(cell, order) for cell in cells)))
        if len(dates) == len(cells) and (dates := _in_their_century(dates)) not in found:
            found.append(dates)
        # Two-digit years come first only where nothing else fits.
        if order == "dmy" and any(map(_is_in_order, found)):
            break
    return found


def _is_in_order(dates: list[Date]) -> bool:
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
    if _ISO.match(cell):
        with contextlib.suppress(ValueError):
            t = datetime.datetime.fromisoformat(cell)
            second = 3600 * t.hour + 60 * t.minute + t.second + t.microsecond / 1e6
            return (t.year, t.month, t.day, second)[: 3 + (len(cell) > 10)]
    seconds: Date = ()
    if time := _TIME.search(cell):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        seconds = (3600 * hour + 60 * int(time[2]) + float(time[3] or 0),)
        cell = cell[: time.start()]
    with contextlib.suppress(ValueError, KeyError):
        parts = _parts(cell, order)
        datetime.date(*[*parts, 1][:3])
        return parts + seconds
    return ()


def _parts(cell: str, order: str) -> tuple[int, ...]:
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", cell):
        return int(match[1] or match[4]), 3 * int(match[2] or match[3])
    if match := re.fullmatch(r"(\d{4})-?w(\d\d?)", cell):
        return datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1).timetuple()[:3]
    if match := _COMPACT.fullmatch(cell):
        return tuple(int(part) for part in match.groups() if part)
    cell = re.sub(r"(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d)", " ", _FILLERS.sub("", cell))
    if not _SHAPE.fullmatch(cell.strip(" ,")):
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
