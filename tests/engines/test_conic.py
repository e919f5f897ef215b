"""The conic engine, against enumeration and answers that are known in closed form."""

import functools
import itertools
import math
import sys

import numpy as np
import pytest

import cutframe as cf
from cutframe_plugins.engines.conic import SemidefiniteOracle, implied_bounds
from cutframe_plugins.engines.conic._relaxations import back_ends, interior_point, solver
from cutframe_plugins.misdo import Misdo
from cutframe_problems import SemidefiniteProblem, generate_semidefinite_problem
from tests.support import semidefinite

WAYS = {
    "native": ({}, "native", None),
    "clarabel": ({"conic": "clarabel"}, "native", None),
    "lazy": ({}, "lazy", None),
    "deepest": ({}, "lazy", "deepest+kelley"),
    "multi-tree": ({}, "multi-tree", None),
    "algorithm 2.1": ({"method": "paper"}, "multi-tree", None),
    "algorithm 2.2": ({"method": "paper"}, "lazy", None),
}
EVERY_WAY = pytest.mark.parametrize("way", WAYS)
UPPER_LEFT, ACROSS, LOWER_RIGHT = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1.0]]])


def solved(arrays, way="native", **settings):
    options, master, policy = WAYS[way]
    oracle = Misdo(**options).oracle(SemidefiniteProblem.from_arrays(**arrays))
    return cf.solve(oracle, master=master, policy=policy, **settings)


@functools.cache
def enumerated(seed):
    arrays = semidefinite.random_arrays(seed)
    return arrays, semidefinite.optimum(arrays)


def assert_true(result, expected, unit=1.0, maximize=False, may_stall=False):
    if expected is None:
        assert result.status in ("infeasible", *["stalled"] * may_stall)
        assert result.objective is None
        return
    sign, slack = -1 if maximize else 1, 1e-6 * (1 + abs(expected))
    assert result.status in ("optimal", *["stalled"] * may_stall)
    assert sign * result.bound / unit <= sign * expected + slack
    if result.status == "optimal":
        assert result.objective / unit == pytest.approx(expected, rel=1.1e-4, abs=1e-6)


@EVERY_WAY
def test_enumeration(way):
    for seed in range(60 if way == "native" else 25):
        arrays, expected = enumerated(seed)
        result = solved(arrays, way)
        assert_true(result, expected, maximize=arrays["maximize"])
        if expected is not None:
            y = np.array(result.solution["values"])
            assert semidefinite.violation(arrays, y) < 1e-5
            assert arrays["cost"] @ y + arrays["offset"] == pytest.approx(result.objective)


@pytest.mark.parametrize("way", ["native", "clarabel", "lazy", "algorithm 2.2"])
def test_units_do_not_matter(way):
    for seed in range(25):
        arrays, expected = enumerated(seed)
        arrays, unit = semidefinite.rescaled(arrays, seed, orders=6)
        may_stall = WAYS[way][1] != "native"
        assert_true(solved(arrays, way), expected, unit, arrays["maximize"], may_stall)


@EVERY_WAY
@pytest.mark.parametrize("factor", [1e-6, 1.0, 1e6])
def test_a_scaled_block_and_an_unbounded_first_lp(way, factor):
    """With [[3.5, x], [x, y]] ⪰ 0, y − 3x is least at the whole x = 5."""
    block = factor * np.array([3.5 * UPPER_LEFT, ACROSS, LOWER_RIGHT])
    result = solved({"cost": [-3, 1], "blocks": [block], "integer": [True, False]}, way)
    assert_true(result, 25 / 3.5 - 15)
    assert result.solution["min_eigenvalue"] == pytest.approx(0, abs=1e-3 * factor)


@EVERY_WAY
@pytest.mark.parametrize("angle", [0.0, 0.3, math.pi / 4])
@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_a_block_with_no_interior(way, angle, offset):
    """[[0, x], [x, 1]] ⪰ 0 forces x = 0, but a violation of 1e-8 would allow x = −1e-4."""
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    block = [turn @ matrix @ turn.T for matrix in (LOWER_RIGHT, ACROSS)]
    arrays = {"cost": [100], "blocks": [block], "lower": -1, "upper": 1, "offset": offset}
    assert_true(solved(arrays, way), offset, may_stall=angle > 0 or "algorithm" in way)


