"""The drawing that plugins share."""

from typing import Any

_MOST_BARS = 60


def plot_bars(values: dict[str, float], axes: Any, quantity: str, things: str) -> None:
    """One bar for each of the values that are largest in size."""
    shown = dict(sorted(values.items(), key=lambda item: -abs(item[1]))[:_MOST_BARS])
    axes.barh(range(len(shown)), list(shown.values()))
    axes.set_yticks(range(len(shown)), list(shown), parse_math=False)
    axes.invert_yaxis()
    axes.set_xlabel(quantity)
    axes.figure.set_figheight(max(3.0, 1.0 + 0.22 * len(shown)))
    part = "" if len(shown) == len(values) else f"The largest {len(shown)} of "
    axes.set_title(f"{part}{len(values)} {things}")
