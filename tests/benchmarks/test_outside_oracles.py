"""Oracles with only `evaluate`, under plain `cf.solve`, beside the release and a SCIP handler."""

import time
from statistics import geometric_mean

import pytest

from tests.support import data, release
from tests.support.plain_oracles import FacilityLocation, Salesman
from tests.support.scip_handler import solve_by_handler

LIMIT, SEEDS = 60, range(5)
SOLVE = """
import json, resource
import cutframe as cf
from tests.support.plain_oracles import *

def portfolio(seed):
    from cutframe_problems import read_market
    market = read_market({port2!r})
    # The seed orders the assets.
    order = np.random.default_rng(seed).permutation(85)
    return Portfolio(market.mean[order], market.covariance(order), 0.002435)

seed = {seed}
result = cf.solve({oracle}, time_limit={limit})
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
print(json.dumps(json.loads(result.to_json()) | {{"MB": memory}}))
"""


def solved(oracle, seed, site=None, limit=LIMIT):
    port2 = str(data.FOLDER / "orlib/port2.txt") if data.FOLDER else None
    return release.run(SOLVE.format(oracle=oracle, seed=seed, limit=limit, port2=port2), site)


def compared(oracle, site):
    """The cells of a row. A run that reaches the limit counts as the limit."""
    now, before = zip(*[(solved(oracle, s), solved(oracle, s, site)) for s in SEEDS], strict=True)
    for ours, theirs in zip(now, before, strict=True):
        assert ours["status"] == "optimal"
        if theirs["objective"] is not None:
            assert ours["bound"] <= theirs["objective"] + 1e-9 * abs(ours["objective"])
        assert theirs["bound"] <= ours["objective"] + 1e-9 * abs(ours["objective"])
    ours, theirs = (
        geometric_mean(min(r["seconds"], LIMIT) for r in runs) for runs in (now, before)
    )
    return {
        "oracle": f"`{oracle}`",
        "master": "/".join(sorted({run["master"] for run in now})),
        "seconds": ours,
        "release": theirs,
        "release_proves": sum(run["status"] == "optimal" for run in before),
        "release_ratio": theirs / ours,
    }


@pytest.mark.parametrize(
    "oracle",
    ["DOptimal(seed)", "Logistic(seed)", pytest.param("portfolio(seed)", marks=data.needs_data)],
)
def test_smooth(oracle, released, record):
    record("smooth oracles", **compared(oracle, released))


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (FacilityLocation, (100, 300, False)),
        (FacilityLocation, (300, 1000, True)),
        (Salesman, (90, False)),
        (Salesman, (90, True)),
    ],
    ids=str,
)
def test_polyhedral(kind, arguments, released, record):
    cells, times = compared(f"{kind.__name__}(seed, *{arguments})", released), []
    for seed in SEEDS:
        oracle, started = kind(seed, *arguments), time.perf_counter()
        solve_by_handler(oracle, LIMIT)
        times.append(min(time.perf_counter() - started, LIMIT))
    handler = geometric_mean(times)
    record("polyhedral oracles", **cells, handler=handler, handler_ratio=handler / cells["seconds"])


@pytest.mark.parametrize("fractional", [False, True])
def test_sparse_facility_location(fractional, record):
    result = solved(f"SparseFacilityLocation(seed, 1000, 3000, {fractional})", 0, limit=600)
    assert result["status"] == "optimal"
    cells = {name: result[name] for name in ("seconds", "nodes", "cuts", "MB")}
    record("1,000 sites and 3,000 customers", fractional=fractional, **cells)
