"""The one error that readers and instances raise, and their notices."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class DataError(ValueError):
    """Data that cannot be used. The text is one line, naming the file, the place and the cause."""


def notice(text: str) -> None:
    logging.getLogger("cutframe").warning("%s", text)


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Put the file's name in front of an error that knows only the data."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
