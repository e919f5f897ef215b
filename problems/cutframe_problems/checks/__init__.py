"""TODO"""

from cutframe_problems.checks._arrays import (
    LARGEST,
    Floats,
    aligned,
    as_array,
    as_names,
    labels_of,
    place_of,
)
from cutframe_problems.checks._errors import DataError, naming_file, notice
from cutframe_problems.checks._sizes import check_dense, check_memory

__all__ = [
    "LARGEST",
    "DataError",
    "Floats",
    "aligned",
    "as_array",
    "as_names",
    "check_dense",
    "check_memory",
    "labels_of",
    "naming_file",
    "notice",
    "place_of",
]
