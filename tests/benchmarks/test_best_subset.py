"""best-subset beside OKRidge, and PADM on 15,000 features."""

import time
import tracemalloc

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import cutframe as cf
from cutframe_plugins.best_subset import BestSubset
from cutframe_problems import generate_regression

RIDGE, LIMIT = 0.001, 30.0


@pytest.mark.parametrize(
    ("observations", "features", "correlation"),
    [
        (100_000, 100, 0.1),
        (100_000, 500, 0.5),
        (100_000, 1000, 0.9),
        (100_000, 3000, 0.9),
        (3000, 1000, 0.9),
        (200, 60, 0.8),
    ],
)
def test_against_okridge(observations, features, correlation, record):
    """The first four are its authors' kind of data. Both times include forming X'X."""
    tree = pytest.importorskip("okridge.tree", reason="see docs/benchmarks.md to install OKRidge")
    drawn = generate_regression(observations, features, 10, correlation=correlation, seed=1)
    matrix, response = np.ascontiguousarray(drawn.features), drawn.response
    plugin = BestSubset(k=10, gamma=1 / RIDGE, intercept=False)
    plugin.example(5, 0).load_kernels()
    started = time.perf_counter()
    ours = cf.solve(plugin.oracle(matrix, response))
    seconds = time.perf_counter() - started
    with threadpool_limits(1):
        started = time.perf_counter()
        peer = tree.BNBTree(X=matrix, y=response, lambda2=RIDGE)
        value, _, gap, *_ = peer.solve(k=10, gap_tol=1e-4, time_limit=LIMIT)
        theirs = time.perf_counter() - started
    assert ours.status == "optimal"
    assert ours.objective <= (value + response @ response) / 2 * (1 + 1e-4)
    record(
        "best subset, k = 10",
        observations=f"{observations:,}",
        features=f"{features:,}",
        correlation=correlation,
        cutframe=seconds,
        OKRidge=theirs if gap <= 1e-4 else f"> {theirs:.0f}",
        ratio=theirs / seconds,
    )


def test_padm_on_15000_features(benchmark, record):
    drawn = generate_regression(1000, 15_000, 10, seed=1)

    def solve():
        return cf.solve(BestSubset(k=10, start="padm").oracle(drawn), master="heuristic")

    result = benchmark.pedantic(solve, rounds=3, warmup_rounds=1)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    true = {f"x{1 + 1500 * j}" for j in range(10)}
    record(
        "PADM on 1,000 observations of 15,000 features",
        seconds=benchmark.stats.stats.median,
        MB=peak / 1e6,
        true_features_found=len(true & {*result.solution["features"]}),
    )
    assert peak < 0.25 * 8 * 15_000**2
