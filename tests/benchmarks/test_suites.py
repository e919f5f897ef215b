"""The published suites, the hard case with no ridge, and the time of a whole command."""

import math
import os
import subprocess
import sys
import time

import pytest

import cutframe as cf
from cutframe_plugins.ridge_portfolio import RidgePortfolio
from tests.support import data


@data.needs_data
@pytest.mark.parametrize(
    ("name", "master", "policy"),
    [
        ("mean-variance", "native", None),
        ("mean-variance", "lazy", "kelley"),
        ("mean-variance", "multi-tree", "kelley"),
        ("min-return", "native", None),
        ("no-ridge", "native", None),
    ],
)
def test_suite(name, master, policy, benchmark, record):
    def solve(row):
        oracle = data.plugin_of(row).load(data.FOLDER / row["file"])
        return cf.solve(oracle, master=master, policy=policy, time_limit=20)

    results = benchmark.pedantic(lambda: [*map(solve, data.suite(name))], warmup_rounds=1)
    assert {result.status for result in results} == {"optimal"}
    slowest = max(result.seconds for result in results)
    record("suites", suite=name, master=master, proven=len(results), most_seconds=slowest)


@data.needs_data
@pytest.mark.parametrize("k", [5, 10, 15, 20])
def test_more_assets_than_periods(k, benchmark, record):
    """With no ridge and a singular covariance there is no diagonal to extract."""
    plugin = RidgePortfolio(k=k, gamma=math.inf, kappa=0, prices=True)
    oracle, events = plugin.load(data.FOLDER / "returns/sp476-weekly-prices.txt"), []
    result = benchmark.pedantic(lambda: cf.solve(oracle, time_limit=120, on_event=events.append))
    found = [event.seconds for event in events if event.kind == "incumbent"][-1]
    record(
        "sp476, no ridge",
        k=k,
        objective=f"{result.objective:.6g}",
        found_after=found,
        status=result.status,
        seconds=result.seconds,
        gap=f"{result.gap:.2%}",
    )
    assert result.gap < 0.1


def _command(*arguments, environment=None):
    started = time.perf_counter()
    command = [sys.executable, "-m", "cutframe", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    return time.perf_counter() - started, done.stderr


def test_first_run(benchmark, record, tmp_path):
    arguments = ("solve", "ridge-portfolio", "--example", "50")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    seconds, log = benchmark.pedantic(lambda: _command(*arguments, environment=environment))
    assert "Compiling" in log
    assert "Compiling" not in _command(*arguments, environment=environment)[1]
    record("whole commands", command="first solve, with compilation", seconds=seconds)


@pytest.mark.parametrize(
    "line", ["--help", "solve ridge-portfolio --help", "solve ridge-portfolio --example 50"]
)
def test_command(line, benchmark, record):
    benchmark.pedantic(_command, tuple(line.split()), rounds=7, warmup_rounds=1)
    record("whole commands", command=f"`cutframe {line}`", seconds=benchmark.stats.stats.median)
