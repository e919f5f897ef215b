"""Oracles as a researcher writes them: plain NumPy, `evaluate` only, and dense cuts."""

import numpy as np
from scipy import optimize
from scipy.sparse.csgraph import connected_components

import cutframe as cf


def selection(n, floors, cost=0.0, **rows):
    ones = np.ones(n)
    return cf.Formulation(
        cost=cost * ones, lower=0 * ones, upper=ones, integer=ones, floors=floors, **rows
    )


def tangent(value, slopes, z):
    return cf.Evaluation(value=value, cuts=[cf.Cut.optimality(slopes, value - slopes @ z)])


class DOptimal(cf.Oracle):
    """Choose k experiments to maximise the log-determinant of the information matrix."""

    fractional = True

    def __init__(self, seed, n=80, k=14, parameters=10):
        self.A, self.k = np.random.default_rng(seed).normal(size=(n, parameters)), k

    def formulation(self):
        n = len(self.A)
        return selection(n, [-np.inf], rows=[np.ones(n)], row_lower=[self.k], row_upper=[self.k])

    def evaluate(self, z):
        information = (self.A.T * z) @ self.A + 1e-3 * np.eye(self.A.shape[1])
        slopes = -np.sum((self.A @ np.linalg.inv(information)) * self.A, axis=1)
        return tangent(-np.linalg.slogdet(information)[1], slopes, z)


def correlated_features(rng, rows, n, k):
    features = rng.normal(size=(rows, n))
    for j in range(1, n):
        features[:, j] = 0.5 * features[:, j - 1] + np.sqrt(0.75) * features[:, j]
    truth = np.zeros(n)
    truth[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k)
    return features, features @ truth


class Ridge(cf.Oracle):
    """Ridge regression on at most k features."""

    fractional = True

    def __init__(self, seed, n=200, k=8, rows=100, gamma=0.03):
        rng = np.random.default_rng(seed)
        self.X, signal = correlated_features(rng, rows, n, k)
        self.y, self.k, self.gamma = signal + 1.5 * rng.normal(size=rows), k, gamma

    def formulation(self):
        n = self.X.shape[1]
        return selection(n, [0], rows=[np.ones(n)], row_upper=[self.k])

    def evaluate(self, z):
        S = self.X[:, z > 0] * np.sqrt(self.gamma * z[z > 0])
        residual = self.y - S @ np.linalg.solve(np.eye(S.shape[1]) + S.T @ S, S.T @ self.y)
        return tangent(self.y @ residual / 2, -self.gamma * (residual @ self.X) ** 2 / 2, z)


class Logistic(Ridge):
    """Logistic regression with a ridge, on at most k features."""

    def __init__(self, seed, n=200, k=8, rows=200, gamma=0.1):
        super().__init__(seed, n, k, rows, gamma)
        self.X = self.X * np.sign(self.y)[:, None]

    def evaluate(self, z):
        S = self.X[:, z > 0] * np.sqrt(self.gamma * z[z > 0])
        w = np.zeros(S.shape[1])
        for _ in range(50):
            p = 1 / (1 + np.exp(S @ w))
            if np.abs(gradient := w - p @ S).max(initial=0) < 1e-9:
                break
            w -= np.linalg.solve(np.eye(len(w)) + (S.T * (p * (1 - p))) @ S, gradient)
        value = np.logaddexp(0, -S @ w).sum() + w @ w / 2
        return tangent(value, -self.gamma * (p @ self.X) ** 2 / 2, z)


