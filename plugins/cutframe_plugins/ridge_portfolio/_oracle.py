"""The oracle of Bertsimas and Cory-Wright: f(z) of their (14), and its cuts."""

import math
from typing import Any

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, plot_bars
from cutframe_plugins.engines.indicator_qp import IndicatorOracle, IndicatorQP, Rows
from cutframe_plugins.engines.portfolio import Constraints, describe_portfolio
from cutframe_problems import Market


class RidgeOracle(IndicatorOracle):
    """f(z) = min ½x'Σx + Σ xᵢ²/2γᵢzᵢ − κμ'x over the feasible weights that z allows."""

    def __init__(
        self,
        market: Market,
        constraints: Constraints,
        gamma: Floats,
        kappa: float,
        extract: bool,
        no_good: bool,
        start: str,
    ) -> None:
        super().__init__(extract, start)
        self._market, self._constraints = market, constraints
        self.monotone = constraints.monotone
        self._gamma, self._kappa, self._no_good = gamma, kappa, no_good

    def build(self) -> IndicatorQP:
        matrix, factored, specific = self._market.covariance_parts()
        if factored and matrix.shape[1] >= len(matrix):
            matrix, factored = matrix @ matrix.T, False
        problem = self._constraints.indicator_qp(
            matrix=matrix * (math.sqrt(0.5) if factored else 0.5),
            factored=factored,
            diagonal=0.5 * specific + 0.5 / self._gamma,
            linear=-self._kappa * self._market.mean,
        )
        # A convex function on the simplex is largest at a vertex.
        vertices = problem.matrix_diagonal() + problem.diagonal + problem.linear
        return attrs.evolve(problem, ceiling=float(vertices.max()))

    def valid_rows(self) -> Rows:
        return self._constraints.selection_rows()

    def evaluate(self, point: Floats) -> cf.Evaluation:
        point = np.asarray(point, dtype=float)
        evaluation = super().evaluate(point)
        if self._no_good and evaluation.value == math.inf and np.isin(point, (0, 1)).all():
            # Equation (22): at least one asset must change sides.
            cut = cf.Cut.feasibility(2 * point - 1, 1 - point.sum())
            return cf.Evaluation(value=math.inf, cuts=[cut])
        return evaluation

    def solution(self, point: Floats) -> dict[str, Any]:
        """The portfolio, the bound of the relaxation (28), and whether that bound is exact.

        It is exact, as in Corollary 4, when a feasible support attains it.
        """
        solved = self.attained(point)
        exact = solved.value - self.root_bound <= 1e-8 * abs(solved.value)
        return describe_portfolio(self._market, solved.x) | {
            "relaxation_bound": self.root_bound,
            "relaxation_exact": bool(exact),
        }

    def input_summary(self) -> dict[str, Any]:
        return self._market.summary()

    def plot(self, point: Floats, axes: Any) -> None:
        plot_bars(self.solution(point)["weights"], axes, "weight", "holdings")
