"""The paper's Table 4 on port2 to port5: cutframe beside CPLEX and SCIP, one thread each."""

import math
import statistics

import pytest

import cutframe as cf
from cutframe_problems import read_market
from tests.support import data, peers

TABLE = "min-return: seconds, and CPLEX's time over native's"
# A peer that reaches its limit is charged the limit, which understates the ratio.
CPLEX_LIMIT, SCIP_LIMIT = 120.0, 30.0
CASES = [row for row in data.suite("min-return") if "port1" not in row["file"]]

pytestmark = data.needs_data


@pytest.mark.parametrize("row", CASES, ids=data.label)
def test_min_return(row, benchmark, record):
    pytest.importorskip("cplex", reason="install the extra `bench` for CPLEX's free edition")
    market, plugin = read_market(data.FOLDER / row["file"]), data.plugin_of(row)
    expected = pytest.approx(float(row["objective"]), rel=1.01e-4)

    def ours(**settings):
        result = cf.solve(plugin.oracle(market), **settings)
        assert (result.status, result.objective) == ("optimal", expected)
        return result

    native = benchmark.pedantic(ours, rounds=7, warmup_rounds=1)
    seconds = benchmark.stats.stats.median
    lazy = ours(master="lazy")
    problem = market, plugin.k, 100 / math.sqrt(len(market.names)), plugin.min_return
    first = peers.cplex_misocp(*problem, CPLEX_LIMIT, strategy=0)
    second = peers.cplex_misocp(*problem, min(first[0], CPLEX_LIMIT), strategy=1)
    cplex = second if second[2] and second[0] < first[0] else first
    scip = peers.scip_misocp(*problem, SCIP_LIMIT)
    for _, objective, proven in (cplex, scip):
        # The peers' feasibility tolerances move their objectives by more than the gap.
        assert not proven or objective == pytest.approx(native.objective, rel=2e-3)
    record(
        TABLE,
        case=data.label(row).removeprefix("min-return-"),
        native=seconds,
        nodes=native.nodes,
        lazy=lazy.seconds,
        CPLEX=cplex[0] if cplex[2] else f"> {CPLEX_LIMIT:g}",
        SCIP=scip[0] if scip[2] else f"> {SCIP_LIMIT:g}",
        ratio=cplex[0] / seconds,
    )


def test_geometric_mean(record, recorded):
    ratios = [row["ratio"] for row in recorded(TABLE)]
    if len(ratios) < len(CASES):
        pytest.skip("not every case has run")
    mean = statistics.geometric_mean(ratios)
    record(TABLE, case="geometric mean", ratio=mean)
    assert mean >= 100
