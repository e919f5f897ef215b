"""Assets with their mean returns and covariance: the type, its readers and its generator.

It may import `checks` and `tables`.
"""

from cutframe_problems.markets._files import read_market
from cutframe_problems.markets._generator import generate_market
from cutframe_problems.markets._history import Missing
from cutframe_problems.markets._market import Market

__all__ = ["Market", "Missing", "generate_market", "read_market"]
