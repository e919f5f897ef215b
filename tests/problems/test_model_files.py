"""Indicator problems from LP and MPS files, against SCIP's solution of the same file."""

import gzip
import math

import highspy
import numpy as np
import pyscipopt
import pytest

import cutframe as cf
from cutframe_plugins.perspective import Perspective
from cutframe_plugins.rank_one import RankOne
from cutframe_problems import DataError, read_indicator_problem

OBJECTIVE = "Minimize\n obj: - 4 a - 6 b + {} [ 2 a^2 + 2 a * b + 4 b^2 ] / 2\n"
MODELS = {
    "semicontinuous": OBJECTIVE.format("")
    + "Subject To\n r: a + b <= 3\nBounds\n 2.5 <= a <= 4\n 1 <= b <= 5\nSemi-continuous\n a b\n",
    "variable bounds": OBJECTIVE.format("2 u + 0.5 v +")
    + "Subject To\n ua: a - 9 u <= 0\n la: a - 0.5 u >= 0\n ub: 2 b - 2 v <= 0\nBinary\n u v\n",
    "either sign": OBJECTIVE.replace("- 4", "5").format("u + v +")
    + "Subject To\n ua: a - 9 u <= 0\n la: a + 9 u >= 0\n ub: b - 9 v <= 0\n"
    + "Bounds\n a free\nBinary\n u v\n",
    "a bound on one side only": OBJECTIVE.replace("- 4", "5").format("u +")
    + "Subject To\n ua: a - 9 u <= 0\nBounds\n a free\nBinary\n u\n",
    "one binary for two": OBJECTIVE.format("3 u +")
    + "Subject To\n ua: a - 9 u <= 0\n ub: b - u <= 0\n lb: b - 0.2 u >= 0\nBinary\n u\n",
    "two binaries for one": OBJECTIVE.format("u + 0.2 v +")
    + "Subject To\n ua: a - 9 u <= 0\n va: a - v <= 0\nBinary\n u v\n",
    "a row with both": OBJECTIVE.format("u + 0.1 v + 0.3 w +")
    + "Subject To\n ua: a - 9 u <= 0\n r: a + b - v - 1.5 w <= 0\n s: u + v + w <= 2\n"
    + "Binary\n u v w\n",
    "a binary in the square": "Minimize\n obj: - 4 a - u + [ 2 a^2 - 2 a * u + 4 u^2 ] / 2\n"
    + "Subject To\n ua: a - 9 u <= 0\nBinary\n u\n",
    "maximise, with a constant": "Maximize\n obj: 4 a - u + [ - 2 a^2 ] / 2 + 7\n"
    + "Subject To\n ua: a - 9 u <= 0\nBinary\n u\n",
    "no square": "Minimize\n obj: - a + 2 u\nSubject To\n ua: a - 9 u <= 0\nBinary\n u\n",
    "no binary": OBJECTIVE.format("") + "Subject To\n r: a + b = 1\n",
}


def written(folder, text, name="model.lp"):
    (folder / name).write_text(text + "End\n")
    return folder / name


def by_scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal() if model.getNSols() else math.inf


def by_cutframe(path, family=Perspective):
    result = cf.solve(family().load(path), gap=1e-7)
    assert result.status in ("optimal", "infeasible")
    return math.inf if result.objective is None else result.objective


@pytest.mark.parametrize("name", MODELS)
def test_lp_and_mps(name, tmp_path):
    path = written(tmp_path, MODELS[name])
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.writeModel(str(tmp_path / "model.mps"))
    expected = pytest.approx(by_scip(path), abs=1e-5)
    assert by_cutframe(path) == expected
    assert by_cutframe(path, RankOne) == expected
    assert by_cutframe(tmp_path / "model.mps") == expected


def random_model(seed):
    """Continuous variables that are semicontinuous, switched or plain, and mixed rows."""
    rng = np.random.default_rng(seed)
    n, binaries = int(rng.integers(2, 6)), [f"u{j}" for j in range(rng.integers(1, 4))]
    names = [f"y{i}" for i in range(n)]

    def terms(variables):
        return " ".join(f"{rng.integers(1, 6) * rng.choice([-1, 1]):+} {v}" for v in variables)

    factor = rng.integers(-2, 3, (n, n))
    hessian = factor @ factor.T + np.diag(rng.integers(0, 3, n))
    squares = [f"{hessian[i, i]:+} y{i}^2" for i in range(n)]
    squares += [f"{2 * hessian[i, j]:+} y{i} * y{j}" for i in range(n) for j in range(i)]
    rows, bounds, semicontinuous = [], [], []
    for y in names:
        kind, u = rng.choice(["semicontinuous", "switched", "plain"]), rng.choice(binaries)
        if kind == "switched":
            rows += [f"{y} - 3 {u} <= 0", f"{y} {rng.choice([2, -0.5]):+} {u} >= 0"]
        semicontinuous += [y] * (kind == "semicontinuous")
        bounds.append(f"{0.7 if kind == 'semicontinuous' else -4} <= {y} <= 4")
    for _ in range(rng.integers(1, 3)):
        mixed = rng.choice(names + binaries, 3, replace=False)
        rows.append(f"{terms(mixed)} {rng.choice(['<=', '>=', '='])} {rng.integers(-2, 3)}")
    lines = ["Minimize", f"obj: {terms(names + binaries)} + [ {' '.join(squares)} ] / 2"]
    lines += ["Subject To", *(f"r{r}: {row}" for r, row in enumerate(rows)), "Bounds", *bounds]
    lines += ["Binary", *binaries, *(["Semi-continuous"] * bool(semicontinuous)), *semicontinuous]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("seed", range(30))
