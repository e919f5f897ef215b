"""Distributionally robust sparse portfolios, after chapter 4 of Kobayashi's thesis.

It offers `RobustPortfolio`, and may import the framework, the problems and the engines.
"""

from cutframe_plugins.robust_portfolio._plugin import RobustPortfolio

__all__ = ["RobustPortfolio"]
