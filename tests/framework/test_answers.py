"""Every master finds what enumeration finds, whatever the variables, cuts and units."""

import math

import attrs
import numpy as np
import pytest
from scipy import optimize, sparse

import cutframe as cf
from tests.support.oracles import (
    EXACT_MASTERS,
    LINEAR_MASTERS,
    Given,
    Nearest,
    Regression,
    RelaxedNearest,
    binaries,
    enumerated,
)

linear = pytest.mark.parametrize("master", LINEAR_MASTERS)
exact = pytest.mark.parametrize("master", EXACT_MASTERS)


def assert_optimal(result, value, rel=1e-6):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=rel, abs=0)
    assert result.bound <= value + 1e-9 * abs(value)
    assert result.gap <= rel


@exact
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e-4, 1.0, 1e6, 1e12])
def test_answers_do_not_depend_on_units(master, unit):
    for seed in range(4):
        oracle = Regression.random(seed, unit=unit)
        assert_optimal(cf.solve(oracle, master=master, gap=1e-6), enumerated(oracle))


@exact
@pytest.mark.parametrize("gap", [1e-6, 0.0])
def test_general_integers(master, gap):
    for seed in range(5):
        oracle = RelaxedNearest(np.random.default_rng(seed).uniform(0, 9, 3))
        assert_optimal(cf.solve(oracle, master=master, gap=gap), enumerated(oracle))


@pytest.mark.parametrize("gives", [(), ("point",), ("cut",), ("point", "cut")])
@pytest.mark.parametrize(
    ("master", "policy"), [("native", None), ("lazy", "deepest"), ("multi-tree", "deepest")]
)
def test_a_relaxation_needs_only_a_bound(master, policy, gives):
    oracle = RelaxedNearest([2.4, 7.7, 5.2], gives)
    assert_optimal(cf.solve(oracle, master=master, policy=policy, gap=1e-6), enumerated(oracle))


def test_native_fixes_variables_from_the_cut():
    target = [-2.0, -3.0, 4.5, 11.0, -1.0, 0.5]
    start = [0, 0, 2, 9, 0, 1]
    with_cut = cf.solve(RelaxedNearest(target, ("cut",)), master="native", start=start)
    without = cf.solve(RelaxedNearest(target, ()), master="native", start=start)
    assert with_cut.objective == without.objective == pytest.approx(20.5)
    assert with_cut.nodes < without.nodes


def test_native_finishes_depth_first_when_its_queue_is_full(monkeypatch):
    monkeypatch.setattr("cutframe.masters._native._QUEUE_BYTES", 3000)
    oracle, events = Regression.random(0, n=10, k=4), []
    assert_optimal(cf.solve(oracle, gap=1e-6, on_event=events.append), enumerated(oracle))
    assert max(event.bound for event in events[1:]) <= enumerated(oracle)


@linear
def test_continuous_variables(master):
    oracle = Nearest([2.4, 7.7, 5.2], integer=[True, False, False])
    # With v₁ = 1, the other two share the excess of 1.9.
    assert_optimal(cf.solve(oracle, master=master, gap=1e-6), 1.4**2 + 1.9**2 / 2)


@linear
def test_no_integer_variable(master):
    oracle = Nearest([2.4, 7.7, 5.2], integer=[False] * 3)
    assert_optimal(cf.solve(oracle, master=master, gap=1e-6), 3.3**2 / 3)


@linear
@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_a_continuous_variable_in_small_or_large_units(master, size):
    model = cf.Formulation(
        cost=[0.3, 0], lower=[0, 0], upper=[1, 5 * size], integer=[True, False], floors=[0]
    )

    def evaluate(v):
        d = v[1] / size + 2 * v[0] - 6
        slopes = 2 * d * np.array([2, 1 / size])
        return cf.Evaluation(value=d * d, cuts=[cf.Cut.optimality(slopes, d * d - slopes @ v)])

    assert_optimal(cf.solve(Given(model, evaluate), master=master), 0.3, rel=1e-4)