def test_random_models(seed, tmp_path):
    path = written(tmp_path, random_model(seed))
    assert by_cutframe(path) == pytest.approx(by_scip(path), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("big_m", [1e6, 1e12])
@pytest.mark.parametrize(("cost", "row"), [(100, "- {0} u <= 0"), (-100, "+ {0} u <= {0}")])
def test_a_big_m_that_switches_a_row(big_m, cost, row, tmp_path):
    text = OBJECTIVE.format(f"{cost} u +").replace("+ -", "- ")
    text += f"Subject To\n r: a + b {row.format(big_m)}\nBinary\n u\n"
    assert by_cutframe(written(tmp_path, text)) == pytest.approx(min(cost, 0), abs=1e-9)


def test_the_solution_has_the_models_names(tmp_path):
    result = cf.solve(Perspective().load(written(tmp_path, MODELS["one binary for two"])))
    assert result.solution == {"selected": ["u"], "values": pytest.approx({"a": 1.5, "b": 1.0})}


@pytest.mark.parametrize("name", ["MODEL.LP", "model.lp.gz", "mödel with blanks.lp"])
def test_other_names(name, tmp_path):
    content = (MODELS["no binary"] + "End\n").encode()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    assert read_indicator_problem(tmp_path / name).names == ("a", "b")


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("r: a + b <= 3\nGeneral\n b\n", "the variable b is integer but not binary"),
        ("ball: [ a^2 + b^2 ] <= 3\n", "the row ball is quadratic"),
        ("on: u = 0 -> a = 0\nBinary\n u\n", "the row on is an indicator constraint"),
        ("r: a + b <= 3\nSOS\n one: S1:: a:1 b:2\n", "the row one is a special ordered set"),
        ("r: a + b <= 3\nBounds\n 2 <= b <= 1\n", "the bounds of the variable b are crossed"),
        ("r: a + b + 9 <= 10\n", "line 4: a row has a constant on its left"),
        ("r: a + b <== 3 3\n", "line 4"),
    ],
)
def test_a_model_outside_the_class(rest, message, tmp_path):
    path = written(tmp_path, OBJECTIVE.format("") + "Subject To\n" + rest)
    with pytest.raises(DataError, match=rf"model\.lp: {message}"):
        read_indicator_problem(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("sense", ["OBJSENSE MAXIMIZE", "OBJSENSE MAX", "OBJSENSE\n    MAXIMIZE"])
def test_every_way_to_maximise_in_mps(sense, encoding, tmp_path):
    rest = "ROWS\n N obj\n L c\nCOLUMNS\n a obj 8 c 1\n z obj -2 c -5\nRHS\nBOUNDS\n BV b z\nENDATA"
    (tmp_path / "model.mps").write_text(f"NAME t\n{sense}\n{rest}\n", encoding=encoding)
    assert by_cutframe(tmp_path / "model.mps") == pytest.approx(8 * 5 - 2)


ROWS = "Minimize\n obj: - y + 2 x\nSubject To\n c: y - 5 x <= 1\n"


@pytest.mark.parametrize(
    "rest",
    [
        "Lazy Constraints\n l: y <= 3.5\nBinary\n x\n",
        "User Cuts\n y <= 3.5\nBinary\n x\n",
        "Bounds\n y <= 9\nBinary\n x\nlazy constraints\n y <= 3.5\n",
        "Bounds\n y <= 3.5\n x <= 1\nint\n x\n",
    ],
)
def test_sections_of_other_solvers(rest, tmp_path):
    assert by_cutframe(written(tmp_path, ROWS + rest)) == pytest.approx(-1.5)


@pytest.mark.parametrize("name", ["y[0]", "y[a,-1]", "y[0][1]", "y[z[1]].b"])
def test_names_with_subscripts(name, tmp_path):
    text = f"min\n - 4 {name} + x[0] +[2 {name}^2]/2\nst\n c[0]: {name} - 9 x[0] <= 0\nbin\n x[0]\n"
    result = cf.solve(Perspective().load(written(tmp_path, text)))
    assert result.solution == {"selected": ["x[0]"], "values": {name: pytest.approx(2.0)}}
    assert result.input == {"variables": 1, "indicators": 1, "rows": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS + "General Constraints\n g: y = MAX ( x , 2 )\n", "line 5: general constraints"),
        (ROWS + "Binary\n x\nPWLObj\n y: (0,0) (1,2)\n", "line 7: piecewise-linear"),
        (ROWS + "Binary\n x\nScenario first\n", "line 7: scenarios"),
        (ROWS + " r: 1 <= y + x <= 3\n", "line 5.*as two rows"),
        (ROWS + " r: y <= 3 x\n", "line 5.*variables on the left"),
        (ROWS + " x = 1 -> y = 0\n", "the row on line 5 is an indicator"),
        (ROWS.replace("Minimize", "Minimize multi-objectives"), "line 1: multiple objectives"),
        (ROWS.replace("+ 2 x", "\n second: x"), "line 3: multiple objectives"),
        ("max: 3x + 2y;\n", "lp_solve"),
    ],
)
def test_lp_files_that_are_refused_by_name(text, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read_indicator_problem(written(tmp_path, text))


def mps(folder, head="", rows="", columns="", sides="", rest=""):
    """The objective is −y + 2x or −2y + 3x, with y ≤ 1 + 5x."""
    text = f"{head}NAME t\nROWS\n N a\n N b\n L c\n{rows}COLUMNS\n y a -1 b -2\n y c 1\n{columns}"
    text += f" x a 2 b 3\n x c -5\nRHS\n r c 1\n{sides}BOUNDS\n BV B x\n{rest}ENDATA\n"
    (folder / "model.mps").write_text(text)
    return folder / "model.mps"


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({}, -4),
        ({"head": "OBJNAME b\n"}, -9),
        ({"head": "OBJNAME\n    b\n", "sides": " r b 1\n"}, -10),
        ({"head": "OBJSENS\n max\n"}, 2),
        ({"head": "*SENSE:Maximize\n"}, 2),
        ({"head": "OBJSENSE MAX\n", "sides": "RANGES\n R c 1\n"}, 0),
        ({"rows": "LAZYCONS\n L l\n", "columns": " y l 1\n", "sides": " r l 4\n"}, -2),
        ({"rows": "USERCUTS\n L l\n", "columns": " y l 1\n", "sides": " r l 4\n"}, -2),
        ({"rest": "SOS\n"}, -4),
    ],
)
def test_mps_files_are_read_as_meant(parts, expected, tmp_path):
    assert by_cutframe(mps(tmp_path, **parts)) == pytest.approx(expected, abs=1e-9)


