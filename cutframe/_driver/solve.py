"""The front door: one solve from an oracle to a result."""

import contextlib
import functools
import importlib
import logging
import math
import numbers
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutframe._driver import reporting
from cutframe._driver.audit import TOLERANCE, describe
from cutframe._driver.pairing import Pairing, pair
from cutframe._driver.pool import Pool
from cutframe._driver.progress import Progress
from cutframe._driver.relaxation.derived import DerivedRelaxation
from cutframe._driver.search import PlainSearch
from cutframe._driver.view import OracleView
from cutframe._errors import (
    Ended,
    Infeasible,
    InputError,
    MasterError,
    OracleError,
    Stopped,
    Unsupported,
)
from cutframe._master import Master
from cutframe._oracle import Context, Oracle
from cutframe._policy import CutPolicy
from cutframe._result import Event, Result

_STUCK = {
    "starts": "none of the oracle's starting points is feasible",
    "relax": "relax() leaves a gap at a node with nothing left to branch on; try the master lazy",
}


def solve(
    oracle: Oracle,
    *,
    master: str | Master = "auto",
    policy: str | CutPolicy | None = None,
    gap: float = 1e-4,
    time_limit: float | None = None,
    node_limit: int | None = None,
    start: ArrayLike | Result | None = None,
    seed: int = 0,
    on_event: Callable[[Event], object] | None = None,
) -> Result:
    """Solve the oracle's problem to the relative gap given.

    `master` and `policy` are objects, or text such as "multi-tree:lp-phase=false" and
    "deepest+kelley:rounds=5". `start` is a point or an earlier result. `on_event` is called with
    each `Event`. A limit or Ctrl-C returns the best point so far and a true bound.
    """
    if not isinstance(oracle, Oracle):
        raise InputError(f"solve() needs an Oracle, not {type(oracle).__name__}")
    pairing = pair(oracle, master, policy)
    return solve_paired(oracle, pairing, gap, time_limit, node_limit, start, seed, on_event)


def solve_paired(
    oracle: Oracle,
    pairing: Pairing,
    gap: float,
    time_limit: float | None,
    node_limit: int | None,
    start: ArrayLike | Result | None,
    seed: int,
    on_event: Callable[[Event], object] | None,
) -> Result:
    """As `solve`, with the master and policy already chosen."""
    check_settings(gap, time_limit, node_limit, seed)
    oracle.load_kernels()
    uses = pairing.master.uses
    if uses == "cuts":
        importlib.import_module("cutframe._driver.bounding")
    with _one_thread(), reporting.taking_watcher() as watcher:
        if watcher is not None and (known := watcher.begin()):
            return known
        progress = Progress(
            gap,
            math.inf if time_limit is None else time_limit,
            math.inf if node_limit is None else node_limit,
            on_event,
        )
        results = reporting.Results(oracle, pairing, progress, watcher)
        context = Context(
            seed=seed,
            tolerance=gap,
            # A derived relaxation is built on cuts.
            uses="cuts" if uses == "relax" and not oracle.offers("relax") else uses,
            remaining=progress.remaining,
            check=progress.check,
            remaining_nodes=progress.remaining_nodes,
        )
        claim = message = None
        with _deferred_interrupt(progress):
            try:
                progress.emit("start")
                oracle.prepare(context)
                claim, message = _search(oracle, results, progress, start, seed)
            except Ended as verdict:
                claim, message = verdict.args
            except Infeasible as proof:
                progress.bound, message = math.inf, str(proof)
            except Stopped:
                pass
            except KeyboardInterrupt:
                progress.interrupted = True
            status = _status(progress, claim, results.pairing.master_name)
            if status == "unbounded":
                progress.bound = -math.inf
            progress.lift_limits()
            return results.finish(status, message)


def check_settings(gap: float, time_limit: float | None, node_limit: int | None, seed: int) -> None:
    if not (isinstance(gap, numbers.Real) and 0 <= gap < 1):
        raise InputError(f"the gap must be at least 0 and below 1, not {gap}")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit >= 0):
        raise InputError(f"the time limit must be 0 seconds or more, not {time_limit}")
    if node_limit is not None and not (isinstance(node_limit, numbers.Real) and node_limit >= 0):
        raise InputError(f"the node limit must be 0 or more, not {node_limit}")
    if not (isinstance(seed, numbers.Integral) and seed >= 0):
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed}")


