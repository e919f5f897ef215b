"""Options that speak of assets, matched to the assets of a market."""

import difflib
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_problems import DataError
from cutframe_problems.checks import check_dense
from cutframe_problems.tables import Table, read_table

# A misspelt asset must not pass for a header, so a header of words needs one of these.
_ASSET_TITLES = {"", "asset", "id", "name", "security", "stock", "symbol", "ticker"}
_SECTOR_TITLES = {"category", "class", "country", "group", "industry", "sector"}


def check_rows(rows: int, assets: int, what: str) -> None:
    """The subproblems keep the rows dense, with a slack for each."""
    check_dense(f"the rows of {what}", rows, assets + rows, copies=6)


def _is_table(given: object) -> bool:
    """Text in a list is the name of a sector, unless it names a file such as sectors.csv."""
    if isinstance(given, str):
        return "." in given and os.path.isfile(given)
    return isinstance(given, Path | Mapping) or hasattr(given, "loc")


class Assets:
    """Turns what users write into one entry for each asset. `what` names the option in an error."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names
        self._positions = {name: position for position, name in enumerate(names)}

    def position(self, name: object, what: str) -> int:
        if str(name) not in self._positions:
            close = difflib.get_close_matches(str(name), self.names, n=3)
            hint = (
                f"did you mean {' or '.join(close)}?" if close else f"the first is {self.names[0]}"
            )
            raise cf.InputError(f"{what}: no asset is named {str(name)!r}; {hint}")
        return self._positions[str(name)]

    def marks(self, names: object, what: str) -> Floats:
        """1 for the assets named, and 0 for the others."""
        marks = np.zeros(len(self.names))
        many = isinstance(names, Iterable) and not isinstance(names, str)
        listed: Any = () if names is None else names if many else [names]
        marks[[self.position(name, what) for name in listed]] = 1.0
        return marks

    def numbers(self, given: Any, what: str, default: float) -> Floats:
        """One number each. An asset that a mapping or a file leaves out gets the default."""
        if isinstance(given, str):
            try:
                given = float(given)
            except ValueError:
                if not Path(given).exists():
                    raise cf.InputError(f"{what}: {given!r} is no number and no file") from None
        if isinstance(given, numbers.Real):
            values = np.full(len(self.names), float(given))
        else:
            entries = self._each(given, what, default, numeric=True)
            try:
                values = np.array(entries, dtype=float).reshape(len(self.names))
            except (TypeError, ValueError):
                raise cf.InputError(f"{what} must hold one number for each asset") from None
        self.require(~np.isnan(values), what, "must be a number", values)
        return values

    def sectors(self, given: Any) -> dict[str, list[int]]:
        """Each sector's assets. Several tables add up, so an asset may have a sector in each."""
        is_list = isinstance(given, list | tuple)
        are_tables = is_list and all(_is_table(entry) for entry in given)
        members: dict[str, list[int]] = {}
        for table in given if are_tables else [given]:
            for asset, word in enumerate(map(str, self._each(table, "sectors", None, False))):
                if word not in ("", "None", "nan", "<NA>"):
                    members.setdefault(word, []).append(asset)
        return members

    def weight_rows(self, given: Any) -> list[tuple[Floats, float, float]]:
        """Linear rows, from files and from triples (coefficients, lower, upper)."""
        listed: list[Any] = []
        for entry in [given] if isinstance(given, str | Path) else () if given is None else given:
            is_file = isinstance(entry, str | Path)
            listed += _read_weight_rows(Path(entry), set(self.names)) if is_file else [entry]
        check_rows(len(listed), len(self.names), "constraints")
        rows = []
        for number, row in enumerate(listed, 1):
            what = f"constraint {number}"
            try:
                coefficients, lower, upper = row
                lower = -math.inf if lower is None else float(lower)
                upper = math.inf if upper is None else float(upper)
            except (TypeError, ValueError):
                raise cf.InputError(f"{what} must be (coefficients, lower, upper)") from None
            values = self.numbers(coefficients, what, 0.0)
            self.require(np.isfinite(values), what, "must be finite", values)
            if not (lower <= upper and lower < math.inf and upper > -math.inf):
                raise cf.InputError(f"{what}: no value lies between {lower:g} and {upper:g}")
            rows.append((values, lower, upper))
        return rows

    def require(self, valid: Any, what: str, rule: str, values: Floats) -> None:
        if not valid.all():
            i = int(valid.argmin())
            whose = f" (asset {self.names[i]})" if valid.any() else ""
            raise cf.InputError(f"{what} {rule}, not {values[i]:g}{whose}")

    def _each(self, given: Any, what: str, default: Any, numeric: bool) -> list[Any]:
        if isinstance(given, str | Path):
            given = _read_asset_values(Path(given), set(self.names), numeric)
        if isinstance(given, Mapping) or hasattr(given, "loc"):
            entries = [default] * len(self.names)
            for name, value in given.items():
                entries[self.position(name, what)] = value
            return entries
        entries = list(given) if isinstance(given, Iterable) else [given]
        if len(entries) != len(self.names):
            raise cf.InputError(f"{what} has {len(entries)} entries for {len(self.names)} assets")
        return entries


def _read_asset_values(path: Path, assets: set[str], numeric: bool) -> dict[str, float | str]:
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


def _read_weight_rows(path: Path, assets: set[str]) -> list[tuple[dict[str, float], float, float]]:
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
