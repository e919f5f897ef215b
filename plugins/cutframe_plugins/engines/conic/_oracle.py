"""The oracle of a mixed-integer semidefinite problem. It has no θ."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import announcing_compilation
from cutframe_plugins.engines.conic._back_ends import load_mosek
from cutframe_plugins.engines.conic._cuts import Blocks, Direction
from cutframe_plugins.engines.conic._interior_point import certified
from cutframe_plugins.engines.conic._model import Model
from cutframe_plugins.engines.conic._options import Conic
from cutframe_plugins.engines.conic._rays import falling_ray, is_falling_ray
from cutframe_plugins.engines.conic._relaxation import Relaxations, Solved, allowed_gap
from cutframe_plugins.engines.conic._rounding import round_switches
from cutframe_plugins.engines.conic._sizes import check_sizes, sizes_of
from cutframe_plugins.engines.conic._standard_form import least_eigenvalue, row_matrix
from cutframe_plugins.engines.conic._tree import Tree
from cutframe_problems import SemidefiniteProblem

# A block's least eigenvalue may be this far below zero, relative to the terms on its diagonal.
_FEASIBILITY = 1e-8
# The ε at which the printed algorithms stop cutting. The point is then completed, and checked.
_PAPER_EPSILON = 1e-4
_MOST_KEPT = 1e7


class SemidefiniteOracle(cf.Oracle):
    """Eigenvector cuts for a linear master, and a semidefinite relaxation for each node."""

    fractional = True
    preferred_policy: str | None = "deepest"

    def __init__(self, data: SemidefiniteProblem, paper: bool, conic: Conic) -> None:
        check_sizes(data)
        self.data, self._paper, self._conic = data, paper, conic
        self._context: cf.Context | None = None
        if paper:
            self.preferred_master, self.preferred_policy = "lazy", "kelley:rounds=0"
        if conic == "mosek":
            load_mosek()

    def priorities(self) -> Floats:
        """Among the fractional variables, those with the largest of these are branched on."""
        return np.zeros(len(self.data.cost))

    def input_summary(self) -> dict[str, Any]:
        return sizes_of(self.data)

    def load_kernels(self) -> None:
        _load_kernels()

    def prepare(self, context: cf.Context) -> None:
        """Presolve, and unless the printed algorithms are to run, solve the root."""
        self._context = context
        self._model = model = Model(self.data, self._paper, self._conic, context)
        self._blocks = Blocks(model.scaled)
        self._ray: Floats | None = None
        self._root: Solved | None = None
        self._summed: dict[bytes, list[cf.Cut]] = {}
        self._tree = self._new_tree(context)
        if self._paper and context.uses == "cuts":
            return
        self._root = self._tree.root()
        if self._root.bound == -math.inf and context.remaining() > 0:
            self._ray = falling_ray(
                model.scaled, self._blocks, model.problem.integer, self._conic, context
            )
        if self._ray is not None:
            model.drop_objective()
            self._tree = self._new_tree(context)
            self._root = self._tree.root()
        if self._root.bound == math.inf:
            raise cf.Infeasible("even the continuous relaxation is infeasible")

    def _new_tree(self, context: cf.Context) -> Tree:
        model = self._model
        priorities = np.pad(self.priorities(), (0, len(model.problem.cost)))[model.tree.variables]
        return Tree(
            Relaxations(model.tree, self._conic, context, model.resolution), priorities, context
        )

    def _ensure_prepared(self) -> cf.Context:
        """Let the oracle be called outside a solve, too."""
        if self._context is None:
            self.prepare(cf.Context())
        assert self._context is not None
        return self._context

    def _in_objective(self, bound: float) -> float:
        """A bound from the tree as one on the objective. With a ray, it only seeks a point."""
        is_void = self._ray is not None and bound < math.inf
        return -math.inf if is_void else bound * self._model.scaled.objective

    def formulation(self) -> cf.Formulation:
        context, model = self._ensure_prepared(), self._model
        problem, (lower, upper) = model.problem, model.box()
        sign = -1.0 if problem.maximize else 1.0
        bound = -math.inf if self._root is None else self._in_objective(self._root.bound)
        rows = [sparse.csr_array((0, len(lower) + 1))]
        if context.uses == "cuts":
            rows += self._seeds()
            if math.isfinite(bound) and np.isinf(upper - lower)[problem.cost != 0].any():
                # The duals' cuts alone would leave the LP bounded only to within their rounding.
                rows.append(
                    sparse.csr_array(
                        [np.append(sign * problem.cost, sign * problem.offset - bound)]
                    )
                )
        seeds = sparse.vstack(rows, format="csr")
        sides = -seeds[:, [-1]].toarray().ravel()
        return cf.Formulation(
            cost=sign * problem.cost,
            offset=sign * problem.offset,
            maximize=problem.maximize,
            lower=lower,
            upper=upper,
            integer=problem.integer,
            rows=sparse.vstack([row_matrix(problem), seeds[:, :-1]]),
            row_lower=np.append(problem.row_lower, sides - 1e-12 * np.abs(sides)),
            row_upper=np.append(problem.row_upper, np.full(len(sides), math.inf)),
            floors=[],
            bound=bound,
            resolution=model.resolution * model.scaled.objective,
            ray=self._ray,
        )

    def _seeds(self) -> list[sparse.csr_array]:
        """The rows that a linear master starts with."""
        blocks, root, remaining = self._blocks, self._root, self._ensure_prepared().remaining
        if root is None:
            return [blocks.diagonal_rows()]
        directions = [] if root.duals is None else blocks.from_duals(*root.duals)
        if root.y is not None:
            cliques = blocks.from_cliques(self._model.point_of(root.y))
            directions += itertools.takewhile(lambda _: remaining() > 0, cliques)
        if remaining() <= 0:
            return []
        return [
            blocks.diagonal_rows(),
            blocks.pair_rows(),
            sparse.csr_array(blocks.unit_rows_of(directions)),
        ]

    def _cuts(self, directions: list[Direction]) -> list[cf.Cut]:
        """Never none, which would confirm a ray. A cut that says nothing then stands in."""
        rows = self._blocks.unit_rows_of(directions)
        rows = rows if len(rows) else np.zeros((1, rows.shape[1]))
        return [cf.Cut.feasibility(-row[:-1], -row[-1]) for row in rows]

    def evaluate(self, point: Floats) -> cf.Evaluation:
        context, point = self._ensure_prepared(), np.asarray(point, dtype=float)
        worst, directions = self._blocks.violated(point)
        if not directions and not (directions := self._blocks.violated(point, floor=False)[1]):
            return cf.Evaluation(value=0.0)
        model, integral = self._model, not (point[self._model.problem.integer] % 1).any()
        if self._paper and worst > _FEASIBILITY:
            directions = [self._blocks.least_eigenvector(point, {b for b, _ in directions})]
        is_due = integral and not (self._paper and worst > _PAPER_EPSILON)
        cuts, candidates = self._completed(model.y_of(point), context) if is_due else ([], [])
        if worst <= _FEASIBILITY and not (integral and self._owes_too_much(point, context)):
            return cf.Evaluation(value=0.0, cuts=cuts, candidates=candidates)
        return cf.Evaluation(
            value=math.inf, cuts=cuts + self._cuts(directions), candidates=candidates
        )

    def _completed(self, y: Floats, context: cf.Context) -> tuple[list[cf.Cut], list[Floats]]:
        """At new integers, the best continuous variables are a candidate, and their duals cuts."""
        key, wants_cuts = self._tree.key(y), context.uses == "cuts" and not self._paper
        if self._tree.leaf_value(y) is not None and (key in self._summed or not wants_cuts):
            return self._summed.get(key, []), []
        leaf = self._tree.leaf(y)
        cuts = self._dual_cuts(leaf) if wants_cuts else []
        if len(self._summed) * len(y) > _MOST_KEPT:
            self._summed.clear()
        self._summed[key] = [cut for cut in cuts if cut.kind == "objective"]
        return cuts, list(map(self._model.point_of, self._tree.trusted(leaf)))

    def _dual_cuts(self, leaf: Solved) -> list[cf.Cut]:
        """One for each eigenvector of the duals Z, and objective ≥ objective − ⟨Z, F(y)⟩.

        That is their sum, but a master feels it in the units of the gap.
        """
        if leaf.duals is None or not (directions := self._blocks.from_duals(*leaf.duals)):
            return []
        cuts, scaled = self._cuts(directions), self._model.scaled
        if math.isfinite(leaf.bound) and self._ray is None:
            row = np.append(scaled.program.cost / scaled.units, scaled.program.offset)
            rest = row - self._blocks.rows_of(directions).sum(axis=0)
            cuts.append(cf.Cut.objective(scaled.objective * rest[:-1], scaled.objective * rest[-1]))
        return cuts

    def _owes_too_much(self, point: Floats, context: cf.Context) -> bool:
        """Whether a point within the tolerance is better than its integers' own solution.

        Where a block has no interior, a violation ε can be worth √ε in the objective.
        """
        model, scaled = self._model, self._model.scaled
        reached = self._tree.leaf_value(model.y_of(point))
        if self._ray is not None:
            return False
        value = float(scaled.program.cost @ (point / scaled.units) + scaled.program.offset)
        gap = allowed_gap(value, context, model.resolution)
        return reached is None or value < reached - 0.2 * gap

    def recession(self, direction: Floats) -> Sequence[cf.Cut]:
        self._ensure_prepared()
        if is_falling_ray(self._model.scaled, self._blocks, self._model.problem.integer, direction):
            return []
        return self._cuts(self._blocks.violated(direction, constant=0.0, floor=False)[1])

    def starts(self) -> Iterator[Floats]:
        self._ensure_prepared()
        if self._root is not None:
            yield from map(self._model.point_of, self._tree.first_solutions(self._root))

    def relax(self, node: cf.Node) -> cf.Relaxation:
        context, model, tree = self._ensure_prepared(), self._model, self._model.tree
        lower, upper = node.lower[tree.variables], node.upper[tree.variables]
        cutoff, branch = node.cutoff / model.scaled.objective, context.uses == "relax"
        is_root = (
            node.state is None
            and ((lower <= tree.lower) & (upper >= tree.upper))[tree.integer].all()
        )
        if is_root and self._root is not None:
            outcome = self._tree.continued(self._root, cutoff, branch)
        else:
            outcome = self._tree.node(lower, upper, cutoff, node.state, branch)
        solved, fork = outcome.solved, outcome.fork
        candidates = list(map(model.point_of, outcome.found))
        relaxation = cf.Relaxation(bound=self._in_objective(solved.bound), candidates=candidates)
        if node.cutoff < math.inf:
            # The cutoff was a constraint in the propagation.
            relaxation.lower, relaxation.upper = node.lower, node.upper
            if solved.y is not None:
                relaxation.lower = model.tightened(node.lower, solved.low)
                relaxation.upper = model.tightened(node.upper, solved.high)
        if fork is not None:
            j, below = int(tree.variables[fork.variable]), math.floor(fork.value)
            down, up = [(j, -math.inf, below)], [(j, below + 1, math.inf)]
            relaxation.branches = (
                (up, down) if fork.distances[1] <= fork.distances[0] else (down, up)
            )
            relaxation.state = fork
        elif solved.y is not None and not branch:
            relaxation.point = model.point_of(solved.y)
        return relaxation

    def solution(self, point: Floats) -> dict[str, Any]:
        """The user's variables, and the least eigenvalue of any block, in the user's units."""
        values = point[: len(self.data.cost)]
        least = [least_eigenvalue(block, values) for block in self.data.blocks]
        return {"values": values.tolist(), "min_eigenvalue": min(least, default=None)}


@functools.cache
def _load_kernels() -> None:
    """Compile the kernels, or load them from the cache, by solving a problem in one variable."""
    data = SemidefiniteProblem.from_arrays([1.0], [[np.ones((2, 2)), np.eye(2)]])
    context, none, no_places = cf.Context(), np.zeros(0), np.zeros(0, np.int64)
    with announcing_compilation():
        tree = Model(data, False, "auto", context).tree
        Relaxations(tree, "auto", context, 1.0).solve(tree.lower, tree.upper, math.inf, False)
        certified(tree.program, np.zeros(4), np.zeros(1), 1.0, np.zeros(1))
        round_switches(no_places, no_places, no_places, none, none, none, none, np.zeros((2, 0)))
