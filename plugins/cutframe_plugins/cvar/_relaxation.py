"""A node's relaxation: a step from its parent's solution in the metric of Σ, then Newton's."""

import math

import attrs

from cutframe.toolkit import Floats, Indices
from cutframe_plugins.cvar._newton import Newton, Proof
from cutframe_plugins.cvar._scenarios import Scenarios
from cutframe_plugins.engines.indicator_qp import IndicatorQP, SequentialQP, Step
from cutframe_plugins.engines.risk import RiskOracle


@attrs.frozen(eq=False)
class Guess:
    """A relaxed solution, with a plane of CVaR there."""

    step: Step
    slopes: Floats

    def on(self, assets: Indices) -> "Guess":
        step = self.step
        multipliers = step.state[: len(step.y) + len(step.tau)]
        own = attrs.evolve(step, x=step.x[assets], z=step.z[assets], state=multipliers)
        return Guess(own, self.slopes[assets])


class Relaxer:
    """Works on the `assets` that are left, as do its vectors. `unit` is a return's size."""

    def __init__(
        self, oracle: RiskOracle, problem: IndicatorQP, scenarios: Scenarios, unit: float
    ) -> None:
        self._oracle, self._problem, self._scenarios, self._unit = oracle, problem, scenarios, unit
        self.assets = scenarios.assets
        self._mean = oracle.market.mean[self.assets]
        self._metric, self._newton = self.steps_for(problem), self.steps_for(problem)

    def steps_for(self, problem: IndicatorQP) -> SequentialQP:
        return SequentialQP(problem, self._oracle.proceed, unit=self._unit + problem.diagonal.min())

    def on(self, places: Indices) -> "Relaxer":
        problem = self._problem
        own = problem.restricted(places, dense=len(places) <= problem.matrix.shape[1])
        return Relaxer(self._oracle, own, self._scenarios.on(places), self._unit)

    def model_at(self, x: Floats, slopes: Floats | None = None) -> tuple[float, Floats]:
        """With normal returns CVaR is −μ'x + c√(x'Σx), which gives the curvature."""
        problem, scenarios = self._problem, self._scenarios
        if slopes is None:
            tail = scenarios.tail(x)
            slopes = scenarios.slopes(scenarios.weights(tail, tail.shares))
        held = x.nonzero()[0]
        product = x[held] @ problem.matrix[held]
        product = problem.matrix @ product if problem.factored else product
        deviation = max(math.sqrt(max(float(x @ product), 0.0)), 1e-2 * self._unit)
        weight = max(float((slopes + self._mean) @ x) / deviation, 0.1) / (2 * deviation)
        return weight, slopes - 2 * weight * product

    def proven(
        self, lower: Floats, upper: Floats, guess: Guess | None, cutoff: float, slack: float
    ) -> Proof | None:
        """None if the node is infeasible. The box may be tightened in place.

        A node that will be branched on needs its bound only within `slack` times its distance to
        the cutoff.
        """
        oracle, step = self._oracle, None if guess is None else guess.step
        for _ in range(1 if guess else 3):
            x = upper / max(upper.sum(), 1.0) if step is None else step.x
            weight, linear = self.model_at(x, None if guess is None else guess.slopes)
            self._metric.set_objective(weight, self._problem.diagonal, linear)
            if (step := self._metric.step(lower, upper, step)) is None:
                return None
        assert step is not None
        tolerance = max(0.1 * oracle.context.tolerance, 1e-10)

        def allowed(proof: Proof, value: float) -> float:
            if proof.bound >= cutoff:
                return math.inf
            least = tolerance * abs(value) + 1e-13 * self._unit
            if oracle.is_settled(proof.step.x, proof.step.branch):
                return least
            return max(least, slack * min(cutoff - proof.bound, 0.02 * abs(value)))

        newton = Newton(self._newton, self._scenarios, lower, upper, allowed)
        return newton.run(step.x, step.z, step)
