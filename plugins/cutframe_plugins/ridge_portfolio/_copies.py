"""The copy of variables of Bertsimas and Cory-Wright's section 3.2."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe_plugins._indicator_qp.oracle import IndicatorOracle
from cutframe_plugins._indicator_qp.problem import Floats


class WithCopies(cf.Oracle):
    """The variables are z and then a copy of x, with x's rows and lᵢzᵢ ≤ xᵢ ≤ uᵢzᵢ.

    A master then proposes only feasible selections. Values and cuts depend on z alone.
    """

    fractional = True

    def __init__(self, inner: IndicatorOracle) -> None:
        self._inner = inner
        # There is no relax() on the copies, and so no deepest cut.
        if inner.preferred_policy != "deepest":
            self.preferred_policy = inner.preferred_policy

    def load_kernels(self) -> None:
        self._inner.load_kernels()

    def prepare(self, context: cf.Context) -> None:
        self._inner.prepare(context)

    def formulation(self) -> cf.Formulation:
        selection = self._inner.formulation()
        problem = self._inner.problem
        n, identity = problem.size, sparse.identity(problem.size)
        zeros, infinite = np.zeros(n), np.full(n, math.inf)
        rows = [
            [sparse.csr_array(selection.rows), None],
            [None, sparse.csr_array(problem.rows.matrix)],
            [sparse.diags(-problem.low), identity],
            [sparse.diags(-problem.high), identity],
        ]
        return cf.Formulation(
            cost=np.zeros(2 * n),
            lower=np.concatenate([selection.lower, zeros]),
            upper=np.concatenate([selection.upper, problem.high]),
            integer=np.arange(2 * n) < n,
            rows=sparse.bmat(rows),
            row_lower=np.concatenate([selection.row_lower, problem.rows.lower, zeros, -infinite]),
            row_upper=np.concatenate([selection.row_upper, problem.rows.upper, infinite, zeros]),
            floors=selection.floors,
        )

    def evaluate(self, point: Floats) -> cf.Evaluation:
        evaluation = self._inner.evaluate(_selection(point))
        padded = [
            attrs.evolve(cut, coefficients=np.pad(cut.coefficients, (0, len(point) // 2)))
            for cut in evaluation.cuts
        ]
        return attrs.evolve(evaluation, cuts=padded)

    def starts(self) -> Iterator[Floats]:
        for z in self._inner.starts():
            yield np.concatenate([z, self._inner.subproblem(z).x])

    def solution(self, point: Floats) -> dict[str, Any]:
        return self._inner.solution(_selection(point))

    def plot(self, point: Floats, axes: Any) -> None:
        self._inner.plot(_selection(point), axes)


def _selection(point: Floats) -> Floats:
    return point[: len(point) // 2]
