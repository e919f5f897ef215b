"""The options of condition-subset."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import attrs
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe.toolkit import option, whole_number_from, within
from cutframe_plugins.condition_subset._problem import check_features, subset_problem
from cutframe_problems import Regression, generate_regression, read_regression
from cutframe_problems.regression import Missing, as_regression

# The form (3.8) has a variable for each pair of features.
_MOST_FOR_MISDO = 80


def _names(given: Any) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


@attrs.frozen(kw_only=True, eq=False)
class ConditionSubset(cf.Plugin):
    """The best R² among feature sets whose correlation matrix has a bounded condition number.

    This is problem (3.4) of Kobayashi's thesis. FILE is a table with one row an observation. Text
    columns become dummies, and incomplete rows are dropped.
    """

    target: str | None = option(None, "The column to explain. [default: the last]", "NAME")
    missing: Missing = option("drop-rows", "What to do with missing values.")
    max_condition: float = option(
        100.0, "The bound κ on the condition number.", validator=within(1, 1e10, "[]")
    )
    k: int | None = option(
        None, "The most features to use. [default: no limit]", validator=whole_number_from(1)
    )
    force: Sequence[str] = option((), "A feature that must be used.", "NAME", converter=_names)
    method: Literal["fast", "paper", "misdo", "forward", "backward"] = option(
        "fast",
        "paper is the thesis' Algorithm 3.1, and misdo its form (3.8). forward selection and "
        "backward elimination are heuristics.",
    )
    backward_elimination: bool = option(True, "For paper: shrink a subset before it is cut off.")
    normal_equations: bool = option(True, "For misdo: add the rows (3.9) and (3.10).")

    def load(self, source: Path) -> cf.Oracle:
        return self.oracle(read_regression(source, target=self.target, missing=self.missing))

    def example(self, size: int, seed: int) -> cf.Oracle:
        """Strongly correlated normal features, all of which matter."""
        check_features(size)
        return self.oracle(
            generate_regression(3 * size + 20, size, size, correlation=0.95, seed=seed)
        )

    def oracle(self, data: Regression | ArrayLike, response: ArrayLike | None = None) -> cf.Oracle:
        """The oracle for one table, for features and a response, or for a regression.

        The correlations are formed here, and the oracle keeps nothing else of the rows.
        """
        problem = subset_problem(
            as_regression(data, response, self.target, self.missing),
            float(self.max_condition),
            self.k,
            tuple(self.force),
        )
        # The oracles bring numba, which --help and a bad option should not wait for.
        from cutframe_plugins.condition_subset._oracle import ConditionOracle

        if self.method != "misdo":
            return ConditionOracle(problem, self.method, self.backward_elimination)
        if problem.size > _MOST_FOR_MISDO:
            raise cf.InputError(
                f"the method misdo takes at most {_MOST_FOR_MISDO} features, not {problem.size}"
            )
        from cutframe_plugins.condition_subset._misdo import MisdoOracle

        return MisdoOracle(problem, self.normal_equations)
