"""An oracle with only `evaluate` runs on native and with deepest, and auto chooses between them."""

import math

import attrs
import numpy as np
import pytest
from scipy import optimize

import cutframe as cf
from cutframe._driver.relaxation.simplex import bound_by_cuts
from tests.support import plain_oracles as plain
from tests.support.convex import fault
from tests.support.oracles import Given, enumerated


def portfolio(seed, n=10):
    rng = np.random.default_rng(seed)
    mean, loadings = rng.normal(size=n) / 100, rng.normal(size=(n, 3)) / 10
    return plain.Portfolio(mean, loadings @ loadings.T, np.quantile(mean, 0.7), k=3)


SMOOTH = {
    "design": lambda seed: plain.DOptimal(seed, 10, 4, 3),
    "ridge": lambda seed: plain.Ridge(seed, 10, 3, 12, gamma=0.1),
    "logistic": lambda seed: plain.Logistic(seed, 10, 3, 12),
    "portfolio": portfolio,
}


@pytest.mark.parametrize("name", [*SMOOTH, "facilities"])
def test_against_enumeration(name):
    build = SMOOTH.get(name, lambda seed: plain.FacilityLocation(seed, 8, 12, fractional=True))
    for seed in range(3):
        optimum = enumerated(build(seed))
        for settings in ({}, {"master": "native"}, {"master": "lazy", "policy": "deepest"}):
            result = cf.solve(build(seed), gap=1e-7, **settings)
            assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
            assert result.bound <= optimum + 1e-12


@pytest.mark.parametrize(
    "settings", [{"master": "native"}, {"master": "lazy", "policy": "deepest"}], ids=str
)
def test_random_shapes_against_scip(settings):
    faults = {
        seed: fault(seed, fractional=True, **settings) for seed in [*range(60, 80), 2713, 9157]
    }
    assert set(faults.values()) == {None}, faults


def test_the_dense_simplex_method_against_highs():
    rng = np.random.default_rng(0)
    for _ in range(150):
        n, count, m = rng.integers(1, 9), rng.integers(1, 6), rng.integers(0, 4)
        cuts, rows = rng.normal(size=(count, n + 1)).round(1), rng.normal(size=(m, n + 2)).round()
        rows[:, -1] = rows[:, -2] + rng.choice([0, 1, math.inf], m)
        lower = -1.0 * rng.integers(0, 2, n)
        upper = lower + rng.integers(0, 3, n)
        answer = optimize.milp(
            np.eye(n + 1)[n],
            bounds=(np.append(lower, -math.inf), np.append(upper, math.inf)),
            constraints=(
                np.vstack([np.c_[cuts[:, :n], -np.ones(count)], np.c_[rows[:, :n], np.zeros(m)]]),
                np.append(np.full(count, -math.inf), rows[:, n]),
                np.append(-cuts[:, n], rows[:, n + 1]),
            ),
        )
        bound = bound_by_cuts(cuts, rows, lower, upper, np.empty(count), np.empty(n + 1))
        assert bound == pytest.approx(math.inf if answer.x is None else answer.fun, abs=1e-7)


def absolute_deviations(seed, n=12):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(30, n)), rng.normal(size=30)

    def evaluate(z):
        residuals = matrix @ z - target
        return plain.tangent(np.abs(residuals).sum(), np.sign(residuals) @ matrix, z)

    return Given(plain.selection(n, [0]), evaluate, fractional=True)


def least_squares(n, size, weight=1.0, **changes):
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=(2 * n, n)), 3 * rng.normal(size=2 * n)

    def evaluate(v):
        residuals = matrix @ v - target
        return plain.tangent(weight * residuals @ residuals, 2 * weight * residuals @ matrix, v)

    box = {"lower": np.full(n, -size), "upper": np.full(n, size)}
    return Given(attrs.evolve(plain.selection(n, [0]), **box | changes), evaluate, True)


def sides(rows, lower, upper):
    return {"rows": rows, "row_lower": lower, "row_upper": upper}


def test_rows_that_no_integer_point_meets_go_to_lazy():
    result = cf.solve(least_squares(30, 1, **sides([np.ones(30)], [7.5], [7.5])), node_limit=50)
    assert (result.status, result.master) == ("infeasible", "lazy")


