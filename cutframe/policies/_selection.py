"""Policies that separate nothing themselves, and thin out the cuts of others."""

from collections.abc import Sequence

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import option, within


class _Selection(cf.CutPolicy):
    needs_box = False

    def separate(self, oracle: cf.Oracle, query: cf.Query) -> Sequence[cf.Cut]:
        return []

    def separates_at(self, depth: int) -> bool:
        return False


@attrs.frozen
class MostViolated(_Selection):
    """Keeps the `count` most violated cuts of a round, feasibility cuts first."""

    count: int = option(1, "How many cuts to keep.", validator=within(1))

    needs_box = False

    def select(self, cuts: Sequence[cf.Cut], query: cf.Query) -> Sequence[cf.Cut]:
        return _ranked(cuts, query)[: self.count]


@attrs.frozen
class Orthogonal(_Selection):
    """Drops a cut that is nearly parallel to a more violated one on the same θ.

    `cosine` is the largest allowed between the slopes of two cuts that are kept.
    """

    cosine: float = option(
        0.9, "Between cuts that are kept, at most.", validator=within(0, 1, "[]")
    )

    needs_box = False

    def select(self, cuts: Sequence[cf.Cut], query: cf.Query) -> Sequence[cf.Cut]:
        kept: list[cf.Cut] = []
        for cut in _ranked(cuts, query):
            if not any(self._parallel(cut, other) for other in kept):
                kept.append(cut)
        return kept

    def _parallel(self, cut: cf.Cut, other: cf.Cut) -> bool:
        if (cut.kind, cut.part) != (other.kind, other.part):
            return False
        a, b = cut.coefficients, other.coefficients
        return bool(a @ b > self.cosine * np.linalg.norm(a) * np.linalg.norm(b))


def _ranked(cuts: Sequence[cf.Cut], query: cf.Query) -> list[cf.Cut]:
    """The violated cuts, best first. The violations of the two kinds are in different units."""
    scored = [(cut.kind == "feasibility", query.violation(cut), cut) for cut in cuts]
    scored.sort(key=lambda entry: entry[:2], reverse=True)
    return [cut for _, violation, cut in scored if violation > 0]
