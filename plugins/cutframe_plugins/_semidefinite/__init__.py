"""Branch and bound, and cuts, for mixed-integer semidefinite problems."""
