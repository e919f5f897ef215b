"""condition-subset on the thesis' data beside its Algorithm 3.1, and on a million rows."""

import statistics
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import cutframe as cf
from cutframe_plugins.condition_subset import ConditionSubset
from cutframe_problems import generate_regression
from tests.support import data

LIMIT = 10.0


@pytest.mark.parametrize("row", data.suite("uci"), ids=data.label)
def test_uci(row, record):
    def solved(limit, **options):
        oracle = data.plugin_of(row, **options).load(data.FOLDER / row["file"])
        return cf.solve(oracle, gap=1e-6, time_limit=limit)

    def seconds(result):
        return result.seconds if result.status == "optimal" else f"> {result.seconds:.0f}"

    ours, forward, paper = solved(60), solved(60, method="forward"), solved(LIMIT, method="paper")
    record(
        "uci",
        data=Path(row["file"]).stem,
        κ=f"{data.plugin_of(row).max_condition:g}",
        forward=f"{forward.objective:.6f}",
        best=f"{ours.objective:.6f}",
        bound=f"{ours.bound:.6f}",
        default=seconds(ours),
        nodes=ours.nodes,
        **{"Algorithm 3.1": seconds(paper)},
    )
    assert paper.bound >= ours.objective - 1e-9
    assert ours.objective >= float(row["objective"]) - 1e-6
    assert row["status"] != "optimal" or (ours.status == "optimal" and ours.seconds < 5)


def test_a_million_rows(record):
    """Both tables have the same correlations, since the large one repeats the small one."""
    small, figures = generate_regression(1000, 25, 25, correlation=0.95), []
    for copies in (1, 1000):
        table = np.tile(np.column_stack([small.features, small.response]), (copies, 1))
        started = time.perf_counter()
        oracle = ConditionSubset(max_condition=100).oracle(table)
        forming = time.perf_counter() - started
        results = [cf.solve(oracle, gap=1e-6) for _ in range(5)]
        seconds = statistics.median(result.seconds for result in results)
        tracemalloc.start()
        oracle = ConditionSubset(max_condition=100).oracle(table)
        tracemalloc.reset_peak()
        cf.solve(oracle, gap=1e-6)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        figures.append((results[0].objective, results[0].nodes, peak))
        cells = {
            "forming": forming,
            "solving": seconds,
            "nodes": results[0].nodes,
            "MB": peak / 1e6,
        }
        record("condition-subset on 25 features", rows=f"{len(table):,}", **cells)
    assert figures[1] == pytest.approx(figures[0], rel=0.2)
