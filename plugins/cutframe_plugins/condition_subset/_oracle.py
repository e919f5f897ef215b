"""The oracle of condition-subset. Its variables are the selection z, and θ is −R².

Algorithm 3.1 of Kobayashi's thesis has the residual sum of squares in a quadratic master. Ours are
linear, so they get cuts on it. An allowed subset has ‖β‖² ≤ κ, so that

    θ(z) = min {β'Rβ − 2c'β : Σ βⱼ²/zⱼ ≤ κ}

is −R² there, and convex in z. For any β and μ > 0, with w = c − Rβ, it is at least
−β'Rβ − μκ − Σ zⱼwⱼ²/μ.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices, plot_bars
from cutframe_plugins.condition_subset._problem import TIE, SubsetProblem
from cutframe_plugins.condition_subset._stepwise import eliminations, forward_selection
from cutframe_plugins.condition_subset._tree import Tree, load_kernels

# Kicks of the local search before a tree starts, and when it is all that runs.
_FIRST_KICKS, _KICKS_ALONE = 20, 10_000


class ConditionOracle(cf.Oracle):
    fractional, monotone = True, "subsets"
    preferred_policy: str | None = "deepest"

    def __init__(self, problem: SubsetProblem, method: str, eliminates: bool) -> None:
        self._problem, self._method, self._eliminates = problem, method, eliminates
        self._context = cf.Context()
        self._tree = Tree(problem, self._context)
        if method == "paper":
            self.preferred_master, self.preferred_policy = "multi-tree", "kelley:rounds=0"
        elif method in ("forward", "backward"):
            self.preferred_master = "heuristic"

    def load_kernels(self) -> None:
        load_kernels()

    def prepare(self, context: cf.Context) -> None:
        problem = self._problem
        self._context, self._tree = context, Tree(problem, context)
        if not problem.allows(forced := np.flatnonzero(problem.forced)):
            condition = problem.condition(forced)
            found = f"the condition number {condition:.6g}" if condition < 1e14 else "a dependence"
            raise cf.Infeasible(f"the forced features alone have {found}")

    @functools.cached_property
    def _floor(self) -> float:
        problem = self._problem
        everything = problem.fit(np.arange(problem.size), problem.ridge)[0]
        return -min(everything + 2 * problem.ridge * problem.limit, 1.0)

    def formulation(self) -> cf.Formulation:
        problem, p = self._problem, self._problem.size
        return cf.Formulation(
            cost=np.zeros(p),
            lower=problem.forced,
            upper=np.ones(p),
            integer=np.ones(p, bool),
            rows=np.ones((1, p)),
            row_upper=[problem.k],
            floors=[self._floor],
            maximize=True,
            resolution=100 * TIE,
        )

    def _point(self, subset: Indices) -> Floats:
        point = np.zeros(self._problem.size)
        point[subset] = 1.0
        return point

    def evaluate(self, point: Floats) -> cf.Evaluation:
        problem, z = self._problem, np.asarray(point, dtype=float)
        subset, is_binary = np.flatnonzero(z == 1), not (z % 1).any()
        if not problem.allows(subset):
            return cf.Evaluation(
                value=math.inf, cuts=[self._conflict_cut(subset), self._value_cut(subset)]
            )
        if not is_binary:
            return self._extended(z)
        value, cut = -problem.fit(subset)[0], self._value_cut(subset)
        simplest = problem.simplest(subset)
        if np.array_equal(simplest, subset):
            return cf.Evaluation(value=value, cuts=[cut], error=max(value - cut.at(z), 0.0))
        # A trace is taken off this R², so that every method ends on the same one of tied subsets.
        value = max(value, -problem.fit(simplest)[0]) + TIE
        error = max(value - cut.at(z), 0.0)
        return cf.Evaluation(
            value=value, cuts=[cut], error=error, candidates=[self._point(simplest)]
        )

    def _conflict_cut(self, subset: Indices) -> cf.Cut:
        """The cut (3.13), or (3.14) on the last conflict that backward elimination meets."""
        problem = self._problem
        if self._eliminates:
            later = eliminations(problem, subset)
            for smaller in itertools.takewhile(lambda own: not problem.allows(own), later):
                subset = smaller
                if self._context.remaining() <= 0:
                    break
        return cf.Cut.feasibility(self._point(subset), 1 - len(subset))

    def _value_cut(self, subset: Indices) -> cf.Cut:
        """A column outside the subset adds at most 2√κ|wⱼ| to R², and all of them what is left."""
        problem = self._problem
        ridge = 0.0 if problem.allows(subset) else problem.ridge
        value, beta, _ = problem.fit(subset, ridge)
        value += 2 * ridge * problem.limit
        residuals = problem.target - beta @ problem.matrix[subset]
        gains = np.minimum(
            2 * math.sqrt(problem.limit) * np.abs(residuals), max(-self._floor - value, 0.0)
        )
        return cf.Cut.optimality(-gains * (1 - self._point(subset)), -value)

    def _extended(self, z: Floats) -> cf.Evaluation:
        """θ at a fractional z. The multiplier μ comes from bisection on the secular equation."""
        problem, roots = self._problem, np.sqrt(np.maximum(z, 0.0))
        values, vectors = np.linalg.eigh(problem.matrix * np.outer(roots, roots))
        values, scores = np.maximum(values, 0.0), (roots * problem.target) @ vectors
        below, above = problem.ridge, 1.0 + math.sqrt(problem.size)
        for _ in range(40):
            middle = math.sqrt(below * above)
            is_inside = ((scores / (values + middle)) ** 2).sum() <= problem.limit
            below, above = (below, middle) if is_inside else (middle, above)
        beta = roots * (vectors @ (scores / (values + above)))
        fitted = problem.matrix @ beta
        constant = -float(beta @ fitted) - (above + problem.ridge) * problem.limit
        # At a binary point, no slope need do more than take the cut down to the floor.
        slopes = np.minimum(
            (problem.target - fitted) ** 2 / above, max(constant - self._floor, 0.0)
        )
        cut = cf.Cut.optimality(-slopes, constant)
        value = float(beta @ (fitted - 2 * problem.target))
        return cf.Evaluation(value=value, cuts=[cut], error=max(value - cut.at(z), 0.0))

    def relax(self, node: cf.Node) -> cf.Relaxation:
        return self._tree.relax(node)

    def starts(self) -> Iterator[Floats]:
        problem, context = self._problem, self._context
        yield self._point(np.flatnonzero(problem.forced))
        if self._method == "backward":
            for subset in eliminations(problem, np.arange(problem.size)):
                context.check()
                if len(subset) <= problem.k and problem.allows(subset):
                    yield self._point(subset)
                    return
        if self._method != "paper":
            first = self._point(forward_selection(problem, lambda: context.remaining() > 0))
            yield first
        if self._method == "fast":
            self._tree.start_from(first)
            for _ in range(_KICKS_ALONE // _FIRST_KICKS if context.uses == "starts" else 1):
                context.check()
                yield from self._tree.improvements(_FIRST_KICKS)

    def solution(self, point: Floats) -> dict[str, Any]:
        """The regression in the table's own units."""
        problem, subset = self._problem, np.flatnonzero(point)
        value, beta, _ = problem.fit(subset)
        beta = beta * problem.deviations[-1] / problem.deviations[subset]
        names = [problem.names[j] for j in subset]
        return {
            "features": names,
            "coefficients": dict(zip(names, beta.tolist(), strict=True)),
            "intercept": float(problem.means[-1] - problem.means[subset] @ beta),
            "r_squared": value,
            "condition_number": problem.condition(subset),
        }

    def input_summary(self) -> dict[str, Any]:
        return dict(self._problem.summary)

    def plot(self, point: Floats, axes: Any) -> None:
        subset = np.flatnonzero(point)
        beta = self._problem.fit(subset)[1].tolist()
        bars = {self._problem.names[j]: own for j, own in zip(subset, beta, strict=True)}
        plot_bars(bars, axes, "standardised coefficient", "features")
