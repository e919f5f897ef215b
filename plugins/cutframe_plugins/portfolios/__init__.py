"""Efficient frontiers and backtests, for any of the portfolio plugins."""

from cutframe_plugins.portfolios._backtest import Backtest, backtest
from cutframe_plugins.portfolios._frontier import Frontier, frontier

__all__ = ["Backtest", "Frontier", "backtest", "frontier"]
