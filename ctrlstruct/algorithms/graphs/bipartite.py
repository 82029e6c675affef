"""The rows and columns of a zero pattern as a bipartite graph, and matchings in it.

Kernels take these two as they are, but see only their fields. Every index is a 32-bit integer.
"""

from typing import NamedTuple

import numpy as np

from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.compilation import kernel, prefetch, sized, unsigned

FREE = -1  # the mate of an unmatched row or column
AHEAD = 16  # how many steps early a loop asks for memory
_WORTH_A_THREAD = 200_000


class Graph(NamedTuple):
    """Row i is joined to the columns ``indices[indptr[i]:indptr[i + 1]]``, each once."""

    indptr: Ints
    indices: Ints
    columns: int

    @classmethod
    def of(cls, matrix: Sparse) -> "Graph":
        """Return the graph of a CSR array's stored entries."""
        indptr, indices = (a.astype(np.int32, copy=False) for a in (matrix.indptr, matrix.indices))
        return cls(indptr, indices, matrix.shape[1])

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.indptr) - 1

    @property
    def size(self) -> int:
        """The work in one pass over the graph."""
        return self.rows + self.columns + len(self.indices)

    @property
    def is_small(self) -> bool:
        """Whether starting a thread would add much to the time of a pass."""
        return self.size < _WORTH_A_THREAD

    def row_of_edges(self) -> Ints:
        """Return the row of each entry of `indices`."""
        return np.repeat(np.arange(self.rows, dtype=np.int32), np.diff(self.indptr))

    def transposed(self, memory: Ints | None = None) -> "Graph":
        """Return the graph with rows and columns exchanged, its indices in `memory` if given."""
        indptr = np.zeros(self.columns + 2, dtype=np.int32)
        indices = np.empty_like(self.indices) if memory is None else memory
        begun = np.zeros(len(indices) + 1, dtype=np.int32)
        sized(_transpose, self.size)(self, begun, indptr, indices)
        return Graph(indptr[:-1], indices, self.rows)

    def beside(self, other: "Graph") -> "Graph":
        """Return the graph of ``[self other]``."""
        if len(other.indices) == 0:
            return self._replace(columns=self.columns + other.columns)
        indices = np.empty(len(self.indices) + len(other.indices), dtype=np.int32)
        sized(_interleave, self.size)(self, other, indices)
        return Graph(self.indptr + other.indptr, indices, self.columns + other.columns)

    def above(self, other: "Graph") -> "Graph":
        """Return the graph of ``[self; other]``, as wide as the wider."""
        indptr = np.concatenate([self.indptr, other.indptr[1:] + len(self.indices)])
        indices = np.concatenate([self.indices, other.indices])
        return Graph(indptr, indices, max(self.columns, other.columns))

    def keeping(self, edges: Mask) -> "Graph":
        """Return the graph with only the marked entries of `indices`."""
        before = np.zeros(len(edges) + 1, dtype=np.int32)  # how many are kept before each entry
        np.cumsum(edges, out=before[1:])
        return Graph(before.take(self.indptr), self.indices.compress(edges), self.columns)


def one_per_row(rows: Mask, column_of: Ints, columns: int) -> Graph:
    """Return the graph that joins each marked row to its one column."""
    return Graph(np.arange(len(rows) + 1, dtype=np.int32), column_of, columns).keeping(rows)


class Matching(NamedTuple):
    """Each row's column and each column's row, or FREE. Solvers change the arrays in place."""

    column_of: Ints
    row_of: Ints

    @classmethod
    def empty(cls, graph: Graph) -> "Matching":
        """Return the matching with no edges."""
        mates = np.full(graph.rows + graph.columns, FREE, np.int32)
        return cls(mates[: graph.rows], mates[graph.rows :])

    @classmethod
    def of(cls, column_of: Ints, columns: int) -> "Matching":
        """Return a new matching from the rows' side alone."""
        row_of = np.full(columns + 1, FREE, dtype=np.int32)
        row_of[column_of] = np.arange(len(column_of), dtype=np.int32)  # FREE lands on the spare
        return cls(column_of.copy(), row_of[:-1])

    def free_rows(self) -> Ints:
        """Return the unmatched rows."""
        return where(self.column_of == FREE)


def where(mask: Mask) -> Ints:
    """Return the positions of a mask's True entries, as kernels take them."""
    return mask.nonzero()[0].astype(np.int32)


@kernel
def _transpose(graph: Graph, begun: Ints, new_indptr: Ints, new_indices: Ints) -> None:
    """Sort by counting. Offsets are kept one place late, so that filling moves them home.

    `begun` gets the row that begins at each edge, since a loop for each row would be mispredicted.
    """
    indptr, indices = unsigned(graph.indptr), unsigned(graph.indices)
    new_indptr = unsigned(new_indptr)
    for edge in range(len(indices)):
        new_indptr[indices[edge] + 2] += 1
    for column in range(2, len(new_indptr)):
        new_indptr[column] += new_indptr[column - 1]
    for row in range(len(indptr) - 1):
        begun[indptr[row]] = row
    row = 0
    for edge in range(len(indices)):
        if edge + 2 * AHEAD < len(indices):
            prefetch(new_indptr, indices[edge + 2 * AHEAD] + 1)
            prefetch(new_indices, new_indptr[indices[edge + AHEAD] + 1])
        row, slot = max(row, begun[edge]), indices[edge] + 1
        new_indices[new_indptr[slot]] = row
        new_indptr[slot] += 1


@kernel
def _interleave(left: Graph, right: Graph, indices: Ints) -> None:
    for row in range(len(left.indptr) - 1):
        for edge in range(left.indptr[row], left.indptr[row + 1]):
            indices[edge + right.indptr[row]] = left.indices[edge]
        for edge in range(right.indptr[row], right.indptr[row + 1]):
            indices[edge + left.indptr[row + 1]] = right.indices[edge] + left.columns
