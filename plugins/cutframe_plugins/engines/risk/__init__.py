"""TODO"""

from cutframe_plugins.engines.risk._conic import ConicAnswer, solve_conic
from cutframe_plugins.engines.risk._covariance import square_root
from cutframe_plugins.engines.risk._oracle import Answer, Relaxed, RiskOracle
from cutframe_plugins.engines.risk._planes import Plane, cut_from, least_on_node, ridge

__all__ = [
    "Answer",
    "ConicAnswer",
    "Plane",
    "Relaxed",
    "RiskOracle",
    "cut_from",
    "least_on_node",
    "ridge",
    "solve_conic",
    "square_root",
]
