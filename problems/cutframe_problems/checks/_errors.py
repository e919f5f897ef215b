"""The one error that readers and instances raise, and their notices."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class DataError(ValueError):
    """Data that cannot be used. The text is one line, naming the file, the place and the cause."""

    @staticmethod
    @contextmanager
    def naming(path: Path) -> Iterator[None]:
        """A context in which an error that does not name the file yet gets its name in front."""
        try:
            yield
        except DataError as error:
            if str(error).startswith((f"{path}: ", f"{path}, ")):
                raise
            raise DataError(f"{path}: {error}") from None


def notice(text: str) -> None:
    """Tell the user what was skipped or assumed, as a warning of the logger "cutframe"."""
    logging.getLogger("cutframe").warning("%s", text)
