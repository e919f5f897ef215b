"""The plugin interface: from options and a file to an oracle."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from cutframe._oracle import Oracle


class Plugin(ABC):
    """A problem class. Its attrs fields become command-line options.

    A field's `metadata["help"]` is its help text, and the docstring's first line is the plugin's.
    A field may not reuse the name of one of the driver's options. Bad input raises `ValueError`.
    """

    #: False for a plugin that builds its instance from options alone; `load` then gets None.
    takes_file: ClassVar[bool] = True
    #: As on `Oracle`, whose own preferences come first.
    preferred_master: ClassVar[str | None] = None
    preferred_policy: ClassVar[str | None] = None

    @abstractmethod
    def load(self, source: Path) -> Oracle:
        """Read an instance. Work that the clock should see belongs in `Oracle.prepare`."""

    @abstractmethod
    def example(self, size: int, seed: int) -> Oracle:
        """A generated instance with about `size` integer variables."""
