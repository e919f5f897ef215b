"""The continuous relaxation of a box, with a bound that is proven whichever solver ran."""

import math
import time

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import Callback
from cutframe_plugins.engines.conic._options import ConicSolver
from cutframe_plugins.engines.conic._presolve.propagation import propagate
from cutframe_plugins.engines.conic._presolve.reduction import reduce
from cutframe_plugins.engines.conic._presolve.substitution import Presolved
from cutframe_plugins.engines.conic._program import Program
from cutframe_plugins.engines.conic._relaxations import interior_point
from cutframe_plugins.engines.conic._relaxations.back_ends import by_clarabel, by_mosek
from cutframe_plugins.engines.conic._relaxations.duals import objective_error, proven_bound
from cutframe_plugins.engines.conic._relaxations.isolation import isolated
from cutframe_plugins.engines.conic._sizes import fits_clarabel, fits_kernel, too_large

# Clarabel holds a dense matrix on a block's entries, so it follows the kernel on small blocks only.
_MOST_ENTRIES = 3000
# Clarabel looks at the clock between its iterations alone. It runs in this process on a program of
# at most this size, and on one no larger than another that it has solved within these seconds.
_SMALL, _QUICK = 2000, 3.0


@attrs.define(eq=False)
class Solution:
    """A bound, and unless it closes the box, the rest. Vectors are on the presolved variables."""

    bound: float
    y: Floats | None = None
    #: How far the objective at y may be below that of a feasible point.
    error: float = math.inf
    #: The box after propagation, and the bound's slopes in it.
    low: Floats = attrs.field(factory=lambda: np.zeros(0))
    high: Floats = attrs.field(factory=lambda: np.zeros(0))
    slopes: Floats = attrs.field(factory=lambda: np.zeros(0))
    #: The reduced program and its duals, if one was solved.
    duals: tuple[Program, Floats] | None = None


