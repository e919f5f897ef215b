"""Blocks whose entries are mostly free variables that nothing else uses, split into cliques.

Such entries can be filled in to make the block semidefinite if and only if it is so on each clique
of a chordal graph that has all its other entries (Grone, Johnson, Sá and Wolkowicz). Nodes are
solved on the cliques, and a solution is completed afterwards.
"""

from collections.abc import Callable

import attrs
import networkx as nx
import numpy as np
from networkx.algorithms.approximation import treewidth

from cutframe.toolkit import Flags, Floats, Indices
from cutframe_plugins.engines.conic._program import Program, function_fields

_LEAST_ORDER = 10
# A denser graph takes long to split, and its cliques are nearly the whole block.
_MOST_EDGES = 20_000
# Cliques overlap, so they can hold far more entries than the block.
_MOST_ENTRIES = 2_000_000


@attrs.frozen(eq=False)
class _Split:
    block: int
    #: Each one meets those before it in a part of one of them.
    cliques: list[Indices]
    #: The functions that lie in no clique.
    left_out: Indices


class Completion:
    """`program` has all the variables of the whole one. Those left out are fixed at 0."""

    def __init__(self, whole: Program, integer: Flags, check: Callable[[], None]) -> None:
        self._whole = whole
        uses = np.bincount(whole.variable, minlength=len(integer))
        unused = (
            (uses == 1) & ~integer & (whole.cost == 0) & np.isinf(whole.low) & np.isinf(whole.high)
        )
        is_free = (np.diff(whole.starts) == 1) & (whole.row != whole.column)
        is_free[is_free] = unused[whole.variable[whole.starts[:-1][is_free]]]
        splits = (_split(whole, b, is_free, check) for b in range(len(whole.first) - 1))
        self._splits = {split.block: split for split in splits if split is not None}
        self.program = self._on_cliques(check) if self._splits else whole

    def _on_cliques(self, check: Callable[[], None]) -> Program:
        whole, scalars = self._whole, np.arange(self._whole.first[0])
        kept, places, members = [scalars], [scalars], []
        rows, columns = [0 * scalars], [0 * scalars]
        corners, low, high = [len(scalars)], whole.low.copy(), whole.high.copy()
        for b, n in enumerate(whole.orders):
            entries, split = np.arange(whole.first[b], whole.first[b + 1]), self._splits.get(b)
            for clique in split.cliques if split else [np.arange(n)]:
                check()
                position = np.full(n, -1)
                position[clique] = np.arange(len(clique))
                row, column = position[whole.row[entries]], position[whole.column[entries]]
                inside = np.minimum(row, column) >= 0
                kept.append(entries[inside])
                rows.append(row[inside])
                columns.append(column[inside])
                places.append(corners[-1] + rows[-1] * len(clique) + columns[-1])
                members.append(whole.first_member[b] + clique)
                corners.append(corners[-1] + len(clique) ** 2)
            if split:
                variables = whole.variable[whole.starts[split.left_out]]
                low[variables] = high[variables] = 0.0
        return whole._replace(
            low=low,
            high=high,
            **function_fields(whole.functions()[np.concatenate(kept)]),
            first=np.cumsum(list(map(len, kept))),
            corners=np.array(corners),
            first_member=np.cumsum([0, *map(len, members)]),
            members=np.concatenate(members),
            row=np.concatenate(rows),
            column=np.concatenate(columns),
            place=np.concatenate(places),
        )

    def completed(self, y: Floats) -> Floats:
        """y with the values that give each split block its largest determinant."""
        if not self._splits:
            return y
        whole, y = self._whole, y.copy()
        matrices = list(whole.blocks_in(whole.flattened(whole.matrix() @ y + whole.constant)))
        for split in self._splits.values():
            matrix, f = _filled(matrices[split.block], split.cliques), split.left_out
            entries, terms = matrix[whole.row[f], whole.column[f]], whole.starts[f]
            y[whole.variable[terms]] = (entries - whole.constant[f]) / whole.value[terms]
        return y


def _split(program: Program, b: int, is_free: Flags, check: Callable[[], None]) -> _Split | None:
    n = int(program.first_member[b + 1] - program.first_member[b])
    free = program.first[b] + np.flatnonzero(is_free[program.first[b] : program.first[b + 1]])
    if n < _LEAST_ORDER or 4 * len(free) < n * n or n * (n - 1) // 2 - len(free) > _MOST_EDGES:
        return None
    given = np.tri(n, k=-1, dtype=bool)
    given[program.row[free], program.column[free]] = False

    def next_row(graph: dict[int, set[int]]) -> object:
        check()
        return treewidth.min_fill_in_heuristic(graph)

    _, tree = treewidth.treewidth_decomp(
        nx.from_numpy_array(given | given.T, edge_attr=None), next_row
    )
    cliques: list[frozenset[int]] = []
    # Each bag after the first adds one row, so one that holds an earlier clique can replace it.
    for bag in nx.dfs_preorder_nodes(tree, next(iter(tree))):
        smaller = next((i for i, clique in enumerate(cliques) if clique < bag), len(cliques))
        cliques[smaller : smaller + 1] = [bag]
    covered = np.zeros((n, n), bool)
    for clique in cliques:
        covered[np.ix_(list(clique), list(clique))] = True
    left_out = free[~covered[program.row[free], program.column[free]]]
    pays = 8 * len(left_out) >= n * n and sum(len(bag) ** 2 for bag in cliques) <= _MOST_ENTRIES
    return _Split(b, [np.array(sorted(clique)) for clique in cliques], left_out) if pays else None


def _filled(matrix: Floats, cliques: list[Indices]) -> Floats:
    """A small shift makes each clique definite, so that the solves are stable."""
    roots = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    unit = matrix / np.outer(roots, roots)
    least = min(np.linalg.eigvalsh(unit[np.ix_(clique, clique)])[0] for clique in cliques)
    unit += np.eye(len(unit)) * (1e-11 - 2 * min(least, 0.0))
    done = cliques[0]
    for clique in cliques[1:]:
        shared = np.intersect1d(clique, done)
        new, rest = np.setdiff1d(clique, done), np.setdiff1d(done, clique)
        solved = np.linalg.solve(unit[np.ix_(shared, shared)], unit[np.ix_(shared, new)])
        unit[np.ix_(rest, new)] = unit[np.ix_(rest, shared)] @ solved
        unit[np.ix_(new, rest)] = unit[np.ix_(rest, new)].T
        done = np.union1d(done, clique)
    filled: Floats = unit * np.outer(roots, roots)
    return filled
