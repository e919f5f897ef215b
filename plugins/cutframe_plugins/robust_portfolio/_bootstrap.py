"""The bootstrap choice of κ₁ and κ₂, after Bertsimas, Gupta and Kallus (2017)."""

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats


@attrs.frozen(eq=False)
class Bootstrap:
    """`returns` has one row a period."""

    returns: Floats
    confidence: float
    resamples: int

    def kappas(self, context: cf.Context) -> tuple[float, float]:
        """The least κ₁ and κ₂ with which (4.5) holds the given share of the resampled markets.

        Each of the two conditions may fail on half of the rest. A singular Σ̂ is inverted on its
        range, which every resample stays in.
        """
        periods, rng = len(self.returns), np.random.default_rng(context.seed)
        # Centring leaves each asset an error in proportion to its own size, which must not pass
        # for a direction of risk. The κ do not depend on the assets' units.
        scaled = self.returns / (np.abs(self.returns).max(axis=0) + 1e-300)
        left, sizes, _ = np.linalg.svd(scaled - scaled.mean(axis=0), False)
        whitened = left[:, sizes > 1e-13 * np.sqrt(scaled.size)] * np.sqrt(periods - 1)
        needed = np.empty((self.resamples, 2))
        for row in needed:
            context.check()
            sample = whitened[rng.integers(periods, size=periods)]
            shift = sample.mean(axis=0)
            row[:] = shift @ shift, np.linalg.eigvalsh(sample.T @ sample / periods).max(initial=1.0)
        first, second = np.quantile(needed, (1 + self.confidence) / 2, axis=0, method="higher")
        return float(first), float(second)
