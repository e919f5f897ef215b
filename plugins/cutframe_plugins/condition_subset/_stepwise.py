"""Forward selection and backward elimination, on the residual sum of squares.

A tie goes to the earlier column.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from cutframe.toolkit import Indices
from cutframe_plugins.condition_subset._problem import TIE, SubsetProblem


def forward_selection(problem: SubsetProblem, proceed: Callable[[], bool]) -> Indices:
    """A column that would break the bound is skipped, and the next best is tried."""
    subset, matrix = np.flatnonzero(problem.forced), problem.matrix
    left = np.flatnonzero(~problem.forced)
    while len(left) and len(subset) < problem.k and proceed():
        across = matrix[np.ix_(subset, left)]
        weights = np.linalg.solve(matrix[np.ix_(subset, subset)], across)
        variances = np.maximum(1 - (weights * across).sum(axis=0), TIE)
        gains = (problem.target[left] - problem.target[subset] @ weights) ** 2 / variances
        order = left[np.argsort(-np.round(gains / TIE), kind="stable")]
        tried = itertools.takewhile(lambda _: proceed(), enumerate(order))
        place = next((i for i, j in tried if problem.allows(np.append(subset, j))), None)
        if place is None:
            break
        # By interlacing, a column that was skipped would break the bound later, too.
        subset, left = np.sort(np.append(subset, order[place])), np.sort(order[place + 1 :])
    return subset


def eliminations(problem: SubsetProblem, subset: Indices) -> Iterator[Indices]:
    """The subset, and what is left each time that the cheapest column to drop has gone."""
    yield subset
    while not problem.forced[subset].all():
        costs = np.where(problem.forced[subset], np.inf, problem.fit(subset, problem.ridge)[2])
        is_cheapest = costs <= costs.min() + problem.ridge * problem.limit
        subset = np.delete(subset, np.flatnonzero(is_cheapest)[-1])
        yield subset
