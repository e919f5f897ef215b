"""The oracle of Wei and Küçükyavuz with perspective cuts: their QP (3) and Algorithm 1.

The shared kernel writes x for the paper's y, and z for the paper's x.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy.linalg import lapack

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._diagonal import chosen_diagonal
from cutframe_plugins.engines.indicator_qp._oracle import IndicatorOracle
from cutframe_plugins.engines.indicator_qp._plugin import IndicatorPlugin
from cutframe_plugins.engines.indicator_qp._presolve import big_m, rays, rows, scaling
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP
from cutframe_plugins.engines.indicator_qp._report import Reporting
from cutframe_plugins.engines.indicator_qp._solver import Subproblem
from cutframe_problems import IndicatorProblem

# Beyond this many variables, `auto` extracts a diagonal only where the root says that it counts.
_SDP_SIZE = 600


class PerspectiveOracle(IndicatorOracle, Reporting):
    """f(x) = min y'Ry + Σ δᵢyᵢ²/xᵢ + g'y + h'x over the y that x allows: the paper's QP (3).

    Parameters
    ----------
    options : IndicatorPlugin
    data : IndicatorProblem
        With a dense Q.
    diagonal : str or (n,) array
        The option of that name, with a given δ read and checked.
    """

    def __init__(
        self, options: IndicatorPlugin, data: IndicatorProblem, diagonal: str | Floats
    ) -> None:
        paper = options.method == "paper"
        self._automatic = automatic = isinstance(diagonal, str) and diagonal == "auto"
        super().__init__(automatic and not paper and len(data.names) > _SDP_SIZE, options.start)
        self._data, self._k, self._diagonal, self.paper = data, options.k, diagonal, paper
        coupled = len(rows.coupled_indicators(data)) > 0
        self.monotone = "supersets" if not coupled and _is_monotone(data) else None
        if paper:
            self.preferred_policy = "kelley:rounds=0"
        elif coupled and _is_well_conditioned(data):
            # The kernel prices rows on x one at a time, which an LP does better for many.
            self.preferred_master, self.preferred_policy = "lazy", "kelley"

    def build(self) -> IndicatorQP:
        data, n = self._data, len(self._data.names)
        problem = rows.presolved(data, self._k)
        self.context.check()
        units = scaling.variable_units(problem, n)
        if (data := big_m.without_big_m(data, units[:n])) is not self._data:
            problem = rows.presolved(data, self._k)
            units = scaling.variable_units(problem, len(data.names))
        if (ray := rays.unbounded_ray(scaling.in_units(problem, units))) is not None:
            raise rays.unbounded_error(ray, data.names)
        self.context.check()
        self._units = scaling.grown_units(problem, units, self.proceed)
        problem = scaling.in_units(problem, self._units)
        if self._extract or (self._automatic and self._runs_heuristic_alone):
            return problem
        delta = chosen_diagonal(self._diagonal, problem, self._units, self.proceed)
        return problem.with_extracted(delta)

    def formulation(self) -> cf.Formulation:
        model, costs = super().formulation(), np.abs(self.problem.fixed_cost)
        resolution = 1e-11 * costs[costs > 0].min(initial=self.solver.unit)
        return attrs.evolve(model, maximize=self._data.maximize, resolution=resolution)

    def subproblem(self, z: Floats) -> Subproblem:
        """The kernel works in its own units, so its solution is checked in the user's rows."""
        solved, n = super().subproblem(z), len(self._data.names)
        if solved.value < np.inf and not (z % 1).any():
            units = self._units[:n]
            if (
                row := big_m.broken_row(self._data, solved.x[:n] * units, z[:n], units)
            ) is not None:
                raise cf.InputError(
                    f"the terms of row {row + 1} differ too much in size to be met accurately; "
                    "use a smaller big-M, or tighter bounds"
                )
        return solved

    def optimality_cut(self, solved: Subproblem, point: Floats) -> cf.Cut:
        cut = super().optimality_cut(solved, point)
        if not self.paper:
            return cut
        delta, gradient = self.diagonal_and_gradient()
        outside = self.coefficients_outside(delta, gradient)
        printed = (point == 0) & (delta > 0)
        return cf.Cut.optimality(np.where(printed, outside, cut.coefficients), cut.constant)

    def coefficients_outside(self, delta: Floats, gradient: Floats) -> Floats:
        """hᵢ + min δᵢy² + wᵢy, for δ > 0. The paper lets y range freely: hᵢ − wᵢ²/4δᵢ."""
        problem = self.problem
        y = -gradient / (2 * np.where(delta > 0, delta, np.inf))
        if not self.paper:
            y = np.clip(y, problem.low, problem.high)
        coefficients: Floats = (delta * y + gradient) * y + problem.fixed_cost
        return coefficients

    def search_starts(self) -> Iterator[Floats]:
        """The paper has no heuristic of its own, so its method starts from the rounding alone."""
        if not self.paper or self.context.uses == "starts":
            yield from super().search_starts()
        elif self.rounding is not None:
            yield self.rounding

    def solution(self, point: Floats) -> dict[str, Any]:
        scaled = self.attained(point).x
        # Less than this is what rounding left of a zero.
        values = np.where(np.abs(scaled) > 1e-13, scaled * self._units, 0.0)
        return self._named(point, values)


def _is_well_conditioned(data: IndicatorProblem) -> bool:
    """Whether every variable can get a δ of 0.1% of its Qᵢᵢ. Cuts are weak without one."""
    shifted = data.quadratic - 1e-3 * np.diag(data.quadratic.diagonal())
    return bool(lapack.dpotrf(shifted)[1] == 0)


def _is_monotone(data: IndicatorProblem) -> bool:
    """Whether any indicator can be switched on with its y left at zero, and no row on y suffers."""
    on_y = rows.has_entries(data.rows_y)
    rises, falls = rows.has_entries(data.rows_x > 0), rows.has_entries(data.rows_x < 0)
    harmed = (rises & (data.row_upper < np.inf)) | (falls & (data.row_lower > -np.inf))
    return bool(data.lower.max() <= 0 <= data.upper.min() and not harmed[on_y].any())
