"""Tables with several fields for each asset, such as its high, its close and its volume."""

import re
from collections import defaultdict
from collections.abc import Sequence

# The fields that a market can be built from, best first.
PRICES: tuple[str, ...] = ("adjclose", "adjustedclose", "closeadj", "adjusted", "closelast")
PRICES += ("close", "last", "price", "prc")
_RETURNS = ("return", "returns", "ret")
_OTHERS: tuple[str, ...] = ("open", "high", "low", "volume", "vol", "bid", "ask")
_OTHERS += ("dividends", "stock splits", "capital gains")
_WORD = "|".join(
    re.sub("(adjusted|adj|close)(?=.)", r"\1[\\W_]*", field, count=1)
    for field in (*PRICES, *_RETURNS, *_OTHERS)
)
_FIELD_FIRST = re.compile(rf"\W*(?P<field>{_WORD})(?:[\W_]+(?P<asset>.*?))?\W*", re.IGNORECASE)
_FIELD_LAST = re.compile(rf"\W*(?P<asset>.*?)[\W_]+(?P<field>{_WORD})\W*", re.IGNORECASE)


def field_of(title: str) -> str:
    """The title's letters."""
    return re.sub(r"[\W\d_]", "", title.lower())


def best_field(titles: Sequence[str], prices: bool) -> str | None:
    fields = set(map(field_of, titles))
    wanted = PRICES if prices else (*_RETURNS, *PRICES)
    return next((field for field in wanted if field in fields), None)


def chosen_fields(levels: list[list[str]], prices: bool) -> dict[int, tuple[str, str]] | None:
    """The columns to use, each with its field and its asset, or None if there are no fields.

    `levels` has the rows of the header. A table of one asset may leave its name empty.
    """
    if len(levels) == 1:
        return _from_names(levels[0], prices)
    for level in levels:
        assets = max(
            (other for other in levels if other is not level), key=lambda row: len(set(row))
        )
        # Each asset has each field, unlike a ticker such as LAST under its sector.
        field = best_field(level, prices)
        kept = {c: (text, assets[c]) for c, text in enumerate(level) if field_of(text) == field}
        if 2 * len(kept) > len(set(assets)) and len(set(assets)) >= len(kept):
            return kept
    return None


def _from_names(names: list[str], prices: bool) -> dict[int, tuple[str, str]] | None:
    """From names such as Close_AAA. Alone, LOW or High Yield is an asset like any other."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for c, name in enumerate(names):
        found = [form.fullmatch(name[:80]) for form in (_FIELD_FIRST, _FIELD_LAST)]
        if match := max(filter(None, found), key=lambda m: len(m["field"]), default=None):
            groups[match["asset"] or ""][match["field"]] = c
    kept, plain = {}, {name: c for c, name in enumerate(names)}
    for asset, titles in groups.items():
        field = best_field(list(titles), prices)
        is_quote = len(titles) > 2 and bool({"high", "volume"} & set(map(field_of, titles)))
        if field and len(titles) > 1 and (asset or is_quote or len(titles) == len(names)):
            title = next(title for title in titles if field_of(title) == field)
            kept[titles[title]] = title, asset
        elif asset in plain and "volume" in map(field_of, titles):
            kept[plain[asset]] = "", asset
    assets = {asset for _, asset in kept.values()}
    if not kept or "" in assets:
        return kept or None
    # A column that names none of these assets is another asset.
    used = {c for asset in assets for c in groups[asset].values()}
    for c, name in enumerate(names):
        marks = list(re.finditer(r"[\W_]+", name))
        ends = {name[: mark.start()] for mark in marks} | {name[mark.end() :] for mark in marks}
        if c not in used and c not in kept and not ends & assets:
            kept[c] = "", name
    return dict(sorted(kept.items()))
