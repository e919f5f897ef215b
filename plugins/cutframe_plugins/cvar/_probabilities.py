"""The scenarios' probabilities, from a file or an array."""

from pathlib import Path
from typing import Any

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_problems import DataError, Market
from cutframe_problems.tables import read_table


def read_probabilities(given: Any, market: Market) -> Floats:
    """One for each row of the market's table. They add up to 1."""
    if (table := market.returns) is None:
        raise cf.InputError(
            "probabilities need a table of returns or prices, whose rows they weigh"
        )
    where = "probabilities"
    if isinstance(given, str | Path):
        where, given = f"{given}: the probabilities", _read_file(Path(given), market.periods)
    try:
        values = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        raise cf.InputError(f"{where} must be numbers") from None
    if len(values) != len(table):
        raise cf.InputError(
            f"{where} must be {len(table)} numbers, one for each scenario, not {len(values)}"
        )
    if not (valid := (values >= 0) & (values <= 1)).all():
        place = valid.argmin()
        raise cf.InputError(f"{where} must be 0 to 1, but number {place + 1} is {values[place]:g}")
    # Files keep few digits, and their rounding errors may all lean one way.
    if abs(values.sum() - 1) > 1e-4:
        raise cf.InputError(f"{where} must add up to 1, not {values.sum():.9g}")
    return np.asarray(values / values.sum())


def _read_file(path: Path, periods: tuple[str, ...] | None) -> list[float]:
    """A column of numbers. With a column of labels before it, they are matched to the periods."""
    table = read_table(path)
    if (width := len(table.rows[0])) > 2:
        raise table.error(0, f"expected a number, or a period and a number, not {width} cells")
    rows = range(int(table.number(table.rows[0][-1]) is None), len(table.rows))
    values = [table.finite(table.rows[row][-1], row, str(width)) for row in rows]
    if width == 1 or periods is None:
        return values
    given = {table.rows[row][0].strip(): value for row, value in zip(rows, values, strict=True)}
    if lacking := [period for period in periods if period not in given]:
        raise DataError(f"{path}: the period {lacking[0]} has no line")
    return [given[period] for period in periods]
