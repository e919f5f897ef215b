"""Checks of a user's arrays and of sizes, and the error and the notices that they give.

It imports no other folder.
"""

from cutframe_problems.checks._arrays import LARGEST, Floats, as_array, as_names, labels_of
from cutframe_problems.checks._errors import DataError, notice
from cutframe_problems.checks._sizes import check_dense, check_memory

__all__ = [
    "LARGEST",
    "DataError",
    "Floats",
    "as_array",
    "as_names",
    "check_dense",
    "check_memory",
    "labels_of",
    "notice",
]
