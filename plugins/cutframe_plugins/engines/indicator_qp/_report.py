"""An indicator problem and its solution, in the user's terms."""

from typing import Any

from cutframe.toolkit import Floats
from cutframe_problems import IndicatorProblem


def sizes_of(data: IndicatorProblem) -> dict[str, Any]:
    """The continuous variables, the indicators and the rows that the user wrote."""
    return {
        "variables": len(data.names) - data.binaries,
        "indicators": sum(name is not None for name in data.indicator_names),
        "rows": len(data.row_lower) - data.ties,
    }


def named_solution(data: IndicatorProblem, x: Floats, y: Floats) -> dict[str, Any]:
    """The indicators that are on, and the nonzero y. Entries beyond the user's are left out."""
    indicators = zip(data.indicator_names, x, strict=False)
    return {
        "selected": [name for name, on in indicators if on and name is not None],
        "values": {name: float(value) for name, value in zip(data.names, y, strict=False) if value},
    }
