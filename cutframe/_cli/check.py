"""`cutframe check`."""

import click

from cutframe import _registry
from cutframe._cli.plugin_commands import PluginGroup
from cutframe._errors import InputError
from cutframe._plugin import Plugin


def _policy_option(_: object = None) -> list[click.Parameter]:
    return [click.Option(["--policy"], metavar="NAME", help="Check this policy instead.")]


def _check(plugin: Plugin | None, /, policy: str | None) -> int:
    from cutframe._check import run

    examples = run.examples_of(plugin)
    if policy := policy or click.get_current_context().meta.get("cutframe.policy"):
        report = run.check_policy(examples, _registry.build_policy(policy))
    else:
        report = run.check_oracles(examples)
        if report.passed and plugin is not None:
            report.advice = run.advice_for(plugin)
    click.echo(report)
    return 0 if report.passed else 1


def _without_plugin(policy: str | None) -> int | None:
    context = click.get_current_context()
    if context.invoked_subcommand is not None:
        context.meta["cutframe.policy"] = policy
        return None
    if policy is None:
        raise InputError("name a PLUGIN to check, or a policy with --policy NAME")
    return _check(None, policy)


check_command = PluginGroup(
    "check",
    _check,
    _policy_option,
    params=_policy_option(),
    callback=_without_plugin,
    invoke_without_command=True,
    help="Test a plugin's oracle, or a policy, on small examples. A finding exits with 1.",
    subcommand_metavar="[PLUGIN] [OPTIONS]",
)
