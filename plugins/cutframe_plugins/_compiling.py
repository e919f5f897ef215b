"""The one way in which plugins compile their kernels."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities must keep their meaning, which rules
# out fastmath=True.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache the machine code where that is possible.

    The cache notices edits to the function's own file only, so kernels that call each other
    must share a file.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no cache folder can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger("cutframe").warning(
                "Compiling the kernels. Later runs load them from a cache."
            )

    def on_end(self, _: event.Event) -> None:
        """Say nothing: the solve that follows shows that compiling is over."""


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Log one line if a kernel called in this block is not in the cache."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
