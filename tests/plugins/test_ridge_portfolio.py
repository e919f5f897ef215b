"""ridge-portfolio against known answers and enumeration."""

import functools
import json
import math

import numpy as np
import pandas as pd
import pytest

import cutframe as cf
from cutframe_plugins.ridge_portfolio import RidgePortfolio, sensitivity
from cutframe_problems import Market, generate_market
from tests.support.oracles import EXACT_MASTERS, Altered, four_assets
from tests.support.portfolios import assert_agrees, random_case

METHODS = {
    "native": ({}, {"master": "native"}),
    "lazy-kelley": ({}, {"master": "lazy", "policy": "kelley"}),
    "lazy-deepest": ({}, {"master": "lazy", "policy": "deepest"}),
    "multi-tree-kelley": ({}, {"master": "multi-tree", "policy": "kelley"}),
    "multi-tree-deepest": ({"extract_diagonal": False}, {"master": "multi-tree"}),
    "paper": ({"method": "paper"}, {}),
    "tutorial": ({"method": "paper"}, {"master": "multi-tree:lp-phase=no:improving=no"}),
    "copies": ({"copy_variables": True}, {}),
}
SEEDS = range(150)
methods = pytest.mark.parametrize("method", METHODS)


@functools.cache
def optimum(seed):
    return random_case(seed).optimum()


def solved(method, build, **more):
    options, settings = METHODS[method]
    return cf.solve(build(**options), **settings, **more)


@methods
def test_random_instances_agree_with_enumeration(method):
    for seed in SEEDS:
        case, unit = random_case(seed), (1.0, 1e-6, 1e6)[seed % 3]
        result = solved(method, functools.partial(case.oracle, unit), gap=1e-6, time_limit=60)
        assert_agrees(case, result, optimum(seed), unit)


class Unaided(cf.Oracle):
    """The plugin's cuts and node bounds without its heuristics, so that the tree does the work."""

    fractional = True

    def __init__(self, inner):
        self.inner = inner

    def prepare(self, context):
        self.inner.prepare(context)

    def formulation(self):
        return self.inner.formulation()

    def evaluate(self, point):
        return self.inner.evaluate(point)

    def relax(self, node):
        relaxation = self.inner.relax(node)
        relaxation.candidates = ()
        return relaxation

    def solution(self, point):
        return self.inner.solution(point)


@pytest.mark.parametrize("master", EXACT_MASTERS)
def test_the_search_is_right_without_heuristics(master):
    for seed in SEEDS:
        case = random_case(seed)
        assert_agrees(
            case, cf.solve(Unaided(case.oracle()), master=master, gap=1e-6), optimum(seed)
        )


def test_the_heuristic_is_feasible_and_nearly_always_optimal():
    feasible = [seed for seed in SEEDS if optimum(seed) < math.inf]
    hits = 0
    for seed in feasible:
        case = random_case(seed)
        result = cf.solve(case.oracle(), master="heuristic")
        if result.status == "feasible":
            assert case.allows(case.weights(result))
            assert result.bound <= optimum(seed) + 1e-9
            hits += result.objective == pytest.approx(optimum(seed), rel=1e-4, abs=1e-10)
    assert hits >= 0.95 * len(feasible)


@methods
@pytest.mark.parametrize(
    ("options", "value", "weights"),
    [
        ({"k": 1}, 1, [1]),
        ({"k": 2}, 2 / 3, [2 / 3, 1 / 3]),
        ({"k": 3}, 4 / 7, [4 / 7, 2 / 7, 1 / 7]),
        ({"k": 4}, 8 / 15, [8 / 15, 4 / 15, 2 / 15, 1 / 15]),
        ({"k": 9}, 8 / 15, [8 / 15, 4 / 15, 2 / 15, 1 / 15]),
        ({"k": 3, "min_weight": 0.4}, 0.68, [0.6, 0.4]),
        ({"k": 4, "max_weight": 0.3}, 0.696667, [0.3, 0.3, 0.8 / 3, 0.4 / 3]),
        ({"k": 2, "sectors": {"1": "a", "2": "a"}, "sector_count": ["a=1"]}, 0.8, [0.8, 0, 0.2]),
        ({"k": 2, "exclude": ["2", "4"]}, 0.8, [0.8, 0, 0.2]),
        ({"k": 2, "hold": ["1", "3"], "min_weight": 0.01}, 0.8, [0.8, 0, 0.2]),
        ({"k": 4, "min_holdings": 4, "min_weight": 0.25}, 15 / 16, [0.25] * 4),
    ],
)
def test_four_assets(method, options, value, weights):
    result = solved(method, functools.partial(four_assets, **options))
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-6))
    held = {str(i): weight for i, weight in enumerate(weights, 1) if weight}
    assert result.solution["weights"] == pytest.approx(held)


