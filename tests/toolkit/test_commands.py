"""A command that an outside package adds."""

import json

import click
import pytest

import cutframe as cf
from cutframe._cli.main import cli
from cutframe.toolkit.commands import Report, plugin_command
from cutframe_plugins.ridge_portfolio import RidgePortfolio


def seeds(plugin, oracle, count, seed, **settings):
    results = [cf.solve(oracle, seed=seed + more, **settings) for more in range(count)]
    rows = [{"seed": seed + more, "objective": r.objective} for more, r in enumerate(results)]
    return Report(rows=rows, plot=lambda axes: axes.plot([0, 1]), totals={"runs": count})


@pytest.fixture
def line(monkeypatch, tmp_path):
    added = plugin_command(
        "seeds",
        "Solve with several seeds.",
        base=RidgePortfolio,
        read=lambda plugin, file: plugin.load(file),
        run=seeds,
        options=[click.Option(["--count"], default=3)],
    )
    monkeypatch.setitem(cli.commands, "seeds", added)
    (tmp_path / "r.csv").write_text("A,B\n1,2\n3,2\n2,2\n")
    return ["seeds", "ridge-portfolio", tmp_path / "r.csv", "--gamma", "inf", "--seed", 5]


def test_it_takes_all_options_and_reports_a_table(line, command, tmp_path):
    done = command(*line, "--count", 2, "--json", "--output", tmp_path / "out.csv")
    rows = [{"seed": seed, "objective": pytest.approx(-2)} for seed in (5, 6)]
    assert json.loads(done.out) == {"format": 1, "input": {}, "runs": 2, "rows": rows}
    assert (tmp_path / "out.csv").read_text().startswith("seed,objective\n5,")
    assert done.err.count("solve ") == 2
    done = command(*line, "--count", 1, "--quiet")
    assert (done.out.split(), done.err) == (["seed", "objective", "5", "-2", "runs", "1"], "")


def test_it_refuses_another_plugin_and_keeps_its_input(line, command):
    assert "The choices are: ridge-portfolio." in command("seeds", "cvar", line[2]).err
    assert "would be lost" in command(*line, "--output", line[2]).err
