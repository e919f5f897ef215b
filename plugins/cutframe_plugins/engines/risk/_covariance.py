"""Factors of a covariance, and scenarios that are drawn from them."""

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_problems import Market

_NUMBERS_AT_ONCE = 500_000


def square_root(covariance: Floats) -> Floats:
    """An (n, rank) array F with orthogonal columns and FF' = Σ, from the (n, n) array Σ."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-14 * len(values) * max(values[-1], 0.0)
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def normal_draws(market: Market, count: int, context: cf.Context) -> Floats:
    """An (n, count) array of normal returns with the market's moments, by the context's seed."""
    factor, factored, specific = market.covariance_parts()
    n = len(factor)
    if not factored or factor.shape[1] > n:
        covariance, specific = market.covariance(), np.zeros(n)
        try:
            # Unlike eigenvectors, this factor is unique, so a seed means the same on any machine.
            factor = np.asarray(np.linalg.cholesky(covariance), float)
        except np.linalg.LinAlgError:
            factor = square_root(covariance)
    rng, draws = np.random.default_rng(context.seed), np.empty((n, count))
    width = max(_NUMBERS_AT_ONCE // n, 1)
    for start in range(0, count, width):
        context.check()
        block = draws[:, start : start + width]
        block[:] = factor @ rng.standard_normal((block.shape[1], factor.shape[1])).T
        if specific.any():
            block += np.sqrt(specific)[:, None] * rng.standard_normal(block.shape)
        block += market.mean[:, None]
    return draws
