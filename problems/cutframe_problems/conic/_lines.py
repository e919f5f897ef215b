"""A cursor over numbered lines, whose errors name the file and the line; and their limits."""

import math
from pathlib import Path

from cutframe_problems.checks import DataError

# Rows that a header declares cost little until they have entries, and so do the rows of a block.
MOST_DECLARED_ROWS, LARGEST_ORDER = 10_000_000, 20_000


class Lines:
    """`number` is the line that was taken last."""

    def __init__(self, path: Path, lines: list[tuple[int, str]]) -> None:
        self._path, self._left = path, lines[::-1]
        self.number = 1

    def __len__(self) -> int:
        return len(self._left)

    def take(self, wanted: str) -> str:
        if not self._left:
            raise self.error(f"the file ends before {wanted}")
        self.number, line = self._left.pop()
        return line.strip()

    def error(self, cause: str) -> DataError:
        return DataError(f"{self._path}, line {self.number}: {cause}")

    def whole(self, word: str, what: str, least: int, most: int) -> int:
        value = self.real(word, what)
        if value % 1 or not least <= value <= most:
            allowed = f"a whole number from {least:,} to {most:,}" if least <= most else "absent"
            raise self.error(f"{what} must be {allowed}, not {word[:40]}")
        return int(value)

    def real(self, word: str, what: str) -> float:
        try:
            # Fortran writes its exponents with a D.
            value = float(word.replace("D", "e").replace("d", "e").replace("_", "?"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e100:
            raise self.error(f"{what} must be a finite number, not {word[:40]!r}")
        return value
