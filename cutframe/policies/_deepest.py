"""The cut that gives a node's whole relaxation bound at once."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

import cutframe as cf


@attrs.define
class Deepest(cf.CutPolicy):
    """The cut from the oracle's own relaxation, once for each node."""

    _last_node: bytes = attrs.field(default=b"", init=False)

    def separate(self, oracle: cf.Oracle, query: cf.Query) -> Sequence[cf.Cut]:
        node = query.lower.tobytes() + query.upper.tobytes()
        if node == self._last_node:
            return []
        self._last_node = node
        relaxation = oracle.relax(cf.Node(query.lower, query.upper))
        flat, box = np.zeros(len(query.point)), (query.lower, query.upper)
        if relaxation.bound == math.inf:
            return [cf.Cut.feasibility(flat, 1.0, box=box)]
        if relaxation.cut is not None:
            return [relaxation.cut]
        if relaxation.bound == -math.inf:
            return oracle.evaluate(query.point).cuts if oracle.fractional else []
        return [cf.Cut.objective(flat, relaxation.bound, box=box)]

    def unsupported(self, oracle: cf.Oracle) -> str | None:
        usable = oracle.offers("relax") or oracle.fractional
        return None if usable else "the oracle has no relax() method, and is not fractional"
