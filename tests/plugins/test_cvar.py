"""cvar, against enumeration with the lifted program, and against closed forms."""

import functools
import json
import math

import numpy as np
import pytest
from scipy import stats

import cutframe as cf
from cutframe_plugins.cvar import Cvar
from cutframe_problems import Market, generate_market
from tests.support.risks import CvarCase, assert_agrees, random_cvar_case

MASTERS = ["native", "lazy", "multi-tree"]
LOSSES = np.array([[4, -2, 0, 0], [-2, 4, 0, 0], [1.5] * 4]).T


@functools.cache
def enumerated(seed, largest=7):
    case = random_cvar_case(seed, largest)
    return case, case.optimum()


@pytest.mark.parametrize("seed", range(60))
def test_enumeration(seed):
    case, unit = random_cvar_case(seed), [1.0, 1e-6, 1e6][seed % 3]
    optimum = case.optimum()
    for master in ("native", MASTERS[1 + seed % 2]):
        assert_agrees(case, cf.solve(case.oracle(unit), master=master, gap=1e-6), optimum, unit)


@pytest.mark.parametrize("master", ["auto", "lazy"])
@pytest.mark.parametrize("method", ["paper", "paper-lifted"])
@pytest.mark.parametrize("seed", range(100, 108))
def test_the_papers_algorithms(seed, method, master):
    case, optimum = enumerated(seed)
    result = cf.solve(case.oracle(method=method), master=master, gap=1e-6)
    assert_agrees(case, result, optimum)
    assert result.master.startswith("multi-tree" if master == "auto" else master)


@pytest.mark.parametrize("method", ["fast", "paper", "paper-lifted"])
def test_fractional_points_have_their_value_and_a_tight_valid_cut(method):
    rng, finite = np.random.default_rng(0), 0
    for seed in range(12):
        case, optimum = enumerated(seed, largest=5)
        if optimum == math.inf:
            continue
        oracle, z = case.oracle(method=method), rng.uniform(0.6, 1, len(case.mean))
        evaluation, value = oracle.evaluate(z), case.value(z)
        assert evaluation.value == pytest.approx(value, rel=2e-5, abs=1e-7)
        if value < math.inf:
            finite, (cut,) = finite + 1, evaluation.cuts
            assert cut.at(z) == pytest.approx(value, rel=2e-5, abs=1e-7)
            assert min(map(cut.at, case.supports())) <= optimum + 1e-7
    assert finite >= 4


@pytest.mark.parametrize("master", MASTERS)
@pytest.mark.parametrize(
    ("options", "optimum"),
    [({"k": 1}, 1.5), ({"k": 2}, 1.0), ({"min_holdings": 3, "min_weight": 0.1}, 1.05)],
)
def test_four_scenarios(options, optimum, master):
    result = cf.solve(Cvar(beta=0.75, gamma=math.inf, **options).oracle(-LOSSES), master=master)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert result.solution["cvar"] == pytest.approx(optimum)


@pytest.mark.parametrize(("beta", "var", "cvar"), [(0.9, 9, 10), (0.85, 9, 29 / 3), (0.5, 5, 8)])
def test_var_and_cvar_of_the_losses_one_to_ten(beta, var, cvar):
    solution = cf.solve(Cvar(beta=beta).oracle(-np.arange(1.0, 11)[:, None])).solution
    assert (solution["var"], solution["cvar"]) == pytest.approx((var, cvar))


