"""What the authors of plugins, policies and masters share. The built-ins use nothing else.

The names here need only NumPy. The submodules load a heavy library each: `kernels` Numba, `linear`
HiGHS, `conic` Clarabel, and `commands` click.
"""

from cutframe.toolkit._arrays import Flags, Floats, Indices
from cutframe.toolkit._options import finite, option, positive, whole_number_from, within
from cutframe.toolkit._plots import plot_bars
from cutframe.toolkit._pseudocosts import Pseudocosts
from cutframe.toolkit._tree_search import Schedule, dive, fix_by_reduced_costs, roundings

__all__ = [
    "Flags",
    "Floats",
    "Indices",
    "Pseudocosts",
    "Schedule",
    "dive",
    "finite",
    "fix_by_reduced_costs",
    "option",
    "plot_bars",
    "positive",
    "roundings",
    "whole_number_from",
    "within",
]
