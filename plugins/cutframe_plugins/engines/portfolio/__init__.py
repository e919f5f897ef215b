"""TODO"""

from cutframe_plugins.engines.portfolio._constraints import Constraints
from cutframe_plugins.engines.portfolio._options import PerAsset, PortfolioPlugin

__all__ = ["Constraints", "PerAsset", "PortfolioPlugin"]
