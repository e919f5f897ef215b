"""Sparse portfolios of least semivariance: the mean square of the shortfall below a target."""

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import finite, option
from cutframe_plugins.engines.risk import RiskMeasure, RiskPlugin


class Shortfall(RiskMeasure):
    """The mean of max(target − r'x, 0)² over the rows r of the returns."""

    def __init__(self, returns, targets):
        # The weights add up to 1, so the target can be taken off each asset's return.
        self.excess = returns - targets

    def value(self, x):
        return np.mean(np.minimum(self.excess @ x, 0) ** 2)

    def subgradient(self, x):
        return 2 * np.minimum(self.excess @ x, 0) @ self.excess / len(self.excess)


@attrs.frozen(kw_only=True, eq=False)
class Semivariance(RiskPlugin):
    """Sparse portfolios of least semivariance, with a ridge.

    FILE is a table with one row a period and one column an asset.
    """

    target: float | None = option(
        None, "Only returns below this count. [default: the portfolio's mean]", validator=finite
    )

    def measure(self, market):
        if market.returns is None:
            raise cf.InputError("semivariance needs a table of returns or prices")
        return Shortfall(market.returns, market.mean if self.target is None else self.target)
