"""The oracle of f(z) = min Σxᵢ²/2γᵢzᵢ + ρ(x) over the feasible weights that z allows."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices, plot_bars
from cutframe_plugins.engines.indicator_qp import (
    IndicatorQP,
    LocalSearch,
    QPSolver,
    SequentialQP,
    Step,
    load_kernels,
)
from cutframe_plugins.engines.portfolio import Constraints, describe_portfolio
from cutframe_plugins.engines.risk import _covariance as covariance
from cutframe_plugins.engines.risk._planes import Plane, cut_from, ridge
from cutframe_problems import Market

# Kicks of the local search, by what the master builds on.
_KICKS = {"starts": 200, "cuts": 20, "relax": 0}


@attrs.frozen(eq=False)
class Answer:
    """A lower level's weights on the support, with a plane on all assets and row multipliers."""

    x: Floats
    plane: Plane
    y: Floats


@attrs.frozen(eq=False)
class Relaxed:
    """The perspective relaxation of a node. The cut gives the bound, and holds everywhere."""

    bound: float
    cut: cf.Cut
    step: Step


class RiskOracle(cf.Oracle):
    """Evaluation and heuristics for the risk that a subclass defines.

    `problem` has the constraints, the ridge as its diagonal, and Σ as its matrix.
    """

    fractional = True
    preferred_policy: str | None = "deepest"
    #: The size of a return, which `prepare_risk` sets.
    unit: float

    def __init__(self, market: Market, constraints: Constraints, gamma: Floats) -> None:
        self.market, self._constraints, self._ridge = market, constraints, 0.5 / gamma
        self.monotone = constraints.monotone
        self._prepared = False

    @abstractmethod
    def risk(self, x: Floats) -> float:
        """ρ(x)."""

    @abstractmethod
    def quadratic_model(self, x: Floats) -> tuple[float, Floats]:
        """λ and g such that λv'Σv + g'v resembles ρ(v) near x, up to a constant."""

    @abstractmethod
    def lower_level(self, problem: IndicatorQP, held: Indices, z: Floats, x: Floats) -> Answer:
        """Solve the problem that is restricted to the assets `held`, from a feasible x."""

    @abstractmethod
    def relaxed(self, lower: Floats, upper: Floats, last: Step | None) -> Relaxed | None:
        """The relaxation of a box, or None if that is infeasible."""

    @abstractmethod
    def relax_in_tree(self, node: cf.Node) -> cf.Relaxation:
        """As `relax`, where the cutoff may be used to tighten the box."""

    @abstractmethod
    def prepare_risk(self) -> None:
        """Set up what the methods above need."""

    def load_kernels(self) -> None:
        load_kernels()

    def proceed(self) -> bool:
        return self.context.remaining() > 0

    def prepare(self, context: cf.Context) -> None:
        self.context, (matrix, factored) = context, covariance.metric(self.market)
        zeros = np.zeros(len(matrix))
        self.problem = problem = self._constraints.indicator_qp(matrix, factored, self._ridge, zeros)
        self._best: tuple[float, Floats, Floats] | None = None
        self._nodes, self._search_due = 0, 16
        self.prepare_risk()
        root = self.relaxed(problem.lower.copy(), problem.upper.copy(), None)
        if root is None:
            raise cf.Infeasible("the constraints cannot be met even by a fractional selection")
        self.root = root
        self._model = QPSolver(self.surrogate(*self.quadratic_model(root.step.x)), self.proceed)
        order = np.lexsort((root.cut.coefficients, -root.step.z))
        ranking, size = order[problem.upper[order] > 0], int(np.count_nonzero(root.step.x))
        self._search = LocalSearch(self._model, ranking, context.seed, size)
        self._prepared = True

    def surrogate(self, weight: float, linear: Floats) -> IndicatorQP:
        """The indicator QP whose risk is weight·x'Σx + linear'x."""
        problem = self.problem
        scale = math.sqrt(weight) if problem.factored else weight
        return attrs.evolve(problem, matrix=problem.matrix * scale, linear=linear)

    def _ensure_prepared(self) -> None:
        """Let the oracle be called outside a solve, too."""
        if not self._prepared:
            self.prepare(cf.Context())

    def formulation(self) -> cf.Formulation:
        self._ensure_prepared()
        problem, rows = self.problem, self._constraints.selection_rows()
        return cf.Formulation(
            cost=np.zeros(problem.size),
            lower=problem.lower,
            upper=problem.upper,
            integer=np.ones(problem.size, bool),
            rows=rows.matrix,
            row_lower=rows.lower,
            row_upper=rows.upper,
            floors=[self.root.bound],
            resolution=1e-10 * self.unit,
        )

    def evaluate(self, point: Floats) -> cf.Evaluation:
        return self._evaluated(point)[0]

    def _evaluated(self, point: Floats) -> tuple[cf.Evaluation, Floats]:
        self._ensure_prepared()
        z = np.where(np.asarray(point) > 1e-12, point, 0.0)
        start, is_binary = self._model.solve_at(z), bool(((z == 0) | (z == 1)).all())
        if start.proven_infeasible:
            cut = self.feasibility_cut(z, self._model.farkas_cut(start.multipliers))
            return cf.Evaluation(value=math.inf, cuts=[cut]), start.x
        if start.value == math.inf:
            self.context.check()
            if is_binary:
                raise cf.OracleError("the subproblem was neither solved nor shown to be infeasible")
            return cf.Evaluation(value=math.inf), start.x
        held = z.nonzero()[0]
        own = self.problem.restricted(held, dense=len(held) <= self.problem.matrix.shape[1])
        answer, x = self.lower_level(own, held, z[held], start.x[held]), np.zeros(len(z))
        x[held] = answer.x
        if not self._model.is_feasible(x):
            x = start.x
        value, cut = ridge(self.problem, x, z) + self.risk(x), self.optimality_cut(z, answer)
        improves = self._best is None or value < self._best[0]
        if is_binary and improves and self.problem.counts.hold(z, 0.0):
            self._best = value, z, x
        return cf.Evaluation(value=value, cuts=[cut], error=max(value - cut.at(z), 0.0)), x

    def feasibility_cut(self, z: Floats, farkas: cf.Cut) -> cf.Cut:
        return farkas

    def optimality_cut(self, z: Floats, answer: Answer) -> cf.Cut:
        return cut_from(self.problem, answer.plane, answer.y)

    def printed_cut(self, z: Floats, answer: Answer) -> cf.Cut:
        """The thesis' cut, which does not use xᵢ ≤ 1 outside the support."""
        problem = self.problem
        unused = (z == 0) & (problem.high == 1) & (problem.diagonal > 0)
        return cut_from(problem, answer.plane, answer.y, np.where(unused, math.inf, problem.high))

    def finished(
        self, problem: IndicatorQP, held: Indices, z: Floats, x: Floats, plane: Plane
    ) -> Answer:
        """An interior-point method's weights without their dust, and multipliers for its plane.

        Its own multipliers may be huge where the rows leave no interior.
        """
        separable = attrs.evolve(problem, matrix=np.zeros((len(z), 0)), factored=True)
        pull = -2 * np.where(x > 1e-8, np.minimum(x, 1.0), -1e-6)
        nearest = QPSolver(attrs.evolve(separable, diagonal=z, linear=pull), self.proceed).solve_at(z)
        steps = SequentialQP(separable, self.proceed, unit=self.unit + problem.diagonal.min())
        steps.set_objective(1.0, problem.diagonal, plane.slopes[held])
        step = steps.step(z, None, None)
        return Answer(
            nearest.x, plane, np.zeros(len(problem.rows.lower)) if step is None else step.y
        )

    def error_of(self, held: Indices, z: Floats, answer: Answer) -> float:
        """The relative distance between an answer's value and its cut."""
        x, whole = np.zeros((2, self.problem.size))
        x[held], whole[held] = answer.x, z
        value = ridge(self.problem, x, whole) + self.risk(x)
        bound = cut_from(self.problem, answer.plane, answer.y).at(whole)
        return abs(value - bound) / (abs(value) + 1e-9 * self.unit)

    def starts(self) -> Iterator[Floats]:
        """The rounded relaxation, and the best supports for the quadratic model of the risk."""
        self._ensure_prepared()
        search, best = self._search, None
        if (rounding := search.repaired(self.root.step.z)) is not None:
            yield rounding
            search.improve(rounding)
        for _ in range(_KICKS[self.context.uses] + 1):
            if search.best is not None and search.best is not best:
                best = search.best
                yield best.z
            if not self.proceed():
                return
            search.kick()

    def relax(self, node: cf.Node) -> cf.Relaxation:
        self._ensure_prepared()
        if node.state is not None or node.cutoff < math.inf or self.context.uses == "relax":
            return self.relax_in_tree(node)
        lower, upper = np.array(node.lower, float), np.array(node.upper, float)
        relaxed = self.relaxed(lower, upper, self.root.step)
        if relaxed is None:
            return cf.Relaxation(bound=math.inf)
        step = relaxed.step
        relaxation = self.advice(step.x, step.z, step.branch)
        relaxation.bound, relaxation.cut, relaxation.point = relaxed.bound, relaxed.cut, step.z
        return relaxation

    def is_settled(self, x: Floats, branch: int) -> bool:
        """Whether relaxed weights are likely to be a solution as they stand."""
        counts = self.problem.counts
        is_plain = len(counts.lower) == 1 and self.monotone is not None
        return bool(branch < 0 or (is_plain and np.count_nonzero(x) <= counts.upper[0]))

    def advice(self, x: Floats, z: Floats, branch: int) -> cf.Relaxation:
        """How to go on from a relaxed point. The bound is left for the caller to set."""
        search, self._nodes = self._search, self._nodes + 1
        candidates = [self.problem.rounded(z)] if self.is_settled(x, branch) else []
        if self._nodes >= self._search_due or self._best is None:
            self._search_due = self._nodes + min(self._nodes + 4, 500)
            before, rounding = search.best, search.repaired(z)
            search.improve(rounding)
            candidates.append(rounding)
            if search.best is not None and search.best is not before:
                candidates.append(search.best.z)
        return cf.Relaxation(
            bound=-math.inf,
            point=z if branch < 0 else None,
            branches=None if branch < 0 else (((branch, 1.0, 1.0),), ((branch, 0.0, 0.0),)),
            candidates=[candidate for candidate in candidates if candidate is not None],
        )

    def weights(self, point: Floats) -> Floats:
        """The weights behind a selection's value. A limit may have cut that solve short."""
        self._ensure_prepared()
        best = self._best
        return best[2] if best and np.array_equal(best[1], point) else self._evaluated(point)[1]

    def solution(self, point: Floats) -> dict[str, Any]:
        return describe_portfolio(self.market, self.weights(point))

    def input_summary(self) -> dict[str, Any]:
        return self.market.summary()

    def plot(self, point: Floats, axes: Any) -> None:
        plot_bars(self.solution(point)["weights"], axes, "weight", "holdings")
