"""Algorithms 5.1 to 5.3 of Kobayashi's thesis."""

import numpy as np

from cutframe_plugins.cvar._oracle import CvarOracle, solve_lifted
from cutframe_plugins.cvar._scenarios import balanced
from cutframe_plugins.engines.risk import LowerLevel, Solution


class LiftedOracle(CvarOracle):
    """Algorithm 5.1, whose lower level is (5.7) with its dual (5.8)."""

    preferred_master = "multi-tree:lp-phase=false"
    preferred_policy = "kelley:rounds=0"
    as_printed = no_good = True

    def solve_lower_level(self, level: LowerLevel) -> Solution:
        scenarios = self.measure.scenarios.on(level.held)
        everything = scenarios.tail(level.start, len(scenarios.caps))
        x, weights = solve_lifted(level, scenarios, everything, self.unit)
        return level.purified(x, self.plane(weights))


class BilevelOracle(LiftedOracle):
    """Algorithm 5.3, whose lower level is Algorithm 5.2. δ is a tenth of the gap asked for."""

    def solve_lower_level(self, level: LowerLevel) -> Solution:
        scenarios, unit = self.measure.scenarios.on(level.held), self.unit
        caps, subsets = scenarios.caps, {}
        # The variables are x, a and v. The first row is v ≥ 0, and the others are (5.16b).
        rows, subset = [np.append(np.zeros(len(level.held) + 1), 1.0)], np.ones(len(caps), bool)
        while (packed := np.packbits(subset).tobytes()) not in subsets:
            subsets[packed] = len(rows)
            weights = caps * subset
            rows.append(np.append(-scenarios.slopes(weights) / unit, [weights.sum(), 1.0]))
            count = len(rows)
            x, scaled, duals = level.solve_conic(
                np.ones(2), np.array(rows), np.zeros(count), [("nonnegative", count)], unit
            )
            a, v = unit * scaled
            excess = scenarios.losses(x) - a
            subset = excess > 0  # (5.19)
            attained = caps @ (excess * subset)  # (5.20)
            objective = level.problem.diagonal @ (x**2 / level.z) + a + attained
            if attained - v <= 0.1 * self.context.tolerance * abs(objective) or not self.proceed():
                break
        # The dual (5.24) weighs the subsets. Its first sum lacks the factor 1/(1 − β) in print.
        shares = np.zeros(len(caps))
        for packed, row in subsets.items():
            members = np.unpackbits(np.frombuffer(packed, np.uint8), count=len(caps))
            shares += duals[row] * members
        weights = caps * balanced(shares, caps, 1.0)
        return level.purified(x, self.plane(weights))
