"""LP and MPS files, as HiGHS parses them. No solver runs here."""

import re
import tempfile
from pathlib import Path

import attrs
import highspy
import numpy as np
import pyscipopt
from numpy.typing import NDArray
from scipy import sparse

from cutframe_problems._arrays import Floats
from cutframe_problems._errors import DataError, notice

# The objective is held as a dense matrix: 800 MB at this size.
_MOST_VARIABLES = 10_000
_KINDS = {"nonlinear": "quadratic", "indicator": "an indicator constraint"}
_KINDS |= dict.fromkeys(("SOS1", "SOS2"), "a special ordered set")
# SCIP turns a quadratic objective into a row with one of these names.
_OBJECTIVE_ROWS = ("quadobj", "qmatrix")


@attrs.frozen(eq=False, kw_only=True)
class Model:
    """Minimise, or maximise, v'·quadratic·v + cost·v + offset over rows and bounds."""

    names: tuple[str, ...]
    quadratic: sparse.csr_array
    cost: Floats
    offset: float
    maximize: bool
    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]
    semicontinuous: NDArray[np.bool_]
    rows: sparse.csr_array
    row_lower: Floats
    row_upper: Floats


def read_model(path: Path, lines: list[tuple[int, str]]) -> Model:
    """The model on these lines of a file. An error does not name the file.

    The parsers get a copy in plain UTF-8, whose lines have the same numbers.
    """
    text = [""] * lines[-1][0]
    for number, line in lines:
        # HiGHS would ignore the long form, and minimise.
        text[number - 1] = re.sub(r"(?i)^(\s*OBJSENSE\s+)MAX\w*", r"\1MAX", line)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model" + Path(path.name.lower().removesuffix(".gz")).suffix)
        copy.write_text("\n".join(text) + "\n", encoding="utf-8")
        return _parsed(copy, path)


def _parsed(path: Path, original: Path) -> Model:
    highs, messages = highspy.Highs(), []
    highs.setOptionValue("log_to_console", False)
    # HiGHS drops smaller entries. This is the least value that it accepts.
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.cbLogging.subscribe(lambda event: messages.append(event.message))
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise DataError(_cause(path, messages).replace(str(path), original.name))
    for message in messages:
        if "constant on the left" in message:
            raise DataError(
                f"{_place(message)}a row has a constant on its left; move it to the right"
            )
        if message.startswith("WARNING:"):
            notice(f"{original}: {_one_line(message)}")
    model = highs.getModel()
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    if not 0 < n <= _MOST_VARIABLES:
        raise DataError(f"the model must have 1 to {_MOST_VARIABLES:,} variables, not {n:,}")
    if not (finite := np.isfinite(lp.col_cost_)).all():
        raise DataError(f"the cost of the variable {lp.col_names_[finite.argmin()]} is not finite")
    kinds = [kind.name for kind in lp.integrality_] or ["kContinuous"] * n
    # HiGHS keeps the lower triangle of H, for the objective v'Hv/2.
    half = sparse.csc_array((n, n))
    if hessian.dim_:
        half = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (n, n)) / 2
    entries = lp.a_matrix_
    rows = sparse.csc_array((entries.value_, entries.index_, entries.start_), (lp.num_row_, n))
    return Model(
        names=tuple(lp.col_names_ or map(str, range(1, n + 1))),
        quadratic=sparse.csr_array(half + sparse.triu(half.T, 1)),
        cost=np.array(lp.col_cost_),
        offset=lp.offset_,
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        integer=np.isin(kinds, ["kInteger", "kSemiInteger"]),
        semicontinuous=np.isin(kinds, ["kSemiContinuous", "kSemiInteger"]),
        rows=sparse.csr_array(rows, dtype=float),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
    )


def _cause(path: Path, messages: list[str]) -> str:
    error = next((text for text in messages if text.startswith("ERROR:")), "ERROR: not a model")
    if "not supported" in error or "cannot parse" in error:
        row = _row_outside_the_class(path)
        if row is not None:
            return f"{row}, but only linear rows are supported"
    return _place(error) + _one_line(error)


def _place(message: str) -> str:
    place = re.search(r"--> .*:(\d+):\d+", message)
    return f"line {place[1]}: " if place else ""


def _row_outside_the_class(path: Path) -> str | None:
    """HiGHS refuses such a row without its name, which SCIP can tell."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    try:
        scip.readProblem(str(path))
    except OSError:
        return None
    for row in scip.getConss():
        if row.getConshdlrName() in _KINDS and row.name not in _OBJECTIVE_ROWS:
            return f"the row {row.name} is {_KINDS[row.getConshdlrName()]}"
    return None


def _one_line(message: str) -> str:
    return " ".join(message.splitlines()[0].split()[1:])
