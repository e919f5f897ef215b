"""The data of a convex QP with indicator variables."""

import functools
import math

import attrs
import numpy as np
from numpy.typing import NDArray

from cutframe.toolkit import Floats, Indices


@attrs.frozen(eq=False)
class Rows:
    """lower ≤ matrix·v ≤ upper."""

    matrix: Floats
    lower: Floats
    upper: Floats

    def hold(self, v: Floats, tolerance: float) -> bool:
        activity = self.matrix @ v
        excess = np.maximum(self.lower - activity, activity - self.upper)
        return bool(excess.max(initial=0.0) <= tolerance)

    def on(self, variables: Indices) -> "Rows":
        return Rows(self.matrix[:, variables], self.lower, self.upper)


@attrs.frozen(eq=False, kw_only=True)
class IndicatorQP:
    """Minimise x'Rx + Σδᵢxᵢ² + g'x + h'z + `constant`, where lᵢzᵢ ≤ xᵢ ≤ uᵢzᵢ.

    x meets the `rows`, and z the `counts`, whose first is the cardinality row. l and u may be
    infinite. `matrix` is R, or F with R = FF' if `factored`. z is binary within `lower` and
    `upper`. Every feasible objective lies between `floor` and `ceiling`.
    """

    matrix: Floats
    factored: bool
    diagonal: Floats
    linear: Floats
    fixed_cost: Floats
    low: Floats
    high: Floats
    rows: Rows
    counts: Rows
    lower: Floats
    upper: Floats
    constant: float = 0.0
    floor: float = -math.inf
    ceiling: float = math.inf

    @property
    def size(self) -> int:
        return len(self.diagonal)

    @property
    def is_free_to_hold(self) -> bool:
        """Whether z = 1 neither costs anything nor forces an amount."""
        return bool(self.low.max() <= 0 <= self.high.min() and not self.fixed_cost.any())

    @functools.cached_property
    def groups(self) -> Indices:
        """A label for each z. Those that rows zᵢ = zⱼ tie together have the same one."""
        labels, counts = np.arange(self.size), self.counts
        for row in counts.matrix[(counts.lower == 0) & (counts.upper == 0)]:
            if len(pair := row.nonzero()[0]) == 2 and row.sum() == 0:
                labels[labels == labels[pair[1]]] = labels[pair[0]]
        return labels

    def flat(self) -> NDArray[np.bool_]:
        """The variables with δ = 0 and an infinite bound. Any z above zero sets them free."""
        return np.asarray((self.diagonal == 0) & np.isinf(self.high - self.low))

    def block(self, first: Indices, second: Indices) -> Floats:
        """R on these rows and columns."""
        if not self.factored:
            return self.matrix[first[:, None], second]
        rows = self.matrix[first]
        return rows @ (rows if second is first else self.matrix[second]).T

    def matrix_diagonal(self) -> Floats:
        """The diagonal of R."""
        if self.factored:
            squares: Floats = np.einsum("ij,ij->i", self.matrix, self.matrix)
            return squares
        return self.matrix.diagonal()

    def restricted(self, variables: Indices, dense: bool) -> "IndicatorQP":
        """The problem with every other variable at zero. `dense` multiplies a factor out."""
        factored = self.factored and not dense
        return attrs.evolve(
            self,
            matrix=self.matrix[variables] if factored else self.block(variables, variables),
            factored=factored,
            diagonal=self.diagonal[variables],
            linear=self.linear[variables],
            fixed_cost=self.fixed_cost[variables],
            low=self.low[variables],
            high=self.high[variables],
            rows=self.rows.on(variables),
            counts=self.counts.on(variables),
            lower=self.lower[variables],
            upper=self.upper[variables],
        )

    def with_extracted(self, delta: Floats) -> "IndicatorQP":
        """The same problem, with δ moved from a dense R to the diagonal."""
        matrix = self.matrix.copy()
        matrix.flat[:: self.size + 1] -= delta
        return attrs.evolve(self, matrix=matrix, diagonal=self.diagonal + delta)

    def rounded(self, scores: Floats, most: float = math.inf) -> Floats | None:
        """A binary z that meets `counts`, or None. The highest positive `scores` (n,) go first.

        No more than `most` indicators are switched on, unless a row demands it.
        """
        counts, z = self.counts, self.lower.copy()
        order = np.argsort(-scores, kind="stable")
        order = order[self.upper[order] > z[order]]
        activity = counts.matrix @ z

        def take(i: int) -> None:
            nonlocal activity
            group = np.flatnonzero((self.groups == self.groups[i]) & (z < self.upper))
            if ((more := activity + counts.matrix[:, group].sum(axis=1)) <= counts.upper).all():
                z[group], activity = 1.0, more

        # Narrow rows go first, since what they take also counts towards the cardinality row.
        for r in np.flatnonzero(activity < counts.lower)[::-1]:
            for i in order[counts.matrix[r, order] > 0]:
                if activity[r] >= counts.lower[r]:
                    break
                take(i)
        for i in order[scores[order] > 0]:
            if activity[0] >= min(most, counts.upper[0]):
                break
            take(i)
        return z if counts.hold(z, 0.0) else None