def test_fixed_mps_with_blanks_in_its_names(tmp_path):
    lines = ["NAME", "OBJSENSE", "    MAX", "ROWS", " N  obj", " L  my row", "COLUMNS"]
    lines += [f"    {'my y':10}{'obj':10}{'3':15}{'my row':10}2", "RHS"]
    lines += [f"    {'rhs':10}{'my row':10}8", "ENDATA\n"]
    (tmp_path / "model.mps").write_text("\n".join(lines))
    assert by_cutframe(tmp_path / "model.mps") == pytest.approx(12)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"head": "OBJNAME c\n"}, "OBJNAME names c, which is not an N row"),
        ({"head": "OBJSENSE\n UP\n"}, "line 2: OBJSENSE must be MIN or MAX"),
        ({"rows": " N d 2 1 0 0\n"}, "line 6: multiple objectives"),
        ({"columns": " y d 1\n"}, "line 9: the row d is not in the section ROWS"),
        ({"columns": " z c 1\n y a 4\n"}, 'the column "y" must follow one another'),
        ({"rest": "SOS\n S1 SOS s 1\n y 1\n"}, "special ordered sets"),
        ({"rest": "INDICATORS\n IF c x 1\n"}, "indicator constraints"),
        ({"rest": "GENCONS\n MAX g\n"}, "general constraints"),
        ({"rest": "QCMATRIX c\n y y 1\n"}, "quadratic rows"),
        ({"rest": "BRANCH\n"}, "'BRANCH' is no section"),
        ({"rest": "ENDATA\nQMATRIX\n y y 2\n"}, "goes on after ENDATA"),
    ],
)
def test_mps_files_that_are_refused_by_name(parts, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read_indicator_problem(mps(tmp_path, **parts))


def test_a_model_that_is_not_convex(tmp_path):
    text = "Minimize\n obj: [ a^2 + 6 a * b + b^2 + c^2 ] / 2\nSubject To\n r: a + b + c <= 1\n"
    with pytest.raises(DataError, match=r"not convex.*variables a and b"):
        read_indicator_problem(written(tmp_path, text))


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", bytes(range(256))])
def test_a_file_that_is_no_model(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=name):
        read_indicator_problem(tmp_path / name)
