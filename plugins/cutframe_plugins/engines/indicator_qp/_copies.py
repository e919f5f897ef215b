"""The copy of variables of Bertsimas and Cory-Wright (3.2), and Wei and Küçükyavuz (5.1.2)."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._oracle import IndicatorOracle


class WithCopies(cf.Oracle):
    """The variables are z and then a copy of x, with x's rows and lᵢzᵢ ≤ xᵢ ≤ uᵢzᵢ.

    Where l and u are finite, a master then proposes only feasible selections. Values and cuts
    depend on z alone.
    """

    def __init__(self, inner: IndicatorOracle) -> None:
        self._inner, self.fractional = inner, inner.fractional
        # There is no relax() on the copies, and so no deepest cut.
        if inner.preferred_policy != "deepest":
            self.preferred_policy = inner.preferred_policy

    def load_kernels(self) -> None:
        self._inner.load_kernels()

    def prepare(self, context: cf.Context) -> None:
        self._inner.prepare(context)
        self.fractional = self._inner.fractional

    def formulation(self) -> cf.Formulation:
        selection = self._inner.formulation()
        problem = self._inner.problem
        n, identity = problem.size, sparse.identity(problem.size, format="csr")
        rows = [
            [sparse.csr_array(selection.rows), None],
            [None, sparse.csr_array(problem.rows.matrix)],
        ]
        sides = [
            (selection.row_lower, selection.row_upper),
            (problem.rows.lower, problem.rows.upper),
        ]
        for ends, link in ((problem.low, (0.0, math.inf)), (problem.high, (-math.inf, 0.0))):
            finite = np.flatnonzero(np.isfinite(ends))
            rows.append([sparse.diags(-ends, format="csr")[finite], identity[finite]])
            sides.append((np.full(len(finite), link[0]), np.full(len(finite), link[1])))
        row_lower, row_upper = map(np.concatenate, zip(*sides, strict=True))
        return attrs.evolve(
            selection,
            cost=np.zeros(2 * n),
            lower=np.concatenate([selection.lower, np.minimum(problem.low, 0.0)]),
            upper=np.concatenate([selection.upper, np.maximum(problem.high, 0.0)]),
            integer=np.arange(2 * n) < n,
            rows=sparse.bmat(rows),
            row_lower=row_lower,
            row_upper=row_upper,
        )

    def evaluate(self, point: Floats) -> cf.Evaluation:
        z = _selection(point)
        evaluation = self._inner.evaluate(z)
        padded = [
            attrs.evolve(cut, coefficients=np.pad(cut.coefficients, (0, len(point) // 2)))
            for cut in evaluation.cuts
        ]
        proven = evaluation.value - evaluation.error
        if math.isfinite(proven) and not (z % 1).any():
            # A master cannot know that the copies do not matter once z is fixed. This says so.
            free = np.full(len(z), math.inf)
            box = np.append(z, -free), np.append(z, free)
            padded.append(cf.Cut.optimality(np.zeros(len(point)), proven, box=box))
        return attrs.evolve(evaluation, cuts=padded)

    def starts(self) -> Iterator[Floats]:
        for z in self._inner.starts():
            yield np.concatenate([z, self._inner.subproblem(z).x])

    def solution(self, point: Floats) -> dict[str, Any]:
        return self._inner.solution(_selection(point))

    def input_summary(self) -> dict[str, Any]:
        return self._inner.input_summary()

    def plot(self, point: Floats, axes: Any) -> None:
        self._inner.plot(_selection(point), axes)


def _selection(point: Floats) -> Floats:
    return point[: len(point) // 2]
