"""Convex QPs with indicator variables, by the perspective cuts of Wei and Küçükyavuz."""

from cutframe_plugins.perspective._plugin import Perspective

__all__ = ["Perspective"]
