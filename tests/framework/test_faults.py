"""A faulty oracle, policy or master gives an error or an honest status, never "optimal"."""

import math

import attrs
import numpy as np
import pytest

import cutframe as cf
from tests.support.oracles import (
    EXACT_MASTERS,
    LINEAR_MASTERS,
    Altered,
    Given,
    Nearest,
    Regression,
    RelaxedNearest,
    binaries,
    enumerated,
    four_assets,
)

linear = pytest.mark.parametrize("master", LINEAR_MASTERS)


class Faulty(Regression):
    """Its second evaluation at an integral point goes through `fault`."""

    calls = 0
    fractional = False

    def evaluate(self, point):
        self.calls += 1
        evaluation = super().evaluate(point)
        return self.fault(evaluation) if self.calls == 2 else evaluation

    def relax(self, node):
        return cf.Relaxation(bound=0.0)


def faulty(fault):
    oracle = Faulty.random(0)
    oracle.fault = fault
    return oracle


@pytest.mark.parametrize("master", EXACT_MASTERS)
def test_the_caller_gets_the_oracles_own_exception(master):
    with pytest.raises(ZeroDivisionError) as caught:
        cf.solve(faulty(lambda evaluation: 1 / 0), master=master)
    assert "Raised by the oracle at [" in caught.value.__notes__[0]


def with_cut(cut):
    return lambda evaluation: attrs.evolve(evaluation, cuts=[cut])


@pytest.mark.parametrize("master", EXACT_MASTERS)
@pytest.mark.parametrize(
    ("fault", "text"),
    [
        (lambda evaluation: attrs.evolve(evaluation, value=math.nan), "value nan"),
        (lambda evaluation: attrs.evolve(evaluation, value=-math.inf), "value -inf"),
        (lambda evaluation: attrs.evolve(evaluation, error=-1), "error -1"),
        (lambda evaluation: None, "NoneType, not an Evaluation"),
        (with_cut(cf.Cut.optimality(np.zeros(8), 0)), "8 coefficients for 9 variables"),
        (with_cut(cf.Cut.optimality(np.full(9, np.nan), 0)), "NaN"),
        (with_cut(cf.Cut.feasibility(np.zeros(9), np.inf)), "infinity"),
        (with_cut(cf.Cut.optimality(np.zeros(9), 0, part=1)), r"θ\[1\]"),
        (with_cut(cf.Cut.objective(np.zeros(9), 0, box=([0], [1]))), "box"),
        (with_cut((np.zeros(9), 0)), "tuple, not a Cut"),
        (with_cut(cf.Cut.optimality(np.zeros(9), 100)), "contradicts"),
        (with_cut(cf.Cut.objective(np.zeros(9), 100)), "contradicts"),
        (with_cut(cf.Cut.feasibility(np.zeros(9), 1)), "removes"),
        (lambda evaluation: cf.Evaluation(value=-1), "floors claim"),
    ],
)
def test_malformed_answers_name_the_point(master, fault, text):
    with pytest.raises(cf.OracleError, match=text) as caught:
        cf.solve(faulty(fault), master=master)
    assert "[" in str(caught.value)


@linear
@pytest.mark.parametrize("order", [1, -1], ids=["cut first", "point first"])
def test_tangents_of_a_concave_function_are_caught(master, order):
    def evaluate(z):
        total = z.sum()
        cut = cf.Cut.optimality([-2 * total] * 2, total**2)
        return cf.Evaluation(value=-(total**2), cuts=[cut] if total == 0 else [])

    oracle = Given(binaries(2, [-10]), evaluate)
    oracle.starts = lambda: [[0, 0], [1, 1]][::order]
    with pytest.raises(cf.OracleError, match=r"claims θ ≥ 0 at \[1, 1\], where the oracle gave -4"):
        cf.solve(oracle, master=master)


@linear
def test_cuts_for_several_parts_are_checked_as_a_sum(master):
    cuts = [cf.Cut.optimality([0, 0], 3, part=part) for part in range(2)]
    oracle = Given(binaries(2, [0, 0]), lambda z: cf.Evaluation(value=5, cuts=cuts))
    with pytest.raises(cf.OracleError, match="claims θ ≥ 6"):
        cf.solve(oracle, master=master)


def test_a_relaxation_above_the_incumbent_is_caught():
    oracle = RelaxedNearest([2.4, 7.7, 5.2])
    oracle.relax = lambda node: cf.Relaxation(bound=1000.0)
    with pytest.raises(cf.OracleError, match="claims the bound 1000"):
        cf.solve(oracle, start=[1, 1, 1])


def lowered(evaluation, call):
    cuts = [attrs.evolve(cut, constant=cut.constant - 0.01) for cut in evaluation.cuts]
    return attrs.evolve(evaluation, cuts=cuts)


