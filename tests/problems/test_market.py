"""Markets from arrays, and from the generator."""

import math

import numpy as np
import pandas as pd
import pytest

import cutframe as cf
from cutframe_plugins.ridge_portfolio import RidgePortfolio
from cutframe_problems import DataError, Market, generate_market


def test_returns_give_the_sample_moments():
    returns = np.random.default_rng(0).normal(size=(5, 8))
    market = Market.from_returns(returns).scaled(100)
    assert market.names == tuple("12345678")
    assert market.mean == pytest.approx(100 * returns.mean(axis=0))
    assert market.covariance() == pytest.approx(np.cov(100 * returns.T))


def test_dated_prices_are_put_in_order():
    prices = pd.DataFrame({"a": [22.0, 10, 11]}, index=pd.to_datetime(["2022", "2020", "2021"]))
    assert Market.from_prices(prices).mean == pytest.approx([0.55])


def test_a_window_of_returns_that_came_newest_first():
    returns = np.random.default_rng(0).normal(size=(6, 2))
    frame = pd.DataFrame(returns, [f"2024-0{month}" for month in range(1, 7)])
    window = Market.from_returns(frame[::-1]).oldest_first().window(1, 4)
    assert window.covariance() == pytest.approx(np.cov(returns[1:4].T))
    assert [*window.summary().values()] == [2, 3, "2024-02", "2024-04"]


def test_weighted_periods():
    returns, weights = np.random.default_rng(0).normal(size=(4, 2)), np.array([0.1, 0.2, 0.3, 0.4])
    market = Market.from_returns(returns).weighted(weights)
    assert market.mean == pytest.approx(np.average(returns, axis=0, weights=weights))
    assert market.covariance() == pytest.approx(np.cov(returns.T, aweights=weights))


def test_a_factor_model():
    loadings, inner = np.array([[1.0, 0], [1, 2], [0, 1]]), np.array([[2.0, 1], [1, 3]])
    market = Market.from_factors(np.zeros(3), loadings, inner, [1, 2, 3])
    assert market.covariance() == pytest.approx(loadings @ inner @ loadings.T + np.diag([1, 2, 3]))


def test_an_indefinite_covariance_is_refused_with_its_eigenvalue():
    with pytest.raises(DataError, match=r"eigenvalue -1$"):
        Market.from_covariance([0, 0], [[1, 2], [2, 1]])


@pytest.mark.parametrize("size", [1.0, 1e-4])
@pytest.mark.parametrize("least", [0.0, -2e-12])
def test_a_covariance_that_is_singular_or_indefinite_by_rounding_is_solved(size, least):
    market = Market.from_covariance([0, 0], size * np.ones((2, 2)) + least * np.eye(2))
    assert np.linalg.eigvalsh(market.covariance())[0] >= -1e-15 * size
    result = cf.solve(RidgePortfolio(k=1, gamma=math.inf).oracle(market))
    assert (result.status, result.objective) == ("optimal", pytest.approx(size / 2))


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda: Market.from_covariance([0, 0], np.eye(3)), "shape 2 by 2"),
        (lambda: Market.from_covariance([0, np.nan], np.eye(2)), "entry 2 is nan"),
        (lambda: Market.from_covariance([0, 0], [[1, 0.5], [0, 1]]), "not symmetric at row 1"),
        (lambda: Market.from_covariance([0, 0], np.eye(2), "aa"), "two assets are named 'a'"),
        (lambda: Market.from_covariance(pd.Series({"a": 0}), pd.DataFrame([[1]])), "label"),
        (lambda: Market.from_covariance([0, 0], np.diag([1e4, -0.01])), "eigenvalue -0.01"),
        (lambda: Market.from_returns([[1, 2]]), "two periods"),
        (lambda: Market.from_returns(pd.DataFrame({"a": [1, None]})), "row 1, column a is nan"),
        (lambda: Market.from_returns(pd.DataFrame({"a": ["x", "y"]})), "numbers only"),
        (lambda: Market.from_prices([[1], [0], [2]]), "row 2, column 1 is not positive"),
        (lambda: Market.from_factors([0], [[1]], specific_variance=-1), "negative"),
    ],
)
def test_bad_arrays(build, text):
    with pytest.raises(DataError, match=text):
        build()


def test_the_generator_is_seeded_and_has_the_rank_asked_for():
    first, again, other = (
        generate_market(20, factors=4, specific=False, seed=s) for s in (1, 1, 2)
    )
    assert (first.covariance() == again.covariance()).all()
    assert (first.mean != other.mean).all()
    assert np.linalg.matrix_rank(first.covariance()) == 4
    assert np.linalg.matrix_rank(generate_market(20).covariance()) == 20
