"""Indicator problems from arrays, .npz archives and pard files."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import cutframe as cf
from cutframe_plugins.perspective import Perspective
from cutframe_problems import (
    DataError,
    IndicatorProblem,
    generate_indicator_problem,
    read_indicator_problem,
)
from tests.support import indicators

PARD = {
    ".txt": "2\n0.01 0.5\n0.03 0.5\n",
    ".rho": "0.025 // the required return\n",
    ".bds": "0.3 1\n0.3 1\n",
    ".mat": "2\n1 0\n0 4\n",
}


@pytest.fixture
def pard(tmp_path):
    def write(**changed):
        for suffix, text in PARD.items():
            if (text := changed.get(suffix[1:], text)) is not None:
                (tmp_path / f"case{suffix}").write_text(text)
        return tmp_path / "case.txt"

    return write


@pytest.mark.parametrize("suffix", PARD)
def test_pard_from_any_of_its_files(pard, suffix):
    """The return allows at most 0.25 of the first asset, which is below its buy-in."""
    result = cf.solve(Perspective().load(pard().with_suffix(suffix)))
    assert (result.objective, result.solution["selected"]) == (pytest.approx(4), ["2"])


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"rho": None}, r"case\.txt: .* case\.rho is missing"),
        ({"bds": None, "mat": None}, r"case\.bds and case\.mat are missing"),
        ({"txt": "two\n"}, r"case\.txt, line 1: expected the number of assets"),
        ({"txt": "2\n0.01 0.5\n"}, r"case\.txt: expected a line for each of 2 assets"),
        ({"rho": "1 2"}, r"case\.rho: expected one"),
        ({"bds": "0.3 1\n0.3 x\n"}, r"case\.bds, line 2"),
        ({"bds": "0.3 1\n0.3 0.2\n"}, r"case\.bds, line 2: the buy-in is above the cap"),
        ({"mat": "2\n1 0 0"}, r"case\.mat: expected 2 and then 4 entries, not 2 and 3"),
        ({"mat": "2\n1 3 3 4"}, r"case\.mat: Q is not convex"),
    ],
)
def test_a_bad_pard_instance(pard, changed, message):
    with pytest.raises(DataError, match=message):
        read_indicator_problem(pard(**changed))


@pytest.mark.parametrize("seed", range(8))
def test_npz(seed, tmp_path):
    arrays = indicators.random_arrays(seed)
    np.savez(tmp_path / "case.npz", format=1, **arrays)
    result = cf.solve(Perspective().load(tmp_path / "case.npz"), gap=1e-7)
    found = np.inf if result.status == "infeasible" else result.objective
    assert found == pytest.approx(indicators.optimum(arrays), abs=1e-6)


def test_npz_with_names_and_no_format(tmp_path):
    np.savez_compressed(tmp_path / "case.npz", Q=np.eye(2), names=["oil", "gas"])
    assert read_indicator_problem(tmp_path / "case.npz").names == ("oil", "gas")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"g": [1.0]}, "the array Q is missing"),
        ({"Q": np.eye(2), "G": [1, 1]}, "the array 'G' is none of"),
        ({"Q": np.eye(2), "format": 2}, "its format is 2, and this version reads 1"),
        ({"Q": sparse.eye(2).tocsr()}, "Q cannot be read: it holds Python objects"),
        ({"Q": np.ones((2, 3))}, "Q must be square"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not symmetric"),
        ({"Q": [[1, 0], [0, np.nan]]}, "Q"),
        ({"Q": [[1, 0], [0, -1]]}, "not convex in the variable 2"),
        ({"Q": np.eye(2), "g": [1, 2, 3]}, "g must"),
        ({"Q": np.eye(2), "A": np.ones((1, 2))}, "A and b must be given together"),
        ({"Q": np.eye(2), "C": np.ones((1, 2)), "D": np.eye(2)}, "C has 1 rows, but D has 2"),
        ({"Q": np.eye(2), "lower": [0, 2], "upper": 1}, "above upper for the variable 2"),
    ],
)
def test_a_bad_npz(arrays, message, tmp_path):
    np.savez(tmp_path / "case.npz", **arrays)
    with pytest.raises(DataError, match=rf"case\.npz: .*{message}"):
        read_indicator_problem(tmp_path / "case.npz")


@pytest.mark.parametrize(
    ("name", "message"), [("cut.npz", "not a whole .npz"), ("case.csv", "the name must end in")]
)
def test_a_file_of_another_kind(name, message, tmp_path):
    (tmp_path / name).write_bytes(b"PK\x03\x04")
    with pytest.raises(DataError, match=message):
        read_indicator_problem(tmp_path / name)


def test_pandas_objects_are_matched_by_label_and_matrices_may_be_sparse():
    problem = IndicatorProblem.from_arrays(
        pd.DataFrame(np.diag([1.0, 2.0]), index=["a", "b"], columns=["a", "b"]),
        g=pd.Series({"b": 4.0, "a": 3.0}),
        A=pd.DataFrame({"b": [6.0], "a": [5.0]}),
        b=[1.0],
        E=sparse.csr_array([[1.0, 1.0]]),
        f=1,
    )
    assert problem.names == ("a", "b")
    assert problem.linear.tolist() == [3, 4]
    assert (problem.rows_y.toarray().tolist(), problem.rows_x.toarray().tolist()) == (
        [[5, 6], [0, 0]],
        [[0, 0], [1, 1]],
    )


def test_the_generator_draws_from_the_papers_ranges():
    problem = generate_indicator_problem(50, seed=4)
    off = problem.quadratic[~np.eye(50, dtype=bool)]
    assert (off.min(), off.max()) == (1, 10)
    assert 500 <= problem.quadratic.diagonal().min() <= problem.quadratic.max() <= 1000
    assert 0.075 <= problem.lower.min() <= problem.lower.max() <= 0.125
    assert 0.375 <= problem.upper.min() <= problem.upper.max() <= 0.425
