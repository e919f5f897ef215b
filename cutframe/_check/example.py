"""A fractional, monotone oracle with relax(), on which every built-in policy can run."""

import math

import attrs
import numpy as np

from cutframe._oracle import Oracle
from cutframe._plugin import Plugin
from cutframe._values import Cut, Evaluation, Formulation, Node, Relaxation, Vector


class _HiddenKnapsack(Oracle):
    """Two least-squares terms on binaries, under a knapsack row that only the oracle knows."""

    fractional, monotone = True, "subsets"

    def __init__(self, size: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._matrices = rng.normal(size=(2, size, size))
        self._targets = self._matrices @ rng.uniform(0.3, 1.0, size)
        self._weights = rng.uniform(1, 3, size) / size

    def formulation(self) -> Formulation:
        ones = np.ones(len(self._weights))
        return Formulation(cost=0.1 * ones, lower=0 * ones, upper=ones, integer=ones, floors=[0, 0])

    def evaluate(self, point: Vector) -> Evaluation:
        if self._weights @ point > 1:
            return Evaluation(value=math.inf, cuts=[Cut.feasibility(self._weights, -1)])
        residuals, cuts = self._matrices @ point - self._targets, []
        for part, residual in enumerate(residuals):
            slopes = 2 * residual @ self._matrices[part]
            cuts.append(Cut.optimality(slopes, residual @ residual - slopes @ point, part))
        return Evaluation(value=(residuals**2).sum(), cuts=cuts)

    def relax(self, node: Node) -> Relaxation:
        overfull = self._weights @ node.lower > 1
        bound = math.inf if overfull else 0.1 * node.lower.sum()
        return Relaxation(bound=bound, point=0.7 * node.lower + 0.3 * node.upper)


@attrs.frozen
class HiddenKnapsack(Plugin):
    """Generated examples only."""

    takes_file = False

    def load(self, source: object) -> Oracle:
        return self.example(6, 0)

    def example(self, size: int, seed: int) -> Oracle:
        return _HiddenKnapsack(size, seed)
