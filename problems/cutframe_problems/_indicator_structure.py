"""The indicators of a general MIQP, found in its semicontinuous variables and variable bounds."""

import math

import numpy as np
from scipy import sparse

from cutframe_problems._errors import DataError
from cutframe_problems._indicator_problem import IndicatorProblem, convex
from cutframe_problems._model_files import Model


def indicator_problem(model: Model) -> IndicatorProblem:
    """Pair each continuous variable y with an indicator x.

    A semicontinuous y gets a new x. A y that no binary switches off gets an x that is fixed at 1.
    Where one binary switches several y, the later ones get a copy of it, which a row ties to it.
    A binary that switches nothing gets y = 0, or y = x if the quadratic part needs it.
    """
    low = np.where(model.integer, np.ceil(model.lower - 1e-9), model.lower)
    high = np.where(model.integer, np.floor(model.upper + 1e-9), model.upper)
    binary = model.integer & (low >= 0) & (high <= 1) & ~model.semicontinuous
    if (general := model.integer & ~binary & ((low < high) | model.semicontinuous)).any():
        raise DataError(f"the variable {model.names[general.argmax()]} is integer but not binary")
    if (crossed := low > high).any():
        raise DataError(f"the bounds of the variable {model.names[crossed.argmax()]} are crossed")
    switches = _switches(model, binary)
    squared = abs(model.quadratic).sum(axis=0) > 0
    alone = binary & (squared | ~np.isin(np.arange(len(binary)), list(switches.values())))
    columns = np.flatnonzero(~binary | alone)
    n = len(columns)

    # The model's variables are to_y·y + to_x·x. `first` has the place of each binary in x.
    to_y, to_x = sparse.lil_array((len(binary), n)), sparse.lil_array((len(binary), n))
    lower, upper, x_lower, x_upper = low[columns], high[columns], np.zeros(n), np.ones(n)
    indicator_names: list[str | None] = [None] * n
    first: dict[int, int] = {}
    ties = []
    for i, column in enumerate(columns.tolist()):
        if binary[column]:
            lower[i] = upper[i] = float(squared[column])
        else:
            to_y[column, i] = 1.0
        switch = column if binary[column] else switches.get(column)
        if switch in first:
            ties.append((first[switch], i))
        elif switch is not None:
            first[switch], indicator_names[i], to_x[switch, i] = i, model.names[switch], 1.0
            x_lower[i], x_upper[i] = low[switch], high[switch]
        elif model.semicontinuous[column]:
            indicator_names[i] = model.names[column]
        else:
            x_lower[i] = 1.0
    rows_y, rows_x = (model.rows @ to_y).toarray(), (model.rows @ to_x).toarray()
    tied, has_one_y = np.zeros((len(ties), n)), np.count_nonzero(rows_y, axis=1) == 1
    for row, (original, copy) in zip(tied, ties, strict=True):
        row[[original, copy]] = 1.0, -1.0
        # A variable bound is then a row on one y and its own x.
        own = has_one_y & (rows_y[:, copy] != 0)
        rows_x[own, copy], rows_x[own, original] = rows_x[own, original], 0.0

    sign, names = -1.0 if model.maximize else 1.0, tuple(model.names[c] for c in columns)
    what = "the negated objective" if model.maximize else "the objective"
    return IndicatorProblem(
        names=names,
        indicator_names=tuple(indicator_names),
        quadratic=convex(sign * model.quadratic[columns][:, columns].toarray(), names, what),
        linear=sign * (model.cost @ to_y),
        fixed_cost=sign * (model.cost @ to_x),
        offset=sign * model.offset,
        lower=lower,
        upper=upper,
        rows_y=np.vstack([rows_y, 0 * tied]),
        rows_x=np.vstack([rows_x, tied]),
        row_lower=np.concatenate([model.row_lower, np.zeros(len(ties))]),
        row_upper=np.concatenate([model.row_upper, np.zeros(len(ties))]),
        x_lower=x_lower,
        x_upper=x_upper,
        maximize=model.maximize,
    )


def _switches(model: Model, binary: np.ndarray) -> dict[int, int]:
    """For each continuous variable, a binary whose value 0 leaves it only the value 0."""
    rows, continuous = model.rows, ~binary & ~model.semicontinuous
    own = {int(y): (model.lower[y], model.upper[y]) for y in np.flatnonzero(continuous)}
    when_off: dict[tuple[int, int], tuple[float, float]] = {}
    for r in np.flatnonzero(np.isin(np.diff(rows.indptr), (1, 2))):
        part = slice(rows.indptr[r], rows.indptr[r + 1])
        entries = dict(zip(rows.indices[part].tolist(), rows.data[part], strict=True))
        y, *others = sorted(entries, key=lambda column: binary[column])
        if not continuous[y] or not binary[others].all():
            continue
        least, most = sorted((model.row_lower[r] / entries[y], model.row_upper[r] / entries[y]))
        if others:
            before = when_off.get((y, others[0]), (-math.inf, math.inf))
            when_off[y, others[0]] = max(before[0], least), min(before[1], most)
        else:
            own[y] = max(own[y][0], least), min(own[y][1], most)
    return {
        y: x
        for (y, x), (least, most) in when_off.items()
        if max(least, own[y][0]) == 0 == min(most, own[y][1])
    }
