"""The command line, with plugins that get stuck in one call. Run it with python -m."""

import os
import signal
import sys
from importlib import metadata

import attrs

from cutframe import _registry
from cutframe._cli.main import main
from tests.support.oracles import Nearest
from tests.support.outside import NearestPlugin


def never_return():
    """One call that holds the interpreter, and looks at no signal."""
    print("stuck", file=sys.stderr, flush=True)
    sum(range(10**13))


class StuckOracle(Nearest):
    calls = 0

    def starts(self):
        yield [2, 7]

    def evaluate(self, point):
        self.calls += 1
        if self.calls == 2:
            self.fail()
        return super().evaluate(point)

    def solution(self, point):
        return {"total": point.sum()}


@attrs.frozen
class Stuck(NearestPlugin):
    where: str = "evaluate"

    def example(self, size, seed):
        if self.where == "load":
            never_return()
        oracle = StuckOracle([2.4, 7.7])
        crash = self.where == "crash"
        oracle.fail = (lambda: os.kill(os.getpid(), signal.SIGKILL)) if crash else never_return
        return oracle


def sticking_at(k):
    """Make ridge-portfolio's preparation stick when it may hold k assets."""
    plugin = _registry.load("plugin", "ridge-portfolio")
    build = plugin.oracle

    def oracle(self, data):
        built = build(self, data)
        if self.k == k:
            built.prepare = lambda context: never_return()
        return built

    plugin.oracle = oracle


if __name__ == "__main__":
    entry = metadata.EntryPoint("stuck", "tests.support.stuck:Stuck", "cutframe.plugins")
    _registry.entries("plugin")["stuck"] = entry
    if sys.argv[1] == "frontier":
        sticking_at(2)
    main()
