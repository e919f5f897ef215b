"""Units for the continuous variables in which their likely values are near 1.

The kernel's tolerances are absolute. Units are powers of two, so that changing them is exact.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP, Rows
from cutframe_plugins.engines.indicator_qp._solver import QPSolver

_OUTGROWN, _ROUNDS = 300.0, 3


def variable_units(problem: IndicatorQP, n: int) -> Floats:
    """A curved variable's unit costs about as much as the objective is likely to be.

    Any other variable takes its unit from its rows. No unit is beyond its variable's range. Units
    that are too large would hide errors, so no bound raises one, nor a copy of an indicator:
    those follow the `n` variables of the user. `grown_units` corrects units that are too small.
    """
    curvature, rows = problem.matrix_diagonal(), problem.rows
    curved, is_given = curvature > 0, np.arange(problem.size) < n
    reach = np.maximum(np.abs(problem.low), np.abs(problem.high))
    entries = np.abs(rows.matrix) * is_given
    natural = np.where(curved, 1 / np.sqrt(np.where(curved, curvature, 1.0)), 0.0)
    demands = np.maximum(np.maximum(rows.lower, -rows.upper), 0.0)
    demands[rows.matrix[:, n:].any(axis=1)] = 0.0
    size = _root_of_objective(problem, entries, natural, demands)
    units = np.minimum(size * natural, reach)
    forced = ~curved & (problem.low == problem.high)
    units[forced] = reach[forced]
    # Units spread through the rows, from the variables that have one to those that do not.
    while (lacking := units == 0).any():
        row_sizes = (entries * units).max(axis=1)
        row_sizes = np.where(row_sizes > 0, row_sizes, demands)
        shares = _ratios(entries, row_sizes[:, None]).max(axis=0, initial=0.0)
        found = np.minimum(_ratios(np.ones(len(units)), shares), reach) * lacking
        if not found.any():
            j = int(np.argmax(lacking * (1 + (problem.linear != 0))))
            worth = size**2 / abs(problem.linear[j]) if problem.linear[j] else 1.0
            found[j] = min(worth, reach[j]) or 1.0
        units[lacking] = found[lacking]
    # A cost too small to see in these units could still add up over a wide range.
    visible = np.minimum(
        _ratios(np.full(len(units), 1e-5 * size**2), np.abs(problem.linear)), reach
    )
    return _powers_of_two(np.where(curved, units, np.maximum(units, visible)))


def _root_of_objective(
    problem: IndicatorQP, entries: Floats, natural: Floats, demands: Floats
) -> float:
    """From the most that one variable gains alone, or the least cost of a row or a bound."""
    curved, movable = natural > 0, (entries * natural).max(axis=1)
    alone = np.clip(-problem.linear * natural**2 / 2, problem.low, problem.high)
    has_flat = entries[:, ~curved].any(axis=1)
    sizes = np.append(np.abs(alone[curved]) / natural[curved], _ratios(demands, movable)[~has_flat])
    if sizes.any():
        return float(sizes.max())
    # Only variables without curvature have a cost, or they may meet the rows for nothing.
    dragged = _ratios(movable[:, None] * np.abs(problem.linear) / 2, entries)
    guesses = np.concatenate(
        [dragged.ravel(), _ratios(demands, movable), np.sqrt(np.abs(problem.fixed_cost))]
    )
    return float(guesses[guesses > 0].min()) if guesses.any() else 1.0


def grown_units(problem: IndicatorQP, units: Floats, proceed: Callable[[], bool]) -> Floats:
    """Raise the units of variables that are far larger than them when every indicator is on."""
    for _ in range(_ROUNDS if (problem.matrix_diagonal() == 0).any() else 0):
        sizes = np.abs(QPSolver(in_units(problem, units), proceed).solve_at(problem.upper).x)
        if sizes.max() <= _OUTGROWN:
            break
        units = _powers_of_two(units * np.maximum(10 * sizes / _OUTGROWN, 1.0))
    return units


def _powers_of_two(values: np.ndarray) -> Floats:
    powers: Floats = 2.0 ** np.round(np.log2(values))
    return powers


def in_units(problem: IndicatorQP, units: Floats) -> IndicatorQP:
    """The same dense problem, for the variables x/units."""
    rows = problem.rows
    return attrs.evolve(
        problem,
        matrix=problem.matrix * np.outer(units, units),
        diagonal=problem.diagonal * units**2,
        linear=problem.linear * units,
        low=problem.low / units,
        high=problem.high / units,
        rows=Rows(rows.matrix * units, rows.lower, rows.upper),
    )


def _ratios(numerators: Floats, denominators: Floats) -> Floats:
    """Quotients, with 0 where the denominator is 0."""
    return numerators / np.where(denominators > 0, denominators, math.inf)