@linear
def test_weak_cuts_on_binaries_still_give_a_proof(master):
    result = cf.solve(Altered(four_assets(k=2), lowered), master=master, time_limit=20)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 / 3))


@linear
def test_weak_cuts_on_continuous_variables_stall_with_a_true_bound(master):
    oracle = Altered(Nearest([2.4, 7.7, 5.2], integer=[True, False, False]), lowered)
    result = cf.solve(oracle, master=master, time_limit=20)
    assert result.status == "stalled"
    assert 3.765 - 0.011 <= result.bound <= 3.765 <= result.objective


@pytest.mark.parametrize("master", LINEAR_MASTERS)
def test_a_declared_error_limits_the_bound(master):
    oracle = Altered(four_assets(k=2), lambda e, call: attrs.evolve(lowered(e, call), error=0.01))
    result = cf.solve(oracle, master=master, time_limit=20)
    assert (result.status, result.objective) == ("stalled", pytest.approx(2 / 3))
    assert result.bound == pytest.approx(2 / 3 - 0.01, abs=1e-4)


@linear
def test_values_alone_solve_a_binary_problem(master):
    inner = Regression.random(1, n=6, k=2)
    oracle = Altered(inner, lambda evaluation, call: attrs.evolve(evaluation, cuts=[]))
    result = cf.solve(oracle, master=master)
    assert (result.status, result.objective) == ("optimal", pytest.approx(enumerated(inner)))


@linear
def test_infeasible_with_no_cut_needs_binaries(master):
    oracle = Given(Nearest([1, 2]).formulation(), lambda v: cf.Evaluation(value=math.inf))
    with pytest.raises(cf.OracleError, match="gave no cut"):
        cf.solve(oracle, master=master)


@linear
def test_every_accepted_point_was_seen_by_the_oracle(master):
    oracle, events = Altered(four_assets(k=2)), []
    result = cf.solve(oracle, master=master, start=[0, 0, 1, 1], on_event=events.append)
    accepted = [event.objective for event in events if event.kind == "incumbent"]
    assert (accepted[0], accepted[-1]) == pytest.approx((8 / 3, 2 / 3))
    assert set(accepted) <= {oracle.inner.evaluate(point).value for point in oracle.seen}
    assert any((point == result.point).all() for point in oracle.seen)


def test_a_policy_may_not_ask_a_plain_oracle_for_fractions():
    class Halves(cf.CutPolicy):
        def separate(self, oracle, query):
            return oracle.evaluate(np.full(9, 0.5)).cuts

    with pytest.raises(cf.OracleError, match="not fractional"):
        cf.solve(faulty(lambda evaluation: evaluation), policy=Halves())


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"lower": [0, 0]}, "lower has shape"),
        ({"rows": np.ones((1, 2))}, "rows has shape"),
        ({"row_upper": [1, 2]}, "row_upper has shape"),
        ({"cost": [0, np.nan, 0]}, "cost holds NaN"),
        ({"floors": [np.inf]}, "floors holds"),
        ({"upper": [9, np.nan, 9]}, "upper holds NaN"),
    ],
)
def test_malformed_formulations(changes, text):
    with pytest.raises(cf.OracleError, match=text):
        cf.solve(Nearest([1, 2, 3], **changes))


def test_floors_have_no_default():
    with pytest.raises(TypeError, match="floors"):
        cf.Formulation(cost=[1], lower=[0], upper=[1], integer=[True])


@attrs.frozen
class Scripted(cf.Master):
    """A master on the oracle's own units that submits one point, reports and makes a claim."""

    uses = "starts"
    point: list | None
    bound: float
    claim: str | None

    def run(self, search):
        if self.point is not None:
            search.submit(np.array(self.point))
        search.report(self.bound)
        return self.claim


def test_a_master_that_stops_at_its_limit():
    result = cf.solve(Nearest([1, 2]), master=Scripted([0, 0], 3.0, "time_limit"))
    assert (result.status, result.bound, result.objective) == ("time_limit", 3, 5)
    assert result.point.tolist() == [0, 0]


def test_a_claim_of_optimality_needs_a_point():
    with pytest.raises(cf.MasterError, match="gave no feasible point"):
        cf.solve(Nearest([1, 2]), master=Scripted(None, 0.0, "optimal"))


def test_a_claim_of_optimality_needs_a_bound():
    assert cf.solve(Nearest([1, 2]), master=Scripted([0, 0], 3.0, "optimal")).status == "stalled"


def test_a_point_that_breaks_the_rows_is_no_solution():
    assert cf.solve(Nearest([9, 9]), master=Scripted([9, 9], 0.0, None)).point is None


def test_a_bound_above_a_checked_value_is_an_error():
    with pytest.raises(cf.MasterError, match="beyond the objective"):
        cf.solve(Nearest([1, 2]), master=Scripted([0, 0], 6.0, "optimal"))
