"""A limit or Ctrl-C returns the best point so far and a true bound."""

import functools
import signal
import threading
import types

import numpy as np
import pytest

import cutframe as cf
from cutframe.toolkit import linear
from tests.support.oracles import EXACT_MASTERS, Nearest, Regression, enumerated

exact = pytest.mark.parametrize("master", EXACT_MASTERS)


@functools.cache
def optimum():
    return enumerated(Regression.random(0, n=13, k=5))


class Hooked(Regression):
    """Calls `hook` at the given evaluation. It has one start, and takes many more to solve."""

    @classmethod
    def calling(cls, hook, at):
        oracle = cls.random(0, n=13, k=5)
        oracle.hook, oracle.at, oracle.calls = hook, at, 0
        return oracle

    def starts(self):
        yield np.eye(13)[0]

    def evaluate(self, point):
        self.calls += 1
        if self.calls == self.at:
            self.hook()
        return super().evaluate(point)


def assert_honest(result, status):
    assert result.status == status
    assert result.bound <= optimum() <= result.objective
    assert result.objective == Regression.random(0, n=13, k=5).evaluate(result.point).value


def raise_interrupt():
    raise KeyboardInterrupt


@exact
@pytest.mark.parametrize("at", [2, 20, 60])
@pytest.mark.parametrize("hook", [raise_interrupt, lambda: signal.raise_signal(signal.SIGINT)])
def test_ctrl_c(master, at, hook):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        oracle = Hooked.calling(hook, at)
        assert_honest(cf.solve(oracle, master=master), "interrupted")
        assert oracle.calls <= at + 2
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when a test says so."""
    fake = types.SimpleNamespace(now=0.0)
    fake.perf_counter = lambda: fake.now
    monkeypatch.setattr("cutframe._driver.progress.time", fake)
    return fake


@exact
@pytest.mark.parametrize("at", [2, 20, 60])
def test_time_limit(master, at, clock):
    oracle = Hooked.calling(lambda: setattr(clock, "now", 1e4), at)
    assert_honest(cf.solve(oracle, master=master, time_limit=1000), "time_limit")
    assert oracle.calls <= at + 2


def test_each_solver_call_gets_only_the_time_left(clock, monkeypatch):
    given, solve = [], linear.LinearProgram.solve

    def slow(self, seconds, *arguments):
        given.append(seconds)
        clock.now += 100
        return solve(self, seconds, *arguments)

    monkeypatch.setattr(linear.LinearProgram, "solve", slow)
    result = cf.solve(Hooked.calling(None, 0), master="multi-tree", time_limit=450)
    assert_honest(result, "time_limit")
    assert given == [450, 350, 250, 150, 50]


@exact
@pytest.mark.parametrize("limit", [0, 1, 3])
def test_node_limit(master, limit):
    result = cf.solve(Hooked.calling(None, 0), master=master, node_limit=limit)
    assert_honest(result, "node_limit")
    # HiGHS looks at its limit only between rounds of nodes.
    assert limit <= result.nodes <= limit + (master == "multi-tree")


def test_a_limit_in_preprocessing_passes_through_the_oracles_handlers(clock):
    class Slow(Nearest):
        def prepare(self, context):
            while True:
                try:
                    clock.now += 1
                    context.check()
                except Exception:
                    pass

    result = cf.solve(Slow([1, 2]), time_limit=5)
    assert (result.status, result.objective, result.bound) == ("time_limit", None, None)


def test_loading_kernels_comes_before_the_clock(clock):
    oracle = Nearest([1.2, 2])
    oracle.load_kernels = lambda: setattr(clock, "now", 100.0)
    assert cf.solve(oracle, time_limit=50).status == "optimal"


@exact
def test_a_solve_in_another_thread(master):
    results = []
    thread = threading.Thread(
        target=lambda: results.append(cf.solve(Regression.random(0), master=master))
    )
    thread.start()
    thread.join()
    assert results[0].objective == pytest.approx(enumerated(Regression.random(0)))


@pytest.mark.parametrize(
    "settings",
    [
        {"gap": -1},
        {"gap": np.nan},
        {"time_limit": -1},
        {"node_limit": -1},
        {"seed": -1},
        {"start": [1]},
        {"master": 3},
        {"policy": cf.CutPolicy},
    ],
    ids=str,
)
def test_bad_settings(settings):
    with pytest.raises(cf.InputError, match=next(iter(settings)).replace("_", " ")):
        cf.solve(Nearest([1, 2]), **settings)