@linear
@pytest.mark.parametrize("floor", [0.0, -math.inf])
def test_multi_cut(master, floor):
    target = np.array([2.4, 7.7, 5.2])

    def evaluate(v):
        d = v - target
        cuts = [
            cf.Cut.optimality(2 * d[p] * np.eye(3)[p], d[p] ** 2 - 2 * d[p] * v[p], part=p)
            for p in range(3)
        ]
        return cf.Evaluation(value=d @ d, cuts=cuts)

    oracle = Given(Nearest(target, floors=[floor] * 3).formulation(), evaluate)
    assert_optimal(cf.solve(oracle, master=master, gap=1e-6), enumerated(Nearest(target)))


@linear
@pytest.mark.parametrize("with_cuts", [True, False], ids=["cuts", "no-good"])
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_a_knapsack_that_only_the_oracle_knows(master, with_cuts, unit):
    rng = np.random.default_rng(1)
    profits, weights = rng.uniform(1, 9, 7), rng.uniform(1, 9, 7)

    def evaluate(z):
        cuts = [cf.Cut.feasibility(weights / unit, -15 / unit)] if with_cuts else []
        return cf.Evaluation(value=0.0 if weights @ z <= 15 else math.inf, cuts=cuts)

    model = binaries(7, [], cost=-profits * unit, maximize=True)
    result = cf.solve(Given(model, evaluate), master=master, gap=1e-6)
    rows = optimize.LinearConstraint(weights, ub=15)
    best = -optimize.milp(-profits, constraints=rows, integrality=1, bounds=(0, 1)).fun
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best * unit, rel=1e-9, abs=0)
    assert result.bound >= result.objective


@linear
def test_objective_cuts_offset_and_sparse_rows(master):
    cost, inner = np.array([1.0, -2.0, 0.5]), Nearest([2.4, 7.7, 5.2])

    def evaluate(v):
        plain = inner.evaluate(v)
        cut = plain.cuts[0]
        return attrs.evolve(
            plain, cuts=[cf.Cut.objective(cut.coefficients + cost, cut.constant + 7)]
        )

    rows = sparse.coo_array(([1.0, 0.5, 0.5, 1.0], ([0, 0, 0, 0], [0, 1, 1, 2])))
    oracle = Given(attrs.evolve(inner.formulation(), cost=cost, offset=7, rows=rows), evaluate)
    assert_optimal(cf.solve(oracle, master=master, gap=1e-6), enumerated(oracle))


@linear
def test_a_large_offset_that_cancels(master):
    inner = Regression.random(0)

    def evaluate(z):
        plain = inner.evaluate(z)
        cut = cf.Cut.optimality(plain.cuts[0].coefficients, plain.cuts[0].constant + 1e7)
        return cf.Evaluation(value=plain.value + 1e7, cuts=[cut])

    model = attrs.evolve(inner.formulation(), offset=-1e7, floors=[1e7])
    assert_optimal(cf.solve(Given(model, evaluate), master=master, gap=1e-6), enumerated(inner))


@linear
def test_a_first_point_that_is_far_worse_than_the_best(master):
    """The scaling that the first point suggests cannot resolve the optimum."""
    inner = Regression.random(2)

    def evaluate(z):
        plain, first = inner.evaluate(z), np.eye(len(z))[0]
        cut = cf.Cut.optimality(plain.cuts[0].coefficients + 1e9 * first, plain.cuts[0].constant)
        return cf.Evaluation(value=plain.value + 1e9 * z[0], cuts=[cut])

    oracle = Given(inner.formulation(), evaluate)
    result = cf.solve(oracle, master=master, gap=1e-6, start=np.eye(9)[0])
    assert_optimal(result, enumerated(oracle))


@linear
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(("lowered", "optimum"), [(0, 2), (5, -3)])
def test_presolve_keeps_what_only_the_oracle_knows(master, swapped, lowered, optimum):
    slopes = np.array([-4.0, 0.0] if swapped else [0.0, -4.0])
    cut = cf.Cut.optimality(slopes, 5 - lowered)
    model = binaries(2, [-math.inf if lowered else 0.0], cost=[1, 1])
    oracle = Given(model, lambda z: cf.Evaluation(value=cut.at(z), cuts=[cut]))
    assert_optimal(cf.solve(oracle, master=master, gap=1e-6), optimum)


@exact
def test_an_objective_of_zero(master):
    result = cf.solve(Regression(np.eye(3), np.zeros(3), k=1), master=master)
    assert (result.status, result.objective, result.bound, result.gap) == ("optimal", 0, 0, 0)


