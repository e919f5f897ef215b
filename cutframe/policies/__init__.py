"""The built-in cut policies. They use the public interfaces only, as an outside policy would."""

from cutframe.policies._deepest import Deepest
from cutframe.policies._kelley import Kelley

__all__ = ["Deepest", "Kelley"]
