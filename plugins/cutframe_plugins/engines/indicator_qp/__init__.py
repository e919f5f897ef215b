"""TODO"""

from cutframe_plugins.engines.indicator_qp._copies import WithCopies
from cutframe_plugins.engines.indicator_qp._diagonal import MOST_VARIABLES, nearly_least_eigenvalue
from cutframe_plugins.engines.indicator_qp._general.options import GeneralPlugin
from cutframe_plugins.engines.indicator_qp._general.oracle import GeneralOracle
from cutframe_plugins.engines.indicator_qp._local_search import LocalSearch, rounded
from cutframe_plugins.engines.indicator_qp._model import (
    FEASIBILITY,
    Model,
    Subproblem,
    load_kernels,
)
from cutframe_plugins.engines.indicator_qp._oracle import Heuristic, IndicatorOracle
from cutframe_plugins.engines.indicator_qp._padm import HEURISTICS, START_HELP, Start
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP, Rows
from cutframe_plugins.engines.indicator_qp._strengthening import Root, strengthened

__all__ = [
    "FEASIBILITY",
    "HEURISTICS",
    "MOST_VARIABLES",
    "START_HELP",
    "GeneralOracle",
    "GeneralPlugin",
    "Heuristic",
    "IndicatorOracle",
    "IndicatorQP",
    "LocalSearch",
    "Model",
    "Root",
    "Rows",
    "Start",
    "Subproblem",
    "WithCopies",
    "load_kernels",
    "nearly_least_eigenvalue",
    "rounded",
    "strengthened",
]
