"""Perspective MISOCPs in CPLEX and in SCIP, with one thread and the gap 1e-4.

Each function returns the seconds in the solver alone, the objective, and whether it was proven.
Those for a market solve (32) of Bertsimas and Cory-Wright, for κ = 0, and get the covering row that
cutframe's masters get.
"""

import time

import numpy as np
import pyscipopt


def cplex_misocp(market, k, gamma, min_return, time_limit, strategy):
    """`strategy` is miqcpstrat: 0 lets CPLEX choose, and 1 solves a QCP at each node.

    The weights add up to 10 and the objective is in thousandths, which was the fastest of the
    scalings tried. In the paper's own units, CPLEX can take twenty times as long.
    """
    import cplex

    n = len(market.names)
    x, z = list(range(n)), list(range(n, 2 * n))
    with _quiet_cplex() as model:
        model.variables.add(
            obj=[0.0] * 2 * n + [5 / gamma] * n,
            ub=[cplex.infinity] * n + [1.0] * n + [cplex.infinity] * n,
            types="C" * n + "B" * n + "C" * n,
        )
        quadratic = [[x, row.tolist()] for row in 10 * market.covariance()]
        model.objective.set_quadratic(quadratic + [[[], []]] * 2 * n)
        covering = (1.0 * (market.mean >= min_return)).tolist()
        model.linear_constraints.add(
            lin_expr=[[x, [1.0] * n], [x, market.mean.tolist()], [z, [1.0] * n], [z, covering]],
            senses="EGLG",
            rhs=[10.0, 10 * min_return, k, 1.0],
        )
        seconds, objective, proven = _solve_with_cones(model, n, time_limit, strategy)
        return seconds, objective / 1e3, proven


def cplex_buy_ins(problem, delta, k, time_limit, strategy):
    """A pard instance with Q = R + diag(δ). Again the weights add up to 10."""
    import cplex

    n = len(delta)
    y, x = list(range(n)), list(range(n, 2 * n))
    with _quiet_cplex() as model:
        model.variables.add(
            obj=[0.0] * 2 * n + (delta / 100).tolist(),
            ub=[cplex.infinity] * n + [1.0] * n + [cplex.infinity] * n,
            types="C" * n + "B" * n + "C" * n,
        )
        rest = (problem.quadratic - np.diag(delta)) / 50
        model.objective.set_quadratic([[y, row.tolist()] for row in rest] + [[[], []]] * 2 * n)
        model.linear_constraints.add(
            lin_expr=[
                [y, [1.0] * n],
                [y, (100 * problem.rows_y.toarray()[1]).tolist()],
                [x, [1.0] * n],
            ],
            senses="ELL",
            rhs=[10.0, 1000 * problem.row_upper[1], k or n],
        )
        for ends, sense in ((problem.lower, "G"), (problem.upper, "L")):
            rows = [[[i, n + i], [1.0, -10 * ends[i]]] for i in y]
            model.linear_constraints.add(lin_expr=rows, senses=sense * n)
        return _solve_with_cones(model, n, time_limit, strategy)


def _quiet_cplex():
    import cplex

    model = cplex.Cplex()
    for stream in ("log", "results", "warning"):
        getattr(model, f"set_{stream}_stream")(None)
    model.parameters.threads.set(1)
    return model


def _solve_with_cones(model, n, time_limit, strategy):
    """The variables are n amounts, their indicators, and the bounds on their perspectives."""
    for i in range(n):
        cone = [[i, 2 * n + i], [i, n + i], [1.0, -1.0]]
        model.quadratic_constraints.add(quad_expr=cone, sense="L", rhs=0.0)
    model.parameters.timelimit.set(time_limit)
    model.parameters.mip.strategy.miqcpstrat.set(strategy)
    started = time.perf_counter()
    model.solve()
    seconds, solution = time.perf_counter() - started, model.solution
    objective = solution.get_objective_value() if solution.is_primal_feasible() else np.inf
    proven = (solution.status.MIP_optimal, solution.status.optimal_tolerance)
    return seconds, objective, solution.get_status() in proven