class Portfolio(cf.Oracle):
    """Bertsimas and Cory-Wright's ridge portfolio of k assets, with a required return."""

    fractional = True

    def __init__(self, mean, covariance, required, k=5):
        self.mean, self.covariance, self.required, self.k = mean, covariance, required, k
        self.gamma = 100 / np.sqrt(len(mean))

    def formulation(self):
        rows = [np.ones(len(self.mean)), self.mean >= self.required]
        return selection(len(self.mean), [0], rows=rows, row_lower=[1, 1], row_upper=[self.k, 99])

    def evaluate(self, z):
        held, excess = np.flatnonzero(z > 1e-10), self.mean - self.required
        if excess[held].max(initial=-1) < 0:
            return cf.Evaluation(value=np.inf, cuts=[cf.Cut.feasibility(-1.0 * (excess >= 0), 1)])
        Q = self.covariance[np.ix_(held, held)] + np.diag(1 / (self.gamma * z[held]))
        # The dual of min x'Qx/2 over Gx ≥ h is a nonnegative least-squares problem.
        G = np.vstack([np.ones(len(held)), excess[held], np.eye(len(held))])
        E = np.vstack([np.linalg.solve(np.linalg.cholesky(Q), G.T), np.eye(len(G))[0]])
        u = optimize.nnls(E, np.eye(len(E))[-1], maxiter=100 * len(G))[0]
        duals = u / (1 - u[0])
        x = np.linalg.solve(Q, duals @ G)
        pull = np.maximum(duals[0] + duals[1] * excess - self.covariance[:, held] @ x, 0)
        return tangent(x @ Q @ x / 2, -self.gamma * pull**2 / 2, z)


class FacilityLocation(cf.Oracle):
    """Uncapacitated facility location in the unit square, with a θ for each customer."""

    def __init__(self, seed, sites=100, customers=300, fractional=False):
        rng = np.random.default_rng(seed)
        places = rng.random((customers, 1, 2)) - rng.random((sites, 2))
        self.service, self.fractional = np.linalg.norm(places, axis=2), fractional
        self.opening = rng.uniform(0.5, 1.5, sites) * customers / sites / 2
        self.order = np.argsort(self.service, axis=1)

    def formulation(self):
        n, floors = len(self.opening), self.service.min(axis=1)
        return selection(n, floors, self.opening, rows=[np.ones(n)], row_lower=[1])

    def savings(self, z):
        """What each customer pays at its critical site, and what each site could save it."""
        customers = np.arange(len(self.service))
        critical = np.minimum((z[self.order].cumsum(axis=1) < 1 - 1e-9).sum(axis=1), len(z) - 1)
        paid = self.service[customers, self.order[customers, critical]]
        return paid, np.maximum(paid[:, None] - self.service, 0)

    def evaluate(self, z):
        paid, savings = self.savings(z)
        cuts = [cf.Cut.optimality(-savings[i], paid[i], part=i) for i in range(len(paid))]
        return cf.Evaluation(value=(paid - savings @ z).sum(), cuts=cuts)


class SparseFacilityLocation(FacilityLocation):
    def evaluate(self, z):
        paid, savings = self.savings(z)
        cuts = []
        for i, row in enumerate(savings):
            nearer = np.flatnonzero(row)
            cuts.append(cf.Cut.optimality(-row[nearer], paid[i], part=i, indices=nearer))
        return cf.Evaluation(value=(paid - savings @ z).sum(), cuts=cuts)


class Salesman(cf.Oracle):
    """A shortest tour. A variable is an edge, and a cut forbids a subtour."""

    def __init__(self, seed, cities=60, fractional=False):
        places = np.random.default_rng(seed).random((cities, 2))
        self.cities, self.fractional = cities, fractional
        self.i, self.j = np.triu_indices(cities, 1)
        self.length = np.linalg.norm(places[self.i] - places[self.j], axis=1)

    def formulation(self):
        city, two = np.arange(self.cities)[:, None], np.full(self.cities, 2)
        degrees = (self.i == city) | (self.j == city)
        return selection(len(self.i), [], self.length, rows=degrees, row_lower=two, row_upper=two)

    def subtours(self, z):
        """The edges within each component, and its size, unless there is only one."""
        graph = np.zeros((self.cities, self.cities), bool)
        graph[self.i, self.j] = z > 1e-6
        count, labels = connected_components(graph, directed=False)
        members = [labels == c for c in range(count * (count > 1))]
        return [(inside[self.i] & inside[self.j], inside.sum()) for inside in members]

    def evaluate(self, z):
        cuts = [cf.Cut.feasibility(edges, 1 - size) for edges, size in self.subtours(z)]
        return cf.Evaluation(value=np.inf if cuts else 0.0, cuts=cuts)
