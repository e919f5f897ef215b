"""Models written in PICOS. It is under the GPL, so only a call to this module imports it."""

import contextlib
import math
from typing import Any, Literal

import numpy as np

import cutframe as cf
from cutframe_plugins._semidefinite.options import Conic
from cutframe_plugins.misdo._plugin import Misdo
from cutframe_problems import SemidefiniteProblem
from cutframe_problems._semidefinite.problem import CONSTANT, Affine


def solve_picos(
    model: Any, *, method: Literal["fast", "paper"] = "fast", conic: Conic = "auto", **settings: Any
) -> cf.Result:
    """Solve a `picos.Problem`, and give its variables the best values found, or else none.

    The settings are those of `cutframe.solve`.
    """
    plugin = Misdo(method=method, conic=conic)
    problem, offsets = _converted(model)
    result = cf.solve(plugin.oracle(problem), **settings)
    for variable, first in offsets.items():
        if result.point is None:
            variable.value = None
        else:
            variable.internal_value = result.point[first : first + variable.dim].tolist()
    return result


def _converted(model: Any) -> tuple[SemidefiniteProblem, dict[Any, int]]:
    """The problem, and each variable's first column in it."""
    try:
        import picos
    except ImportError:
        raise cf.InputError("PICOS is not installed; run pip install picos") from None
    if not isinstance(model, picos.Problem):
        raise cf.InputError(f"solve_picos() needs a picos.Problem, not {type(model).__name__}")
    # Where PICOS finds no conic form, it may fail in its own message. What is left is named below.
    with contextlib.suppress(picos.modeling.strategy.NoStrategyFound, TypeError):
        model = model.conic_form
    offsets: dict[Any, int] = {}
    lower: list[float] = []
    upper: list[float] = []
    integer: list[bool] = []
    for variable in model.variables.values():
        is_binary, (least, most) = isinstance(variable, picos.BinaryVariable), variable.bound_dicts
        offsets[variable] = len(lower)
        lower += [least.get(i, 0.0 if is_binary else -math.inf) for i in range(variable.dim)]
        upper += [most.get(i, 1.0 if is_binary else math.inf) for i in range(variable.dim)]
        integer += [is_binary or isinstance(variable, picos.IntegerVariable)] * variable.dim
    if not offsets:
        raise cf.InputError("the PICOS model has no variable")

    def terms(expression: Any) -> np.ndarray:
        """Rows (entry, 0, variable, value). Matrices are vectorised by column."""
        matrix, constant = expression.scipy_sparse_matrix_form(offsets, dense_b=True)
        entries, places = matrix.tocoo(), np.arange(len(expression))
        table = np.zeros((entries.nnz + len(places), 4))
        table[:, 0], table[:, 2] = (
            np.r_[entries.row, places],
            np.r_[entries.col, 0 * places + CONSTANT],
        )
        table[:, 3] = np.r_[entries.data, np.ravel(constant)]
        if not np.isfinite(table).all():
            raise cf.InputError(f"{expression.string} holds NaN or an infinity")
        return table

    rows, blocks, cones = [np.zeros((0, 4))], [], []
    row_lower: list[float] = []
    row_upper: list[float] = []
    for constraint in model.constraints.values():
        kind = type(constraint).__name__
        if kind == "AffineConstraint":
            own = terms(constraint.le0)
            sides = (-own[own[:, 2] == CONSTANT, 3]).tolist()
            rows.append(own[own[:, 2] != CONSTANT] + [len(row_upper), 0, 0, 0])
            row_lower += sides if constraint.is_equality() else [-math.inf] * len(sides)
            row_upper += sides
        elif kind == "LMIConstraint":
            if not constraint.psd.hermitian:
                raise cf.InputError(f"the constraint {constraint} is not symmetric")
            own, n = terms(constraint.psd), constraint.psd.shape[0]
            own[:, 1], own[:, 0] = np.divmod(own[:, 0], n)
            blocks.append(Affine.of(n, own[own[:, 0] >= own[:, 1]]))
        elif kind in ("SOCConstraint", "RSOCConstraint"):
            vector = _cone(constraint, kind)
            cones.append(Affine.of(len(vector), terms(vector)))
        else:
            raise cf.InputError(
                f"the constraint {constraint} is a {kind}; only linear, semidefinite and "
                "second-order cones are supported"
            )

    direction, function = model.objective.normalized
    if not isinstance(function, picos.expressions.AffineExpression):
        raise cf.InputError(
            f"the objective {function.string} has no linear, second-order or semidefinite form"
        )
    objective = terms(function)
    cost = np.bincount(objective[:, 2].astype(int) + 1, objective[:, 3], len(lower) + 1)
    problem = SemidefiniteProblem(
        cost=cost[1:].astype(float),
        offset=float(cost[0]),
        maximize=direction == "max",
        lower=np.array(lower, float),
        upper=np.array(upper, float),
        integer=np.array(integer),
        blocks=tuple(blocks),
        cones=tuple(cones),
        rows=Affine.of(len(row_upper), np.vstack(rows)),
        row_lower=np.array(row_lower, float),
        row_upper=np.array(row_upper, float),
    )
    return problem, offsets


def _cone(constraint: Any, kind: str) -> Any:
    """A vector whose first entry is at least the norm of the others."""
    if kind == "SOCConstraint":
        return constraint.ub // constraint.ne.vec
    first, second = constraint.ub1, constraint.ub2
    return (first + second) // (first - second) // (2 * constraint.ne.vec)
