"""The ridge plus CVaR, by Newton's method on the scenarios near VaR.

Scenarios far from VaR keep their tail weights, and add up to one linear term. For the others, the
augmented Lagrangian gives the shares θ = clip(θ₀ + (loss − a)/w). That is a piecewise quadratic
whose Hessian is the covariance of the scenarios with 0 < θ < 1, so each step is an indicator QP.
The centre θ₀ then moves to θ, and the width w shrinks. Every θ gives a plane below CVaR, and every
bound is read from such a plane.
"""

import math
from collections.abc import Callable

import numpy as np

from cutframe.toolkit import Floats
from cutframe_plugins.cvar import _kernel
from cutframe_plugins.cvar._scenarios import Scenarios, Tail, balanced, worst_shares
from cutframe_plugins.engines.indicator_qp import SequentialQP, Step
from cutframe_plugins.engines.risk import Plane, Relaxed, ridge

_MOST_STEPS = 80
_MOST_WINDOWS = 12
# The near scenarios hold at most this many returns: 160 MB.
_LARGEST_BLOCK = 20_000_000


class Newton:
    """One solve. With no `upper`, z is `lower`; otherwise it ranges over the box.

    `tolerance` is as in `RiskOracle.relaxation`. `value` and `x` are the best attained so far.
    """

    def __init__(
        self,
        steps: SequentialQP,
        scenarios: Scenarios,
        lower: Floats,
        upper: Floats | None,
        tolerance: Callable[[Relaxed, float], float],
    ) -> None:
        self._steps, self._scenarios, self._tolerance = steps, scenarios, tolerance
        self._lower, self._upper = lower, upper
        self._best: Relaxed | None = None
        self.value, self.is_done = math.inf, False

    def run(self, x: Floats, z: Floats, step: Step | None) -> Relaxed | None:
        """Start from a feasible point. None means that a QP could not be solved."""
        problem, count = self._steps.problem, len(self._scenarios.caps)
        reach, self._step, self.x = max(300, int(2 * math.sqrt(count))), step, x
        tail = self._scenarios.tail(x, reach)
        self.value = ridge(problem, x, z) + tail.cvar
        for _ in range(_MOST_WINDOWS):
            self.tail = tail
            before = math.inf if self._best is None else self.value - self._best.bound
            new_x, new_z, converged = self._on_window(tail, x, z)
            if self._best is None or self._tolerance(self._best, self.value) == math.inf:
                break
            new_tail = self._scenarios.tail(new_x, reach)
            if (value := ridge(problem, new_x, new_z) + new_tail.cvar) < self.value:
                self.value, self.x, x, z, tail = value, new_x, new_x, new_z, new_tail
            gap = self.value - self._best.bound
            self.is_done = gap <= self._tolerance(self._best, self.value)
            if self.is_done or not converged or len(tail.near) == count:
                break
            if gap > 0.3 * before or tail is not new_tail:
                reach = max(min(2 * reach, _LARGEST_BLOCK // (2 * problem.size)), reach)
                tail = self._scenarios.tail(x, reach)
        return self._best

    def _on_window(self, tail: Tail, x: Floats, z: Floats) -> tuple[Floats, Floats, bool]:
        """Minimise with the far scenarios' weights held; say whether that was accurate enough."""
        steps, scenarios, mass = self._steps, self._scenarios, tail.mass
        problem, caps, losses = steps.problem, scenarios.caps[tail.near], tail.losses
        block, fixed = scenarios.block(tail.near), scenarios.slopes(tail.inside)
        size = float(np.abs(block[:, :20]).max()) or 1.0
        width = max(_first_width(tail, len(x.nonzero()[0]), len(scenarios.caps)), 1e-4 * size)
        centre, shares = np.full(len(caps), 0.5), np.empty(len(caps))
        level = _kernel.smoothed(losses, centre, caps, width, mass, tail.var, shares)
        slopes = fixed - block @ (caps * shares)
        best = ridge(problem, x, z) + tail.cvar, x, z
        for _ in range(_MOST_STEPS):
            band = ((shares > 0) & (shares < 1)).nonzero()[0]
            factor, masses = block[:, band], caps[band]
            factor -= (factor @ masses / (masses.sum() or 1.0))[:, None]
            factor *= np.sqrt(masses / (2 * width))
            steps.set_factored_objective(factor, slopes - 2 * (factor @ (x @ factor)))
            if (step := steps.step(self._lower, self._upper, self._step)) is None:
                break
            self._step, dx, dz = step, step.x - x, step.z - z
            moved = dx.nonzero()[0]
            change = _kernel.losses(block, moved, dx[moved])
            length = _kernel.step_length(
                problem.diagonal, x, z, dx, dz, float(fixed @ dx), losses, change, centre, caps,
                width, mass, level,
            )  # fmt: skip
            x, z = (step.x, step.z) if length == 1 else (x + length * dx, z + length * dz)
            losses = losses + length * change
            level = _kernel.smoothed(losses, centre, caps, width, mass, level, shares)
            admissible = balanced(shares, caps, mass)
            slopes = fixed - block @ (caps * admissible)
            relaxed = Plane(slopes).bound(problem, step, self._lower, self._upper)
            if self._best is None or relaxed.bound > self._best.bound:
                self._best, self._best_shares = relaxed, (tail, admissible)

            order, penalty = np.argsort(-losses), ridge(problem, x, z)
            worst = (caps[order] * worst_shares(caps[order], mass)) @ losses[order]
            value, on_plane = penalty + float(fixed @ x + worst), penalty + slopes @ x
            # A relaxation's value only says when to stop, so its rows may be a little off.
            if value < best[0] and (self._upper is not None or steps.is_feasible(x)):
                best = value, x, z
            if best[0] - self._best.bound <= 0.7 * self._tolerance(self._best, best[0]):
                return best[1], best[2], True
            if not steps.proceed():
                break
            if on_plane - relaxed.bound <= value - on_plane:
                centre, width = shares.copy(), max(width / 3, 1e-6 * size)
                level = _kernel.smoothed(losses, centre, caps, width, mass, level, shares)
                slopes = fixed - block @ (caps * shares)
        return best[1], best[2], False

    def weights(self) -> Floats:
        """The tail weights behind the best bound."""
        return self._scenarios.weights(*self._best_shares)


def _first_width(tail: Tail, held: int, count: int) -> float:
    """A range of losses around VaR with enough scenarios for a Hessian on the held assets."""
    place, reach = np.count_nonzero(tail.shares), int(max(held + 2, 0.7 * math.sqrt(count)))
    losses = tail.losses[max(place - reach, 0) : place + reach]
    return float(losses[0] - losses[-1])
