"""misdo on models with penalties, big-Ms and shifts, whose optima are known in closed form."""

import math

import numpy as np
import pytest

import cutframe as cf
from cutframe_plugins.misdo import Misdo
from cutframe_problems import SemidefiniteProblem

pytestmark = pytest.mark.parametrize("master", ["native", "lazy", "multi-tree"])

EYE, CROSS, FIRST, SECOND = np.eye(2), 1 - np.eye(2), np.diag([1.0, 0]), np.diag([0, 1.0])
INDEFINITE = np.array([[0.1, 0.9], [0.9, 0.1]])
FREE = -math.inf
# a·b ≥ 9, with a slack that costs too much to use.
PENALTY = {
    "blocks": [[3 * CROSS, FIRST, SECOND, EYE]],
    "integer": [1, 0, 0],
    "lower": [FREE, FREE, 0],
}
SWITCH = {"blocks": [[1e6 * EYE + INDEFINITE, -1e6 * EYE]], "integer": [1], "lower": 0, "upper": 1}
DISC = {"cones": [([[0, 0], [0.1, 0], [0, 0.1]], [100, 0, 0])], "integer": True, "lower": [0, 1]}
SQUARE = {"cost": [0, 1], "integer": [1, 0]}


def solved(master, arrays):
    problem = SemidefiniteProblem.from_arrays(**arrays)
    return cf.solve(Misdo().oracle(problem), master=master, gap=1e-6, node_limit=1000)


@pytest.mark.parametrize(
    ("arrays", "optimum"),
    [
        (PENALTY | {"cost": [1, 2, 2e8]}, 8.5),
        (SWITCH | {"cost": [-1], "offset": 1}, 1),
        (DISC | {"cost": [-1, 0]}, -999),
        (SQUARE | {"blocks": [[SECOND - 100_000.4 * CROSS, CROSS, FIRST]]}, 0.16),
        (SQUARE | {"blocks": [[SECOND, CROSS, FIRST]], "lower": [100, FREE]}, 1e4),
    ],
)
def test_the_optimum_is_proven(arrays, optimum, master):
    result = solved(master, arrays)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))


@pytest.mark.parametrize("big", [1e8, 1e9])
def test_a_big_m_does_not_widen_what_counts_as_zero(big, master):
    blocks = [[big * EYE + INDEFINITE, -big * EYE, EYE]]
    arrays = {
        "cost": [-1, 1],
        "blocks": blocks,
        "integer": [1, 0],
        "lower": 0,
        "upper": [1, math.inf],
    }
    result = solved(master, arrays)
    assert result.bound <= -0.2 + 1e-7
    assert result.objective == pytest.approx(-0.2, abs=1e-6)


def test_a_far_disc_holds_no_integer_point(master):
    cone = [[0, 0], [1, 0], [0, 1]], [0.1, -1e6 - 0.5, 0]
    assert solved(master, {"cost": [1, 1], "cones": [cone], "integer": True}).status == "infeasible"


def test_near_parallel_rows_are_no_ray(master):
    rows = {"rows": [[1, -1], [1 + 2e-9, -1]], "row_lower": [FREE, 1], "row_upper": [0, math.inf]}
    assert solved(master, {"cost": [1, 0], **rows}).status in ("optimal", "stalled")


def test_a_rounded_third_is_a_third(master):
    """Four unit vectors can have the inner products −1/3, and none lower."""
    blocks = [[np.eye(4), -0.333334 * (1 - np.eye(4))]]
    result = solved(master, {"cost": [-1], "blocks": blocks, "integer": [1], "lower": 0})
    assert (result.status, result.objective) == ("optimal", -1)
