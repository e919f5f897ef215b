"""The options of best-subset."""

import math
import numbers
from pathlib import Path
from typing import Any, Literal

import attrs
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe.toolkit import option, whole_number_from
from cutframe_problems import Regression, generate_regression, read_regression
from cutframe_problems.regression import Missing, as_regression


def _ridge(_: object, field: "attrs.Attribute[Any]", value: Any) -> None:
    if not (isinstance(value, numbers.Real) and float(value) > 1e-100):
        raise cf.InputError(f"gamma must be a positive number or inf, not {value}")


@attrs.frozen(kw_only=True, eq=False)
class BestSubset(cf.Plugin):
    """Best subset regression: minimise ½‖y − β₀ − Xβ‖² + ‖β‖²/2γ on at most k features.

    The columns keep their own units, and the intercept β₀ is free. FILE is a table with one row an
    observation. Text columns become dummies.
    """

    k: int | None = option(
        None, "The most features to use. [default: no limit]", validator=whole_number_from(1)
    )
    target: str | None = option(None, "The column to explain. [default: the last]", "NAME")
    missing: Missing = option("refuse", "What to do with missing values.")
    gamma: float = option(math.inf, "The ridge parameter γ; inf is no ridge.", validator=_ridge)
    intercept: bool = option(True, "Fit an intercept. It does not count towards k.")
    method: Literal["fast", "paper"] = option(
        "fast",
        "paper runs Wei and Küçükyavuz's Algorithm 3: one SCIP tree with cuts at integral points.",
    )
    start: Literal["search", "padm"] = option(
        "search",
        "The first solution: forward selection and local search, or the penalty heuristic. With "
        "--master heuristic, nothing else runs.",
    )

    def load(self, source: Path) -> cf.Oracle:
        return self.oracle(read_regression(source, target=self.target, missing=self.missing))

    def example(self, size: int, seed: int) -> cf.Oracle:
        """Correlated normal features. Without `k`, a third of them may be used, up to ten."""
        k = self.k or max(min(size // 3, 10), 1)
        observations = min(3 * size + 10, 1000)
        data = generate_regression(observations, size, min(k, size), seed=seed)
        return attrs.evolve(self, k=k).oracle(data)

    def oracle(self, data: Regression | ArrayLike, response: ArrayLike | None = None) -> cf.Oracle:
        """The oracle for a regression, for features and a response, or for one table of both."""
        data = as_regression(data, response, self.target, self.missing)

        # The oracle brings numba, which --help and a bad option should not wait for.
        from cutframe_plugins.best_subset._oracle import SubsetOracle

        return SubsetOracle(self, data)
