"""The command line. Progress goes to stderr, and results to stdout.

It is built on `solve`, finds plugins through entry points only, and offers `main`.
"""
