"""Sparse portfolios of least conditional value-at-risk, after chapter 5 of Kobayashi's thesis."""

from cutframe_plugins.cvar._plugin import Cvar

__all__ = ["Cvar"]
