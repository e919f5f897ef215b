"""Policies, their composition, and how masters and policies are chosen."""

import attrs
import numpy as np
import pytest

import cutframe as cf
from cutframe import _registry
from cutframe.policies import Deepest, Kelley
from tests.support.oracles import (
    LINEAR_MASTERS,
    Altered,
    Nearest,
    Regression,
    RelaxedNearest,
    enumerated,
)

linear = pytest.mark.parametrize("master", LINEAR_MASTERS)


@attrs.define
class Halfway(cf.CutPolicy):
    def separate(self, oracle, query):
        if not oracle.fractional or query.core is None:
            return []
        return oracle.evaluate((query.point + query.core) / 2).cuts


class Silent(cf.CutPolicy):
    def separate(self, oracle, query):
        return []


@attrs.define
class Repeating(cf.CutPolicy):
    first: list | None = None

    def separate(self, oracle, query):
        self.first = self.first or oracle.evaluate(query.point).cuts
        return self.first * 3


class KeepsNothing(Kelley):
    def select(self, cuts, query):
        return []


class Scribbling(cf.CutPolicy):
    def separate(self, oracle, query):
        for array in (query.point, query.lower, query.upper, query.incumbent, query.estimates):
            if array is not None:
                array[:] = 0
        return []


class Local(cf.CutPolicy):
    """The least value of a cut in the node, as a flat cut that is false anywhere else."""

    def separate(self, oracle, query):
        cut = oracle.evaluate(query.point).cuts[0]
        least = cut.at(np.where(cut.coefficients > 0, query.lower, query.upper))
        return [cf.Cut.optimality(0 * query.point, least, box=(query.lower, query.upper))]


@linear
@pytest.mark.parametrize("policy", [Halfway, Silent, Repeating, KeepsNothing, Scribbling, Local])
def test_a_policy_never_changes_the_answer(master, policy):
    for oracle in (Nearest([2.4, 7.7, 5.2]), Regression.random(0), Regression.random(1)):
        result = cf.solve(oracle, master=master, policy=policy(), gap=1e-6)
        assert (result.status, result.policy) == ("optimal", policy.__name__)
        assert result.objective == pytest.approx(enumerated(oracle))


def test_each_solve_gets_a_copy_of_the_policy():
    policy = Repeating()
    cf.solve(Nearest([2.4, 7.7, 5.2]), policy=policy)
    assert policy.first is None


@linear
@pytest.mark.parametrize("rounds", [0, 3])
def test_kelley_cuts_at_fractional_points_for_so_many_rounds(master, rounds):
    oracle = Altered(Regression.random(0))
    cf.solve(oracle, master=master, policy=f"kelley:rounds={rounds}")
    assert sum((point % 1).any() for point in oracle.seen) == rounds


def test_the_oracle_is_asked_once_for_each_point():
    oracle = Altered(Regression.random(0))
    result = cf.solve(oracle, policy=Kelley() + Kelley())
    assert result.oracle_calls == len(oracle.seen) == len({p.tobytes() for p in oracle.seen})
    assert result.policy == "kelley+kelley"


def test_joined_policies_pool_their_cuts_and_select_in_turn():
    @attrs.define
    class Marks(cf.CutPolicy):
        mark: str

        def separate(self, oracle, query):
            return [self.mark]

        def select(self, cuts, query):
            return [cut + self.mark for cut in cuts]

    joined = Marks("a") + Marks("b")
    assert joined.select(joined.separate(None, None), None) == ["aab", "bab"]


@pytest.mark.parametrize(
    ("changes", "tight"),
    [({}, False), ({"row_lower": [12]}, True), ({"upper": [9, 9, 0]}, False)],
)
def test_the_core_point_is_in_the_relative_interior(changes, tight):
    cores = []

    class Looks(cf.CutPolicy):
        def separate(self, oracle, query):
            cores.append(query.core)
            return []

    oracle = Nearest([2.4, 7.7, 5.2], **changes)
    cf.solve(oracle, policy=Looks())
    core, upper = cores[0], oracle.formulation().upper
    assert ((core > 0.5) & (core < upper - 0.5) == (upper > 0)).all()
    assert core.sum() == pytest.approx(12) if tight else core.sum() < 11.5


def test_text_and_objects_name_the_same_policies():
    built = _registry.build_policy("deepest+kelley:rounds=7")
    assert built == Deepest() + Kelley(rounds=7)


class WholeNearest(Nearest):
    fractional = False


@pytest.mark.parametrize(
    ("oracle", "settings", "expected"),
    [
        (WholeNearest, {}, ("lazy", "kelley")),
        (Nearest, {}, ("native", "deepest")),
        (Nearest, {"policy": "kelley"}, ("lazy", "kelley")),
        (RelaxedNearest, {}, ("native", "deepest")),
        (RelaxedNearest, {"policy": "deepest"}, ("native", "deepest")),
        (RelaxedNearest, {"policy": Deepest()}, ("native", "deepest")),
        (RelaxedNearest, {"policy": "kelley"}, ("lazy", "kelley")),
        (RelaxedNearest, {"master": "heuristic"}, ("heuristic", None)),
        (Nearest, {"master": "multi-tree:lp-phase=off"}, ("multi-tree:lp-phase=off", "kelley")),
    ],
)
def test_what_runs(oracle, settings, expected):
    result = cf.solve(oracle([1.2, 2.4]), **settings)
    assert (result.master, result.policy) == expected


def test_auto_follows_the_oracles_preference():
    oracle = RelaxedNearest([1.2, 2.4])
    oracle.preferred_master, oracle.preferred_policy = "multi-tree", "deepest"
    result = cf.solve(oracle)
    assert (result.master, result.policy) == ("multi-tree", "deepest")


@pytest.mark.parametrize(
    ("oracle", "settings", "text"),
    [
        (WholeNearest, {"master": "native"}, "no relax"),
        (WholeNearest, {"policy": "kelley+deepest"}, "no relax"),
        (RelaxedNearest, {"master": "native", "policy": "kelley"}, "solves no LP"),
        (Nearest, {"master": "gurobi"}, "auto, heuristic, lazy, multi-tree, native.*pip install"),
        (Nearest, {"policy": "kelly"}, "Did you mean kelley"),
        (Nearest, {"policy": "kelley:round=1"}, "its options are: rounds"),
        (Nearest, {"policy": "kelley:rounds=1e+3"}, "whole number, not '1e\\+3'"),
        (Nearest, {"policy": "kelley:rounds=-1"}, "rounds"),
        (Nearest, {"master": "multi-tree:improving=maybe"}, "true or false"),
    ],
)
def test_what_cannot_run_is_refused_before_solving(oracle, settings, text):
    untouched = oracle([1, 2])
    untouched.starts = lambda: pytest.fail("the search began")
    with pytest.raises(cf.InputError, match=text):
        cf.solve(untouched, **settings)


def test_heuristic_claims_nothing():
    oracle = Nearest([1, 2])
    assert cf.solve(oracle, master="heuristic").status == "stalled"
    oracle.starts = lambda: [[0, 0], [1, 2]]
    result = cf.solve(oracle, master="heuristic")
    assert (result.status, result.objective) == ("feasible", 0)
