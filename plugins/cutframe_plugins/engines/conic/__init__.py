"""Mixed-integer semidefinite optimisation: the oracle of misdo, truss and restricted-isometry.

`_oracle` joins three parts: `_presolve`, `_relaxations` and `_cuts`. They share `_program`'s form
of a problem. This folder imports cutframe, its toolkit and cutframe_problems, and no plugin.
`SemidefiniteOracle` and `implied_bounds` load Numba, so they are imported when first asked for.
"""

from typing import TYPE_CHECKING, Any

from cutframe_plugins.engines.conic._options import ConicSolver, conic_option

if TYPE_CHECKING:
    from cutframe_plugins.engines.conic._oracle import SemidefiniteOracle
    from cutframe_plugins.engines.conic._presolve.transformed import implied_bounds

__all__ = ["ConicSolver", "SemidefiniteOracle", "conic_option", "implied_bounds"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cutframe_plugins.engines.conic._oracle import SemidefiniteOracle
    from cutframe_plugins.engines.conic._presolve.transformed import implied_bounds

    return {"SemidefiniteOracle": SemidefiniteOracle, "implied_bounds": implied_bounds}[name]
