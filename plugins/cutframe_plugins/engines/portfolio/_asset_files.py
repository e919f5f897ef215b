"""Small tables that say something about each asset."""

import math
from pathlib import Path

from cutframe_problems import DataError
from cutframe_problems.tables import Table, read_table

# A misspelt asset must not pass for a header, so a header of words needs one of these.
_ASSET_TITLES = {"", "asset", "id", "name", "security", "stock", "symbol", "ticker"}
_SECTOR_TITLES = {"category", "class", "country", "group", "industry", "sector"}


def read_asset_values(path: Path, assets: set[str], numeric: bool) -> dict[str, float | str]:
    """Two columns: an asset, and its number or word. There may be a header."""
    table = read_table(path)
    if len(table.rows[0]) != 2:
        raise table.error(0, f"expected an asset and a value, not {len(table.rows[0])} cells")
    values: dict[str, float | str] = {}
    for row, (name, cell) in enumerate(map(str.strip, cells) for cells in table.rows):
        if name not in assets:
            titled = name.lower() in _ASSET_TITLES or cell.lower() in _SECTOR_TITLES
            if row == 0 and (titled or (numeric and table.number(cell) is None)):
                continue
            raise table.error(row, f"no asset is named {name!r}")
        if name in values:
            raise table.error(row, f"the asset {name} is listed twice")
        infinite = table.number(cell) == math.inf
        values[name] = (
            cell if not numeric else math.inf if infinite else table.finite(cell, row, "2")
        )
    return values


def read_weight_rows(path: Path, assets: set[str]) -> list[tuple[dict[str, float], float, float]]:
    """Linear rows. The header has asset names, `lower` and `upper`; an empty side is infinite."""
    table = read_table(path)
    header = [cell.strip() for cell in table.rows[0]]
    for name in header:
        if name not in assets | {"lower", "upper"}:
            raise table.error(0, f"{name!r} is no asset, and neither lower nor upper")
        if header.count(name) > 1:
            raise table.error(0, f"{name} is listed twice")
    if not {"lower", "upper"} & set(header):
        raise DataError(f"{path}: the header needs a column named lower or upper")
    return [_weight_row(table, header, row) for row in range(1, len(table.rows))]


def _weight_row(table: Table, header: list[str], row: int) -> tuple[dict[str, float], float, float]:
    open_sides = {"lower": -math.inf, "upper": math.inf}
    given = {
        name: table.finite(cell, row, name)
        for name, cell in zip(header, table.rows[row], strict=True)
        if cell.strip() and not (name in open_sides and table.number(cell) == open_sides[name])
    }
    lower, upper = given.pop("lower", -math.inf), given.pop("upper", math.inf)
    return given, lower, upper
