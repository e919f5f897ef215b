"""Every reader on seeded files: whole ones come back, and damaged ones end in a clear error."""

import gzip
import io
import pickle
import re
import zipfile

import attrs
import numpy as np
import openpyxl
import pytest

import cutframe_problems as problems
from cutframe_problems import DataError
from cutframe_problems.tables import _text, read_matrix
from tests.support.semidefinite import random_arrays


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def orlib(rng, folder):
    n = rng.integers(2, 5)
    mean, deviation, correlation = *rng.random((2, n)), np.corrcoef(rng.normal(size=(n, 9)))
    pairs = [(i + 1, j + 1, correlation[i, j]) for i in range(n) for j in range(i, n)]
    (folder / "port.txt").write_text(lines([[n], *zip(mean, deviation, strict=True), *pairs]))
    market = problems.read_market(folder / "port.txt")
    assert market.mean.tolist() == mean.tolist()
    assert market.covariance() == pytest.approx(correlation * np.outer(deviation, deviation))
    return folder / "port.txt", problems.read_market


def indtrack(rng, folder):
    prices = rng.uniform(1, 2, (4, 6))
    (folder / "indtrack.txt").write_text(lines([[3, 5], *prices.reshape(-1, 4)]))
    expected = (prices[1:, 1:] / prices[1:, :-1] - 1).mean(axis=1)
    assert problems.read_market(folder / "indtrack.txt").mean == pytest.approx(expected)
    return folder / "indtrack.txt", problems.read_market


def table(rng, folder, read=problems.read_market):
    values = rng.normal(size=(6, 3))
    (folder / "table.csv").write_text(lines(["ABC", *values], ","))
    assert read_matrix(folder / "table.csv")[0].tolist() == values.tolist()
    return folder / "table.csv", read


def regression(rng, folder):
    return table(rng, folder, problems.read_regression)


def pard(rng, folder):
    root, mean, low = rng.normal(size=(3, 3)), rng.random(3), rng.uniform(0.1, 0.3, 3)
    parts = {
        "txt": [[3], *zip(mean, low, strict=True)],
        "rho": [[0.25]],
        "mat": [[3], *root @ root.T],
    }
    for suffix, rows in (parts | {"bds": zip(low, 3 * low, strict=True)}).items():
        (folder / f"pard.{suffix}").write_text(lines(rows))
    problem = problems.read_indicator_problem(folder / "pard.txt")
    assert problem.quadratic == pytest.approx(root @ root.T)
    assert (problem.lower.tolist(), (-problem.rows_y.toarray()[1]).tolist()) == (
        low.tolist(),
        mean.tolist(),
    )
    return folder / f"pard.{rng.choice([*parts, 'bds'])}", problems.read_indicator_problem


def semidefinite(rng, folder, name):
    problem = problems.SemidefiniteProblem.from_arrays(**random_arrays(rng.integers(1000)))
    problems.write_semidefinite_problem(problem, folder / name)
    again = problems.read_semidefinite_problem(folder / name)
    assert np.abs(again.cost[: len(problem.cost)]).tolist() == np.abs(problem.cost).tolist()
    return folder / name, problems.read_semidefinite_problem


def sdpa(rng, folder):
    return semidefinite(rng, folder, "model.dat-s")


def cbf(rng, folder):
    return semidefinite(rng, folder, "model.cbf")


def lp(rng, folder):
    a, b = rng.uniform(1, 2, 2)
    text = f"min\n obj: {a} z + [ {b} y^2 ] / 2\nst\n c: y - 9 z <= 0\n d: y >= 1\nbin\n z\nend\n"
    (folder / "model.lp").write_text(text)
    assert problems.read_indicator_problem(folder / "model.lp").quadratic.max() == b / 2
    return folder / "model.lp", problems.read_indicator_problem


def npz(rng, folder):
    diagonal = rng.random(3)
    np.savez_compressed(folder / "model.npz", Q=np.diag(diagonal), g=diagonal)
    read = problems.read_indicator_problem
    assert read(folder / "model.npz").quadratic.diagonal().tolist() == diagonal.tolist()
    return folder / "model.npz", read


