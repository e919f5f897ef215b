"""Every named suite, beside the last release."""

import pytest

from tests.support import data, release

# Each instance is solved again, up to five times within a second, and the least time counts.
SUITE = """
import itertools, json, pathlib
import cutframe as cf
from cutframe._bench.suites import read_suite

times = []
instances = read_suite({name!r}, None, pathlib.Path({folder!r})).instances
for instance, seed in itertools.product(instances, range({seeds})):
    plugin, runs = instance.configured(), []
    while len(runs) < 5 and sum(runs) < 1:
        size = instance.example
        oracle = plugin.load(instance.file) if size is None else plugin.example(size, seed)
        result = cf.solve(oracle, **{settings!r})
        assert result.status == "optimal", instance
        runs.append(result.seconds)
    times.append(min(runs))
print(json.dumps(times))
"""
NAMES = "mean-variance min-return no-ridge pard pard-k cvar robust misdo-families uci examples"


@data.needs_data
@pytest.mark.parametrize(
    ("name", "master"),
    [*((name, "auto") for name in NAMES.split()), ("examples", "lazy"), ("examples", "multi-tree")],
)
def test_suite(name, master, released, record):
    settings = {"master": master, "gap": 1e-6 if name == "uci" else 1e-4}
    # The examples take three seeds, as in the policy matrix.
    seeds = 3 if name == "examples" else 1
    code = SUITE.format(name=name, folder=str(data.FOLDER), settings=settings, seeds=seeds)
    before, now = (sum(release.run(code, site)) for site in (released, None))
    record("suites", suite=name, master=master, release=before, now=now, ratio=now / before)
