from importlib import metadata

import attrs
import pytest

from cutframe import _registry
from cutframe._cli.main import run


@attrs.frozen
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def command(capfd):
    """Runs the command line in this process."""

    def call(*arguments):
        capfd.readouterr()
        code = run([str(argument) for argument in arguments])
        return Finished(code, *capfd.readouterr())

    return call


@pytest.fixture
def install(monkeypatch):
    """install(kind, name, "module:Class") adds an entry point, as a package would."""

    def add(kind, name, target):
        entry = metadata.EntryPoint(name, target, f"cutframe.{_registry.GROUPS[kind]}")
        monkeypatch.setitem(_registry.entries(kind), name, entry)

    return add


@pytest.fixture
def facility_location(install):
    """The tutorial's plugin, as if installed."""
    install("plugin", "facility-location", "facility_location:FacilityLocation")
