"""Small oracles whose answers can be enumerated."""

import itertools
import math

import attrs
import numpy as np

import cutframe as cf
from cutframe_plugins.ridge_portfolio import RidgePortfolio
from cutframe_problems import Market

LINEAR_MASTERS = ["lazy", "multi-tree"]
EXACT_MASTERS = [*LINEAR_MASTERS, "native"]


def binaries(n, floors, cost=None, **more):
    return cf.Formulation(
        cost=np.zeros(n) if cost is None else cost,
        lower=np.zeros(n),
        upper=np.ones(n),
        integer=np.ones(n, bool),
        floors=floors,
        **more,
    )


class Given(cf.Oracle):
    """An oracle from a formulation and a function."""

    def __init__(self, formulation, evaluate, fractional=False):
        self._formulation, self._evaluate, self.fractional = formulation, evaluate, fractional
        self.seen = []

    def formulation(self):
        return self._formulation

    def evaluate(self, point):
        self.seen.append(point)
        return self._evaluate(point)


class Nearest(cf.Oracle):
    """The nearest integer point under a budget."""

    fractional = True

    def __init__(self, target, unit=1.0, **changes):
        self.target, self.unit, self.changes = np.array(target, float), unit, changes

    def formulation(self):
        n = len(self.target)
        plain = cf.Formulation(
            cost=np.zeros(n),
            lower=np.zeros(n),
            upper=np.full(n, 9),
            integer=np.ones(n, bool),
            rows=np.ones((1, n)),
            row_lower=[-np.inf],
            row_upper=[12],
            floors=[0.0],
        )
        return attrs.evolve(plain, **self.changes)

    def evaluate(self, point):
        d = point - self.target
        cut = cf.Cut.optimality(2 * d * self.unit, (d @ d - 2 * d @ point) * self.unit)
        return cf.Evaluation(value=d @ d * self.unit, cuts=[cut])


class RelaxedNearest(Nearest):
    """Its relaxation ignores the budget, and offers what `gives` names."""

    def __init__(self, target, gives=("point", "cut"), **more):
        super().__init__(target, **more)
        self.gives = gives

    def relax(self, node):
        point = np.clip(self.target, node.lower, node.upper)
        if node.lower.sum() > 12:
            return cf.Relaxation(bound=math.inf)
        evaluation = self.evaluate(point)
        offered = {"point": point, "cut": evaluation.cuts[0]}
        return cf.Relaxation(bound=evaluation.value, **{key: offered[key] for key in self.gives})


class Regression(cf.Oracle):
    """min ½‖y − Xβ‖² + ‖β‖²/2γ on at most k columns, times `unit`."""

    fractional = True

    def __init__(self, features, target, k, unit=1.0, gamma=1.0):
        self.features, self.target, self.k, self.unit, self.gamma = features, target, k, unit, gamma

    @classmethod
    def random(cls, seed, n=9, k=3, unit=1.0):
        rng = np.random.default_rng(seed)
        return cls(rng.normal(size=(n + 5, n)), rng.normal(size=n + 5), k, unit)

    def formulation(self):
        n = self.features.shape[1]
        return binaries(n, [0.0], rows=np.ones((1, n)), row_upper=[self.k])

    def evaluate(self, point):
        kernel = np.eye(len(self.target)) + self.gamma * (self.features * point) @ self.features.T
        dual = np.linalg.solve(kernel, self.target)
        value = self.unit * self.target @ dual / 2
        slopes = -self.unit * self.gamma * (dual @ self.features) ** 2 / 2
        return cf.Evaluation(value=value, cuts=[cf.Cut.optimality(slopes, value - slopes @ point)])

    def relax(self, node):
        full = node.lower.sum() >= self.k
        if node.lower.sum() > self.k:
            return cf.Relaxation(bound=math.inf)
        return cf.Relaxation(bound=self.evaluate(node.lower if full else node.upper).value)


class Altered(cf.Oracle):
    """Another oracle with no heuristics or bounds of its own, and its evaluations changed."""

    def __init__(self, inner, change=lambda evaluation, call: evaluation, **changes):
        self.inner, self.change, self.changes = inner, change, changes
        self.fractional = inner.fractional
        self.seen = []

    def formulation(self):
        return attrs.evolve(self.inner.formulation(), **({"floors": [0.0]} | self.changes))

    def evaluate(self, point):
        self.seen.append(point)
        return self.change(self.inner.evaluate(point), len(self.seen))


def four_assets(**options):
    """Minimise x₁² + 2x₂² + 4x₃² + 8x₄² on the simplex."""
    market = Market.from_covariance(np.zeros(4), np.diag([2.0, 4.0, 8.0, 16.0]))
    return RidgePortfolio(gamma=math.inf, kappa=0, **options).oracle(market)


def enumerated(oracle):
    """The optimum of a pure integer problem, as minimised."""
    model = oracle.formulation()
    ranges = [range(int(a), int(b) + 1) for a, b in zip(model.lower, model.upper, strict=True)]
    best = math.inf
    for point in map(np.array, itertools.product(*ranges)):
        activity = model.rows @ point
        if ((activity >= model.row_lower - 1e-9) & (activity <= model.row_upper + 1e-9)).all():
            best = min(best, model.cost @ point + model.offset + oracle.evaluate(1.0 * point).value)
    return best
