"""perspective and rank-one on LP files of many shapes and sizes."""

import functools
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pyscipopt
import pytest
from scipy import sparse

import cutframe as cf
from cutframe.testing import check_oracle
from cutframe_plugins.engines.indicator_qp._sparse.oracle import SparseOracle
from cutframe_plugins.perspective import Perspective
from cutframe_plugins.rank_one import RankOne
from cutframe_problems import DataError, IndicatorProblem, read_indicator_problem
from tests.support import indicators
from tests.support.model_files import shaped_model, sparse_model

WAYS = {
    "perspective native": (Perspective().oracle, "native"),
    "perspective lazy": (Perspective().oracle, "lazy"),
    "perspective multi-tree": (Perspective().oracle, "multi-tree"),
    "perspective paper": (Perspective(method="paper").oracle, "auto"),
    "rank-one lazy": (RankOne().oracle, "lazy"),
    "rank-one multi-tree": (RankOne().oracle, "multi-tree"),
    "sparse native": (lambda problem: SparseOracle(problem, None), "native"),
    "sparse lazy": (lambda problem: SparseOracle(problem, None), "lazy"),
}
# In the later ones, the optimum is at a bound that a row implies, at a degenerate vertex, or 0.
SEEDS = [*range(11), 43, 68, 76, 173, 248, 765]
shaped = functools.cache(shaped_model)


def problem_of(text, folder):
    (folder / "model.lp").write_text(text)
    return read_indicator_problem(folder / "model.lp")


def assert_optimum(result, expected):
    if expected == math.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected, 1e-5, 1e-5))


@pytest.mark.parametrize("way", WAYS)
def test_a_linear_model(way):
    oracle, master = WAYS[way]
    problem = read_indicator_problem(Path(__file__).parents[1] / "cases" / "linear.lp")
    result = cf.solve(oracle(problem), master=master)
    assert_optimum(result, -4)
    assert result.input == {"variables": 1, "indicators": 1, "rows": 1}


@pytest.mark.parametrize("way", WAYS)
def test_shapes(way, tmp_path):
    oracle, master = WAYS[way]
    for text, expected in map(shaped, SEEDS):
        result = cf.solve(
            oracle(problem_of(text, tmp_path)), master=master, gap=1e-6, time_limit=60
        )
        assert_optimum(result, expected)


@pytest.mark.parametrize("beyond", [1e-11, 1e-9, 1e-8, 1e-7])
def test_a_bound_just_beyond_a_row(beyond, tmp_path):
    text = f"min\n -y + 2 x\nst\n y - 5 x + z <= 1\nbounds\n y <= {6 + beyond!r}\nbin\n x\nend"
    assert_optimum(cf.solve(Perspective().oracle(problem_of(text, tmp_path))), -4)


@pytest.mark.parametrize("master", ["native", "lazy"])
def test_the_sparse_oracle_needs_no_bounds(master):
    for seed in [*range(10), 39]:
        arrays, expected = indicators.enumerated(seed, most=5)
        oracle = SparseOracle(IndicatorProblem.from_arrays(**arrays), None)
        assert_optimum(cf.solve(oracle, master=master, gap=1e-6), expected)


def test_the_checker_passes_the_sparse_oracle(tmp_path):
    problem = problem_of(sparse_model(8, 10), tmp_path)
    check_oracle(lambda: SparseOracle(problem, 3))


@pytest.mark.parametrize("kind", ["quadratic", "linear", "conflicts"])
def test_many_rows_against_scip(kind, tmp_path):
    oracle = RankOne().oracle(problem_of(sparse_model(30, 300, kind), tmp_path))
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.lp"))
    scip.optimize()
    assert isinstance(oracle, SparseOracle)
    assert_optimum(cf.solve(oracle, gap=1e-6), scip.getObjVal())


def test_60000_rows_are_never_dense(tmp_path):
    """Only neighbours share a row, so the root settles it: every y is ½, and gains ¾ − 0.1."""
    n = 5000
    lines = ["min", *(f"- 2 y{i} + 0.1 x{i}" for i in range(n))]
    lines += ["+ [", *(f"+ 2 y{i}^2" for i in range(n)), "] / 2", "st"]
    lines += [f"y{i} - 0.5 x{i} <= 0" for i in range(n)]
    lines += [f"y{i} + y{(i + d) % n} <= {d}" for i in range(n) for d in range(1, 12)]
    problem = problem_of("\n".join([*lines, "bin", *(f"x{i}" for i in range(n)), "end"]), tmp_path)
    tracemalloc.start()
    result = cf.solve(Perspective().oracle(problem))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_optimum(result, -0.65 * n)
    assert peak < 8 * n * n / 2
    with pytest.raises(DataError, match="55,000 rows would be a dense matrix"):
        Perspective(method="paper").oracle(problem)


@pytest.mark.parametrize(("beside", "is_convex"), [(0.5, True), (0.6, True), (0.9, False)])
def test_a_large_sparse_q(beside, is_convex):
    blocks = sparse.block_diag([[[1, beside, 0], [beside, 1, beside], [0, beside, 1]]] * 200)
    if is_convex:
        assert sparse.issparse(IndicatorProblem.from_arrays(blocks).quadratic)
    else:
        with pytest.raises(DataError, match="not convex"):
            IndicatorProblem.from_arrays(blocks)


def test_an_unbounded_sparse_problem():
    problem = IndicatorProblem.from_arrays(np.diag([1.0, 0.0]), g=-1.0, names="ab")
    with pytest.raises(cf.InputError, match="ray in b; give"):
        cf.solve(SparseOracle(problem, None))


def test_an_example_that_is_too_large():
    with pytest.raises(DataError, match="1,000,000 assets"):
        Perspective().example(10**6, 0)
