"""The data of a portfolio problem: named assets, their mean returns and their covariance."""

import math
from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cutframe_problems._arrays import Floats, aligned, as_array, as_names, labels_of, place_of
from cutframe_problems._errors import DataError, notice
from cutframe_problems._tables.cells import MISSING_NUMBERS


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Market:
    """Assets with mean returns μ and a covariance Σ. Build one with a `from_` method.

    Σ is kept as M + diag(d), or as MM' + diag(d) for a factor model or a table of returns, so that
    memory grows with the data given and not with the square of the number of assets. Arguments may
    be pandas objects: their labels name the assets, and are matched up.
    """

    names: tuple[str, ...]
    mean: Floats
    _matrix: Floats
    _factored: bool
    _specific: Floats
    # The table that the market came from, if any, and the labels of its rows, if any.
    _returns: Floats | None = None
    _periods: tuple[str, ...] | None = None

    @classmethod
    def from_covariance(
        cls, mean: ArrayLike, covariance: ArrayLike, names: Iterable[object] | None = None
    ) -> Self:
        """From μ and Σ. Σ may be singular, or indefinite by rounding, which is then removed."""
        labels = labels_of(mean, "index") or labels_of(covariance, "columns")
        means = as_array(mean, "the mean", 1)
        covariance = aligned(covariance, labels, "the covariance", both_axes=True)
        matrix = as_array(covariance, "the covariance", 2, (len(means), len(means)))
        return cls(
            names=as_names(labels if names is None else names, len(means), "assets"),
            mean=means,
            matrix=_semidefinite(matrix, "the covariance"),
            factored=False,
            specific=np.zeros(len(means)),
        )

    @classmethod
    def from_factors(
        cls,
        mean: ArrayLike,
        loadings: ArrayLike,
        factor_covariance: ArrayLike | None = None,
        specific_variance: ArrayLike = 0.0,
        names: Iterable[object] | None = None,
    ) -> Self:
        """From Σ = BFB' + diag(d). B has a row for each asset, and F is the identity by default."""
        labels = labels_of(mean, "index") or labels_of(loadings, "index")
        means = as_array(mean, "the mean", 1)
        n = len(means)
        matrix = as_array(aligned(loadings, labels, "the loadings"), "the loadings", 2, (n, None))
        if factor_covariance is not None:
            what, rank = "the factor covariance", matrix.shape[1]
            inner = aligned(factor_covariance, labels_of(loadings, "columns"), what, both_axes=True)
            values, vectors = np.linalg.eigh(
                _semidefinite(as_array(inner, what, 2, (rank, rank)), what)
            )
            matrix = matrix @ (vectors * np.sqrt(np.maximum(values, 0.0)))
        given = aligned(specific_variance, labels, "the specific variance")
        specific = as_array(
            np.full(n, given) if np.ndim(given) == 0 else given, "the specific variance", 1, (n,)
        )
        if (specific < 0).any():
            raise DataError(f"the specific variance of asset {specific.argmin() + 1} is negative")
        return cls(
            names=as_names(labels if names is None else names, n, "assets"),
            mean=means,
            matrix=matrix,
            factored=True,
            specific=specific,
        )

    @classmethod
    def from_returns(cls, returns: ArrayLike, names: Iterable[object] | None = None) -> Self:
        """From one row a period and one column an asset. The covariance divides by T − 1."""
        table = as_array(returns, "the returns", 2)
        periods, n = table.shape
        if periods < 2:
            raise DataError("a covariance needs returns for at least two periods")
        if (marked := (table == MISSING_NUMBERS[0]) | (table == MISSING_NUMBERS[1])).any():
            place = place_of(returns, marked)
            raise DataError(f"the returns: {place} is {table[marked][0]:g}, which marks a gap")
        if table.min() > 0 and np.median(table) > (0.5 if periods > 10 else 5.0):
            notice(
                "No return is negative. If these are prices, say so with --prices or prices=True."
            )
        mean, periods_named = table.mean(axis=0), labels_of(returns, "index")
        return cls(
            names=as_names(labels_of(returns, "columns") if names is None else names, n, "assets"),
            mean=mean,
            matrix=np.ascontiguousarray((table - mean).T) / math.sqrt(periods - 1),
            factored=True,
            specific=np.zeros(n),
            returns=table,
            periods=tuple(map(_period_name, periods_named)) if periods_named else None,
        )

    @classmethod
    def from_prices(cls, prices: ArrayLike, names: Iterable[object] | None = None) -> Self:
        """From prices, through their simple returns. Rows without dates must be oldest first."""
        dates: Any = getattr(prices, "index", None)
        if getattr(dates, "inferred_type", "") in ("datetime64", "datetime", "date", "period"):
            prices = prices.iloc[dates.argsort()]  # type: ignore[union-attr]
        table = as_array(prices, "the prices", 2)
        if (table <= 0).any():
            raise DataError(f"the prices: {place_of(prices, table <= 0)} is not positive")
        if len(table) < 3:
            raise DataError("a covariance needs prices for at least three dates")
        names = labels_of(prices, "columns") if names is None else names
        market = cls.from_returns(table[1:] / table[:-1] - 1, names)
        dates = labels_of(prices, "index")
        return attrs.evolve(market, periods=dates and tuple(map(_period_name, dates[1:])))

    def scaled(self, factor: float) -> Self:
        """The market with every return multiplied by the factor: 100 turns fractions to percent."""
        return attrs.evolve(
            self,
            mean=self.mean * factor,
            matrix=self._matrix * (factor if self._factored else factor**2),
            specific=self._specific * factor**2,
            returns=None if self._returns is None else self._returns * factor,
        )

    def covariance(self, assets: ArrayLike | None = None) -> Floats:
        """Σ as a dense matrix, on all assets or on those with the indices given."""
        chosen = np.arange(len(self.mean)) if assets is None else np.asarray(assets)
        rows = self._matrix[chosen]
        block: Floats = rows @ rows.T if self._factored else rows[:, chosen]
        block.flat[:: len(block) + 1] += self._specific[chosen]
        return block

    def covariance_parts(self) -> tuple[Floats, bool, Floats]:
        """M, whether it is a factor, and d."""
        return self._matrix, self._factored, self._specific

    def __repr__(self) -> str:
        return f"<Market of {len(self.names)} assets>"


def _period_name(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


def _semidefinite(matrix: Floats, what: str) -> Floats:
    """The matrix made exactly symmetric and semidefinite, if rounding explains the difference.

    Entries kept to six digits move an eigenvalue of the correlation matrix by about 1e-6·√n. A
    riskless asset has no correlation, so single-precision noise on the largest entry passes too.
    """
    size = np.abs(matrix).max()
    if (skewed := np.abs(matrix - matrix.T) > 1e-6 * size).any():
        raise DataError(f"{what} is not symmetric at {place_of(None, skewed)}")
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        deviations = np.sqrt(np.maximum(matrix.diagonal(), 1e-12 * size) + 1e-300)
        least = np.linalg.eigvalsh(matrix / deviations / deviations[:, None])[0]
        if values[0] < -5e-8 * size and least < -1e-6 * math.sqrt(len(matrix)):
            raise DataError(
                f"{what} is not positive semidefinite: it has the eigenvalue {values[0]:.6g}"
            ) from None
        if values[0] < -1e-10 * values[-1]:
            notice(
                f"The eigenvalue {values[0]:.3g} of {what} is taken as rounding, and raised to 0."
            )
        root = vectors[:, values < 0] * np.sqrt(-values[values < 0])
        matrix += root @ root.T
    return matrix
