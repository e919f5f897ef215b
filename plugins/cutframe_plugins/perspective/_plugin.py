"""The plugin perspective."""

import attrs

from cutframe_plugins.engines.indicator_qp import IndicatorPlugin


@attrs.frozen(kw_only=True, eq=False)
class Perspective(IndicatorPlugin):
    """Convex QPs with indicator variables, by perspective cuts.

    Minimise y'Qy + g'y + h'x over linear rows, with y = 0 where x = 0. The cuts are Algorithm 1 of
    Wei and Küçükyavuz. FILE is a .npz, .lp or .mps file, or the .txt file of a pard instance.
    """
