"""The option that every plugin on the semidefinite oracle takes."""

from typing import Any, Literal

from cutframe.toolkit import option

ConicSolver = Literal["auto", "clarabel", "mosek"]


def conic_option() -> Any:
    """The field of the option `--conic`, for a plugin to type as `ConicSolver`."""
    return option(
        "auto",
        "The solver of the relaxations. auto is Clarabel for large sparse ones, and for any that "
        "the compiled kernel does not settle.",
    )
