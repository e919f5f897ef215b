"""robust-portfolio beside CPLEX, cvar on up to a million scenarios, and the general risk method."""

import statistics
import time

import numpy as np
import pytest

import cutframe as cf
from cutframe._bench.suites import read_suite
from cutframe_plugins.cvar import Cvar
from cutframe_plugins.engines.risk import RiskOracle
from cutframe_plugins.robust_portfolio import RobustPortfolio
from cutframe_problems import generate_market, read_market
from tests.support import data, peers
from tests.support.memory import peak_megabytes

# A run that reaches this limit is charged the limit, which understates the ratio.
CPLEX_LIMIT = 20.0
PEER_CASES = [r for r in data.suite("robust") if "port" in r["file"] and "utility" in r["options"]]


@data.needs_data
@pytest.mark.parametrize(("name", "limit"), [("robust", 20), ("cvar", 10)])
def test_suite(name, limit, record):
    rows = data.suite(name)
    results = [cf.solve(data.plugin_of(row).load(data.FOLDER / row["file"])) for row in rows]
    for row, result in zip(rows, results, strict=True):
        assert result.status == "optimal"
        assert result.objective == pytest.approx(float(row["objective"]), rel=1e-4)
    seconds = [result.seconds for result in results]
    record(
        "risk suites",
        suite=name,
        cases=len(rows),
        median=statistics.median(seconds),
        slowest=max(seconds),
    )
    assert max(seconds) < limit


@pytest.mark.parametrize("row", PEER_CASES, ids=data.label)
def test_robust_against_cplex(row, benchmark, record):
    pytest.importorskip("cplex", reason="install the extra `bench` for CPLEX's free edition")
    market, plugin = read_market(data.FOLDER / row["file"]), data.plugin_of(row)
    ours = benchmark.pedantic(lambda: cf.solve(plugin.oracle(market)), rounds=5, warmup_rounds=1)
    seconds, scaled = benchmark.stats.stats.median, market.scaled(100)
    best = CPLEX_LIMIT
    for strategy in (1, 2) if "port5" in row["file"] else (2, 1):
        took, objective, proven = peers.cplex_robust(
            scaled, plugin.k, plugin._pieces(scaled.mean), best, strategy
        )
        assert not proven or objective == pytest.approx(ours.objective, rel=2e-4)
        best = min(best, took) if proven else best
    cplex = best if best < CPLEX_LIMIT else f"> {CPLEX_LIMIT:g}"
    cells = {"cutframe": seconds, "nodes": ours.nodes, "CPLEX": cplex, "ratio": best / seconds}
    record("robust: seconds", case=data.label(row), **cells)
    assert best / seconds >= 20


@data.needs_data
def test_the_thesis_cvar_cases(record):
    for instance in read_suite("cvar", None, data.FOLDER).instances:
        if instance.options["scenarios"] == 100_000:
            result = cf.solve(instance.configured().load(instance.file), time_limit=120)
            assert result.status == "optimal"
            cells = {"objective": f"{result.objective:.3f}", "seconds": result.seconds}
            record(
                "cvar on 100,000 scenarios", case=instance.file.stem, **cells, nodes=result.nodes
            )
    options = ["--scale", "100", "--k", "10", "--scenarios", "100000", "--min-return", "0.025958"]
    peak = peak_megabytes("solve", "cvar", str(data.FOLDER / "orlib/port5.txt"), *options)
    record("cvar on 100,000 scenarios", case="port5, whole command", MB=peak)
    assert peak < 1000


def test_an_evaluation_is_linear_in_the_scenarios(record):
    market, rng, each = generate_market(50).scaled(100), np.random.default_rng(0), []
    points = [rng.permutation(50) < 10 for _ in range(15)]
    for count in (10_000, 100_000, 1_000_000):
        oracle = Cvar(k=10, scenarios=count).oracle(market)
        oracle.load_kernels()
        oracle.prepare(cf.Context())
        started = time.perf_counter()
        for point in points:
            oracle.evaluate(1.0 * point)
        seconds = (time.perf_counter() - started) / len(points)
        each.append(seconds / count)
        record(
            "one cvar evaluation", scenarios=f"{count:,}", seconds=seconds, ratio=each[-1] / each[0]
        )
    assert max(each[1:]) <= each[0]


@pytest.mark.parametrize(("kind", "k"), [(Cvar, 10), (RobustPortfolio, 5)])
@pytest.mark.parametrize("size", [50, 100])
def test_the_general_method_beside_a_built_ins_own(kind, k, size, monkeypatch, record):
    def solved():
        oracle = kind(k=k).example(size, 1)
        oracle.load_kernels()
        started = time.process_time()
        result = cf.solve(oracle)
        return time.process_time() - started, result

    runs = [min((solved() for _ in range(3)), key=lambda run: run[0])]
    monkeypatch.setattr(kind, "oracle_class", lambda _: RiskOracle)
    runs.append(min((solved() for _ in range(3)), key=lambda run: run[0]))
    (seconds, own), (general_seconds, general) = runs
    assert (general.status, general.objective) == ("optimal", pytest.approx(own.objective, 2e-4))
    cells = {"own nodes": own.nodes, "general nodes": general.nodes}
    ratio = general_seconds / seconds
    record("the general risk method", plugin=kind.__name__, assets=size, **cells, ratio=ratio)
    assert ratio > 1
