"""Mathematics that several plugins share. An engine imports no plugin.

`indicator_qp` solves convex QPs with indicator variables, `portfolio` has the options, constraints
and output of every portfolio, `risk` adds a ridge to any convex risk, and `conic` solves
mixed-integer conic problems.
"""

__all__: list[str] = []
