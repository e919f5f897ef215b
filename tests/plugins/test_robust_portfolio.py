"""robust-portfolio, against enumeration and against the full MISDO (4.10) in PICOS."""

import itertools
import math

import numpy as np
import picos
import pytest
from scipy import stats

import cutframe as cf
from cutframe_plugins.engines.risk import LowerLevel
from cutframe_plugins.robust_portfolio import RobustPortfolio
from cutframe_problems import Market, generate_market
from tests.support.risks import assert_agrees, random_robust_case

UTILITY = np.array([[1.0, 0.0], [0.4, 0.3], [0.05, 1.0]])


@pytest.mark.parametrize("seed", range(60))
def test_enumeration(seed):
    case, unit = random_robust_case(seed), [1.0, 1e-6, 1e6][seed % 3]
    optimum = case.optimum()
    for master in ("native", ["lazy", "multi-tree"][seed % 2]):
        assert_agrees(case, cf.solve(case.oracle(unit), master=master, gap=1e-6), optimum, unit)


@pytest.mark.parametrize("seed", [*range(100, 108), 135, 151, 161, 216, 375])
def test_the_papers_algorithm(seed):
    """The last seeds have an SDP with no interior, or supports whose rows have none."""
    case, master = random_robust_case(seed), ["multi-tree", "auto"][seed % 2]
    result = cf.solve(case.oracle(method="paper"), master=master, gap=1e-5)
    assert_agrees(case, result, case.optimum(), gap=1e-5)


def full_sdp(market, support, gamma, kappa1, kappa2):
    """Problem (4.10) at a fixed z, with its matrices on all assets."""
    n, model = len(market.mean), picos.Problem()
    mean, covariance = picos.Constant(market.mean), picos.Constant(market.covariance())
    x, q, p = (picos.RealVariable(name, n) for name in "xqp")
    big_q, big_p = (picos.SymmetricVariable(name, n) for name in "QP")
    r, s, ridge = map(picos.RealVariable, "rst")
    model += [x >= 0, picos.sum(x) == 1, p == -q / 2 - big_q * mean, abs(x) ** 2 <= ridge]
    model += [x[i] == 0 for i in range(n) if i not in support]
    model += picos.block([[big_p, p], [p.T, s]]) >> 0
    for a, b in UTILITY.tolist():
        model += picos.block([[big_q, (q + a * x) / 2], [(q + a * x).T / 2, r + b]]) >> 0
    worst = (kappa2 * covariance - mean * mean.T | big_q) + r + (covariance | big_p)
    model.minimize = ridge / (2 * gamma) + worst - 2 * (mean | p) + kappa1 * s
    model.solve(solver="cvxopt", abs_prim_fsb_tol=1e-7, rel_prim_fsb_tol=1e-7)
    return model.value


@pytest.mark.parametrize(("seed", "kappa1", "kappa2"), [(0, 1, 4), (1, 0.05, 1), (2, 3, 1.5)])
def test_both_methods_solve_the_full_misdo(seed, kappa1, kappa2):
    market = generate_market(4, seed=seed).scaled(30)
    supports = itertools.combinations(range(4), 2)
    optimum = min(full_sdp(market, support, 2.0, kappa1, kappa2) for support in supports)
    for method in ("fast", "paper"):
        options = {"kappa1": kappa1, "kappa2": kappa2, "utility": UTILITY, "method": method}
        result = cf.solve(RobustPortfolio(k=2, gamma=2.0, **options).oracle(market), gap=1e-6)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))


