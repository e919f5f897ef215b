"""The options of cvar."""

from pathlib import Path
from typing import Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe.toolkit import Floats, option, whole_number_from, within
from cutframe_plugins.cvar._draws import check_memory, normal_draws
from cutframe_plugins.cvar._probability_files import read_period_values
from cutframe_plugins.engines.portfolio import Constraints, PerAsset, PortfolioPlugin
from cutframe_problems import Market, generate_market
from cutframe_problems.checks import check_dense

_EXAMPLE_SCENARIOS = 500


@attrs.frozen(kw_only=True, eq=False)
class Cvar(PortfolioPlugin):
    """Sparse CVaR portfolios: minimise ‖x‖²/2γ + the mean of the worst losses.

    This is problem (5.4) of Kobayashi's thesis. FILE is a table with one row a scenario and one
    column an asset. With --scenarios, it may also be an OR-Library portfolio file.
    """

    gamma: PerAsset | None = option(
        None, "The ridge parameter γ; inf drops the ridge. [default: 10/√n]", "NUMBER|FILE"
    )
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

    def _generated(self, size: int, seed: int) -> Market:
        """In percent, which the default γ suits."""
        market = generate_market(size, seed=seed).scaled(100)
        if self.scenarios is not None:
            return market
        check_dense("the example's scenarios", _EXAMPLE_SCENARIOS, size, copies=5)
        draws = normal_draws(market, _EXAMPLE_SCENARIOS, cf.Context(seed=seed))
        return Market.from_returns(draws.T)

    def _oracle(self, market: Market) -> cf.Oracle:
        probabilities = self._probabilities(market)
        if probabilities is not None:
            market = market.weighted(probabilities)
        if self.scenarios is not None:
            check_memory(self.scenarios, len(market.names))
        elif market.returns is None:
            raise cf.InputError(
                "this market has a mean and a covariance, but no scenarios: give a table of "
                "returns, or ask for normal draws, as with scenarios 10000"
            )
        constraints = Constraints(self, market)
        gamma = constraints.assets.gamma(self.gamma, 10)

        # The oracles bring numba, which --help and a bad option should not wait for.
        from cutframe_plugins.cvar._oracle import CvarOracle
        from cutframe_plugins.cvar._paper import BilevelOracle, LiftedOracle

        kind = {"fast": CvarOracle, "paper": BilevelOracle, "paper-lifted": LiftedOracle}
        scenarios = probabilities if self.scenarios is None else self.scenarios
        return kind[self.method](market, constraints, gamma, self.beta, scenarios)

    def _probabilities(self, market: Market) -> Floats | None:
        given, table = self.probabilities, market.returns
        if given is None:
            return None
        if table is None:
            raise cf.InputError(
                "probabilities need a table of returns or prices, whose rows they weigh"
            )
        where = "probabilities"
        if isinstance(given, str | Path):
            where, given = (
                f"{given}: the probabilities",
                read_period_values(Path(given), market.periods),
            )
        try:
            values = np.array(given, dtype=float).ravel()
        except (TypeError, ValueError):
            raise cf.InputError(f"{where} must be numbers") from None
        if len(values) != len(table):
            raise cf.InputError(
                f"{where} must be {len(table)} numbers, one for each scenario, not {len(values)}"
            )
        if not (valid := (values >= 0) & (values <= 1)).all():
            place = valid.argmin()
            raise cf.InputError(
                f"{where} must be 0 to 1, but number {place + 1} is {values[place]:g}"
            )
        # Files keep few digits, and their rounding errors may all lean one way.
        if abs(values.sum() - 1) > 1e-4:
            raise cf.InputError(f"{where} must add up to 1, not {values.sum():.9g}")
        return np.asarray(values / values.sum())
