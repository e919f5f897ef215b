"""Outside oracles on the linear masters: equality rows, convex constraints, huge bounds."""

import math

import attrs
import numpy as np
import pytest

import cutframe as cf
from tests.support.convex import fault
from tests.support.oracles import LINEAR_MASTERS, Given

pytestmark = pytest.mark.parametrize("master", LINEAR_MASTERS)


def constrained(model, constraints, tolerance=0.0, scale=1.0):
    """An oracle with a gradient cut for each constraint g(v) ≤ 0 that is broken."""

    def evaluate(v):
        cuts = [
            cf.Cut.feasibility(scale * np.array(slopes), scale * (g - np.dot(slopes, v)))
            for g, slopes in constraints(*v)
            if g > tolerance
        ]
        return cf.Evaluation(value=math.inf if cuts else 0.0, cuts=cuts)

    return Given(model, evaluate)


def assert_optimal(result, value, rel=1e-4):
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=rel))


def test_an_equality_row_over_integer_and_continuous_variables(master):
    model = cf.Formulation(
        cost=[1, 1, 1],
        lower=[0, 0, 0],
        upper=[8, 8, 5],
        integer=[True, True, False],
        rows=[[2, 1, 5]],
        row_lower=[6],
        row_upper=[6],
        floors=[0],
    )

    def evaluate(v):
        sign = np.sign(v[0] - 1)
        return cf.Evaluation(value=abs(v[0] - 1), cuts=[cf.Cut.optimality([sign, 0, 0], -sign)])

    assert_optimal(cf.solve(Given(model, evaluate), master=master, time_limit=20), 1.8)


TEXTBOOK = cf.Formulation(
    cost=[-4, -1],
    lower=[1, 0],
    upper=[math.inf, 99],
    integer=[True, False],
    rows=[[2, 1]],
    row_upper=[12],
    floors=[],
)


def textbook(x, y):
    return [(x * x - 11, [2 * x, 0]), (math.exp(y) + x - 9, [1, math.exp(y)])]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("tolerance", [-1e-7, 0, 1e-12, 1e-9, 1e-6, 1e-3])
def test_gradient_cuts_at_any_tolerance_and_scale(master, tolerance, scale):
    result = cf.solve(constrained(TEXTBOOK, textbook, tolerance, scale), master=master)
    assert_optimal(result, -12 - math.log(6))
    assert max(g for g, _ in textbook(*result.point)) <= tolerance


def test_gradient_cuts_at_the_least_gap(master):
    result = cf.solve(constrained(TEXTBOOK, textbook), master=master, gap=0)
    assert_optimal(result, -12 - math.log(6), rel=1e-9)


def test_a_start_within_the_oracles_tolerance_contradicts_no_cut(master):
    oracle = constrained(TEXTBOOK, textbook, tolerance=1e-2)
    result = cf.solve(oracle, master=master, start=[3, math.log(6.009)], gap=0)
    assert_optimal(result, -12 - math.log(6.009))


@pytest.mark.parametrize("lower", [0, -9])
@pytest.mark.parametrize(("side", "optimum"), [(9, -12), (9 - 1e-9, -8 - 0.1 * math.sqrt(5))])
def test_an_integer_point_that_only_touches_the_boundary(master, lower, side, optimum):
    model = cf.Formulation(
        cost=[-4, -0.1], lower=[0, lower], upper=[9, 9], integer=[True, False], floors=[]
    )
    oracle = constrained(model, lambda x, y: [(x * x + y * y - side, [2 * x, 2 * y])])
    assert_optimal(cf.solve(oracle, master=master, gap=1e-7), optimum, rel=1e-7)


def test_an_integer_point_that_is_rejected_by_a_hair(master):
    model = cf.Formulation(cost=[-3, -4], lower=[0, 0], upper=[9, 9], integer=[1, 1], floors=[])
    oracle = constrained(model, lambda x, y: [(x * x + y * y - 25 + 1e-10, [2 * x, 2 * y])])
    assert_optimal(cf.solve(oracle, master=master), -22)


def test_a_stalled_solve_keeps_its_bound(master):
    """The oracle wants y² = 2 exactly, which no floating-point number gives."""
    model = attrs.evolve(TEXTBOOK, lower=[1, math.sqrt(2)], upper=[1e3, 1e3])
    oracle = constrained(model, lambda x, y: [(y * y - 2, [0, 2 * y])])
    result = cf.solve(oracle, master=master)
    assert (result.status, result.point) == ("stalled", None)
    assert result.bound == pytest.approx(-20 - math.sqrt(2), rel=1e-5)


@pytest.mark.parametrize("policy", ["kelley", "in-out"])
@pytest.mark.parametrize("far", [1e5, 1e9, 1e15, 1e30, 1e300, math.inf])
def test_a_huge_bound_works_as_an_infinite_one(master, far, policy):
    model = cf.Formulation(
        cost=[1, -2, 0.5],
        lower=[0, 0, 0],
        upper=[5, 5, far],
        integer=[True, True, False],
        rows=[[1, 2, 1]],
        row_lower=[3],
        row_upper=[far],
        floors=[-math.inf],
    )

    def evaluate(v):
        d = v - [1.3, 2.2, 7.4]
        return cf.Evaluation(value=d @ d, cuts=[cf.Cut.optimality(2 * d, d @ d - 2 * d @ v)])

    oracle = Given(model, evaluate, fractional=True)
    assert_optimal(cf.solve(oracle, master=master, policy=policy), -0.6325)


@pytest.mark.parametrize("far", [1e5, 1e9, 1e12])
@pytest.mark.parametrize("side", [math.inf, 2])
def test_a_huge_bound_still_binds(master, far, side):
    model = cf.Formulation(
        cost=[1, -1],
        lower=[0, 0],
        upper=[1, far],
        integer=[True, False],
        rows=[[0, 1]],
        row_upper=[side * far],
        floors=[],
    )
    assert_optimal(cf.solve(Given(model, lambda v: cf.Evaluation(value=0)), master=master), -far)


def test_random_shapes_against_scip(master):
    # In the last three, the best integers leave a single feasible point.
    assert {
        seed: found for seed in [*range(20, 45), 765, 5602, 8277] if (found := fault(seed, master))
    } == {}
