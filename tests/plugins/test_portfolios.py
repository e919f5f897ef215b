"""Frontiers and backtests."""

import csv
import json
import math
import os
import signal

import attrs
import numpy as np
import pandas as pd
import pytest

import cutframe as cf
from cutframe_plugins.cvar import Cvar
from cutframe_plugins.portfolios import backtest, frontier
from cutframe_plugins.ridge_portfolio import RidgePortfolio
from cutframe_plugins.robust_portfolio import RobustPortfolio
from cutframe_problems import Market, generate_market

PLUGINS = {"ridge-portfolio": RidgePortfolio, "cvar": Cvar, "robust-portfolio": RobustPortfolio}
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(1, 4, (50, 6)).round(2),
    pd.date_range("2020-01-03", periods=50, freq="7D"),
    ["A", "B", "C", "D", "E", "=F"],
)
# With no risk to speak of, it holds the asset that did best.
GREEDY = RidgePortfolio(k=1, kappa=1e6)


@pytest.mark.parametrize("kind", PLUGINS.values())
def test_a_frontier_agrees_with_cold_solves_and_spans_all_returns(kind, caplog):
    plugin = kind(k=3, max_weight=0.6, gamma=2.0)
    results = frontier(plugin, RETURNS, returns=5, gap=1e-7).results
    best, second = RETURNS.mean().nlargest(2)
    lowest = cf.solve(plugin.oracle(RETURNS), gap=1e-7).solution["expected_return"]
    assert list(results) == pytest.approx(np.linspace(lowest, 0.6 * best + 0.4 * second, 5))
    for required, result in results.items():
        cold = cf.solve(attrs.evolve(plugin, min_return=required).oracle(RETURNS), gap=1e-7)
        assert (result.status, result.objective) == ("optimal", pytest.approx(cold.objective, 1e-6))
    assert "not feasible" not in caplog.text


def test_two_assets_have_markowitz_parabola():
    market = Market.from_covariance([1.0, 2.0], [[1.0, 0.0], [0.0, 4.0]])
    rows = frontier(RidgePortfolio(kappa=0, gamma=math.inf), market, returns=[1.5, 3, 1.2]).rows()
    assert [row["status"] for row in rows] == ["optimal", "optimal", "infeasible"]
    assert [row["variance"] for row in rows[:2]] == pytest.approx([0.8, 1.25])


def test_each_solve_starts_from_the_last():
    firsts, events = [], []

    def note(event):
        if event.kind == "incumbent" and events[-1].kind == "start":
            firsts.append(event.objective)
        events.extend([event] * (event.kind != "progress"))

    plugin, market = RidgePortfolio(kappa=0), generate_market(20)
    results = frontier(plugin, market, k=[4, 1, 2], on_event=note).results
    assert list(results) == [1, 2, 4]
    assert firsts[1:] == pytest.approx([results[1].objective, results[2].objective])


def test_a_backtest_by_hand():
    table = np.array([[1, 0], [2, 0], [10, 20], [0, 30], [5, -50], [0, 0], [10, 0]]) / 100
    done = backtest(GREEDY, table, train=2, test=2)
    assert done.periods == ("3", "4", "5", "6", "7")
    assert done.returns == pytest.approx([0.1, 0, -0.5, 0, 0.1])
    assert done.cumulative_return == pytest.approx(1.1 * 0.5 * 1.1)
    assert [row["turnover"] for row in done.rows()] == pytest.approx([0, None, 1, None, 1])
    assert done.turnover == pytest.approx(1)
    for plugin in (GREEDY, attrs.evolve(GREEDY, scale=0.01)):
        in_percent = backtest(plugin, 100 * table, train=2, test=2)
        assert in_percent.returns == pytest.approx(done.returns)
    prices = np.cumprod(np.vstack([[1, 1], 1 + table]), axis=0)
    from_prices = backtest(attrs.evolve(GREEDY, prices=True), prices, train=2, test=2)
    assert from_prices.returns == pytest.approx(done.returns)


