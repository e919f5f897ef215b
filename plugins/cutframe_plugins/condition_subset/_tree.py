"""Branching on conflicts, with a local search beside it."""

import functools
import math
from collections.abc import Iterator

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import Callback, announcing_compilation
from cutframe_plugins.condition_subset import _kernel
from cutframe_plugins.condition_subset._problem import SubsetProblem

# The tree makes this many kicks of the local search once in this many nodes.
_KICKS, _PERIOD = 40, 200


class Tree:
    def __init__(self, problem: SubsetProblem, context: cf.Context) -> None:
        self._problem, self._rng = problem, np.random.default_rng(context.seed)
        self._proceed = Callback(lambda: context.remaining() > 0)
        self._direction, self._conflict = np.ones(problem.size), np.empty(problem.size, np.int64)
        self._forced = problem.forced.astype(float)
        self._current, self._record, self._nodes = self._forced.copy(), 0.0, 0
        # The kernel must not call a set a conflict that rounding could let `allows` accept.
        self._limit = problem.limit * (1 + 1e-14 * problem.size * problem.limit)

    def relax(self, node: cf.Node) -> cf.Relaxation:
        """On a conflict m₁, …, mᵣ, the child j drops mⱼ and keeps those before it."""
        problem = self._problem
        lower, upper = np.array(node.lower, float), np.array(node.upper, float)
        bound, count = _kernel.relax(
            problem.matrix, problem.target, self._limit, problem.ridge, problem.k, -node.cutoff,
            self._proceed.address, lower, upper, self._direction, self._conflict,
        )  # fmt: skip
        relaxation = cf.Relaxation(bound=-min(bound, 1.0), lower=lower, upper=upper)
        if bound <= -node.cutoff:
            relaxation.bound = node.cutoff
            return relaxation
        conflict = self._conflict[:count].tolist()
        if count == 0 and problem.allows(permitted := np.flatnonzero(upper)):
            relaxation.bound, relaxation.candidates = -problem.fit(permitted)[0], [upper.copy()]
            return relaxation
        conflict = conflict or np.flatnonzero(lower < upper).tolist()
        if not conflict:
            return cf.Relaxation(bound=node.cutoff)
        kept = [(j, 1.0, 1.0) for j in conflict]
        relaxation.branches = [[*kept[:i], (j, 0.0, 0.0)] for i, j in enumerate(conflict)][::-1]
        self._nodes += 1
        if self._nodes % _PERIOD == 0:
            self._record = max(self._record, -node.cutoff)
            relaxation.candidates = list(self.improvements(_KICKS))
        return relaxation

    def start_from(self, z: Floats) -> None:
        self._current, self._record = z.copy(), self._problem.fit(np.flatnonzero(z))[0]

    def improvements(self, kicks: int) -> Iterator[Floats]:
        problem, draws = self._problem, self._rng.random((kicks, 8))
        while len(draws):
            made, found = _kernel.search(
                problem.matrix, problem.target, problem.limit * (1 - 1e-6), problem.k, self._forced,
                draws, self._record + 1e-10, self._proceed.address, self._current, self._direction,
            )  # fmt: skip
            draws, subset = draws[made:], np.flatnonzero(self._current)
            if found and problem.allows(subset):
                self._record = problem.fit(subset)[0]
                yield self._current.copy()
            elif found:
                self._current[self._rng.choice(subset[~problem.forced[subset]])] = 0.0


@functools.cache
def load_kernels() -> None:
    matrix, one, zero = np.ones((1, 1)), np.ones(1), np.zeros(1)
    with announcing_compilation():
        _kernel.relax(matrix, one, 2.0, 0.0, 1, math.inf, 0, zero, one, one, np.zeros(1, np.int64))
        _kernel.search(matrix, one, 2.0, 1, zero, np.zeros((0, 8)), 0.0, 0, zero, one)
