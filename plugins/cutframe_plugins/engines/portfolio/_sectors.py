"""Limits on the weight and on the number of holdings in each sector."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.portfolio._assets import check_rows


@attrs.frozen(eq=False)
class SectorLimit:
    """`members` is 1 on the sector's assets."""

    name: str
    members: Floats
    low: float
    high: float


def sector_limits(
    given: Any, sectors: dict[str, list[int]] | None, n: int, what: str
) -> list[SectorLimit]:
    """From texts "NAME=LOW:HIGH" or a mapping to pairs. One number alone is the upper limit."""
    if isinstance(given, Mapping):
        ranges = {str(name): sides for name, sides in given.items()}
    else:
        texts = given if isinstance(given, list | tuple) else [] if given is None else [given]
        ranges = {}
        for name, _, limits in (str(text).rpartition("=") for text in texts):
            if (name or "*") in ranges:
                raise cf.InputError(f"{what}: the sector {name or '*'} is given twice")
            ranges[name or "*"] = limits
    if not ranges:
        return []
    if sectors is None:
        raise cf.InputError(f"{what} needs sectors, to say which asset is in which")
    if unknown := [name for name in ranges if name not in sectors and name != "*"]:
        raise cf.InputError(
            f"{what}: no sector is named {unknown[0]!r}; the sectors are {', '.join(sectors)}"
        )
    every = {name: ranges.get(name, ranges.get("*")) for name in sectors}
    limited = {name: sides for name, sides in every.items() if sides is not None}
    check_rows(len(limited), n, what)
    return [
        SectorLimit(
            name,
            np.isin(np.arange(n), sectors[name]).astype(float),
            *_sides(sides, f"{what} of {name}"),
        )
        for name, sides in limited.items()
    ]


def _sides(given: Any, what: str) -> tuple[float, float]:
    parts = given.split(":") if isinstance(given, str) else list(np.ravel(given))
    try:
        low, high = [None, *parts] if len(parts) == 1 else parts
        sides = (
            0.0 if low in (None, "") else float(low),
            math.inf if high in (None, "") else float(high),
        )
    except (TypeError, ValueError):
        raise cf.InputError(f"{what} must be LOW:HIGH, LOW: or HIGH, not {given!r}") from None
    if not (0 <= sides[0] <= sides[1] and sides[0] < math.inf):
        raise cf.InputError(f"{what} must have 0 ≤ low ≤ high, not {sides[0]:g} and {sides[1]:g}")
    return sides
