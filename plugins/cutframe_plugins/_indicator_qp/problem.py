"""The data of a convex QP with indicator variables."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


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
    """Minimise x'Rx + Σδᵢxᵢ² + g'x + h'z over `rows` on x, `counts` on z and lᵢzᵢ ≤ xᵢ ≤ uᵢzᵢ.

    `matrix` is R, or F with R = FF' if `factored`. The first of the `counts` is the cardinality
    row. z is binary within `lower` and `upper`. No feasible objective exceeds `ceiling`.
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
    ceiling: float = math.inf

    @property
    def size(self) -> int:
        return len(self.diagonal)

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
        return IndicatorQP(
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
            ceiling=self.ceiling,
        )

    def with_extracted(self, delta: Floats) -> "IndicatorQP":
        """The same problem, with δ moved from a dense R to the diagonal."""
        matrix = self.matrix.copy()
        matrix.flat[:: self.size + 1] -= delta
        return attrs.evolve(self, matrix=matrix, diagonal=self.diagonal + delta)