@pytest.mark.parametrize(
    "plugin", [RidgePortfolio(k=2), Cvar(k=2), RobustPortfolio(k=2, confidence=0.8, resamples=20)]
)
def test_a_backtest_uses_nothing_from_the_future(plugin):
    changed = RETURNS.copy()
    changed.iloc[30:] = changed.iloc[30:, ::-1].to_numpy()
    runs = [
        backtest(plugin, table, train=20, test=10, return_quantile=0.25)
        for table in (RETURNS, changed)
    ]
    first, second = ([result.solution for result in run.results.values()] for run in runs)
    assert first[:2] == second[:2]
    assert first[2] != second[2]
    assert first[0]["expected_return"] >= RETURNS[:20].mean().quantile(0.25) - 1e-9


def test_newest_first_is_put_in_order():
    forward, backward = (backtest(GREEDY, t, train=20, test=10) for t in (RETURNS, RETURNS[::-1]))
    assert forward.rows() == backward.rows()
    assert forward.periods[0] == "2020-05-22"


def test_a_window_without_a_solution_keeps_the_last_portfolio(caplog):
    table = np.array([[-1, -1], [-1, -1], [2, 0], [2, 0], [-3, -1], [-3, -1], [4, 0]]) / 100
    done = backtest(attrs.evolve(GREEDY, min_return=0), table, train=2, test=2)
    assert done.returns == pytest.approx([0, 0, -0.03, -0.03, 0.04])
    assert "Nothing is held" in caplog.text
    assert "The last portfolio is kept" in caplog.text


def test_ctrl_c_returns_what_is_done():
    starts = []

    def interrupt(event):
        starts.extend([event] * (event.kind == "start"))
        if len(starts) == 3 and event.kind == "start":
            os.kill(os.getpid(), signal.SIGINT)

    done = backtest(Cvar(k=2), RETURNS, train=20, test=5, on_event=interrupt)
    assert (done.interrupted, len(done.returns)) == (True, 10)
    starts.clear()
    traced = frontier(Cvar(), RETURNS, k=range(1, 6), on_event=interrupt)
    assert (traced.interrupted, list(traced.results)) == (True, [1, 2, 3])


@pytest.fixture
def table(tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    return tmp_path / "returns.csv"


@pytest.mark.parametrize("name", PLUGINS)
@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("frontier --points 3 --k 2", 3),
        ("frontier --ks 1:3,5", 4),
        ("backtest --train 40 --test 4", 10),
    ],
)
def test_the_commands(name, line, count, command, table, tmp_path):
    verb, *options = line.split()
    files = ["--output", tmp_path / "out.csv", "--plot", tmp_path / "out.svg"]
    done = command(verb, name, table, *options, *files, "--json")
    rows = list(csv.DictReader((tmp_path / "out.csv").open()))
    assert (done.code, len(rows), len(json.loads(done.out)["rows"])) == (0, count, count)
    for row in rows:
        assert sum(float(row[key]) for key in row if key.startswith("weight ")) == pytest.approx(1)
    assert "<svg" in (tmp_path / "out.svg").read_text()
    assert "optimal" in command(verb, name, table, *options).out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("frontier misdo", "The choices are: cvar, ridge-portfolio, robust-portfolio."),
        ("frontier cvar --points 1", "2 to 10,000 points"),
        ("frontier cvar --ks 1:x", "such as 2,5,10 or 1:10"),
        ("frontier cvar --ks 0,1", "from 1 up"),
        ("frontier cvar --ks 2 --points 4", "only one of"),
        ("frontier cvar --min-return 9", "out of reach"),
        ("backtest cvar", "train must be 2 to 49, not 156"),
        ("backtest cvar --train 9 --test 0", "from 1 up"),
        ("backtest cvar --train 9 --fractions", "loses more than everything"),
        ("backtest cvar --train 9 --output missing/out.csv", "cannot be written"),
    ],
)
def test_bad_input(line, words, command, table):
    done = command(*line.split(), table, "--quiet")
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert words in done.err


def test_a_backtest_says_what_it_assumes(command, tmp_path):
    table = RETURNS / 100
    table.iloc[-1, 0] = math.nan
    table.to_csv(tmp_path / "gap.csv")
    line = ["backtest", "cvar", tmp_path / "gap.csv", "--k", 1, "--train", 30]
    guessed = command(*line, "--missing", "drop-assets")
    assert "taken as fractions" in guessed.err
    assert "favours survivors" in guessed.err
    told = command(*line, "--missing", "drop-rows", "--fractions")
    assert (told.code, "fractions" in told.err, "survivors" in told.err) == (0, False, False)
