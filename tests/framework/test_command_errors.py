"""One place turns errors into a line and an exit code, for a plugin's own commands too."""

import types

import attrs
import click
import pytest

import cutframe as cf
from cutframe import _registry
from cutframe_problems import DataError
from tests.support.oracles import Given, Nearest, binaries
from tests.support.outside import Fileless

FAULTS = {
    "data": (DataError("a.csv: line 2: no number"), 2, "a.csv: line 2: no number"),
    "value": (ValueError("k is too large"), 2, "k is too large"),
    "file": (FileNotFoundError(2, "No such file", "a.csv"), 2, "a.csv: No such file"),
    "short": (EOFError("the archive ends early"), 2, "the archive ends early"),
    "memory": (
        MemoryError("Unable to allocate 8 GiB"),
        1,
        "out of memory: Unable to allocate 8 GiB",
    ),
}


@click.command()
@click.option("--fault")
def own_command(fault):
    if fault == "oracle":
        cf.solve(Given(binaries(1, [0]), lambda z: float("x")))
    elif fault in FAULTS:
        raise FAULTS[fault][0]


@pytest.fixture
def own(monkeypatch):
    entry = types.SimpleNamespace(name="own", load=lambda: own_command)
    monkeypatch.setattr(_registry, "extensions", lambda group: [entry])


@pytest.mark.parametrize("fault", FAULTS)
def test_one_line(command, own, fault):
    done = command("own", "--fault", fault)
    assert (done.code, done.err.strip()) == (FAULTS[fault][1], f"Error: {FAULTS[fault][2]}")


def test_a_fault_in_an_oracle_shows_its_author_where(command, own):
    done = command("own", "--fault", "oracle")
    assert (done.code, done.err.split()[0]) == (1, "Traceback")


def test_a_repeated_option_keeps_its_last_value_with_a_notice(command, own, install):
    assert command("own", "--fault=data", "--fault", "none").err.startswith("--fault is given more")
    install("plugin", "fileless", "tests.support.outside:Fileless")
    master = "multi-tree:improving=no:improving=yes"
    done = command("solve", "fileless", "--shift", 1, "--shift", 4, "--master", master, "--json")
    assert cf.Result.from_json(done.out).point == [4]
    assert "--shift is given more than once" in done.err
    assert "improving of multi-tree is given more than once" in done.err
    assert "more than once" not in command("solve", "fileless", "--shift", 1).err


@attrs.frozen
class Derived(Fileless):
    preferred_policy = "in-out"

    def example(self, size, seed):
        return super().example(size, seed)

    def oracle(self, target, preferred=None):
        oracle = Nearest(target)
        oracle.preferred_master = preferred
        return oracle


def test_a_plugins_preferences_reach_solve():
    plugin = Derived()
    for oracle in (plugin.load(None), plugin.example(2, 0), plugin.oracle([1.2])):
        result = cf.solve(oracle)
        assert (result.master, result.policy) == ("multi-tree", "in-out")
    assert cf.solve(plugin.oracle([1.2], preferred="lazy")).master == "lazy"
    assert cf.solve(plugin.oracle([1.2]), master="lazy").master == "lazy"
