"""Linear regressions: the data, its reader and generator, and the rounding in its columns.

It may import `checks` and `tables`.
"""

from cutframe_problems.regression._observations import Missing, as_regression, read_regression
from cutframe_problems.regression._regression import Regression, generate_regression
from cutframe_problems.regression._rounding import Rounding

__all__ = [
    "Missing",
    "Regression",
    "Rounding",
    "as_regression",
    "generate_regression",
    "read_regression",
]