@pytest.mark.parametrize("seed", range(4))
def test_the_completed_dual_is_feasible_for_the_full_problem(seed):
    """The full dual has B(l) ⪰ ββ'/η and a λ with λ'Σ⁻¹λ ≤ κ₁, on all assets."""
    market, held = generate_market(9, seed=seed).scaled(100), np.array([1, 4, 6])
    oracle = RobustPortfolio(k=3, gamma=2.0, utility=UTILITY, method="paper").oracle(market)
    z = np.isin(range(9), held) * 1.0
    value = oracle.evaluate(z).value
    _, eta, beta = oracle.completed_dual(LowerLevel(oracle, z, z / 3))
    mean, covariance = market.mean, market.covariance()
    shift = beta.sum(axis=0) - mean
    assert eta.min() > 0
    assert eta.sum() == pytest.approx(1)
    assert np.linalg.eigvalsh(np.block([[covariance, shift[:, None]], [shift, 1.0]]))[0] > -1e-9
    total = 4 * covariance - np.outer(mean, mean) + np.outer(mean, shift + mean)
    total += np.outer(shift + mean, mean)
    blocks = [np.outer(row, row) / share for row, share in zip(beta, eta, strict=True)]
    blocks[0] += total - sum(blocks)
    for block, row, share in zip(blocks, beta, eta, strict=True):
        assert np.linalg.eigvalsh(np.block([[block, row[:, None]], [row, share]]))[0] > -1e-8
    # It is optimal too: the best x for its linear loss has the primal's value.
    a, b = UTILITY[::-1].T  # the oracle sorts the pieces by slope
    slopes, model = -a @ beta[:, held], picos.Problem()
    x = picos.RealVariable("x", 3, lower=0)
    model += picos.sum(x) == 1
    model.minimize = abs(x) ** 2 / 4 + (picos.Constant(slopes) | x) - eta @ b
    model.solve(solver="cvxopt")
    assert model.value == pytest.approx(value, rel=1e-6)


def test_the_default_utility_is_tangents_of_the_exponential_one():
    market = generate_market(8).scaled(100)
    top = market.mean.max()
    points = np.linspace(0, top, 5)
    slopes, values = np.exp(-3 * points / top), top * (1 - np.exp(-3 * points / top)) / 3
    text = ",".join(f"{a}:{b}" for a, b in zip(slopes, values - slopes * points, strict=True))
    plugins = RobustPortfolio(k=3, utility=text), RobustPortfolio(k=3, tangents=5, risk_aversion=3)
    given, default = (cf.solve(plugin.oracle(market)).objective for plugin in plugins)
    assert given == pytest.approx(default, rel=1e-9)


def test_a_linear_utility_has_a_closed_form():
    market = Market.from_covariance([0.5], [[9.0]])
    solution = cf.solve(RobustPortfolio(utility="2:1", kappa1=0.25).oracle(market)).solution
    assert solution["worst_expected_loss"] == pytest.approx(-2 * (0.5 - 0.5 * 3) - 1)


def test_the_bootstrap_follows_the_large_sample_limits():
    """T·κ₁ is a quantile of χ², and κ₂ is near the edge (1 + √(n/T))² of Marchenko and Pastur."""
    returns = np.random.default_rng(0).normal(0.1, 1, (800, 5))
    oracle = RobustPortfolio(k=2, confidence=0.8).oracle(returns)
    first, again = cf.solve(oracle).solution, cf.solve(oracle).solution
    assert first == again
    assert 800 * first["kappa1"] == pytest.approx(stats.chi2.ppf(0.9, 5), rel=0.1)
    assert first["kappa2"] == pytest.approx((1 + math.sqrt(5 / 800)) ** 2, rel=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kappa2": 0.5}, "kappa2 must be 1 or more, not 0.5"),
        ({"kappa1": -1}, "kappa1 must be 0 or more"),
        ({"utility": "1:0,2"}, "pairs slope:intercept"),
        ({"utility": "1:nan"}, "pairs slope:intercept"),
        ({"confidence": 0.8}, "needs a table"),
        ({"confidence": 0.8, "kappa1": 1}, "either it or them"),
        ({"confidence": 80}, "above 0 and below 1"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(cf.InputError, match=words):
        RobustPortfolio(**options).oracle(generate_market(5))
