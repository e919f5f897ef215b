"""From a table of returns or prices, wide or long, to its history."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from cutframe_problems.checks import DataError, as_names, notice
from cutframe_problems.markets import _checks as checks
from cutframe_problems.markets._fields import PRICES, best_field, chosen_fields, field_of
from cutframe_problems.markets._history import Ends, History
from cutframe_problems.markets._layout import Layout, layout_of
from cutframe_problems.tables import Dates, Table


def history_of(
    table: Table, prices: bool, ends: Ends, names: Sequence[str] | None = None
) -> History:
    """`names` replace those of the table."""
    layout = layout_of(table)
    if (key := _asset_column(table, layout)) is not None:
        return _long(table, layout, key, prices, ends, names)
    columns, titles, prices = _assets(table, layout, prices)
    labels = layout.periods or _row_numbers(table, layout.header, prices)
    checks.check_labels(titles, labels)
    if names is None and "" in titles:
        raise table.error(0, f"column {columns[titles.index('')] + 1}: the asset has no name")
    assets = as_names(titles if names is None else names, len(titles), "assets")
    order: Sequence[int] = range(len(labels))
    if layout.periods:
        _check_periods(table, layout.header, labels, prices)
        order = _oldest_first(table, layout.header, labels) if prices else order
    in_order = [labels[place] for place in order]
    order = [order[place] for place in Dates(in_order).between(*ends)]
    rows, labels = [layout.header + place for place in order], [labels[place] for place in order]

    def fault(r: int, c: int) -> str:
        return table.gap(rows[r], columns[c], assets[c])

    values = _numbers(table, rows, columns, assets, prices, labels)
    return History(table.path, values, assets, labels, prices, fault)


def _assets(table: Table, layout: Layout, prices: bool) -> tuple[list[int], list[str], bool]:
    """The columns of the assets, their names, and whether they hold prices."""
    columns = [c for c in layout.columns if c >= table.index]
    if not columns or layout.header == len(table.rows):
        raise DataError("the table holds no numbers; assets take numbers only")
    if not layout.header:
        return columns, [str(c + 1) for c in range(len(columns))], prices
    heads = ([row[c].strip() for c in columns] for row in table.rows[: layout.header])
    levels = [level for level in heads if any(level)] or [[""] * len(columns)]
    if table.header == 1 < len(levels):
        # pandas took one level for the header, and numbered its repeats as AAA.1, AAA.2, ….
        top = set(levels[0]) - {""}
        bases = {name: name.rpartition(".")[0] for name in levels[0]}
        levels[0] = [bases[name] if bases[name] in top else name for name in levels[0]]
    # A merged cell has its text in its first column.
    for level, c in itertools.product(levels[:-1], range(1, len(columns))):
        level[c] = level[c] or level[c - 1]
    if chosen := chosen_fields(levels, prices):
        fields = [field for field, _ in chosen.values() if field]
        unused = [c not in chosen for c in range(len(columns))]
        skipped = checks.listed([*map(" ".join, zip(*levels, strict=True))], unused)
        columns = [columns[c] for c in chosen]
        prices = prices or (bool(fields) and _are_prices(table, layout, columns, fields[0]))
        source = fields[0] if fields else "the assets' own columns"
        notice(
            f"{table.path}: the {'prices' if prices else 'returns'} are taken from {source}."
            + f" Skipped: {skipped}." * bool(skipped)
        )
        alone = table.path.name.partition(".")[0] if not table.header else ""
        return columns, [asset or alone or "1" for _, asset in chosen.values()], prices
    if table.header > 1:
        return columns, [str(table.frame.columns[c - table.index]) for c in columns], prices
    distinct = (level for level in levels if len(set(level)) == len(level))
    return columns, next(distinct, [*map(" ".join, zip(*levels, strict=True))]), prices


def _are_prices(table: Table, layout: Layout, columns: list[int], field: str) -> bool:
    """Returns that were computed from closes keep that title."""
    rows = table.rows[layout.header : layout.header + 60]
    sample = np.array([[table.number(row[c]) or np.nan for c in columns[:20]] for row in rows])
    if field_of(field) not in PRICES or ((sample < 0) & (sample > -99)).any():
        return False
    # A few gains in a row are small, and are not near each other as prices are.
    gains = sample[((sample > 0) & (sample < 1)).all(axis=1)]
    # The one column of a long table mixes assets, so it always jumps.
    are_gains = len(gains) >= max(len(rows) - 1, 2) and (len(columns) > 1 or len(gains) <= 12)
    return not (are_gains and checks.typical_steps(np.log(gains)).mean() > 0.3)


def _row_numbers(table: Table, header: int, prices: bool) -> list[str]:
    if table.header and (not prices or table.frame.index.is_monotonic_increasing):
        return [*map(str, table.frame.index[header - table.header :].tolist())]
    return [str(row + 1) for row in range(len(table.rows) - header)]


def _asset_column(table: Table, layout: Layout) -> int | None:
    """In a long table the periods repeat, and a column of names or codes tells their rows apart."""
    periods = layout.periods
    if not periods or len(set(periods)) > 0.75 * len(periods) or len(layout.columns) < 2:
        return None
    # Scenarios may be numbered by a path and a step.
    if table.index > 1 and len(layout.columns) > table.index and not Dates.is_date(periods[0]):
        return None
    found = []
    for c in layout.columns[:20]:
        cells = table.column(c, layout.header)
        distinct = set(cells)
        is_text = all(table.number(cell) is None for cell in distinct)
        pairs = len(set(zip(periods, cells, strict=True)))
        are_codes = all(map(str.isdecimal, distinct)) and pairs == len(cells)
        if (is_text or are_codes) and 1 < len(distinct) <= len(cells) / 2:
            found.append((-pairs, not is_text, c))
    return min(found)[2] if found else None


def _long(
    table: Table, layout: Layout, key: int, prices: bool, ends: Ends, names: Sequence[str] | None
) -> History:
    """One row for each period and asset."""
    header, head = layout.header, table.rows[max(layout.header - 1, 0)]
    titles = {c: head[c].strip() if header else str(c + 1) for c in layout.columns}
    assets, periods = table.column(key, header), layout.periods or []
    by = titles.pop(key)
    if field := best_field(list(titles.values()), prices):
        columns = [c for c in titles if field_of(titles[c]) == field]
    else:
        columns = [c for c in titles if any(map(table.number, table.column(c, header)[:200]))]
    if len(columns) != 1:
        raise DataError(
            f"this is a long table with its assets in the column {by}, but which of "
            f"{checks.listed(list(titles.values()), titles)} holds the values? Name that "
            "column price or return"
        )
    title = titles[columns[0]]
    prices = prices or _are_prices(table, layout, columns, title)
    labels = list(dict.fromkeys(periods))
    _refuse_what_is_no_date(table, labels, lambda label: header + periods.index(label))
    checks.check_labels(list(dict.fromkeys(assets)), labels)
    labels = [labels[place] for place in Dates(labels).oldest_first()]
    labels = [labels[place] for place in Dates(labels).between(*ends)]
    row_of = {label: place for place, label in enumerate(labels)}
    kept = [place for place, label in enumerate(periods) if label in row_of]
    column_of = {name: c for c, name in enumerate(dict.fromkeys(assets[place] for place in kept))}
    if len(row_of) * len(column_of) > Table.MOST_CELLS:
        raise DataError(
            f"{len(row_of):,} periods of {len(column_of):,} assets exceed the "
            f"{Table.MOST_CELLS:,} cells that a table can have"
        )
    source = np.full((len(row_of), len(column_of)), -1, np.int32)
    for count, place in enumerate(kept):
        if not assets[place]:
            raise table.error(header + place, f"column {by}: the asset has no name")
        if source[cell := (row_of[periods[place]], column_of[assets[place]])] >= 0:
            rule = "a long table has one row for each date and asset"
            raise table.error(header + place, f"{assets[place]} has {periods[place]} twice; {rule}")
        source[cell] = count
    rows = [header + place for place in kept]
    values = np.append(_numbers(table, rows, columns, [title], prices, labels), np.nan)
    kind = "prices" if prices else "returns"
    notice(f"{table.path}: a long table, with the assets in {by} and the {kind} in {title}.")
    names = as_names(column_of if names is None else names, len(column_of), "assets")

    def fault(r: int, c: int) -> str:
        if source[r, c] < 0:
            return f"{names[c]} has no row for {labels[r]}"
        return table.gap(rows[source[r, c]], columns[0], title)

    return History(table.path, values[source], names, labels, prices, fault)


def _numbers(
    table: Table,
    rows: list[int],
    columns: list[int],
    names: Sequence[str],
    prices: bool,
    labels: list[str],
) -> np.ndarray:
    values = table.numbers(rows, columns, names, gaps=True)
    checks.check_not_symmetric(values, labels)
    if table.in_percent(rows, columns, names, values):
        notice(f"{table.path}: 1% is read as 0.01. To work in percent, use --scale 100.")
    if prices and (faulty := values <= 0).any():
        row, column = np.argwhere(faulty)[0]
        hint = ". If these are returns, leave out --prices" * bool((values < 0).any())
        cause = f"{values[row, column]:g} is not a positive price{hint}"
        raise table.error(rows[row], f"column {names[column]}: {cause}")
    return values


def _check_periods(table: Table, header: int, labels: list[str], prices: bool) -> None:
    if "" in labels or not _has_parsed_dates(table, header):
        _refuse_what_is_no_date(table, labels, lambda label: header + labels.index(label))
    table.refuse_summary_rows(header)
    counts = Counter(labels)
    twice = next((label for label in counts if counts[label] > 1), None)
    if twice is not None and Dates.is_date(twice):
        # Where most dates repeat, they are only coarser than the rows.
        if prices and len(counts) > len(labels) / 2:
            row = header + labels.index(twice, labels.index(twice) + 1)
            raise table.error(row, f"the date {twice} has prices already")
        notice(f"{table.path}: dates such as {twice} have several rows. Each counts as a period.")


def _has_parsed_dates(table: Table, header: int) -> bool:
    """Whether the rows are labelled by pandas' own dates, which cannot be misread."""
    kinds = ("datetime64", "datetime", "date", "period")
    return header == table.header > 0 and table.frame.index.inferred_type in kinds


