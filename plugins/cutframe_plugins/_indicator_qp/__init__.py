"""Convex QPs with indicator variables: the kernel, and an oracle that is built on it."""
