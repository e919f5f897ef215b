"""The options that every plugin on the semidefinite oracle takes."""

from typing import Any, Literal, get_args

from cutframe_plugins._fields import one_of, option

Conic = Literal["auto", "clarabel", "mosek"]


def method_option() -> Any:
    return option(
        "fast",
        "paper runs the thesis' Algorithm 2.2, or 2.1 with --master multi-tree.",
        validator=one_of("fast", "paper"),
    )


def conic_option() -> Any:
    return option(
        "auto",
        "The solver of the relaxations. auto is Clarabel for large sparse ones, and for any that "
        "the compiled kernel does not settle.",
        validator=one_of(*get_args(Conic)),
    )