def npy(rng, folder):
    np.save(folder / "matrix.npy", values := rng.random((2, 3)))
    assert read_matrix(folder / "matrix.npy")[0].tolist() == values.tolist()
    return folder / "matrix.npy", read_matrix


def xlsx(rng, folder):
    book, values = openpyxl.Workbook(), rng.normal(size=(4, 2)).round(9)
    for row in [["A", "B"], *values.tolist()]:
        book.active.append(row)
    book.save(folder / "table.xlsx")
    assert read_matrix(folder / "table.xlsx")[0].tolist() == values.tolist()
    return folder / "table.xlsx", problems.read_market


def zipped(rng, folder):
    path, read = table(rng, folder)
    path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    return path, read


TEXTS = [orlib, indtrack, table, regression, pard, sdpa, cbf]
CHECKSUMMED = [npz, xlsx, zipped]


def outcome(path, read, content):
    """The model as bytes, or None after an error of one line that names the file."""
    path.write_bytes(content)
    try:
        model = read(path)
    except DataError as error:
        message = str(error)
    else:
        return pickle.dumps(attrs.astuple(model) if attrs.has(type(model)) else model)
    assert path.stem in message
    assert "\n" not in message
    return None


@pytest.mark.parametrize("kind", [*TEXTS, *CHECKSUMMED, lp, npy])
@pytest.mark.parametrize("seed", range(3))
def test_damaged_bytes_give_no_traceback(kind, seed, tmp_path):
    rng = np.random.default_rng(seed)
    path, read = kind(rng, tmp_path)
    whole = path.read_bytes()
    model = outcome(path, read, whole)
    for _ in range(40):
        place, length = rng.integers(len(whole)), rng.choice([0, 1, 9, 10**6])
        junk = rng.choice([b"", b"\n", b"-", b'"', b" 9e999", b"99999999999", rng.bytes(2)])
        damaged = outcome(path, read, whole[:place] + bytes(junk) + whole[place + length :])
        assert kind not in CHECKSUMMED or damaged in (None, model)


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("seed", range(3))
def test_a_spoilt_or_lost_number_is_refused(kind, seed, tmp_path):
    rng = np.random.default_rng(seed)
    path, read = kind(rng, tmp_path)
    whole = path.read_bytes()
    numbers = list(re.finditer(rb"(?<![^\s,])-?\d[\d.e+-]*(?![^\s,])", whole))
    for number in map(numbers.__getitem__, rng.integers(len(numbers), size=25)):
        junk = bytes(rng.choice([b"nan", b"1e999", b"x", b"1.2.3", b"1_0", b""]))
        damaged = whole[: number.start()] + junk + whole[number.end() :]
        assert outcome(path, read, damaged) is None, damaged


@pytest.mark.parametrize("kind", [orlib, indtrack, pard])
@pytest.mark.parametrize("seed", range(3))
def test_a_lost_line_is_refused_where_the_header_counts(kind, seed, tmp_path):
    path, read = kind(np.random.default_rng(seed), tmp_path)
    whole = path.read_bytes().splitlines(keepends=True)
    for place in range(1, len(whole)):
        assert outcome(path, read, b"".join(whole[:place] + whole[place + 1 :])) is None


@pytest.mark.parametrize("kind", [*TEXTS, lp, xlsx])
def test_the_size_limit_holds_plain_and_packed(kind, tmp_path, monkeypatch):
    path, read = kind(np.random.default_rng(0), tmp_path)
    monkeypatch.setattr(_text, "_MOST_BYTES", 2**20)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", b"0" * 2**21)
    for content in (
        b"0" * 2**21,
        packed.getvalue() if kind is xlsx else gzip.compress(b"0" * 2**21),
    ):
        path.write_bytes(content)
        with pytest.raises(DataError, match=" 1 MB"):
            read(path)


def test_an_array_is_neither_unpickled_nor_allocated_on_trust(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[None]]))
    with pytest.raises(DataError, match=r"not a whole \.npy file of numbers"):
        read_matrix(tmp_path / "objects.npy")
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("Q.npy", "w") as own:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(own, header)
    with pytest.raises(DataError, match="shorter than its header says"):
        problems.read_indicator_problem(tmp_path / "huge.npz")
