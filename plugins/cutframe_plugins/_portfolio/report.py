"""A portfolio in the user's terms."""

import math
from typing import Any

import numpy as np

from cutframe_plugins._arrays import Floats
from cutframe_problems import Market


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
