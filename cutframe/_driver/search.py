"""The driver's side of the `Search` that a master is given."""

import functools
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from cutframe._driver.audit import describe
from cutframe._driver.pool import Pool
from cutframe._driver.progress import Progress
from cutframe._driver.scaling import Scaling
from cutframe._driver.units import RESOLUTION, FaintSlopes, Units, choose_units
from cutframe._driver.view import OracleView
from cutframe._errors import MasterError, OracleError
from cutframe._master import Row
from cutframe._policy import CutPolicy, Query
from cutframe._values import Cut, Evaluation, Node, Relaxation, Vector

# A row must be violated by this much. Below a solver's own tolerance, its point would come back.
_VIOLATION = 1e-6
# After this many rejected points with the same integers, their subproblem is solved.
_REJECTIONS = 8


class PlainSearch:
    """The search of a master that solves no LP. It works in the oracle's units."""

    stale = False

    def __init__(self, view: OracleView, progress: Progress, seed: int) -> None:
        self.formulation = view.formulation()
        self.size = len(self.formulation.cost)
        self.seed = seed
        self._view, self._progress = view, progress

    @property
    def finished(self) -> bool:
        return self.stale or self._progress.closed or self._progress.limit() is not None

    @property
    def incumbent(self) -> Vector | None:
        return self._progress.point

    @property
    def objective(self) -> float:
        return self._progress.objective

    @property
    def cutoff(self) -> float:
        return self._progress.cutoff

    def remaining(self) -> float:
        return self._progress.remaining()

    def remaining_nodes(self) -> float:
        return self._progress.remaining_nodes()

    def pool(self) -> list[Row]:
        raise MasterError("only a linear master has a pool")

    def separates_at(self, depth: int) -> bool:
        return False

    def separate(
        self,
        point: Vector,
        depth: int = 0,
        lower: Vector | None = None,
        upper: Vector | None = None,
    ) -> list[Row]:
        raise MasterError("only a linear master can separate")

    def submit(self, point: Vector) -> float:
        evaluation = self._view.submit(point)
        if evaluation is None:
            return math.inf
        return self._view.objective(point, evaluation) - evaluation.error

    def evaluate(self, point: Vector) -> Evaluation | None:
        return self._view.submit(point)

    def solve_subproblem(self, point: Vector) -> float:
        raise MasterError("only a linear master can solve a subproblem")

    def relax(self, node: Node) -> Relaxation:
        return self._view.relax(node)

    def report(self, bound: float, nodes: int = 0) -> None:
        if math.isnan(bound):
            raise MasterError("the master reported NaN as a bound")
        self._progress.nodes += nodes
        self._progress.raise_bound(bound)