@pytest.mark.parametrize("master", EXACT_MASTERS)
@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"k": 3, "max_weight": 0.3}, "3 × 0.3 < 1"),
        ({"min_holdings": 3, "min_weight": 0.4}, "3 × 0.4 > 1"),
        ({"min_return": 0.1}, "no portfolio returns more than 0"),
        ({"min_weight": 0.4, "max_weight": 0.45}, "cannot be met"),
    ],
)
def test_infeasible_options_are_explained(master, options, text):
    result = cf.solve(four_assets(**options), master=master)
    assert result.status == "infeasible"
    assert text in result.message


@pytest.mark.parametrize("master", ["lazy", "multi-tree"])
def test_a_selection_fixed_in_the_formulation(master):
    oracle = Altered(four_assets(k=2), lower=[1, 0, 1, 0], upper=[1, 0, 1, 0])
    result = cf.solve(oracle, master=master)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.8))


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"k": 0}, "k must be a whole number from 1 up"),
        ({"k": 2.5}, "k must be a whole number"),
        ({"min_holdings": 2}, "needs a positive min-weight"),
        ({"hold": ["1"]}, "needs a positive min-weight"),
        ({"k": 2, "min_holdings": 3, "min_weight": 0.1}, "k is only 2"),
        ({"min_weight": 0.5, "max_weight": 0.4}, "at most max-weight"),
        ({"max_weight": 30}, "max-weight must be 0 to 1"),
        ({"max_weight": [1, 1]}, "2 entries for 4 assets"),
        ({"max_weight": {"5": 1}}, "no asset is named '5'"),
        ({"min_return": math.nan}, "finite"),
        ({"sector_count": ["a=1"]}, "needs sectors"),
        ({"sectors": list("aabb"), "sector_count": ["c=1"]}, "the sectors are a, b"),
        ({"sectors": list("aabb"), "sector_count": ["a=1:"]}, "needs a positive min-weight"),
        ({"sectors": list("aabb"), "sector_weight": ["a=0.5:0.2"]}, "low ≤ high"),
        ({"constraints": [([1, 1, 1, 1], 2, 1)]}, "no value lies between"),
        ({"min_holdings": None}, "min-holdings must be a whole number"),
        ({"sector_weight": 0.5}, "needs sectors"),
        ({"exclude": np.int64(7)}, "no asset is named '7'"),
        ({"method": "best"}, "fast or paper"),
    ],
)
def test_bad_options(options, text):
    with pytest.raises(cf.InputError, match=text):
        four_assets(**options)


def test_the_heuristic_repairs_a_rounding_that_misses_a_sector():
    plugin = RidgePortfolio(
        k=8, gamma=math.inf, sectors=np.arange(64) % 8, sector_weight={"*": (0.01, 1)}
    )
    result = cf.solve(plugin.oracle(generate_market(64)), master="heuristic")
    assert sorted((int(name) - 1) % 8 for name in result.solution["weights"]) == list(range(8))


def test_corollary_5_takes_the_largest_gammas_and_is_exact():
    gamma = np.array([1.0, 5.0, 2.0, 4.0, 3.0])
    market = Market.from_covariance(np.zeros(5), np.zeros((5, 5)))
    result = cf.solve(RidgePortfolio(k=2, gamma=gamma).oracle(market))
    assert result.objective == pytest.approx(1 / 18)
    assert result.solution["weights"] == pytest.approx({"2": 5 / 9, "4": 4 / 9})
    assert (result.solution["relaxation_exact"], result.nodes) == (True, 0)


def test_algorithm_2_improves_on_its_random_starts():
    market = generate_market(60, seed=1)
    oracle = RidgePortfolio(k=5, method="paper").oracle(market)
    _, *starts = oracle.starts()
    rng = np.random.default_rng(0)
    random = [oracle.evaluate(rng.permutation(starts[0])).value for _ in range(200)]
    assert len(starts) == 5
    assert max(oracle.evaluate(start).value for start in starts) < np.quantile(random, 0.05)


def test_every_form_of_the_data_gives_the_same_portfolio():
    rng = np.random.default_rng(0)
    names = [f"asset {i}" for i in range(30)]
    returns = pd.DataFrame(rng.normal(0.01, 0.05, (12, 30)), columns=names)
    prices = pd.concat([returns.iloc[:1] * 0, returns]).add(1).cumprod()
    loadings = (returns - returns.mean()).T
    backwards = names[::-1]
    forms = [
        (returns, {}),
        (prices, {"prices": True}),
        (returns / 100, {"scale": 100}),
        (Market.from_covariance(returns.mean(), returns.cov().loc[backwards, backwards]), {}),
        (Market.from_factors(returns.mean(), loadings.loc[backwards], np.eye(12) / 11), {}),
        (Market.from_returns(returns.to_numpy(), names), {}),
    ]
    caps = pd.Series(0.3, index=names[:10])
    results = [
        cf.solve(RidgePortfolio(k=4, max_weight=caps, **more).oracle(data), gap=1e-8)
        for data, more in forms
    ]
    for result in results[1:]:
        assert result.solution["weights"] == pytest.approx(results[0].solution["weights"])


