"""Valid cuts with needlessly huge multipliers, as a degenerate dual gives them."""

import itertools

import numpy as np
import pytest

import cutframe as cf
from tests.support.oracles import LINEAR_MASTERS, Given, enumerated
from tests.support.plain_oracles import tangent


class Steep(cf.Oracle):
    """Least squares on one to three binaries. A multiple of a tight row is added to each cut."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.matrix, self.target = rng.normal(size=(5, 7)), rng.normal(size=5)
        self.level, self.steepness = 10 ** rng.uniform(0, 2.5), rng.uniform(3, 8)

    def value(self, z):
        return self.level + ((self.matrix @ z - self.target) ** 2).sum()

    def optimum(self):
        points = map(np.array, itertools.product((0, 1), repeat=7))
        return min(self.value(z) for z in points if 1 <= z.sum() <= 3)

    def formulation(self):
        ones, rows = np.ones(7), {"rows": [np.ones(7)], "row_lower": [1], "row_upper": [3]}
        return cf.Formulation(
            cost=0 * ones, lower=0 * ones, upper=ones, integer=ones, floors=[self.level], **rows
        )

    def evaluate(self, z):
        slopes = 2 * (self.matrix @ z - self.target) @ self.matrix
        huge = self.level * 10 ** (self.steepness - self.rng.random())
        slopes += huge * {1: -1, 2: np.where(z > 0, 0, -1), 3: 1}[z.sum()]
        return cf.Evaluation(
            value=self.value(z), cuts=[cf.Cut.optimality(slopes, self.value(z) - slopes @ z)]
        )


@pytest.mark.parametrize("master", ["lazy", "multi-tree"])
@pytest.mark.parametrize("seed", [*range(6), 24, 98, 360])
def test_no_optimum_is_lost(seed, master):
    oracle = Steep(seed)
    result = cf.solve(oracle, master=master, gap=1e-5)
    assert (result.status, result.objective) == ("optimal", pytest.approx(oracle.optimum(), 1e-5))


@pytest.mark.parametrize("master", LINEAR_MASTERS)
@pytest.mark.parametrize("seed", range(3))
def test_an_exponential_with_no_floor(master, seed):
    """Poisson regression. At the corners of the box, the slopes pass 1e30."""
    rng = np.random.default_rng(seed)
    features = 0.3 * rng.normal(size=(20, 3))
    counts = rng.poisson(np.exp(features @ rng.integers(-2, 3, 3)))

    def evaluate(v):
        means = np.exp(features @ v)
        return tangent(means.sum() - counts @ features @ v, (means - counts) @ features, v)

    def within(size):
        ones = np.ones(3)
        model = cf.Formulation(
            cost=0 * ones, lower=-size * ones, upper=size * ones, integer=ones, floors=[-np.inf]
        )
        return Given(model, evaluate)

    result = cf.solve(within(100), master=master, node_limit=2000)
    assert result.bound <= enumerated(within(4)) + 1e-9
    assert result.objective < 1e3
