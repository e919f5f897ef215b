"""perspective, rank-one and PADM on the pard and OR-Library instances."""

import statistics
from pathlib import Path

import attrs
import numpy as np
import pytest

import cutframe as cf
from cutframe_plugins.engines.indicator_qp._diagonal import extract_diagonal
from cutframe_plugins.perspective import Perspective
from cutframe_plugins.rank_one import RankOne
from cutframe_problems import IndicatorProblem, generate_indicator_problem, read_indicator_problem
from tests.support import data, peers
from tests.support.memory import peak_megabytes

PEERS = "200 assets: seconds, and CPLEX's time over native's"
# A peer that reaches its limit is charged the limit, which understates the ratio.
CPLEX_LIMIT = 20.0
SMALL = [row for row in data.suite("pard", "pard-k") if "200" in row["file"]]
# Table 1 of Costa, Kreber and Schmidt, for k = 5, 10 and 20: PADM's value and the optimum, in 1e-5.
PAPER = {
    "port1": [(76, 76), (75, 75), (75, 75)],
    "port2": [(25, 24), (19, 19), (18, 18)],
    "port3": [(31, 28), (25, 25), (24, 24)],
    "port4": [(25, 25), (20, 20), (18, 18)],
    "port5": [(36, 36), (34, 34), (34, 34)],
}


def solved(row, master="auto", **options):
    oracle = data.plugin_of(row, **options).load(data.FOLDER / row["file"])
    return cf.solve(oracle, master=master, time_limit=60)


@data.needs_data
@pytest.mark.parametrize(("name", "limit"), [("pard", 10), ("pard-k", 5)])
def test_suite(name, limit, benchmark, record):
    results = benchmark.pedantic(lambda: [*map(solved, data.suite(name))], warmup_rounds=1)
    seconds = [result.seconds for result in results]
    record(
        "pard",
        suite=name,
        proven=sum(result.status == "optimal" for result in results),
        median_seconds=statistics.median(seconds),
        most_seconds=max(seconds),
        most_nodes=max(result.nodes for result in results),
    )
    assert {result.status for result in results} == {"optimal"}
    assert max(seconds) < limit


@data.needs_data
def test_memory_of_the_whole_command(record):
    paths = [data.FOLDER / f"mv/pard400_{name}.txt" for name in "abcdefghij"]
    peak = max(peak_megabytes("solve", "perspective", path) for path in paths)
    record("pard400: peak resident memory", MB=peak)
    assert peak < 500


@pytest.mark.parametrize("row", SMALL, ids=data.label)
def test_against_cplex(row, benchmark, record):
    pytest.importorskip("cplex", reason="install the extra `bench` for CPLEX's free edition")
    problem, plugin = read_indicator_problem(data.FOLDER / row["file"]), data.plugin_of(row)
    ours = benchmark.pedantic(lambda: cf.solve(plugin.oracle(problem)), rounds=7, warmup_rounds=1)
    seconds = benchmark.stats.stats.median
    # CPLEX gets the semidefinite diagonal, and is not charged for it.
    delta = extract_diagonal(problem.quadratic, np.ones(200), lambda: True, 1e-3)
    first = peers.cplex_buy_ins(problem, delta, plugin.k, CPLEX_LIMIT, strategy=1)
    second = peers.cplex_buy_ins(problem, delta, plugin.k, first[0], strategy=0)
    cplex = second if second[2] and second[0] < first[0] else first
    assert ours.status == "optimal"
    assert min(first[1], second[1]) >= ours.bound * (1 - 1e-6)
    assert not cplex[2] or cplex[1] == pytest.approx(ours.objective, rel=1.01e-4)
    record(
        PEERS,
        case=data.label(row),
        native=seconds,
        CPLEX=cplex[0] if cplex[2] else f"> {CPLEX_LIMIT:g}",
        ratio=cplex[0] / seconds,
    )
    assert cplex[0] >= 100 * seconds


def banded(seed, size=24):
    """A tridiagonal Q with free y and fixed costs, where each column of L has two entries."""
    rng = np.random.default_rng(seed)
    factor = np.diag(rng.uniform(0.5, 1.5, size)) + np.diag(rng.normal(0, 1, size - 1), -1)
    quadratic = factor @ factor.T + 0.2 * np.eye(size)
    return IndicatorProblem.from_arrays(quadratic, rng.normal(0, 2, size), rng.uniform(1, 3, size))


def relaxation_bound(oracle):
    """The root bound of an oracle's cuts alone: Kelley's method with no integrality."""

    class Continuous(cf.Oracle):
        fractional, evaluate = True, oracle.evaluate

        def formulation(self):
            model = oracle.formulation()
            return attrs.evolve(model, integer=np.zeros_like(model.integer))

    return cf.solve(Continuous(), master="multi-tree", policy="kelley", time_limit=20).bound


@pytest.mark.parametrize(
    ("name", "draw", "options"),
    [
        (
            "portfolio, n = 60, k = 6",
            lambda seed: generate_indicator_problem(60, seed=seed),
            {"k": 6},
        ),
        ("tridiagonal, n = 24", banded, {"diagonal": 0.2}),
    ],
)
@pytest.mark.parametrize("family", [Perspective, RankOne])
def test_cut_families(name, draw, options, family, record):
    """Geometric means over five seeds."""
    rows = []
    for problem in map(draw, range(5)):
        paper = cf.solve(family(method="paper", **options).oracle(problem), time_limit=60)
        fast = family(**options)
        kelley = cf.solve(fast.oracle(problem), master="lazy", policy="kelley", time_limit=60)
        assert (paper.status, kelley.status) == ("optimal", "optimal")
        gap = abs(1 - relaxation_bound(fast.oracle(problem)) / paper.objective)
        rows.append((100 * gap, paper.cuts, paper.seconds, kelley.cuts, kelley.seconds))
    titles = ("root_gap_%", "paper_cuts", "paper_seconds", "kelley_cuts", "kelley_seconds")
    means = dict(zip(titles, map(statistics.geometric_mean, zip(*rows, strict=True)), strict=True))
    record("cut families", instances=name, cuts=family.__name__, **means)


@pytest.mark.parametrize("row", data.suite("no-ridge"), ids=data.label)
def test_padm(row, record):
    name, k, optimum = Path(row["file"]).stem, data.plugin_of(row).k, solved(row).objective
    found, best = PAPER[name][(5, 10, 20).index(k)]
    cells = {"paper": f"{found / best - 1:.0%}"}
    for start in ("padm", "padm-perspective", "search"):
        result = solved(row, "heuristic", start=start)
        assert result.objective >= optimum * (1 - 1e-4)
        cells[start] = f"{max(result.objective / optimum - 1, 0):.2%}"
        cells[f"{start}_seconds"] = result.seconds
    record("PADM: gaps to the optimum", case=name, k=k, **cells)
