"""How far a relaxed point is from whole numbers, as the constraints see it."""

import numpy as np

from cutframe.toolkit import Floats, Indices
from cutframe.toolkit.kernels import kernel


@kernel
def round_switches(
    switches: Indices,
    starts: Indices,
    rows: Indices,
    values: Floats,
    norms: Floats,
    slacks: Floats,
    y: Floats,
    distances: Floats,
) -> None:
    """Round each switch that the rows let go either way, and measure the others by those rows.

    A switch is an integer variable with no cost that is in inequalities only. An interior-point
    method leaves it in the middle of its range, so its fraction says nothing. Its column is
    values[starts[j]:starts[j + 1]] on these rows, and `norms` are the sizes of the rows without it.
    """
    for j in switches:
        for side in range(2):
            step, worst = np.floor(y[j]) + side - y[j], 0.0
            for t in range(starts[j], starts[j + 1]):
                if values[t] * step < 0.0:
                    worst = max(worst, -(slacks[rows[t]] + values[t] * step) / norms[t])
            distances[side, j] = worst if distances[side, j] > 1e-9 else 0.0
        up = distances[1, j] < distances[0, j]
        if distances[1 if up else 0, j] <= 1e-9:
            step = np.floor(y[j]) + up - y[j]
            for t in range(starts[j], starts[j + 1]):
                slacks[rows[t]] += values[t] * step
            y[j] += step
            distances[0, j] = distances[1, j] = 0.0
