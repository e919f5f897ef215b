"""TODO"""

from cutframe_problems.indicators._files import read_diagonal, read_indicator_problem
from cutframe_problems.indicators._pard import generate_indicator_problem
from cutframe_problems.indicators._problem import DENSE_COPIES, IndicatorProblem

__all__ = [
    "DENSE_COPIES",
    "IndicatorProblem",
    "generate_indicator_problem",
    "read_diagonal",
    "read_indicator_problem",
]
