"""Seeded markets that look like monthly returns of stocks."""

import numpy as np

from cutframe_problems.checks import DataError
from cutframe_problems.markets._market import Market
from cutframe_problems.tables import Table

_MOST_ASSETS = 1_000_000


def generate_market(
    assets: int, *, factors: int = 8, specific: bool = True, seed: int = 0
) -> Market:
    """A factor model: one market factor, and others whose variance falls as 1/rank.

    Volatilities lie near 9% and means near 1%. The market factor explains about a quarter of an
    asset's variance. With `specific`, two fifths of it is the asset's own; without, the
    covariance has the rank `factors`, like a truncated SVD.
    """
    if assets < 1 or factors < 1:
        raise DataError(f"a market needs an asset and a factor, not {assets} and {factors}")
    if assets > _MOST_ASSETS or assets * factors > Table.MOST_CELLS:
        raise DataError(
            f"a generated market has at most {_MOST_ASSETS:,} assets and {Table.MOST_CELLS:,} "
            f"loadings, not {assets:,} and {assets * factors:,}"
        )
    rng = np.random.default_rng(seed)
    volatility = 0.09 * rng.lognormal(sigma=0.3, size=assets)
    beta = rng.normal(1.0, 0.3, assets)
    spectrum = 1 / np.arange(1.0, factors)
    spectrum *= (0.35 if specific else 0.75) / max(spectrum.sum(), 1.0)
    others = rng.standard_normal((assets, factors - 1)) * np.sqrt(spectrum)
    return Market.from_factors(
        mean=0.004 + 0.06 * beta * volatility + rng.normal(0.0, 0.004, assets),
        loadings=volatility[:, None] * np.column_stack([0.5 * beta, others]),
        specific_variance=0.4 * volatility**2 if specific else 0.0,
    )
