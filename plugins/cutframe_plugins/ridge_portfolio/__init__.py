"""Sparse mean-variance portfolios with a ridge, after Bertsimas and Cory-Wright."""

from cutframe_plugins.ridge_portfolio._plugin import RidgePortfolio
from cutframe_plugins.ridge_portfolio._sensitivity import sensitivity

__all__ = ["RidgePortfolio", "sensitivity"]
