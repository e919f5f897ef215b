"""TODO"""

from cutframe_problems.markets._asset_files import (
    read_asset_values,
    read_period_values,
    read_weight_rows,
)
from cutframe_problems.markets._files import read_market
from cutframe_problems.markets._generator import generate_market
from cutframe_problems.markets._history import Missing, Selection
from cutframe_problems.markets._market import Market

__all__ = [
    "Market",
    "Missing",
    "Selection",
    "generate_market",
    "read_asset_values",
    "read_market",
    "read_period_values",
    "read_weight_rows",
]
