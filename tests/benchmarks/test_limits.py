"""How long a solve of a large instance runs past its time limit, in whatever phase that falls."""

import pytest

import cutframe as cf
from cutframe import _registry

CASES = [
    ("ridge-portfolio", 3000, {"k": 50, "kappa": 0, "gamma": 1e5}),
    ("ridge-portfolio", 3000, {"k": 3000, "gamma": 0.01}),
    ("perspective", 2000, {"k": 8}),
    ("rank-one", 600, {"k": 8}),
    ("best-subset", 5000, {"k": 200}),
    ("condition-subset", 1500, {}),
    ("condition-subset", 1500, {"method": "paper"}),
    ("misdo", 200, {}),
    ("misdo", 100, {"method": "paper"}),
    ("truss", 196, {}),
    ("restricted-isometry", 3000, {"k": 300}),
    ("restricted-isometry", 100, {"method": "conic"}),
    ("cvar", 3000, {"k": 30}),
    ("cvar", 200, {"scenarios": 500_000}),
    ("cvar", 50, {"scenarios": 100_000, "method": "paper-lifted"}),
    ("robust-portfolio", 3000, {"k": 30}),
    ("robust-portfolio", 100, {"k": 40, "method": "paper"}),
]


@pytest.mark.parametrize(("name", "size", "options"), CASES, ids=str)
def test_overrun(name, size, options, record):
    oracle, worst = _registry.load("plugin", name)(**options).example(size, 0), {}
    for master in ("auto", "lazy", "multi-tree"):
        limits = (0.1, 1.0, 3.0) if master == "auto" else (2.0,)
        worst[master] = max(
            cf.solve(oracle, master=master, time_limit=t).seconds - t for t in limits
        )
    record("seconds past the limit", plugin=name, size=size, options=options, **worst)
    assert max(worst.values()) < 1.5
