"""The fast CVaR oracle."""

import math
from typing import Any

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices
from cutframe_plugins.cvar import _kernel
from cutframe_plugins.cvar._draws import normal_draws
from cutframe_plugins.cvar._lifted import solve_lifted
from cutframe_plugins.cvar._newton import Newton
from cutframe_plugins.cvar._relaxation import Guess, Relaxer
from cutframe_plugins.cvar._scenarios import Scenarios
from cutframe_plugins.engines.indicator_qp import IndicatorQP, Step
from cutframe_plugins.engines.portfolio import Constraints
from cutframe_plugins.engines.risk import Answer, Plane, Relaxed, RiskOracle
from cutframe_problems import Market

# A node is branched on once its bound is within this share of its distance to the cutoff from the
# value of a relaxed point.
_SLACK = 0.6
# Each relaxer on fewer assets keeps a vector of tail weights.
_MOST_RELAXERS = 32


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
        given, table, problem = self._given, self.market.returns, self.problem
        if isinstance(given, np.ndarray):
            assert table is not None
            returns, probabilities = np.array(table[given > 0].T, order="C"), given[given > 0]
        else:
            for name in ("scenarios", "_relaxer"):  # an earlier solve's draws make room
                self.__dict__.pop(name, None)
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
        self.unit = float(np.median(sizes) or sizes.max()) or 1.0
        self._relaxer = Relaxer(self, problem, self.scenarios, self.unit)
        self._latest: Guess | None = None
        self._relaxers = 0

    def risk(self, x: Floats) -> float:
        return self.scenarios.tail(x).cvar

    def quadratic_model(self, x: Floats) -> tuple[float, Floats]:
        return self._relaxer.model_at(x)

    def relaxed(self, lower: Floats, upper: Floats, last: Step | None) -> Relaxed | None:
        guess = None if last is None else self._latest
        if (proof := self._relaxer.proven(lower, upper, guess, math.inf, 0.0)) is None:
            return None
        self._latest = Guess(proof.step, proof.slopes)
        return Relaxed(proof.bound, proof.cut, proof.step)

    def relax_in_tree(self, node: cf.Node) -> cf.Relaxation:
        relaxer, guess = node.state or (self._relaxer, self._latest)
        assets, slack = relaxer.assets, 0.0 if node.state is None else _SLACK
        lower, upper = np.array(node.lower[assets], float), np.array(node.upper[assets], float)
        proof = relaxer.proven(lower, upper, guess, node.cutoff, slack)
        if proof is None or proof.bound >= node.cutoff:
            return cf.Relaxation(bound=math.inf if proof is None else proof.bound)
        step, room, free = proof.step, node.cutoff - proof.bound, lower < upper
        upper[free & (proof.reduced >= room)] = 0.0
        lower[free & (proof.reduced <= -room)] = 1.0
        branch, guess = step.branch, Guess(step, proof.slopes)
        if branch >= 0 and lower[branch] == upper[branch]:
            scores = (lower < upper) * step.z * (1 - step.z)
            branch = int(scores.argmax()) if scores.max() > 0 else -1
        z, *box = whole = np.zeros((3, len(node.lower)))
        whole[:, assets] = step.z, lower, upper
        relaxation = self.advice(step.x, z, int(assets[branch]) if branch >= 0 else -1)
        relaxation.bound, (relaxation.lower, relaxation.upper) = proof.bound, box
        # Reading the scenarios is most of the work, so assets that are fixed at 0 are dropped.
        left = upper.nonzero()[0]
        if 0 < len(left) < 0.7 * len(assets) - 10 and self._relaxers < _MOST_RELAXERS:
            relaxer, guess, self._relaxers = relaxer.on(left), guess.on(left), self._relaxers + 1
        relaxation.state = relaxer, guess
        return relaxation

    def lower_level(self, problem: IndicatorQP, held: Indices, z: Floats, x: Floats) -> Answer:
        scenarios, tolerance = self.scenarios.on(held), max(1e-4 * self.context.tolerance, 1e-11)
        newton = Newton(
            self._relaxer.steps_for(problem),
            scenarios,
            z,
            None,
            lambda _, value: tolerance * abs(value) + 1e-14 * self.unit,
        )
        proof = newton.run(x, z, None)
        answers = []
        if proof is not None:
            plane = self.plane(scenarios.weights(proof.tail, proof.shares))
            answers.append(Answer(newton.x, plane, proof.step.y))
            if newton.is_done or not self.proceed():
                return answers[0]
        # Newton's method can lose its digits on degenerate data with no ridge.
        x, weights = solve_lifted(problem, z, scenarios, newton.tail, self.unit, self.proceed)
        answers.append(self.finished(problem, held, z, x, self.plane(weights)))
        return min(answers, key=lambda answer: self.error_of(held, z, answer))

    def plane(self, weights: Floats) -> Plane:
        """Remark 5.2: the tail weights give the slopes of the assets outside the support too."""
        return Plane(self.scenarios.slopes(weights), 0.0)

    def solution(self, point: Floats) -> dict[str, Any]:
        tail = self.scenarios.tail(self.weights(point))
        return super().solution(point) | {"var": tail.var, "cvar": tail.cvar}
