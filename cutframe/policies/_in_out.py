"""The in-out method of Ben-Ameur and Neto."""

import math
from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, option, within


@attrs.define
class InOut(cf.CutPolicy):
    """Cuts between the master's point and an anchor, which damps Kelley's zigzag.

    The cut is taken at weight·point + (1 − weight)·anchor + shift. The anchor "core" starts at the
    core point, and moves halfway to the master's point after each optimality cut. The anchor
    "relaxation" is the optimum of the root's relaxation, as in Bertsimas and Cory-Wright's
    Algorithm 4, and below the root it is the node's first LP point. After `stall` cuts that do not
    raise the bound the weight becomes 1, and after twice as many the shift becomes 0. The budgets
    are those of their section 3.2.
    """

    anchor: Literal["core", "relaxation"] = option("core", "The point inside.")
    weight: float = option(0.1, "Of the master's point.", validator=within(0, 1, "(]"))
    shift: float = option(2e-10, "Added to each variable.", validator=within(0, 1, "[]"))
    stall: int = option(5, "Idle cuts before Kelley's method.", validator=within(1))
    root_cuts: int = option(200, "Oracle calls at the root.", validator=within(0))
    node_cuts: int = option(20, "Oracle calls at an early node.", validator=within(0))
    nodes: int = option(50, "How many nodes are early.", validator=within(0))

    _node: bytes | None = attrs.field(default=None, init=False)
    _nodes_seen: int = attrs.field(default=0, init=False)
    _budget: int = attrs.field(default=0, init=False)
    _inside: Floats | None = attrs.field(default=None, init=False, eq=False)
    _bound: float = attrs.field(default=-math.inf, init=False)
    _idle: int = attrs.field(default=0, init=False)

    def separate(self, oracle: cf.Oracle, query: cf.Query) -> Sequence[cf.Cut]:
        self._enter(oracle, query)
        cuts: list[cf.Cut] = []
        model, noise = oracle.formulation(), 1e-6 * abs(query.objective)
        # While every θ lies on its floor, no cut can be expected to raise the bound.
        floored = len(model.floors) > 0 and (query.estimates <= model.floors + noise).all()
        if floored or query.objective > self._bound + noise:
            self._bound, self._idle = query.objective, -1
        while self._budget > 0 and self._inside is not None:
            self._budget, self._idle = self._budget - 1, self._idle + 1
            weight = self.weight if self._idle < self.stall else 1.0
            shift = self.shift if self._idle < 2 * self.stall else 0.0
            between = weight * query.point + (1 - weight) * self._inside + shift
            evaluation = oracle.evaluate(np.clip(between, model.lower, model.upper))
            cuts += evaluation.cuts
            if evaluation.value == math.inf:
                break
            if self.anchor == "core":
                self._inside = (self._inside + query.point) / 2
            if weight == 1 or any(query.violation(cut) > noise for cut in evaluation.cuts):
                break
        return cuts

    def unsupported(self, oracle: cf.Oracle) -> str | None:
        return None if oracle.fractional else "the oracle does not accept fractional points"

    def separates_at(self, depth: int) -> bool:
        return self._nodes_seen <= self.nodes and self.nodes * self.node_cuts > 0

    def _enter(self, oracle: cf.Oracle, query: cf.Query) -> None:
        """At a new node, set the budget and the anchor."""
        node = query.lower.tobytes() + query.upper.tobytes() if query.depth else b""
        if node == self._node:
            return
        self._node, self._bound, self._idle = node, -math.inf, 0
        self._nodes_seen += query.depth > 0
        early = self._nodes_seen <= self.nodes
        self._budget = self.root_cuts if query.depth == 0 else self.node_cuts * early
        if self._budget == 0:
            return
        if self.anchor == "core":
            inside = query.core if self._inside is None else self._inside
        elif query.depth == 0:
            inside = oracle.relax(cf.Node(query.lower, query.upper)).point
        else:
            inside = query.point
        self._inside = np.clip(query.point if inside is None else inside, query.lower, query.upper)