def _refuse_what_is_no_date(table: Table, labels: list[str], row_of: Callable[[str], int]) -> None:
    """A row of totals or means would otherwise pass for data."""
    sample = labels[:: len(labels) // 50 + 1]
    if not any(label.isdecimal() or Dates.is_date(label) for label in sample):
        return
    odd = [label for label in labels if not (label.isdecimal() or Dates.is_date(label))]
    if 0 < len(odd) < len(labels) / 2:
        raise table.error(row_of(odd[0]), f"{odd[0]!r} is not a date, unlike the other rows'")


def _oldest_first(table: Table, header: int, labels: list[str]) -> Sequence[int]:
    """Prices in the wrong order would give other returns. A stray date is likely mistyped."""
    if _has_parsed_dates(table, header):
        return list(table.frame.index.argsort().tolist())
    dates = Dates(labels)
    if dates.readings and not dates.in_order:
        falls = [[a > b for a, b in itertools.pairwise(reading)] for reading in dates.readings]
        turn = 1 + max(steps.index(not steps[0]) for steps in falls)
        cause = f"the date {labels[turn]} is out of order; correct it, or sort the rows"
        raise table.error(header + turn, cause)
    order = dates.oldest_first()
    # Rows that share a date fall with the others.
    return range(len(labels))[:: 1 if order == sorted(order) else -1]
