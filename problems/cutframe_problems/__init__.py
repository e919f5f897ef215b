"""Problem instances, their readers and seeded generators. Nothing here runs a solver."""

from cutframe_problems._errors import DataError
from cutframe_problems._factor_model import generate_market
from cutframe_problems._indicator_files import read_indicator_problem
from cutframe_problems._indicator_problem import IndicatorProblem
from cutframe_problems._market import Market
from cutframe_problems._market_files import read_market
from cutframe_problems._pard import generate_indicator_problem
from cutframe_problems._regression import Regression, generate_regression, read_regression

__all__ = [
    "DataError",
    "IndicatorProblem",
    "Market",
    "Regression",
    "generate_indicator_problem",
    "generate_market",
    "generate_regression",
    "read_indicator_problem",
    "read_market",
    "read_regression",
]
