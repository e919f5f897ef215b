"""Mixed-integer semidefinite optimisation (Kobayashi's thesis, chapter 2)."""

from cutframe_plugins.misdo._picos import solve_picos
from cutframe_plugins.misdo._plugin import Misdo

__all__ = ["Misdo", "solve_picos"]
