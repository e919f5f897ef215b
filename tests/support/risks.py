"""Random small portfolios under several risks, with the constraints of `portfolios.random_case`.

Their optima come from enumeration, with each support's conic program written out for Clarabel.
"""

import math

import attrs
import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from semivariance import Semivariance

from cutframe_plugins.cvar import Cvar
from cutframe_plugins.engines.risk import RiskMeasure, RiskPlugin
from cutframe_plugins.robust_portfolio import RobustPortfolio
from cutframe_problems import Market
from tests.support.portfolios import Case, random_case


@attrs.frozen
class RiskCase(Case):
    own: dict
    # The risk grows with this power of the returns. The squares of the variables after x cost this.
    degree, curvature = 1, 0.0

    def oracle(self, unit=1.0, **more):
        options, scale = self.options | self.own, unit ** (1 / self.degree)
        for name in {"min_return", "target"} & options.keys():
            options[name] *= scale
        if "utility" in options:
            options["utility"] = options["utility"] * [1, unit]
        return self.plugin(**options, gamma=self.gamma / unit, scale=scale, **more).oracle(
            self.market
        )

    def objective(self, x):
        return x @ (x / self.gamma) / 2 + self.risk(x)

    def value(self, z):
        held = np.flatnonzero(z)
        share, (rows, sides) = z[held], self.inequalities(z)
        cost, matrix, constant, cones = self.conic(held)
        own = np.hstack([rows, np.zeros((len(rows), len(cost)))])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        answer = clarabel.DefaultSolver(
            sparse.diags(
                [*1 / (self.gamma[held] * share), *0 * cost + self.curvature], format="csc"
            ),
            np.append(0 * share, cost),
            sparse.csc_matrix(np.vstack([own, -matrix])),
            np.append(sides, constant),
            [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(sides) - 1), *cones],
            settings,
        ).solve()
        excess, x = own @ answer.x - sides, np.zeros(len(z))
        if not (excess.max() < 1e-7 and abs(excess[0]) < 1e-7):
            return math.inf
        x[held] = answer.x[: len(held)]
        return x[held] @ (x[held] / (self.gamma[held] * share)) / 2 + self.risk(x)


@attrs.frozen
class CvarCase(RiskCase):
    returns: np.ndarray
    plugin = Cvar

    @property
    def caps(self):
        return self.own["probabilities"] / (1 - self.own["beta"])

    def risk(self, x):
        """Rockafellar and Uryasev's minimum over a, which is attained at a loss."""
        losses = -self.returns @ x
        return min(a + self.caps @ np.maximum(losses - a, 0) for a in losses)

    def conic(self, held):
        count = len(self.returns)
        excess = np.hstack([self.returns[:, held], np.ones((count, 1)), np.eye(count)])
        matrix = np.vstack([excess, np.eye(excess.shape[1])[-count:]])
        cones = [clarabel.NonnegativeConeT(2 * count)]
        return np.append(1, self.caps), matrix, np.zeros(2 * count), cones


@attrs.frozen
class RobustCase(RiskCase):
    plugin = RobustPortfolio

    def risk(self, x):
        """The dual of the moment problem for one return, by a search on Q."""
        a, b = self.own["utility"].T
        m, s = self.mean @ x, math.sqrt(max(x @ self.covariance @ x, 0))
        kappa1, kappa2, size = self.own["kappa1"], self.own["kappa2"], np.abs(a).max() * s
        if size < 1e-12:
            return max(-a * m - b)

        def best_over_q(exponent):
            big_q, centres = size * math.exp(exponent), -a * s
            levels = -a * m - b
            # The maximum is least where two parabolas cross, at 0, or where one is stationary.
            with np.errstate(divide="ignore", invalid="ignore"):
                rise = 4 * big_q * np.subtract.outer(levels, levels)
                crossings = (
                    np.add.outer(centres, centres) + rise / np.subtract.outer(centres, centres)
                ) / 2
            shift = 2 * big_q * math.sqrt(kappa1)
            q = np.r_[0, centres - shift, centres + shift, crossings[np.isfinite(crossings)]]
            r = ((q[:, None] - centres) ** 2 / (4 * big_q) + levels).max(axis=1)
            return kappa2 * big_q + (r + math.sqrt(kappa1) * np.abs(q)).min()

        options = {"xatol": 1e-11}
        return minimize_scalar(best_over_q, bounds=(-26, 2), method="bounded", options=options).fun

    def conic(self, held):
        """After x, the variables are Q, q, r, s and |q|."""
        n, mean = len(held), self.mean[held]
        values, vectors = np.linalg.eigh(self.covariance[np.ix_(held, held)])
        rows, constant = [], []
        for a, b in self.own["utility"]:
            rows += [
                [*a * mean, 1, 0, 1, 0, 0],
                [*a * mean, -1, 0, 1, 0, 0],
                [*0 * mean, 0, 1, 0, a, 0],
            ]
            constant += [b, b, 0]
        rows += list(np.eye(n + 5)[[n + 4, n + 1, n + 3]])
        rows += list(np.hstack([(vectors * np.sqrt(np.maximum(values, 0))).T, np.zeros((n, 5))]))
        cones = [*map(clarabel.SecondOrderConeT, [3] * len(self.own["utility"]) + [2, n + 1])]
        cost = np.array([self.own["kappa2"], 0, 1, 0, math.sqrt(self.own["kappa1"])])
        return cost, np.array(rows), np.append(constant, np.zeros(n + 3)), cones