@pytest.mark.parametrize("gamma", [3.0, math.inf])
@pytest.mark.parametrize("kind", ["heavy", "ties", "weighted"])
def test_many_scenarios_agree_with_the_lifted_program(kind, gamma):
    """Beyond 600 scenarios, only those near VaR are treated one by one."""
    rng, count, n = np.random.default_rng(1), 1500, 4
    returns = rng.standard_t(2, (count, n)) + rng.normal(size=(count, 1))
    returns = returns.round() if kind == "ties" else returns
    weights = rng.exponential(size=count) ** 3 if kind == "weighted" else np.ones(count)
    own = {"beta": 0.8, "probabilities": weights / weights.sum()}
    plugin = Cvar(k=3, gamma=gamma, **own)
    result = cf.solve(plugin.oracle(returns), gap=1e-7)
    lifted = cf.solve(
        Cvar(k=3, gamma=gamma, method="paper-lifted", **own).oracle(returns), gap=1e-7
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(lifted.objective, 3e-7))
    case = CvarCase(*[None] * 10, own=own, returns=returns)
    x = np.array([result.solution["weights"].get(str(i + 1), 0) for i in range(n)])
    assert result.solution["cvar"] == pytest.approx(case.risk(x), rel=1e-9)


def test_a_repeated_row_is_a_doubled_probability():
    returns = np.random.default_rng(2).normal(0.5, 2, (19, 6))
    repeated = cf.solve(Cvar(k=3, min_return=0.6).oracle(returns[[0, *range(19)]]), gap=1e-8)
    plugin = Cvar(k=3, min_return=0.6, probabilities=[0.1] + [0.05] * 18)
    weighted = cf.solve(plugin.oracle(returns), gap=1e-8)
    for key in ("cvar", "var", "expected_return"):
        assert weighted.solution[key] == pytest.approx(repeated.solution[key], rel=1e-6)


@pytest.mark.parametrize("form", ["factors", "dense", "singular"])
def test_normal_draws_follow_the_market_and_the_seed(form):
    market = generate_market(12, specific=form != "singular").scaled(100)
    if form != "factors":
        market = Market.from_covariance(market.mean, market.covariance())
    plugin = Cvar(k=3, scenarios=20_000)
    first, again, other = (cf.solve(plugin.oracle(market), seed=seed) for seed in (1, 1, 2))
    assert first.objective == again.objective != other.objective
    mean, deviation = first.solution["expected_return"], first.solution["volatility"]
    quantile = stats.norm.ppf(0.9)
    assert first.solution["var"] == pytest.approx(quantile * deviation - mean, rel=0.05)
    expected = 10 * stats.norm.pdf(quantile) * deviation - mean
    assert first.solution["cvar"] == pytest.approx(expected, rel=0.05)


def test_probabilities_from_a_file_are_matched_by_date(command, tmp_path):
    (tmp_path / "r.csv").write_text("Date,A\n2024-01-31,-1\n2024-02-29,-5\n2024-03-31,2\n")
    (tmp_path / "p.csv").write_text("Date,p\n2024-03-31,0.5\n2024-01-31,0.4\n2024-02-29,0.1\n")
    line = ["solve", "cvar", tmp_path / "r.csv", "--beta", 0.8, "--json"]
    solution = json.loads(command(*line, "--probabilities", tmp_path / "p.csv").out)["solution"]
    assert (solution["cvar"], solution["expected_return"]) == pytest.approx((3.0, 0.1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"beta": 1}, "beta must be above 0 and below 1, not 1"),
        ({"beta": 0}, "beta must be above 0 and below 1, not 0"),
        ({"beta": math.nan}, "beta must be above 0"),
        ({"probabilities": [0.3] * 4}, "must add up to 1, not 1.2"),
        ({"probabilities": [0.5] * 2}, "must be 4 numbers"),
        ({"probabilities": [0.5, 0.7, -0.2, 0]}, "number 3 is -0.2"),
        ({"scenarios": 10**15}, "at 104 bytes each, which needs 104000000.0 GB of memory"),
        ({"scenarios": 0}, "from 1 up"),
        ({"min_holdings": 3}, "needs a positive min-weight"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(cf.InputError, match=words):
        Cvar(**options).oracle(-LOSSES)


def test_a_market_without_scenarios_is_refused():
    with pytest.raises(cf.InputError, match="ask for normal draws"):
        Cvar().oracle(generate_market(5))


def test_an_unreachable_return_says_what_is_reachable():
    result = cf.solve(Cvar(min_return=1).oracle(-LOSSES))
    assert result.status == "infeasible"
    assert "no portfolio returns more than -0.5" in result.message
