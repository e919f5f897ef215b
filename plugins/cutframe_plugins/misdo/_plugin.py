"""The options of misdo."""

from pathlib import Path
from typing import Literal

import attrs

import cutframe as cf
from cutframe_plugins.engines.conic import Conic, conic_option, method_option
from cutframe_problems import (
    SemidefiniteProblem,
    generate_semidefinite_problem,
    read_semidefinite_problem,
)


@attrs.frozen(kw_only=True, eq=False)
class Misdo(cf.Plugin):
    """Mixed-integer semidefinite optimisation, with linear rows and second-order cones.

    This is chapter 2 of Kobayashi's thesis. FILE is in the sparse SDPA format (.dat-s) or in CBF
    (.cbf), plain or gzipped.
    """

    method: Literal["fast", "paper"] = method_option()
    conic: Conic = conic_option()

    def load(self, source: Path) -> cf.Oracle:
        problem = read_semidefinite_problem(source)
        from cutframe_plugins.engines.conic import check_sizes

        try:
            check_sizes(problem)
        except cf.InputError as error:
            raise cf.InputError(f"{source}: {error}") from None
        return self.oracle(problem)

    def example(self, size: int, seed: int) -> cf.Oracle:
        """The thesis' random instance with as many continuous variables as binary ones."""
        return self.oracle(generate_semidefinite_problem(max(size, 8), size, size, seed=seed))

    def oracle(self, problem: SemidefiniteProblem) -> cf.Oracle:
        """The oracle for a problem."""
        if not isinstance(problem, SemidefiniteProblem):
            raise cf.InputError(
                f"oracle() needs a SemidefiniteProblem, not {type(problem).__name__}; "
                "build one with SemidefiniteProblem.from_arrays, or call solve_picos"
            )
        # The oracle brings numba, which --help and a bad option should not wait for.
        from cutframe_plugins.engines.conic import SemidefiniteOracle

        return SemidefiniteOracle(problem, self.method == "paper", self.conic)
