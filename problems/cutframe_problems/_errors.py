"""The one error that readers and instances raise."""


class DataError(ValueError):
    """Data that cannot be used. The text is one line, naming the file, the place and the cause."""
