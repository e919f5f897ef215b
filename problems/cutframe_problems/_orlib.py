"""The portfolio files of Beasley's OR-Library."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cutframe_problems._arrays import Floats
from cutframe_problems._errors import DataError
from cutframe_problems._text import parse_numbers


def is_orlib(lines: list[tuple[int, str]]) -> bool:
    """Whether the file opens with a count, and is not a table of one column."""
    return lines[0][1].strip().isdecimal() and (len(lines) < 3 or len(lines[1][1].split()) > 1)


def parse_orlib(path: Path, lines: list[tuple[int, str]]) -> tuple[Floats, Floats]:
    """The mean and the covariance.

    The file has n; then n lines of a mean and a standard deviation; then a line "i j correlation"
    for each pair, counted from 1.
    """
    n = int(lines[0][1].strip()[:18])
    if n == 0:
        raise DataError(f"{path}, line {lines[0][0]}: there must be at least one asset")
    # Counting first means that a false header allocates nothing.
    needed = 1 + n + n * (n + 1) // 2
    if len(lines) < needed:
        raise DataError(
            f"{path}, line {lines[-1][0]}: the file ends early; {n} assets need {needed} lines "
            f"and it has {len(lines)}"
        )
    moments = parse_numbers(path, lines[1 : n + 1], ("a mean", "a standard deviation"))
    entries = parse_numbers(path, lines[n + 1 :], ("an asset", "an asset", "a correlation"))

    def refuse(faulty: NDArray[np.bool_], offset: int, cause: str) -> None:
        if faulty.any():
            raise DataError(f"{path}, line {lines[offset + int(faulty.argmax())][0]}: {cause}")

    refuse(moments[:, 1] < 0, 1, "the standard deviation is negative")
    pairs, values = np.sort(entries[:, :2], axis=1), entries[:, 2]
    strange = (pairs < 1) | (pairs > n) | (pairs != np.round(pairs))
    refuse(strange.any(axis=1), n + 1, f"assets are whole numbers from 1 to {n}")
    i, j = pairs.T.astype(int) - 1
    repeated = np.ones(len(i), bool)
    repeated[np.unique(i * n + j, return_index=True)[1]] = False
    refuse(repeated, n + 1, "this pair of assets has a correlation already")
    refuse((i == j) & (np.abs(values - 1) > 1e-5), n + 1, "an asset's own correlation must be 1")
    correlation = np.empty((n, n))
    correlation[i, j] = correlation[j, i] = values
    return moments[:, 0], correlation * np.outer(moments[:, 1], moments[:, 1])
