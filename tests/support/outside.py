"""Plugins as an outside package would write them."""

import os
from typing import Literal

import attrs
import numpy as np

import cutframe as cf
from tests.support.oracles import Given, Nearest, binaries


@attrs.frozen
class NearestPlugin(cf.Plugin):
    """Nearest integer point under a budget."""

    shift: float = 0.0
    halved: bool = False
    rounding: Literal["none", "down"] = "none"

    def load(self, source):
        print("Loading")
        os.write(1, b"as C code would\n")
        target = (np.loadtxt(source) + self.shift) / (1 + self.halved)
        return Nearest(np.floor(target) if self.rounding == "down" else target)

    def example(self, size, seed):
        return Nearest(np.random.default_rng(seed).uniform(0, 9, size))


@attrs.frozen
class Fileless(NearestPlugin):
    takes_file = False
    preferred_master = "multi-tree"

    def load(self, source):
        assert source is None
        return Nearest([self.shift])


@attrs.frozen
class Clashing(NearestPlugin):
    gap: float = 0.0


@attrs.frozen
class Failing(NearestPlugin):
    def example(self, size, seed):
        return Given(binaries(2, [0]), lambda z: cf.Evaluation(value=np.nan if seed else 1 / 0))
