"""Random mixed-integer problems in odd units, against the same problem as one plain MILP."""

import math

import numpy as np
import pytest
from scipy import optimize

import cutframe as cf
from tests.support.oracles import LINEAR_MASTERS, Given, Nearest, RelaxedNearest, binaries

linear = pytest.mark.parametrize("master", LINEAR_MASTERS)


class Polyhedral(cf.Oracle):
    """Each θ is a maximum of planes. Only the oracle knows some rows, and sometimes the bounds."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 6))
        self.integer = np.arange(n) < rng.integers(1, n + 1)
        self.lower, self.upper = -1.0 * rng.integers(0, 4, n), 1.0 * rng.integers(1, 4, n)
        self.cost = rng.normal(size=n)
        self.planes = rng.normal(size=(rng.integers(0, 3), 6, n + 1)) * 2
        self.rows, self.secret = (rng.normal(size=(rng.integers(0, 3), n + 1)) for _ in range(2))
        self.rows[:, -1] -= 1
        self.secret[:, -1] -= 1
        self.free = rng.random() < 0.3
        if self.free:
            box = np.c_[np.vstack([np.eye(n), -np.eye(n)]), np.r_[-self.upper, self.lower]]
            self.secret = np.vstack([self.secret, box])
        self.unit, self.row_unit = 10.0 ** rng.choice([-8, 0, 8], 2)
        self.sizes = np.where(self.integer, 1.0, 10.0 ** rng.choice([-7, -3, 0, 4, 8], n))
        self.floor, self.fractional = rng.choice([-math.inf, -1e9, -100]), rng.random() < 0.5

    def formulation(self):
        return cf.Formulation(
            cost=self.cost * self.unit / self.sizes,
            lower=np.where(self.free, -math.inf, self.lower * self.sizes),
            upper=np.where(self.free, math.inf, self.upper * self.sizes),
            integer=self.integer,
            rows=self.rows[:, :-1] * self.row_unit / self.sizes,
            row_upper=-self.rows[:, -1] * self.row_unit,
            floors=np.full(len(self.planes), self.floor * self.unit),
        )

    def evaluate(self, point):
        plain = np.append(point / self.sizes, 1.0)
        if len(broken := self.secret[self.secret @ plain > 1e-5]):
            cuts = [cf.Cut.feasibility(row[:-1] / self.sizes, row[-1]) for row in broken]
            return cf.Evaluation(value=math.inf, cuts=cuts)
        highest = [self.unit * planes[(planes @ plain).argmax()] for planes in self.planes]
        cuts = [cf.Cut.optimality(a[:-1] / self.sizes, a[-1], p) for p, a in enumerate(highest)]
        return cf.Evaluation(value=sum(a @ plain for a in highest), cuts=cuts)

    def optimum(self):
        parts = len(self.planes)
        thetas = np.repeat(-np.eye(parts), 6, axis=0)
        rows = np.vstack([self.rows, self.secret, *self.planes])
        matrix = np.c_[
            rows[:, :-1], np.vstack([np.zeros((len(rows) - len(thetas), parts)), thetas])
        ]
        answer = optimize.milp(
            np.r_[self.cost, np.ones(parts)],
            integrality=np.r_[self.integer, np.zeros(parts)],
            bounds=(np.r_[self.lower, [-np.inf] * parts], np.r_[self.upper, [np.inf] * parts]),
            constraints=[(matrix, -np.inf, -rows[:, -1])] if len(rows) else None,
            options={"mip_rel_gap": 0},
        )
        return math.inf if answer.x is None else answer.fun


@linear
def test_random_problems(master):
    for seed in range(200):
        oracle = Polyhedral(seed)
        optimum, result = oracle.optimum(), cf.solve(oracle, master=master, gap=1e-6, time_limit=20)
        noise = 1e-4 * (1 + abs(optimum)) if optimum < math.inf else 0
        assert result.bound / oracle.unit <= optimum + noise, seed
        assert result.objective is None or result.objective / oracle.unit >= optimum - noise, seed
        assert result.status == ("optimal" if optimum < math.inf else "infeasible"), seed


@linear
@pytest.mark.parametrize("width", [1e4, 1e8, 1e9, 1e20])
def test_very_wide_integer_ranges(master, width):
    oracle = Nearest([2.4, 7.7], lower=[-width] * 2, upper=[width] * 2, row_upper=[np.inf])
    result = cf.solve(oracle, master=master)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.25))


@linear
@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize(("upper", "status"), [(1e9, "optimal"), (math.inf, "stalled")])
def test_a_tiny_cost_over_a_wide_range(master, integer, upper, status):
    model = cf.Formulation(
        cost=[1, -1e-9], lower=[0, 0], upper=[1, upper], integer=[1, integer], floors=[], offset=100
    )
    result = cf.solve(Given(model, lambda v: cf.Evaluation(value=0)), master=master)
    assert result.status == status
    assert result.bound <= 99 + 1e-9


@linear
@pytest.mark.parametrize("floor", [-1e6, -1e9, -1e30])
def test_a_loose_floor_on_free_integers(master, floor):
    oracle = Nearest([2.4, 7.7], lower=[-np.inf] * 2, upper=[np.inf] * 2, floors=[floor])
    result = cf.solve(oracle, master=master, node_limit=1000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.25))


@linear
@pytest.mark.parametrize(("row", "upper"), [([-1e-7, 1], 1e-7), ([-1, 1e6], 1)])
def test_a_row_is_checked_in_its_own_units(master, row, upper):
    """x > 0 needs z = 1, which costs more than x can gain."""
    most = -row[0] / row[1]
    model = cf.Formulation(
        cost=[2, -1 / most],
        lower=[0, 0],
        upper=[1, upper],
        integer=[True, False],
        rows=[row],
        row_upper=[0],
        floors=[],
    )
    result = cf.solve(
        Given(model, lambda v: cf.Evaluation(value=0)), master=master, start=[0, most]
    )
    assert (result.status, result.objective) == ("optimal", 0)


@linear
def test_a_huge_value_does_not_make_small_ones_count_as_zero(master):
    values = {(0, 0): 1e6, (1, 0): 9e-7, (0, 1): 1e-8, (1, 1): 5}
    oracle = Given(binaries(2, [0]), lambda z: cf.Evaluation(value=values[tuple(z)]))
    oracle.starts = lambda: [[0, 0], [1, 0]]
    assert cf.solve(oracle, master=master).objective == 1e-8


def test_an_empty_list_of_branches_closes_no_node():
    class Leaves(RelaxedNearest):
        def relax(self, node):
            relaxation = super().relax(node)
            relaxation.branches = []
            return relaxation

    assert cf.solve(Leaves([2.4, 7.7])).objective == pytest.approx(0.25)
