"""The plugin rank-one."""

from typing import TYPE_CHECKING

import attrs

from cutframe_plugins.engines.indicator_qp import GeneralPlugin

if TYPE_CHECKING:
    from cutframe_plugins.engines.indicator_qp import GeneralOracle


@attrs.frozen(kw_only=True, eq=False)
class RankOne(GeneralPlugin):
    """Convex QPs with indicator variables, by rank-one cuts.

    Minimise y'Qy + g'y + h'x over linear rows, with y = 0 where x = 0. The cuts are Algorithm 2 of
    Wei and Küçükyavuz. FILE is a .npz, .lp or .mps file, or the .txt file of a pard instance.
    """

    def _oracle_class(self) -> type["GeneralOracle"]:
        from cutframe_plugins.rank_one._oracle import RankOneOracle

        return RankOneOracle
