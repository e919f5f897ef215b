"""Kelley's cutting-plane method."""

from collections.abc import Sequence

import attrs

import cutframe as cf
from cutframe.toolkit import option, within


@attrs.define
class Kelley(cf.CutPolicy):
    """Cuts at the master's point: at integral ones, and for some rounds at fractional ones."""

    rounds: int = option(
        50,
        "Rounds at the root's fractional points, if the oracle accepts them.",
        validator=within(0),
    )
    _done: int = attrs.field(default=0, init=False)

    def separate(self, oracle: cf.Oracle, query: cf.Query) -> Sequence[cf.Cut]:
        if not query.integral:
            if not oracle.fractional or query.depth > 0 or self._done >= self.rounds:
                return []
            self._done += 1
        return oracle.evaluate(query.point).cuts

    def separates_at(self, depth: int) -> bool:
        return False
