"""Returns or prices as a table has them, with their dates and gaps, on the way to a market."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, Self, get_args

import attrs
import numpy as np

from cutframe_problems.checks import DataError, Floats, naming_file, notice
from cutframe_problems.markets import _checks as checks
from cutframe_problems.tables import _dates as dates

# A larger return between two prices is more likely a split or a typing error.
_LARGEST_RETURN = 10.0

Missing = Literal["refuse", "drop-rows", "drop-assets"]


@attrs.frozen
class Selection:
    since: str | None
    until: str | None
    missing: str = attrs.field()

    @missing.validator
    def _check(self, _: object, value: str) -> None:
        if value not in get_args(Missing):
            raise DataError(f"missing must be refuse, drop-rows or drop-assets, not {value!r}")

    def rows(self, path: Path, labels: Sequence[str]) -> list[int]:
        """The positions of the labels in the range. A month as an end includes all its days."""
        if self.since is None and self.until is None:
            return list(range(len(labels)))
        kept = set()
        for own in dates.readings(labels):
            low, high = (_end(text, labels, own) for text in (self.since, self.until))
            inside = (
                d[: len(low)] >= low[: len(d)] and d[: len(high)] <= high[: len(d)] for d in own
            )
            kept.add(tuple(np.flatnonzero(list(inside)).tolist()))
        if len(kept) != 1:
            cause = "may have the day or the month first" if kept else "are not understood"
            raise DataError(
                f"{path}: dates such as {labels[0]!r} {cause}; write them as 2024-01-31"
            )
        if not (rows := list(kept.pop())):
            raise DataError(
                f"{path}: no row is in that range; they run {labels[0]} to {labels[-1]}"
            )
        return rows


def _end(given: object, labels: Sequence[str], own: list[dates.Date]) -> dates.Date:
    """One end of a range: a label of the table, or a date that can be read in one way only."""
    if given is None:
        return ()
    if (text := str(given).strip()) in labels:
        return own[labels.index(text)]
    found = dates.readings([text])
    if len(found) != 1 or (len(own[0]) == 1 and own[0][0] > 9999 > found[0][0][0]):
        raise DataError(
            f"an end of the range must be like {labels[0]!r} or 2024-01-31, not {text!r}"
        )
    return found[0][0]


@attrs.frozen(eq=False, kw_only=True)
class History:
    """`values` has NaN for a gap, and prices are oldest first. `fault` describes a gap's cell."""

    path: Path
    values: Floats
    names: Sequence[str]
    periods: Sequence[str]
    are_prices: bool
    fault: Callable[[int, int], str] = lambda *_: ""

    @classmethod
    def of_prices(cls, path: Path, values: Floats, selection: Selection) -> Self:
        """Assets and periods are numbered from 1."""
        periods, names = ([str(i + 1) for i in range(count)] for count in values.shape)
        rows = selection.rows(path, periods)
        periods = [periods[row] for row in rows]
        return cls(path=path, values=values[rows], names=names, periods=periods, are_prices=True)

    def returns(self, missing: str) -> tuple[Floats, list[str], list[str]]:
        """The returns without gaps, their assets and their periods."""
        values, names, periods = self.values, list(self.names), list(self.periods)
        gaps: Any = np.isnan(values)
        if gaps.any() and missing == "refuse":
            raise DataError(self._refusal(gaps))
        if gaps.any() and missing == "drop-assets":
            if (lacking := gaps.any(axis=0)).all():
                raise DataError(f"{self.path}: every asset has a gap; use --missing drop-rows")
            notice(
                f"{self.path}: these assets have gaps, and are dropped: "
                f"{checks.some(names, lacking)}."
            )
            values, names = values[:, ~lacking], list(itertools.compress(names, ~lacking))
        if self.are_prices:
            with naming_file(self.path):
                checks.check_not_stacked(values, periods)
                checks.check_prices(values, names)
            # A return next to a missing price is missing too, since it would span two periods.
            with np.errstate(over="ignore"):
                values, periods = values[1:] / values[:-1] - 1, periods[1:]
            # Prices that grow at one rate give returns that differ by rounding alone.
            steady = np.ptp(values, axis=0) < 2e-15 if len(values) else False
            values = np.where(steady, values[:1], values)
            self._note_jumps(values, names, periods)
        if (lacking := np.asarray(np.isnan(values).any(axis=1))).any():
            notice(
                f"{self.path}: {lacking.sum():,} of {len(lacking):,} rows with gaps are dropped."
            )
            values, periods = values[~lacking], list(itertools.compress(periods, ~lacking))
        if len(values) < 2:
            wanted = (
                "prices for at least three dates" if self.are_prices else "at least two periods"
            )
            raise DataError(f"{self.path}: a covariance needs {wanted}")
        if not self.are_prices:
            with naming_file(self.path):
                checks.check_returns(values, names, periods)
        return values, names, periods

    def _refusal(self, gaps: Any) -> str:
        rows, assets = gaps.any(axis=1), gaps.any(axis=0)
        offers = [] if rows.all() else ["--missing drop-rows"]
        offers += [] if assets.all() else ["--missing drop-assets"]
        edges = np.flatnonzero(np.diff(np.r_[True, rows, True])).reshape(-1, 2)
        first, end = max(edges.tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
        ordered = [own for own in dates.readings(self.periods) if dates.is_in_order(own)]
        if end - first > 2 and ordered:
            ends = [
                self.periods[row] for row in sorted((first, end - 1), key=ordered[0].__getitem__)
            ]
            since, until = (f'"{label}"' if " " in label else label for label in ends)
            offers.insert(0, f"--since {since} --until {until} (the longest complete range)")
        return (
            f"{self.fault(*np.argwhere(gaps)[0])}. There are gaps in {rows.sum():,} of "
            f"{len(rows):,} rows, for {checks.some(self.names, assets)}."
            + f" Use {', or '.join(offers)}."
            * bool(offers)
        )

    def _note_jumps(self, returns: Floats, names: list[str], periods: list[str]) -> None:
        if (jumps := returns > _LARGEST_RETURN).any():
            row, column = np.unravel_index(np.nanargmax(returns), returns.shape)
            notice(
                f"{self.path}: asset {names[column]} gains {returns[row, column]:+,.0%} in period "
                f"{periods[row]}. Check the prices of {checks.some(names, jumps.any(axis=0))}."
            )