def _search(
    oracle: Oracle,
    results: reporting.Results,
    progress: Progress,
    start: ArrayLike | Result | None,
    seed: int,
) -> tuple[str | None, str | None]:
    """Run the starts and the master. Return the status claimed and a message, where known."""
    view, pairing, derived = OracleView(oracle, progress), results.pairing, None
    model = view.formulation()
    if view.fractional and not view.offers("relax"):
        derived = DerivedRelaxation(view, progress, seed)
        view.use_relax(derived.relax)
    pairing.check_policy(view)
    progress.sign = -1.0 if model.maximize else 1.0
    if (model.lower > model.upper).any() or (model.row_lower > model.row_upper).any():
        raise Infeasible("a lower bound in the formulation is above its upper bound")
    progress.resolution, progress.has_ray = model.resolution, model.ray is not None
    if model.ray is not None and (fault := view.fault_of_ray(model.ray)):
        raise OracleError(f"the formulation's ray {fault}")
    costly = model.cost != 0
    cheapest = model.cost[costly] @ np.where(model.cost > 0, model.lower, model.upper)[costly]
    progress.raise_bound(max(float(cheapest + model.offset + model.floors.sum()), model.bound))

    _submit_start(view, start)
    for point in oracle.starts():
        view.submit(point)
        if progress.closed:
            break
        progress.check()

    if derived and pairing.alternative and not progress.closed and derived.verdict()[0]:
        results.pairing = pairing = pairing.alternative
    if pairing.policy is None:
        claim = _run_without_lp(pairing, view, progress, seed, derived)
        stuck = claim is None and not progress.closed and progress.limit() is None
        return claim, _STUCK[pairing.master.uses] if stuck else None
    from cutframe._driver.bounding import bounded_search

    pool, far_bounds = Pool(model), False
    while not progress.closed and progress.limit() is None:
        search = bounded_search(view, progress, seed, pairing.policy, pool, far_bounds)
        claim = None if search.finished else pairing.master.run(search)
        if not search.stale:
            return claim, None
        far_bounds = search.far_bounds
    return None, None


def _run_without_lp(
    pairing: Pairing,
    view: OracleView,
    progress: Progress,
    seed: int,
    derived: DerivedRelaxation | None,
) -> str | None:
    """Run a master that is not linear. It starts again if a derived relaxation's LP must."""
    if reason := pairing.master.unsupported(view):
        raise Unsupported(f"the master {pairing.master_name} cannot run: {reason}")
    if derived is None:
        return pairing.master.run(PlainSearch(view, progress, seed))
    derived.in_tree = True
    while True:
        claim = pairing.master.run(PlainSearch(view, progress, seed, lambda: derived.stale))
        if not derived.stale:
            return claim
        derived.restart()


def _submit_start(view: OracleView, start: ArrayLike | Result | None) -> None:
    if isinstance(start, Result):
        start = start.point
    if start is None:
        return
    size = len(view.formulation().cost)
    try:
        point = np.asarray(start, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the start must be a point or a Result, not {start!r}") from None
    if point.shape != (size,) or not np.isfinite(point).all():
        raise InputError(
            f"the start must be {size} finite numbers, one for each variable; it has {point.size}"
        )
    evaluation = view.submit(point)
    if evaluation is None or evaluation.value == math.inf:
        logging.getLogger("cutframe").warning("The start is not feasible here, and is not used.")


def _status(progress: Progress, claim: str | None, master: str) -> str:
    """The status that the incumbent and the bound support. A master's word alone proves nothing."""
    point, excess = progress.point, progress.bound - progress.objective
    if point is not None and excess > max(progress.tolerance, TOLERANCE * abs(progress.objective)):
        raise MasterError(
            f"the bound from {master} is {excess:.3g} beyond the objective "
            f"{progress.reported()[0]:.9g}, which was checked at {describe(point)}"
        )
    if claim in ("optimal", "feasible", "unbounded") and point is None:
        raise MasterError(f"the master {master} claims {claim!r}, but gave no feasible point")
    if progress.unbounded:
        return "unbounded"
    if claim in ("feasible", "unbounded"):
        return claim
    if progress.closed:
        return "infeasible" if point is None else "optimal"
    if limit := progress.limit():
        return limit
    return claim if claim in ("time_limit", "node_limit") else "stalled"


@contextlib.contextmanager
def _deferred_interrupt(progress: Progress) -> Iterator[None]:
    """Let the first Ctrl-C set a flag, and only a second one raise.

    An exception at an arbitrary place can be swallowed by a solver's callback, or turn into a
    SystemError on the way out of a kernel.
    """

    def interrupt(*_: object) -> None:
        if progress.interrupted:
            raise KeyboardInterrupt
        progress.interrupted = True

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _one_thread() -> contextlib.AbstractContextManager[Any]:
    """Hold BLAS to one thread. The matrices are small, and results then repeat on any machine."""
    controller = _thread_controller("scipy.linalg" in sys.modules)
    limiter: contextlib.AbstractContextManager[Any] = controller.limit(limits=1, user_api="blas")
    return limiter


@functools.cache
def _thread_controller(scipy_is_loaded: bool) -> Any:
    """Finding the libraries is slow, so it is done again only when scipy has brought its own."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
