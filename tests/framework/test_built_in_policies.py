"""Each built-in policy asks where it says it does, and the pool keeps what it should."""

import math

import attrs
import numpy as np
import pytest
from facility_location import FacilityLocation
from scipy import optimize

import cutframe as cf
from cutframe._driver import pool
from cutframe._driver.cut_matrix import CutMatrix
from cutframe.policies import InOut, MinimalInfeasible, MostViolated, NoGood, Orthogonal, Pareto
from tests.support.oracles import (
    Altered,
    Given,
    Nearest,
    Regression,
    RelaxedNearest,
    binaries,
    enumerated,
)


def query(point, **more):
    point = np.array(point, float)
    given = {
        "integral": not (point % 1).any(),
        "estimates": np.array([0.5]),
        "objective": 0.5,
        "depth": 0,
        "lower": 0 * point,
        "upper": 0 * point + 9,
        "core": 0 * point + 1,
    }
    return cf.Query(point=point, **given | more)


def asked(policy, oracle, queries):
    seen, evaluate = [], oracle.evaluate
    oracle.evaluate = lambda point: seen.append(point) or evaluate(point)
    for one in queries:
        policy.separate(oracle, one)
    return np.array(seen)


def always_violated():
    cut = cf.Cut.optimality([0, 0], 1)
    oracle = Given(Nearest([0, 0]).formulation(), lambda v: cf.Evaluation(value=1, cuts=[cut]))
    oracle.relax = lambda node: cf.Relaxation(bound=0, point=np.array([2.0, 4.0]))
    return oracle


def test_in_out_follows_algorithm_4_through_a_stall():
    policy = InOut(anchor="relaxation", shift=0.01, stall=2)
    seen = asked(policy, always_violated(), [query([7, 9])] * 5)
    between, shifted, plain = [2.51, 4.51], [7.01, 9], [7, 9]
    assert seen == pytest.approx(np.array([between, between, shifted, shifted, plain]))


def test_in_out_moves_its_core_point():
    rising = [query([5, 9], objective=value) for value in (0.1, 0.2)]
    seen = asked(InOut(weight=0.25, shift=0), always_violated(), rising)
    assert seen == pytest.approx(np.array([[2, 3], [3.5, 6]]))


def test_in_out_keeps_to_its_budgets():
    nodes = [query([4, 4], depth=1, upper=np.array([9.0, top])) for top in (5, 6, 7)]
    policy = InOut(root_cuts=3, node_cuts=2, nodes=2)
    queries = [one for one in (query([4, 4]), *nodes) for _ in range(5)]
    assert len(asked(policy, always_violated(), queries)) == 3 + 2 + 2
    assert not policy.separates_at(1)


def test_pareto_cuts_at_a_core_point_that_moves_and_stays_inside():
    seen = asked(Pareto(), always_violated(), [query([9, 0])] * 60)[1::2]
    assert seen[:2] == pytest.approx(np.array([[5, 0.5], [7, 0.25]]), abs=0.01)
    assert 0 < seen[-1][1] < 0.01


def test_magnanti_wong_cuts_save_cuts_on_facility_location():
    kelley, pareto = (
        cf.solve(FacilityLocation().example(8, 0), policy=f"{name}:rounds=0")
        for name in ("kelley", "pareto")
    )
    assert pareto.objective == pytest.approx(kelley.objective)
    assert pareto.cuts < kelley.cuts


def test_facility_location_agrees_with_one_milp():
    oracle = FacilityLocation(scenarios=1).example(6, 1)
    (lp,) = oracle.scenarios
    whole = optimize.milp(
        np.r_[oracle.opening_costs, lp.c],
        integrality=np.arange(6 + len(lp.c)) < 6,
        bounds=(0, 1),
        constraints=(np.c_[lp.B.toarray(), lp.A.toarray()], lp.b, np.inf),
        options={"mip_rel_gap": 0},
    )
    assert cf.solve(oracle, gap=1e-6).objective == pytest.approx(whole.fun)


def threshold(weights, limit, monotone):
    sign = 1 if monotone == "subsets" else -1

    def evaluate(z):
        if sign * (weights @ z - limit) <= 0:
            return cf.Evaluation(value=0)
        return cf.Evaluation(
            value=math.inf, cuts=[cf.Cut.feasibility(sign * weights, -sign * limit)]
        )

    oracle = Given(binaries(len(weights), [], cost=-sign * np.sqrt(weights)), evaluate)
    oracle.monotone = monotone
    return oracle


