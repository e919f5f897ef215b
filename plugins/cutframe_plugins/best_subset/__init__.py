"""Least squares on a limited number of features."""

from cutframe_plugins.best_subset._plugin import BestSubset

__all__ = ["BestSubset"]
