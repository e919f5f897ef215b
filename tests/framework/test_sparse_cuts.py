"""Cuts given by their nonzeros, and what the linear masters do before and beside their trees."""

import functools
import math

import attrs
import numpy as np
import pytest

import cutframe as cf
from tests.support import plain_oracles as plain
from tests.support.oracles import LINEAR_MASTERS, Given, binaries, enumerated
from tests.support.scip_handler import solve_by_handler

linear = pytest.mark.parametrize("master", LINEAR_MASTERS)


@pytest.mark.parametrize("policy", ["kelley", "in-out", "deepest", "kelley+orthogonal"])
@linear
def test_sparse_cuts_give_what_dense_ones_do(master, policy):
    dense, sparse = (
        cf.solve(kind(0, 9, 14, fractional=True), master=master, policy=policy, gap=1e-7)
        for kind in (plain.FacilityLocation, plain.SparseFacilityLocation)
    )
    assert sparse.objective == pytest.approx(enumerated(plain.FacilityLocation(0, 9, 14)))
    assert (sparse.status, sparse.cuts) == ("optimal", dense.cuts)


@pytest.mark.parametrize("kind", ["optimality", "objective", "feasibility"])
def test_a_sparse_cut_reads_as_a_dense_one(kind):
    cut = getattr(cf.Cut, kind)([-2, -1, -1, 0], -1, indices=[3, 1, 3, 0])
    assert cut.at(np.arange(6.0)) == -11
    cf.solve(Given(binaries(6, [-9]), lambda z: cf.Evaluation(value=0, cuts=[cut])))
    assert cut.coefficients.tolist() == [0, -1, 0, -3, 0, 0]
    assert attrs.evolve(cut, constant=2).at(np.ones(6)) == -2
    assert attrs.evolve(cut, coefficients=2 * cut.coefficients).at(np.ones(6)) == -9


@pytest.mark.parametrize("kind", ["optimality", "objective", "feasibility"])
@pytest.mark.parametrize(
    ("values", "indices", "text"),
    [
        ([1], [3], "outside 0 to 2"),
        ([1], [-1], "outside 0 to 2"),
        ([1, 2], [0], "2 coefficients for 1 indices"),
        ([1], [0.5], "not whole numbers"),
        ([1, 0, 1], [True, False, True], "not whole numbers"),
        ([math.nan], [1], "NaN"),
    ],
)
def test_a_malformed_sparse_cut(kind, values, indices, text):
    cut = getattr(cf.Cut, kind)(values, -9, indices=indices)
    with pytest.raises(cf.OracleError, match=text):
        cf.solve(Given(binaries(3, [0]), lambda z: cf.Evaluation(value=0, cuts=[cut])))


@pytest.mark.parametrize("fractional", [False, True])
@pytest.mark.parametrize(
    ("kind", "size"), [(plain.Salesman, [25]), (plain.FacilityLocation, [25, 40])]
)
def test_against_a_hand_written_handler(kind, size, fractional):
    for seed in range(3):
        oracle = kind(seed, *size, fractional=fractional)
        optimum = solve_by_handler(oracle, 60).getObjVal()
        for master in LINEAR_MASTERS:
            result = cf.solve(oracle, master=master)
            assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, 2e-4))


@linear
def test_a_solve_that_is_stopped_early_has_a_tour(master):
    for seed in range(4):
        oracle = plain.Salesman(seed, 50)
        result = cf.solve(oracle, master=master, node_limit=1)
        assert result.point.sum() == 50
        assert oracle.subtours(result.point) == []


@pytest.mark.parametrize("columns", [0, 45, 60])
def test_a_small_core_loses_no_tour(columns, monkeypatch):
    """The smaller cores hold no tour, or not the best one."""
    monkeypatch.setattr("cutframe.masters._root._CORE", 0)
    monkeypatch.setattr("cutframe.masters._root._LEAST_CORE", columns)
    for seed in range(6):
        oracle, bounds = plain.Salesman(seed, 30), []
        result = cf.solve(oracle, on_event=lambda event, seen=bounds: seen.append(event.bound))
        assert (result.status, result.objective) == ("optimal", pytest.approx(tour(seed), 1e-4))
        assert max(bounds[1:]) <= tour(seed) + 1e-9


@functools.cache
def tour(seed):
    return solve_by_handler(plain.Salesman(seed, 30), 60).getObjVal()
