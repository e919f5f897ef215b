"""Which columns of a regression differ from a constant, or from other columns, by rounding alone.

A column's rounding error scales with its size before centring. So a time stamp is known far less
well than its spread suggests, and a fit to what tells it from a copy would be a fit to noise.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.linalg import lapack, solve_triangular

from cutframe_problems.checks import Floats

# The relative error of a number that was stored with 15 digits.
_STORED = 4e-15
# No column of length 1 is known better than this, once it has been through a factorisation.
LEAST_NOISE = 1e-13


def relative_noise(means: Floats, squares: Floats, rows: int) -> Floats:
    """Each column's rounding error over its centred length. It is 1 for a constant column."""
    lengths = np.sqrt(squares)
    errors = _STORED * np.hypot(np.sqrt(rows) * means, lengths)
    return np.where(errors < lengths, np.maximum(errors / (lengths + 1e-300), LEAST_NOISE), 1.0)


def may_depend(products: Floats, noise: Floats) -> bool:
    """A quick test on X'X, which clears most sets of columns. Constant ones are left out."""
    varies = noise < 1
    if not (noise[varies] > LEAST_NOISE).any():
        return False
    shifted = products[np.ix_(varies, varies)]
    shifted.flat[:: len(shifted) + 1] *= 1 - 1e-12 - noise[varies] ** 2
    return bool(lapack.dpotrf(shifted, overwrite_a=True)[1])


def dependences(
    blocks: Iterable[Floats], noise: Floats, check: Callable[[], None] = lambda: None
) -> dict[int, Floats]:
    """The columns that equal a combination of more exact or earlier ones, and its coefficients.

    `blocks` are the rows of the centred X. This is Gram-Schmidt on the R of its QR factorisation.
    """
    p = len(noise)
    root = np.zeros((0, p))
    for block in blocks:
        root = np.asarray(np.linalg.qr(np.vstack([root, block]), mode="r"))
    lengths = np.maximum(np.linalg.norm(root, axis=0), 1e-200)
    root, basis, triangle = root / lengths, np.zeros((p, len(root))), np.zeros((p, p))
    kept: list[int] = []
    found = {}
    for j in np.argsort(np.floor(np.log10(noise)), kind="stable")[: np.sum(noise < 1)].tolist():
        check()
        size, rest = len(kept), root[:, j].copy()
        scores = np.zeros(size)
        for _ in range(2):
            scores += (step := basis[:size] @ rest)
            rest -= step @ basis[:size]
        weights = solve_triangular(triangle[:size, :size], scores) if size else scores
        error = float(np.linalg.norm(np.append(weights * noise[kept], noise[j])))
        if (length := np.linalg.norm(rest)) > error:
            basis[size], triangle[: size + 1, size] = rest / length, np.append(scores, length)
            kept.append(j)
            continue
        # The noise has given every other column a small weight too.
        used = np.array(kept)[np.abs(weights) > 10 * error]
        fewer = np.linalg.lstsq(root[:, used], root[:, j], rcond=None)[0]
        if np.linalg.norm(root[:, used] @ fewer - root[:, j]) > error:
            used, fewer = np.array(kept), weights
        found[j] = np.zeros(p)
        found[j][used] = fewer * lengths[j] / lengths[used]
    return found
