"""Risk measures from outside, against enumeration with a QP or an LP for each support."""

import functools
import json
import math
import subprocess
import sys

import attrs
import numpy as np
import pytest
from semivariance import Semivariance, Shortfall

import cutframe as cf
from cutframe_plugins.cvar import Cvar
from cutframe_plugins.engines.risk import RiskOracle
from cutframe_plugins.portfolios import backtest, frontier
from cutframe_plugins.robust_portfolio import RobustPortfolio
from cutframe_problems import Market
from tests.support.manual import ROOT
from tests.support.risks import (
    DeviationCase,
    MeanAbsoluteDeviation,
    SemivarianceCase,
    assert_agrees,
    random_outside_case,
)

RETURNS = np.random.default_rng(0).normal(1, 4, (40, 7)).round(2)
SECTORS = list("aaabbbb")
LIMITS = {"min_weight": 0.1, "max_weight": 0.4, "sectors": SECTORS}
LIMITS |= {"sector_weight": {"a": (0.5, 0.9)}, "sector_count": {"b": (1, 1)}}


@functools.cache
def limited(kind, k=4, periods=40):
    """A case with weight and sector limits, and its optimum."""
    market, ones, first = Market.from_returns(RETURNS[:periods]), np.ones(7), np.arange(7) < 3
    case = kind(
        mean=market.mean,
        covariance=market.covariance(),
        gamma=2 * ones,
        kappa=0,
        low=0.1 * ones,
        high=0.4 * ones,
        rows=[(1.0 * first, 0.5, 0.9)],
        counts=[(ones, 0, k), (1.0 * ~first, 1, 1)],
        options={"k": k, **LIMITS},
        market=market,
        own={},
        returns=RETURNS[:periods],
    )
    return case, case.optimum()


@pytest.mark.parametrize("seed", [*range(24, 44), 168, 377, 459])
@pytest.mark.parametrize("kind", [SemivarianceCase, DeviationCase])
def test_enumeration(kind, seed):
    """The last seeds have riskless assets, riskless equal weights, and a riskless relaxation."""
    case, unit = random_outside_case(kind, seed), [1.0, 1e-6, 1e6][seed % 3]
    optimum = case.optimum()
    for master in ("native", ["lazy", "multi-tree"][seed // 2 % 2]):
        assert_agrees(case, cf.solve(case.oracle(unit), master=master, gap=1e-6), optimum, unit)


@pytest.mark.parametrize("master", ["auto", "lazy", "multi-tree", "heuristic"])
@pytest.mark.parametrize("kind", [SemivarianceCase, DeviationCase])
def test_every_master_with_weight_and_sector_limits(kind, master):
    case, optimum = limited(kind)
    result = cf.solve(case.oracle(), master=master, gap=1e-6)
    x = case.weights(result)
    assert case.allows(x)
    assert result.master == master.replace("auto", "native")
    assert result.bound <= optimum + 1e-7
    assert result.objective == pytest.approx(optimum, rel=2e-6)
    assert result.solution["risk"] == pytest.approx(case.risk(x))
    assert result.status == "optimal" or master == "heuristic"


def test_a_frontier_and_a_backtest_agree_with_enumeration():
    plugin = Semivariance(gamma=2, k=4, **LIMITS)
    rows = frontier(plugin, RETURNS, k=[3, 4], gap=1e-7).rows()
    optima = [limited(SemivarianceCase, k)[1] for k in (3, 4)]
    assert [row["objective"] for row in rows] == pytest.approx(optima)
    done = backtest(plugin, RETURNS, train=30, test=10, gap=1e-7)
    (case, optimum), (result,) = limited(SemivarianceCase, 4, 30), done.results.values()
    assert_agrees(case, result, optimum)
    assert done.returns == pytest.approx(RETURNS[30:] @ case.weights(result) / 100)


@pytest.mark.usefixtures("semivariance")
def test_the_commands(command, tmp_path):
    np.savetxt(table := tmp_path / "returns.csv", RETURNS, delimiter=",")
    line = ["semivariance", table, "--k", 3, "--max-weight", 0.5, "--target", 0, "--json"]
    done = command("frontier", *line, "--points", 3, "--plot", tmp_path / "out.svg")
    rows = json.loads(done.out)["rows"]
    assert [row["status"] for row in rows] == ["optimal"] * 3
    assert rows[0]["risk"] < rows[-1]["risk"]
    assert "<!-- risk -->" in (tmp_path / "out.svg").read_text()
    assert len(json.loads(command("backtest", *line, "--train", 30).out)["rows"]) == 10


@pytest.mark.parametrize("kind", [Cvar, RobustPortfolio])
def test_the_general_method_agrees_with_a_built_ins_own(kind, monkeypatch):
    """There are enough assets for a tree to drop those that are fixed at 0."""
    own = cf.solve(kind(k=4).example(60, 1), gap=1e-6)
    monkeypatch.setattr(kind, "oracle_class", lambda _: RiskOracle)
    general = cf.solve(kind(k=4).example(60, 1), gap=1e-6)
    assert (general.status, general.objective) == ("optimal", pytest.approx(own.objective, 2e-6))


def test_a_limit_leaves_a_true_bound():
    plugin = MeanAbsoluteDeviation(k=4, gamma=math.inf)
    whole, stopped = (cf.solve(plugin.example(25, 0), node_limit=most) for most in (None, 2))
    assert (whole.status, stopped.status) == ("optimal", "node_limit")
    assert stopped.bound <= whole.bound <= stopped.objective


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda slopes: -slopes, "not convex, or its subgradient is wrong"),
        (lambda slopes: slopes / 2, "not convex, or its subgradient is wrong"),
        (lambda slopes: slopes[1:], r"shape \(6,\), not \(7,\)"),
        (lambda slopes: slopes * math.nan, "not finite"),
    ],
)
def test_a_wrong_subgradient_is_refused(change, words):
    class Wrong(Shortfall):
        def subgradient(self, x):
            return change(super().subgradient(x))

    @attrs.frozen
    class Plugin(Semivariance):
        def measure(self, market):
            return Wrong(market.returns, market.mean)

    with pytest.raises(cf.OracleError, match=words):
        cf.solve(Plugin(k=3).oracle(RETURNS))


def test_the_tutorial_is_short_and_light():
    folder = ROOT / "docs/semivariance"
    source = (folder / "semivariance.py").read_text(encoding="utf-8")
    assert len(source.splitlines()) <= 40
    assert "._" not in source
    code = "import sys, semivariance, cutframe_plugins.cvar, cutframe_plugins.robust_portfolio;"
    code += "print({'numba', 'clarabel'} & sys.modules.keys())"
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.stdout == "set()\n"
