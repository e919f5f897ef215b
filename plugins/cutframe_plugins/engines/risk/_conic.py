"""The lower-level problem at a fixed z as a conic program, solved by Clarabel."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import clarabel
import numpy as np
from scipy import sparse

from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp import IndicatorQP


@attrs.frozen(eq=False)
class ConicAnswer:
    """Suggestions, whatever the solver's status was. `duals` are those of the caller's cones."""

    x: Floats
    others: Floats
    duals: Floats


def solve_conic(
    problem: IndicatorQP,
    z: Floats,
    cost: Floats,
    matrix: Any,
    constant: Floats,
    cones: Sequence[Any],
    unit: float,
    proceed: Callable[[], bool],
) -> ConicAnswer:
    """Minimise Σδᵢxᵢ²/zᵢ + unit·cost'v over the feasible x, with matrix·(x, v) + constant in cones.

    Every z is positive. `unit` is the size of the risk, which the caller has divided out.
    """
    n, rows = problem.size, problem.rows
    sizes = np.abs(rows.matrix).max(axis=1)
    sizes[sizes == 0] = 1.0
    sided = np.vstack([rows.matrix / sizes[:, None], np.eye(n)])
    lower = np.concatenate([rows.lower / sizes, problem.low * z])
    upper = np.concatenate([rows.upper / sizes, problem.high * z])
    equal = lower == upper
    groups = [np.flatnonzero(equal)]
    groups += [np.flatnonzero(np.isfinite(side) & ~equal) for side in (lower, upper)]
    order = np.concatenate(groups)
    signs = np.repeat([1.0, 1.0, -1.0], [len(group) for group in groups])
    own = sparse.csc_matrix(sided[order] * signs[:, None])
    own.resize(len(order), n + len(cost))
    sides = np.where(signs > 0, lower[order], upper[order])
    equalities = len(groups[0])

    objective_unit = max(unit, problem.diagonal.min())
    curvature = np.concatenate([2 * problem.diagonal / z, np.zeros(len(cost))])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.chordal_decomposition_enable = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    solver = clarabel.DefaultSolver(
        sparse.diags(curvature / objective_unit, format="csc"),
        np.concatenate([np.zeros(n), cost * unit / objective_unit]),
        -sparse.vstack([own, sparse.csc_matrix(matrix)], format="csc"),
        np.concatenate([-signs * sides, constant]),
        [
            clarabel.ZeroConeT(equalities),
            clarabel.NonnegativeConeT(len(order) - equalities),
            *cones,
        ],
        settings,
    )
    solver.set_termination_callback(lambda _: not proceed())
    solution = solver.solve()
    primal, dual = (
        np.nan_to_num(np.array(v), posinf=0, neginf=0) for v in (solution.x, solution.z)
    )
    return ConicAnswer(primal[:n], primal[n:], dual[len(order) :] * (objective_unit / unit))
