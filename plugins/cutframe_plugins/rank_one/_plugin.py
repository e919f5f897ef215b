"""The plugin rank-one."""

from typing import TYPE_CHECKING

import attrs

from cutframe_plugins.engines.indicator_qp import IndicatorPlugin

if TYPE_CHECKING:
    from cutframe_plugins.engines.indicator_qp import PerspectiveOracle


@attrs.frozen(kw_only=True, eq=False)
class RankOne(IndicatorPlugin):
    """Convex QPs with indicator variables, by rank-one cuts.

    Minimise y'Qy + g'y + h'x over linear rows, with y = 0 where x = 0. The cuts are Algorithm 2 of
    Wei and Küçükyavuz. FILE is a .npz, .lp or .mps file, or the .txt file of a pard instance.
    """

    def oracle_class(self) -> type["PerspectiveOracle"]:
        from cutframe_plugins.rank_one._oracle import RankOneOracle

        return RankOneOracle
