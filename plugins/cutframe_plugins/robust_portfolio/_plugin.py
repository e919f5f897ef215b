"""The options of robust-portfolio."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, finite, option, positive, whole_number_from, within
from cutframe_plugins.engines.risk import RiskMeasure, RiskPlugin
from cutframe_problems import Market, generate_market

if TYPE_CHECKING:
    from cutframe_plugins.engines.risk import RiskOracle

_MOST_PIECES = 1000
_MOST_RESAMPLES = 10_000_000


@attrs.frozen(kw_only=True, eq=False)
class RobustPortfolio(RiskPlugin):
    """Distributionally robust portfolios: minimise ‖x‖²/2γ + the worst expected loss.

    This is problem (4.9) of Kobayashi's thesis. The worst case is over all distributions whose
    mean and covariance are near the market's. FILE is an OR-Library portfolio file, or a table with
    one row a period and one column an asset.
    """

    kappa1: float | None = option(
        None, "How far the mean may be off, from 0 up. [default: 1]", validator=within(0)
    )
    kappa2: float | None = option(
        None, "How many times Σ the covariance may be, from 1 up. [default: 4]", validator=within(1)
    )
    confidence: float | None = option(
        None,
        "Choose κ₁ and κ₂ by bootstrap, at a level such as 0.8. Needs a table.",
        validator=within(0, 1),
    )
    resamples: int = option(1000, "The size of the bootstrap.", validator=whole_number_from(1))
    utility: str | Sequence[tuple[float, float]] | None = option(
        None, "The utility is the least of the lines a·return + b. [default: tangents]", "A:B,A:B,…"
    )
    risk_aversion: float = option(
        10.0, "α of the exponential utility (4.32).", validator=[finite, positive]
    )
    tangents: int = option(
        3, "How many tangents stand for the exponential utility.", validator=whole_number_from(2)
    )
    method: Literal["fast", "paper"] = option(
        "fast",
        "paper runs Algorithm 4.1 with the reduced dual SDP and matrix completion.",
    )

    def example_market(self, size: int, seed: int) -> Market:
        """In percent, which the default γ suits."""
        return generate_market(size, seed=seed).scaled(100)

    def measure(self, market: Market) -> RiskMeasure:
        pieces = self._pieces(market.mean)
        if self.confidence is not None:
            self._check_bootstrap(market)
        from cutframe_plugins.robust_portfolio._worst_case import WorstCase

        return WorstCase(self, market, pieces)

    def oracle_class(self) -> "type[RiskOracle]":
        from cutframe_plugins.robust_portfolio._oracle import RobustOracle
        from cutframe_plugins.robust_portfolio._paper import PaperOracle

        return PaperOracle if self.method == "paper" else RobustOracle

    def _check_bootstrap(self, market: Market) -> None:
        if self.kappa1 is not None or self.kappa2 is not None:
            raise cf.InputError("confidence chooses kappa1 and kappa2, so give either it or them")
        if market.returns is None:
            raise cf.InputError("confidence needs a table of returns or prices to resample")
        if self.resamples > _MOST_RESAMPLES:
            raise cf.InputError(
                f"resamples must be at most {_MOST_RESAMPLES:,}, not {self.resamples:,}"
            )

    def _pieces(self, mean: Floats) -> Floats:
        """One row (a, b) for each piece of the utility (4.6)."""
        if self.utility is None:
            if self.tangents > _MOST_PIECES:
                raise cf.InputError(f"tangents must be 2 to {_MOST_PIECES}, not {self.tangents}")
            top = mean.max() if mean.max() > 0 else -mean.min()
            if top == 0:
                raise cf.InputError("every mean is 0, so the utility has no scale: give utility")
            returns = np.linspace(0, top, self.tangents)
            slopes = np.exp(-self.risk_aversion * returns / top)
            values = top * (1 - slopes) / self.risk_aversion
            return np.column_stack([slopes, values - slopes * returns])
        given = self.utility
        try:
            rows = (
                [part.split(":") for part in given.split(",")] if isinstance(given, str) else given
            )
            pieces = np.array(rows, dtype=float)
        except (TypeError, ValueError):
            pieces = np.array(math.nan)
        if pieces.ndim != 2 or pieces.shape[1] != 2 or not (np.abs(pieces) < 1e30).all():
            raise cf.InputError(
                f"utility must be pairs slope:intercept, such as 1:0,0.5:0.2, not {given!r}"
            )
        if not 0 < len(pieces) <= _MOST_PIECES:
            raise cf.InputError(f"utility must have 1 to {_MOST_PIECES} pieces, not {len(pieces)}")
        return pieces
