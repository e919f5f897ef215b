"""The built-in masters. Each is reached by its name, through an entry point."""
