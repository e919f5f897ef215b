"""Conformance tests of oracles and policies, on instances that are small enough to enumerate.

It is built on `solve`, and serves `cutframe check` and `cutframe.testing`.
"""
