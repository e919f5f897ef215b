"""`cutframe frontier` and `cutframe backtest`."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import click

import cutframe as cf
from cutframe import _files, _tables
from cutframe._cli.display import holding_notices, input_line
from cutframe._cli.plugin_commands import PATH, PluginGroup, inputs_of, option, search_options
from cutframe._result import strict_json
from cutframe_plugins.engines.portfolio import PortfolioPlugin
from cutframe_plugins.portfolios._backtest import Backtest, backtest
from cutframe_plugins.portfolios._frontier import Frontier, frontier
from cutframe_plugins.portfolios._series import FORMAT

_SETTINGS = ("master", "policy", "gap", "time_limit", "node_limit", "seed")


def _parameters(own: list[click.Option], _: type[cf.Plugin]) -> list[click.Parameter]:
    return [
        click.Argument(["file"], type=PATH),
        *own,
        *search_options(),
        option("--json", "Print JSON.", is_flag=True),
        option("--output", "Save the table, with the weights, as CSV.", type=PATH, metavar="FILE"),
        option("--plot", "Draw it: .png, .pdf or .svg.", type=PATH, metavar="FILE"),
        option("--quiet", "Show no progress.", is_flag=True),
    ]


def _run(
    study: Callable[..., Frontier | Backtest], plugin: PortfolioPlugin, given: dict[str, Any]
) -> int:
    file, output, plot = given["file"], given["output"], given["plot"]
    _files.check_outputs(output, [plot], inputs_of(plugin, file))
    count = itertools.count(1)

    def show(event: cf.Event) -> None:
        if event.kind == "end" and not given["quiet"]:
            click.echo(f"solve {next(count):<4}{event}", err=True)

    with holding_notices():
        market = plugin._read(file)
    with _files.keeping_stdout_clean():
        settings = {name: given[name] for name in _SETTINGS}
        done = study(plugin, market, on_event=show, **settings)
    rows, totals, read = done.rows(), {}, market.summary()
    if isinstance(done, Backtest):
        totals = {"cumulative_return": done.cumulative_return, "turnover": done.turnover}
    try:
        if output is not None and rows:
            _files.write_text(output, _tables.as_csv(rows))
    finally:
        whole = {"format": FORMAT, "input": read, **totals, "rows": rows}
        click.echo(strict_json(whole) if given["json"] else _summary(rows, totals, read))
    if plot is not None and rows:
        from cutframe._cli import plots

        plots.save(plot, done.plot)
    return 130 if done.interrupted else 0


def _summary(rows: list[dict[str, Any]], totals: dict[str, float], read: dict[str, Any]) -> str:
    """A line for each solve, without the weights."""
    hidden = ("format", "weight ", "variance", "return", "cumulative_return")
    lines = [
        {name: value for name, value in row.items() if not name.startswith(hidden)}
        for row in rows
        if row["status"]
    ]
    tables = [_tables.as_text(table) for table in (lines, [totals]) if any(table)]
    return "\n\n".join([*tables, f"input  {input_line(read)}"])


def _listed(text: str | None, kind: type, flag: str) -> list[Any] | None:
    """Numbers between commas. Whole numbers may be ranges such as 1:10."""
    if text is None:
        return None
    values: list[Any] = []
    try:
        for part in text.split(","):
            first, _, last = part.partition(":")
            if kind is int and 0 <= int(last or first) - int(first) < 10_000:
                values += range(int(first), int(last or first) + 1)
            else:
                values.append(kind(part))
    except ValueError:
        example = "2,5,10 or 1:10" if kind is int else "0.01,0.02"
        raise cf.InputError(f"{flag} takes a list such as {example}, not {text!r}") from None
    return values


def _frontier(plugin: PortfolioPlugin, /, **given: Any) -> int:
    returns, k = _listed(given["returns"], float, "--returns"), _listed(given["ks"], int, "--ks")
    if sum(given[name] is not None for name in ("points", "returns", "ks")) > 1:
        raise cf.InputError("give only one of --points, --returns and --ks")
    return _run(functools.partial(frontier, returns=returns or given["points"], k=k), plugin, given)


def _backtest(plugin: PortfolioPlugin, /, **given: Any) -> int:
    own = {name: given[name] for name in ("train", "test", "percent", "return_quantile")}
    return _run(functools.partial(backtest, **own), plugin, given)


_FRONTIER_OPTIONS = [
    option("--points", "How many required returns to spread. [default: 20]", type=int),
    option("--returns", "Use these required returns.", metavar="R,R,…"),
    option("--ks", "Vary k instead, as 2,5,10 or 1:10.", metavar="K,K,…"),
]
_BACKTEST_OPTIONS = [
    option("--train", "The periods that each fit sees.", default=156),
    option("--test", "The periods for which its portfolio is held.", default=52),
    click.Option(
        ["--percent/--fractions"],
        default=None,
        help="The table's unit. [default: percent if a return is below -1]",
    ),
    option("--return-quantile", "Require this quantile of each window's means.", type=float),
]

frontier_command = PluginGroup(
    "frontier",
    _frontier,
    functools.partial(_parameters, _FRONTIER_OPTIONS),
    base=PortfolioPlugin,
    help="Trace a portfolio plugin's efficient frontier, over required returns or k.",
    subcommand_metavar="PLUGIN FILE [OPTIONS]",
)
backtest_command = PluginGroup(
    "backtest",
    _backtest,
    functools.partial(_parameters, _BACKTEST_OPTIONS),
    base=PortfolioPlugin,
    help="Test a portfolio plugin out of sample, on a rolling window.",
    subcommand_metavar="PLUGIN FILE [OPTIONS]",
)
