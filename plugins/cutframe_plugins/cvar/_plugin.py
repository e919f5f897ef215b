"""The options of cvar."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import attrs
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe.toolkit import option, whole_number_from, within
from cutframe_plugins.cvar._probabilities import read_probabilities
from cutframe_plugins.engines.risk import RiskMeasure, RiskPlugin
from cutframe_problems import DataError, Market, generate_market
from cutframe_problems.checks import check_memory

if TYPE_CHECKING:
    from cutframe_plugins.engines.risk import RiskOracle

# Beside the returns, a solve holds about this many numbers for each scenario.
_WORK_VECTORS = 10


@attrs.frozen(kw_only=True, eq=False)
class Cvar(RiskPlugin):
    """Sparse CVaR portfolios: minimise ‖x‖²/2γ + the mean of the worst losses.

    This is problem (5.4) of Kobayashi's thesis. FILE is a table with one row a scenario and one
    column an asset. With --scenarios, it may also be an OR-Library portfolio file.
    """

    beta: float = option(
        0.9, "CVaR is the mean of the worst 1 − β of the losses.", validator=within(0, 1)
    )
    scenarios: int | None = option(
        None,
        "Draw this many normal scenarios, by --seed. [default: the table's rows]",
        validator=whole_number_from(1),
    )
    probabilities: Path | ArrayLike | None = option(
        None, "A probability for each row of the table. [default: all equal]"
    )
    method: Literal["fast", "paper", "paper-lifted"] = option(
        "fast",
        "paper runs the bilevel Algorithm 5.3, and paper-lifted Algorithm 5.1.",
    )

    def example_market(self, size: int, seed: int) -> Market:
        if self.scenarios is None:
            return super().example_market(size, seed)
        return generate_market(size, seed=seed).scaled(100)

    def build(self, market: Market) -> cf.Oracle:
        """Probabilities weigh the mean and the covariance too."""
        if self.probabilities is None:
            return super().build(market)
        values = read_probabilities(self.probabilities, market)
        return RiskPlugin.build(attrs.evolve(self, probabilities=values), market.weighted(values))

    def measure(self, market: Market) -> RiskMeasure:
        if (count := self.scenarios) is not None:
            each = 8 * (len(market.names) + _WORK_VECTORS)
            try:
                check_memory(f"scenarios is {count:,}, at {each:,} bytes each", count * each)
            except DataError as error:
                raise cf.InputError(str(error)) from None
        elif market.returns is None:
            raise cf.InputError(
                "this market has a mean and a covariance, but no scenarios: give a table of "
                "returns, or ask for normal draws, as with scenarios 10000"
            )
        from cutframe_plugins.cvar._scenarios import ConditionalValueAtRisk

        given = self.probabilities
        values = None if given is None else read_probabilities(given, market)
        return ConditionalValueAtRisk(market, self.beta, count, values)

    def oracle_class(self) -> "type[RiskOracle]":
        from cutframe_plugins.cvar._oracle import CvarOracle
        from cutframe_plugins.cvar._paper import BilevelOracle, LiftedOracle

        kinds = {"fast": CvarOracle, "paper": BilevelOracle, "paper-lifted": LiftedOracle}
        return kinds[self.method]
