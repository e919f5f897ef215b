"""The oracle of a mixed-integer semidefinite problem. Its variables are y, and it has no θ."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe_plugins._compiling import announcing_compilation
from cutframe_plugins._semidefinite.back_ends import load_mosek
from cutframe_plugins._semidefinite.cuts import Blocks, Direction
from cutframe_plugins._semidefinite.indicators import without_indicators
from cutframe_plugins._semidefinite.interior_point import certified
from cutframe_plugins._semidefinite.options import Conic
from cutframe_plugins._semidefinite.program import Floats
from cutframe_plugins._semidefinite.rays import falling_ray, is_falling_ray
from cutframe_plugins._semidefinite.reformulation import (
    with_choice_variables,
    with_room_for_rounding,
)
from cutframe_plugins._semidefinite.relaxation import Relaxations
from cutframe_plugins._semidefinite.rounding import round_switches
from cutframe_plugins._semidefinite.standard_form import (
    least_eigenvalue,
    row_matrix,
    scaled_program,
    split,
    without_cones,
)
from cutframe_plugins._semidefinite.substitution import presolved
from cutframe_plugins._semidefinite.tree import Outcome, Tree
from cutframe_problems import SemidefiniteProblem

# A block's least eigenvalue may be this far below zero, relative to the terms on its diagonal.
FEASIBILITY = 1e-8
# The ε at which the printed algorithms stop cutting. The point is then completed, and checked.
_PAPER_EPSILON = 1e-4
# An objective this near to zero, relative to the least cost, counts as zero.
_RESOLUTION = 1e-7


class SemidefiniteOracle(cf.Oracle):
    """Eigenvector cuts for a linear master, and a semidefinite relaxation for each node."""

    fractional = True

    def __init__(self, data: SemidefiniteProblem, paper: bool, conic: Conic) -> None:
        self.data, self._paper, self._conic = data, paper, conic
        self._context: cf.Context | None = None
        if paper:
            self.preferred_master, self.preferred_policy = "lazy", "kelley:rounds=0"
        if conic == "mosek":
            load_mosek()

    def priorities(self) -> Floats:
        """Among the fractional variables, those with the largest of these are branched on."""
        return np.zeros(len(self.data.cost))

    def load_kernels(self) -> None:
        _load_kernels()

    def prepare(self, context: cf.Context) -> None:
        """Presolve, and unless the method is the paper's, solve the root."""
        self._context = context
        problem = with_room_for_rounding(split(without_cones(self.data)))
        problem = without_indicators(problem, self._conic, context)
        self._problem = problem = problem if self._paper else with_choice_variables(problem)
        self._scaled = scaled = scaled_program(problem)
        self._blocks = Blocks(scaled)
        self._presolved = tree = presolved(scaled.program, problem.integer)
        costs = np.abs(scaled.program.cost)
        self._resolution = _RESOLUTION * costs[costs > 1e-6].min(initial=1.0)
        self._ray: Floats | None = None
        self._plant_tree(context)
        self._root: Outcome | None = None
        if self._paper and context.uses == "cuts":
            return
        self._root = self._tree.node(tree.lower, tree.upper, math.inf, None, branch=False)
        if self._root.solved.bound == math.inf:
            raise cf.Infeasible("even the continuous relaxation is infeasible")
        if self._root.solved.bound == -math.inf and context.remaining() > 0:
            self._ray = falling_ray(scaled, self._blocks, problem.integer, self._conic, context)
        if self._ray is not None:
            # All that is left to find is one feasible point.
            costless = tree.program._replace(cost=0 * tree.program.cost, offset=1.0)
            self._presolved = attrs.evolve(tree, program=costless)
            self._plant_tree(context)
            self._root = self._tree.node(tree.lower, tree.upper, math.inf, None, branch=False)

    def _plant_tree(self, context: cf.Context) -> None:
        tree = self._presolved
        priorities = np.pad(self.priorities(), (0, len(self._problem.cost)))[tree.variables]
        self._tree = Tree(
            Relaxations(tree, self._conic, context, self._resolution), priorities, context
        )

    def _ensure_prepared(self) -> cf.Context:
        """Let the oracle be called outside a solve, too."""
        if self._context is None:
            self.prepare(cf.Context())
        assert self._context is not None
        return self._context

    def formulation(self) -> cf.Formulation:
        context, problem = self._ensure_prepared(), self._problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        tree, sign = self._presolved, -1.0 if problem.maximize else 1.0
        # An integer variable that presolve has fixed is outside the tree's program.
        whole = problem.integer
        lower[whole] = upper[whole] = self._expanded(np.zeros(len(tree.variables)))[whole]
        own = tree.variables[tree.integer]
        lower[own], upper[own] = tree.lower[tree.integer], tree.upper[tree.integer]
        seeds = self._seeds() if context.uses == "cuts" else sparse.csr_array((0, len(lower) + 1))
        sides = -seeds[:, [-1]].toarray().ravel()
        return cf.Formulation(
            cost=sign * problem.cost,
            offset=sign * problem.offset,
            maximize=problem.maximize,
            lower=lower,
            upper=upper,
            integer=whole,
            rows=sparse.vstack([row_matrix(problem), seeds[:, :-1]]),
            row_lower=np.append(problem.row_lower, sides - 1e-12 * np.abs(sides)),
            row_upper=np.append(problem.row_upper, np.full(len(sides), math.inf)),
            floors=[],
            resolution=self._resolution * self._scaled.objective,
            ray=self._ray,
        )

    def _seeds(self) -> sparse.csr_array:
        """The rows that a linear master starts with."""
        blocks, rows = self._blocks, [self._blocks.diagonal_rows()]
        if self._root is not None:
            root = self._root.solved
            directions = [] if root.duals is None else blocks.from_duals(*root.duals)
            directions += [] if root.y is None else blocks.from_cliques(self._expanded(root.y))
            rows += [blocks.pair_rows(), sparse.csr_array(blocks.rows_of(directions))]
        return sparse.vstack(rows, format="csr")

    def _expanded(self, y: Floats) -> Floats:
        point: Floats = self._presolved.expansion @ np.append(y, 1.0) * self._scaled.units
        return point

    def _restricted(self, point: Floats) -> Floats:
        restricted: Floats = (point / self._scaled.units)[self._presolved.variables]
        return restricted

    def _points(self, found: Sequence[Floats]) -> list[Floats]:
        return [self._expanded(y).clip(self._problem.lower, self._problem.upper) for y in found]

    def _cuts(self, directions: list[Direction]) -> list[cf.Cut]:
        return [cf.Cut.feasibility(-row[:-1], -row[-1]) for row in self._blocks.rows_of(directions)]

    def evaluate(self, point: Floats) -> cf.Evaluation:
        """At new integers, the best continuous variables are a candidate, and their duals are cuts."""
        context, point = self._ensure_prepared(), np.asarray(point, dtype=float)
        worst, directions = self._blocks.violated(point, 1e-15)
        if not directions:
            return cf.Evaluation(value=0.0)
        y, candidates = self._restricted(point), []
        integral = not (point[self._problem.integer] % 1).any()
        if self._paper and worst > FEASIBILITY:
            directions = [self._blocks.least_eigenvector(point, {b for b, _ in directions})]
        is_due = integral and not (self._paper and worst > _PAPER_EPSILON)
        if is_due and self._tree.leaf_bound(y) is None:
            leaf = self._tree.leaf(y)
            candidates = self._points(self._tree.trusted(leaf))
            if leaf.duals is not None and not self._paper:
                directions += self._blocks.from_duals(*leaf.duals)
        if worst <= FEASIBILITY and not (integral and self._owes_too_much(point, worst, context)):
            return cf.Evaluation(value=0.0, candidates=candidates)
        cuts = self._cuts(directions) or [cf.Cut.feasibility(0 * point, 0.0)]
        return cf.Evaluation(value=math.inf, cuts=cuts, candidates=candidates)

    def _owes_too_much(self, point: Floats, violation: float, context: cf.Context) -> bool:
        """Whether a point within the tolerance is better than any with its integers can be.

        Where a block has no interior, a violation ε can be worth √ε in the objective.
        """
        y, program = self._restricted(point), self._scaled.program
        bound = self._tree.leaf_bound(y)
        if bound is None or violation < 1e-14 or self._ray is not None:
            return False
        value = float(program.cost @ (point / self._scaled.units) + program.offset)
        return value < bound - 0.2 * max(
            max(context.tolerance, 1e-9) * abs(value), self._resolution
        )

    def recession(self, direction: Floats) -> Sequence[cf.Cut]:
        self._ensure_prepared()
        if is_falling_ray(self._scaled, self._blocks, self._problem.integer, direction):
            return []
        _, directions = self._blocks.violated(direction, 1e-15, constant=0.0)
        # A ray that is neither confirmed nor cut off gets a cut that says nothing.
        return self._cuts(directions) or [cf.Cut.feasibility(0 * direction, 0.0)]

    def starts(self) -> Iterator[Floats]:
        self._ensure_prepared()
        if self._root is not None:
            yield from self._points(self._tree.first_solutions(self._root.solved))

    def relax(self, node: cf.Node) -> cf.Relaxation:
        context, tree, unit = self._ensure_prepared(), self._presolved, self._scaled.objective
        lower, upper = node.lower[tree.variables], node.upper[tree.variables]
        cutoff, branch = node.cutoff / unit, context.uses == "relax"
        if (
            self._root is not None
            and node.state is None
            and np.array_equal(lower[tree.integer], tree.lower[tree.integer])
            and np.array_equal(upper[tree.integer], tree.upper[tree.integer])
        ):
            outcome = self._tree.continued(self._root.solved, cutoff, branch)
        else:
            outcome = self._tree.node(lower, upper, cutoff, node.state, branch)
        solved, fork = outcome.solved, outcome.fork
        relaxation = cf.Relaxation(
            bound=solved.bound * unit, candidates=self._points(outcome.found)
        )
        if self._ray is not None and solved.bound < math.inf:
            relaxation.bound = -math.inf
        if node.cutoff < math.inf:
            # The cutoff was a constraint in the propagation.
            relaxation.lower, relaxation.upper = node.lower.copy(), node.upper.copy()
            if solved.y is not None:
                own = tree.variables[tree.integer]
                relaxation.lower[own] = solved.low[tree.integer]
                relaxation.upper[own] = solved.high[tree.integer]
        if fork is not None:
            j, below = int(tree.variables[fork.variable]), math.floor(fork.value)
            down, up = [(j, -math.inf, below)], [(j, below + 1, math.inf)]
            relaxation.branches = (
                (up, down) if fork.distances[1] <= fork.distances[0] else (down, up)
            )
            relaxation.state = fork
        elif solved.y is not None and not branch:
            relaxation.point = self._expanded(solved.y)
        return relaxation

    def solution(self, point: Floats) -> dict[str, Any]:
        """The user's variables, and the least eigenvalue of any block, in the user's units."""
        values = point[: len(self.data.cost)]
        least = [least_eigenvalue(block, values) for block in self.data.blocks]
        return {"values": values.tolist(), "min_eigenvalue": min(least, default=None)}


@functools.cache
def _load_kernels() -> None:
    """Compile the kernels, or load them from the cache, by solving a problem in one variable."""
    block = [np.ones((2, 2)), np.eye(2)]
    scaled = scaled_program(SemidefiniteProblem.from_arrays([1.0], [block]))
    none, no_places = np.zeros(0), np.zeros(0, np.int64)
    with announcing_compilation():
        tree = presolved(scaled.program, np.zeros(1, bool))
        Relaxations(tree, "auto", cf.Context(), 1.0).solve(tree.lower, tree.upper, math.inf, False)
        certified(scaled.program, np.zeros(4), np.zeros(1), 1.0, np.zeros(1))
        round_switches(*[no_places] * 3, *[none] * 4, np.zeros((2, 0)))
