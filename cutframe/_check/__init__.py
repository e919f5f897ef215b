"""Conformance tests of oracles and policies, on instances that are small enough to enumerate."""
