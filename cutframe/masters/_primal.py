"""Heuristics for any oracle: rounding, diving, and a swap search through `evaluate`."""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Schedule, dive, roundings

# The oracle calls that a heuristic may spend without success, as a share of the nodes.
_SHARE = 0.1
# An oracle that gives branches and no point has heuristics of its own. The swap search joins in on
# long searches only, and more seldom, since such relaxations are far cheaper than `evaluate`.
_LATE, _RARER = 2000, 50
# A swap search looks at so many of the best variables to raise and to lower, and tries so many.
_WIDTH, _TRIALS = 30, 25


class Heuristics:
    """Runs each heuristic when it is due."""

    def __init__(self, search: cf.Search) -> None:
        self._search, self._model = search, search.formulation
        self._rounding, self._diving, self._swapping = (Schedule(1, 1) for _ in range(3))
        self._swapped, self._calls = math.inf, 0
        self._rng = np.random.default_rng(search.seed)

    def at(self, node: cf.Node, relaxation: cf.Relaxation) -> None:
        """The node is about to be split, and has its relaxation's bounds and state."""
        is_guided = relaxation.point is not None
        if is_guided and self._rounding.is_due():
            self._run(self._rounding, self._round, node, relaxation)
        if is_guided and self._diving.is_due():
            self._run(self._diving, self._dive, node, relaxation)
        if self._swapping.is_due() and (is_guided or self._swapping.nodes >= _LATE):
            self._run(self._swapping, self._improve, node, relaxation)

    def _run(
        self, schedule: Schedule, heuristic: "Heuristic", node: cf.Node, relaxation: cf.Relaxation
    ) -> None:
        search, self._calls = self._search, 0
        cutoff = search.cutoff
        if relaxation.bound < cutoff and not search.finished:
            heuristic(cf.Node(node.lower, node.upper, node.state, cutoff), relaxation)
        if search.objective >= cutoff:
            calls = max(self._calls, 0.2) * (_RARER if relaxation.point is None else 1)
            schedule.postpone(calls / _SHARE)

    def _round(self, node: cf.Node, relaxation: cf.Relaxation) -> None:
        assert relaxation.point is not None
        for rounded in islice(roundings(self._model, relaxation.point, self._rounding.nodes), 1):
            self._try(rounded)

    def _dive(self, node: cf.Node, relaxation: cf.Relaxation) -> None:
        point = dive(self._relax, node, relaxation, self._model.integer)
        if point is not None:
            self._try(point)

    def _relax(self, node: cf.Node) -> cf.Relaxation:
        self._calls += 1
        return cf.Relaxation(bound=math.inf) if self._search.finished else self._search.relax(node)

    def _try(self, point: Floats) -> cf.Evaluation | None:
        evaluation = None if self._search.finished else self._search.evaluate(point)
        self._calls += evaluation is not None
        return evaluation

    def _improve(self, node: cf.Node, relaxation: cf.Relaxation) -> None:
        """Descend from a new incumbent; else from the node's rounding, or after random moves."""
        point = self._search.incumbent
        if point is None:
            return
        if self._search.objective == self._swapped and relaxation.point is not None:
            point = next(roundings(self._model, relaxation.point, self._swapping.nodes), point)
        elif self._search.objective == self._swapped:
            for _ in range(3):
                moves = self._moves(point, self._rng.normal(size=len(point)))
                moved = (_moved(point, move) for move in self._rng.permutation(moves)[:5])
                point = next((other for other in moved if self._value(other) < math.inf), point)
        while (better := self._better(point)) is not None:
            point = better
        self._swapped = self._search.objective

    def _value(self, point: Floats) -> float:
        evaluation = self._try(point)
        return (
            math.inf if evaluation is None else float(self._model.cost @ point) + evaluation.value
        )

    def _better(self, point: Floats) -> Floats | None:
        """The first better neighbour, in the order that the point's own cuts suggest."""
        model, evaluation = self._model, self._try(point)
        if evaluation is None:
            return None
        slopes, value = model.cost.copy(), model.cost @ point + evaluation.value
        for cut in evaluation.cuts:
            if cut.kind != "feasibility":
                slopes += cut.coefficients - model.cost * (cut.kind == "objective")
        target = value - 1e-9 * abs(value) if value < math.inf else value
        for move in self._moves(point, slopes)[:_TRIALS]:
            if self._value(other := _moved(point, move)) < target:
                return other
        return None

    def _moves(self, point: Floats, slopes: Floats) -> Floats:
        """Pairs of a variable to raise and one to lower by 1, where −1 is none.

        They keep the rows, and lower the linear model. The steepest come first.
        """
        model, sides = self._model, []
        for sign, room in ((1.0, model.upper - point), (-1.0, point - model.lower)):
            movable = np.flatnonzero(model.integer & (room >= 1))
            best = movable[np.argsort(sign * slopes[movable], kind="stable")[:_WIDTH]]
            columns = model.rows[:, best]
            columns = columns if isinstance(columns, np.ndarray) else columns.toarray()
            changes = sign * np.vstack([slopes[best], columns])
            sides.append((np.append(best, -1), np.pad(changes, ((0, 0), (0, 1)))))
        (raised, up), (lowered, down) = sides
        activity, allowed = model.rows @ point, up[0][:, None] + down[0] < 0
        for r in np.flatnonzero(up[1:].any(axis=1) | down[1:].any(axis=1)):
            moved = activity[r] + up[r + 1][:, None] + down[r + 1]
            allowed &= (moved >= model.row_lower[r] - 1e-9) & (moved <= model.row_upper[r] + 1e-9)
        i, j = np.nonzero(allowed & (raised[:, None] != lowered))
        order = np.argsort(up[0][i] + down[0][j], kind="stable")
        return np.column_stack([raised[i], lowered[j]])[order]


Heuristic = Callable[[cf.Node, cf.Relaxation], None]


def _moved(point: Floats, move: Floats) -> Floats:
    # The extra entry takes the moves of the variable −1.
    moved = np.append(point, 0.0)
    moved[move[0]] += 1
    moved[move[1]] -= 1
    return moved[:-1]
