"""Feasibility cuts for binary variables that need nothing from the oracle but its verdict."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

import cutframe as cf


@attrs.frozen
class NoGood(cf.CutPolicy):
    """Cuts off just the infeasible point: at least one variable must change."""

    needs_box = False

    def separate(self, oracle: cf.Oracle, query: cf.Query) -> Sequence[cf.Cut]:
        if not _is_infeasible(oracle, query):
            return []
        return [cf.Cut.feasibility(2 * query.point - 1, 1 - query.point.sum())]

    def unsupported(self, oracle: cf.Oracle) -> str | None:
        return _not_binary(oracle)

    def separates_at(self, depth: int) -> bool:
        return False


@attrs.frozen
class MinimalInfeasible(cf.CutPolicy):
    """Cuts off a minimal infeasible set, for an oracle whose feasibility is monotone.

    If subsets of a feasible selection are feasible, it finds a minimal infeasible part of the
    selection, and forbids choosing all of that. If supersets are, it does the same for what is left
    out. The oracle is asked about points within the bounds that may break the rows.
    """

    needs_box = False

    def separate(self, oracle: cf.Oracle, query: cf.Query) -> Sequence[cf.Cut]:
        if not _is_infeasible(oracle, query):
            return []
        model, point = oracle.formulation(), query.point
        safe = model.lower if oracle.monotone == "subsets" else model.upper
        # Whole blocks are released where that leaves the point infeasible, and halved where not.
        blocks = [np.flatnonzero(point != safe)]
        while blocks:
            block, trial = blocks.pop(), point.copy()
            trial[block] = safe[block]
            if oracle.evaluate(trial).value == math.inf:
                point = trial
            elif len(block) > 1:
                blocks += np.array_split(block, 2)
        slopes = point - safe
        return [cf.Cut.feasibility(slopes, 1 - float(slopes @ point))]

    def unsupported(self, oracle: cf.Oracle) -> str | None:
        if oracle.monotone not in ("subsets", "supersets"):
            return 'the oracle does not declare monotone = "subsets" or "supersets"'
        return _not_binary(oracle)

    def separates_at(self, depth: int) -> bool:
        return False


def _is_infeasible(oracle: cf.Oracle, query: cf.Query) -> bool:
    return query.integral and oracle.evaluate(query.point).value == math.inf


def _not_binary(oracle: cf.Oracle) -> str | None:
    model = oracle.formulation()
    binary = model.integer.all() and model.lower.min() >= 0 and model.upper.max() <= 1
    return None if binary else "not all of the oracle's variables are binary"