class LinearSearch(PlainSearch):
    """The search of an LP-based master, under one scaling. The pool outlives it."""

    def __init__(
        self,
        view: OracleView,
        progress: Progress,
        seed: int,
        policy: CutPolicy,
        pool: Pool,
        far_bounds: bool,
    ) -> None:
        super().__init__(view, progress, seed)
        self._policy, self._pool = policy, pool
        self._visited: set[int] = set()
        self._rejections: Counter[bytes] = Counter()
        self._subproblems: dict[bytes, tuple[float, list[Cut]]] = {}
        self._model = model = view.formulation()
        self._bound_before = progress.bound
        self._is_binary = bool(model.integer.all() and (model.upper - model.lower <= 1).all())
        for evaluation in view.evaluations():
            self.keep(evaluation.cuts)
        self.scaling = Scaling(model, self._best_units(), pool.cuts(), progress, far_bounds)
        #: Whether the next search must give its master the far bounds too.
        self.far_bounds = far_bounds
        self._scaled_for, self._cuts_seen = progress.point, progress.cuts
        self._faint = FaintSlopes(model, self.scaling.units, pool.cuts())
        self.formulation = self.scaling.formulation()

    @property
    def incumbent(self) -> Vector | None:
        point, objective = self._progress.point, self._progress.objective
        if point is None:
            return None
        estimates = self.scaling.estimates_at(point, objective, self._view.evaluate(point).cuts)
        return self.scaling.columns(point, estimates)

    @property
    def objective(self) -> float:
        return self.scaling.to_master(self._progress.objective)

    @property
    def cutoff(self) -> float:
        return self.scaling.to_master(self._progress.cutoff)

    def pool(self) -> list[Row]:
        return [self.scaling.row(cut, local=False) for cut in self._pool.cuts()]

    def keep(self, cuts: Iterable[Cut]) -> None:
        """Put the global cuts among these in the pool, for the master to start from."""
        for cut in cuts:
            if cut.holds_in(self._model.lower, self._model.upper):
                self._progress.cuts += self._pool.add(cut, active=True)

    def separates_at(self, depth: int) -> bool:
        return depth == 0 or self._policy.separates_at(depth)

    def separate(
        self,
        point: Vector,
        depth: int = 0,
        lower: Vector | None = None,
        upper: Vector | None = None,
    ) -> list[Row]:
        columns, view, model = self._columns(point), self._view, self._model
        self._progress.check()
        if self.scaling.breaks_far_bound(columns):
            self.need_far_bounds()
            return []
        relaxed = np.minimum(np.maximum(self.scaling.point(columns), model.lower), model.upper)
        candidate = view.snapped(relaxed)
        # A policy gets copies, so that nothing it does to them can change the answer.
        best = self._progress.point
        query = Query(
            point=(relaxed if candidate is None else candidate).copy(),
            integral=candidate is not None,
            estimates=self.scaling.estimates(columns),
            objective=self.scaling.from_master(float(self.formulation.cost @ columns)),
            depth=depth,
            lower=np.maximum(model.lower, -np.inf if lower is None else self.scaling.point(lower)),
            upper=np.minimum(model.upper, np.inf if upper is None else self.scaling.point(upper)),
            incumbent=None if best is None else best.copy(),
            core=lambda: self._core,
        )
        try:
            evaluation = None if candidate is None else view.submit(candidate)
            cuts = view.checked_cuts(self._policy.separate(view, query), relaxed)
            own = () if evaluation is None else evaluation.cuts
            if own and not self._rules_out(cuts, query):
                cuts += own
            if cuts:
                cuts = [*dict.fromkeys(cuts)]
                cuts = view.checked_cuts(self._policy.select(cuts, query), relaxed)
            # Below the root, a tree's own solver looks after the rows that it was given.
            if depth == 0:
                cuts += self._pool.visit(relaxed, query.estimates, self.scaling.unit)
            rows = self._violated(cuts, columns, query)
        finally:
            self._check_scaling()
        if candidate is None:
            return rows
        # A selection has one chance at a candidate. If that comes back, it gets every cut.
        key = hash(candidate.tobytes())
        if not rows or key in self._visited:
            rows += self._violated([cut for cut in own if cut not in cuts], columns, query)
        self._visited.add(key)
        if not model.integer.all() and (evaluation is None or evaluation.value == math.inf):
            integers = candidate[model.integer].tobytes()
            self._rejections[integers] += 1
            if not self.finished and (not rows or self._rejections[integers] >= _REJECTIONS):
                rows += self._violated(self._subproblem(candidate)[1], columns, query)
        return rows or self._violated(self._last_resort(candidate, evaluation), columns, query)

    def submit(self, point: Vector) -> float:
        try:
            bound = super().submit(self.scaling.point(self._columns(point)))
        finally:
            self._check_scaling()
        return self.scaling.to_master(bound)

    def solve_subproblem(self, point: Vector) -> float:
        columns = self._columns(point)
        whole = np.where(self.formulation.integer, columns.round(), columns)
        if self.scaling.breaks_far_bound(whole):
            self.need_far_bounds()
            return -math.inf
        if (self._model.integer | (self._model.lower == self._model.upper)).all():
            fixed = np.clip(self.scaling.point(whole), self._model.lower, self._model.upper)
            return self.submit(self.scaling.columns(fixed, self.scaling.estimates(whole)))
        return self._subproblem(self.scaling.point(whole))[0]

    def evaluate(self, point: Vector) -> Evaluation | None:
        raise MasterError("a linear master gets the oracle's cuts from separate()")

    def need_far_bounds(self) -> None:
        """Start again with every bound. What was proven without some of them still holds."""
        self.stale = self.far_bounds = True

    def relax(self, node: Node) -> Relaxation:
        raise MasterError("a linear master reaches relax() through the policy deepest")

    def report(self, bound: float, nodes: int = 0) -> None:
        units = self.scaling.units
        if self.stale:
            bound = -math.inf
        elif self._progress.point is not None:
            bound = self.scaling.from_master(bound) - units.doubt if bound < math.inf else bound
        elif bound < math.inf:
            # No incumbent has confirmed the units yet.
            doubt = RESOLUTION * units.objective + self._faint.doubt
            bound = self.scaling.from_master(bound) - doubt
        super().report(bound, nodes)

    @functools.cached_property
    def _core(self) -> Vector | None:
        from cutframe._driver.core_point import core_point

        own = self._view.interior()
        return core_point(self._model, self._progress) if own is None else own

    def _subproblem(self, point: Vector) -> tuple[float, list[Cut]]:
        """The bound on the points with these integers, and the cuts that give it."""
        from cutframe._driver.subproblem import Subproblem

        key = (point[self._model.integer] + 0.0).tobytes()
        if key not in self._subproblems or self._subproblems[key][0] == -math.inf:
            problem = Subproblem(
                self, self._view, self.scaling, point, self._pool.cuts(), self._check_scaling
            )
            problem.solve()
            if self._progress.point is None:
                self._faint.add(problem.cuts)
            self._subproblems[key] = problem.bound, problem.cuts
        return self._subproblems[key]

    def _columns(self, point: Vector) -> Vector:
        columns = np.asarray(point, dtype=float)
        if columns.shape != self.formulation.cost.shape or not np.isfinite(columns).all():
            raise MasterError(
                f"the master's point is not {len(self.formulation.cost)} finite numbers: {point}"
            )
        return columns

    def _best_units(self) -> Units:
        point = self._progress.point
        own = () if point is None else self._view.evaluate(point).cuts
        return choose_units(self._model, self._progress, own, self._pool.cuts())

    def _check_scaling(self) -> None:
        """Give up this scaling, and the bounds found under it, if it has been outgrown.

        That is looked at for each new incumbent, and until there is one, each time the cuts double.
        """
        progress = self._progress
        more_cuts = progress.point is None and progress.cuts > 2 * self._cuts_seen
        if not self.stale and (progress.point is not self._scaled_for or more_cuts):
            self._scaled_for, self._cuts_seen = progress.point, progress.cuts
            if self.scaling.units.are_outgrown(self._best_units(), progress):
                self.stale, progress.bound = True, self._bound_before
                progress.emit("progress")

    def _violated(self, cuts: list[Cut], columns: Vector, query: Query) -> list[Row]:
        """The rows that the master's point breaks. The other global cuts wait in the pool."""
        rows, is_root = {}, query.depth == 0
        if self._progress.point is None:
            self._faint.add(cuts)
        for cut in cuts:
            local = not cut.holds_in(self._model.lower, self._model.upper)
            if local and not cut.holds_in(query.lower, query.upper):
                continue
            row = self.scaling.row(cut, local)
            shortfall = row.lower - row.values @ columns[row.indices]
            violated = bool(shortfall > _VIOLATION + 1e-12 * abs(row.lower))
            self._progress.cuts += violated if local else self._pool.add(cut, violated, is_root)
            if violated:
                rows[row.lower, row.indices.tobytes(), row.values.tobytes()] = row
        return list(rows.values())

    def _rules_out(self, cuts: list[Cut], query: Query) -> bool:
        """Whether the cuts leave the point no chance: infeasible, or at the cutoff or above."""
        model, point, estimates = self._model, query.point, query.estimates.copy()
        for cut in cuts:
            if not cut.holds_in(query.lower, query.upper):
                continue
            value = cut.at(point)
            if cut.kind == "optimality":
                estimates[cut.part] = max(estimates[cut.part], value)
            elif cut.kind == "objective":
                if value >= self._progress.cutoff:
                    return True
            elif value > 10 * _VIOLATION * np.abs(cut.coefficients).max():
                return True
        return bool(model.cost @ point + model.offset + estimates.sum() >= self._progress.cutoff)

    def _last_resort(self, point: Vector, evaluation: Evaluation | None) -> list[Cut]:
        """A cut that speaks of one binary point alone, for when the oracle's own leave it standing.

        With d(v) the number of variables that differ from the point, that is the no-good cut
        d(v) ≥ 1, or Laporte and Louveaux's objective ≥ value − (value − bound)·d(v).
        """
        infeasible = evaluation is None or evaluation.value == math.inf
        if not self._is_binary:
            if infeasible and evaluation is not None and not evaluation.cuts:
                raise OracleError(
                    f"the oracle called {describe(point)} infeasible and gave no cut, which only "
                    "a formulation with binary variables alone allows"
                )
            return []
        slopes = np.where(point > self._model.lower, 1.0, -1.0)
        constant = -float(slopes @ point)
        if evaluation is None or infeasible:
            return [Cut.feasibility(slopes, constant + 1)]
        progress = self._progress
        value = self._view.objective(point, evaluation) - evaluation.error
        # Capping the value at the incumbent's keeps the coefficients small, and loses nothing.
        value = min(value, progress.objective + progress.tolerance)
        fall = value - min(progress.bound, progress.objective) + RESOLUTION * self.scaling.unit
        return (
            [Cut.objective(fall * slopes, value + fall * constant)] if 0 < fall < math.inf else []
        )
