"""Pseudocosts, with the product score of Achterberg, "Constraint Integer Programming" (2007)."""

import math

import numpy as np

from cutframe.toolkit._arrays import Floats, Indices


class Pseudocosts:
    """The mean gain in bound per unit of change, for each of `size` variables, down and up.

    Attributes
    ----------
    counts : (2, size) array
        How many gains were seen on the down (0) and the up (1) branch.
    """

    def __init__(self, size: int) -> None:
        self._gains, self.counts = np.zeros((2, size)), np.zeros((2, size))
        self._total_gains, self._total_counts = np.full(2, 1e-300), np.full(2, 1e-300)

    def update(self, variable: int, side: int, distance: float, gain: float) -> None:
        """Note that moving a variable by `distance` towards `side` raised the bound by `gain`."""
        if math.isfinite(gain) and distance > 1e-4:
            rate = max(gain, 0.0) / distance
            self._gains[side, variable] += rate
            self._total_gains[side] += rate
            self.counts[side, variable] += 1
            self._total_counts[side] += 1

    def scores(self, variables: Indices, distances: Floats, room: float = math.inf) -> Floats:
        """The product of the gains expected on the two branches.

        Parameters
        ----------
        variables : (k,) array
        distances : (2, k) array
            How far each variable would move down and up.
        room : float
            The distance from the node's bound to the cutoff, beyond which a gain is worth no more.

        Returns
        -------
        (k,) array
            A variable with no history is given the mean of all.
        """
        counts, mean = self.counts[:, variables], self._total_gains / self._total_counts
        known = self._gains[:, variables] / np.maximum(counts, 1)
        gains = np.minimum(np.where(counts > 0, known, mean[:, None]) * distances, room)
        down, up = gains + (1e-3 * gains.max() + 1e-100)
        scores: Floats = down * up
        return scores
