"""The named suites of `cutframe bench`."""
