"""Outside oracles of many shapes, and the same problems as SCIP's own nonlinear models."""

import math

import numpy as np
import pyscipopt

import cutframe as cf


class Convex(cf.Oracle):
    """A random convex mixed-integer problem, in plain NumPy.

    It may have equality rows, general integers, continuous variables, huge or absent bounds, smooth
    and piecewise-linear θ, and ellipsoids and exponential constraints that only the oracle knows,
    at any scale and tolerance. `centre` meets the rows, and lies strictly inside the constraints.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 7))
        self.integer = np.arange(n) < rng.integers(1, n + 1)
        centre = np.where(self.integer, rng.integers(0, 4, n), rng.uniform(0, 4, n).round(1))
        self.cost = rng.normal(size=n).round(2) * (rng.random() < 0.8)
        self.rows = rng.integers(-3, 6, (rng.integers(0, 3), n)).astype(float)
        is_equality = rng.random(len(self.rows)) < 0.5
        self.row_upper = self.rows @ centre + rng.integers(0, 4, len(self.rows)) * ~is_equality
        absent = rng.choice([-math.inf, -1e9, -1e30])
        self.row_lower = np.where(is_equality, self.row_upper, absent)

        def shape():
            return rng.normal(size=(n, n)).round(1) / 2 + 2 * np.eye(n)

        def near():
            return centre + rng.normal(size=n).round(1)

        kinds = rng.choice(["squares", "absolute"], rng.integers(0, 3))
        self.parts = [(kind, shape(), near()) for kind in kinds]
        self.ellipsoids = []
        for _ in range(rng.integers(0, 3)):
            # Whole data let an integer point touch the boundary.
            matrix, middle = (
                (shape(), near()) if rng.random() < 0.6 else (np.eye(n), near().round())
            )
            inside = np.sum((matrix @ (centre - middle)) ** 2)
            self.ellipsoids.append((matrix, middle, math.ceil(inside + rng.uniform(0.5, 9))))
        self.exponentials = []
        if self.ellipsoids and rng.random() < 0.4:
            j, row = rng.integers(n), rng.integers(0, 3, n)
            self.exponentials.append((j, row, math.ceil(math.exp(centre[j]) + row @ centre + 1)))

        self.lower, self.upper = np.zeros(n), centre.round() + rng.integers(1, 5, n)
        is_coercive = self.ellipsoids or "squares" in kinds
        if is_coercive and rng.random() < 0.6:
            far = rng.choice([1e3, 1e5, 1e7, 1e9, 1e15, 1e20, 1e30, math.inf])
            self.upper[rng.random(n) < 0.7] = far
            self.lower[rng.random(n) < 0.3] = -far
        self.floor = rng.choice([0.0, -math.inf, -1e12])
        self.unit, self.scale = 10.0 ** rng.choice([-6, 0, 0, 6], 2)
        self.tolerance = rng.choice([0.0, 0.0, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5])
        self.fractional, self.all_cuts = rng.random(2) < [0.6, 0.5]

    def formulation(self):
        return cf.Formulation(
            cost=self.unit * self.cost,
            lower=self.lower,
            upper=self.upper,
            integer=self.integer,
            rows=self.rows,
            row_lower=self.row_lower,
            row_upper=self.row_upper,
            floors=[self.unit * self.floor] * len(self.parts),
        )

    def constraints(self, v):
        for matrix, middle, side in self.ellipsoids:
            residual = matrix @ (v - middle)
            yield residual @ residual - side, 2 * residual @ matrix
        for j, row, side in self.exponentials:
            # Far out, the tangent at 30 stands in for the exponential.
            slope = math.exp(min(v[j], 30))
            value = slope * (1 + max(v[j] - 30, 0)) + row @ v - side
            yield value, row + slope * (np.arange(len(v)) == j)

    def evaluate(self, v):
        broken = [(g, slopes) for g, slopes in self.constraints(v) if g > self.tolerance]
        if broken:
            cuts = [
                cf.Cut.feasibility(self.scale * slopes, self.scale * (g - slopes @ v))
                for g, slopes in broken[: None if self.all_cuts else 1]
            ]
            return cf.Evaluation(value=math.inf, cuts=cuts)
        total, cuts = 0.0, []
        for part, (kind, matrix, middle) in enumerate(self.parts):
            residual = matrix @ (v - middle)
            weights = residual if kind == "squares" else np.sign(residual)
            value = self.unit * weights @ residual
            slopes = self.unit * (1 + (kind == "squares")) * weights @ matrix
            total += value
            cuts.append(cf.Cut.optimality(slopes, value - slopes @ v, part))
        return cf.Evaluation(value=total, cuts=cuts)

    def optimum(self, slack=0.0):
        """SCIP's optimum with the constraints moved out by `slack`, in units of 1."""
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({"limits/gap": 1e-7, "limits/absgap": 1e-7, "limits/time": 20})
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        # The optimum lies near the centre, so this box changes nothing.
        bounds = zip(self.lower.clip(-200), self.upper.clip(None, 200), self.integer, strict=True)
        v = np.array([model.addVar(lb=a, ub=b, vtype="I" if i else "C") for a, b, i in bounds])

        def residuals(matrix, middle):
            for term in matrix @ (v - middle):
                residual = model.addVar(lb=None)
                model.addCons(residual == term)
                yield residual

        for row, low, high in zip(self.rows, self.row_lower, self.row_upper, strict=True):
            model.addCons(row @ v == high if low == high else row @ v <= high)
        for matrix, middle, side in self.ellipsoids:
            model.addCons(sum(r * r for r in residuals(matrix, middle)) <= side + slack)
        for j, row, side in self.exponentials:
            model.addCons(pyscipopt.exp(v[j]) + row @ v <= side + slack)
        objective = self.cost @ v
        for kind, matrix, middle in self.parts:
            for r in residuals(matrix, middle):
                height = model.addVar()
                for piece in [r * r] if kind == "squares" else [r, -r]:
                    model.addCons(height >= piece)
                objective += height
        model.setObjective(objective)
        model.optimize()
        assert model.getStatus() in ("optimal", "gaplimit"), model.getStatus()
        return model.getObjVal()


def fault(seed, master, fractional=False, **settings):
    """What is wrong with a solve of this seed's problem, or None."""
    oracle = Convex(seed)
    oracle.fractional |= fractional
    result = cf.solve(oracle, master=master, time_limit=20, **settings)
    if result.status != "optimal":
        return f"{result.status} at [{result.bound}, {result.objective}]"
    if oracle.evaluate(result.point).value == math.inf:
        return "the oracle rejects the point"
    objective, bound = result.objective / oracle.unit, result.bound / oracle.unit
    loose = oracle.optimum(oracle.tolerance)
    noise = 2e-5 * (1 + abs(loose))
    # SCIP has a tolerance too, which is worth its square root where a constraint is only touched.
    if objective < loose - noise or (
        bound > loose + noise and bound > oracle.optimum(-1e-5) + noise
    ):
        return f"[{bound}, {objective}] against {loose}"
    return None
