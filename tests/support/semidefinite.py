"""Random mixed-integer semidefinite problems, and their optima by enumeration with Clarabel."""

import itertools
import math

import clarabel
import numpy as np
from scipy import optimize, sparse


def random_arrays(seed):
    """Arguments of SemidefiniteProblem.from_arrays, with each feature in some of the seeds.

    A ball around the origin bounds the continuous variables, which need have no bounds themselves.
    """
    rng = np.random.default_rng(seed)
    whole, real = int(rng.integers(0, 4)), int(rng.integers(0, 4))
    real += whole + real == 0
    m, integer = whole + real, rng.permutation(whole + real) < whole
    lower = np.where(integer, rng.choice([0, 0, -1], m), rng.choice([-math.inf, -math.inf, 0], m))
    upper = np.where(integer, rng.choice([1, 1, 2], m), rng.choice([math.inf, math.inf, 1.5], m))
    inside = np.clip(rng.normal(0, 1, m), lower, upper)

    def sparse_normal(*shape):
        return rng.standard_normal(shape) * (rng.random(shape) < 0.6)

    blocks = []
    for _ in range(rng.integers(0, 3)):
        n = int(rng.integers(1, 5))
        matrices = np.tril(sparse_normal(m, n, n))
        matrices += np.tril(matrices, -1).transpose(0, 2, 1)
        constant = rng.uniform(-0.1, 2) * np.eye(n) - np.tensordot(inside, matrices, 1)
        blocks.append([constant, *matrices])
    cones = [(np.vstack([np.zeros(m), np.eye(m)[~integer]]), np.append(4.0, np.zeros(real)))]
    if rng.random() < 0.4:
        matrix = sparse_normal(int(rng.integers(1, 6)), m)
        cones.append((matrix, np.eye(len(matrix))[0] * rng.uniform(0.5, 3) - matrix @ inside))
    rows = sparse_normal(int(rng.integers(0, 3)), m)
    equal = (rng.random(len(rows)) < 0.3) & (real > 1)
    sides = rows @ inside + rng.uniform(0, 1, len(rows)) * ~equal
    return {
        "cost": sparse_normal(m) if seed % 3 else rng.integers(-3, 4, m) * integer * 1.0,
        "blocks": blocks,
        "cones": cones,
        "rows": rows,
        "row_lower": np.where(equal, sides, -math.inf),
        "row_upper": sides,
        "lower": lower,
        "upper": upper,
        "integer": integer,
        "offset": float(rng.choice([0, 0, 2.5])),
        "maximize": bool(rng.random() < 0.3),
    }


def rescaled(arrays, seed, orders):
    """The same problem in other units for all that has one, and the objective's factor."""
    rng = np.random.default_rng(seed)

    def factors(size=None):
        return 10 ** rng.uniform(-orders, orders, size)

    units, objective = np.where(arrays["integer"], 1.0, factors(len(arrays["cost"]))), factors()
    blocks, cones, rows = [], [], factors(len(arrays["rows"]))
    for block in arrays["blocks"]:
        roots = np.sqrt(factors(len(block[0])))
        blocks.append(np.array(block) * np.outer(roots, roots) * np.append(1, units)[:, None, None])
    for matrix, constant in arrays["cones"]:
        factor = factors()
        cones.append((factor * matrix * units, factor * constant))
    return arrays | {
        "cost": objective * arrays["cost"] * units,
        "offset": objective * arrays["offset"],
        "blocks": blocks,
        "cones": cones,
        "rows": rows[:, None] * arrays["rows"] * units,
        "row_lower": rows * arrays["row_lower"],
        "row_upper": rows * arrays["row_upper"],
        "lower": arrays["lower"] / units,
        "upper": arrays["upper"] / units,
    }, objective


def least_cost(arrays, cost, lower, upper):
    """The continuous problem's least cost·y within these bounds, or inf."""
    m = len(cost)
    matrix = np.vstack([arrays["rows"], np.eye(m)])
    least, most = np.append(arrays["row_lower"], lower), np.append(arrays["row_upper"], upper)
    equal = least == most
    above, below = np.isfinite(least) & ~equal, np.isfinite(most) & ~equal
    left = [matrix[equal], -matrix[above], matrix[below]]
    right = [most[equal], -least[above], most[below]]
    cones = [clarabel.ZeroConeT(int(equal.sum()))]
    cones += [clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
    for own, constant in arrays["cones"]:
        left, right = [*left, -own], [*right, constant]
        kind = clarabel.SecondOrderConeT if len(own) > 1 else clarabel.NonnegativeConeT
        cones.append(kind(len(own)))
    for block in arrays["blocks"]:
        i, j = np.tril_indices(len(block[0]))
        packed = np.array(block)[:, i, j] * np.where(i == j, 1, math.sqrt(2))
        left, right = [*left, -packed[1:].T], [*right, packed[0]]
        cones.append(clarabel.PSDTriangleConeT(len(block[0])))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    data = (
        sparse.csc_matrix((m, m)),
        cost,
        sparse.csc_matrix(np.vstack(left)),
        np.concatenate(right),
    )
    solution = clarabel.DefaultSolver(*data, cones, settings).solve()
    if "PrimalInfeasible" in str(solution.status):
        return math.inf
    # Clarabel can fail to see that equations contradict each other.
    linear = {"constraints": (matrix, least, most), "bounds": (-np.inf, np.inf)}
    if "Solved" not in str(solution.status) and optimize.milp(0 * cost, **linear).status == 2:
        return math.inf
    assert "Solved" in str(solution.status), solution.status
    return solution.obj_val


def optimum(arrays):
    """In the user's sign, or None if the problem is infeasible."""
    integer, sign = arrays["integer"], -1 if arrays["maximize"] else 1
    lower, upper, best = arrays["lower"] * 1.0, arrays["upper"] * 1.0, math.inf
    ranges = [
        range(int(a), int(b) + 1) for a, b in zip(lower[integer], upper[integer], strict=True)
    ]
    for values in itertools.product(*ranges):
        lower[integer] = upper[integer] = values
        best = min(best, least_cost(arrays, sign * arrays["cost"], lower, upper))
    return None if best == math.inf else sign * best + arrays["offset"]


def violation(arrays, y):
    """The most by which y misses a constraint."""
    activity = arrays["rows"] @ y
    misses = [arrays["lower"] - y, y - arrays["upper"], np.abs(y - np.round(y)) * arrays["integer"]]
    misses += [arrays["row_lower"] - activity, activity - arrays["row_upper"]]
    for block in arrays["blocks"]:
        misses.append(-np.linalg.eigvalsh(np.tensordot(np.append(1, y), np.array(block), 1)))
    for matrix, constant in arrays["cones"]:
        vector = matrix @ y + constant
        misses.append([np.linalg.norm(vector[1:]) - vector[0]])
    return np.concatenate(misses).max()