def test_options_from_files(command, tmp_path):
    returns = np.random.default_rng(0).normal(0.01, 0.05, (40, 6))
    frame = pd.DataFrame(returns, columns=list("ABCDEF"))
    frame.to_csv(tmp_path / "returns.csv")
    (tmp_path / "sectors.csv").write_text("asset,sector\nA,x\nB,x\nC,x\nD,y\nE,y\nF,y\n")
    (tmp_path / "gamma.csv").write_text("A,1\nB,inf\n")
    (tmp_path / "rows.csv").write_text("A,D,lower,upper\n1,-1,0.1,\n,1,0.05,0.2\n")
    done = command(
        *("solve", "ridge-portfolio", tmp_path / "returns.csv", "--k", 4, "--min-weight", 0.02),
        *("--sectors", tmp_path / "sectors.csv", "--sector-weight", "x=:0.6"),
        *("--sector-count", "*=2:2", "--gamma", tmp_path / "gamma.csv", "--exclude", "F"),
        *("--constraints", tmp_path / "rows.csv", "--json"),
    )
    weights = json.loads(done.out)["solution"]["weights"]
    plugin = RidgePortfolio(
        k=4,
        min_weight=0.02,
        sectors=list("xxxyyy"),
        sector_weight={"x": (None, 0.6)},
        sector_count={"x": (2, 2), "y": (2, 2)},
        gamma={"A": 1, "B": math.inf},
        exclude=["F"],
        constraints=[({"A": 1, "D": -1}, 0.1, None), ([0, 0, 0, 1, 0, 0], 0.05, 0.2)],
    )
    assert weights == pytest.approx(cf.solve(plugin.oracle(frame)).solution["weights"])
    assert {"A", "D", "E"} < set(weights)
    assert weights["A"] - weights["D"] >= 0.1 - 1e-9


def test_a_misspelt_first_asset_is_not_taken_for_a_header(tmp_path):
    (tmp_path / "sectors.csv").write_text("l,tech\n2,tech\n")
    with pytest.raises(ValueError, match="line 1: no asset is named 'l'"):
        four_assets(sectors=tmp_path / "sectors.csv")


def test_curvatures_that_differ_by_many_orders():
    market = Market.from_covariance([0, 1, 1], 1e-12 * np.eye(3))
    plugin = RidgePortfolio(k=2, gamma=[math.inf, 1, 2], kappa=0, min_return=0.5)
    result = cf.solve(plugin.oracle(market))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.5**2 / 4))


def test_a_wide_table_never_becomes_a_square_matrix():
    returns = np.random.default_rng(0).normal(0.01, 0.05, (20, 120_000))  # 115 GB as a square
    result = cf.solve(RidgePortfolio(k=10, gamma=0.5).oracle(returns))
    assert (result.status, len(result.solution["weights"])) == ("optimal", 10)


def test_a_limit_during_the_root_still_gives_a_true_bound():
    """The kernel asks for leave to go on, and is refused from the first time."""
    plugin, market = RidgePortfolio(kappa=0, gamma=0.01), generate_market(700)
    best = cf.solve(plugin.oracle(market)).objective
    result = cf.solve(plugin.oracle(market), time_limit=0)
    assert result.status == "time_limit"
    assert result.bound < best
    if result.objective is not None:
        assert result.objective >= best
        assert sum(result.solution["weights"].values()) == pytest.approx(1)


def test_sensitivity():
    market = Market.from_covariance(np.zeros(4), np.diag([2.0, 4.0, 8.0, 16.0]))
    by_k = sensitivity(RidgePortfolio(gamma=math.inf), market, k=[4, 2, 1, 3])
    assert [(k, result.objective) for k, result in by_k.items()] == [
        (k, pytest.approx(value)) for k, value in [(1, 1), (2, 2 / 3), (3, 4 / 7), (4, 8 / 15)]
    ]
    by_gamma = sensitivity(RidgePortfolio(k=1), market, gamma=[0.5, 2], master="lazy")
    assert [result.objective for result in by_gamma.values()] == pytest.approx([2, 1.25])
    with pytest.raises(cf.InputError, match="gamma or for k"):
        sensitivity(RidgePortfolio(), market)
