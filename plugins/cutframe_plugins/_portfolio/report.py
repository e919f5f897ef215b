"""A portfolio in the user's terms."""

import math
from typing import Any

import numpy as np

from cutframe_plugins._indicator_qp.problem import Floats
from cutframe_problems import Market

_MOST_BARS = 60


def describe(market: Market, weights: Floats) -> dict[str, Any]:
    """The held assets, largest first, with the portfolio's mean and risk from the market's data."""
    # Less than this is what rounding left of a zero.
    held = np.flatnonzero(weights > 1e-12)
    held = held[np.argsort(-weights[held], kind="stable")]
    variance = max(float(weights[held] @ market.covariance(held) @ weights[held]), 0.0)
    return {
        "weights": {market.names[i]: float(weights[i]) for i in held},
        "expected_return": float(market.mean @ weights),
        "volatility": math.sqrt(variance),
    }


def plot_weights(weights: dict[str, float], axes: Any) -> None:
    """One bar for each of the largest holdings."""
    shown = dict(list(weights.items())[:_MOST_BARS])
    axes.barh(range(len(shown)), list(shown.values()))
    axes.set_yticks(range(len(shown)), list(shown), parse_math=False)
    axes.invert_yaxis()
    axes.set_xlabel("weight")
    axes.figure.set_figheight(max(3.0, 1.0 + 0.22 * len(shown)))
    part = "" if len(shown) == len(weights) else f"The largest {len(shown)} of "
    axes.set_title(f"{part}{len(weights)} holdings")
