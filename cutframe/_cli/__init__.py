"""The command line. Progress goes to stderr, and results to stdout."""