@EVERY_WAY
def test_a_duality_gap(way):
    """The optimum of this textbook problem is 0, and that of its dual is −1."""
    first, second = np.zeros((2, 3, 3))
    first[0, 1] = first[1, 0] = first[2, 2] = second[1, 1] = 1
    block = [np.diag([0, 0, 1.0]), first, second]
    assert_true(solved({"cost": [1, 0], "blocks": [block]}, way), 0.0, may_stall=way != "native")


@EVERY_WAY
def test_an_infimum_that_is_not_attained(way):
    arrays = {"cost": [1, 0], "blocks": [[ACROSS, UPPER_LEFT, LOWER_RIGHT]], "offset": 1.0}
    assert_true(solved(arrays, way), 1.0, may_stall=True)


@EVERY_WAY
@pytest.mark.parametrize("integer", [False, [True, False], True])
def test_unbounded(way, integer):
    block = [np.eye(2), np.eye(2), ACROSS]
    result = solved({"cost": [1, -2], "blocks": [block], "integer": integer}, way)
    assert result.status in ("unbounded", *["stalled"] * ("algorithm" in way))


def test_a_ray_with_no_feasible_point_is_not_unbounded():
    block = [0.1 * np.eye(2) - 0.5 * ACROSS, ACROSS, None]
    assert solved({"cost": [0, 1], "blocks": [block], "integer": [1, 0]}).status == "infeasible"


def test_a_ray_that_whole_numbers_cannot_follow_is_not_unbounded():
    arrays = {"cost": [-1, 0], "rows": [[1, -math.sqrt(2)]], "row_lower": 0, "row_upper": 0}
    result = solved(arrays | {"integer": True, "lower": 0}, node_limit=30)
    assert (result.status, result.objective) == ("node_limit", 0)


def test_a_fall_with_no_ray_is_not_optimal():
    result = solved({"cost": [-1, 0], "blocks": [[UPPER_LEFT, ACROSS, LOWER_RIGHT]]})
    assert (result.status, result.bound) == ("stalled", -math.inf)


@pytest.mark.parametrize("big_m", [1e3, 1e6, 1e9])
def test_a_big_m_in_a_block(big_m):
    """x² ≤ Mz and x ≤ 2. Paying 5 for z is not worth the 2 that x would gain."""
    block = [LOWER_RIGHT, ACROSS, big_m * UPPER_LEFT]
    arrays = {"cost": [-1, 5], "blocks": [block], "lower": 0, "upper": [2, 1], "offset": 1.0}
    assert_true(solved(arrays | {"integer": [False, True]}), 1.0)


def test_a_partitioning_model_whose_data_is_rounded():
    """Xᵢⱼ is 1 within a part and −1/3 across: at most four parts, with the least weight inside."""
    pairs, weights = list(itertools.combinations(range(6), 2)), np.arange(15.0) % 7 + 1
    unit = [np.outer(np.eye(6)[i], np.eye(6)[j]) for i, j in pairs]
    constant = np.eye(6) - 0.333333333 * (1 - np.eye(6))
    block = [constant, *(1.33333333 * (own + own.T) for own in unit)]
    result = solved({"cost": weights, "blocks": [block], "lower": 0, "upper": 1, "integer": True})
    parts = np.array(list(itertools.product(range(4), repeat=6)))
    assert_true(result, min(np.array([parts[:, i] == parts[:, j] for i, j in pairs]).T @ weights))


@pytest.mark.parametrize("seed", range(4))
def test_a_matrix_variable_with_a_sparse_cost_is_completed(seed):
    """Max cut's relaxation on a sparse graph. The last variable lets one diagonal entry be 2."""
    rng, n = np.random.default_rng(seed), 14
    rows, columns = np.tril_indices(n, -1)
    unit = np.eye(n)[rows][:, :, None] * np.eye(n)[columns][:, None, :]
    m = len(rows) + 1
    arrays = semidefinite.random_arrays(0) | {
        "cost": np.append(rng.normal(0, 1, m - 1) * (rng.random(m - 1) < 0.2), 0.5),
        "blocks": [[np.eye(n), *(unit + unit.transpose(0, 2, 1)), np.diag(np.eye(n)[0])]],
        "lower": np.append(np.full(m - 1, -math.inf), 0),
        "upper": np.append(np.full(m - 1, math.inf), 1),
        "integer": np.arange(m) == m - 1,
    }
    arrays |= {
        "cones": [],
        "rows": np.zeros((0, m)),
        "row_lower": [],
        "row_upper": [],
        "maximize": False,
    }
    oracle = Misdo().oracle(SemidefiniteProblem.from_arrays(**arrays))
    result = cf.solve(oracle)
    assert_true(result, semidefinite.optimum(arrays))
    assert result.solution["min_eigenvalue"] > -1e-7
    assert len(oracle._model.presolved.variables) < m / 2


