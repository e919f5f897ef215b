"""A ground structure on a grid, and its design problem: (2.10) to (2.16) of Kobayashi's thesis."""

import functools
import itertools
import math

import attrs
import networkx as nx
import numpy as np
from scipy import sparse

from cutframe_problems import SemidefiniteProblem

Node = tuple[int, int]

SPACING = np.array([100.0, 50.0])


@attrs.frozen(slots=False)
class Design:
    """The variables are each member's area a, each member's t, and each free node's p."""

    columns: int
    rows: int
    uncertainty: float
    stiffness: float
    min_area: float
    max_area: float

    @functools.cached_property
    def ground(self) -> nx.Graph:
        """A member joins any two nodes with no third between them, unless both are fixed."""
        nodes = list(itertools.product(range(self.columns), range(self.rows)))
        pairs = itertools.combinations(nodes, 2)
        graph = nx.empty_graph(nodes)
        graph.add_edges_from(
            (u, v) for u, v in pairs if v[0] > 0 and math.gcd(v[0] - u[0], v[1] - u[1]) == 1
        )
        return graph

    @property
    def members(self) -> list[tuple[Node, Node]]:
        return list(self.ground.edges)

    @property
    def free_nodes(self) -> list[Node]:
        return [node for node in self.ground if node[0] > 0]

    @property
    def loaded(self) -> Node:
        return self.columns - 1, 0

    def problem(self, printed: bool) -> SemidefiniteProblem:
        """With `printed`, the block is (2.10), and p is continuous.

        Otherwise p is binary. As Q is diagonal, (2.10) then says that τ̄K(a) − diag(qⱼ²pⱼ) ⪰ 0,
        which has half the order and a much tighter relaxation.
        """
        members, place = self.members, {node: i for i, node in enumerate(self.free_nodes)}
        count, n = len(members), 2 * len(place)
        spans = np.array([np.subtract(v, u) * SPACING for u, v in members])
        lengths = np.linalg.norm(spans, axis=1)
        cosines = np.zeros((count, len(place), 2))
        rows = []
        for i, member in enumerate(members):
            rows += [{i: 1.0, count + i: -self.min_area}, {i: -1.0, count + i: self.max_area}]
            for sign, node in zip((-1, 1), member, strict=True):
                if node in place:
                    cosines[i, place[node]] = sign * spans[i] / lengths[i]
                    rows.append({2 * count + place[node]: 1.0, count + i: -1.0})
        loads = np.full((len(place), 2), self.uncertainty)
        loads[place[self.loaded], 1] = 1.0

        vectors = [sparse.csr_array(row.reshape(1, n)) for row in cosines]
        stiffnesses = [
            self.stiffness / length * v.T @ v for length, v in zip(lengths, vectors, strict=True)
        ]
        forces = [sparse.diags_array((loads * e[:, None]).ravel()) for e in np.eye(len(place))]
        if printed:
            zero = sparse.csr_array((n, n))
            constant = sparse.block_diag([sparse.eye_array(n), zero])
            stiffnesses = [sparse.block_diag([zero, k]) for k in stiffnesses]
            forces = [sparse.block_array([[None, q], [q, None]]) for q in forces]
        else:
            constant, forces = None, [-(q @ q) for q in forces]
        links = sparse.dok_array((len(rows), 2 * count + len(place)))
        for r, row in enumerate(rows):
            for j, value in row.items():
                links[r, j] = value
        lower = np.zeros(links.shape[1])
        lower[2 * count + place[self.loaded]] = 1.0
        sizes = [count, count, len(place)]
        return SemidefiniteProblem.from_arrays(
            np.pad(lengths / 1000, (0, count + len(place))),
            [[constant, *stiffnesses, *[None] * count, *forces]],
            rows=links,
            row_lower=0.0,
            lower=lower,
            upper=np.repeat([self.max_area, 1.0, 1.0], sizes),
            integer=np.repeat([False, True, not printed], sizes),
        )
