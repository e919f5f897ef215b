"""The options that every plugin on the semidefinite oracle takes."""

from typing import Any, Literal

from cutframe.toolkit import option

Conic = Literal["auto", "clarabel", "mosek"]


def method_option() -> Any:
    return option(
        "fast",
        "paper runs the thesis' Algorithm 2.2, or 2.1 with --master multi-tree.",
    )


def conic_option() -> Any:
    return option(
        "auto",
        "The solver of the relaxations. auto is Clarabel for large sparse ones, and for any that "
        "the compiled kernel does not settle.",
    )
