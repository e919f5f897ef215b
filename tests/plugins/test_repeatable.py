"""A seed fixes the answer, and a saved answer can be read back and can start a solve."""

import json

import pytest

import cutframe as cf
from cutframe import _registry


@pytest.mark.parametrize("master", ["auto", "lazy", "multi-tree"])
@pytest.mark.parametrize("name", _registry.entries("plugin"))
def test_every_plugin(name, master):
    plugin = _registry.load("plugin", name)()
    first, again = (cf.solve(plugin.example(8, 1), master=master, seed=3) for _ in range(2))
    saved = [json.loads(result.to_json()) | {"seconds": 0} for result in (first, again)]
    assert saved[0] == saved[1]
    read = cf.Result.from_json(first.to_json())
    assert read.to_json() == first.to_json()
    events = []
    cf.solve(plugin.example(8, 1), master=master, start=read, node_limit=0, on_event=events.append)
    start = next(event for event in events if event.kind == "incumbent")
    assert start.objective == pytest.approx(first.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [("[", "not a saved"), ("{}", "needs the keys"), ('{"format": 2}', "format 2")],
)
def test_what_is_no_result(text, words):
    with pytest.raises(cf.InputError, match=words):
        cf.Result.from_json(text)
