"""Efficient frontiers and backtests, for any of the portfolio plugins.

It offers `frontier` and `backtest` with their results, and registers the commands of those names.
It may import the framework, the problems, the engine `portfolio` and the plugin `ridge_portfolio`.
"""

from cutframe_plugins.portfolios._backtest import Backtest, backtest
from cutframe_plugins.portfolios._frontier import Frontier, frontier

__all__ = ["Backtest", "Frontier", "backtest", "frontier"]
