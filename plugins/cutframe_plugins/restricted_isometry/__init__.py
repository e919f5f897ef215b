"""Restricted isometry constants (Kobayashi's thesis, section 2.5.3)."""

from cutframe_plugins.restricted_isometry._plugin import RestrictedIsometry

__all__ = ["RestrictedIsometry"]
