"""`cutframe solve`: one subcommand for each plugin, built from its fields when it is named."""

import functools
import inspect
from pathlib import Path
from typing import Any

import click

from cutframe import _registry
from cutframe._cli import files
from cutframe._cli.display import showing_progress, summary
from cutframe._driver.pairing import pair
from cutframe._driver.solve import check_settings, solve_paired
from cutframe._errors import InputError
from cutframe._options import Option, options_of
from cutframe._oracle import Oracle
from cutframe._plugin import Plugin
from cutframe._result import Event, read_point

_PATH = click.Path(path_type=Path, readable=False)


def _driver_options() -> list[click.Option]:
    def option(name: str, text: str, **settings: Any) -> click.Option:
        return click.Option([name], help=text, show_default="default" in settings, **settings)

    return [
        option(
            "--example",
            "Solve a generated instance with about SIZE integer variables.",
            type=click.IntRange(min=1),
            metavar="SIZE",
        ),
        option("--seed", "For the example and the search.", default=0),
        option("--master", "NAME or NAME:KEY=VALUE; see cutframe list.", default="auto"),
        option("--policy", "NAME or NAME:KEY=VALUE; + joins policies."),
        option("--gap", "The relative gap that counts as optimal.", default=1e-4),
        option("--time-limit", "Stop with the best so far.", type=float, metavar="SECONDS"),
        option("--node-limit", "Stop with the best so far.", type=int, metavar="N"),
        option("--start-from", "Start from a saved result.", type=_PATH, metavar="RESULT"),
        option("--json", "Print the result as JSON.", is_flag=True),
        option("--output", "Save the result as JSON.", type=_PATH, metavar="FILE"),
        option("--plot", "Draw the bounds against time.", type=_PATH, metavar="FILE"),
        option("--plot-solution", "Draw the solution.", type=_PATH, metavar="FILE"),
        option("--quiet", "Show no progress.", is_flag=True),
    ]


class _Plugins(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_registry.entries("plugin"))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        # Names only: a summary would import every plugin.
        with formatter.section("Plugins"):
            formatter.write_text(", ".join(self.list_commands(ctx)))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        plugin = _registry.load("plugin", cmd_name)
        own, shared = options_of(plugin), _driver_options()
        reserved = {"file", "help", *(option.name for option in shared)}
        if clash := [option.name for option in own if option.keyword in reserved]:
            raise InputError(f"the plugin {cmd_name} reuses the driver's option --{clash[0]}")
        source = [click.Argument(["file"], required=False, type=_PATH)] * plugin.takes_file
        return click.Command(
            cmd_name,
            params=[*source, *map(_click_option, own), *shared],
            callback=functools.partial(_solve, plugin, own),
            help=inspect.cleandoc(plugin.__doc__ or ""),
        )


solve_command = _Plugins(
    "solve",
    help="Solve a file or a generated example.\n\nSee also: cutframe solve PLUGIN --help",
    subcommand_metavar="PLUGIN [FILE] [OPTIONS]",
)


def _click_option(option: Option) -> click.Option:
    """An option whose value is None unless it is given, so that the field's own default applies."""
    text = option.help + (" May be repeated." if option.repeated else "")
    if isinstance(option.default, int | float | str) and option.default is not False:
        text += f" [default: {option.default}]"
    if option.kind is bool:
        switch = f"--{option.name}" + ("" if option.default is False else f"/--no-{option.name}")
        return click.Option([switch, option.keyword], is_flag=True, default=None, help=text)
    kind = _PATH if option.kind is Path else option.kind
    return click.Option(
        [f"--{option.name}", option.keyword],
        type=click.Choice(option.choices) if option.choices else kind,
        required=option.required,
        multiple=option.repeated,
        metavar=option.metavar or ("FILE" if option.kind is Path else None),
        help=text.strip(),
    )


def _solve(
    plugin_class: type[Plugin], own: list[Option], /, file: Path | None = None, **given: Any
) -> int:
    limits = given["gap"], given["time_limit"], given["node_limit"]
    check_settings(*limits, given["seed"])
    output, plot, plot_solution = given["output"], given["plot"], given["plot_solution"]
    files.check_outputs(output, [plot, plot_solution], source=file)
    start = None if given["start_from"] is None else read_point(given["start_from"])
    values = {o.keyword: given[o.keyword] for o in own if given[o.keyword] not in (None, ())}
    plugin, oracle = _load(plugin_class, values, file, given["example"], given["seed"])
    if plot_solution is not None and not oracle.offers("plot"):
        raise InputError("--plot-solution: this plugin does not draw its solutions")
    pairing = pair(oracle, given["master"], given["policy"], plugin)

    events: list[Event] = []
    with showing_progress(given["quiet"], events) as on_event:
        result = solve_paired(oracle, pairing, *limits, start, given["seed"], on_event)
    # The file comes first, since it is the one to keep, but its failure must not lose the rest.
    try:
        if output is not None:
            files.write(output, lambda stream: stream.write(f"{result.to_json()}\n".encode()))
    finally:
        click.echo(result.to_json() if given["json"] else summary(result))
    if plot is not None or plot_solution is not None:
        from cutframe._cli import plots

        if plot is not None:
            plots.save(plot, functools.partial(plots.draw_bounds, events, result))
        if plot_solution is not None and result.point is None:
            click.echo(f"There is no solution to draw in {plot_solution}.", err=True)
        elif plot_solution is not None and result.point is not None:
            plots.save(plot_solution, functools.partial(oracle.plot, result.point))
    return 130 if result.status == "interrupted" else 0


def _load(
    plugin_class: type[Plugin], values: dict[str, Any], file: Any, example: int | None, seed: int
) -> tuple[Plugin, Oracle]:
    if plugin_class.takes_file and (file is None) == (example is None):
        raise InputError("give either a FILE or --example SIZE")
    try:
        plugin = plugin_class(**values)
    except ValueError as error:
        # attrs' validators put the field and the value after the message.
        raise InputError(str(error.args[0] if error.args else error)) from None
    try:
        return plugin, plugin.load(file) if example is None else plugin.example(example, seed)
    except (ValueError, OSError) as error:
        # An outside plugin's reader may not name the file. Ours name it, or the option at fault.
        plain = file is not None and type(error).__module__ == "builtins"
        prefix = f"{file}: " if plain and str(file) not in str(error) else ""
        raise InputError(f"{prefix}{error}") from None
