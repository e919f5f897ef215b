"""A formulation's own bound, resolution and ray."""

import math

import pytest

import cutframe as cf
from tests.support.oracles import LINEAR_MASTERS, Given, binaries


def constant(value, **facts):
    model = binaries(2, [-math.inf], **facts)
    oracle = Given(model, lambda _: cf.Evaluation(value=value))
    oracle.starts = lambda: [[0, 0]]
    return oracle


def test_a_bound_closes_the_gap_before_any_master():
    result = cf.solve(constant(5.0, bound=4.9999))
    assert (result.status, result.bound, result.nodes) == ("optimal", 4.9999, 0)


def test_a_bound_above_a_value_is_an_error():
    with pytest.raises(cf.MasterError, match="beyond the objective"):
        cf.solve(constant(5.0, bound=6))


@pytest.mark.parametrize(("value", "gap"), [(1e-7, 0.0), (2e-6, 0.05)])
def test_a_resolution_counts_near_zero_only(value, gap):
    result = cf.solve(constant(value, bound=value - 1e-7, resolution=1e-6), master="heuristic")
    assert result.gap == pytest.approx(gap)


def falling(ray, recession=()):
    model = cf.Formulation(
        cost=[-1, 0],
        lower=[0, 0],
        upper=[math.inf, math.inf],
        integer=[True, True],
        rows=[[1, -2]],
        row_upper=[0],
        floors=[],
        ray=ray,
    )
    oracle = Given(model, lambda _: cf.Evaluation(value=0))
    oracle.recession = lambda _: recession
    return oracle


@pytest.mark.parametrize("master", LINEAR_MASTERS)
def test_a_ray_and_a_point_are_unbounded(master):
    result = cf.solve(falling([2, 1]), master=master)
    assert (result.status, result.bound) == ("unbounded", -math.inf)


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        (falling([1, 0]), "leaves the bounds or the rows"),
        (falling([0, 1]), "does not improve"),
        (falling([2, 1], [cf.Cut.feasibility([1, 0], -9)]), "is not confirmed"),
    ],
)
def test_a_wrong_ray_is_an_error(oracle, message):
    with pytest.raises(cf.OracleError, match=message):
        cf.solve(oracle)