@pytest.mark.parametrize("monotone", ["subsets", "supersets"])
def test_the_infeasible_set_is_minimal(monotone):
    for seed in range(20):
        weights = np.random.default_rng(seed).uniform(1, 9, 10)
        oracle = threshold(weights, weights.sum() / 2, monotone)
        point = np.full(10, monotone == "subsets")
        (cut,) = MinimalInfeasible().separate(oracle, query(point))
        members = weights[cut.coefficients != 0]
        assert members.sum() - members.min() <= weights.sum() / 2 < members.sum()
        assert cut.at(1.0 * point) == 1


@pytest.mark.parametrize("master", ["lazy", "multi-tree"])
def test_stronger_feasibility_cuts_are_fewer(master):
    weights = np.random.default_rng(0).uniform(1, 9, 8)
    oracle = threshold(weights, 10, "subsets")
    results = [
        cf.solve(oracle, master=master, policy=p) for p in (None, MinimalInfeasible(), NoGood())
    ]
    assert [result.objective for result in results] == pytest.approx([enumerated(oracle)] * 3)
    assert results[0].cuts < results[1].cuts < results[2].cuts


@pytest.mark.parametrize(
    ("oracle", "policy", "text"),
    [
        (Regression.random(0), "minimal-infeasible", "does not declare monotone"),
        (RelaxedNearest([1, 2]), "no-good", "binary"),
        (always_violated(), "in-out:anchor=relaxation", "fractional"),
        (Nearest([1, 2]), "in-out:weight=0", "weight"),
        (always_violated(), "in-out", "fractional"),
        (always_violated(), "pareto", "fractional"),
    ],
)
def test_refusals(oracle, policy, text):
    with pytest.raises(cf.InputError, match=text):
        cf.solve(oracle, policy=policy)


def test_selection():
    met, weak, strong = (cf.Cut.optimality([1, 0.1 * c], c) for c in (0.1, 1, 2))
    across, far = cf.Cut.optimality([0, 1], 1.5), cf.Cut.feasibility([1, 0], 0.001)
    cuts, at = [met, weak, strong, across, far], query([0, 0])
    assert MostViolated(count=3).select(cuts, at) == [far, strong, across]
    assert MostViolated(count=9).select(cuts, at) == [far, strong, across, weak]
    assert Orthogonal().select(cuts, at) == [far, strong, across]
    assert Orthogonal(cosine=0.999).select(cuts, at) == [far, strong, across, weak]


def test_a_selection_applies_to_the_oracles_own_cuts():
    @attrs.define
    class Counting(cf.Master):
        counts: list

        def run(self, search):
            point = np.r_[np.ones(search.size), search.formulation.lower[search.size :]]
            self.counts.extend(len(search.separate(point)) for _ in range(2))

    master = Counting([])
    oracle = FacilityLocation(scenarios=4).example(3, 0)
    cf.solve(oracle, master=master, policy="most-violated", start=np.ones(3))
    assert master.counts == [1, 4]


def added(held, cut):
    return held.add(CutMatrix([cut], held._model), [0], [True], root=True) == 1


def test_the_pool_keeps_the_stronger_of_two_parallel_cuts():
    held = pool.Pool(binaries(2, [0]))
    cuts = [cf.Cut.feasibility([1, 2], -1), cf.Cut.feasibility([3, 6], -3)]
    cuts += [cf.Cut.optimality([1, 2], constant) for constant in (0, 1, 0.5)]
    assert [added(held, cut) for cut in cuts] == [True, False, True, True, False]
    assert held.cuts() == [cuts[0], cuts[3]]


def test_a_slack_cut_retires_and_comes_back_for_longer(monkeypatch):
    monkeypatch.setattr(pool, "_LIFETIME", 3)
    held, cut = pool.Pool(binaries(1, [0])), cf.Cut.optimality([1], 0)
    for lifetime in (3, 6):
        added(held, cut)
        for _ in range(lifetime + 1):
            assert held.cuts() == [cut]
            assert held.visit(np.zeros(1), np.ones(1), 1.0) == []
        assert held.cuts() == []
        assert held.visit(np.ones(1), np.zeros(1), 1.0) == [cut]


@pytest.mark.parametrize("master", ["lazy", "multi-tree"])
@pytest.mark.parametrize(("name", "value"), [("_LIFETIME", 1), ("_MEMORY", 100)])
def test_a_forgetful_pool_does_not_change_the_answer(master, name, value, monkeypatch):
    monkeypatch.setattr(pool, name, value)
    for seed in range(3):
        oracle = Altered(Regression.random(seed))
        result = cf.solve(oracle, master=master, gap=1e-6, time_limit=60)
        assert (result.status, result.objective) == ("optimal", pytest.approx(enumerated(oracle)))
