"""The built-in masters. They use the public names only, as an outside master would.

Each is reached by its name, through an entry point, so that only its own solver is imported.
"""

__all__: list[str] = []
