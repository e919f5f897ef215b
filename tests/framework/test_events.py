"""Events and results."""

import json

import numpy as np
import pytest

import cutframe as cf
from tests.support.oracles import EXACT_MASTERS, Nearest, Regression


@pytest.mark.parametrize("master", EXACT_MASTERS)
def test_events_tell_the_story_of_the_result(master):
    events = []
    result = cf.solve(Regression.random(0), master=master, on_event=events.append)
    assert (events[0].kind, events[-1].kind) == ("start", "end")
    for name in ("seconds", "nodes", "cuts", "oracle_calls"):
        values = [getattr(event, name) for event in events]
        assert values == sorted(values)
    found = [event.objective for event in events if event.kind == "incumbent"]
    assert found == sorted(found, reverse=True)
    assert (found[-1], events[-1].bound) == (result.objective, result.bound)
    assert max(event.bound for event in events[1:]) <= result.objective


def test_a_maximum_is_reported_in_the_users_sign():
    events = []
    result = cf.solve(Nearest([2.4, 3], maximize=True), on_event=events.append)
    assert result.objective == events[-1].objective == pytest.approx(-0.16)
    assert min(event.bound for event in events[1:]) >= result.objective


def test_json_is_strict():
    oracle = Nearest([2.4, 3])
    oracle.solution = lambda point: {"a": np.float32(2), "b": np.array([np.inf, 1]), 3: (np.nan,)}
    saved = json.loads(cf.solve(oracle).to_json(), parse_constant=pytest.fail)
    assert list(saved) == [
        *("format", "status", "objective", "bound", "gap", "seconds", "message", "nodes", "cuts"),
        *("oracle_calls", "master", "policy", "point", "solution"),
    ]
    assert saved["solution"] == {"a": 2, "b": [None, 1], "3": [None]}
    assert (saved["format"], saved["point"]) == (1, [2, 3])
    empty = json.loads(cf.solve(Nearest([1], row_lower=[10])).to_json(), parse_constant=pytest.fail)
    assert [empty[key] for key in ("objective", "bound", "gap", "point", "solution")] == [None] * 5


@pytest.mark.parametrize("master", EXACT_MASTERS)
def test_the_same_seed_gives_the_same_search(master):
    first, second = (cf.solve(Regression.random(3), master=master, seed=5) for _ in range(2))
    assert (first.nodes, first.cuts, first.bound) == (second.nodes, second.cuts, second.bound)


def test_an_infeasible_start_is_set_aside_with_a_notice(caplog):
    assert cf.solve(Nearest([9, 9]), start=[9, 9]).objective == 18
    assert "not feasible" in caplog.text