@pytest.mark.parametrize("fault", ["scaled", "indefinite", "nan"])
def test_a_back_end_cannot_falsify_a_bound(fault, monkeypatch):
    def faulty(program, remaining):
        y, duals = back_ends.by_clarabel(program, remaining)
        noise = np.random.default_rng(0).normal(0, 1, len(duals))
        return y, {"scaled": 3 * duals, "indefinite": duals + noise, "nan": math.nan * duals}[fault]

    monkeypatch.setattr(solver, "by_clarabel", faulty)
    for seed in range(12):
        arrays, expected = enumerated(seed)
        assert_true(solved(arrays, "clarabel"), expected, 1.0, arrays["maximize"], may_stall=True)


def test_clarabel_takes_over_where_the_kernel_fails(monkeypatch):
    def failing(*arguments):
        arguments[-1][:2] = -math.inf, math.inf
        return False

    monkeypatch.setattr(interior_point, "minimise", failing)
    for seed in range(12):
        arrays, expected = enumerated(seed)
        assert_true(solved(arrays), expected, maximize=arrays["maximize"])


@pytest.mark.parametrize("limit", [{"node_limit": 2}, {"time_limit": 0}])
def test_a_limit_leaves_a_true_bound(limit):
    problem = generate_semidefinite_problem(12, 20, 10, seed=1)
    best, result = (cf.solve(Misdo().oracle(problem), **own) for own in ({}, limit))
    assert (best.status, result.status) == ("optimal", *limit)
    # A time limit may end the presolve, before there is any bound.
    assert (result.bound is None and "time_limit" in limit) or result.bound >= best.objective
    assert result.objective is None or result.objective <= best.bound


def test_implied_bounds():
    """With [[4, x], [x, y]] ⪰ 0 and y ≤ 9, |x| is at most 6."""
    arrays = {"cost": [0, 0], "blocks": [[4 * UPPER_LEFT, ACROSS, LOWER_RIGHT]]}
    box = implied_bounds(SemidefiniteProblem.from_arrays(**arrays, upper=[math.inf, 9]))
    assert np.ravel(box) == pytest.approx([-6, 0, 6, 9])
    assert implied_bounds(SemidefiniteProblem.from_arrays(**arrays, lower=[7, 0], upper=9)) is None


@pytest.mark.parametrize("first", [0, 1])
def test_priorities_choose_the_branching_variable(first):
    """The relaxed optimum is (1.5, 1.5)."""
    block = [1.5 * ACROSS, UPPER_LEFT, LOWER_RIGHT]
    problem = SemidefiniteProblem.from_arrays([1, 1], [block], integer=True)
    oracle = SemidefiniteOracle(problem, priorities=np.eye(2)[first])
    oracle.prepare(cf.Context(uses="relax"))
    model = oracle.formulation()
    branches = oracle.relax(cf.Node(model.lower, model.upper)).branches
    assert sorted(branches) == [[(first, -math.inf, 1)], [(first, 2, math.inf)]]
    with pytest.raises(cf.InputError, match="priorities must be 2 numbers"):
        SemidefiniteOracle(problem, priorities=[1])


def test_without_mosek_there_is_one_clear_line(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    back_ends.load_mosek.cache_clear()
    done = command("solve", "misdo", "--example", 3, "--conic", "mosek")
    assert (done.code, done.err) == (2, "Error: MOSEK is not installed; run pip install mosek\n")


def test_without_a_mosek_licence_there_is_one_clear_line(command, monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    monkeypatch.setenv("HOME", str(tmp_path))
    back_ends.load_mosek.cache_clear()
    done = command("solve", "misdo", "--example", 3, "--conic", "mosek")
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert "MOSEK has no usable licence" in done.err


def test_mosek_accepts_the_model_up_to_its_licence_check(monkeypatch, tmp_path):
    import mosek

    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(back_ends, "load_mosek", lambda: mosek)
    monkeypatch.setattr(solver, "by_clarabel", back_ends.by_mosek)
    with pytest.raises(cf.OracleError, match=r"MOSEK failed.*license"):
        cf.solve(Misdo(conic="clarabel").example(3, 0))
