"""The checks of `cutframe check`, as calls for a test suite.

Each raises AssertionError with the smallest counterexample found for each check that fails.
"""

from collections.abc import Callable

from cutframe import _registry
from cutframe._check import run
from cutframe._errors import InputError
from cutframe._oracle import Oracle
from cutframe._plugin import Plugin
from cutframe._policy import CutPolicy

__all__ = ["check_oracle", "check_plugin", "check_policy"]


def check_plugin(plugin: str | Plugin) -> None:
    """Check the oracles of a plugin's small examples."""
    _require(run.check_oracles(run.examples_of(_plugin(plugin))))


def check_oracle(build: Callable[[], Oracle]) -> None:
    """Check one small instance. `build` returns a fresh oracle for it each time."""
    if not callable(build):
        raise InputError("check_oracle needs a function that returns an oracle, such as a lambda")
    _require(run.check_oracles([("the oracle", build)]))


def check_policy(policy: str | CutPolicy, plugin: str | Plugin | None = None) -> None:
    """Check a policy on a plugin's small examples, or on built-in ones that suit any policy."""
    examples = run.examples_of(None if plugin is None else _plugin(plugin))
    _require(
        run.check_policy(
            examples, _registry.build_policy(policy) if isinstance(policy, str) else policy
        )
    )


def _plugin(plugin: str | Plugin) -> Plugin:
    built: Plugin = _registry.load("plugin", plugin)() if isinstance(plugin, str) else plugin
    return built


def _require(report: run.Report) -> None:
    __tracebackhide__ = True
    if not report.passed:
        raise AssertionError(f"\n{report}")
