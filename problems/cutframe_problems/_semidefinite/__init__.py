"""Mixed-integer semidefinite problems: their data, their files and the thesis' families."""
