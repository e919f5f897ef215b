"""TODO"""

from cutframe_plugins.engines.conic._options import Conic, conic_option, method_option
from cutframe_plugins.engines.conic._oracle import SemidefiniteOracle
from cutframe_plugins.engines.conic._reduction import propagate
from cutframe_plugins.engines.conic._sizes import check_sizes
from cutframe_plugins.engines.conic._standard_form import scaled_program, split, without_cones

__all__ = [
    "Conic",
    "SemidefiniteOracle",
    "check_sizes",
    "conic_option",
    "method_option",
    "propagate",
    "scaled_program",
    "split",
    "without_cones",
]
