"""What the author of a risk measure implements."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import attrs

import cutframe as cf
from cutframe.toolkit import Floats, option
from cutframe_plugins.engines.portfolio import Constraints, PerAsset, PortfolioPlugin
from cutframe_plugins.engines.risk._covariance import normal_draws
from cutframe_problems import Market
from cutframe_problems.checks import check_dense

if TYPE_CHECKING:
    from cutframe_plugins.engines.risk._oracle import RiskOracle

_EXAMPLE_SCENARIOS = 500


class RiskMeasure(ABC):
    """A convex function ρ of the weights, smooth or not.

    Each x is an (n,) array of nonnegative weights that add up to 1.
    """

    #: Whether ρ depends on the solve's seed.
    seeded = False

    @abstractmethod
    def value(self, x: Floats) -> float:
        """ρ(x)."""

    @abstractmethod
    def subgradient(self, x: Floats) -> Floats:
        """An (n,) array g with ρ(v) ≥ ρ(x) + g'(v − x) for all weights v."""

    def prepare(self, context: cf.Context) -> None:  # noqa: B027
        """Timed work at the start of each solve, such as drawing scenarios."""

    def describe(self, x: Floats) -> dict[str, Any]:
        """What a result's `solution` says of the risk."""
        return {"risk": float(self.value(x))}


@attrs.frozen(kw_only=True, eq=False)
class RiskPlugin(PortfolioPlugin):
    """Minimise ‖x‖²/2γ + ρ(x) over the portfolios that the options allow.

    A subclass implements `measure`.
    """

    gamma: PerAsset | None = option(
        None, "The ridge parameter γ; inf drops the ridge. [default: 10/√n]", "NUMBER|FILE"
    )

    @abstractmethod
    def measure(self, market: Market) -> RiskMeasure:
        """The risk on a market in its final units. Bad input raises `InputError`."""

    def oracle_class(self) -> "type[RiskOracle]":
        """The method. Import it here, so that --help and a bad option do not wait for Numba."""
        from cutframe_plugins.engines.risk._oracle import RiskOracle

        return RiskOracle

    def build(self, market: Market) -> cf.Oracle:
        constraints = Constraints(self, market)
        gamma, measure = constraints.gamma(self.gamma, 10), self.measure(market)
        return self.oracle_class()(market, constraints, gamma, measure)

    def example_market(self, size: int, seed: int) -> Market:
        """Returns that are drawn from a factor model, in percent, which the default γ suits."""
        check_dense("the example's scenarios", _EXAMPLE_SCENARIOS, size, copies=5)
        market = super().example_market(size, seed).scaled(100)
        draws = normal_draws(market, _EXAMPLE_SCENARIOS, cf.Context(seed=seed))
        return Market.from_returns(draws.T)
