"""The options of restricted-isometry."""

import math
from pathlib import Path
from typing import Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe.toolkit import option, whole_number_from
from cutframe_plugins.engines.conic import ConicSolver, conic_option
from cutframe_problems.checks import as_array, as_names, labels_of
from cutframe_problems.tables import read_matrix

# The semidefinite form has a variable for each pair of columns, and the other one a matrix entry.
_MOST_COLUMNS = {"fast": 5000, "conic": 150, "paper": 150}
# The entries of the matrix, and of k columns, whose singular vectors take several copies.
_MOST_ENTRIES, _MOST_IN_SUPPORT = 25_000_000, 10_000_000


@attrs.frozen(kw_only=True, eq=False)
class RestrictedIsometry(cf.Plugin):
    """Restricted isometry constants: the extremes of ‖Ax‖² over unit vectors with k nonzeros.

    These are (2.7) and (2.8) of Kobayashi's thesis. FILE holds A, as a table of numbers or a .npy
    file.
    """

    k: int = option(3, "The order: the most nonzeros in x.", validator=whole_number_from(1))
    side: Literal["lower", "upper"] = option("lower", "The least or the largest value.")
    method: Literal["fast", "conic", "paper"] = option(
        "fast",
        "fast searches the supports. conic and paper solve the semidefinite form (2.9), as misdo "
        "does with fast and paper.",
    )
    conic: ConicSolver = conic_option()

    def load(self, source: Path) -> cf.Oracle:
        return self._oracle(*read_matrix(source))

    def example(self, size: int, seed: int) -> cf.Oracle:
        """Ten rows of standard normal entries, as in the thesis."""
        self._check_shape((10, size))
        return self.oracle(np.random.default_rng(seed).standard_normal((10, size)))

    def oracle(self, matrix: ArrayLike) -> cf.Oracle:
        """The oracle for a matrix. A DataFrame's labels name the columns."""
        self._check_shape(getattr(matrix, "shape", ()))
        array = as_array(
            matrix.toarray() if hasattr(matrix, "toarray") else matrix, "the matrix", 2
        )
        return self._oracle(
            array, as_names(labels_of(matrix, "columns"), array.shape[1], "columns")
        )

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) == 2 and shape[1] > (most := _MOST_COLUMNS[self.method]):
            raise cf.InputError(
                f"the method {self.method} takes at most {most:,} columns, not {shape[1]:,}"
            )
        if math.prod(shape) > _MOST_ENTRIES:
            raise cf.InputError(
                f"the matrix can have at most {_MOST_ENTRIES:,} entries, not {math.prod(shape):,}"
            )
        if len(shape) == 2 and (count := shape[0] * min(self.k, shape[1])) > _MOST_IN_SUPPORT:
            raise cf.InputError(
                f"k columns can have at most {_MOST_IN_SUPPORT:,} entries, not {count:,}"
            )

    def _oracle(self, matrix: np.ndarray, names: tuple[str, ...]) -> cf.Oracle:
        self._check_shape(matrix.shape)
        # The oracles bring numba, which --help and a bad option should not wait for.
        from cutframe_plugins.restricted_isometry._oracle import SupportOracle

        supports = SupportOracle(matrix, names, min(self.k, len(names)), self.side == "upper")
        if self.method == "fast":
            return supports
        from cutframe_plugins.restricted_isometry._paper import LiftedOracle

        return LiftedOracle(supports, self.method == "paper", self.conic)
