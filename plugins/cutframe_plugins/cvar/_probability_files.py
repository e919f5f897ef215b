"""A table of the scenarios' probabilities."""

from pathlib import Path

from cutframe_problems import DataError
from cutframe_problems.tables import Table


def read_period_values(path: Path, periods: tuple[str, ...] | None) -> list[float]:
    """A column of numbers. With a column of labels before it, they are matched to the periods."""
    table = Table.read(path)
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
