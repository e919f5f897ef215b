"""`cutframe bench`: a grid of runs, its records and its report."""
