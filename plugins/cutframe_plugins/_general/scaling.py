"""Units for the continuous variables in which their likely values are near 1.

The kernel's tolerances are absolute. Units are powers of two, so that changing them is exact.
"""

import math

import attrs
import numpy as np

from cutframe_plugins._indicator_qp.problem import Floats, IndicatorQP, Rows


def variable_units(problem: IndicatorQP) -> Floats:
    """A curved variable's unit costs about as much as the objective is likely to be.

    That size is the most that one variable can gain alone, or the least cost of meeting a row or a
    bound. Any other variable takes its unit from its rows. No unit is beyond its variable's range.
    """
    curvature, rows = problem.matrix_diagonal(), problem.rows
    curved, entries = curvature > 0, np.abs(rows.matrix)
    reach = np.maximum(np.abs(problem.low), np.abs(problem.high))
    natural = np.where(curved, 1 / np.sqrt(np.where(curved, curvature, 1.0)), 0.0)
    alone = np.clip(-problem.linear * natural**2 / 2, problem.low, problem.high)
    demands = np.maximum(np.maximum(rows.lower, -rows.upper), 0.0)
    sizes = np.concatenate([
        np.abs(alone[curved]) / natural[curved],
        _ratios(demands, (entries * natural).max(axis=1)),
    ])  # fmt: skip
    if not sizes.any():
        # Only variables without curvature pull: their gain sets the size, or else the rows do.
        sides = np.where(np.isfinite(rows.upper), np.abs(rows.upper), 0.0)
        sides = np.maximum(sides, np.where(np.isfinite(rows.lower), np.abs(rows.lower), 0.0))
        sides += entries @ np.where(curved | np.isinf(reach), 0.0, reach)
        sizes = _ratios(sides, (entries * natural).max(axis=1))
    units = np.minimum((sizes.max(initial=0.0) or 1.0) * natural, reach)
    forced = ~curved & (problem.low == problem.high)
    units[forced] = reach[forced]
    # Units spread through the rows, from the variables that have one to those that do not.
    while (lacking := units == 0).any():
        row_sizes = np.maximum((entries * units).max(axis=1), demands)
        shares = _ratios(entries, row_sizes[:, None]).max(axis=0, initial=0.0)
        found = np.minimum(_ratios(np.ones(len(units)), shares), reach) * lacking
        if not found.any():
            found = np.where(np.isfinite(reach) & (reach > 0), np.minimum(reach, 1.0), 1.0)
        units[lacking] = found[lacking]
    powers: Floats = 2.0 ** np.round(np.log2(units))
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
