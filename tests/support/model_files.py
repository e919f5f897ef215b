"""LP files of many shapes."""

import itertools
import math

import numpy as np

from tests.support.indicators import solve_qp

_RANGES = [(0, math.inf)] * 3 + [(-math.inf, math.inf), (-math.inf, 3), (-4, -1), (-3, 5), (1, 6)]
_RANGES += [(0, 1e9), (-1e7, 1e7), (-1e15, 1e15), (2, 2)]


def shaped_model(seed):
    """The text of a small model whose objective is bounded, and its optimum by enumeration.

    Q is zero, singular or definite. A variable is plain, semicontinuous, or switched by a binary.
    """
    rng = np.random.default_rng(seed)
    n, b = int(rng.integers(1, 6)), int(rng.integers(0, 4))
    factor = rng.integers(-2, 3, (n, n))[:, : rng.choice([0, 0, 1, n // 2, n])]
    factor = factor * (rng.random((n, 1)) < 0.8)
    quadratic = factor @ factor.T + np.eye(n) * (rng.random() < 0.15)
    cost = rng.integers(-5, 6, n + b)
    low, high = np.array(_RANGES)[rng.integers(len(_RANGES), size=n)].T
    unit, semicontinuous, rows = np.eye(n + b), [], []
    inside = np.append(np.clip(rng.integers(-2, 3, n), low, high), np.ones(b))
    for i, kind in enumerate(rng.choice(["plain", "switched", "semi"], n, p=[0.45, 0.4, 0.15])):
        if kind == "semi":
            low[i], high[i], inside[i] = 1, rng.choice([4, 50]), 2
            semicontinuous.append(i)
        elif kind == "switched" and b:
            u = unit[n + rng.integers(b)] * rng.choice([5, 100])
            rows += [(unit[i] - u, "<=", rng.choice([0, 0, 0, 1])), (unit[i] + u, ">=", 0)]
    for sense in rng.choice(["<=", ">=", "="], rng.integers(0, 4)):
        row = rng.integers(-4, 5, n + b) * (rng.random(n + b) < 0.6)
        room = {"<=": 2, ">=": -2, "=": 0}[sense] + rng.choice([0, 0, 0, -3, 3])
        rows += [(row, sense, row @ inside + room)] * int(row.any())
    # A variable that could fall for ever is held by a row, which it may share with another.
    held = []
    for i in np.flatnonzero(high - low > 100):
        other = unit[rng.choice(held + list(range(n, n + b)))] if held or b else 0 * unit[i]
        for sign, end in ((1, high[i]), (-1, -low[i])):
            if end > 100 and np.linalg.matrix_rank(quadratic) < n and cost[:n].any():
                rows.append((sign * unit[i] + rng.integers(-2, 3) * other, "<=", 9))
        held.append(i)

    sign = rng.choice([1, -1])
    names = [f"y{i}" for i in range(n)] + [f"u{j}" for j in range(b)]
    squares = [
        f"{sign * quadratic[i, j] * (2 if i == j else 4):+} y{i} {'^ 2' if i == j else f'* y{j}'}"
        for i, j in zip(*np.triu(quadratic).nonzero(), strict=True)
    ]
    lines = ["Minimize" if sign > 0 else "Maximize"]
    lines += [" ".join(f"{c:+} {name}" for c, name in zip(sign * cost, names, strict=True))]
    lines += [f"+ [ {' '.join(squares)} ] / 2"] * bool(squares) + ["Subject To"]
    for r, (row, sense, side) in enumerate(rows):
        lines += [f"r{r}: {' '.join(f'{row[j]:+} {names[j]}' for j in row.nonzero()[0])}"]
        lines[-1] += f" {sense} {side}"
    lines += ["Bounds", *(f"{low[i]} <= y{i} <= {high[i]}" for i in range(n))]
    lines += ["Binary", *names[n:], "Semi-continuous", *(names[i] for i in semicontinuous), "End"]
    best = _enumerated(quadratic, cost, rows, low, high, semicontinuous)
    return "\n".join(lines) + "\n", best if best == math.inf else sign * best


def _enumerated(quadratic, cost, rows, low, high, semicontinuous):
    """No optimum is near a huge bound, so those are left out."""
    n, best = len(low), math.inf
    signs = {"<=": [1], ">=": [-1], "=": [1, -1]}
    table = [sign * np.append(row, side) for row, sense, side in rows for sign in signs[sense]]
    table = np.reshape(table, (-1, len(cost) + 1))
    for bits in itertools.product((0, 1), repeat=len(cost) - n + len(semicontinuous)):
        binaries, on = np.array(bits[len(semicontinuous) :]), np.ones(n)
        on[semicontinuous] = bits[: len(semicontinuous)]
        left = np.vstack([table[:, :n], np.eye(n), -np.eye(n)])
        right = np.concatenate([table[:, -1] - table[:, n:-1] @ binaries, on * high, -on * low])
        value = solve_qp(quadratic, 1.0 * cost[:n], left[right < 1e6], right[right < 1e6])
        best = min(best, value + cost[n:] @ binaries)
    return best


def sparse_model(variables, rows, kind="quadratic", seed=0):
    """An LP file's text, with a binary for each y and random rows of two terms.

    The rows are on y, unless `kind` is "conflicts". With "linear", the objective has no squares.
    """
    rng, n = np.random.default_rng(seed), variables // 2
    gains, costs = rng.uniform(2, 6, n), rng.uniform(0.1, 1, n)
    lines = ["Minimize", *(f"- {gains[i]:.3f} y{i} + {costs[i]:.3f} x{i}" for i in range(n))]
    if kind != "linear":
        lines += ["+ [", *(f"+ {rng.uniform(2, 4):.3f} y{i}^2" for i in range(n)), "] / 2"]
    lines += ["Subject To", *(f"u{i}: y{i} - 3 x{i} <= 0" for i in range(n))]
    first = rng.integers(n, size=rows - n)
    for r, (i, j) in enumerate(
        zip(first, (first + rng.integers(1, n, len(first))) % n, strict=True)
    ):
        is_conflict = kind == "conflicts" and (i + j) % 2
        row = f"x{i} + x{j} <= 1" if is_conflict else f"y{i} + y{j} <= {rng.uniform(2, 6):.3f}"
        lines.append(f"r{r}: {row}")
    return "\n".join([*lines, "Binary", *(f"x{i}" for i in range(n)), "End", ""])