@linear
@pytest.mark.parametrize("floor", [0.0, -5.0, -math.inf])
@pytest.mark.parametrize("integer", [[True] * 3, [True, True, False]])
def test_an_optimum_of_zero_among_other_values(master, floor, integer):
    result = cf.solve(Nearest([2, 3, 4], floors=[floor], integer=integer), master=master)
    assert (result.status, result.gap) == ("optimal", 0)
    assert result.objective == pytest.approx(0, abs=1e-9)


@exact
def test_infeasible_rows(master):
    result = cf.solve(RelaxedNearest([1, 2], row_lower=[11.2], row_upper=[11.8]), master=master)
    assert (result.status, result.objective, result.point) == ("infeasible", None, None)


@linear
def test_an_oracle_that_rejects_everything(master):
    oracle = Given(binaries(3, [-math.inf]), lambda z: cf.Evaluation(value=math.inf))
    assert cf.solve(oracle, master=master).status == "infeasible"


class FreeInteger(cf.Oracle):
    """Minimise a free integer y over constant + slope·y ⪰ 0, by eigenvector cuts."""

    def __init__(self, constant, slope):
        self.constant, self.slope = np.array(constant, float), np.array(slope, float)

    def formulation(self):
        return cf.Formulation(cost=[1], lower=[-np.inf], upper=[np.inf], integer=[True], floors=[])

    def cuts(self, matrix):
        values, vectors = np.linalg.eigh(matrix)
        negative = vectors.T[values < -1e-9]
        return [cf.Cut.feasibility([-u @ self.slope @ u], -u @ self.constant @ u) for u in negative]

    def evaluate(self, point):
        cuts = self.cuts(self.constant + point[0] * self.slope)
        return cf.Evaluation(value=math.inf if cuts else 0.0, cuts=cuts)


class FreeIntegerWithRays(FreeInteger):
    def recession(self, direction):
        return self.cuts(direction[0] * self.slope)


@linear
@pytest.mark.parametrize("kind", [FreeInteger, FreeIntegerWithRays])
@pytest.mark.parametrize("radius", [2, 12345])
def test_an_unbounded_first_master_with_a_finite_optimum(master, kind, radius):
    oracle = kind(radius * np.eye(2), [[0, 1], [1, 0]])
    assert_optimal(cf.solve(oracle, master=master, gap=1e-6), -radius)


@linear
@pytest.mark.parametrize(
    ("kind", "status"), [(FreeInteger, "stalled"), (FreeIntegerWithRays, "unbounded")]
)
def test_an_artificial_box_never_yields_optimal(master, kind, status):
    result = cf.solve(kind(np.eye(2), np.diag([0, -1])), master=master)
    assert (result.status, result.bound) == (status, -math.inf)


@linear
def test_a_theta_with_no_cut_yet_is_no_ray_to_confirm(master):
    model = cf.Formulation(cost=[0], lower=[-np.inf], upper=[np.inf], integer=[1], floors=[-np.inf])
    flat = cf.Evaluation(value=3, cuts=[cf.Cut.optimality([0], 3)])
    oracle = Given(model, lambda v: flat)
    oracle.recession = lambda direction: []
    assert_optimal(cf.solve(oracle, master=master), 3)


@linear
def test_free_variables_under_optimality_cuts(master):
    free = {"lower": [-np.inf] * 3, "upper": [np.inf] * 3, "floors": [-np.inf]}
    oracle = Nearest([-240.4, 7.7, 5.2], **free)
    assert_optimal(cf.solve(oracle, master=master, gap=1e-6), 0.4**2 + 0.3**2 + 0.2**2)


@linear
def test_candidates_are_evaluated_and_checked(master):
    inner = Nearest([2.4, 7.7, 5.2])
    offered = [np.array([1.0, 7.0, 4.0]), np.array([2.0, 8.0, 5.0])]
    oracle = Given(
        inner.formulation(), lambda v: attrs.evolve(inner.evaluate(v), candidates=offered)
    )
    result = cf.solve(oracle, master=master, start=[0, 0, 0], node_limit=0)
    # The second candidate is nearer, but breaks the budget.
    assert (result.status, result.point.tolist()) == ("node_limit", [1, 7, 4])
