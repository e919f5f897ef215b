"""Robust truss topology design (Kobayashi's thesis, section 2.5.4)."""

from cutframe_plugins.truss._plugin import Truss

__all__ = ["Truss"]