class Relaxations:
    """`resolution` is the least difference in the objective that counts."""

    def __init__(
        self, presolved: Presolved, conic: ConicSolver, context: cf.Context, resolution: float
    ) -> None:
        self.presolved, self._conic, self._context = presolved, conic, context
        self.accuracy, self.resolution = max(min(0.01 * context.tolerance, 1e-7), 1e-10), resolution
        self._proceed = Callback(lambda: context.remaining() > 0)
        self._quick_size = _SMALL

    def root(self) -> Solution:
        return self.solve(self.presolved.lower, self.presolved.upper, math.inf, rough=False)

    def solve(
        self, lower: Floats, upper: Floats, cutoff: float, rough: bool, start: Floats | None = None
    ) -> Solution:
        """Only the integer variables' bounds are read. With `rough`, y need only guide a branch."""
        presolved, integer = self.presolved, self.presolved.integer
        low = np.where(integer, np.maximum(lower, presolved.program.low), presolved.program.low)
        high = np.where(integer, np.minimum(upper, presolved.program.high), presolved.program.high)
        if (low > high)[integer].any() or not propagate(
            presolved.program, integer, cutoff, low, high
        ):
            return Solution(cutoff)
        y, slopes = np.empty(len(low)), np.zeros(len(low))
        bounds = np.where(integer, low, presolved.lower), np.where(integer, high, presolved.upper)
        program, kept = reduce(presolved.program, *bounds, low, high, y)
        rough = rough and bool(integer[kept].any())
        first = _centre(program) if start is None else start[kept].clip(program.low, program.high)
        solved = (
            self._solve_reduced(program, cutoff, rough, first) if len(kept) else _constant(program)
        )
        if solved.bound >= cutoff or solved.y is None:
            return Solution(min(solved.bound, cutoff), duals=solved.duals)
        y[kept], slopes[kept] = solved.y.clip(bounds[0][kept], bounds[1][kept]), solved.slopes
        return Solution(solved.bound, y, solved.error, low, high, slopes, solved.duals)

    def _solve_reduced(self, program: Program, cutoff: float, rough: bool, y: Floats) -> Solution:
        m, entries = len(y), program.orders**2 / 2
        # Clarabel's factor is sparse, which wins where many variables meet only small blocks.
        suits_clarabel = m > 500 and m**3 > 1000 * (entries**3).sum() + program.starts[-1] * m * 100
        best = Solution(-math.inf, slopes=np.zeros(m))
        if self._conic == "auto" and not suits_clarabel and fits_kernel(program):
            duals, report = np.zeros(program.corners[-1]), np.zeros(2)
            done = interior_point.minimise(
                program, cutoff, self.accuracy, 0.01 * self.resolution, rough,
                self._proceed.address, y, duals, best.slopes, report,
            )  # fmt: skip
            best.bound, best.error = report.tolist()
            best.y, best.duals = y, (program, duals)
            if done or self._suffices(program, best, cutoff, rough):
                return best
            self._prove(program, best, y, duals, cutoff)
            if (
                self._suffices(program, best, cutoff, rough)
                or entries.max(initial=0) > _MOST_ENTRIES
                or not fits_clarabel(program)
            ):
                return best

        if (suggested := self._by_back_end(program)) is None:
            return best
        y, duals = suggested
        if np.isfinite(y).all() and np.isfinite(duals).all():
            self._prove(program, best, y, duals, cutoff)
            error = objective_error(program, y, duals)
            merit = program.cost @ y + 10 * error
            if best.y is None or (
                error < self.tolerance(program, y)
                and (
                    best.error > self.tolerance(program, best.y)
                    or merit < program.cost @ best.y + 10 * best.error
                )
            ):
                best.y, best.error, best.duals = y, error, (program, duals)
        return best

    def _by_back_end(self, program: Program) -> tuple[Floats, Floats] | None:
        """A point and duals, unless a limit comes first."""
        remaining, size = self._context.remaining, len(program.cost) + int(program.corners[-1])
        if self._conic == "mosek":
            return by_mosek(program, remaining)
        if not fits_clarabel(program):
            raise too_large(program, "Clarabel" if self._conic == "clarabel" else "either solver")
        if size <= self._quick_size:
            return by_clarabel(program, remaining)
        started = time.perf_counter()
        try:
            suggested = isolated(lambda left: by_clarabel(program, left), remaining)
        except MemoryError:
            raise too_large(program, "Clarabel, which ran out of memory") from None
        if suggested is not None and time.perf_counter() - started < _QUICK:
            self._quick_size = size
        return suggested

    def tolerance(self, program: Program, y: Floats) -> float:
        """A tenth of the gap that the solve may leave at this objective."""
        return 0.1 * allowed_gap(program.objective(y), self._context, self.resolution)

    def _suffices(self, program: Program, solved: Solution, cutoff: float, rough: bool) -> bool:
        if solved.bound >= cutoff or self._context.remaining() <= 0:
            return True
        if rough or solved.y is None:
            return solved.bound > -math.inf
        gap = abs(program.objective(solved.y) - solved.bound)
        return bool(gap + solved.error <= self.tolerance(program, solved.y))

    def _prove(
        self, program: Program, best: Solution, y: Floats, duals: Floats, cutoff: float
    ) -> None:
        """Raise the bound by what these duals prove, as a solution or as a Farkas ray."""
        goal = min(cutoff, program.objective(y) - 0.1 * self.tolerance(program, y))
        remaining = self._context.remaining
        bound, slopes = proven_bound(program, duals, y, 1.0, goal, remaining)
        if bound > best.bound:
            best.bound, best.slopes = bound, slopes
        looks_like_a_ray = program.constant @ (duals[program.place] * program.weights) < 0
        if (
            best.bound < cutoff
            and looks_like_a_ray
            and remaining() > 0
            and proven_bound(program, duals, 0 * y, 0.0, 1e-300, remaining)[0] > 0
        ):
            best.bound = math.inf


def allowed_gap(value: float, context: cf.Context, resolution: float) -> float:
    """As the driver has it: relative, unless the objective counts as zero."""
    return resolution if abs(value) <= resolution else max(context.tolerance, 1e-9) * abs(value)


def _constant(program: Program) -> Solution:
    """With no variable left, only a plain violation is decided here. The oracle checks the rest."""
    flat = program.flattened(program.constant)
    for _, places in program.stacks():
        values = np.linalg.eigvalsh(flat[places])
        if (values[:, 0] < -1e-11 * values[:, -1] - 1e-9).any():
            return Solution(math.inf)
    return Solution(program.offset, np.zeros(0), 0.0)


def _centre(program: Program) -> Floats:
    """The middle of a narrow range, and elsewhere the point nearest to zero."""
    low, high = program.low, program.high
    narrow = high - low < 100
    centre: Floats = np.clip(0.0, low, high)
    centre[narrow] = (low[narrow] + high[narrow]) / 2
    return centre
