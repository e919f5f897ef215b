"""TODO"""

from cutframe_problems.conic._files import read_semidefinite_problem, write_semidefinite_problem
from cutframe_problems.conic._generator import generate_semidefinite_problem
from cutframe_problems.conic._problem import (
    CONSTANT,
    MOST_BLOCKS,
    MOST_ENTRIES,
    MOST_ROWS,
    MOST_VARIABLES,
    Affine,
    SemidefiniteProblem,
)

__all__ = [
    "CONSTANT",
    "MOST_BLOCKS",
    "MOST_ENTRIES",
    "MOST_ROWS",
    "MOST_VARIABLES",
    "Affine",
    "SemidefiniteProblem",
    "generate_semidefinite_problem",
    "read_semidefinite_problem",
    "write_semidefinite_problem",
]
