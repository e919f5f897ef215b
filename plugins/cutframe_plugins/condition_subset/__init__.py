"""Subset selection under a bound on the condition number (Kobayashi's thesis, chapter 3)."""

from cutframe_plugins.condition_subset._plugin import ConditionSubset

__all__ = ["ConditionSubset"]
