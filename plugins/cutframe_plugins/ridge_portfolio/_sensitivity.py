"""How the best portfolio moves with γ or k (Bertsimas and Cory-Wright, section 5.4)."""

from collections.abc import Iterable
from typing import Any

import attrs
from numpy.typing import ArrayLike

import cutframe as cf
from cutframe_plugins.ridge_portfolio._plugin import RidgePortfolio
from cutframe_problems import Market


def sensitivity(
    plugin: RidgePortfolio,
    data: Market | ArrayLike,
    *,
    gamma: Iterable[float] | None = None,
    k: Iterable[int] | None = None,
    **settings: Any,
) -> dict[float, cf.Result]:
    """One result for each value of `gamma`, or of `k`, in rising order.

    Each solve starts from the selection before it, which stays feasible as the value rises.
    `settings` go to `cutframe.solve`. After Ctrl-C, the results so far are returned.
    """
    name, values = ("k", k) if gamma is None else ("gamma", gamma)
    if values is None or (gamma is not None and k is not None):
        raise cf.InputError("give a list of values for gamma or for k, but not for both")
    variants = {value: attrs.evolve(plugin, **{name: value}) for value in sorted(values)}  # type: ignore[arg-type]
    results: dict[float, cf.Result] = {}
    start = settings.pop("start", None)
    for value, variant in variants.items():
        start = results[value] = cf.solve(variant.oracle(data), start=start, **settings)
        if start.status == "interrupted":
            break
    return results
