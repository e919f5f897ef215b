"""The check of a point, and cuts ⟨Z, F(y)⟩ ≥ 0, which hold for any semidefinite Z."""

import itertools
from collections.abc import Iterator

import networkx as nx
import numpy as np
from scipy import sparse

import cutframe as cf
from cutframe.toolkit import Floats
from cutframe_plugins.engines.conic._presolve.standard_form import Scaled
from cutframe_plugins.engines.conic._program import Program

# A vector v of the block b, for the cut v'F(y)v ≥ 0.
Direction = tuple[int, Floats]

_ROUNDING = 1e-14
_MOST_PER_BLOCK = 20
_MOST_CLIQUES, _TILT = 100, 0.2
# The rows on pairs of a block's rows are used where they have at most this many terms.
_SHORT = 12
# Cuts are dense, so one call gives no more of them than fill this many numbers.
_ROOM = 10_000_000
# A block with more entries gets no cuts on its cliques.
_MOST_EDGES = 50_000


class EigenvectorCuts:
    """A row (a, c) that comes from here says a·point + c ≥ 0, in the user's units."""

    def __init__(self, scaled: Scaled) -> None:
        self._program = program = scaled.program
        self._units, self._factors = np.append(scaled.units, 1.0), scaled.factors
        self._functions = program.functions()
        self._columns: dict[int, tuple[sparse.csc_array, sparse.csc_array]] = {}
        self._stacks = list(program.stacks())
        self._weights = program.weights
        is_entry = np.arange(len(program.row)) >= program.first[0]
        self._on_diagonal = np.flatnonzero(is_entry & (program.row == program.column))
        block = np.searchsorted(program.first, self._on_diagonal, "right") - 1
        self._diagonal_members = program.first_member[block] + program.row[self._on_diagonal]
        self._diagonal = diagonal = abs(self._functions[self._on_diagonal])
        # Where a point makes all terms of an entry tiny, its least coefficient is the scale.
        self._floors = np.ones(len(program.members))
        least = np.minimum.reduceat(np.append(diagonal.data, 1.0), diagonal.indptr[:-1])
        self._floors[self._diagonal_members] = np.clip(least, 1e-3, 1.0)

    def violated(
        self, point: Floats, constant: float = 1.0, floor: bool = True
    ) -> tuple[float, list[Direction]]:
        """The worst violation, and the directions in which there is one beyond rounding.

        A violation is a negative eigenvalue of a block that is scaled so that the terms of each
        diagonal entry have the size 1. With `floor`, they are at least its least coefficient.
        """
        program, y = self._program, np.append(point, constant) / self._units
        sizes = self._floors * floor
        sizes[self._diagonal_members] += self._diagonal @ np.abs(y)
        roots = np.sqrt(np.maximum(sizes, 1e-60))
        flat, worst = program.flattened(self._functions @ y), 0.0
        directions: list[Direction] = []
        depths: list[float] = []
        for blocks, places in self._stacks:
            root = roots[program.first_member[blocks, None] + np.arange(places.shape[1])]
            values, vectors = np.linalg.eigh(flat[places] / (root[:, :, None] * root[:, None, :]))
            worst = max(worst, -values.min())
            significant = values < np.minimum(-_ROUNDING, 0.01 * values[:, :1])
            stacked, column = np.nonzero(significant[:, :_MOST_PER_BLOCK])
            found = vectors[stacked, :, column] / root[stacked]
            directions += zip(blocks[stacked].tolist(), found, strict=True)
            depths += values[stacked, column].tolist()
        kept = np.argsort(depths, kind="stable")[: _ROOM // len(y) + 1]
        directions = sorted((directions[i] for i in np.sort(kept)), key=lambda pair: pair[0])
        return worst, directions

    def least_eigenvector(self, point: Floats, among: set[int]) -> Direction:
        """The thesis' (2.3), on the blocks as the user scaled them."""
        program = self._program
        values = self._functions @ (np.append(point, 1.0) / self._units) / self._factors
        matrices = list(program.blocks_in(program.flattened(values)))
        spectra = {b: np.linalg.eigh(matrices[b]) for b in sorted(among)}
        b = min(spectra, key=lambda b: spectra[b][0][0])
        roots = np.ones(len(program.members))
        roots[self._diagonal_members] = np.sqrt(self._factors[self._on_diagonal])
        return b, spectra[b][1][:, 0] / roots[program.first_member[b] : program.first_member[b + 1]]

    def from_duals(self, reduced: Program, duals: Floats) -> list[Direction]:
        """The eigenvectors of the duals Z, scaled so that their rows add up to ⟨Z, F⟩."""
        first_member, spectra = self._program.first_member, []
        grouped = np.split(reduced.members, reduced.first_member[1:])
        for members, dual in zip(grouped, reduced.blocks_in(duals), strict=False):
            b = int(np.searchsorted(first_member, members[0], "right")) - 1
            values, basis = np.linalg.eigh(dual)
            vectors = np.zeros((len(values), first_member[b + 1] - first_member[b]))
            vectors[:, members - first_member[b]] = (basis * np.sqrt(np.maximum(values, 0.0))).T
            spectra.append((b, values, vectors))
        largest = max((values[-1] for _, values, _ in spectra), default=0.0)
        return [(b, v) for b, values, vectors in spectra for v in vectors[values > 1e-9 * largest]]

    def from_cliques(self, point: Floats) -> Iterator[Direction]:
        """Sparse cuts around a point: on each clique of a block, two beside its least eigenvector.

        The eigenvector itself would nearly repeat a cut from the duals, which upsets an LP.
        """
        program = self._program
        flat = program.flattened(self._functions @ (np.append(point, 1.0) / self._units))
        for b, matrix in enumerate(program.blocks_in(flat)):
            part = slice(program.first[b], program.first[b + 1])
            if part.stop - part.start > _MOST_EDGES:
                continue
            pairs = zip(program.row[part].tolist(), program.column[part].tolist(), strict=True)
            graph = nx.empty_graph(len(matrix))
            graph.add_edges_from((i, j) for i, j in pairs if i != j)
            for clique in itertools.islice(nx.find_cliques(graph), _MOST_CLIQUES):
                basis = np.linalg.eigh(matrix[np.ix_(clique, clique)])[1]
                for tilt in (-_TILT, _TILT):
                    vector = np.zeros(len(matrix))
                    vector[clique] = basis[:, 0] + tilt * basis[:, 1]
                    yield b, vector

    def rows_of(self, directions: list[Direction]) -> Floats:
        """A row for each direction, as far as there is room."""
        program, rows = self._program, [np.zeros((0, len(self._units)))]
        directions = directions[: _ROOM // len(self._units) + 1]
        for b, group in itertools.groupby(directions, key=lambda direction: direction[0]):
            part = slice(program.first[b], program.first[b + 1])
            first = itertools.islice(group, _ROOM // (part.stop - part.start) + 1)
            vectors = np.array([vector for _, vector in first]).T
            vectors[np.abs(vectors) < 1e-12 * np.abs(vectors).max(axis=0)] = 0.0
            duals = vectors[program.row[part]] * vectors[program.column[part]]
            duals *= self._weights[part, None]
            if b not in self._columns:
                self._columns[b] = self._functions[part].T, abs(self._functions[part]).T
            columns, sizes = self._columns[b]
            cuts, noise = (columns @ duals).T, 1e-13 * (sizes @ np.abs(duals)).T
            cuts[np.abs(cuts) <= noise] = 0.0
            cuts[:, -1] += noise[:, -1]
            rows.append(cuts[cuts[:, :-1].any(axis=1) | (cuts[:, -1] < 0)] / self._units)
        return np.vstack(rows)

    def cuts(self, directions: list[Direction]) -> list[cf.Cut]:
        """Never none, which would confirm a ray. A cut that says nothing then stands in."""
        rows = self._unit_rows_of(directions)
        rows = rows if len(rows) else np.zeros((1, rows.shape[1]))
        return [cf.Cut.feasibility(-row[:-1], -row[-1]) for row in rows]

    def initial_rows(self, directions: list[Direction]) -> list[sparse.csr_array]:
        unit_rows = sparse.csr_array(self._unit_rows_of(directions))
        return [self.diagonal_rows(), self._pair_rows(), unit_rows]

    def _unit_rows_of(self, directions: list[Direction]) -> Floats:
        return self.rows_of([(b, vector / np.abs(vector).max()) for b, vector in directions])

    def diagonal_rows(self) -> sparse.csr_array:
        """Fᵢᵢ ≥ 0, which is the thesis' relaxed region 𝒴."""
        return sparse.csr_array(self._functions[self._on_diagonal] / self._units)

    def _pair_rows(self) -> sparse.csr_array:
        """Fᵢᵢ + Fⱼⱼ ≥ 2|Fᵢⱼ|, where that is a short row."""
        program, entries = self._program, np.flatnonzero(self._weights == 2)
        base = program.first_member[np.searchsorted(program.first, entries, "right") - 1]
        count = len(self._on_diagonal)
        placement = sparse.csr_array(
            (np.ones(count), (self._diagonal_members, np.arange(count))),
            (len(program.members), count),
        )
        diagonal = placement @ self._functions[self._on_diagonal]
        both = diagonal[base + program.row[entries]] + diagonal[base + program.column[entries]]
        rows = sparse.vstack(
            [both + sign * self._functions[entries] for sign in (2, -2)], format="csr"
        )
        return sparse.csr_array(rows[np.diff(rows.indptr) <= _SHORT] / self._units)
