"""Markets from files: OR-Library's, and tables of returns or prices."""

import os
from pathlib import Path

from cutframe_problems.checks import DataError, naming_file
from cutframe_problems.markets import _orlib
from cutframe_problems.markets._history import History, Missing, Selection
from cutframe_problems.markets._market import Market
from cutframe_problems.markets._tables import history_of
from cutframe_problems.tables import read_contents, table_of


def read_market(
    path: str | os.PathLike[str],
    *,
    prices: bool = False,
    since: str | None = None,
    until: str | None = None,
    missing: Missing = "refuse",
) -> Market:
    """Read an OR-Library file, or a table with one row a period and one column an asset.

    A table may have a header of names and a first column of dates. `prices` says that it holds
    prices, from which simple returns are taken. `since` and `until` keep the rows of a range of
    dates, ends included, and `missing` says what to do with the gaps that are left.
    """
    path, selection = Path(path), Selection(since, until, missing)
    contents = read_contents(path)
    if isinstance(contents, list) and _orlib.is_index_tracking(contents):
        values = _orlib.parse_index_tracking(path, contents)
        return Market._of(History.of_prices(path, values, selection), missing)
    if isinstance(contents, list) and _orlib.is_orlib(contents):
        if prices or since is not None or until is not None:
            raise DataError(f"{path}: an OR-Library portfolio file holds no prices and no dates")
        mean, covariance = _orlib.parse_orlib(path, contents)
        with naming_file(path):
            return Market.from_covariance(mean, covariance)
    return Market._of(history_of(table_of(path, contents), prices, selection), missing)
