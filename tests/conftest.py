import os
from importlib import metadata

import attrs
import pytest

from cutframe import _registry
from cutframe._cli.main import run
from cutframe._driver.relaxation import first_order


@pytest.fixture(scope="session", autouse=True)
def share_the_compiling():
    """Two workers compile different kernels first, and find each other's in the cache."""
    halves = {"gw0": ["cvar", "robust-portfolio", "condition-subset"], "gw1": ["misdo"]}
    if os.environ.get("PYTEST_XDIST_WORKER") == "gw1":
        first_order.load_kernels()
    for name in halves.get(os.environ.get("PYTEST_XDIST_WORKER"), []):
        _registry.load("plugin", name)().example(4, 0).load_kernels()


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


@pytest.fixture
def semivariance(install):
    """The plugin of the tutorial on risk measures, as if installed."""
    install("plugin", "semivariance", "semivariance:Semivariance")
