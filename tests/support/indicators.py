"""Random QPs with indicators, and their optima by enumeration with Clarabel."""

import functools
import itertools
import math

import clarabel
import numpy as np
from scipy import sparse


def random_arrays(seed, most=6):
    """Arguments of IndicatorProblem.from_arrays, with each feature in about half of the seeds.

    A singular Q comes with g in its range, so that the objective is bounded.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, most + 1))

    def sometimes(chance=0.5):
        return rng.random() < chance

    def sparse_normal(*shape):
        return rng.standard_normal(shape) * (rng.random(shape) < 0.6)

    factor = sparse_normal(n, int(rng.integers(1, n + 2)))
    quadratic = factor @ factor.T + np.diag(rng.uniform(0.05, 1, n)) * sometimes(0.7)
    arrays = {"Q": quadratic, "g": quadratic @ rng.normal(0, 3, n)}
    if sometimes():
        arrays["h"] = rng.uniform(-0.3, 2, n)
    if sometimes(0.3):
        arrays["offset"] = rng.normal(0, 5)
    if sometimes():
        lower = rng.choice([-math.inf, -2.0, -1.0, 0.0, 0.0, 0.3], n)
        width = rng.choice([math.inf, math.inf, 0.5, 3.0, 3.0, 0.0], n)
        arrays |= {"lower": lower, "upper": np.where(np.isinf(lower), -1.0, lower) + width}
    if sometimes():
        m = int(rng.integers(1, 4))
        rows, sides = sparse_normal(m, n), rng.normal(0.5, 1, m)
        if sometimes():
            rows, sides = np.vstack([rows, -rows[0]]), np.append(sides, -sides[0])
        arrays |= {"A": rows, "b": sides}
    if sometimes():
        m = int(rng.integers(1, 4))
        left, right = sparse_normal(m, n), sparse_normal(m, n) + 0.3
        if sometimes():
            left, right = np.vstack([left, np.eye(n)]), np.vstack([right, 1.5 * np.eye(n)])
        arrays |= {"C": left, "D": right}
    if sometimes():
        rows = np.vstack([np.ones(n), rng.integers(-1, 3, n) * rng.choice([1.0, 0.1])])
        arrays |= {"E": rows, "f": np.array([rng.integers(1, n + 1), rng.choice([0.3, 1, -1])])}
    return arrays


def rescaled(arrays, seed, orders):
    """The same problem in other units for each y, each row, and the objective; and that factor."""
    rng = np.random.default_rng(seed)

    def factors(size=None):
        return 10 ** rng.uniform(-orders, orders, size)

    units, objective, new = factors(len(arrays["Q"])), factors(), dict(arrays)
    new["Q"] = objective * arrays["Q"] * np.outer(units, units)
    new["g"] = objective * arrays["g"] * units
    for name in {"h", "offset"} & set(arrays):
        new[name] = objective * arrays[name]
    for name in sorted({"lower", "upper"} & set(arrays)):
        new[name] = arrays[name] / units
    for left, right in ("Ab", "CD"):
        if left in arrays:
            rows = factors(len(arrays[left]))
            new[left], new[right] = rows[:, None] * arrays[left] * units, (arrays[right].T * rows).T
    return new, objective


def inequalities(arrays, x):
    """G and d of Gy ≤ d for the y where x is 1: rows and finite bounds."""
    n, on = len(x), np.flatnonzero(x)
    left = [arrays.get("A", np.zeros((0, n))), arrays.get("C", np.zeros((0, n)))]
    right = [arrays.get("b", []), arrays.get("D", np.zeros((0, n))) @ x]
    left += [np.eye(n)[on], -np.eye(n)[on]]
    right += [arrays.get("upper", np.full(n, math.inf))[on]]
    right += [-arrays.get("lower", np.full(n, -math.inf))[on]]
    left, right = np.vstack(left)[:, on], np.concatenate(right)
    return left[np.isfinite(right)], right[np.isfinite(right)]


def value_at(arrays, x):
    """The best objective for a binary x, or inf."""
    if "E" in arrays and (arrays["E"] @ x > arrays["f"] + 1e-9).any():
        return math.inf
    on = np.flatnonzero(x)
    fixed = (arrays.get("h", 0.0) * x).sum() + arrays.get("offset", 0.0)
    left, right = inequalities(arrays, x)
    used = left.any(axis=1)
    if (right[~used] < 0).any():
        return math.inf
    if len(on) == 0:
        return fixed
    return fixed + solve_qp(arrays["Q"][np.ix_(on, on)], arrays["g"][on], left[used], right[used])


def solve_qp(quadratic, linear, left, right):
    """min y'Qy + g'y subject to Gy ≤ d, or inf."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    # Clarabel needs a row.
    left, right = np.vstack([left, np.zeros(len(linear))]), np.append(right, 1.0)
    data = sparse.csc_matrix(np.triu(2 * quadratic)), linear, sparse.csc_matrix(left), right
    cones = [clarabel.NonnegativeConeT(len(right))]
    solution = clarabel.DefaultSolver(*data, cones, settings).solve()
    if "InsufficientProgress" in str(solution.status):
        settings.max_step_fraction = 0.8
        solution = clarabel.DefaultSolver(*data, cones, settings).solve()
    if "PrimalInfeasible" in str(solution.status):
        return math.inf
    assert "Solved" in str(solution.status), solution.status
    return solution.obj_val


def best_diagonal(matrix, weights):
    """max weights·δ subject to δ ≥ 0 and Q − diag(δ) ⪰ 0, in Clarabel's scaled triangle."""
    n = len(matrix)
    i, j = np.tril_indices(n)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((n, n)),
        -weights,
        sparse.csc_matrix(np.vstack([-np.eye(n), np.eye(n)[i] * (i == j)[:, None]])),
        np.append(np.zeros(n), matrix[i, j] * np.where(i == j, 1, math.sqrt(2))),
        [clarabel.NonnegativeConeT(n), clarabel.PSDTriangleConeT(n)],
        settings,
    ).solve()
    assert "Solved" in str(solution.status), solution.status
    return -solution.obj_val


def selections(n):
    return np.array(list(itertools.product((0.0, 1.0), repeat=n)))


def optimum(arrays):
    return min(value_at(arrays, x) for x in selections(len(arrays["Q"])))


@functools.cache
def enumerated(seed, most=6):
    """Random arrays and their optimum, shared between tests."""
    arrays = random_arrays(seed, most)
    return arrays, optimum(arrays)


def objective_of(arrays, solution):
    """The objective of a reported solution, which is checked against the arrays."""
    names = [str(i + 1) for i in range(len(arrays["Q"]))]
    x = np.isin(names, solution["selected"]) * 1.0
    y = np.array([solution["values"].get(name, 0.0) for name in names])
    left, right = inequalities(arrays, x)
    assert not y[x == 0].any()
    assert (left @ y[x == 1] <= right + 1e-7).all()
    assert "E" not in arrays or (arrays["E"] @ x <= arrays["f"] + 1e-9).all()
    fixed = (arrays.get("h", 0.0) * x).sum() + arrays.get("offset", 0.0)
    return y @ arrays["Q"] @ y + arrays["g"] @ y + fixed
