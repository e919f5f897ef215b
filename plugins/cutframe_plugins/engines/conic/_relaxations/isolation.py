"""A library call that cannot be interrupted, run in a process that can be ended."""

import contextlib
import os
import pickle
import select
import signal
import sys
import warnings
from collections.abc import Callable
from typing import TypeVar, cast

Answer = TypeVar("Answer")

_POLL_SECONDS = 0.05


def isolated(
    call: Callable[[Callable[[], float]], Answer], remaining: Callable[[], float]
) -> Answer | None:
    """The answer of `call(remaining)`, or None once no time remains.

    Raises MemoryError if the process dies, as that is how Rust and the system meet a lack of
    memory. Only on Linux is a fork safe with BLAS, so elsewhere the call is made in place.
    """
    if sys.platform != "linux":
        return call(remaining)
    parent, (reader, writer) = os.getpid(), os.pipe()
    with open(reader, "rb") as source, open(writer, "wb") as sink:
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                child = os.fork()
        except OSError:
            return call(remaining)
        if child == 0:
            try:
                source.close()
                answer: object
                try:
                    answer = call(lambda: remaining() if os.getppid() == parent else 0.0)
                except Exception as error:
                    answer = error
                pickle.dump(answer, sink)
                sink.flush()
            finally:
                os._exit(0)
        try:
            sink.close()
            waiting = select.poll()
            waiting.register(source)
            while not waiting.poll(1000 * _POLL_SECONDS):
                if remaining() <= 0:
                    return None
            answer = pickle.load(source)
        except (EOFError, pickle.UnpicklingError):
            if remaining() <= 0:
                return None
            raise MemoryError from None
        finally:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if isinstance(answer, Exception):
        raise answer
    return cast(Answer, answer)
