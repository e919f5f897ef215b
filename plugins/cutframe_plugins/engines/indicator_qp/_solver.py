"""An indicator QP in the kernel's units, with the kernel's answers checked and converted back."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import Callback, announcing_compilation
from cutframe_plugins.engines.indicator_qp import _kernel as kernel
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP, Rows

# How far x may miss a row whose largest coefficient is 1.
FEASIBILITY = 1e-9
# A slope may be this many times what takes its cut down to the floor.
_STEEPEST = 100.0


@attrs.frozen(eq=False)
class Subproblem:
    """The QP at a fixed z. `value` is inf if no feasible x was found."""

    value: float
    x: Floats
    multipliers: Floats
    #: The Farkas ray is in `multipliers`.
    proven_infeasible: bool


class QPSolver:
    """Owns the kernel's work arrays, which describe the latest solve.

    Its variables may be a part of a larger problem: `variables` says which. `unit` is the
    objective's scale, which is otherwise chosen here.
    """

    def __init__(
        self,
        problem: IndicatorQP,
        proceed: Callable[[], bool],
        variables: Indices | None = None,
        unit: float = 0.0,
    ) -> None:
        self.problem, self.proceed = problem, proceed
        self._callback = Callback(proceed)
        n, m = problem.size, len(problem.rows.lower)
        self.variables = np.arange(n) if variables is None else variables
        # Optimal solutions favour low curvature, so a low quantile is the scale that matters.
        curvature = problem.matrix_diagonal() + problem.diagonal
        positive = np.sort(curvature[curvature > 1e-14 * curvature.max()])
        typical = positive[len(positive) // 10] if len(positive) else 0.0
        self.unit = unit = unit or float(max(typical, 1e-3 * np.abs(problem.linear).max())) or 1.0
        self.curvature = curvature

        sizes = np.abs(problem.rows.matrix).max(axis=1)
        sizes[sizes == 0] = 1.0
        self.rows = rows = Rows(
            problem.rows.matrix / sizes[:, None],
            problem.rows.lower / sizes,
            problem.rows.upper / sizes,
        )
        columns = np.zeros((kernel.COLUMN_ROWS, n + m))
        columns[kernel.DIAGONAL, :n] = problem.diagonal / unit
        columns[kernel.LINEAR, :n] = problem.linear / unit
        columns[kernel.FIXED_COST, :n] = problem.fixed_cost / unit
        columns[kernel.LOW] = np.concatenate([problem.low, rows.lower])
        columns[kernel.HIGH] = np.concatenate([problem.high, rows.upper])
        self._quadratic = (
            np.ascontiguousarray(problem.matrix / (math.sqrt(unit) if problem.factored else unit)),
            problem.factored,
            columns,
            np.ascontiguousarray(np.hstack([rows.matrix, -np.eye(m)])),
        )
        counts = problem.counts
        reach = np.abs(counts.matrix).sum(axis=1) + 1
        sides = np.column_stack([np.maximum(counts.lower, -reach), np.minimum(counts.upper, reach)])
        self._data = (*self._quadratic, np.ascontiguousarray(counts.matrix), sides)
        #: The sides of the cardinality row.
        self.count_range: tuple[float, float] = tuple(sides[0])
        ceiling = problem.ceiling - problem.constant
        self._ceiling = (ceiling + 1e-6 * abs(ceiling)) / unit + 1e-6
        self._work = np.zeros((kernel.WORK_ROWS, n + m))
        self._multipliers = m + len(counts.lower)
        self._state = np.zeros(self._multipliers + 2 * n)
        self._report = np.zeros(kernel.REPORT_SIZE)
        self._no_prices = np.zeros(0)
        self.x, self.z = self._work[kernel.AMOUNT, :n], self._work[kernel.SHARE, :n]
        self._box = self._work[kernel.LEAST : kernel.MOST + 1, :n]
        #: After `relax`: the variable to branch on or −1, and the number of nonzero x.
        self.branch = self.support_size = 0

    def solve_at(self, z: Floats, cutoff: float = math.inf) -> Subproblem:
        """The k-sized subproblem. Once it is known to reach the cutoff, its value is inf."""
        self.x[:] = 0.0
        status, y = self._minimise(z, cutoff)
        x, value = self.x.copy(), math.inf
        if status in (kernel.SOLVED, kernel.UNFINISHED) and self.rows.hold(x, FEASIBILITY):
            value = self._value(x, z)
        elif status in (kernel.SOLVED, kernel.UNFINISHED) and self.proceed():
            return self._solved_from_inside(z) or Subproblem(value, x, y, False)
        return Subproblem(value, x, y, status == kernel.INFEASIBLE)

    def is_feasible(self, x: Floats) -> bool:
        """Whether x meets the rows, to 1e-9 of each row's largest coefficient."""
        return self.rows.hold(x, FEASIBILITY)

    def _solved_from_inside(self, z: Floats) -> Subproblem | None:
        """Where a degenerate vertex holds the kernel up, Clarabel gives it a start."""
        from scipy import sparse

        from cutframe_plugins.engines.indicator_qp._interior import Program

        problem, rows, on = self.problem, self.rows, np.flatnonzero(z)
        matrix = problem.block(on, on) + np.diag(problem.diagonal[on] / z[on])
        low, high = problem.low[on] * z[on], problem.high[on] * z[on]
        answer = Program(sparse.csr_array(rows.matrix[:, on]), rows.lower, rows.upper).solve(
            sparse.csr_array(matrix / self.unit), problem.linear[on] / self.unit, low, high,
            self.proceed, accuracy=1e-13,
        )  # fmt: skip
        x, y = np.zeros(problem.size), answer.multipliers
        if answer.status == "infeasible" and y.any():
            ray = y / np.abs(y).max()
            return (
                Subproblem(math.inf, x, ray, True) if self.farkas_cut(ray).at(z) > 1e-11 else None
            )
        x[on] = answer.point
        self.x[:] = x
        y = self._minimise(z, math.inf, y)[1]
        for point in (self.x.copy(), x):
            if rows.hold(point, FEASIBILITY):
                return Subproblem(self._value(point, z), point, y, False)
        return None

    def solve_pulled(self, pull: Floats, anchor: Floats, start: Floats) -> Floats | None:
        """The minimiser once Σ pullᵢ|xᵢ − anchorᵢ| is added, with every z at its upper bound."""
        columns, n = self._quadratic[2], self.problem.size
        columns[kernel.PULL, :n], columns[kernel.ANCHOR, :n] = pull / self.unit, anchor
        self.x[:] = start
        self._minimise(self.problem.upper, math.inf)
        columns[kernel.PULL] = 0.0
        return self.x.copy() if self.rows.hold(self.x, 1e3 * FEASIBILITY) else None

    def _minimise(self, z: Floats, cutoff: float, y: Floats | None = None) -> tuple[int, Floats]:
        self._box[:] = z
        y = np.zeros(len(self.rows.lower)) if y is None else y
        status = kernel.minimise(
            *self._data, self._work, y, self._no_prices, self._scaled(cutoff), math.inf,
            self._callback.address, self._report,
        )  # fmt: skip
        return status, y

    def _scaled(self, objective: float) -> float:
        return (objective - self.problem.constant) / self.unit

    def _value(self, x: Floats, z: Floats) -> float:
        problem, held = self.problem, x.nonzero()[0]
        amounts = x[held]
        if problem.factored:
            exposure = amounts @ problem.matrix[held]
            risk = exposure @ exposure
        else:
            risk = amounts @ problem.block(held, held) @ amounts
        squares = amounts * amounts
        quadratic = float(risk + problem.diagonal[held] @ (squares / z[held]))
        # A riskless mix of risky assets leaves rounding of either sign.
        if quadratic < 1e-15 * (self.curvature[held] @ squares + self.unit):
            quadratic = 0.0
        linear = problem.linear[held] @ amounts + problem.fixed_cost @ z
        return float(quadratic + linear + problem.constant)

    def latest_cut(self, multipliers: Floats) -> tuple[Floats, float]:
        """Coefficients c + h and the constant of the cut from the latest solve."""
        problem, report = self.problem, self._report
        kernel.complete_cut(*self._quadratic, self._work, multipliers, report[kernel.NOISE])
        coefficients = self.unit * self._work[kernel.COEFFICIENT, : problem.size]
        constant = self.unit * report[kernel.CONSTANT] + problem.constant
        return coefficients + problem.fixed_cost, constant

    def latest_gradient(self) -> Floats:
        """w = 2Rx + g − A'y, for all variables once `latest_cut` has run."""
        return self.unit * self._work[kernel.GRADIENT, : self.problem.size]

    def latest_reduced_costs(self) -> Floats:
        """What each z adds to the latest node bound when it is 1."""
        work, n = self._work, self.problem.size
        reduced: Floats = self.unit * (work[kernel.COEFFICIENT, :n] + work[kernel.PRICE, :n])
        return reduced

    def farkas_cut(self, ray: Floats) -> cf.Cut:
        """0 ≥ y'b + Σ zᵢ·min {−(A'y)ᵢx : lᵢ ≤ x ≤ uᵢ} (Bertsimas and Cory-Wright, endnote 6)."""
        problem, used = self.problem, ray != 0
        slopes = -ray @ self.rows.matrix
        ends = np.where(slopes > 0, problem.low, problem.high)
        is_noise = (np.abs(ends) > kernel.WIDE) & (np.abs(slopes) <= kernel.RAY_NOISE)
        least = slopes * np.where(is_noise, 0.0, ends)
        constant = ray[used] @ np.where(ray > 0, self.rows.lower, self.rows.upper)[used]
        # The margin covers rounding, so that a support that only just suffices is kept.
        constant -= 1e-12 * np.abs(ray).sum()
        return cf.Cut.feasibility(tamed(least, constant, 0.0), constant)

    def cold_state(self) -> Floats:
        """A start whose price on the cardinality row suits k equal amounts that add up to 1."""
        state = np.zeros(self._multipliers)
        m, problem = len(self.rows.lower), self.problem
        state[m:] = 1e-18
        if (most := max(problem.counts.upper[0], 1.0)) < problem.upper.sum():
            state[m] += problem.diagonal.mean() / self.unit / most**2
        return state

    def relax(
        self,
        lower: Floats,
        upper: Floats,
        state: Floats,
        cutoff: float,
        count_range: tuple[float, float] | None = None,
    ) -> tuple[float, Floats | None]:
        """A node's bound, and its children's state unless it is closed. Tightens the box in place.

        `lower` and `upper` are those of the larger problem. `count_range` narrows the cardinality.
        """
        self._data[-1][0] = count_range or self.count_range
        status = kernel.relax(
            *self._data, self.variables, lower, upper, state, self._scaled(cutoff), self._ceiling,
            self._callback.address, self._work, self._state, self._report,
        )  # fmt: skip
        bound, _, branch, held, size, _ = self._report.tolist()
        if status == kernel.INFEASIBLE or bound >= self._ceiling:
            return math.inf, None
        # An optimum of zero has no relative gap, so rounding must not keep its bound below it.
        bound = self.unit * (0.0 if -1e-14 < bound < 0 else bound) + self.problem.constant
        if status == kernel.CUT_OFF:
            return max(bound, cutoff), None
        self.branch, self.support_size = int(branch), int(held)
        return bound, self._state[: int(size)].copy()

    def multipliers(self, state: Floats) -> Floats:
        return state[: len(self.rows.lower)]

    def adopted_state(self, other: "QPSolver", state: Floats) -> Floats:
        """A state of another model as a start for this one."""
        first = self._multipliers
        pairs = state[first:].reshape(-1, 2)
        wanted = other.variables[pairs[:, 0].astype(int)]
        places = np.minimum(np.searchsorted(self.variables, wanted), len(self.variables) - 1)
        kept = np.column_stack([places, pairs[:, 1]])[self.variables[places] == wanted]
        return np.concatenate([state[:first] * (other.unit / self.unit), kept.ravel()])


def tamed(coefficients: Floats, constant: float, floor: float) -> Floats:
    """Replace a huge or infinite slope by one that takes the cut to the floor at any binary z.

    A master cannot tell z from 0 within its tolerance, and such a slope would undo the cut there.
    """
    drop = max(constant + np.maximum(coefficients, 0.0).sum() - floor, 0.0)
    return np.where(coefficients < -_STEEPEST * drop, -drop, coefficients)


@functools.cache
def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, by solving a problem in one variable."""
    one, row = np.ones(1), Rows(np.ones((1, 1)), np.ones(1), np.ones(1))
    problem = IndicatorQP(
        matrix=np.ones((1, 1)),
        factored=False,
        diagonal=one,
        linear=one,
        fixed_cost=one,
        low=one,
        high=one,
        rows=row,
        counts=row,
        lower=one,
        upper=one,
    )
    model = QPSolver(problem, lambda: True)
    with announcing_compilation():
        model.latest_cut(model.solve_at(one).multipliers)
        model.relax(one, one, model.cold_state(), math.inf)
