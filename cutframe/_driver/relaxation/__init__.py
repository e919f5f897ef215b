"""A `relax` for an oracle that has only `evaluate`. Every bound rests on its cuts alone."""
