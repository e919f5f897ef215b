"""Convex QPs with indicator variables, by the rank-one cuts of Wei and Küçükyavuz."""

from cutframe_plugins.rank_one._plugin import RankOne

__all__ = ["RankOne"]
