"""Degenerate shapes, sizes and long steps in misdo, truss and restricted-isometry."""

import itertools
import math
import os
import signal
import sys
import time
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import cutframe as cf
from cutframe_plugins.engines.conic._relaxations import duals, solver
from cutframe_plugins.misdo import Misdo
from cutframe_plugins.restricted_isometry import RestrictedIsometry
from cutframe_plugins.truss import Truss
from cutframe_problems import SemidefiniteProblem
from tests.engines.test_conic import assert_true, enumerated, solved
from tests.support import data, semidefinite

MASTERS = pytest.mark.parametrize("way", ["native", "lazy"])
FORKS = pytest.mark.skipif(sys.platform != "linux", reason="Clarabel runs in place")


@MASTERS
@pytest.mark.parametrize("huge", [1e9, 1e15, 1e30])
def test_huge_bounds_are_as_none(way, huge):
    for seed in range(12):
        arrays, expected = enumerated(seed)
        bounds = {side: arrays[side].clip(-huge, huge) for side in ("lower", "upper", "row_lower")}
        assert_true(solved(arrays | bounds, way), expected, maximize=arrays["maximize"])


@MASTERS
def test_a_linear_model(way):
    for seed in range(12):
        arrays = semidefinite.random_arrays(seed) | {"blocks": [], "cones": []}
        arrays |= {side: arrays[side].clip(-3, 3) for side in ("lower", "upper")}
        assert_true(solved(arrays, way), semidefinite.optimum(arrays), 1.0, arrays["maximize"])


@MASTERS
def test_a_zero_objective(way):
    for seed in range(12):
        arrays, expected = enumerated(seed)
        result = solved(arrays | {"cost": 0 * arrays["cost"], "offset": 0.0}, way)
        assert_true(result, None if expected is None else 0.0, maximize=arrays["maximize"])


def with_a_copy(arrays, factor):
    """A variable in [0, 1] joins, whose column is `factor` times the first one."""

    def wider(matrix):
        return np.column_stack([matrix, factor * matrix[:, 0]])

    return arrays | {
        "cost": np.append(arrays["cost"], arrays["cost"][0]),
        "blocks": [[*block, factor * block[1]] for block in arrays["blocks"]],
        "cones": [(wider(matrix), constant) for matrix, constant in arrays["cones"]],
        "rows": wider(arrays["rows"]),
        "lower": np.append(arrays["lower"], 0),
        "upper": np.append(arrays["upper"], 1),
        "integer": np.append(arrays["integer"], False),
    }


@MASTERS
@pytest.mark.parametrize("factor", [1.0, 1 + 1e-9])
def test_a_repeated_column(way, factor):
    for seed in range(10):
        arrays = with_a_copy(semidefinite.random_arrays(seed), factor)
        assert_true(solved(arrays, way), semidefinite.optimum(arrays), 1.0, arrays["maximize"])


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("method", ["fast", "conic"])
def test_isometry_constants_with_repeated_and_zero_columns(method, side):
    first = np.random.default_rng(0).normal(size=(4, 3))
    for last in (first[:, 0], first[:, 0] + 1e-9, 0 * first[:, 0], first[:, 0] + 1e4):
        matrix = np.column_stack([first, last])
        squares = [
            np.linalg.svd(matrix[:, pair])[1] ** 2 for pair in itertools.combinations(range(4), 2)
        ]
        result = cf.solve(RestrictedIsometry(k=2, side=side, method=method).oracle(matrix))
        expected = (np.min if side == "lower" else np.max)(squares)
        # The offset spreads the costs of the semidefinite form over eight orders.
        may_stall = method == "conic" and bool(last.max() > 1e3)
        assert_true(result, expected, 1.0, side == "upper", may_stall)


@pytest.mark.parametrize("area", [1e6, 1e15])
def test_a_huge_largest_area(area):
    expected = cf.solve(Truss(grid="3x2").oracle()).objective
    assert_true(cf.solve(Truss(grid="3x2", max_area=area).oracle()), expected)


def test_results_say_what_was_read():
    oracles = Misdo().example(2, 0), Truss(grid="3x2").oracle(), RestrictedIsometry().example(4, 0)
    assert [cf.solve(oracle, node_limit=0).input for oracle in oracles] == [
        {"variables": 4, "integer_variables": 2, "rows": 0, "blocks": 1, "cones": 0},
        {"grid": "3x2", "nodes": 6, "members": 12},
        {"rows": 10, "columns": 4},
    ]


def test_a_tridiagonal_block_is_refused_with_its_order(tmp_path, command):
    n, path = 20_000, tmp_path / "band.dat-s"
    entries = [f"1 1 {i} {i} 1\n0 1 {i} {i + 1} 1\n" for i in range(1, n)]
    path.write_text(f"1\n1\n{n}\n1\n{''.join(entries)}1 1 {n} {n} 1\n")
    done = command("solve", "misdo", path)
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert "band.dat-s" in done.err
    assert "order 20,000" in done.err


@pytest.mark.parametrize(
    "build",
    [
        lambda: Misdo().example(300, 0),
        lambda: RestrictedIsometry().example(10**9, 0),
        lambda: RestrictedIsometry().oracle(sparse.coo_array((10**6, 1000))),
        lambda: Truss(grid="1000x1000"),
    ],
)
def test_a_size_is_checked_before_it_is_allocated(build):
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"limit|at most"):
        build()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_a_block_that_is_too_large_for_clarabel():
    block = [np.ones((200, 200)), np.eye(200)]
    oracle = Misdo(conic="clarabel").oracle(SemidefiniteProblem.from_arrays([1], [block]))
    with pytest.raises(cf.InputError, match=r"too large for Clarabel.*200"):
        cf.solve(oracle)


def test_bounds_are_proven_without_a_dense_step(monkeypatch):
    monkeypatch.setattr(duals, "_DENSE_SIZE", 0)
    monkeypatch.setattr(solver, "_SMALL", 0)
    for seed in range(12):
        arrays, expected = enumerated(seed)
        assert_true(solved(arrays, "clarabel"), expected, maximize=arrays["maximize"])


@FORKS
@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_clarabel_is_ended_inside_a_step(monkeypatch, status):
    def endless(program, remaining):
        if status == "interrupted":
            os.kill(os.getppid(), signal.SIGINT)
        time.sleep(60)
        raise AssertionError("the step ran to its end")

    monkeypatch.setattr(solver, "_SMALL", 0)
    monkeypatch.setattr(solver, "by_clarabel", endless)
    limit = 0.2 if status == "time_limit" else math.inf
    assert cf.solve(Misdo(conic="clarabel").example(3, 0), time_limit=limit).status == status


@FORKS
def test_clarabel_out_of_memory(monkeypatch):
    monkeypatch.setattr(solver, "_SMALL", 0)
    monkeypatch.setattr(solver, "by_clarabel", lambda *_: os._exit(1))
    with pytest.raises(cf.InputError, match="out of memory: it has 6 variables"):
        cf.solve(Misdo(conic="clarabel").example(3, 0))


@data.needs_data
def test_a_large_file_takes_no_dense_step(monkeypatch):
    def small_only(matrix, *arguments, lstsq=duals.linalg.lstsq, **options):
        assert matrix.size * len(matrix) <= 1e9
        return lstsq(matrix, *arguments, **options)

    monkeypatch.setattr(duals.linalg, "lstsq", small_only)
    oracle = Misdo().load(data.FOLDER / "conic" / "uflquad-psc-10-100.cbf.gz")
    assert cf.solve(oracle, time_limit=3).status in ("time_limit", "optimal")
