"""condition-subset, against least squares on every subset."""

import logging

import numpy as np
import pandas as pd
import pytest

import cutframe as cf
from cutframe_plugins.condition_subset import ConditionSubset
from cutframe_problems import DataError, generate_regression
from tests.support.regressions import condition, enumerated, r_squared

WAYS = {
    "fast": ({}, "native", None),
    "fast on lazy": ({}, "lazy", "deepest+kelley"),
    "algorithm 3.1": ({"method": "paper"}, "auto", None),
    "algorithm 3.1 without elimination": (
        {"method": "paper", "backward_elimination": False},
        "auto",
        None,
    ),
    "minimal-infeasible": ({"method": "paper"}, "lazy", "minimal-infeasible"),
    "in-out": ({"method": "paper"}, "lazy", "in-out"),
    "misdo": ({"method": "misdo"}, "auto", None),
    "misdo without normal equations": (
        {"method": "misdo", "normal_equations": False},
        "auto",
        None,
    ),
}
EVERY_WAY = pytest.mark.parametrize("way", WAYS)


def solved(way, *data, **options):
    own, master, policy = WAYS[way]
    oracle = ConditionSubset(**own, **options).oracle(*data)
    return cf.solve(oracle, master=master, policy=policy, gap=1e-6)


@EVERY_WAY
def test_enumeration(way):
    sizes = [6, 7, 8, 9, 10] * 8 + [12] * 3 if way == "fast" else [6, 7, 8, 6, 7, 6, 6, 7, 12]
    # Without elimination, twelve columns take hundreds of MILPs.
    for seed, p in enumerate(sizes[:-1] if "without elimination" in way else sizes):
        features, response, options, best = enumerated(seed, p)
        result = solved(way, features, response, **options)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1.1e-6))
        assert result.bound >= best - 1e-9

        used = features[:, [int(name) - 1 for name in result.solution["features"]]]
        fitted = result.solution["intercept"] + used @ [*result.solution["coefficients"].values()]
        assert 1 - np.mean((response - fitted) ** 2) / response.var() == pytest.approx(best, 2e-6)
        assert result.solution["condition_number"] == pytest.approx(condition(used))


@pytest.mark.parametrize("method", ["forward", "backward"])
def test_the_heuristics_are_the_textbooks(method):
    for seed in range(4):
        drawn = generate_regression(40, 8, 8, correlation=0.95, seed=seed)
        features, response, kappa, everything = drawn.features, drawn.response, 60, set(range(8))

        def fit(subset, features=features, response=response):
            return r_squared(features[:, sorted(subset)], response)

        def allowed(subset, features=features, kappa=kappa):
            return condition(features[:, sorted(subset)]) <= kappa

        subset = set() if method == "forward" else everything
        while method == "backward" and not allowed(subset):
            subset = max((subset - {j} for j in subset), key=fit)
        while method == "forward" and (
            larger := [*filter(allowed, (subset | {j} for j in everything - subset))]
        ):
            subset = max(larger, key=fit)
        result = cf.solve(
            ConditionSubset(max_condition=kappa, method=method).oracle(features, response)
        )
        assert (result.status, result.objective) == ("feasible", pytest.approx(fit(subset)))


@EVERY_WAY
@pytest.mark.parametrize(("factor", "count"), [(1, 2), (1 - 1e-12, 2), (1 - 1e-8, 1)])
def test_a_subset_at_the_bound(way, factor, count):
    """Two columns with the correlation 0.6 have the condition number 4."""
    first, other = np.array([1.0, 1, -1, -1]), np.array([1.0, -1, 1, -1])
    features = np.column_stack([first, 0.6 * first + 0.8 * other])
    result = solved(way, features, other + 0.1 * first * other, max_condition=4 * factor)
    assert (result.status, len(result.solution["features"])) == ("optimal", count)


@EVERY_WAY
def test_ties_go_to_the_earlier_columns(way):
    a, b, noise = np.random.default_rng(0).normal(0, 1, (3, 30))
    table = pd.DataFrame({"a": a, "b": b, "sum": a + b, "copy": 2 * b, "y": a + 2 * b + noise})
    assert solved(way, table).solution["features"] == ["a", "b"]


@EVERY_WAY
def test_forced_columns_that_break_the_bound(way):
    features, response, _, _ = enumerated(1, 7)
    result = solved(way, features, response, force=[1, 2, 3])
    assert (result.status, result.message) == (
        "infeasible",
        "the forced features alone have a dependence",
    )


def test_a_limit_leaves_a_solution_and_a_true_bound():
    plugin = ConditionSubset(max_condition=50)
    best, result = (cf.solve(plugin.example(25, 0), node_limit=limit) for limit in (None, 3))
    assert (best.status, result.status) == ("optimal", "node_limit")
    assert result.objective <= best.bound
    assert best.objective <= result.bound


TEXT = """id,make,doors,weight,year,note,price
a1,audi,two,2.1,1985,,14
a2,bmw,four,2.9,1985,,31
a3,audi,four,NA,1985,,17
a4,fiat,two,1.4,1985,,7
a5,bmw,two,2.4,1985,,24
a6,?,four,2.0,1985,,9
a7,fiat,four,1.9,1985,,9.5
a8,audi,four,2.6,1985,,19
a9,fiat,two,1.5,1985,,6
"""


@pytest.mark.parametrize("source", ["file", "frame", "features and response"])
def test_a_table_as_statisticians_keep_it(source, tmp_path, caplog):
    (tmp_path / "cars.csv").write_text(TEXT)
    frame, plugin = (
        pd.read_csv(tmp_path / "cars.csv", na_values="?"),
        ConditionSubset(target="price", max_condition=1e4),
    )
    with caplog.at_level(logging.WARNING):
        if source == "file":
            oracle = plugin.load(tmp_path / "cars.csv")
        else:
            oracle = plugin.oracle(
                *([frame] if source == "frame" else [frame.iloc[:, :-1], frame["price"]])
            )
    for notice in ("note is empty", "2 of 9 rows", "id has another text", "dropped: year"):
        assert notice in caplog.text
    solution = cf.solve(oracle, gap=1e-9).solution
    complete = frame.drop(columns=["id", "note", "year"]).dropna()
    dummies = pd.get_dummies(complete.drop(columns="price"), dtype=float)[solution["features"]]
    assert sorted(solution["features"]) == ["doors_two", "make_audi", "make_bmw", "weight"]
    assert solution["r_squared"] == pytest.approx(r_squared(dummies.to_numpy(), complete["price"]))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TEXT, {"target": "prize"}, "no column is named 'prize'; the columns are id, make, doors"),
        (TEXT, {"target": "make"}, "the target make holds text"),
        (TEXT, {"target": "year"}, "the target is constant"),
        (TEXT, {"force": "make"}, "'make' is no feature; they are make_audi, make_bmw"),
        (TEXT, {"force": "year"}, "'year' is constant"),
        (TEXT, {"force": ["weight", "make_bmw"], "k": 1}, "2 features are forced, but k is 1"),
        (TEXT.replace("2.4", "2.4t"), {}, "line 6, column weight: '2.4t' is not a finite number"),
        ("a,b,y\n1,,3\n,2,4\n,3,5\n", {}, "fewer than two rows are complete; the column a"),
        (TEXT, {"max_condition": 0.5}, "max-condition must be 1 or more and at most 1e"),
    ],
)
def test_bad_input(text, options, message, tmp_path):
    (tmp_path / "cars.csv").write_text(text)
    with pytest.raises((DataError, cf.InputError), match=message):
        ConditionSubset(**options).load(tmp_path / "cars.csv")
