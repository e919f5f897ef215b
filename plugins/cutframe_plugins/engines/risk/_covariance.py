"""A market's covariance in the forms that the subproblems need."""

import numpy as np

from cutframe.toolkit import Floats, Indices
from cutframe_problems import Market
from cutframe_problems.checks import check_dense

# A factor model is multiplied out on at most this many assets: 32 MB.
_DENSE_SIZE = 2000


def times(market: Market, x: Floats) -> Floats:
    """Σx."""
    matrix, factored, specific = market.covariance_parts()
    held = x.nonzero()[0]
    product = x[held] @ matrix[held]
    return np.asarray((matrix @ product if factored else product) + specific * x)


def metric(market: Market) -> tuple[Floats, bool]:
    """Σ or a factor of it, and which. A large factor model loses its specific variance here."""
    matrix, factored, specific = market.covariance_parts()
    n = len(matrix)
    if factored and (n <= matrix.shape[1] or (specific.any() and n <= _DENSE_SIZE)):
        return market.covariance(), False
    return matrix, factored


def block(market: Market, held: Indices) -> Floats:
    """Σ on the assets held, with room for its eigenvectors."""
    check_dense("the covariance of the assets held", len(held), len(held), copies=6)
    return market.covariance(held)


def square_root(covariance: Floats) -> Floats:
    """F with FF' = Σ. Its columns are orthogonal, one for each direction that has a variance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-14 * len(values) * max(values[-1], 0.0)
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))
