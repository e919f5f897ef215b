"""Checks of sense: whether what was read behaves like returns, or like prices.

What can hardly be a market is refused, and what is only unusual gets a notice. Values may have NaN.
"""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from cutframe_problems.checks import DataError, Floats, notice
from cutframe_problems.tables import _dates as dates
from cutframe_problems.tables import is_summary

_MOST_LISTED = 10
# Behaviour is judged on the last rows, which is enough and keeps the checks quick.
_MOST_ROWS = 1000
_MATRIX = (
    "this is a covariance matrix or a correlation matrix, not a table with one row a period. Give "
    "returns or prices, or use Market.from_covariance in Python"
)


def check_labels(names: Sequence[str], periods: Sequence[str]) -> None:
    """Refuse a table whose rows are assets."""
    if any(map(dates.is_date, periods[:3])):
        return
    words = [label for label in periods[:_MOST_ROWS] if not label.isdecimal()]
    if len(set(words) & set(names)) > max(len(words) / 2, 1):
        raise DataError(f"the rows are named like the columns: {_MATRIX}")
    sample = names[:: len(names) // 50 + 1]
    are_dates = sum(map(dates.is_date, sample)) > max(0.7 * len(sample), 1)
    if are_dates or (words and _are_calendar(names)):
        raise DataError(
            f"the columns are named by dates, such as {names[-1]}, so the table seems to be "
            "transposed; it needs one row a period and one column an asset"
        )
    found = next((own for own in names if is_summary(own) and own.lower() != "total"), None)
    if found and (words or len(periods) < len(names)):
        raise DataError(
            f"the column {found} holds a statistic, and the rows have no dates, as in a covariance "
            "matrix with its means; the table needs one row a period and one column an asset"
        )


def _are_calendar(names: Sequence[str]) -> bool:
    """The names of months, or years or serial dates in regular steps."""
    if not all(own.isdecimal() and 3 < len(own) < 20 for own in names):
        return len(names) > 2 and all(
            own.isalpha() and dates.is_date(f"{own} 2000") for own in names
        )
    steps = np.diff([*map(float, names)])
    return len(names) > 2 and bool((np.abs(steps / (np.median(steps) or 0.1) - 2.5) < 2).all())


def check_not_symmetric(values: Floats, periods: Sequence[str]) -> None:
    """Refuse a covariance matrix, or one of its triangles, even beside means and deviations."""
    size, extra = min(values.shape), abs(values.shape[0] - values.shape[1])
    if extra > 3 or size < (3 if extra else 2) or any(map(dates.is_date, periods[:3])):
        return
    for start in range(extra + 1):
        square = (values if len(values) > size else values.T)[start : start + size]
        if not (square.diagonal() > 0).all():
            continue
        deviations = np.sqrt(square.diagonal())
        unit = np.where(np.isnan(square), square.T, square) / deviations / deviations[:, None]
        is_covariance = (np.abs(unit - unit.T) < 1e-6).all() and np.abs(unit).max() < 1.001
        # Scenarios that are written by hand may treat all assets alike.
        is_regular = len(np.unique(square)) < 3 and (square[0, 0] != 1 or square[0, 1] == 0)
        if is_covariance and not is_regular:
            raise DataError(f"the table is symmetric: {_MATRIX}")


def check_returns(values: Floats, names: Sequence[str], periods: Sequence[str]) -> None:
    own, rows = values[-_MOST_ROWS:], len(values)
    least, level = values.min(axis=0), np.median(own, axis=0)
    signed = least < 0
    largest = np.abs(own[:, signed]).max(initial=0.0)
    # A return would have to beat the best period of every other asset, most of the time.
    far = ~signed & (level > max(2.0, (3 if rows > 9 else 30) * largest)) & (np.ptp(own, 0) > 0)
    if signed.any() and far.any():
        raise DataError(
            f"these columns are never negative and dwarf the returns beside them, as prices or "
            f"volumes would: {some(names, far)}. Remove them"
        )
    wanders = (least > 0) & (_roughness(own) < 1) & (rows > 5)
    if least.min() > 0 and np.mean(wanders & (level > 20)) >= 0.5 and dates.is_date(periods[0]):
        raise DataError(
            "these look like prices, not returns: none is negative, and each is near the one "
            "before. Say so with --prices or prices=True"
        )
    if least.min() > 0 and (np.median(level) > (0.5 if rows > 10 else 5.0) or wanders.mean() > 0.5):
        notice("No return is negative. If these are prices, say so with --prices or prices=True.")
    elif least.min() > 0.5 and np.abs(level - 1).max() < 0.1:
        notice("The returns lie near 1. Subtract 1 from gross returns; for prices, use --prices.")
    elif any(summaries := [*map(is_summary, names)]):
        notice(f"These columns are taken as assets, not as summaries: {some(names, summaries)}.")
    elif (odd := (least > 0) & (level > np.where(wanders, 5.0, max(largest, 50.0)))).any():
        notice(f"These columns look like prices or volumes, not returns: {some(names, odd)}.")


def check_prices(values: Floats, names: Sequence[str]) -> None:
    """A price moves on from where it was. A volume or a return jumps about a fixed level."""
    own = values[-_MOST_ROWS:]
    if (rows := len(own)) < 3:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about columns with no value
        logs = np.log(own)
        step = np.nanmedian(np.abs(np.diff(logs, axis=0)), axis=0)
        level, roughness = np.nanmedian(own, axis=0), _roughness(logs)
        # The roughness of a random walk is about 6/T.
        erratic = (step > 0.08) & (roughness > min(0.8, 30 / rows))
        large, whole = level >= 1000, np.nansum(own % 1, axis=0) == 0
        named = np.array(["volum" in name.lower() for name in names])
        suspect = erratic & large
        if (others := ~suspect & ~named).any():
            calm = np.nanmedian(step[others])
            # Prices in yen are whole numbers too, but then so are the others.
            unlike = level > 100 * np.nanmedian(level[others])
            unlike |= whole & (whole[others].mean() < 0.5)
        else:
            calm, unlike = 0.1, whole & (own.size > 40)
        is_white = rows > 11 and own.size > 30 and np.nanmedian(roughness) > 1.4
    volumes = suspect & unlike & (step > (3 if rows < 12 else 1.5) * calm) & (rows > 5)
    if (volumes := volumes | (named & (erratic | (large & whole)))).any():
        raise DataError(
            f"these columns jump about like volumes, not like prices: {some(names, volumes)}. "
            "Remove them"
        )
    if rows > 7 and (ranges := _ranges(logs, step)).any():
        text = f"{some(names, ranges)} behave like the open, high, low and close of an asset"
        # Among many short series, a few may do so by chance.
        if rows > 49 or ranges.mean() > 0.35:
            raise DataError(f"the columns {text}. Keep only the close of each asset")
        notice(f"The columns {text}.")
    odd = erratic & (step > max(3 * calm, 0.2)) & (rows > 5)
    odd |= unlike & (level >= 1e5) & (step > calm) & (roughness > 15 / max(rows, 30))
    if is_white:
        notice("These prices jump about a fixed level, as returns do. If so, leave out --prices.")
    elif odd.any():
        notice(f"These columns jump about like volumes, not like prices: {some(names, odd)}.")


def check_not_stacked(prices: Floats, periods: Sequence[str]) -> None:
    """Where dates repeat, a price must be nearer to the next row's than to the next date's."""
    if not 1 < (rows := round(len(periods) / len(set(periods)))) < len(periods):
        return
    logs = np.log(prices[-_MOST_ROWS * rows :])
    to_next_row, to_next_date = (np.abs(logs[lag:] - logs[:-lag]) for lag in (1, rows))
    if np.median(np.nan_to_num(to_next_row)) > 1.5 * np.median(np.nan_to_num(to_next_date)):
        raise DataError(
            f"each date has {rows} rows, which seem to be different assets; a long table needs a "
            "column that names them"
        )


def _ranges(logs: Floats, step: Floats) -> Any:
    """An open and a close cross often, between a high and a low that stay a few steps apart."""
    order, marked = np.argsort(logs.mean(axis=0)), np.zeros(len(step), bool)
    for size in (4, 5):
        for start in range(len(order) - size + 1):
            group = order[start : start + size]
            low, *inner, high = logs[:, group].T
            inside = np.mean((low <= inner) & (inner <= high) & (low < high), axis=1).min()
            if inside < 0.9 or np.median(high - low) > 4 * step[group].max():
                continue
            band = high - low
            is_steady = np.ptp(band) < 0.2 * band.mean() or _roughness(band) > min(
                1, 40 / len(band)
            )
            if is_steady and np.mean(np.diff(inner[0] > inner[-1])) > 0.2:
                marked[group] |= np.corrcoef(np.diff(low), np.diff(high))[0, 1] > 0.5
    return marked


def _roughness(values: Floats) -> Floats:
    """Von Neumann's ratio: 2 for independent values, and near 0 for a series that wanders."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.nanmean(np.diff(values, axis=0) ** 2, 0) / np.nanvar(values, 0))


def some(names: Sequence[str], marked: Any) -> str:
    own = list(itertools.compress(names, marked))
    more = len(own) - _MOST_LISTED
    return ", ".join(own[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
