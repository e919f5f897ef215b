"""The feasible portfolios: rows on the weights x, rows on the selection z, and lᵢzᵢ ≤ xᵢ ≤ uᵢzᵢ."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp import IndicatorQP, Rows
from cutframe_plugins.engines.portfolio._assets import Assets
from cutframe_plugins.engines.portfolio._plugin import PerAsset, PortfolioPlugin
from cutframe_plugins.engines.portfolio._sectors import sector_limits
from cutframe_problems import Market

# Sums of weights such as 10 × 0.1 miss 1 by rounding.
_ROUNDING = 1e-12

Row = tuple[Floats, float, float]


class Constraints:
    """A plugin's options, checked against a market. Contradictory options raise `InputError`.

    Parameters
    ----------
    options : PortfolioPlugin
    market : Market

    Attributes
    ----------
    monotone : "supersets" or None
        As on `Oracle`.
    """

    def __init__(self, options: PortfolioPlugin, market: Market) -> None:
        self._assets = assets = Assets(market.names)
        self._mean, self._min_return = market.mean, options.min_return
        n = len(market.names)
        self._low = low = assets.numbers(options.min_weight, "min-weight", 0.0)
        high = assets.numbers(options.max_weight, "max-weight", 1.0)
        assets.require((low >= 0) & (low <= 1), "min-weight", "must be 0 to 1", low)
        assets.require((high >= 0) & (high <= 1), "max-weight", "must be 0 to 1", high)
        assets.require((low <= high) | (high == 0), "min-weight", "must be at most max-weight", low)
        self._high = np.maximum(high, low)
        # With no least weight, an extra asset can always be left at zero.
        self.monotone: Literal["supersets"] | None = None if low.any() else "supersets"
        self._lower = assets.marks(options.hold, "hold")
        self._upper = (1 - assets.marks(options.exclude, "exclude")) * (high > 0)
        if (both := self._lower > self._upper).any():
            raise cf.InputError(
                f"the asset {assets.names[both.argmax()]} is both held and excluded"
            )
        self._most, self._fewest = min(options.k or n, n), options.min_holdings
        if options.k is not None and self._fewest > options.k:
            raise cf.InputError(f"min-holdings is {self._fewest}, but k is only {options.k}")

        sectors = None if options.sectors is None else assets.sectors(options.sectors)
        self._sector_weights = sector_limits(options.sector_weight, sectors, n, "sector-weight")
        self._sector_counts = sector_limits(options.sector_count, sectors, n, "sector-count")
        self._rows = assets.weight_rows(options.constraints)
        self._require_least_weight(self._lower, "hold")
        self._require_least_weight(self._upper * (self._fewest > 1), "min-holdings")
        for limit in self._sector_counts:
            if limit.low % 1 or (limit.high < math.inf and limit.high % 1):
                raise cf.InputError(f"sector-count of {limit.name} must be in whole numbers")
            self._require_least_weight(
                limit.members * self._upper * (limit.low > 0), "sector-count"
            )

    def gamma(self, given: PerAsset | None, numerator: float) -> Floats:
        """The ridge parameter of each asset, which is numerator/√n by default."""
        default = numerator / math.sqrt(len(self._low))
        gamma = self._assets.numbers(default if given is None else given, "gamma", default)
        self._assets.require(gamma > 1e-100, "gamma", "must be positive", gamma)
        return gamma

    def indicator_qp(
        self, matrix: Floats, factored: bool, diagonal: Floats, linear: Floats
    ) -> IndicatorQP:
        """The problem with this objective. A plain contradiction raises `Infeasible`."""
        self._check_feasible()
        return IndicatorQP(
            matrix=matrix,
            factored=factored,
            diagonal=diagonal,
            linear=linear,
            fixed_cost=np.zeros(len(linear)),
            low=self._low,
            high=self._high,
            rows=self._weight_rows(),
            counts=self._count_rows(),
            lower=self._lower,
            upper=self._upper,
        )

    def _weight_rows(self) -> Rows:
        """The budget, the required return, sector weights and the user's rows.

        The return row is written (μ − r)'x ≥ 0, which keeps it far from parallel to the budget.
        """
        rows: list[Row] = [(np.ones(len(self._low)), 1.0, 1.0)]
        if self._min_return is not None:
            rows.append((self._excess_returns(), 0.0, math.inf))
        for limit in self._sector_weights:
            rows.append((limit.members, limit.low or -math.inf, limit.high))
        return _stacked([*rows, *self._rows])

    def _count_rows(self) -> Rows:
        """The cardinality row, with what the least weights imply for it, and the sector counts."""
        fit = np.count_nonzero(np.cumsum(np.sort(self._low[self._upper > 0])) <= 1 + _ROUNDING)
        fewest = self._fewest if self._fewest > 1 else -math.inf
        rows: list[Row] = [(np.ones(len(self._low)), fewest, min(self._most, int(fit)))]
        for limit in self._sector_counts:
            rows.append((limit.members, limit.low or -math.inf, limit.high))
        return _stacked(rows)

    def selection_rows(self) -> Rows:
        """The count rows, and rows that spare a master most of its infeasible selections.

        The covering row of Bertsimas and Cory-Wright's section 3.2 holds an asset whose mean
        reaches the required return.
        """
        counts = self._count_rows()
        rows: list[Row] = list(zip(counts.matrix, counts.lower, counts.upper, strict=True))
        rows.append((self._high, 1.0, math.inf))
        if self._low.max() > self._low.min():
            rows.append((self._low, -math.inf, 1.0))
        if self._min_return is not None:
            rows.append(((self._excess_returns() >= 0).astype(float), 1.0, math.inf))
        return _stacked(rows)

    def _check_feasible(self) -> None:
        allowed = self._upper > 0
        caps = np.sort(self._high[allowed])[::-1]
        most = min(self._most, len(caps))
        if most == 0:
            raise cf.Infeasible("every asset is excluded")
        if caps[:most].sum() < 1 - _ROUNDING:
            raise cf.Infeasible(
                f"at most {most} assets can be held, and their caps cannot add up to 1: "
                f"{_sum_of(caps[:most])} < 1"
            )
        if self._fewest > len(caps):
            raise cf.Infeasible(f"{self._fewest} assets must be held, but there are {len(caps)}")
        if self._lower.sum() > most:
            raise cf.Infeasible(f"{self._lower.sum():g} assets must be held, but k is {most}")
        for floors in (np.sort(self._low[allowed])[: self._fewest], self._low[self._lower > 0]):
            if floors.sum() > 1 + _ROUNDING:
                raise cf.Infeasible(
                    f"{len(floors)} assets must be held, and their least weights are too much: "
                    f"{_sum_of(floors)} > 1"
                )
        demanding = [limit for limit in self._sector_counts if limit.low > 0]
        # One holding can serve two sectors that overlap.
        are_disjoint = np.max(sum(limit.members for limit in demanding)) <= 1
        if are_disjoint and (demanded := sum(limit.low for limit in demanding)) > most:
            raise cf.Infeasible(f"the sectors need {demanded:g} holdings, but k is {most}")
        if self._min_return is not None:
            order = np.argsort(-self._mean)
            filled = np.minimum(np.cumsum((self._high * self._upper)[order]), 1.0)
            weights = np.diff(filled, prepend=0.0)
            excess = self._excess_returns()
            if weights @ excess[order] < -_ROUNDING * np.abs(excess).max():
                raise cf.Infeasible(
                    f"the required return {self._min_return:g} is out of reach: no portfolio "
                    f"returns more than {weights @ self._mean[order]:.9g}"
                )

    def _excess_returns(self) -> Floats:
        assert self._min_return is not None
        excess = self._mean - self._min_return
        return np.where(np.abs(excess) > 1e-14 * abs(self._min_return), excess, 0.0)

    def _require_least_weight(self, marked: Floats, what: str) -> None:
        if (lacking := (marked > 0) & (self._low <= 0)).any():
            raise cf.InputError(
                f"{what} needs a positive min-weight, or a weight of 0 would count as a holding "
                f"(asset {self._assets.names[lacking.argmax()]})"
            )


def _stacked(rows: Sequence[Row]) -> Rows:
    matrix, lower, upper = zip(*rows, strict=True)
    return Rows(np.array(matrix, float), np.array(lower, float), np.array(upper, float))


def _sum_of(terms: Floats) -> str:
    return f"{len(terms)} × {terms[0]:g}" if np.ptp(terms) == 0 else f"{terms.sum():g}"
