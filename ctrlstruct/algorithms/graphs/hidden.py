"""The variables that can be nonzero in a solution of ``P₀ᵀ v + P₁ᵀ v' = 0``, for almost all values.

Each row of the patterns is a variable, and each column an equation. Match every variable to an
equation with the fewest derivatives. The least prices of that assignment are the offsets of Pryce's
signature method: a variable with the offset p > 0 can be a polynomial in time of degree p - 1. The
other solutions are exponentials. They start in the square blocks of the Dulmage–Mendelsohn
decomposition whose matchings differ in their numbers of derivatives (Murota, Matrices and Matroids
for Systems Analysis, 2000).
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching
from ctrlstruct.algorithms.graphs.components import ancestors, strong_components
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.algorithms.graphs.matching.weighted import assign
from ctrlstruct.support.arrays import Ints, Mask, Sparse

VALUE, DERIVATIVE, BOTH, UNKNOWN = 1, 2, 3, 4  # how a variable occurs in an equation


class Solutions:
    """`kinds` says how each variable occurs in each equation.

    The variables must have a matching. For that, any that may be an arbitrary function of time has
    an equation of its own, where it is `UNKNOWN`: that counts as a very high derivative.
    """

    def __init__(self, kinds: Sparse) -> None:
        graph, kind = Graph.of(kinds), kinds.data
        self._n = graph.rows
        weights = _orders(kinds)
        matching, prices = _lightest(graph, weights)

        # Each entry is an arc, from its variable to the one that its equation is solved for.
        self._tails = graph.row_of_edges()
        self._heads = matching.row_of[graph.indices]
        totals = weights + prices[graph.indices]
        offsets = totals[self._heads == self._tails]
        self._is_tight = totals == offsets[self._tails]
        is_spare = (self._heads == FREE) & (kind != UNKNOWN)
        arcs = self._arcs(self._heads != FREE)

        blocks = strong_components(arcs)
        overdetermined = ancestors(arcs.transposed(), np.unique(self._tails[is_spare]))
        is_inner = (self._heads != FREE) & (blocks[self._tails] == blocks[self._heads])
        is_inner &= ~overdetermined[self._tails]
        roots = np.unique(self._tails[is_inner & (~self._is_tight | (kind == BOTH))])
        self._exponential = ancestors(arcs, roots)
        self.nonzero: Mask = self._exponential | (offsets > 0)
        integrates = (offsets > 0) & (prices[matching.column_of] == 0)  # it has a free constant
        self._origins = np.r_[roots, np.flatnonzero(integrates & ~self._exponential)]

    def supports(self, variables: Ints) -> Iterator[Ints]:
        """Yield sets that each hold a solution, until each of `variables` is nonzero in one."""
        from scipy.sparse.csgraph import dijkstra

        is_live = (self._heads != FREE) & self.nonzero[self._tails] & self.nonzero[self._heads]
        # An exponential passes along every arc. A polynomial surely passes only along tight ones.
        passes = self._exponential[self._tails] | (self._is_tight & ~self._exponential[self._heads])
        indptr, heads, n = self._arcs(is_live & passes)
        paths = sp.csr_array((np.ones(len(heads)), heads, indptr), (n, n))
        found = dijkstra(paths, indices=self._origins, min_only=True, return_predecessors=True)
        live = self._arcs(is_live)
        for origin in np.unique(found[2][variables[self.nonzero[variables]]]):
            yield np.flatnonzero(ancestors(live, np.array([origin])))

    def _arcs(self, kept: Mask) -> Graph:
        """Return the graph in which a row lists the heads of its `kept` arcs."""
        starts = np.searchsorted(self._tails[kept], np.arange(self._n + 1))
        return Graph(starts.astype(np.int32), self._heads[kept], self._n)


def used_equations(kinds: Sparse, penalties: Ints) -> Mask:
    """Mark equations that leave the same polynomial solutions as all do, at the least penalty."""
    weights = _orders(kinds) * (penalties.sum() + 1) + penalties[kinds.indices]
    return np.asarray(_lightest(Graph.of(kinds), weights)[0].row_of != FREE)


def _orders(kinds: Sparse) -> Ints:
    """Return the lowest derivative in each entry."""
    cases = [kinds.data == DERIVATIVE, kinds.data == UNKNOWN]
    return np.select(cases, [1, 2 * kinds.shape[0]]).astype(np.int64)


def _lightest(graph: Graph, weights: Ints) -> tuple[Matching, Ints]:
    matching = maximum(graph.keeping(weights == 0))
    return matching, assign(graph, weights, matching, matching.free_rows())
