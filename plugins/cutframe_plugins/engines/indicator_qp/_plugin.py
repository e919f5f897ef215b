"""The options that perspective and rank-one take."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe.toolkit import Floats, option, whole_number_from
from cutframe_problems import IndicatorProblem, generate_indicator_problem, read_indicator_problem
from cutframe_problems.checks import as_array

if TYPE_CHECKING:
    from cutframe_plugins.engines.indicator_qp._perspective import PerspectiveOracle

_DIAGONALS = ("auto", "eigenvalue", "sdp")


@attrs.frozen(kw_only=True, eq=False)
class IndicatorPlugin(cf.Plugin):
    """The options and input of a plugin for an `IndicatorProblem`. A subclass chooses the cuts."""

    k: int | None = option(
        None, "The most indicators that are on. [default: no limit]", validator=whole_number_from(1)
    )
    diagonal: str | Path | ArrayLike = option(
        "auto",
        "The δ of Q = R + diag(δ): the least eigenvalue, the largest sum, or one number for each "
        "variable. auto is sdp, except on large problems.",
        "auto|eigenvalue|sdp|FILE",
    )
    method: Literal["fast", "paper"] = option(
        "fast",
        "paper runs its Algorithm 3: one SCIP tree with its cuts at integral points.",
    )
    start: Literal["search", "padm", "padm-perspective"] = option(
        "search",
        "The first solution: rounding and local search, or the penalty heuristic in one of its "
        "two forms. With --master heuristic, nothing else runs.",
    )

    def load(self, source: Path) -> cf.Oracle:
        return self.oracle(read_indicator_problem(source))

    def example(self, size: int, seed: int) -> cf.Oracle:
        """A portfolio with buy-in thresholds, from the paper's generator."""
        return self.oracle(generate_indicator_problem(size, seed=seed))

    def oracle(self, problem: IndicatorProblem) -> cf.Oracle:
        """The oracle for a problem."""
        if not isinstance(problem, IndicatorProblem):
            raise cf.InputError(
                f"oracle() needs an IndicatorProblem, not {type(problem).__name__}; "
                "build one with IndicatorProblem.from_arrays"
            )
        paper = self.method == "paper"
        automatic = isinstance(self.diagonal, str) and self.diagonal == "auto"

        # The oracles bring scipy and numba, which --help and a bad option should not wait for.
        from cutframe_plugins.engines.indicator_qp._sparse.oracle import (
            SparseOracle,
            is_large_and_sparse,
        )

        if automatic and not paper and self.start == "search" and is_large_and_sparse(problem):
            return SparseOracle(problem, self.k)

        from cutframe_plugins.engines.indicator_qp._presolve.rows import with_dense_objective

        problem = with_dense_objective(problem)
        oracle = self.oracle_class()(self, problem, self._diagonal(problem))
        return oracle.with_copies() if paper else oracle

    def _diagonal(self, problem: IndicatorProblem) -> str | Floats:
        given: Any = self.diagonal
        if isinstance(given, str) and given in _DIAGONALS:
            return given
        if isinstance(given, str | Path):
            if not Path(given).exists():
                raise cf.InputError(
                    f"diagonal must be {', '.join(_DIAGONALS)} or a file, not {str(given)!r}"
                )
            given = problem.read_vector(given)
        elif hasattr(given, "loc"):
            given = as_array(given.rename(str), "diagonal", 1, index=list(problem.names))
        elif np.ndim(given) == 0:
            given = np.full(len(problem.names), given)

        from cutframe_plugins.engines.indicator_qp._diagonal import checked_diagonal

        return checked_diagonal(as_array(given, "diagonal", 1, (len(problem.names),)), problem)

    def oracle_class(self) -> type["PerspectiveOracle"]:
        """The oracle of the dense method. A plugin with other cuts overrides this."""
        from cutframe_plugins.engines.indicator_qp._perspective import PerspectiveOracle

        return PerspectiveOracle