def scip_misocp(market, k, gamma, min_return, time_limit):
    """Weights are in percent, since SCIP's absolute tolerances would swamp an objective of 1e-3."""
    n, total = len(market.names), pyscipopt.quicksum
    model = pyscipopt.Model()
    model.hideOutput()
    x = [model.addVar(ub=100.0) for _ in range(n)]
    z = [model.addVar(vtype="B") for _ in range(n)]
    theta = [model.addVar(obj=0.5 / gamma) for _ in range(n)]
    risk = model.addVar(obj=0.5)
    exposures = [model.addVar(lb=None) for _ in range(n)]
    for exposure, row in zip(exposures, np.linalg.cholesky(market.covariance()).T, strict=True):
        model.addCons(exposure == total(float(a) * v for a, v in zip(row, x, strict=True) if a))
    model.addCons(total(exposure * exposure for exposure in exposures) <= risk)
    model.addCons(total(x) == 100)
    model.addCons(
        total(float(m) * v for m, v in zip(market.mean, x, strict=True)) >= 100 * min_return
    )
    model.addCons(total(z) <= k)
    model.addCons(total(z[i] for i in np.flatnonzero(market.mean >= min_return)) >= 1)
    for i in range(n):
        model.addCons(x[i] * x[i] <= theta[i] * z[i])
        model.addCons(x[i] <= 100 * z[i])
    model.setParams({"limits/time": time_limit, "limits/gap": 1e-4})
    started = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - started
    objective = model.getObjVal() / 1e4 if model.getNSols() else np.inf
    return seconds, objective, model.getStatus() in ("optimal", "gaplimit")


def cplex_robust(market, k, pieces, time_limit, strategy):
    """The conic form of Kobayashi's (4.9), with a perspective ridge and the default γ and κ."""
    import cplex

    n, free = len(market.names), -cplex.infinity
    x, z, exposures = list(range(n)), list(range(n, 2 * n)), list(range(3 * n, 4 * n))
    big_q, q, r, size, s, m = range(4 * n, 4 * n + 6)
    with _quiet_cplex() as model:
        model.variables.add(
            obj=[0.0] * 2 * n + [np.sqrt(n) / 20] * n + [0.0] * n + [4.0, 0.0, 1.0, 1.0, 0.0, 0.0],
            lb=[0.0] * 3 * n + [free] * n + [0.0, free, free, 0.0, 0.0, free],
            ub=[1.0] * 2 * n + [cplex.infinity] * (2 * n + 6),
            types="C" * n + "B" * n + "C" * (2 * n + 6),
        )
        root = np.linalg.cholesky(market.covariance()).T
        rows = [[[*x[i:], exposures[i]], [*root[i, i:].tolist(), -1.0]] for i in x]
        rows += [[[*x, m], [*market.mean.tolist(), -1.0]], [x, [1.0] * n], [z, [1.0] * n]]
        rows += [[[q, size], [sign, -1.0]] for sign in (1.0, -1.0)]
        rows += [[[i, n + i], [1.0, -1.0]] for i in x]
        senses, sides = "E" * (n + 2) + "L" * (n + 3), [0.0] * (n + 1) + [1.0, k] + [0.0] * (n + 2)
        model.linear_constraints.add(lin_expr=rows, senses=senses, rhs=sides)
        cones = [[[*exposures, s], [*exposures, s], [1.0] * n + [-1.0]]]
        for a, b in pieces.tolist():
            u, v = model.variables.add(lb=[free, 0.0], types="CC")
            links = [[[q, s, u], [1.0, a, -2.0]], [[r, m, v], [1.0, a, -1.0]]]
            model.linear_constraints.add(lin_expr=links, senses="EE", rhs=[0.0, -b])
            cones.append([[u, big_q], [u, v], [1.0, -1.0]])
        for cone in cones:
            model.quadratic_constraints.add(quad_expr=cone, sense="L", rhs=0.0)
        return _solve_with_cones(model, n, time_limit, strategy)
