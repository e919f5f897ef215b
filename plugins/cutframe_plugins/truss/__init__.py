"""Robust truss topology design (Kobayashi's thesis, section 2.5.4).

`Truss` builds the design problem for the conic engine.
This folder imports cutframe, its toolkit, that engine and cutframe_problems.
"""

from cutframe_plugins.truss._plugin import Truss

__all__ = ["Truss"]
