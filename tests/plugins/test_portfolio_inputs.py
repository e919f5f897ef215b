"""What the portfolio plugins read, what they say of it, and markets with no full rank."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cutframe as cf
from cutframe._bench.suites import read_suite
from cutframe_plugins.cvar import Cvar
from cutframe_plugins.ridge_portfolio import RidgePortfolio
from cutframe_plugins.robust_portfolio import RobustPortfolio
from cutframe_problems import Market, generate_market

CASES = Path(__file__).parents[1] / "cases"
RETURNS, REGION, STYLE = (
    CASES / f"{name}.csv" for name in ("returns", "rows-region", "rows-style")
)
READ = {"assets": 4, "periods": 12, "first_date": "2023-02-28", "last_date": "2024-01-31"}


def solved(command, *options):
    return json.loads(command("solve", "ridge-portfolio", RETURNS, "--json", *options).out)


def test_repeated_constraints_add_up(command):
    result = solved(command, "--k", 3, "--constraints", REGION, "--constraints", STYLE)
    assert result["objective"] == pytest.approx(-0.02121456, abs=1e-8)
    assert result["solution"]["weights"] == pytest.approx({"AAA": 0.1, "BBB": 0.5, "CCC": 0.4})
    mixed = RidgePortfolio(k=3, constraints=[str(REGION), ({"AAA": 1, "CCC": 1}, 0.5, 0.5)])
    assert cf.solve(mixed.load(RETURNS)).objective == pytest.approx(result["objective"])
    weights = cf.solve(RidgePortfolio(constraints=REGION).load(RETURNS)).solution["weights"]
    assert weights["BBB"] == pytest.approx(0.6)


def test_repeated_sectors_add_up(command, tmp_path):
    (tmp_path / "region.csv").write_text("AAA,north\nBBB,north\n")
    (tmp_path / "style.csv").write_text("AAA,value\nCCC,value\n")
    files = ("--sectors", tmp_path / "region.csv", "--sectors", tmp_path / "style.csv")
    limits = ("--sector-weight", "north=0.6:0.6", "--sector-weight", "value=0.5:0.5")
    assert solved(command, "--k", 3, *files, *limits)["objective"] == pytest.approx(-0.02121456)
    both = solved(command, "--k", 1, *files, "--sector-count", "*=1:", "--min-weight", 0.1)
    assert list(both["solution"]["weights"]) == ["AAA"]


def test_a_suite_finds_these_files_beside_it(tmp_path):
    for file in (RETURNS, REGION):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    (tmp_path / "suite.toml").write_text(
        'format = 1\n[[instances]]\nplugin = "ridge-portfolio"\nfile = "returns.csv"\n'
        'options = { constraints = "rows-region.csv" }\n'
    )
    (instance,) = read_suite(tmp_path / "suite.toml", None, None).instances
    weights = cf.solve(instance.configured().load(instance.file)).solution["weights"]
    assert weights["BBB"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    "plugin",
    [
        *(
            kind(method=own)
            for kind in (RidgePortfolio, Cvar, RobustPortfolio)
            for own in ("fast", "paper")
        ),
        RidgePortfolio(copy_variables=True),
        Cvar(method="paper-lifted", scale=100),
    ],
)
def test_every_oracle_says_what_was_read(plugin):
    frame = pd.read_csv(RETURNS, index_col=0)
    assert plugin.load(RETURNS).input_summary() == READ
    assert plugin.oracle(frame[::-1]).input_summary() == READ
    assert plugin.oracle(frame.to_numpy()).input_summary() == {"assets": 4, "periods": 12}


def test_a_market_with_no_table_has_only_assets():
    assert RidgePortfolio().oracle(generate_market(5)).input_summary() == {"assets": 5}


STUDIES = [("frontier", "--ks", "1,2"), ("backtest", "--train", 10)]


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_says_what_was_read(study, command):
    arguments = (study[0], "ridge-portfolio", RETURNS, *study[1:])
    assert json.loads(command(*arguments, "--json").out)["input"] == READ
    assert "assets 4, periods 12, first date 2023-02-28" in command(*arguments).out


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("name", ["nosuch.csv", "covariance.csv", "formula-rows.xlsx", "linear.lp"])
def test_a_bad_file_gives_a_study_one_line(study, name, command):
    done = command(study[0], "cvar", CASES / name, *study[1:])
    assert (done.code, done.out, len(done.err.splitlines())) == (2, "", 1)
    assert name in done.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("ridge-portfolio", "--example", 10**9), "at most 1,000,000 assets"),
        (("cvar", "--example", 600_000), "500 by 600,000"),
        (("robust-portfolio", RETURNS, "--confidence", 0.8, "--resamples", 10**12), "10,000,000"),
    ],
)
def test_a_size_beyond_its_limit_is_refused(arguments, words, command):
    done = command("solve", *arguments)
    assert done.code == 2
    assert words in done.err


def test_too_many_sector_rows_are_refused():
    plugin = RidgePortfolio(sectors=[*map(str, range(12_000))], sector_weight=["*=0.1"])
    with pytest.raises(ValueError, match="12,000 by 24,000"):
        plugin.oracle(generate_market(12_000))


def test_rounding_gives_a_riskless_asset_no_risk():
    assert not Market.from_returns(np.full((7, 2), 0.1)).covariance().any()
    assert not Market.from_prices(1.003 ** np.arange(9.0)[:, None]).covariance().any()


def degenerate(kind, rng):
    returns = rng.normal(0.01, 0.05, (3 if kind == "few periods" else 9, 4))
    if kind == "no risk":
        returns[:] = returns[0]
    changed = {"constant": 0.003, "twin": returns[:, 0], "hedge": 0.01 - returns[:, 0]}
    returns[:, 3] = (changed | {"offset": returns[:, 0] - 1e4}).get(kind, returns[:, 3])
    return returns


@pytest.mark.parametrize("kind", ["no risk", "constant", "twin", "hedge", "offset", "few periods"])
@pytest.mark.parametrize("plugin", [RidgePortfolio, Cvar, RobustPortfolio])
def test_a_singular_market_has_the_optimum_of_its_best_pair(plugin, kind):
    """On two assets, a fine grid of weights bounds the optimum from both sides."""
    returns = degenerate(kind, np.random.default_rng(0))
    share = np.linspace(0, 1, 20_001)
    options = {RobustPortfolio: {"utility": "1:0"}, Cvar: {"beta": 2 / 3}}.get(plugin, {})
    for gamma in (math.inf, 5.0):
        best = math.inf
        for i, j in itertools.combinations(range(4), 2):
            own = np.outer(returns[:, i], share) + np.outer(returns[:, j], 1 - share)
            risks = {
                RidgePortfolio: own.var(axis=0, ddof=1) / 2 - own.mean(axis=0),
                Cvar: -np.sort(own, axis=0)[: len(own) // 3].mean(axis=0),
                RobustPortfolio: own.std(axis=0, ddof=1) - own.mean(axis=0),
            }
            best = min(best, (risks[plugin] + (share**2 + (1 - share) ** 2) / (2 * gamma)).min())
        result = cf.solve(plugin(k=2, gamma=gamma, **options).oracle(returns), time_limit=20)
        assert result.status == "optimal"
        assert result.bound <= best + 1e-9
        assert result.objective == pytest.approx(best, rel=1e-4, abs=5e-6)
