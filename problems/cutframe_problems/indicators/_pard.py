"""Mean-variance portfolios with buy-in thresholds: Frangioni and Gentile's files and generator."""

import math
from pathlib import Path

import attrs
import numpy as np

from cutframe_problems.checks import DataError, Floats, check_dense
from cutframe_problems.indicators._problem import IndicatorProblem
from cutframe_problems.tables import TextFile

SUFFIXES = (".txt", ".rho", ".bds", ".mat")


def read_pard(path: Path) -> IndicatorProblem:
    """The instance that this file is one of the four parts of.

    .txt has n, and n lines of a mean and an unused number. .rho has the required return. .bds has
    n lines of a buy-in and a cap. .mat has n, and then all of Q.
    """
    TextFile(path)  # so that a wrong name is not reported as three missing files
    suffixes = map(str.upper, SUFFIXES) if path.suffix.isupper() else SUFFIXES
    parts = [path.with_suffix(suffix) for suffix in suffixes]
    if missing := [part.name for part in parts if not part.exists()]:
        raise DataError(
            f"{path}: a pard instance has four files, and {' and '.join(missing)} "
            f"{'is' if len(missing) == 1 else 'are'} missing"
        )
    means, rho, bounds, matrix = map(TextFile, parts)
    header = means.lines[0][1].strip()
    if not header.isdecimal() or not (n := int(header[:18])):
        raise means.error(0, f"expected the number of assets, not {header[:40]!r}")
    mean = _per_asset(means, 1, n, ("a mean", "a second number"))[:, 0]
    # Two of the published files end in a comment.
    rho.lines = [(number, line.split("//")[0]) for number, line in rho.lines]
    if len(required := rho.numbers()) != 1:
        raise DataError(f"{rho.path}: expected one required return, not {len(required)} numbers")
    low, high = _per_asset(bounds, 0, n, ("a buy-in", "a cap")).T
    if (crossed := low > high).any():
        raise bounds.error(crossed.argmax(), "the buy-in is above the cap")
    with DataError.naming(matrix.path):
        # Its numbers are first held as text and as Python objects.
        check_dense("Q", n, n, 2 * IndicatorProblem.DENSE_COPIES)
        entries = matrix.numbers()
        if entries[0] != n or len(entries) != 1 + n * n:
            found = f"{entries[0]:g} and {len(entries) - 1}"
            raise DataError(f"expected {n} and then {n * n} entries, not {found}")
        return _portfolio(entries[1:].reshape(n, n), mean, required[0], low, high)


def generate_indicator_problem(assets: int, *, seed: int = 0) -> IndicatorProblem:
    """A portfolio with buy-in thresholds, drawn as in section 5.2 of Wei and Küçükyavuz.

    So that three assets always suffice, the required return is at most the mean of the best
    three. With fewer than three assets, there are no caps.
    """
    if assets < 1:
        raise DataError(f"a portfolio needs an asset, not {assets}")
    copies = IndicatorProblem.DENSE_COPIES + 2
    check_dense(f"the covariance of {assets:,} assets", assets, assets, copies)
    rng = np.random.default_rng(seed)
    above = np.triu(rng.integers(1, 11, (assets, assets)), 1)
    matrix = above + above.T + np.diag(rng.integers(10 * assets, 20 * assets + 1, assets))
    mean = rng.uniform(0.002, 0.01, assets)
    required = min(rng.uniform(0.002, 0.01), np.sort(mean)[-3:].mean())
    low = rng.uniform(0.075, 0.125, assets)
    high = rng.uniform(0.375, 0.425, assets) if assets >= 3 else np.ones(assets)
    return _portfolio(matrix, mean, required, low, high)


def _per_asset(file: TextFile, start: int, n: int, fields: tuple[str, ...]) -> Floats:
    if (count := len(file.lines) - start) != n:
        raise DataError(f"{file.path}: expected a line for each of {n} assets, not {count} lines")
    return file.rows(fields, start)


def _portfolio(
    matrix: Floats, mean: Floats, required: float, low: Floats, high: Floats
) -> IndicatorProblem:
    """Minimise y'Qy with Σy = 1 and μ'y ≥ ρ."""
    rows = np.array([np.ones(len(mean)), -mean])
    problem = IndicatorProblem.from_arrays(matrix, A=rows, b=[1, -required], lower=low, upper=high)
    return attrs.evolve(problem, row_lower=np.array([1.0, -math.inf]))
