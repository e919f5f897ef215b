"""The penalty alternating direction method, alone and as a start."""

import math

import numpy as np
import pytest

import cutframe as cf
from cutframe_plugins.best_subset import BestSubset
from cutframe_plugins.perspective import Perspective
from cutframe_plugins.rank_one import RankOne
from cutframe_plugins.ridge_portfolio import RidgePortfolio
from cutframe_problems import IndicatorProblem, generate_regression
from tests.support import indicators

STARTS = pytest.mark.parametrize("start", ["padm", "padm-perspective"])


@STARTS
@pytest.mark.parametrize("gamma", [None, math.inf])
def test_portfolios_are_near_the_optimum_and_not_called_optimal(start, gamma):
    gaps = []
    for seed in range(8):
        plugin = RidgePortfolio(k=5, kappa=0, gamma=gamma, min_return=0.009, start=start)
        alone = cf.solve(plugin.example(40, seed), master="heuristic")
        proven = cf.solve(plugin.example(40, seed), gap=1e-8)
        weights = alone.solution["weights"]
        assert (alone.status, proven.status) == ("feasible", "optimal")
        assert alone.bound <= proven.objective
        assert len(weights) <= 5
        assert sum(weights.values()) == pytest.approx(1)
        gaps.append(alone.objective / proven.objective - 1)
    assert min(gaps) > -1e-7
    assert np.median(gaps) < 0.05


@STARTS
@pytest.mark.parametrize("family", [Perspective, RankOne])
@pytest.mark.parametrize("k", [4, 10, None])
def test_buy_ins_that_a_full_support_cannot_pay_for(start, family, k):
    for seed in range(4):
        result = cf.solve(family(k=k, start=start).example(40, seed), master="heuristic")
        amounts = np.array([*result.solution["values"].values()])
        assert (amounts.sum(), len(amounts) <= (k or 13)) == (pytest.approx(1), True)
        assert 0.075 <= amounts.min() <= amounts.max() <= 0.425


@STARTS
def test_what_it_finds_on_general_problems_is_feasible(start):
    found = feasible = 0
    for seed in range(40):
        arrays, optimum = indicators.enumerated(seed)
        oracle = Perspective(start=start).oracle(IndicatorProblem.from_arrays(**arrays))
        result = cf.solve(oracle, master="heuristic")
        feasible += optimum < math.inf
        assert result.status != "optimal"
        if result.status == "feasible":
            found += 1
            value = indicators.objective_of(arrays, result.solution)
            assert value == pytest.approx(result.objective, abs=1e-9)
    assert found >= 0.8 * feasible


def test_best_subset_finds_a_clear_signal():
    data = generate_regression(200, 300, 6, correlation=0.7, signal_to_noise=10)
    result = cf.solve(BestSubset(k=6, start="padm").oracle(data), master="heuristic")
    assert result.status == "feasible"
    assert result.solution["features"] == [f"x{1 + 50 * j}" for j in range(6)]
