"""Proofs that the signs which a cone assumes follow from the rest of a PICOS model."""

import math
import time
from typing import Any

import attrs
import numpy as np
import picos

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.conic import (
    SemidefiniteOracle,
    propagate,
    scaled_program,
    split,
    without_cones,
)
from cutframe_plugins.misdo._picos_arrays import Columns
from cutframe_plugins.misdo._picos_cones import Base, Product, entries_of
from cutframe_problems import SemidefiniteProblem
from cutframe_problems.checks import notice
from cutframe_problems.conic import Affine

# A solve that seeks a sign has these nodes. Its bound and its best value count as zero within
# these shares of the expression's largest coefficient.
_NODES, _BOUND, _VALUE = 200, 1e-6, 1e-9


def with_proven_signs(
    problem: SemidefiniteProblem,
    pending: list[Product | Base],
    columns: Columns,
    time_limit: float | None,
) -> SemidefiniteProblem:
    """Add each constraint once its signs follow from those before it, or else refuse it."""
    deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
    may_solve = False
    while pending:
        signs = _Signs(problem, columns, deadline if may_solve else -math.inf)
        proven = {own: found for own in pending if (found := signs.constraints_of(own))}
        if may_solve and not proven:
            proven = _assumed(pending, time.perf_counter() >= deadline)
        may_solve = not proven
        pending = [own for own in pending if own not in proven]
        problem = _joined(problem, columns, [part for own in proven.values() for part in own])
    return problem


def _assumed(pending: list[Product | Base], is_late: bool) -> dict[Product | Base, list[Any]]:
    """The means, which are defined on no negative entries. Nothing else may be assumed."""
    if means := [own for own in pending if isinstance(own, Base) and own.domain]:
        for mean in means:
            notice(f"In {mean.text}, {mean.base.string} ≥ 0 is assumed.")
        return {mean: mean.constraints for mean in means}
    own = pending[0]
    needed = [own.base] if isinstance(own, Base) else [own.first, own.second]
    signs = " and ".join(dict.fromkeys(f"{part.string} ≥ 0" for part in needed))
    raise cf.InputError(
        f"the constraint {own.text} is a cone only with {signs}, which could not be shown from the "
        f"rest of the model{' within the time limit' * is_late}; add that if it is meant"
    )


def _joined(
    problem: SemidefiniteProblem, columns: Columns, constraints: list[Any]
) -> SemidefiniteProblem:
    more, rows = columns.problem("min", picos.Constant(0.0), constraints), problem.rows
    terms = np.vstack([rows.terms(), more.rows.terms() + np.array([rows.size, 0, 0, 0])])
    return attrs.evolve(
        problem,
        blocks=problem.blocks + more.blocks,
        cones=problem.cones + more.cones,
        rows=Affine.of(rows.size + more.rows.size, terms),
        row_lower=np.append(problem.row_lower, more.row_lower),
        row_upper=np.append(problem.row_upper, more.row_upper),
    )


class _Signs:
    """What a problem implies: by its propagated bounds, and until the deadline by solves too."""

    def __init__(self, problem: SemidefiniteProblem, columns: Columns, deadline: float) -> None:
        self._problem, self._columns, self._deadline = problem, columns, deadline
        check = cf.Context().check
        whole = split(without_cones(problem, check), check)
        scaled = scaled_program(whole, check)
        low, high = scaled.program.low.copy(), scaled.program.high.copy()
        self._is_empty = not propagate(scaled.program, whole.integer, math.inf, low, high)
        self._low, self._high = (np.append(own * scaled.units, 1.0) for own in (low, high))

    def constraints_of(self, own: Product | Base) -> list[Any]:
        """Its cones, or none if they might cut off a feasible point."""
        if isinstance(own, Base):
            return own.constraints if all(map(self._is_nonnegative, entries_of(own.base))) else []
        for sign in (1, -1):
            first, second = sign * own.first, sign * own.second
            if self._is_nonnegative(first + second) or any(
                self._is_nonnegative(factor)
                and (own.strict or self._least(factor) > 0 or self._is_nonnegative(other))
                for factor, other in ((first, second), (second, first))
            ):
                return [own.cone(sign)]
        for sign in (1, -1):
            # The mirror image may have no feasible point but the apex.
            if self._is_nonnegative(sign * (own.first + own.second), own.cone(-sign)):
                return [own.cone(sign)]
        return []

    def _terms(self, expression: Any) -> tuple[np.ndarray, Floats]:
        terms = Affine.of(1, self._columns.terms(expression))
        return terms.variables, terms.values

    def _least(self, expression: Any) -> float:
        """Over the box. What rounding leaves of a zero is zero."""
        variables, values = self._terms(expression)
        ends = values * np.where(values > 0, self._low[variables], self._high[variables])
        least = float(ends.sum())
        return 0.0 if abs(least) < 1e-14 * np.abs(ends).sum() else least

    def _is_nonnegative(self, expression: Any, *further: Any) -> bool:
        if self._is_empty or self._least(expression) >= 0:
            return True
        if (left := self._deadline - time.perf_counter()) <= 0:
            return False
        objective = self._columns.problem("min", expression, [])
        if not (size := np.abs(objective.cost).max()) and not further:
            return False
        problem = attrs.evolve(
            _joined(self._problem, self._columns, list(further)),
            cost=objective.cost,
            offset=objective.offset,
            maximize=False,
        )
        result = cf.solve(
            SemidefiniteOracle(problem, False, "auto"),
            node_limit=_NODES,
            time_limit=None if left == math.inf else left,
        )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.status == "infeasible":
            return True
        is_bounded = result.bound is not None and result.bound >= -_BOUND * size
        return bool(is_bounded and (result.objective or 0.0) >= -_VALUE * size)
