"""The arrays and constants that the parts of the kernel share."""

from typing import NamedTuple, cast

import numpy as np

from cutframe.toolkit import Floats, Indices


class QP(NamedTuple):
    """A problem in n variables x, and a slack variable for each of A's m rows.

    `matrix` is R, or F with R = FF' if `factored`. `rows` is [A, −I], and the slacks' bounds in
    `columns` are A's sides. `counts` is C, and its `count_sides` are finite.
    """

    matrix: Floats
    factored: bool
    columns: Floats
    rows: Floats
    counts: Floats
    count_sides: Floats


class Face(NamedTuple):
    """The variables that lie inside a piece of their cost, and so are free to move.

    The first `size` entries of `members` list them, and `pieces` has a column for each. `factor` is
    the Cholesky factor of their Hessian.
    """

    members: Indices
    pieces: Floats
    factor: Floats
    scratch: Floats


# Rows of `columns`: δ, g, h, l, u, and μ and a of a term μᵢ|xᵢ − aᵢ| that a fixed zᵢ may have.
DIAGONAL, LINEAR, FIXED_COST, LOW, HIGH, L1_WEIGHT, L1_CENTRE = range(COLUMN_ROWS := 7)
# Rows of `work`: x and z; w and c of the cut; the box of z; h + C'τ; the branching score.
X, Z, GRADIENT, COEFFICIENT, Z_LOWER, Z_UPPER, PRICE, SCORE = range(WORK_ROWS := 8)
# Rows of `pieces`: a member's piece, the objective's derivative along it, and a spare row.
START, END, SLOPE, CURVATURE, DERIVATIVE, SPARE = range(PIECE_ROWS := 6)
# Entries of `report`. NOISE is the largest slope that counts as zero.
BOUND, CONSTANT, BRANCH, STATE_SIZE, NOISE = range(REPORT_SIZE := 5)
# How a call ended. The bound is valid however it ended.
SOLVED, CUT_OFF, INFEASIBLE, UNFINISHED = range(4)

# Typed, so that numba does not compile a second copy of a function for the literal 0.
ZERO = cast(int, np.int64(0))
EPSILON = 2.3e-16
# A price is never quite zero, so that z = |x|/u where δ = 0, as at any positive price.
LEAST_PRICE = 1e-18
# On a face with more members, Python is asked at every step whether to proceed.
LARGE_FACE = 500
