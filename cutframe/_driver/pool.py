"""The global cuts of a solve, without duplicates, and with the age of each."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from cutframe._values import Cut, Formulation, Vector

# A cut that was slack at this many root points running leaves the master.
_LIFETIME = 100
# Numbers held. Beyond them, cuts that no master relies on the pool for are forgotten.
_MEMORY = 2**22


class Pool:
    """An active cut belongs in the master. The others wait here until they are violated.

    A cut that comes back lives twice as long, so no cut leaves and returns for ever. Cut i is kept
    as a row whose product with (v, θ, 1) is its violation.
    """

    def __init__(self, model: Formulation) -> None:
        self._model = model
        self._cuts: list[Cut] = []
        self._places: dict[bytes, int] = {}
        self._table = np.empty((0, len(model.cost) + len(model.floors) + 1))
        self._state = np.empty(
            0,
            [
                ("active", bool),
                ("feasibility", bool),
                ("root", bool),
                ("age", int),
                ("lifetime", int),
            ],
        )

    def cuts(self) -> list[Cut]:
        """The active cuts."""
        return [self._cuts[i] for i in np.flatnonzero(self._state["active"][: len(self._cuts)])]

    def add(self, cut: Cut, active: bool, root: bool = True) -> bool:
        """Take a cut, and return whether it is new to the master.

        Of two cuts with the same slopes, the stronger stays. A master may rebuild its root from the
        active cuts, so one that is active at the `root` is never forgotten.
        """
        row = self._row(cut)
        mantissas, exponents = np.frexp(row[:-1])
        key = hashlib.sha1((mantissas.round(12) + 0.0).tobytes() + exponents.tobytes()).digest()
        place = self._places.get(key)
        if place is None:
            if len(self._cuts) == len(self._table):
                self._make_room()
            place = self._places[key] = len(self._cuts)
            self._cuts.append(cut)
            self._table[place] = row
            self._state[place] = False, cut.kind == "feasibility", False, 0, 0
        elif row[-1] > self._table[place, -1]:
            self._cuts[place], self._table[place] = cut, row
            self._state["lifetime"][place] = 0
        state = self._state[place]
        state["root"] |= root
        new = active and state["lifetime"] == 0
        if active and (new or not state["active"]):
            state["active"], state["age"] = True, 0
            state["lifetime"] = 2 * state["lifetime"] or _LIFETIME
        return bool(new)

    def visit(self, point: Vector, estimates: Vector, unit: float) -> list[Cut]:
        """Age the cuts that are slack at a master's point; return waiting ones that it breaks."""
        state = self._state[: len(self._cuts)]
        violation = self._table[: len(state)] @ np.concatenate([point, estimates, [1.0]])
        violation /= np.where(state["feasibility"], 1.0, unit)
        state["age"] = np.where(violation < -1e-6, state["age"] + 1, 0)
        returning = np.flatnonzero(~state["active"] & (violation > 1e-6))
        state["active"] &= state["age"] <= state["lifetime"]
        return [self._cuts[i] for i in returning]

    def _row(self, cut: Cut) -> Vector:
        model, n = self._model, len(cut.coefficients)
        row = np.zeros(self._table.shape[1])
        row[:n], row[-1] = cut.coefficients, cut.constant
        if cut.kind == "feasibility":
            row /= np.abs(cut.coefficients).max() or abs(cut.constant) or 1.0
        elif cut.kind == "optimality":
            row[n + cut.part] = -1.0
        else:
            row[:n] -= model.cost
            row[n:-1] = -1.0
            row[-1] -= model.offset
        return row

    def _make_room(self) -> None:
        count, width = self._table.shape
        kept: NDArray[np.intp] = np.arange(count)
        if count * width >= _MEMORY:
            kept = np.flatnonzero(self._state["active"] & self._state["root"])
        places = {int(old): new for new, old in enumerate(kept)}
        self._places = {key: places[old] for key, old in self._places.items() if old in places}
        self._cuts = [self._cuts[i] for i in kept]
        size = max(2 * len(kept), count, 8)
        self._table = np.resize(self._table[kept], (size, width))
        self._state = np.resize(self._state[kept], size)
