"""The rolling out-of-sample test of section 4.5.2 of Kobayashi's thesis."""

import contextlib
import numbers
from collections import Counter
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.portfolio import PortfolioPlugin
from cutframe_plugins.portfolios._series import FORMAT, market_of, weight_columns, weights_of
from cutframe_problems import DataError, Market
from cutframe_problems.checks import notice


@attrs.frozen(eq=False, kw_only=True)
class Backtest:
    """`returns` has the portfolio's return in each of the tested `periods`, as a fraction.

    `results` has the solve of each refit, by the first period in which it is held.
    """

    periods: tuple[str, ...]
    returns: Floats
    results: dict[str, cf.Result]
    interrupted: bool
    _held: list[dict[str, float]]
    _names: tuple[str, ...]

    @property
    def cumulative_return(self) -> float:
        """The thesis' Π(1 + R): what one unit has grown to."""
        return float(np.prod(1 + self.returns))

    @property
    def turnover(self) -> float:
        """The mean of ½Σ|Δx| over the refits after the first."""
        changes = self._turnovers()[1:]
        return float(np.mean(changes)) if changes else 0.0

    def _turnovers(self) -> list[float]:
        return [
            sum(abs(new.get(name, 0.0) - old.get(name, 0.0)) for name in new | old) / 2
            for old, new in zip([*self._held[:1], *self._held], self._held, strict=False)
        ]

    def rows(self) -> list[dict[str, Any]]:
        """The lines of the CSV, one a period. `status` and `turnover` mark a refit."""
        rows, columns = [], weight_columns(self._names, self._held)
        refits = zip(self._turnovers(), columns, strict=True)
        totals = np.cumprod(1 + self.returns).tolist()
        for period, gain, total in zip(self.periods, self.returns.tolist(), totals, strict=True):
            refit: dict[str, Any] = {"status": None, "turnover": None}
            if period in self.results:
                turnover, weights = next(refits)
                refit = {"status": self.results[period].status, "turnover": turnover}
            row = {"period": period, "return": gain, "cumulative_return": total}
            rows.append(row | refit | weights | {"format": FORMAT})
        return rows

    def plot(self, axes: Any) -> None:
        """The cumulative return, with a mark at each refit."""
        refits = [place for place, period in enumerate(self.periods) if period in self.results]
        axes.plot(np.cumprod([1.0, *1 + self.returns]), marker=".", markevery=refits)
        ticks = range(0, len(self.periods), len(self.periods) // 6 + 1)
        axes.set_xticks(ticks, [self.periods[tick] for tick in ticks], parse_math=False)
        axes.set(ylabel="cumulative return", title="Out of sample")
        axes.grid(alpha=0.3)


def backtest(
    plugin: PortfolioPlugin,
    data: Market | ArrayLike,
    *,
    train: int = 156,
    test: int = 52,
    percent: bool | None = None,
    return_quantile: float | None = None,
    **settings: Any,
) -> Backtest:
    """Fit on `train` periods, hold those weights through the next `test`, and move on by `test`.

    A window with no solution keeps the last portfolio. The `settings` go to every `solve`.

    Parameters
    ----------
    plugin, data
        A portfolio plugin, and a table that its `oracle` takes.
    percent : bool, optional
        Whether the table is in percent. By default it is if a return is below −1.
    return_quantile : float, optional
        Require this quantile of each window's means as the return.

    Returns
    -------
    Backtest
        After Ctrl-C, what is done.
    """
    market, table, periods = _history(market_of(plugin, data))
    _check(plugin, len(table), train, test, return_quantile)
    fractions = _as_fractions(table, False if plugin.prices and percent is None else percent)
    if plugin.missing == "drop-assets":
        notice(
            "An asset is dropped for a gap in any period, even one after a fit. That favours "
            "survivors; a range of dates or --missing drop-rows does not."
        )
    results: dict[str, cf.Result] = {}
    held: list[dict[str, float]] = []
    interrupted = True
    with contextlib.suppress(KeyboardInterrupt):
        for first in range(train, len(table), test):
            window, refit = market.window(first - train, first), plugin
            if return_quantile is not None:
                required = float(np.quantile(window.mean, return_quantile)) * plugin.scale
                refit = attrs.evolve(plugin, min_return=required)
            result = cf.solve(refit.oracle(window), **settings)
            if result.status == "interrupted":
                raise KeyboardInterrupt
            if result.solution is None:
                kept = "The last portfolio is kept." if any(held) else "Nothing is held."
                notice(f"No portfolio for {periods[first]}: {result.message}. {kept}")
            results[periods[first]] = result
            held.append(weights_of(result) or (held[-1] if held else {}))
        interrupted = False
    returns: list[float] = []
    for first, weights in zip(range(train, len(table), test), held, strict=False):
        x = np.array([weights.get(name, 0.0) for name in market.names])
        returns += (fractions[first : first + test] @ x).tolist()
    return Backtest(
        periods=periods[train : train + len(returns)],
        returns=np.array(returns),
        results=results,
        interrupted=interrupted,
        held=held,
        names=market.names,
    )


def _history(market: Market) -> tuple[Market, Floats, tuple[str, ...]]:
    """The market, its returns and their labels, oldest first."""
    if len(set(labels := market.periods or ())) < len(labels):
        twice = Counter(labels).most_common(1)[0][0]
        raise cf.InputError(f"a backtest needs distinct periods, but {twice} has two rows")
    try:
        market = market.oldest_first()
    except DataError as error:
        raise cf.InputError(str(error)) from None
    if (table := market.returns) is None:
        raise cf.InputError("a backtest needs a table of returns or prices, with one row a period")
    return market, table, market.periods or tuple(str(row + 1) for row in range(len(table)))


def _check(plugin: PortfolioPlugin, periods: int, train: int, test: int, quantile: Any) -> None:
    if not (isinstance(train, numbers.Integral) and 2 <= train < periods):
        raise cf.InputError(
            f"train must be 2 to {periods - 1}, not {train}: the table has {periods} returns"
        )
    if not (isinstance(test, numbers.Integral) and test >= 1):
        raise cf.InputError(f"test must be a whole number from 1 up, not {test}")
    if quantile is not None and not (
        isinstance(quantile, numbers.Real) and 0 <= float(quantile) <= 1
    ):
        raise cf.InputError(f"return-quantile must be 0 to 1, not {quantile}")
    if quantile is not None and plugin.min_return is not None:
        raise cf.InputError("return-quantile chooses min-return, so give only one of them")
    if getattr(plugin, "probabilities", None) is not None:
        raise cf.InputError("probabilities weigh the whole table, so a backtest cannot use them")


def _as_fractions(table: Floats, percent: bool | None) -> Floats:
    if percent is None and table.min() < -1:
        notice("Some returns are below -1, so all are taken as percent.")
        percent = True
    elif percent is None:
        notice("No return is below -1, so all are taken as fractions. For percent, use --percent.")
    fractions = table / 100 if percent else table
    if fractions.min() < -1:
        unit = "percent" if percent else "a fraction"
        raise cf.InputError(f"the return {table.min():g} loses more than everything as {unit}")
    return fractions
