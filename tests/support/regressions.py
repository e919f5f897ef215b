"""Awkward tables and matrices, and their best subsets of columns by enumeration."""

import functools
import itertools
import math

import numpy as np


def fit(features, response, gamma=math.inf, intercept=True):
    """The objective of ridge regression on all these features."""
    if intercept:
        features, response = features - features.mean(axis=0), response - response.mean()
    p = features.shape[1]
    left = np.vstack([features, np.eye(p) / math.sqrt(gamma)])
    right = np.append(response, np.zeros(p))
    lengths = np.linalg.norm(left, axis=0)
    left = left[:, lengths > 1e-12] / lengths[lengths > 1e-12]
    residuals = right - left @ np.linalg.lstsq(left, right, rcond=1e-10)[0]
    return residuals @ residuals / 2


def best_fit(features, response, k, **options):
    subsets = itertools.combinations(range(features.shape[1]), k)
    return min(fit(features[:, list(subset)], response, **options) for subset in subsets)


def awkward(seed):
    """Columns in unlike units, some of them constant, repeated or dummies that add up to 1."""
    rng = np.random.default_rng(seed)
    n, p = rng.choice([6, 30]), int(rng.integers(5, 9))
    features = rng.normal(0, 1, (n, p)) + rng.normal(0, 1, (n, 1))
    if seed % 3 == 0:
        features[:, :3] = np.eye(3)[rng.integers(0, 3, n)]
    if seed % 4 == 0:
        features[:, -1], features[:, -2] = 7.0, features[:, 0]
    response = features @ rng.normal(0, 1, p) + rng.normal(3, 1, n)
    return features * 10 ** rng.uniform(-3, 3, p), response, int(rng.integers(1, 4))


def condition(features):
    standard = (features - features.mean(axis=0)) / features.std(axis=0)
    return np.linalg.cond(standard) ** 2 if len(features) > features.shape[1] else np.inf


def r_squared(features, response):
    design = np.column_stack([np.ones(len(response)), features / features.std(axis=0)])
    residuals = response - design @ np.linalg.lstsq(design, response)[0]
    return 1 - residuals.var() / response.var()


@functools.cache
def enumerated(seed, p):
    """A table with correlated, dependent and repeated columns; its options; and the best R²."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([p, 40, 40]))
    features = rng.normal(0, 1, (n, 3)) @ rng.normal(0, 1, (3, p))
    features += rng.normal(0, 1, (n, p)) * rng.choice([0.1, 0.5, 1], p)
    if seed % 2:
        features[:, :3] = np.eye(3)[np.arange(n) % 3]
    if seed % 3 == 0:
        features[:, -1] = features[:, -2] - 2 * features[:, -3]
    if seed % 5 == 0:
        features[:, 3] = -features[:, 4]
    response = features @ rng.normal(0, 1, p) + rng.normal(5, 1, n)
    features *= 10 ** rng.uniform(-3, 3, p)
    options = {"max_condition": rng.choice([4, 30, 300]), "k": rng.choice([None, None, 1, 3])}
    forced = [p - 2] * (seed % 4 == 0)
    best = max(
        r_squared(features[:, subset], response)
        for size in range(1, (options["k"] or p) + 1)
        for subset in map(list, itertools.combinations(range(p), size))
        if {*forced} <= {*subset} and condition(features[:, subset]) <= options["max_condition"]
    )
    return features, response, options | {"force": [j + 1 for j in forced]}, best


def constants(matrix, k):
    subsets = np.array(list(itertools.combinations(range(matrix.shape[1]), k)))
    values = np.linalg.eigvalsh((matrix.T @ matrix)[subsets[:, :, None], subsets[:, None, :]])
    return {"lower": values.min(), "upper": values.max()}


def drawn(seed, most):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, most + 1))
    matrix = rng.standard_normal((rng.choice([2, 6, 30]), n)) * 10 ** rng.uniform(-3, 3)
    if seed % 4 == 0:
        matrix = np.sign(matrix)
    if seed % 7 == 0:
        matrix[:, 0] = 0
    return matrix, int(rng.integers(1, min(n, 6) + 1))
