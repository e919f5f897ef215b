"""Thousands of assets, on generated data."""

import math
import statistics
import timeit
import tracemalloc

import numpy as np
import pytest
from scipy import optimize

import cutframe as cf
from cutframe_plugins.ridge_portfolio import RidgePortfolio
from cutframe_problems import generate_market


def returns_table(assets, seed, periods=120):
    market, rng = generate_market(assets, seed=seed), np.random.default_rng(seed)
    loadings, _, specific = market.covariance_parts()
    common = rng.standard_normal((periods, loadings.shape[1])) @ loadings.T
    return market.mean + common + rng.standard_normal((periods, assets)) * np.sqrt(specific)


def test_ten_times_the_assets(benchmark, record):
    """From a table in memory to the result, over five seeds."""

    def solved(table):
        result = cf.solve(RidgePortfolio(k=50, gamma=0.5).oracle(table))
        assert result.status == "optimal"

    seconds = {}
    for assets in (3200, 32000):
        tables = [returns_table(assets, seed) for seed in range(5)]
        solved(tables[0])
        seconds[assets] = statistics.mean(_seconds(solved, table) for table in tables)
        tracemalloc.start()
        solved(tables[0])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ratio = seconds[assets] / seconds[3200]
        record("120 periods", assets=assets, seconds=seconds[assets], ratio=ratio, MB=peak / 1e6)
    benchmark.pedantic(solved, (tables[0],), rounds=3)
    assert ratio <= 30
    assert peak < 2e9


def _seconds(function, argument):
    return min(timeit.repeat(lambda: function(argument), number=1, repeat=3))


def required_return(market, gamma):
    """Section 5.1: 30% of the way from the least-variance return to the ridge's largest.

    Both portfolios hold most assets, so they come from the smooth dual (11), in rank + 1 variables.
    """
    factor, _, _ = market.covariance_parts()

    def mean_of(loadings, linear):
        def weights(dual):
            return gamma * np.maximum(loadings @ dual[1:] + dual[0] + linear, 0.0)

        def negative_dual(dual):
            x = weights(dual)
            gradient = np.concatenate([[x.sum() - 1], dual[1:] + x @ loadings])
            return dual[1:] @ dual[1:] / 2 + x @ x / (2 * gamma) - dual[0], gradient

        start = np.zeros(loadings.shape[1] + 1)
        settings = {"ftol": 0, "gtol": 1e-9}
        dual = optimize.minimize(
            negative_dual, start, jac=True, method="L-BFGS-B", options=settings
        )
        assert weights(dual.x).sum() == pytest.approx(1, abs=1e-4)
        return market.mean @ weights(dual.x)

    least, most = mean_of(factor, 0.0), mean_of(factor[:, :0], market.mean)
    return least + 0.3 * (most - least)


@pytest.mark.parametrize("required", [False, True], ids=["free", "required-return"])
@pytest.mark.parametrize("rank", [100, 200, 500, 1000])
def test_table_9_settings(rank, required, benchmark, record):
    """3,200 assets, γ in {1, 100}/√n and k in {10, 50, 100, 200}."""
    market = generate_market(3200, factors=rank, specific=False)
    plugins = []
    for gamma in np.array([1, 100]) / math.sqrt(3200):
        more = {"kappa": 0, "min_return": required_return(market, gamma)} if required else {}
        plugins += [RidgePortfolio(k=k, gamma=gamma, **more) for k in (10, 50, 100, 200)]
    results = benchmark.pedantic(
        lambda: [cf.solve(plugin.oracle(market), time_limit=60) for plugin in plugins]
    )
    record(
        "3,200 assets: eight settings of γ and k",
        rank=rank,
        required_return="yes" if required else "no",
        proven=sum(result.status == "optimal" for result in results),
        median_seconds=statistics.median(result.seconds for result in results),
        most_seconds=max(result.seconds for result in results),
    )
    assert all(result.gap < 0.01 for result in results)