@attrs.frozen
class SemivarianceCase(RiskCase):
    """The QP has a variable u ≥ target − r'x for each period, which costs u²/T."""

    returns: np.ndarray
    plugin, degree = Semivariance, 2

    @property
    def curvature(self):
        return 2 / len(self.returns)

    def risk(self, x):
        shortfalls = self.own.get("target", self.mean @ x) - self.returns @ x
        return sum(u * u for u in shortfalls if u > 0) / len(shortfalls)

    def conic(self, held):
        count, has_target = len(self.returns), "target" in self.own
        gains = self.returns if has_target else self.returns - self.mean
        matrix, constant = np.hstack([gains[:, held], np.eye(count)]), -self.own.get("target", 0.0)
        return np.zeros(count), matrix, np.full(count, constant), [clarabel.NonnegativeConeT(count)]


class AbsoluteDeviation(RiskMeasure):
    """A nonsmooth risk from outside."""

    def __init__(self, market):
        self.deviations = market.returns - market.mean

    def value(self, x):
        return np.abs(self.deviations @ x).mean()

    def subgradient(self, x):
        return np.sign(self.deviations @ x) @ self.deviations / len(self.deviations)


@attrs.frozen(kw_only=True, eq=False)
class MeanAbsoluteDeviation(RiskPlugin):
    def measure(self, market):
        return AbsoluteDeviation(market)


@attrs.frozen
class DeviationCase(RiskCase):
    """Konno and Yamazaki's LP."""

    returns: np.ndarray
    plugin = MeanAbsoluteDeviation

    def risk(self, x):
        return sum(abs(self.returns @ x - self.mean @ x)) / len(self.returns)

    def conic(self, held):
        count, deviations = len(self.returns), (self.returns - self.mean)[:, held]
        matrix = np.block([[deviations, np.eye(count)], [-deviations, np.eye(count)]])
        cones = [clarabel.NonnegativeConeT(2 * count)]
        return np.full(count, 1 / count), matrix, np.zeros(2 * count), cones


def random_outside_case(kind, seed, largest=7):
    """The scenarios of `random_cvar_case`, all equally likely."""
    fields = attrs.asdict(random_cvar_case(seed, largest), recurse=False)
    returns = fields["returns"] - fields["returns"].mean(axis=0) + fields["mean"]
    own = {"target": 0.02} if kind is SemivarianceCase and seed % 2 else {}
    return kind(**fields | {"own": own, "returns": returns, "market": Market.from_returns(returns)})


def random_cvar_case(seed, largest=7):
    """Ties, repeated and riskless columns, one tail scenario, and zero probabilities occur."""
    base, rng = random_case(seed, largest), np.random.default_rng([seed, 1])
    count = int(rng.choice([2, 4, 10, 25, 60]))
    noise = rng.multivariate_normal(0 * base.mean, base.covariance, count, check_valid="ignore")
    if rng.random() < 0.25:
        noise = noise.round(1)
    probabilities = np.full(count, 1 / count)
    if rng.random() < 0.4:
        probabilities = rng.exponential(size=count) * (np.arange(count) != rng.integers(2 * count))
        probabilities /= probabilities.sum()
    returns = noise - probabilities @ noise + base.mean
    own = {"beta": float(rng.choice([0.01, 0.5, 0.75, 0.9, 0.999])), "probabilities": probabilities}
    fields = attrs.asdict(base, recurse=False) | {"market": Market.from_returns(returns)}
    return CvarCase(**fields, own=own, returns=returns)


def random_robust_case(seed, largest=7):
    base, rng = random_case(seed, largest), np.random.default_rng([seed, 2])
    count = int(rng.integers(1, 6))
    slopes = rng.choice([0.0, 0.01, 0.3, 1.0, 2.0], count) + rng.choice([0, 0.2]) * rng.random(
        count
    )
    own = {
        "utility": np.column_stack([slopes, rng.normal(0, rng.choice([0, 0.01, 0.1]), count)]),
        "kappa1": float(rng.choice([0.0, 0.1, 1.0, 5.0])),
        "kappa2": float(rng.choice([1.0, 1.5, 4.0])),
    }
    return RobustCase(**attrs.asdict(base, recurse=False), own=own)


def assert_agrees(case, result, optimum, unit=1.0, gap=1e-6):
    """As in `portfolios`, with noise on the scale of a return, not a variance."""
    if optimum == math.inf:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    noise = 2e-7 * abs(optimum) + 1e-7 * math.sqrt(case.covariance.diagonal().max()) + 1e-9
    assert result.bound / unit <= optimum + noise
    assert abs(result.objective / unit - optimum) <= gap * abs(optimum) + noise
    x = case.weights(result)
    assert case.allows(x)
    assert abs(case.objective(x) - result.objective / unit) <= noise
