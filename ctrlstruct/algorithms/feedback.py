"""The generic fixed modes of a pattern under the feedback ``u = K y``, for a pattern K.

The closed loop's pencil is ``[A - sE, 0, B; C, -I, D; 0, K, -I]``, on states, sensors and
actuators. A block of its triangular form keeps all its poles unless it holds an entry of K, and
else only those at zero (Pichai, Sezer and Šiljak, Automatica 20, 1984).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import Graph, Matching, where
from ctrlstruct.algorithms.graphs.components import ancestors, reach, strong_components
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.algorithms.graphs.matching.weighted import assign
from ctrlstruct.algorithms.pencil import Pencil, as_matrix, lost_modes
from ctrlstruct.support.arrays import Floats, Ints, Mask, Sparse


class PlantGraph(NamedTuple):
    """The pencil's rows for states and sensors. Row i is the equation matched to state i."""

    graph: Graph  # the constant entries
    E: Sparse | None
    dynamic: Mask  # the states in blocks that have poles

    @classmethod
    def of(
        cls, A: Sparse, B: Sparse, C: Sparse, D: Sparse, E: Sparse | None = None
    ) -> "PlantGraph":
        """Join the patterns. This raises `SingularPencilError` as `Pencil` does."""
        n, p = A.shape[0], C.shape[0]
        dynamic = np.ones(n, dtype=bool)
        if E is not None:
            pencil = Pencil.of(A, E)
            A, B, E, dynamic = (x[pencil.equation_of] for x in (A, B, E, pencil.dynamic))
        states = Graph.of(A)._replace(columns=n + p).beside(Graph.of(B))
        sensors = Graph.of(C).beside(_identity(p)).beside(Graph.of(D))
        return cls(states.above(sensors), E, dynamic)


class LinkCut(NamedTuple):
    """Feedback that leaves no fixed mode has `needs` of the marked links."""

    actuators: Mask
    sensors: Mask
    needs: int = 1


@dataclass(frozen=True, eq=False)
class LoopGraph:
    """An open loop, closed by links: the entries of K, which has a row for each actuator."""

    plant: PlantGraph
    K: Sparse

    def __bool__(self) -> bool:
        """Whether no mode is fixed."""
        return not (len(self.unlinked) or len(self._matching.free_rows()))

    @cached_property
    def blocks(self) -> Ints:
        """The block of each row."""
        return strong_components(self._paths)

    @cached_property
    def unlinked(self) -> Ints:
        """The states in blocks that have poles, but no link."""
        return where(self.plant.dynamic & ~self._is_linked[: self._n])

    @cached_property
    def contracting(self) -> Ints:
        """The states in blocks with a link that a largest set of disjoint cycles may miss."""
        if self:
            return self.unlinked
        graph, matching = self._inner, maximum(self._inner)
        free = matching.free_rows()
        return where(reach(graph, matching, free[self._is_linked[free]])[0][: self._n])

    @cached_property
    def fixed(self) -> Ints:
        """The states of both kinds."""
        return np.sort(np.r_[self.unlinked, self.contracting])

    @cached_property
    def count(self) -> int:
        """The number of fixed modes."""
        if self or (self.plant.E is None and not len(self.contracting)):
            return len(self.unlinked)
        A = as_matrix(self._inner)
        return lost_modes(A, A[:, :0], as_matrix(self._inertia), self._is_linked)

    def cuts(self, state: int | None) -> tuple[LinkCut, LinkCut]:
        """Return what an `unlinked` state needs, or with None what the poles at zero need.

        The current links meet neither cut, and a link that is in both does most for them.
        """
        y, u = slice(self._n, self.plant.graph.rows), slice(self.plant.graph.rows, None)
        if state is not None:  # a cycle must enter its ancestors, and leave its descendants
            up, down = (ancestors(x, np.array([state])) for x in (self._paths, self._reversed))
            return LinkCut(up[u], ~up[y]), LinkCut(~down[u], down[y])
        matching = self._matching
        flipped, missing = Matching(*matching[::-1]), len(matching.free_rows())
        rows, their_columns = reach(self._graph, matching, matching.free_rows())
        columns, their_rows = reach(self._graph.transposed(), flipped, flipped.free_rows())
        return LinkCut(rows[u], ~their_columns[y], missing), LinkCut(
            ~their_rows[u], columns[y], missing
        )

    def lightest_cover(self, weights: Ints) -> Mask:
        """Mark the links of least weight with which disjoint cycles cover the states.

        `weights` go with the entries of K, and such cycles must exist.
        """
        graph, signals = self._graph, self.plant.graph.rows
        rows, all_weights = graph.row_of_edges(), np.zeros(len(graph.indices), dtype=np.int64)
        is_link = (rows >= signals) & (graph.indices < signals)
        all_weights[is_link] = weights
        matching = maximum(graph.keeping(all_weights == 0))
        assign(graph, all_weights, matching, matching.free_rows())
        return np.asarray(matching.column_of[rows[is_link]] == graph.indices[is_link])

    @property
    def _n(self) -> int:
        return len(self.plant.dynamic)

    @cached_property
    def _graph(self) -> Graph:
        actuators = Graph.of(self.K).beside(_identity(self.K.shape[0]))
        return self.plant.graph.above(actuators._replace(indices=actuators.indices + self._n))

    @property
    def _inertia(self) -> Graph:
        E = _identity(self._n) if self.plant.E is None else Graph.of(self.plant.E)
        indptr = np.pad(E.indptr, (0, sum(self.K.shape)), "edge")
        return Graph(indptr, E.indices, self._graph.columns)

    @cached_property
    def _paths(self) -> Graph:
        if self.plant.E is None:
            return self._graph
        return self._graph._replace(columns=0).beside(self._inertia)

    @cached_property
    def _reversed(self) -> Graph:
        return self._paths.transposed()

    @cached_property
    def _matching(self) -> Matching:
        return maximum(self._graph)

    @cached_property
    def _is_linked(self) -> Mask:
        """For each row, whether its block holds a link."""
        links, has_link = Graph.of(self.K), np.zeros(len(self.blocks), dtype=bool)
        heads = self.blocks[self.plant.graph.rows + links.row_of_edges()]
        has_link[heads[heads == self.blocks[self._n + links.indices]]] = True
        return has_link.take(self.blocks)

    @cached_property
    def _inner(self) -> Graph:
        """The constant entries within blocks."""
        rows = self.blocks.repeat(np.diff(self._graph.indptr))
        return self._graph.keeping(rows == self.blocks.take(self._graph.indices))


def dense_loop(K: Mask, *system: Floats) -> LoopGraph:
    """Return the graph of dense A, B, C and D under the links K."""
    patterns = (sp.csr_array(np.not_equal(matrix, 0)) for matrix in system)
    return LoopGraph(PlantGraph.of(*patterns), sp.csr_array(K))


def _identity(size: int) -> Graph:
    return Graph(np.arange(size + 1, dtype=np.int32), np.arange(size, dtype=np.int32), size)
