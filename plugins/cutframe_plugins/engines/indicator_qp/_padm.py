"""The penalty alternating direction method of Costa, Kreber and Schmidt (Algorithm 2).

The variables are split into x, which meets the rows, and w, which is sparse. Their distance costs
μ‖x − w‖₁. Each is minimised in turn until neither moves, and then μ grows, until x = w.

The x-step is the kernel's QP with an l1 term, so a factored matrix is never multiplied out. The
paper returns the last w. Here the QP is solved on the first support and each μ's last, and the best
is returned, so that there may be an answer even where x and w never meet.
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._diagonal import extract_diagonal
from cutframe_plugins.engines.indicator_qp._local_search import LocalSearch
from cutframe_plugins.engines.indicator_qp._problem import IndicatorQP
from cutframe_plugins.engines.indicator_qp._solver import QPSolver

# From x and the weights μᵢ of the penalty, to w and its support z.
WStep = Callable[[Floats, Floats], tuple[Floats, Floats | None]]

# Section 5.2.1 stops both loops at this distance, for a first x whose norm is 1.
_TOLERANCE = 1e-5
_MOST_STEPS = 100
# μ grows by this much in all. By then x is as near to w as the rows let it be.
_MOST_GROWTH = 1e8
_BISECTIONS = 40
# A factor is multiplied out, to extract a diagonal, on at most this many variables.
_DENSE_SIZE = 1000


def portfolio(solver: QPSolver) -> Floats | None:
    """The steps (6) and (8): w keeps the k largest entries of x, scaled back to the budget."""
    problem = solver.problem
    budget = _budget(problem)

    def w_step(x: Floats, mu: Floats) -> tuple[Floats, Floats | None]:
        kept = np.clip(x, problem.low, problem.high)
        z = problem.rounded(mu * (np.abs(x) - np.abs(x - kept)) - problem.fixed_cost)
        if z is None:
            return np.zeros(len(x)), None
        w = kept * z
        if budget is not None and (spent := budget[0] @ w) > 0:
            w = z * np.clip(w * (budget[1] / spent), problem.low, problem.high)
        return w, z

    return _from_relaxation(solver, problem, w_step)


def perspective_portfolio(solver: QPSolver) -> Floats | None:
    """Section 4.1: the diagonal D leaves the x-step, and the w-step (14) minimises w'Dw too.

    The paper hands (14) to a solver. Here the budget is priced, which makes it separable: the
    support is the one at the price that meets the budget, and w is then exact on that support.
    """
    problem = solver.problem
    if problem.size <= _DENSE_SIZE:
        problem = problem.restricted(np.arange(problem.size), dense=True)
        weights = problem.upper - problem.lower
        extracted = extract_diagonal(problem.matrix, weights, solver.proceed, 0.01, problem.size)
        problem = problem.with_extracted(extracted)
    row, total = _budget(problem) or (np.zeros(problem.size), 0.0)
    # A little curvature keeps w(price) continuous and finite.
    delta = np.maximum(problem.diagonal, 1e-9 * solver.unit)

    def w_step(x: Floats, mu: Floats) -> tuple[Floats, Floats | None]:
        def w_at(price: float) -> Floats:
            ends = (price * row - mu) / (2 * delta), (price * row + mu) / (2 * delta)
            return np.clip(np.clip(x, *ends), problem.low, problem.high)

        def gains(price: float) -> Floats:
            w = w_at(price)
            cost = (delta * w - price * row) * w + mu * np.abs(x - w) + problem.fixed_cost
            return np.where(problem.upper > 0, mu * np.abs(x) - cost, 0.0)

        def excess(price: float, z: Floats) -> float:
            return float(row @ (w_at(price) * z)) - total

        def best(price: float) -> Floats:
            gain, z = gains(price), problem.lower.copy()
            top = np.argsort(-gain, kind="stable")[: int(min(problem.counts.upper[0], len(x)))]
            z[top[gain[top] > 0]] = 1.0
            return z

        reach = (mu.max() + 2 * delta.max() * abs(total)) / row[row > 0].min(initial=1.0) ** 2
        price = _root(lambda price: excess(price, best(price)), reach)
        if (z := problem.rounded(gains(price))) is None:
            return np.zeros(len(x)), None
        return z * w_at(_root(functools.partial(excess, z=z), reach)), z

    return _from_relaxation(solver, attrs.evolve(problem, diagonal=0 * delta), w_step)


def lasso(solver: QPSolver) -> Floats | None:
    """The lasso step (12), and Proposition 7: w keeps the k largest entries of x.

    μ starts at 0.3 times the largest λ whose lasso has k nonzeros, and doubles (section 5.3.1).
    Columns count as standardised.
    """
    problem, norms = solver.problem, np.sqrt(solver.curvature)
    k = min(problem.counts.upper[0], problem.upper.sum())
    x = zeros = np.zeros(problem.size)

    def w_step(x: Floats, mu: Floats) -> tuple[Floats, Floats | None]:
        z = problem.rounded(mu * np.abs(x))
        return zeros if z is None else x * z, z

    penalty = float((np.abs(problem.linear) / np.where(norms > 0, norms, 1.0)).max())
    for _ in range(_MOST_STEPS):
        if np.count_nonzero(x) >= k or not solver.proceed():
            break
        penalty *= 0.9
        solved = solver.solve_with_l1(penalty * norms, zeros, x)
        x = x if solved is None else solved
    if (first := solver.solve_with_l1(0.3 * penalty * norms, zeros, x)) is None:
        return None
    return _alternate(solver, solver, w_step, first, norms, 0.3 * penalty, growth=2.0)


HEURISTICS: dict[str, Callable[[QPSolver], Floats | None]] = {
    "padm": portfolio,
    "padm-perspective": perspective_portfolio,
    "padm-lasso": lasso,
}


def _from_relaxation(solver: QPSolver, of_x_step: IndicatorQP, w_step: WStep) -> Floats | None:
    """Start from the optimum without indicators. Section 5.2.1 sizes μ by the objective."""
    problem, zeros = solver.problem, np.zeros(solver.problem.size)
    x = QPSolver(_without_indicators(problem), solver.proceed).solve_with_l1(zeros, zeros, zeros)
    if x is None:
        return None
    budget, held = _budget(problem), x.nonzero()[0]
    norms = np.sqrt(solver.curvature + 1e-6 * solver.unit) if budget is None else budget[0]
    risk = float(x[held] @ problem.block(held, held) @ x[held] + problem.diagonal @ x**2)
    penalty = 0.25 * max(risk, 1e-6 * solver.unit) / float(norms @ np.abs(x) or norms.max())
    x_solver = QPSolver(_without_indicators(of_x_step), solver.proceed)
    return _alternate(solver, x_solver, w_step, x, norms, penalty, growth=10.0)


def _alternate(
    solver: QPSolver,
    x_solver: QPSolver,
    w_step: WStep,
    x: Floats,
    norms: Floats,
    penalty: float,
    growth: float,
) -> Floats | None:
    """The two loops, for the distance Σ normsᵢ|xᵢ − wᵢ|. Returns the best feasible support."""
    tolerance = _TOLERANCE * (norms @ np.abs(x))
    best, best_value = None, math.inf
    for outer in range(math.ceil(math.log(_MOST_GROWTH, growth))):
        mu = penalty * growth**outer * norms
        w, z = w_step(x, mu)
        if outer == 0 and z is not None and (value := solver.solve_at(z).value) < math.inf:
            best, best_value = z, value
        for _ in range(_MOST_STEPS):
            if not solver.proceed() or (moved := x_solver.solve_with_l1(mu, w, x)) is None:
                break
            before, x = (x, w), moved
            w, z = w_step(x, mu)
            if (norms * np.abs(np.subtract((x, w), before))).max() <= tolerance:
                break
        if z is not None and (value := solver.solve_at(z, best_value).value) < best_value:
            best, best_value = z, value
        if norms @ np.abs(x - w) <= tolerance or not solver.proceed():
            break
    return _repaired(solver, norms * np.abs(x)) if best is None else best


def _repaired(solver: QPSolver, scores: Floats) -> Floats | None:
    """The w-step knows of no row but the budget, so it can hold on to an infeasible support.

    Buy-ins can make a support too large, so smaller ones are tried for as long as they pay.
    """
    search = LocalSearch(solver, np.argsort(-scores, kind="stable"), seed=0)
    best, best_value, most = None, math.inf, math.inf
    while most > 0 and solver.proceed():
        if (z := search.repaired(scores / (scores.max() or 1.0), most)) is None:
            break
        if (value := solver.solve_at(z).value) < best_value:
            best, best_value = z, value
        elif best is not None:
            break
        most = math.floor(0.95 * min(most, solver.problem.counts.matrix[0] @ z))
    return best


def _without_indicators(problem: IndicatorQP) -> IndicatorQP:
    """Each x may be anywhere between zero and its bounds."""
    optional = problem.lower == 0
    return attrs.evolve(
        problem,
        low=np.where(optional, np.minimum(problem.low, 0.0), problem.low),
        high=np.where(optional, np.maximum(problem.high, 0.0), problem.high),
    )


def _budget(problem: IndicatorQP) -> tuple[Floats, float] | None:
    """The first row a'x = b with a > 0 and b > 0."""
    rows = problem.rows
    found = (rows.lower == rows.upper) & (rows.lower > 0) & (rows.matrix > 0).all(axis=1)
    return (rows.matrix[found][0], float(rows.lower[found][0])) if found.any() else None


def _root(function: Callable[[float], float], reach: float) -> float:
    """The least point within ±reach at which a rising function is not negative."""
    below, above = -reach, reach
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        below, above = (middle, above) if function(middle) < 0 else (below, middle)
    return above
