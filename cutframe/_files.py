"""Output: files are refused early if they cannot be written, and are replaced in one step."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from cutframe._errors import InputError

_PICTURES = (".png", ".pdf", ".svg")


def check_outputs(result: Path | None, pictures: list[Path | None], inputs: list[Path]) -> None:
    """Raise now what would otherwise be raised after the work is done."""
    for picture in filter(None, pictures):
        if picture.suffix.lower() not in _PICTURES:
            raise InputError(f"{picture}: a plot's name must end in {', '.join(_PICTURES)}")
    taken = {path.resolve() for path in inputs}
    for path in filter(None, [result, *pictures]):
        if path.resolve() in taken:
            raise InputError(f"{path}: this file is an input or another output, and would be lost")
        taken.add(path.resolve())
        if path.is_dir():
            raise InputError(f"{path}: this is a folder")
        if not _is_stream(path):
            try:
                _draft(path).touch()
                _draft(path).unlink()
            except OSError as error:
                raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write(path: Path, fill: Callable[[BinaryIO], object]) -> None:
    """Write a file so that it is never seen half written."""
    target = path if _is_stream(path) else _draft(path)
    try:
        with target.open("wb") as stream:
            fill(stream)
        if target is not path:
            target.replace(path.resolve())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if target is not path:
            target.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    write(path, lambda stream: stream.write(text.encode(errors="replace")))


@contextlib.contextmanager
def keeping_stdout_clean() -> Iterator[None]:
    """Send whatever an oracle or a solver's C code prints to stderr: stdout is for the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def _draft(path: Path) -> Path:
    return path.resolve().with_name(f".cutframe-{os.getpid()}.part")


def _is_stream(path: Path) -> bool:
    """A pipe or a device is written to, not replaced."""
    return path.exists() and not path.is_file()
