"""Columns that differ from a constant or from other columns by rounding alone.

Each table is compared with enumeration on the same table before its offset was added.
"""

import numpy as np
import pandas as pd
import pytest

import cutframe as cf
from cutframe_plugins.best_subset import BestSubset
from cutframe_plugins.condition_subset import ConditionSubset
from cutframe_problems import DataError, Regression
from tests.support.regressions import best_fit, fit


def table(seed, rows=30, others=3):
    rng = np.random.default_rng(seed)
    features = np.column_stack([rng.uniform(0, 3600, rows), rng.normal(0, 1000, (rows, others))])
    return features, features[:, 0] / 1000 + features[:, 1] / 2000 + rng.normal(0, 1, rows)


@pytest.mark.parametrize("master", ["native", "lazy", "multi-tree"])
@pytest.mark.parametrize("k", [1, 3, None])
def test_a_time_in_seconds_and_in_days(k, master):
    for seed in range(4):
        features, response = table(seed)
        both = np.column_stack([features, (1.7e9 + features[:, 0]) / 86400])
        result = cf.solve(BestSubset(k=k).oracle(both, response), master=master, gap=1e-7)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(best_fit(features, response, k or 4))
        assert "5" not in result.solution["features"]


@pytest.mark.parametrize("offset", [1e6, 1e9, 1e12, 1e14])
@pytest.mark.parametrize("master", ["native", "lazy"])
@pytest.mark.parametrize(("rows", "others"), [(30, 3), (7, 7)])
def test_a_sum_of_columns_with_an_offset(offset, master, rows, others):
    for seed in range(3):
        features, response = table(seed, rows, others)
        exact = np.column_stack([features[:, :2].sum(axis=1), features])
        shifted = exact + offset * np.eye(others + 2)[0]
        result = cf.solve(BestSubset(k=4).oracle(shifted, response), master=master, gap=1e-6)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(best_fit(exact, response, 4), rel=1e-3)
        assert max(map(abs, result.solution["coefficients"].values())) < 1


def test_a_ridge_spreads_over_both_copies():
    features, response = table(0)
    exact = np.column_stack([features, features[:, 0]]) / 1000
    oracle = BestSubset(gamma=0.1).oracle(exact + 1e9 * np.eye(5)[4], response)
    assert cf.solve(oracle).objective == pytest.approx(best_fit(exact, response, 5, gamma=0.1))


def nearly_constant(rows):
    return np.where(np.arange(rows) % 3, 0.3, 0.1 + 0.2)


@pytest.mark.parametrize("plugin", [BestSubset, ConditionSubset])
def test_a_nearly_constant_column_is_not_used_but_a_large_offset_is(plugin):
    features, response = table(1)
    response = response + 5 * (np.arange(30) % 3 == 0)
    shifted = np.column_stack([features + 1e12, nearly_constant(30)])
    assert cf.solve(plugin().oracle(shifted, response), gap=1e-9).solution["features"] == [*"1234"]


def test_a_nearly_constant_target():
    features, _ = table(2)
    result = cf.solve(BestSubset(k=2).oracle(features, nearly_constant(30)))
    assert (result.status, result.objective, result.solution["features"]) == ("optimal", 0, [])
    with pytest.raises(DataError, match="the target is constant"):
        ConditionSubset().oracle(features, nearly_constant(30))


@pytest.mark.parametrize("weights", [[1, 0, 0, 0], [1, 1, -1, 0]])
def test_a_wide_bound_on_the_condition_admits_no_noise(weights):
    features, response = table(3)
    shifted = np.column_stack([features, 1e16 + features @ weights])
    result = cf.solve(ConditionSubset(max_condition=1e10).oracle(shifted, response), gap=1e-9)
    assert len(result.solution["features"]) == 4
    assert result.objective == pytest.approx(1 - fit(features, response) / (15 * response.var()))


@pytest.mark.parametrize(
    "plugin",
    [BestSubset(method=method) for method in ("fast", "paper")]
    + [ConditionSubset(method=way) for way in ("fast", "paper", "misdo", "forward", "backward")],
)
def test_what_was_read(plugin):
    features, response = table(0)
    oracle = plugin.oracle(Regression.from_arrays(features, pd.Series(response, name="price")))
    assert oracle.input_summary() == {"rows": 30, "features": 4, "target": "price"}


@pytest.mark.parametrize("plugin", [BestSubset, ConditionSubset])
def test_an_example_that_is_too_large(plugin):
    with pytest.raises(DataError, match="100,000,000"):
        plugin().example(10**8, 0)
