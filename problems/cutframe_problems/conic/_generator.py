"""The random instances of Kobayashi's thesis, section 2.5.2."""

import numpy as np

from cutframe_problems.checks import DataError
from cutframe_problems.conic._problem import SemidefiniteProblem


def generate_semidefinite_problem(
    order: int, binaries: int, continuous: int, *, slack: float = 1.0, seed: int = 0
) -> SemidefiniteProblem:
    """Maximise Σ trace(Aⱼ)yⱼ subject to C − Σ yⱼAⱼ ⪰ 0. The binary variables come first.

    The entries of the Aⱼ are uniform on [−1, 1]. C leaves a random y the slack αI.
    """
    m = binaries + continuous
    if min(order, m) < 1 or min(binaries, continuous) < 0 or not slack >= 0:
        raise DataError(
            "the order and the number of variables must be positive, and slack not less"
        )
    if (entries := (m + 1) * order * (order + 1) // 2) > (most := SemidefiniteProblem.MOST_ENTRIES):
        raise DataError(
            f"{m:,} dense matrices of the order {order:,} are too large: they have {entries:,} "
            f"entries, and the limit is {most:,}"
        )
    rng = np.random.default_rng(seed)
    feasible = np.append(rng.integers(0, 2, binaries), rng.uniform(0, 1, continuous))
    matrices = np.tril(rng.uniform(-1, 1, (m, order, order)))
    matrices += np.tril(matrices, -1).transpose(0, 2, 1)
    constant = slack * np.eye(order) + np.tensordot(feasible, matrices, 1)
    binary = np.arange(m) < binaries
    return SemidefiniteProblem.from_arrays(
        matrices.trace(axis1=1, axis2=2),
        [[constant, *-matrices]],
        lower=np.where(binary, 0.0, -np.inf),
        upper=np.where(binary, 1.0, np.inf),
        integer=binary,
        maximize=True,
    )
