"""The semidefinite oracle, in the terms of a truss."""

from typing import Any

import numpy as np

from cutframe.toolkit import Floats
from cutframe_plugins.engines.conic import ConicSolver, SemidefiniteOracle
from cutframe_plugins.truss._design import SPACING, Design, Node


class TrussOracle(SemidefiniteOracle):
    plot_with_bounds = True

    def __init__(self, design: Design, paper: bool, conic: ConicSolver) -> None:
        problem = design.problem(printed=paper)
        # Nodes go before members: a node that stays must bear its own loads.
        is_node = np.arange(len(problem.cost)) >= 2 * len(design.members)
        super().__init__(problem, paper=paper, conic=conic, priorities=is_node)
        self._design = design

    def input_summary(self) -> dict[str, Any]:
        design = self._design
        grid = f"{design.columns}x{design.rows}"
        return {"grid": grid, "nodes": len(design.ground), "members": len(design.members)}

    def _areas(self, point: Floats) -> dict[tuple[Node, Node], float]:
        members = self._design.members
        used = point[len(members) :]
        return {member: float(a) for member, a, t in zip(members, point, used, strict=False) if t}

    def solution(self, point: Floats) -> dict[str, Any]:
        """Each member's area, by the column and row of its ends, from 0,0 at the bottom left."""
        areas = {f"{u[0]},{u[1]}-{v[0]},{v[1]}": a for (u, v), a in self._areas(point).items()}
        return super().solution(point) | {"areas": areas}

    def plot(self, point: Floats, axes: Any) -> None:
        design, areas = self._design, self._areas(point)
        for member in design.members:
            axes.plot(*(np.array(member) * SPACING).T, color="0.9", linewidth=0.5, zorder=0)
        for member, area in areas.items():
            width = 10 * np.sqrt(area / max(areas.values()))
            axes.plot(
                *(np.array(member) * SPACING).T, color="C0", linewidth=width, solid_capstyle="round"
            )
        nodes = np.array(design.ground) * SPACING
        axes.plot(*nodes[nodes[:, 0] == 0].T, ">", color="black", markersize=10, label="fixed")
        axes.plot(*nodes[nodes[:, 0] > 0].T, ".", color="black")
        tip = np.array(design.loaded) * SPACING
        axes.arrow(*tip, 0, -25, width=1.5, color="C3", zorder=3, label="load")
        axes.set(
            aspect="equal", xlabel="cm", ylabel="cm", title="Widths show the members' diameters"
        )
        axes.legend(loc="lower left", ncols=2)
