"""The fast CVaR oracle: a step in the metric of Σ, and then Newton's method near VaR."""

import math
from typing import Any

import attrs
import numpy as np

import cutframe as cf
from cutframe_plugins._indicator_qp.problem import Floats, IndicatorQP, Indices
from cutframe_plugins._portfolio.constraints import Constraints
from cutframe_plugins._risk import covariance
from cutframe_plugins._risk.oracle import Answer, Relaxed, RiskOracle
from cutframe_plugins._risk.planes import Plane, cut_from
from cutframe_plugins._risk.steps import Step, Steps
from cutframe_plugins.cvar import _kernel
from cutframe_plugins.cvar._draws import normal_draws
from cutframe_plugins.cvar._lifted import solve_lifted
from cutframe_plugins.cvar._newton import Newton, Proof
from cutframe_plugins.cvar._scenarios import Scenarios
from cutframe_problems import Market

# A node is branched on once its bound is within this share of its distance to the cutoff from the
# value of a relaxed point.
_SLACK = 0.3


@attrs.frozen(eq=False)
class _Guess:
    """A relaxed solution, with a plane of CVaR there."""

    step: Step
    slopes: Floats


class CvarOracle(RiskOracle):
    """`scenarios` is a number of draws, or the probabilities of the market's rows if unequal."""

    def __init__(
        self,
        market: Market,
        constraints: Constraints,
        gamma: Floats,
        beta: float,
        scenarios: int | Floats | None,
    ) -> None:
        super().__init__(market, constraints, gamma)
        self._beta, self._given = beta, scenarios
        self.seeded = not (scenarios is None or isinstance(scenarios, np.ndarray))

    def load_kernels(self) -> None:
        super().load_kernels()
        _kernel.load_kernels()

    def prepare_risk(self) -> None:
        given, table, problem = self._given, self.market._returns, self.problem
        if isinstance(given, np.ndarray):
            assert table is not None
            returns, probabilities = np.array(table[given > 0].T, order="C"), given[given > 0]
        else:
            self.__dict__.pop("scenarios", None)  # an earlier solve's draws make room
            if given is not None:
                returns = normal_draws(self.market, given, self.context)
            else:
                assert table is not None
                returns = np.array(table.T, order="C")
            probabilities = np.full(returns.shape[1], 1 / returns.shape[1])
        # No tail weight exceeds 1, and a larger cap would only spoil the scaling.
        caps = np.minimum(probabilities / (1 - self._beta), 2.0)
        self.scenarios = Scenarios(returns, caps, np.arange(problem.size))
        sizes = np.abs(returns[:, :200]).mean(axis=1)
        #: The size of a return.
        self.unit = float(np.median(sizes) or sizes.max()) or 1.0
        self._metric, self._newton = self._steps_for(problem), self._steps_for(problem)
        self._latest: _Guess | None = None

    def _steps_for(self, problem: IndicatorQP) -> Steps:
        return Steps(problem, self.proceed, unit=self.unit + problem.diagonal.min())

    def risk(self, x: Floats) -> float:
        return self.scenarios.tail(x).cvar

    def _slopes(self, scenarios: Scenarios, x: Floats) -> Floats:
        tail = scenarios.tail(x)
        return scenarios.slopes(scenarios.weights(tail, tail.shares))

    def quadratic_model(self, x: Floats) -> tuple[float, Floats]:
        return self._model_at(x, self._slopes(self.scenarios, x))

    def _model_at(self, x: Floats, slopes: Floats) -> tuple[float, Floats]:
        """With normal returns CVaR is −μ'x + c√(x'Σx), which gives the curvature."""
        product = covariance.times(self.market, x)
        deviation = max(math.sqrt(max(x @ product, 0.0)), 1e-2 * self.unit)
        weight = max((slopes + self.market.mean) @ x / deviation, 0.1) / (2 * deviation)
        return weight, slopes - 2 * weight * product

    def _proven(
        self, lower: Floats, upper: Floats, guess: _Guess | None, cutoff: float, slack: float
    ) -> Proof | None:
        """A node's relaxation, or None if that is infeasible."""
        step = None if guess is None else guess.step
        for _ in range(1 if guess else 3):
            x = upper / max(upper.sum(), 1.0) if step is None else step.x
            weight, linear = self._model_at(x, guess.slopes) if guess else self.quadratic_model(x)
            self._metric.reweigh(weight, self.problem.diagonal, linear)
            if (step := self._metric.step(lower, upper, step)) is None:
                return None
        assert step is not None
        tolerance = max(0.1 * self.context.tolerance, 1e-10)

        def allowed(proof: Proof, value: float) -> float:
            if proof.bound >= cutoff:
                return math.inf
            least = tolerance * abs(value) + 1e-13 * self.unit
            if self.is_settled(proof.step.x, proof.step.branch):
                return least
            return max(least, slack * min(cutoff - proof.bound, 0.02 * abs(value)))

        return Newton(self._newton, self.scenarios, lower, upper, allowed).run(step.x, step.z, step)

    def relaxed(self, lower: Floats, upper: Floats, last: Step | None) -> Relaxed | None:
        guess = None if last is None else self._latest
        if (proof := self._proven(lower, upper, guess, math.inf, 0.0)) is None:
            return None
        self._latest = _Guess(proof.step, proof.slopes)
        return Relaxed(proof.bound, proof.cut, proof.step)

    def relax_in_tree(self, node: cf.Node) -> cf.Relaxation:
        lower, upper = np.array(node.lower, float), np.array(node.upper, float)
        slack = 0.0 if node.state is None else _SLACK
        proof = self._proven(lower, upper, node.state or self._latest, node.cutoff, slack)
        if proof is None or proof.bound >= node.cutoff:
            return cf.Relaxation(bound=math.inf if proof is None else proof.bound)
        step, room, free = proof.step, node.cutoff - proof.bound, lower < upper
        upper[free & (proof.reduced >= room)] = 0.0
        lower[free & (proof.reduced <= -room)] = 1.0
        branch = step.branch
        if branch >= 0 and lower[branch] == upper[branch]:
            scores = (lower < upper) * step.z * (1 - step.z)
            branch = int(scores.argmax()) if scores.max() > 0 else -1
        relaxation = self.advice(step.x, step.z, branch)
        relaxation.bound, relaxation.lower, relaxation.upper = proof.bound, lower, upper
        relaxation.state = _Guess(step, proof.slopes)
        return relaxation

    def lower_level(self, problem: IndicatorQP, held: Indices, z: Floats, x: Floats) -> Answer:
        scenarios, tolerance = self.scenarios.on(held), max(1e-4 * self.context.tolerance, 1e-11)
        newton = Newton(
            self._steps_for(problem),
            scenarios,
            z,
            None,
            lambda _, value: tolerance * abs(value) + 1e-14 * self.unit,
        )
        proof = newton.run(x, z, None)
        if proof is not None and (newton.is_done or not self.proceed()):
            return self.answer(newton.x, scenarios.weights(proof.tail, proof.shares), proof.step.y)
        # Newton's method can lose its digits on degenerate data with no ridge.
        x, weights, y = solve_lifted(problem, z, scenarios, newton.tail, self.unit, self.proceed)
        x = self.projected(problem, z, x)
        if problem.diagonal @ (x * x / z) + scenarios.tail(x).cvar > newton.value:
            x = newton.x
        bound = cut_from(problem, Plane(scenarios.slopes(weights), 0.0), y).at(z)
        if proof is not None and proof.bound > bound:
            weights, y = scenarios.weights(proof.tail, proof.shares), proof.step.y
        return self.answer(x, weights, y)

    def answer(self, x: Floats, weights: Floats, y: Floats) -> Answer:
        """Remark 5.2: the tail weights give the slopes of the assets outside the support too."""
        return Answer(x, Plane(self.scenarios.slopes(weights), 0.0), y)

    def solution(self, point: Floats) -> dict[str, Any]:
        tail = self.scenarios.tail(self.weights(point))
        return super().solution(point) | {"var": tail.var, "cvar": tail.cvar}
