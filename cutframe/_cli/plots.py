"""Pictures of a solve. matplotlib is slow to import, so this module is loaded only when needed."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cutframe import _files
from cutframe._result import Event, Result, percentage


def save(path: Path, *panels: Callable[[Any], None]) -> None:
    figure = Figure(figsize=(7 * len(panels), 4.2), dpi=150, layout="constrained")
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(1, len(panels), place))
    _files.write(path, lambda stream: figure.savefig(stream, format=path.suffix[1:].lower()))


def draw_bounds(events: list[Event], result: Result, axes: Any) -> None:
    """The incumbent and the bound against time."""
    series: dict[str, list[tuple[float, float | None]]] = {
        "best solution": [(event.seconds, event.objective) for event in events],
        "proven bound": [(event.seconds, event.bound) for event in events],
    }
    for name, pairs in series.items():
        known = [pair for pair in pairs if pair[1] is not None and math.isfinite(pair[1])]
        if known:
            axes.step(
                *zip(*known, strict=True), where="post", label=name, marker=".", markevery=[-1]
            )
    if axes.lines:
        axes.legend()
    method = result.master + (f" with {result.policy}" if result.policy else "")
    axes.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    axes.set_title(f"{method}: {result.status}, gap {percentage(result.gap)}", parse_math=False)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)
