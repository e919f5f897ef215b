"""All that a solve needs of a table, and the one test of whether a subset is allowed."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import cutframe as cf
from cutframe.toolkit import Floats, Indices
from cutframe_problems import DataError, Regression
from cutframe_problems.checks import notice
from cutframe_problems.regression import Rounding

_BLOCK_ENTRIES = 1e6
_MOST_FEATURES = 2000
# Differences in R², or in a standardised variance, below this are ties.
TIE = 1e-12


@attrs.frozen(eq=False, kw_only=True)
class SubsetProblem:
    """Maximise R²(S) = c'R⁻¹c on S. R and c hold the correlations of features and target."""

    names: tuple[str, ...]
    matrix: Floats
    target: Floats
    #: The features' and then the target's.
    means: Floats
    deviations: Floats
    #: κ, raised by what rounding may add to a condition number. A subset at κ itself is allowed.
    limit: float
    k: int
    forced: np.ndarray
    summary: dict[str, Any]

    @property
    def size(self) -> int:
        return len(self.names)

    def condition(self, subset: Indices) -> float:
        values = np.linalg.eigvalsh(self.matrix[np.ix_(subset, subset)]) if len(subset) else [1.0]
        return float(values[-1] / values[0]) if values[0] > 0 else math.inf

    def allows(self, subset: Indices) -> bool:
        return self.condition(np.sort(subset)) <= self.limit

    @property
    def ridge(self) -> float:
        """An ε that makes every R + εI safely definite.

        An allowed subset has ‖β‖² ≤ R²/λmin ≤ κ, so a fit with this ridge is within εκ of any of
        its subsets'. No rank need be judged, and dropping a dependent column rightly costs nothing.
        """
        return max(1e-9 / self.limit, 4e-15 * self.size)

    def fit(self, subset: Indices, ridge: float = 0.0) -> tuple[float, Floats, Floats]:
        """R², the coefficients, and what dropping each column alone would cost."""
        inverse_root = np.linalg.inv(
            np.linalg.cholesky(self.matrix[np.ix_(subset, subset)] + ridge * np.eye(len(subset)))
        )
        scores = inverse_root @ self.target[subset]
        beta = scores @ inverse_root
        return min(float(scores @ scores), 1.0), beta, beta**2 / (inverse_root**2).sum(axis=0)

    def simplest(self, subset: Indices) -> Indices:
        """Among allowed subsets with this fit: drop what adds nothing; prefer earlier columns."""
        while (simpler := self._simpler(subset)) is not None:
            subset = simpler
        return subset

    def _simpler(self, subset: Indices) -> Indices | None:
        value, _, costs = self.fit(subset)
        if len(idle := np.flatnonzero((costs <= 0.01 * TIE) & ~self.forced[subset])):
            return np.delete(subset, idle[-1])
        weights = np.linalg.solve(self.matrix[np.ix_(subset, subset)], self.matrix[subset])
        spanned = 1 - (weights * self.matrix[subset]).sum(axis=0) < TIE
        for j in np.setdiff1d(np.flatnonzero(spanned), subset):
            replaceable = (np.abs(weights[:, j]) > 1e-6) & (subset > j) & ~self.forced[subset]
            for i in subset[replaceable][::-1]:
                swapped = np.sort(np.where(subset == i, j, subset))
                if self.allows(swapped) and self.fit(swapped)[0] >= value - TIE:
                    return swapped
        return None


def check_features(count: int) -> None:
    if count > _MOST_FEATURES:
        raise DataError(f"there are {count:,} features, and {_MOST_FEATURES:,} is the most")


def subset_problem(
    data: Regression, kappa: float, k: int | None, force: tuple[str, ...]
) -> SubsetProblem:
    n, p = data.features.shape
    check_features(p)
    origin, shift, products = _moments(data)
    means = origin + shift
    noise = Rounding.of(means, products.diagonal(), n).noise
    if noise[-1] == 1:
        raise DataError("the target is constant, up to rounding at most, so it has no R²")
    noise = noise[:-1]
    # Less noise than this leaves a dependence far beyond any κ.
    is_noisy = noise[noise < 1].max(initial=0.0) > 1e-7
    if p < n and is_noisy and Rounding(noise).may_depend(products[:-1, :-1]):
        exact, blocks = np.eye(p + 1), ((block - shift)[:, :-1] for block in _blocks(data, origin))
        for j, weights in Rounding(noise).dependences(blocks).items():
            exact[j, :-1] = weights
        products = exact @ products @ exact.T
    lengths, names = np.sqrt(products.diagonal()), np.array(data.names)
    kept, forced = noise < 1, np.isin(names, force)
    if unusable := [name for name in force if name not in names[kept]]:
        usable = ", ".join(names[kept][:40]) + " and more" * int(kept.sum() > 40)
        cause = "is constant" if unusable[0] in names else f"is no feature; they are {usable}"
        raise cf.InputError(f"force: {unusable[0]!r} {cause}")
    if k is not None and forced.sum() > k:
        raise cf.InputError(f"{forced.sum()} features are forced, but k is {k}")
    if not kept.any():
        raise DataError("every feature is constant")
    _notice("Constant columns are dropped", list(names[~kept]))
    scales = np.where(lengths > 0, lengths, 1.0)
    correlations = products / np.outer(scales, scales)
    np.fill_diagonal(correlations, 1.0)
    copies = []
    repeats = 2 - 2 * np.abs(correlations[:-1, :-1]) < 2e-14 + np.add.outer(noise**2, noise**2)
    for i, j in np.argwhere(np.triu(repeats & np.outer(kept, kept), 1)):
        is_less_exact = noise[i] > max(10 * noise[j], 1e-7) and not forced[i]
        first, second = (j, i) if forced[j] or is_less_exact else (i, j)
        if kept[first] and kept[second] and not forced[second]:
            kept[second] = False
            copies.append(f"{names[second]} repeats {names[first]}")
    _notice("Duplicate columns are dropped", copies)
    return SubsetProblem(
        names=tuple(names[kept].tolist()),
        matrix=np.ascontiguousarray(correlations[:-1, :-1][np.ix_(kept, kept)]),
        target=correlations[-1, :-1][kept],
        means=means[np.append(kept, True)],
        deviations=lengths[np.append(kept, True)],
        limit=kappa * (1 + 1e-9 + 1e-14 * kappa),
        k=min(k or len(names), int(kept.sum())),
        forced=forced[kept],
        summary=data.summary(),
    )


def _moments(data: Regression) -> tuple[Floats, Floats, Floats]:
    """The first row, the means less that row, and the centred products. The target comes last.

    Taking the first row off leaves a constant column exactly zero, and keeps a large mean's digits.
    """
    origin = np.append(data.features[0], data.response[0])
    shift = np.sum([block.sum(axis=0) for block in _blocks(data, origin)], axis=0)
    shift /= len(data.response)
    products = np.zeros((len(origin), len(origin)))
    for block in _blocks(data, origin):
        centred = block - shift
        products += centred.T @ centred
    return origin, shift, products


def _blocks(data: Regression, origin: Floats) -> Iterator[Floats]:
    step = math.ceil(_BLOCK_ENTRIES / len(origin))
    for first in range(0, len(data.response), step):
        rows = slice(first, first + step)
        yield np.column_stack([data.features[rows], data.response[rows]]) - origin


def _notice(what: str, items: list[str]) -> None:
    if items:
        more = f" and {len(items) - 10} more" * (len(items) > 10)
        notice(f"{what}: {', '.join(items[:10])}{more}.")
