"""Normal scenarios with a market's mean and covariance."""

import contextlib
import math
from pathlib import Path

import numpy as np
import psutil

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.risk import square_root
from cutframe_problems import Market

_NUMBERS_AT_ONCE = 500_000
# Beside the returns, a solve holds about this many numbers for each scenario.
_WORK_VECTORS = 10


def normal_draws(market: Market, count: int, context: cf.Context) -> Floats:
    """One row an asset and one column a scenario."""
    factor, factored, specific = market.covariance_parts()
    n = len(factor)
    if not factored or factor.shape[1] > n:
        covariance, specific = market.covariance(), np.zeros(n)
        try:
            # Unlike eigenvectors, this factor is unique, so a seed means the same on any machine.
            factor = np.asarray(np.linalg.cholesky(covariance), float)
        except np.linalg.LinAlgError:
            factor = square_root(covariance)
    rng, draws = np.random.default_rng(context.seed), np.empty((n, count))
    width = max(_NUMBERS_AT_ONCE // n, 1)
    for start in range(0, count, width):
        context.check()
        block = draws[:, start : start + width]
        block[:] = factor @ rng.standard_normal((block.shape[1], factor.shape[1])).T
        if specific.any():
            block += np.sqrt(specific)[:, None] * rng.standard_normal(block.shape)
        block += market.mean[:, None]
    return draws


def check_memory(count: int, assets: int) -> None:
    """Refuse a number of scenarios that cannot be held."""
    each, room = 8 * (assets + _WORK_VECTORS), 0.8 * _memory()
    if count > room / each:
        raise cf.InputError(
            f"{count:,} scenarios of {assets:,} assets need {count * each // 10**8 / 10:,} GB of "
            f"memory: scenarios can be at most {int(room / each):,} here"
        )


def _memory() -> float:
    """The bytes that this process may use: the machine's, its container's, or its own limit."""
    limits = [float(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        limits.append(math.inf if limit == resource.RLIM_INFINITY else limit)
    return min(limits)
