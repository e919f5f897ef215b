"""A problem in all its forms, from the user's to the tree's, and the ways between them."""

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.conic._completion import Completion
from cutframe_plugins.engines.conic._indicators import without_indicators
from cutframe_plugins.engines.conic._options import Conic
from cutframe_plugins.engines.conic._reformulation import (
    with_choice_variables,
    with_exact_fractions,
)
from cutframe_plugins.engines.conic._standard_form import scaled_program, split, without_cones
from cutframe_plugins.engines.conic._substitution import presolved
from cutframe_problems import SemidefiniteProblem

# An objective this near to zero, relative to the least cost, counts as zero. A big-M inflates a
# scaled cost, and the only cost may be a huge penalty, so the user's units set two more limits.
_RESOLUTION, _LARGEST_COST = 1e-7, 10.0


class Model:
    """A point has the variables of `problem`, in the user's units. A y has those of `tree`."""

    def __init__(
        self, data: SemidefiniteProblem, paper: bool, conic: Conic, context: cf.Context
    ) -> None:
        check = context.check
        problem = split(without_cones(with_exact_fractions(data, check), check), check)
        problem = without_indicators(problem, conic, context)
        self.problem = problem = problem if paper else with_choice_variables(problem)
        self.scaled = scaled_program(problem, check)
        self._completion = Completion(self.scaled.program, problem.integer, check)
        self.tree = presolved(self._completion.program, problem.integer, check)
        given = np.abs(np.append(problem.cost, _LARGEST_COST)) / self.scaled.objective
        costs = np.append(np.abs(self.scaled.program.cost), given)
        self.resolution = _RESOLUTION * float(costs[costs > 0].min(initial=1.0))

    def drop_objective(self) -> None:
        """Let the tree look for any feasible point."""
        program = self.tree.program
        self.tree = attrs.evolve(
            self.tree, program=program._replace(cost=0 * program.cost, offset=1.0)
        )

    def point_of(self, y: Floats) -> Floats:
        whole = self._completion.completed(self.tree.expansion @ np.append(y, 1.0))
        return np.clip(whole * self.scaled.units, self.problem.lower, self.problem.upper)

    def y_of(self, point: Floats) -> Floats:
        y: Floats = (point / self.scaled.units)[self.tree.variables]
        return y

    def tightened(self, bounds: Floats, own: Floats) -> Floats:
        """Bounds on a point, with those of the integer variables taken from bounds on y."""
        tree, bounds = self.tree, bounds.copy()
        bounds[tree.variables[tree.integer]] = own[tree.integer]
        return bounds

    def box(self) -> tuple[Floats, Floats]:
        """The user's bounds, with what presolve has found for the integer variables."""
        problem, fixed = self.problem, self.tree.expansion[:, [-1]].toarray()[:, 0]
        lower, upper = (
            np.where(problem.integer, fixed, own) for own in (problem.lower, problem.upper)
        )
        return self.tightened(lower, self.tree.lower), self.tightened(upper, self.tree.upper)