@pytest.mark.parametrize("big", [1e9, 1e10, 1e12])
def test_a_ray_that_proves_nothing_gives_no_cut(big):
    rows = sides([[1, 1, 1, big, -big]], [20], [math.inf])
    oracle = least_squares(5, 0, upper=[9, 9, 9, 1, 1], offset=-1e4, **rows)
    optimum = enumerated(oracle)
    for settings in ({"master": "native"}, {"master": "lazy", "policy": "deepest"}):
        assert cf.solve(oracle, gap=1e-7, **settings).objective == pytest.approx(optimum)


COVER = sides(np.random.default_rng(0).random((30, 40)) < 0.1, np.ones(30), np.full(30, math.inf))
COVER["rows"][np.arange(30), np.arange(30)] = True


@pytest.mark.parametrize(
    ("oracle", "master"),
    [
        (plain.DOptimal(0, 30, 8, 5), "native"),
        (plain.Ridge(0, 60, 4, 30), "native"),
        (plain.Logistic(0, 60, 4, 40), "native"),
        (portfolio(0, 40), "native"),
        (least_squares(8, 500), "native"),
        (least_squares(40, 0, 1e-4, upper=np.ones(40), cost=np.ones(40), **COVER), "lazy"),
        (absolute_deviations(0), "lazy"),
        (plain.FacilityLocation(0, 10, 20, fractional=True), "lazy"),
        (plain.Salesman(0, 10, fractional=True), "lazy"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_auto_chooses_by_the_oracles_behaviour(oracle, master):
    first, second = (cf.solve(oracle) for _ in range(2))
    assert (first.status, first.master) == ("optimal", master)
    assert (first.nodes, first.oracle_calls) == (second.nodes, second.oracle_calls)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("preferred_master", "multi-tree", ("multi-tree", "kelley")),
        ("preferred_policy", "in-out", ("lazy", "in-out")),
        ("preferred_policy", "deepest", ("native", "deepest")),
    ],
)
def test_a_preference_is_kept(name, value, expected):
    oracle = plain.DOptimal(0, 12, 5, 3)
    setattr(oracle, name, value)
    result = cf.solve(oracle)
    assert (result.master, result.policy) == expected


def test_the_oracle_is_prepared_for_cuts():
    oracle, seen = plain.DOptimal(0, 8, 4, 3), []
    oracle.prepare = lambda context: seen.append(context.uses)
    cf.solve(oracle, master="native")
    assert seen == ["cuts"]


def test_a_bound_rests_on_cuts_and_not_on_values():
    """Between whole numbers this oracle's values are far too high, and its cuts still hold."""
    inner = plain.Ridge(1, 10, 3, 12)

    def evaluate(z):
        answer = inner.evaluate(z)
        return cf.Evaluation(value=answer.value + 1e3 * (z % 1).any(), cuts=answer.cuts)

    result = cf.solve(Given(inner.formulation(), evaluate, True), master="native", gap=1e-7)
    assert (result.status, result.objective) == ("optimal", pytest.approx(enumerated(inner)))


def test_a_concave_function_is_caught():
    model = plain.selection(4, [-99], rows=[np.ones(4)], row_upper=[2])
    oracle = Given(model, lambda z: plain.tangent(-z @ z, -2 * z, z), fractional=True)
    with pytest.raises(cf.OracleError, match="contradicts"):
        cf.solve(oracle, master="native")


@pytest.mark.parametrize("limit", [0, 1, 7])
def test_a_limit_leaves_a_true_bound(limit):
    optimum = cf.solve(plain.DOptimal(1, 30, 8, 5), master="lazy").objective
    result = cf.solve(plain.DOptimal(1, 30, 8, 5), node_limit=limit)
    assert (result.status, result.nodes) == ("node_limit", limit)
    assert result.bound <= optimum


class Design(cf.Plugin):
    def load(self, source):
        raise NotImplementedError

    def example(self, size, seed):
        return plain.DOptimal(seed, size, (size + 3) // 4, 1 + size // 5)


class Facilities(Design):
    def example(self, size, seed):
        return plain.FacilityLocation(seed, size, 6)


@pytest.mark.parametrize(
    ("plugin", "lines"),
    [
        ("Design", ["auto runs native, on a relax() derived", "is smooth", "help: a relax() of"]),
        ("Facilities", ["auto runs lazy", "help: fractional = True", "help: indices="]),
    ],
)
def test_check_says_why(command, install, plugin, lines):
    install("plugin", "own", f"tests.framework.test_derived_relaxation:{plugin}")
    done = command("check", "own")
    assert done.code == 0, done.out
    assert [line for line in lines if line not in done.out] == []
