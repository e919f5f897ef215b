"""Capacitated facility location under uncertain demand, by classical Benders decomposition."""

import json
from pathlib import Path

import attrs
import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit.linear import LinearProgram


class Transport:
    """One scenario's LP: minimise c'x subject to Ax ≥ b − By and x ≥ 0.

    xᵢⱼ is the share of customer i that site j serves. The rows say that every customer is served,
    that a site keeps within its capacity, and that xᵢⱼ ≤ yⱼ.
    """

    def __init__(self, unit_costs: np.ndarray, demands: np.ndarray, capacities: np.ndarray):
        customers, sites = unit_costs.shape
        each_site, each_pair = sparse.identity(sites), sparse.identity(customers * sites)
        served = sparse.kron(sparse.identity(customers), np.ones((1, sites)))
        self.c = c = (demands[:, None] * unit_costs).ravel()
        self.A = sparse.vstack([served, -sparse.kron([demands], each_site), -each_pair])
        self.b = np.concatenate([np.ones(customers), np.zeros(sites + customers * sites)])
        opened = sparse.kron(np.ones((customers, 1)), each_site)
        self.B = sparse.vstack([np.zeros((customers, sites)), sparse.diags(capacities), opened])
        self.B_transposed = self.B.T.tocsr()
        # The columns are x and then y, which its bounds fix. So each solve starts from the last.
        self.lower, self.upper = np.zeros(len(c) + sites), np.full(len(c) + sites, np.inf)
        model = cf.Formulation(
            cost=np.append(c, np.zeros(sites)),
            lower=self.lower,
            upper=self.upper,
            integer=np.zeros(len(self.lower)),
            rows=sparse.hstack([self.A, self.B]),
            row_lower=self.b,
            floors=[],
        )
        self.lp = LinearProgram(model, stop=lambda: False)

    def duals(self, y: np.ndarray) -> np.ndarray | None:
        """The π that maximises π'(b − By) over A'π ≤ c and π ≥ 0. None if no x is feasible."""
        self.lower[-len(y) :] = self.upper[-len(y) :] = y
        self.lp.set_bounds(self.lower, self.upper)
        return self.lp.duals()[0] if self.lp.solve(np.inf).status == "optimal" else None

    def ray(self) -> np.ndarray:
        """Farkas' proof that the last LP has no x: π ≥ 0 with A'π ≤ 0 and π'(b − By) > 0."""
        return self.lp.dual_ray()

    def best_duals(self, y: np.ndarray, core: np.ndarray) -> np.ndarray:
        """Magnanti and Wong: of the duals that are optimal at y, the best at the core point.

        They are the optimal ones a short way from y towards the core, as Sherali and Lunday show.
        """
        duals, moved = self.duals(y), self.duals(y + 1e-4 * (core - y))
        sides = self.b - y @ self.B_transposed
        return moved if moved is not None and moved @ sides >= (1 - 1e-9) * duals @ sides else duals

    def plane(self, duals: np.ndarray) -> tuple[np.ndarray, float]:
        """π'(b − By) as coefficients of y and a constant."""
        return -(self.B_transposed @ duals), duals @ self.b


class Benders(cf.Oracle):
    """y opens sites, and θ[s] is scenario s's share of the expected cost of transport."""

    fractional = True
    monotone = "supersets"

    def __init__(self, opening_costs, capacities, unit_costs, demands):
        self.opening_costs = np.array(opening_costs, float)
        unit_costs, demands = np.array(unit_costs, float), np.array(demands, float, ndmin=2)
        capacities = np.array(capacities, float)
        self.scenarios = [Transport(unit_costs / len(demands), d, capacities) for d in demands]

    def formulation(self):
        ones = np.ones(len(self.opening_costs))
        floors = np.zeros(len(self.scenarios))
        return cf.Formulation(
            cost=self.opening_costs, lower=0 * ones, upper=ones, integer=ones, floors=floors
        )

    def evaluate(self, point):
        cuts = []
        for part, lp in enumerate(self.scenarios):
            duals = lp.duals(point)
            if duals is None:
                cut = cf.Cut.feasibility(*lp.plane(lp.ray()))
                return cf.Evaluation(value=np.inf, cuts=[cut])
            cuts.append(cf.Cut.optimality(*lp.plane(duals), part))
        return cf.Evaluation(value=sum(cut.at(point) for cut in cuts), cuts=cuts)

    def pareto(self, point, core):
        cuts = [
            cf.Cut.optimality(*lp.plane(lp.best_duals(point, core)), part)
            for part, lp in enumerate(self.scenarios)
        ]
        return cf.Evaluation(value=sum(cut.at(point) for cut in cuts), cuts=cuts)

    def interior(self):
        return np.full(len(self.opening_costs), 0.9)

    def solution(self, point):
        return {"open": np.flatnonzero(point) + 1}


@attrs.frozen
class FacilityLocation(cf.Plugin):
    """Capacitated facility location.

    FILE is JSON with opening_costs and capacities by site, unit_costs by customer and site, and
    demands by scenario and customer. No cost may be negative.
    """

    scenarios: int = attrs.field(default=2, metadata={"help": "Demand scenarios in an example."})

    def load(self, source: Path) -> cf.Oracle:
        data = json.loads(source.read_text(encoding="utf-8"))
        keys = ("opening_costs", "capacities", "unit_costs", "demands")
        if not isinstance(data, dict) or sorted(data) != sorted(keys):
            raise ValueError(f"the keys must be {', '.join(keys)}")
        if not all((np.array(data[key], float) >= 0).all() for key in keys):
            raise ValueError("every number must be 0 or more")
        return Benders(**data)

    def example(self, size: int, seed: int) -> cf.Oracle:
        """Sites and twice as many customers in the unit square, with thrice the capacity needed."""
        rng = np.random.default_rng(seed)
        sites, customers = rng.random((size, 2)), rng.random((2 * size, 2))
        demands = rng.uniform(5, 35, (self.scenarios, 2 * size))
        capacities = rng.uniform(1, 3, size)
        capacities *= 3 * demands.sum(axis=1).max() / capacities.sum()
        opening_costs = rng.uniform(10, 20, size) * np.sqrt(capacities)
        unit_costs = 10 * np.linalg.norm(customers[:, None] - sites, axis=2)
        return Benders(opening_costs, capacities, unit_costs, demands)
