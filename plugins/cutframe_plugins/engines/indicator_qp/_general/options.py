"""The options that perspective and rank-one take."""

from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe.toolkit import Floats, option, whole_number_from
from cutframe_plugins.engines.indicator_qp._padm import START_HELP, Start
from cutframe_problems import IndicatorProblem, generate_indicator_problem, read_indicator_problem
from cutframe_problems.checks import aligned, as_array
from cutframe_problems.indicators import read_diagonal

if TYPE_CHECKING:
    from cutframe_plugins.engines.indicator_qp._general.oracle import GeneralOracle

_DIAGONALS = ("auto", "eigenvalue", "sdp")


@attrs.frozen(kw_only=True, eq=False)
class GeneralPlugin(cf.Plugin):
    """Convex QPs with indicator variables."""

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
    start: Start = option("search", START_HELP)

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
        paper, automatic = (
            self.method == "paper",
            isinstance(self.diagonal, str) and self.diagonal == "auto",
        )

        # The oracles bring scipy and numba, which --help and a bad option should not wait for.
        from cutframe_plugins.engines.indicator_qp._general.sparse_oracle import (
            SparseOracle,
            is_large_and_sparse,
        )

        if automatic and not paper and self.start == "search" and is_large_and_sparse(problem):
            return SparseOracle(problem, self.k)

        from cutframe_plugins.engines.indicator_qp._copies import WithCopies
        from cutframe_plugins.engines.indicator_qp._general.presolve import with_dense_objective
        from cutframe_plugins.engines.indicator_qp._padm import HEURISTICS

        problem = with_dense_objective(problem)
        diagonal = self._diagonal(problem)
        oracle = self._oracle_class()(problem, self.k, diagonal, paper, HEURISTICS.get(self.start))
        return WithCopies(oracle) if paper else oracle

    def _diagonal(self, problem: IndicatorProblem) -> str | Floats:
        given: Any = self.diagonal
        if isinstance(given, str) and given in _DIAGONALS:
            return given
        if isinstance(given, str | Path):
            if not Path(given).exists():
                raise cf.InputError(
                    f"diagonal must be {', '.join(_DIAGONALS)} or a file, not {str(given)!r}"
                )
            given = read_diagonal(Path(given), len(problem.names))
        elif hasattr(given, "loc"):
            given = aligned(given.rename(str), list(problem.names), "diagonal")
        elif np.ndim(given) == 0:
            given = np.full(len(problem.names), given)

        from cutframe_plugins.engines.indicator_qp._general.diagonals import checked_diagonal

        return checked_diagonal(as_array(given, "diagonal", 1, (len(problem.names),)), problem)

    @abstractmethod
    def _oracle_class(self) -> type["GeneralOracle"]:
        """The oracle with this plugin's cuts."""
