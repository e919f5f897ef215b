"""An iterated local search: drop a few columns at random, and refill by forward selection."""

import math
from collections.abc import Iterator

import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe.toolkit.kernels import Callback, call, kernel, subroutine
from cutframe_plugins.condition_subset._kernel import (
    LARGE,
    fit,
    gather,
    is_conflict,
    largest_eigenvalue,
    list_columns,
    partial_covariances,
    sort_by,
)
from cutframe_plugins.condition_subset._problem import SubsetProblem


class LocalSearch:
    """A walk among subsets, which yields each allowed one whose R² is above the record."""

    def __init__(self, problem: SubsetProblem, context: cf.Context) -> None:
        self._problem, self._rng = problem, np.random.default_rng(context.seed)
        self._proceed = Callback(lambda: context.remaining() > 0)
        self._direction, self._forced = np.ones(problem.size), problem.forced.astype(float)
        self._current, self._record = self._forced.copy(), 0.0

    def restart(self, z: Floats, record: float) -> None:
        self._current, self._record = z.copy(), max(self._record, record)

    def improvements(self, moves: int) -> Iterator[Floats]:
        problem, draws = self._problem, self._rng.random((moves, 8))
        while len(draws):
            made, found = walk(
                problem.matrix, problem.target, problem.limit * (1 - 1e-6), problem.k, self._forced,
                draws, self._record + 1e-10, self._proceed.address, self._current, self._direction,
            )  # fmt: skip
            draws, subset = draws[made:], np.flatnonzero(self._current)
            if found and problem.allows(subset):
                self._record = problem.fit(subset)[0]
                yield self._current.copy()
            elif found:
                self._current[self._rng.choice(subset[~problem.forced[subset]])] = 0.0


@subroutine
def _select_forward(
    matrix: Floats,
    target: Floats,
    limit: float,
    k: int,
    proceed: int,
    chosen: Floats,
    permitted: Floats,
    direction: Floats,
    work: Floats,
) -> None:
    """Forward selection from the chosen columns. One that breaks the bound is not permitted."""
    p = len(target)
    members, gains, left = np.empty(p + 1, np.int64), np.empty(p), np.empty((2, p))
    while True:
        taken, size = list_columns(chosen, permitted, members)
        if taken >= k or taken == size or (size > LARGE and not call(proceed)):
            return
        gather(matrix, members[:taken], 0.0, work)
        level = largest_eigenvalue(work, members[:taken], direction) / limit
        if not partial_covariances(matrix, members[:size], taken, -level, target, work, left):
            return
        for i in range(taken, size):
            permitted[members[i]] *= left[0, i] > 0.0
        taken, size = list_columns(chosen, permitted, members)
        if taken == size or not partial_covariances(
            matrix, members[:size], taken, 0.0, target, work, left
        ):
            return
        for i in range(taken, size):
            gains[members[i]] = left[1, i] * left[1, i] / left[0, i]
        sort_by(members[taken:size], gains)
        for i in range(taken, size):
            members[taken] = members[i]
            if not is_conflict(matrix, members[: taken + 1], limit, direction, work):
                chosen[members[i]] = 1.0
                break
            permitted[members[i]] = 0.0


@kernel
def walk(
    matrix: Floats,
    target: Floats,
    limit: float,
    k: int,
    forced: Floats,
    draws: Floats,
    record: float,
    proceed: int,
    current: Floats,
    direction: Floats,
) -> tuple[int, bool]:
    """Perturb `current` once for each row of eight uniform draws, and stop at an R² above `record`.

    A move drops up to six columns, and refills with the others first. A slightly worse set is
    accepted, so that the walk leaves its basin. Returns the moves made, and whether it stopped.
    """
    p = len(target)
    work, members = np.empty((p, p + 1)), np.empty(p + 1, np.int64)
    trial, permitted, costs = np.empty(p), np.empty(p), np.empty(p)
    value = -1.0
    for move in range(len(draws)):
        if p > LARGE and not call(proceed):
            break
        for j in range(p):
            trial[j], permitted[j] = current[j], 1.0
        first, size = list_columns(forced, current, members)
        if value < 0.0:
            value = fit(matrix, members[:size], 0.0, target, work, costs, size)
        for d in range(1 + int(6 * draws[move, 6]) if size > first else 0):
            j = members[first + int((size - first) * draws[move, d])]
            trial[j] = permitted[j] = 0.0
        _select_forward(matrix, target, limit, k, proceed, trial, permitted, direction, work)
        for j in range(p):
            permitted[j] = 1.0 if current[j] > 0.0 else trial[j]
        _select_forward(matrix, target, limit, k, proceed, trial, permitted, direction, work)
        size, _ = list_columns(trial, trial, members)
        reached = fit(matrix, members[:size], 0.0, target, work, costs, size)
        temperature = 0.01 * min(record, 1.0 - record)
        if reached > value + temperature * math.log(draws[move, 7] + 1e-300):
            value = reached
            for j in range(p):
                current[j] = trial[j]
            if value > record:
                return move + 1, True
    return len(draws), False
