"""The driver's side of the `Search` that a master is given."""

import math
from collections.abc import Callable

from cutframe._driver.progress import Progress
from cutframe._driver.view import OracleView
from cutframe._errors import MasterError
from cutframe._master import Row
from cutframe._values import Evaluation, Node, Relaxation, Vector


class PlainSearch:
    """The search of a master that solves no LP. It works in the oracle's units."""

    needs_box = True

    def __init__(
        self,
        view: OracleView,
        progress: Progress,
        seed: int,
        is_stale: Callable[[], bool] = lambda: False,
    ) -> None:
        """`is_stale` tells whether the bounds have become void, so that the master must restart."""
        self._is_stale = is_stale
        self.formulation = view.formulation()
        self.size = len(self.formulation.cost)
        self.seed = seed
        self._view, self._progress = view, progress

    @property
    def finished(self) -> bool:
        return self._is_stale() or self._progress.closed or self._progress.limit() is not None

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
        self._progress.raise_bound(-math.inf if self._is_stale() else bound)
