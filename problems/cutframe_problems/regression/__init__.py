"""Linear regressions: the data, its reader and generator, and the rounding in its columns.

It may import `checks` and `tables`.
"""

from cutframe_problems.regression._observations import Missing, as_regression, read_regression
from cutframe_problems.regression._regression import Regression, generate_regression
from cutframe_problems.regression._rounding import Rounding

__all__ = ["Missing", "Regression", "Rounding", "as_regression", "generate_regression", "read_regression"]

LEAST_NOISE = Rounding.LEAST  # OLD
summary_of = Regression.summary  # OLD
relative_noise = lambda *a: Rounding.of(*a).noise  # OLD
may_depend = lambda p, n: Rounding(n).may_depend(p)  # OLD
dependences = lambda b, n, *c: Rounding(n).dependences(b, *c)  # OLD
