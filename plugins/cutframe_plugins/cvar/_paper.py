"""Algorithms 5.1 to 5.3 of Kobayashi's thesis."""

from collections.abc import Iterator

import clarabel
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices
from cutframe_plugins.cvar._lifted import solve_lifted
from cutframe_plugins.cvar._oracle import CvarOracle
from cutframe_plugins.cvar._scenarios import balanced
from cutframe_plugins.engines.indicator_qp import IndicatorQP
from cutframe_plugins.engines.risk import Answer, solve_conic


class LiftedOracle(CvarOracle):
    """Algorithm 5.1, whose lower level is (5.7) with its dual (5.8)."""

    preferred_master = "multi-tree:lp-phase=false"
    preferred_policy = "kelley:rounds=0"

    def starts(self) -> Iterator[Floats]:
        return iter(())

    def optimality_cut(self, z: Floats, answer: Answer) -> cf.Cut:
        return self.printed_cut(z, answer)

    def feasibility_cut(self, z: Floats, farkas: cf.Cut) -> cf.Cut:
        """Equation (5.13): at least one asset must change sides."""
        return cf.Cut.feasibility(2 * z - 1, 1 - z.sum()) if np.isin(z, (0, 1)).all() else farkas

    def lower_level(self, problem: IndicatorQP, held: Indices, z: Floats, x: Floats) -> Answer:
        scenarios = self.scenarios.on(held)
        everything = scenarios.tail(x, len(scenarios.caps))
        x, weights = solve_lifted(problem, z, scenarios, everything, self.unit, self.proceed)
        return self.finished(problem, held, z, x, self.plane(weights))


class BilevelOracle(LiftedOracle):
    """Algorithm 5.3, whose lower level is Algorithm 5.2. δ is a tenth of the gap asked for."""

    def lower_level(self, problem: IndicatorQP, held: Indices, z: Floats, x: Floats) -> Answer:
        scenarios, unit = self.scenarios.on(held), self.unit
        caps, subsets = scenarios.caps, {}
        # The variables are x, a and v. The first row is v ≥ 0, and the others are (5.16b).
        rows, subset = [np.append(np.zeros(len(held) + 1), 1.0)], np.ones(len(caps), bool)
        while (packed := np.packbits(subset).tobytes()) not in subsets:
            subsets[packed] = len(rows)
            weights = caps * subset
            rows.append(np.append(-scenarios.slopes(weights) / unit, [weights.sum(), 1.0]))
            cones = [clarabel.NonnegativeConeT(len(rows))]
            answer = solve_conic(
                problem,
                z,
                np.ones(2),
                np.array(rows),
                np.zeros(len(rows)),
                cones,
                unit,
                self.proceed,
            )
            a, v = unit * answer.others
            excess = scenarios.losses(answer.x) - a
            subset = excess > 0  # (5.19)
            attained = caps @ (excess * subset)  # (5.20)
            objective = problem.diagonal @ (answer.x**2 / z) + a + attained
            if attained - v <= 0.1 * self.context.tolerance * abs(objective) or not self.proceed():
                break
        # The dual (5.24) weighs the subsets. Its first sum lacks the factor 1/(1 − β) in print.
        shares = np.zeros(len(caps))
        for packed, row in subsets.items():
            members = np.unpackbits(np.frombuffer(packed, np.uint8), count=len(caps))
            shares += answer.duals[row] * members
        weights = caps * balanced(shares, caps, 1.0)
        return self.finished(problem, held, z, answer.x, self.plane(weights))
