"""TODO"""

from cutframe_problems.regression._observations import Missing, as_regression, read_regression
from cutframe_problems.regression._regression import Regression, generate_regression, summary_of
from cutframe_problems.regression._rounding import (
    LEAST_NOISE,
    dependences,
    may_depend,
    relative_noise,
)

__all__ = [
    "LEAST_NOISE",
    "Missing",
    "Regression",
    "as_regression",
    "dependences",
    "generate_regression",
    "may_depend",
    "read_regression",
    "relative_noise",
    "summary_of",
]
