"""An indicator problem and its solution, in the user's terms."""

from typing import Any

import cutframe as cf
from cutframe.toolkit import Floats, plot_bars
from cutframe_problems import IndicatorProblem


class Reporting(cf.Oracle):
    """What the dense and the sparse oracle report alike."""

    _data: IndicatorProblem

    def input_summary(self) -> dict[str, Any]:
        """The continuous variables, the indicators and the rows that the user wrote."""
        return {
            "variables": len(self._data.names) - self._data.binaries,
            "indicators": sum(name is not None for name in self._data.indicator_names),
            "rows": len(self._data.row_lower) - self._data.ties,
        }

    def plot(self, point: Floats, axes: Any) -> None:
        plot_bars(self.solution(point)["values"], axes, "value", "nonzero variables")

    def _named(self, x: Floats, y: Floats) -> dict[str, Any]:
        """The indicators that are on, and the nonzero y. Entries beyond the user's are left out."""
        indicators = zip(self._data.indicator_names, x, strict=False)
        return {
            "selected": [name for name, on in indicators if on and name is not None],
            "values": {name: float(v) for name, v in zip(self._data.names, y, strict=False) if v},
        }
