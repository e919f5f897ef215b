"""Every plugin under masters and policies drawn at random. A benchmark runs 10,000 of these."""

import pytest

from tests.support.trials import PLUGINS, verdict


@pytest.mark.parametrize("name", PLUGINS)
def test_no_answer_is_wrong(name):
    verdicts = [verdict(name, seed) for seed in range(15)]
    assert [told for status, told in verdicts if status == "wrong"] == []
    assert sum(status in ("optimal", "infeasible") for status, _ in verdicts) >= 12
