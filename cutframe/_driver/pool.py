"""The global cuts of a solve, without duplicates, and with the age of each."""

import attrs
import numpy as np

from cutframe._driver.cut_matrix import CutMatrix
from cutframe._values import Cut, Formulation, Vector

# A cut that was slack at this many root points running leaves the master.
_LIFETIME = 100
# Numbers held. Beyond them, cuts that no master relies on the pool for are forgotten.
_MEMORY = 2**22
# What a cut takes beside its coefficients, in numbers.
_OVERHEAD = 60


@attrs.define(eq=False)
class _Entry:
    """`constant` is the cut's after division by `unit`. A `lifetime` of 0 marks an unused cut."""

    cut: Cut
    constant: float
    unit: float
    root: bool = False
    lifetime: int = 0


class Pool:
    """An active cut belongs in the master. The others wait here until they are violated.

    A cut that comes back lives twice as long, so no cut leaves and returns for ever.
    """

    def __init__(self, model: Formulation) -> None:
        self._model = model
        self._entries: list[_Entry] = []
        self._places: dict[int, int] = {}
        # The last visit at which each cut may be slack and stay active, or −1 if it is waiting.
        self._expiry = np.zeros(0, int)
        self._visits = self._numbers = 0
        self._capacity = _MEMORY
        self._matrices: list[CutMatrix] = []
        width = len(model.cost) + len(model.floors)
        self._hashes = np.random.default_rng(0).integers(0, 2**64, width, np.uint64) | np.uint64(1)

    def __len__(self) -> int:
        """The number of active cuts."""
        return int(np.count_nonzero(self._expiry >= self._visits))

    def cuts(self) -> list[Cut]:
        """The active cuts."""
        return [self._entries[i].cut for i in np.flatnonzero(self._expiry >= self._visits).tolist()]

    def add(self, matrix: CutMatrix, chosen: list[int], active: list[bool], root: bool) -> int:
        """Take the chosen cuts of a round, and return how many are new to the master.

        Of two cuts with the same slopes, the stronger stays. A master may rebuild its root from the
        active cuts, so one that is active at the `root` is never forgotten.
        """
        if self._numbers > self._capacity:
            self._forget()
        if len(self._expiry) < len(self._entries) + len(chosen):
            self._expiry = np.append(self._expiry, np.full(len(self._entries) + len(chosen), -1))
        keys, units = self._keys(matrix)
        constants, entries, count = matrix.constants.tolist(), self._entries, 0
        for i in chosen:
            place = self._places.setdefault(keys[i], len(entries))
            offered = _Entry(matrix.cuts[i], constants[i] / units[i], units[i])
            if place == len(entries):
                entries.append(offered)
                self._numbers += matrix.starts[i + 1] - matrix.starts[i] + _OVERHEAD
            elif offered.constant > entries[place].constant:
                if offered.unit != entries[place].unit:
                    self._matrices = []
                offered.root, entries[place] = entries[place].root, offered
            entry = entries[place]
            entry.root |= root
            if active[i] and (entry.lifetime == 0 or self._expiry[place] < self._visits):
                count += entry.lifetime == 0
                entry.lifetime = 2 * entry.lifetime or _LIFETIME
                self._expiry[place] = self._visits + entry.lifetime
        return count

    def visit(self, point: Vector, estimates: Vector, unit: float) -> list[Cut]:
        """Age the cuts that are slack at a master's point; return waiting ones that it breaks."""
        entries, done = self._entries, 0
        if not entries:
            return []
        # Matrices of like size are merged, so that there are few, and each cut is copied seldom.
        counts = [len(matrix.cuts) for matrix in self._matrices]
        while counts and counts[-1] <= 2 * (len(entries) - sum(counts)):
            counts.pop()
        del self._matrices[len(counts) :]
        if (done := sum(counts)) < len(entries):
            self._matrices.append(CutMatrix([entry.cut for entry in entries[done:]], self._model))
        constants, units, lifetimes = np.array(
            [(e.constant, e.unit, e.lifetime) for e in entries]
        ).T
        terms = [part.violations(point, estimates) - part.constants for part in self._matrices]
        violations = np.concatenate(terms) / units + constants
        violations[~np.concatenate([part.is_feasibility for part in self._matrices])] /= unit
        expiry = self._expiry[: len(entries)]
        is_active = expiry >= self._visits
        self._visits += 1
        renewed = is_active & (violations >= -1e-6)
        expiry[renewed] = self._visits + np.maximum(lifetimes[renewed], _LIFETIME)
        return [entries[i].cut for i in np.flatnonzero(~is_active & (violations > 1e-6)).tolist()]

    def _keys(self, matrix: CutMatrix) -> tuple[list[int], list[float]]:
        """A hash of each cut's slopes to twelve digits, after division by the unit returned."""
        values, units = matrix.values, [1.0] * len(matrix.cuts)
        if matrix.is_feasibility.any():
            sizes = matrix.largest(np.abs(values))
            sizes = np.where(matrix.is_feasibility & (sizes > 0), sizes, 1.0)
            values, units = values / sizes[matrix.rows], sizes.tolist()
        mixed = ((values.view(np.uint64) + 2048) >> 12) * self._hashes[matrix.columns]
        keys = np.zeros(len(units), np.uint64)
        np.add.at(keys, matrix.rows, mixed ^ (mixed >> 29))
        return keys.tolist(), units

    def _forget(self) -> None:
        kept = [
            i for i, e in enumerate(self._entries) if e.root and self._expiry[i] >= self._visits
        ]
        places = {old: new for new, old in enumerate(kept)}
        self._places = {key: places[old] for key, old in self._places.items() if old in places}
        self._entries, self._expiry = [self._entries[i] for i in kept], self._expiry[kept]
        self._numbers = sum(len(entry.cut.nonzeros()[0]) + _OVERHEAD for entry in self._entries)
        self._matrices, self._capacity = [], max(_MEMORY, 2 * self._numbers)
