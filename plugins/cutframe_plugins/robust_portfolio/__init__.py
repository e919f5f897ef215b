"""Distributionally robust sparse portfolios, after chapter 4 of Kobayashi's thesis."""

from cutframe_plugins.robust_portfolio._plugin import RobustPortfolio

__all__ = ["RobustPortfolio"]
