"""Continuous relaxations, with bounds that are proven from the duals. Start at `solver`."""
