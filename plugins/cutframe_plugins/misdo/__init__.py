"""Mixed-integer semidefinite optimisation (Kobayashi's thesis, chapter 2).

`Misdo` reads a file, and `solve_picos` takes a PICOS model. Both run the conic engine.
This folder imports cutframe, its toolkit, that engine and cutframe_problems.
"""

from cutframe_plugins.misdo._picos import solve_picos
from cutframe_plugins.misdo._plugin import Misdo

__all__ = ["Misdo", "solve_picos"]
