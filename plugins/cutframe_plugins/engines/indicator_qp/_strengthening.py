"""A better model for the tree: only the variables that survive the root, and a larger diagonal."""

import attrs
import numpy as np

from cutframe.toolkit import Floats
from cutframe_plugins.engines.indicator_qp._diagonal import MOST_VARIABLES, extract_diagonal
from cutframe_plugins.engines.indicator_qp._model import Model

# A factor is multiplied out on at most this many variables: 72 MB.
_DENSE_SIZE = 3000
# Extraction is repeated, with weights from the new relaxation, while the relative gap is larger.
_WIDE_GAP = 0.01
_ROUNDS = 3


@attrs.frozen(eq=False)
class Root:
    """A model and its solved root. `state` is None if the root is closed."""

    model: Model
    bound: float
    state: Floats | None


def strengthened(
    root: Root,
    lower: Floats,
    upper: Floats,
    target: float,
    *,
    fix: bool,
    extract: bool,
    most: int = MOST_VARIABLES,
) -> Root:
    """Improve a root that has just been solved. `target` is the objective of a good solution.

    With `fix`, the box is tightened in place to the points below the target, and the new model has
    only the variables that are left. Without it, the new model's cuts hold everywhere. At most
    `most` variables get a diagonal.

    A larger δᵢ raises the bound by xᵢ²(1/zᵢ − 1), which is proportional to zᵢ(1 − zᵢ). That is its
    weight, plus a share for variables whose low reduced cost will bring them into the tree.
    """
    base = root.model.problem
    weights = np.zeros(base.size)
    for _ in range(_ROUNDS if extract else 1):
        model, room = root.model, target - root.bound
        if root.state is None or not 0 < room < np.inf or not model.proceed():
            break
        distance = np.clip(model.latest_reduced_costs() / room, 0.0, 2.0)
        nearness = 0.1 * np.exp(-10 * distance) + 0.003
        weights[model.variables] += model.z * (1 - model.z) + nearness * (distance < 2)
        variables = np.flatnonzero(upper > 0) if fix else model.variables
        if len(variables) == 0:
            break
        rank = base.matrix.shape[1]
        # A dense row is cheaper to price than a factor once the rank exceeds the support.
        dense = len(variables) <= (_DENSE_SIZE if rank > model.held else rank)
        problem = base.restricted(variables, dense)
        extractable = extract and len(variables) <= min(rank, _DENSE_SIZE)
        if extractable:
            delta = extract_diagonal(problem.matrix, weights[variables], model.proceed, most=most)
            problem, extractable = problem.with_extracted(delta), bool(delta.any())
        better = Model(problem, model.proceed, variables)
        start = better.adopted_state(model, root.state)
        bound, state = better.relax(lower, upper, start, target if fix else np.inf)
        root = Root(better, max(bound, root.bound), state)
        shrunk = fix and np.count_nonzero(upper) < 0.7 * len(variables) and len(variables) > 100
        if not (shrunk or (extractable and target - root.bound > _WIDE_GAP * abs(target))):
            break
    return root
