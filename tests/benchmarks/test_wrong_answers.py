"""10,000 seeded cases of the plugins against enumeration, and 10,000 of outside oracles."""

from collections import Counter

import pytest

from tests.support.convex import fault
from tests.support.trials import PLUGINS, verdict


@pytest.mark.parametrize("name", PLUGINS)
def test_a_thousand_cases(name, record):
    verdicts = [verdict(name, seed) for seed in range(1000)]
    counts = Counter(status for status, _ in verdicts)
    record("against enumeration", plugin=name, wrong=counts.pop("wrong", 0), **counts)
    assert [told for status, told in verdicts if status == "wrong"] == []


METHODS = [
    {"master": "auto"},
    {"master": "native", "fractional": True},
    {"master": "lazy"},
    {"master": "multi-tree"},
    {"master": "lazy", "policy": "deepest", "fractional": True},
]


@pytest.mark.parametrize("part", range(len(METHODS)))
def test_outside_oracles(part, record):
    """Against SCIP's own nonlinear model. A hang, an error or a stall is a fault too."""
    seeds, settings = range(2000 * part, 2000 * (part + 1)), METHODS[part]
    faults = {seed: found for seed in seeds if (found := fault(seed, **settings))}
    record("outside oracles", **settings, cases=len(seeds), faults=len(faults))
    assert faults == {}
