"""The built-in cut policies. They use the public interfaces only, as an outside policy would."""

from cutframe.policies._deepest import Deepest
from cutframe.policies._feasibility import MinimalInfeasible, NoGood
from cutframe.policies._in_out import InOut
from cutframe.policies._kelley import Kelley
from cutframe.policies._pareto import Pareto
from cutframe.policies._selection import MostViolated, Orthogonal

__all__ = [
    "Deepest",
    "InOut",
    "Kelley",
    "MinimalInfeasible",
    "MostViolated",
    "NoGood",
    "Orthogonal",
    "Pareto",
]
