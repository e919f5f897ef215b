"""Problem instances, their readers and seeded generators. Nothing here runs a solver."""

from cutframe_problems._errors import DataError
from cutframe_problems._factor_model import generate_market
from cutframe_problems._indicator_files import read_indicator_problem
from cutframe_problems._indicator_problem import IndicatorProblem
from cutframe_problems._market import Market
from cutframe_problems._market_files import read_market
from cutframe_problems._observations import read_regression
from cutframe_problems._pard import generate_indicator_problem
from cutframe_problems._regression import Regression, generate_regression
from cutframe_problems._semidefinite.files import (
    read_semidefinite_problem,
    write_semidefinite_problem,
)
from cutframe_problems._semidefinite.generator import generate_semidefinite_problem
from cutframe_problems._semidefinite.problem import SemidefiniteProblem

__all__ = [
    "DataError",
    "IndicatorProblem",
    "Market",
    "Regression",
    "SemidefiniteProblem",
    "generate_indicator_problem",
    "generate_market",
    "generate_regression",
    "generate_semidefinite_problem",
    "read_indicator_problem",
    "read_market",
    "read_regression",
    "read_semidefinite_problem",
    "write_semidefinite_problem",
]
