"""Random small portfolio problems, and their optima by enumeration with Clarabel."""

import itertools
import math

import attrs
import clarabel
import numpy as np
from scipy import sparse

from cutframe_plugins.ridge_portfolio import RidgePortfolio
from cutframe_problems import Market


@attrs.frozen
class Case:
    """A problem in plain arrays. `rows` and `counts` hold triples (coefficients, lower, upper)."""

    mean: np.ndarray
    covariance: np.ndarray
    gamma: np.ndarray
    kappa: float
    low: np.ndarray
    high: np.ndarray
    rows: list
    counts: list
    options: dict
    market: Market

    def oracle(self, unit=1.0, **more):
        """The plugin's oracle, for an objective that is `unit` times as large."""
        root, options = math.sqrt(unit), dict(self.options)
        if "min_return" in options:
            options["min_return"] *= root
        return RidgePortfolio(
            **options, gamma=self.gamma / unit, kappa=self.kappa * root, scale=root, **more
        ).oracle(self.market)

    def objective(self, x):
        return x @ self.covariance @ x / 2 + x @ (x / self.gamma) / 2 - self.kappa * self.mean @ x

    def weights(self, result):
        x = np.zeros(len(self.mean))
        for name, weight in result.solution["weights"].items():
            x[int(name) - 1] = weight
        return x

    def allows(self, x):
        held = x > 0
        return (
            abs(x.sum() - 1) < 1e-8
            and (x[held] >= self.low[held] - 1e-9).all()
            and (x <= self.high + 1e-9).all()
            and all(low - 1e-8 <= row @ x <= high + 1e-8 for row, low, high in self.rows)
            and all(low <= row @ held <= high for row, low, high in self.counts)
        )

    def supports(self):
        for z in itertools.product((0.0, 1.0), repeat=len(self.mean)):
            if any(z) and all(low <= row @ z <= high for row, low, high in self.counts):
                yield np.array(z)

    def inequalities(self, z):
        """rows·x ≤ sides on the support. The first is an equation."""
        held = np.flatnonzero(z)
        share, eye = z[held], np.eye(len(held))
        rows = [np.ones(len(held)), *eye, *-eye]
        sides = [1.0, *self.high[held] * share, *-self.low[held] * share]
        for row, low, high in self.rows:
            for sign, side in ((1, high), (-1, low)):
                if math.isfinite(side):
                    rows.append(sign * row[held] / np.abs(row).max())
                    sides.append(sign * side / np.abs(row).max())
        return rows, sides

    def value(self, z):
        """f(z), at a fractional z too."""
        held = np.flatnonzero(z)
        share, (rows, sides) = z[held], self.inequalities(z)
        hessian = self.covariance[np.ix_(held, held)] + np.diag(1 / (self.gamma[held] * share))
        linear = -self.kappa * self.mean[held]
        size = max(np.median(hessian.diagonal()), np.abs(linear).max()) or 1.0
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        answer = clarabel.DefaultSolver(
            sparse.csc_matrix(np.triu(hessian / size)),
            linear / size,
            sparse.csc_matrix(np.array(rows)),
            np.array(sides),
            [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(sides) - 1)],
            settings,
        ).solve()
        excess = np.array(rows) @ answer.x - sides
        feasible = excess.max() < 1e-7 and abs(excess[0]) < 1e-7
        return size * answer.obj_val if feasible else math.inf

    def optimum(self):
        return min(map(self.value, self.supports()), default=math.inf)


def random_case(seed, largest=8):
    """Mixes every option, with singular, duplicated, riskless and badly scaled assets."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, largest + 1))
    k = int(rng.integers(1, n // 2 + 3))

    def sometimes(probability):
        return rng.random() < probability

    loadings = rng.normal(size=(n, rng.integers(1, n + 3))) * 0.1 + 0.05 * sometimes(0.5)
    loadings *= rng.lognormal(sigma=rng.choice([0.3, 0.3, 2.0]), size=(n, 1))
    mean = rng.normal(0.01, 0.01, n)
    if sometimes(0.15):
        loadings[0], mean[0] = loadings[1], mean[1]
    if sometimes(0.1):
        loadings[-1] = 0.0
    specific = rng.uniform(0, 0.01, n) * sometimes(0.3)
    covariance = loadings @ loadings.T + np.diag(specific)
    market = Market.from_factors(mean, loadings, specific_variance=specific)
    if sometimes(0.5):
        market = Market.from_covariance(mean, covariance)
    gamma = np.full(n, rng.choice([math.inf, math.inf, 1e4, 100.0, 1.0, 1e-3]))
    if sometimes(0.2):
        gamma *= rng.lognormal(size=n)

    options, rows = {"k": k}, []
    low, high = np.zeros(n), np.ones(n)
    if sometimes(0.4):
        low += rng.choice([0.05, 0.1, 0.25]) if sometimes(0.5) else rng.uniform(0.01, 0.3, n)
    if sometimes(0.4):
        high *= rng.choice([1 / 3, 0.4, 0.5]) if sometimes(0.5) else rng.uniform(0.3, 0.9, n)
    options |= {"min_weight": low, "max_weight": high}
    if sometimes(0.4):
        options["min_return"] = np.quantile(mean, rng.choice([0.3, 0.5, 0.7, 0.9, 1.0]))
        rows.append((mean, options["min_return"], math.inf))
    if low.all() and sometimes(0.4):
        options["min_holdings"] = int(rng.integers(1, k + 1))
    counts = [(np.ones(n), options.get("min_holdings", 0), k)]
    if sometimes(0.35):
        sectors = rng.integers(0, 3, n)
        options |= {"sectors": list(sectors), "sector_weight": {}, "sector_count": {}}
        for sector in np.unique(sectors):
            members = 1.0 * (sectors == sector)
            if sometimes(0.4):
                sides = options["sector_weight"][sector] = rng.choice([0, 0.2]), rng.uniform(0.3, 1)
                rows.append((members, *sides))
            if sometimes(0.6):
                sides = int(low.all() and sometimes(0.5)), int(rng.integers(1, 3))
                options["sector_count"][sector] = sides
                counts.append((members, *sides))
    if sometimes(0.2):
        row, side = rng.normal(size=n), rng.normal(0, 0.3)
        options["constraints"] = [(row, side, side + rng.choice([0.0, 0.3, math.inf]))]
        rows += options["constraints"]
    if low.all() and sometimes(0.15):
        options["hold"] = ["1"]
        counts.append((np.eye(n)[0], 1, 1))
    if sometimes(0.1):
        options["exclude"] = ["2"]
        counts.append((np.eye(n)[1], 0, 0))
    kappa = float(rng.choice([0.0, 0.0, 1.0, 10.0]))
    return Case(mean, covariance, gamma, kappa, low, high, rows, counts, options, market)


def assert_agrees(case, result, optimum, unit=1.0, gap=1e-6):
    """The result has the right status and value, a true bound, and weights that attain it."""
    if optimum == math.inf:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    noise = 1e-7 * abs(optimum) + 1e-9 * np.median(case.covariance.diagonal()) + 1e-11
    assert result.bound / unit <= optimum + noise
    assert abs(result.objective / unit - optimum) <= gap * abs(optimum) + noise
    x = case.weights(result)
    assert case.allows(x)
    assert abs(case.objective(x) - result.objective / unit) <= noise
