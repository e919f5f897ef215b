"""Sparse portfolios of least conditional value-at-risk, after chapter 5 of Kobayashi's thesis.

It offers `Cvar`, and may import the framework, the problems and the engines.
"""

from cutframe_plugins.cvar._plugin import Cvar

__all__ = ["Cvar"]
