"""The options of truss."""

import re
from pathlib import Path
from typing import Any, ClassVar, Literal

import attrs

import cutframe as cf
from cutframe.toolkit import finite, option, positive
from cutframe_plugins.engines.conic import ConicSolver, conic_option

_MOST_NODES = 100


def _size(grid: object) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,9})\s*[x×X]\s*(\d{1,9})\s*", str(grid))
    if not found or min(map(int, found.groups())) < 2:
        raise cf.InputError(
            f"grid must be COLUMNSxROWS with both from 2 up, such as 3x4, not {grid!r}"
        )
    if int(found[1]) * int(found[2]) > _MOST_NODES:
        raise cf.InputError(f"grid must have at most {_MOST_NODES} nodes, not {grid}")
    return int(found[1]), int(found[2])


def _is_a_grid(_: object, __: object, value: Any) -> None:
    _size(value)


@attrs.frozen(kw_only=True, eq=False)
class Truss(cf.Plugin):
    """Robust truss topology design: the lightest truss on a grid that bears an uncertain load.

    This is problem (2.16) of Kobayashi's thesis. The left column is fixed, and the bottom right
    node has a vertical load of 1. The objective is the volume in 1000 cm³.
    """

    takes_file: ClassVar[bool] = False

    grid: str = option(
        "3x3", "Nodes, 100 cm apart across and 50 cm up.", "COLUMNSxROWS", validator=_is_a_grid
    )
    uncertainty: float = option(
        0.1, "The radius r of the loads at every node.", validator=[finite, positive]
    )
    stiffness: float = option(
        20.0, "The elastic modulus times the bound on the compliance.", validator=[finite, positive]
    )
    min_area: float = option(
        10.0, "The least area of a member, in cm².", validator=[finite, positive]
    )
    max_area: float = option(1000.0, "The largest area of a member.", validator=[finite, positive])
    method: Literal["fast", "paper"] = option(
        "fast", "paper runs the thesis' Algorithm 2.2, or 2.1 with --master multi-tree."
    )
    conic: ConicSolver = conic_option()

    def __attrs_post_init__(self) -> None:
        if self.min_area > self.max_area:
            raise cf.InputError("min-area must not be above max-area")

    def load(self, source: Path | None = None) -> cf.Oracle:
        return self.oracle()

    def example(self, size: int, seed: int) -> cf.Oracle:
        """The largest of a few grids that has no more than `size` members, or else the smallest."""
        grids = {"3x2": 12, "3x3": 26, "3x4": 46, "3x5": 70, "4x4": 83, "5x4": 128, "5x5": 196}
        grid = max(
            (name for name in grids if grids[name] <= size), key=grids.__getitem__, default="2x2"
        )
        return attrs.evolve(self, grid=grid).oracle()

    def oracle(self) -> cf.Oracle:
        """The oracle for these options."""
        # The oracle brings numba, which --help and a bad option should not wait for.
        from cutframe_plugins.truss._design import Design
        from cutframe_plugins.truss._oracle import TrussOracle

        design = Design(
            *_size(self.grid), self.uncertainty, self.stiffness, self.min_area, self.max_area
        )
        return TrussOracle(design, self.method == "paper", self.conic)
