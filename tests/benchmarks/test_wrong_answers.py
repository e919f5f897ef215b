"""10,000 seeded cases against enumeration."""

from collections import Counter

import pytest

from tests.support.trials import PLUGINS, verdict


@pytest.mark.parametrize("name", PLUGINS)
def test_a_thousand_cases(name, record):
    verdicts = [verdict(name, seed) for seed in range(1000)]
    counts = Counter(status for status, _ in verdicts)
    record("against enumeration", plugin=name, wrong=counts.pop("wrong", 0), **counts)
    assert [told for status, told in verdicts if status == "wrong"] == []
