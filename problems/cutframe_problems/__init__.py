"""Problem instances, their readers and seeded generators. Nothing here imports a solver."""

from cutframe_problems._errors import DataError
from cutframe_problems._factor_model import generate_market
from cutframe_problems._market import Market
from cutframe_problems._market_files import read_market

__all__ = ["DataError", "Market", "generate_market", "read_market"]
