"""Cuts until the master's LP relaxation is bounded, so that no master needs an artificial bound.

The LP is solved in a growing box. The oracle's cuts at its solutions hold everywhere, so once the
LP without the box is bounded, the box leaves no trace in any proof.
"""

import math

import attrs
import numpy as np
from scipy import sparse

from cutframe._driver.linear_search import LinearSearch
from cutframe._driver.pool import Pool
from cutframe._driver.progress import Progress
from cutframe._driver.view import OracleView
from cutframe._errors import Ended
from cutframe._master import Row
from cutframe._policy import CutPolicy
from cutframe._values import Formulation
from cutframe.toolkit.linear import LinearProgram, LinearSolution

_FIRST_RADIUS = 10.0
_FLOORED_RADIUS = 1e3
_LAST_RADIUS = 1e9
_FARTHEST = 1e18
_ROUNDS_PER_RADIUS = 30

Ending = tuple[str, str | None]


def bounded_search(
    view: OracleView, progress: Progress, seed: int, policy: CutPolicy, pool: Pool, far_bounds: bool
) -> LinearSearch:
    """A search whose LP is bounded, or that is finished. Raises `Ended` if there is none."""
    search = LinearSearch(view, progress, seed, policy, pool, far_bounds)
    if ending := _bound_relaxation(search, view):
        if not search.scaling.omits_bounds:
            raise Ended(*ending)
        search.need_far_bounds()
    return search


def _bound_relaxation(search: LinearSearch, view: OracleView) -> Ending | None:
    """Return a status and a message if the solve ends here, and None if the master can run."""
    model = search.formulation
    cheap_side = np.where(model.cost > 0, model.lower, model.upper)
    # Floors may bound the LP by themselves. But a tree on their plateau would wander off along any
    # free variable, so a few small boxes are spent on cuts that bound it without them.
    has_floors = bool(np.isfinite(cheap_side[model.cost != 0]).all())
    if has_floors and np.isfinite((model.upper - model.lower)[: search.size]).all():
        return None

    def stop() -> bool:
        return search.finished

    boxed = LinearProgram(model, stop, search.seed)
    cone, floorless = (
        LinearProgram(_cone(model, size), stop) for size in (len(model.cost), search.size)
    )

    def add(rows: list[Row]) -> bool:
        boxed.add(rows)
        for rays in (cone, floorless):
            rays.add([attrs.evolve(row, lower=0.0) for row in rows])
        return bool(rows)

    add(search.pool())
    centre = search.incumbent
    if centre is None:
        centre = np.clip(0.0, model.lower, model.upper)
    radius, rounds, confirmed = _FIRST_RADIUS, 0, False
    # New units start this phase again around a better point. That too must end somewhere.
    too_far = np.abs(search.scaling.point(centre)).max() > _FARTHEST
    last_radius = _FLOORED_RADIUS if has_floors else _LAST_RADIUS
    while not search.finished and radius <= last_radius:
        if _has_no_ray(floorless.solve(search.remaining()), model):
            return None
        # A θ that has no cut yet falls in every direction, which says nothing about any of them.
        modelled = search.incumbent is not None or np.isfinite(model.lower[search.size :]).all()
        if view.offers("recession") and modelled and not confirmed:
            ray = cone.solve(search.remaining())
            if (
                ray.point is not None
                and not _has_no_ray(ray, model)
                and ray.point[: search.size].any()
            ):
                cuts = view.recession(search.scaling.point(ray.point))
                confirmed = not cuts
                add(list(search.scaling.rows(search.keep(cuts)).values()))
        if confirmed and search.incumbent is not None:
            return "unbounded", None
        if too_far:
            break
        # A θ is never held down.
        highest = np.where(np.arange(len(centre)) < search.size, centre + radius, math.inf)
        lowest = np.minimum(centre, model.upper) - radius
        boxed.set_bounds(np.maximum(model.lower, lowest), np.minimum(model.upper, highest))
        outcome = boxed.solve(search.remaining(), integral=True)
        rounds += 1
        progress = outcome.point is not None and add(search.separate(outcome.point))
        if not progress or rounds >= _ROUNDS_PER_RADIUS + 5 * len(centre):
            radius, rounds = 10 * radius, 0
    if search.finished or _has_no_ray(cone.solve(search.remaining()), model):
        return None
    if search.incumbent is None:
        costless = LinearProgram(attrs.evolve(model, cost=np.zeros(len(model.cost))), stop)
        costless.add(search.pool())
        if costless.solve(search.remaining(), integral=True).status == "infeasible":
            search.report(math.inf)
        if search.finished:
            return None
    advice = "" if view.offers("recession") else ", or give the oracle a recession() method"
    return "stalled", (
        "the master is still unbounded at the edge of an artificial box; "
        f"bound the variables and the floors{advice}"
    )


def _has_no_ray(cone: LinearSolution, model: Formulation) -> bool:
    least_cost = np.abs(model.cost[model.cost != 0]).min(initial=1.0)
    return cone.status == "optimal" and bool(cone.bound > -1e-9 * least_cost)


def _cone(model: Formulation, size: int) -> Formulation:
    """The recession cone within the unit box. A negative optimum is a ray.

    The columns from `size` on lose their floors.
    """
    is_theta = np.arange(len(model.cost)) >= size
    return attrs.evolve(
        model,
        lower=np.where(np.isinf(model.lower) | is_theta, -1.0, 0.0),
        upper=np.where(np.isinf(model.upper), 1.0, 0.0),
        rows=sparse.csr_array(model.rows),
        row_lower=np.where(np.isinf(model.row_lower), -math.inf, 0.0),
        row_upper=np.where(np.isinf(model.row_upper), math.inf, 0.0),
    )
