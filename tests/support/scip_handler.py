"""The separation of a plain oracle in a hand-written PySCIPOpt handler, with SCIP's defaults."""

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT, quicksum

from tests.support.plain_oracles import Salesman


class _Handler(pyscipopt.Conshdlr):
    def __init__(self, variables, broken):
        self.variables, self.broken = variables, broken

    def _rows(self, solution):
        return self.broken(np.array([self.model.getSolVal(solution, v) for v in self.variables]))

    def _added(self, found, otherwise):
        rows = list(self._rows(None))
        for row in rows:
            self.model.addCons(row())
        return {"result": found if rows else otherwise}

    def conscheck(self, constraints, solution, *_):
        is_feasible = next(self._rows(solution), None) is None
        return {"result": SCIP_RESULT.FEASIBLE if is_feasible else SCIP_RESULT.INFEASIBLE}

    def consenfolp(self, *_):
        return self._added(SCIP_RESULT.CONSADDED, SCIP_RESULT.FEASIBLE)

    def conssepalp(self, *_):
        return self._added(SCIP_RESULT.CONSADDED, SCIP_RESULT.DIDNOTFIND)

    def conslock(self, constraint, kind, positive, negative):
        for variable in self.variables:
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


def solve_by_handler(oracle, time_limit):
    """The model after its solve. A fractional oracle separates at the root's LP points too."""
    model, given = pyscipopt.Model(), oracle.formulation()
    model.hideOutput()
    model.setParams({"limits/gap": 1e-4, "limits/time": time_limit})
    model.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False})
    z = [model.addVar(vtype="B", obj=cost) for cost in given.cost]
    thetas = [model.addVar(lb=floor, obj=1) for floor in given.floors]
    for row, lower, upper in zip(given.rows, given.row_lower, given.row_upper, strict=True):
        total = quicksum(z[j] for j in np.flatnonzero(row))
        model.addCons(total == lower if lower == upper else total >= lower)

    def subtours(values):
        for edges, size in oracle.subtours(values):
            yield lambda e=edges, s=size: quicksum(z[j] for j in np.flatnonzero(e)) <= s - 1

    def underestimates(values):
        paid, savings = oracle.savings(values[: len(z)])
        for i in np.flatnonzero(paid - savings @ values[: len(z)] > values[len(z) :] + 1e-5):
            terms = [(float(savings[i, j]), z[j]) for j in np.flatnonzero(savings[i])]
            yield lambda i=i, t=terms: thetas[i] + quicksum(a * v for a, v in t) >= paid[i]

    handler = _Handler(z + thetas, subtours if isinstance(oracle, Salesman) else underestimates)
    frequency = 0 if oracle.fractional else -1
    model.includeConshdlr(
        handler, "cuts", "", enfopriority=-4_000_000, chckpriority=-7_000_000, sepafreq=frequency
    )
    model.addPyCons(model.createCons(handler, "cuts"))
    model.optimize()
    return model
