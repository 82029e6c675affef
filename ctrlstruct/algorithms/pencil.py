"""The structure of a pencil sE - A. Its rows are equations, and its columns are states.

A matching of E ∪ A gives each state an equation. The strong components that result are blocks
of a triangular form, and a block has modes, or is *dynamic*, just when it holds an entry of E.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import Graph, one_per_row, where
from ctrlstruct.algorithms.graphs.components import (
    DRIVEN,
    Sources,
    closures,
    reach,
    reachable,
    source_components,
    strong_components,
)
from ctrlstruct.algorithms.graphs.matching.cardinality import extend, maximum
from ctrlstruct.algorithms.graphs.matching.weighted import assign
from ctrlstruct.algorithms.olshevsky import entered
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.progress import Progress

_SAMPLED_ROWS = 100  # of E: enough to tell whether it begins with a small diagonal block
_PATHS_WORTH_A_STEP = 4  # fewer are quicker to find one by one
_MOST_SHARED_STEPS = 5 * 10**7  # on algebraic equations that several blocks depend on


class SingularPencilError(Exception):
    """The argument holds equations that outnumber the states in them."""


class TangledPencilError(Exception):
    """Too many dynamic blocks depend on the same algebraic equations."""


class Pencil(NamedTuple):
    """A regular pencil."""

    links: Graph  # for each equation, those of the states in it; one may be listed twice
    equation_of: Ints  # each state
    blocks: Ints | None  # the block of each equation, unless E is nonsingular
    dynamic: Mask  # the equations of dynamic blocks

    @classmethod
    def of(cls, A: Sparse, E: Sparse) -> "Pencil":
        """Find the structure of two patterns."""
        n = A.shape[0]
        links, inertia = Graph.of(A), Graph.of(E)
        has_diagonal = E.diagonal().all()
        if not (has_diagonal and E.nnz == n):  # lumped masses link nothing
            links = links._replace(columns=0).beside(inertia)
        if has_diagonal:
            return cls(links, np.arange(n, dtype=np.int32), None, np.ones(n, dtype=bool))
        matching = maximum(inertia)
        is_singular = bool(len(matching.free_rows()))
        extend(links, matching, matching.free_rows())
        if len(matching.free_rows()):
            raise SingularPencilError(where(reach(links, matching, matching.free_rows())[0]))
        equation_of = matching.row_of
        links = links._replace(indices=equation_of[links.indices])
        if not is_singular:
            return cls(links, equation_of, None, np.ones(n, dtype=bool))
        blocks = strong_components(links)
        users, used = blocks[inertia.row_of_edges()], blocks[equation_of[inertia.indices]]
        return cls(links, equation_of, blocks, np.isin(blocks, users[users == used]))

    def first_groups(self) -> Sparse:
        """Return a row for each dynamic block that no other drives: the equations that reach it.

        E must be singular. Otherwise these are just the source components of `links`.
        """
        assert self.blocks is not None
        n, rows, drivers = self.links.rows, self.links.row_of_edges(), self.links.indices
        driven = np.zeros(n, dtype=bool)
        driven[rows[self.dynamic[drivers] & (self.blocks[rows] != self.blocks[drivers])]] = True
        later = reachable(self.links.beside(one_per_row(driven, np.zeros(n, np.int32), 1)))
        first = where(self.dynamic & ~later)
        roots = first[np.unique(self.blocks[first], return_index=True)[1]]
        itself = np.arange(n, dtype=np.int32)
        groups = closures(self.links, itself, roots, self.links.size + _MOST_SHARED_STEPS)
        if groups.shape[0] < len(roots):
            raise TangledPencilError
        return groups


def sources_of_meshes(A: Sparse, B: Sparse, E: Sparse) -> Sources | None:
    """Return the sources if the model is separate meshes, each tied together by E or A alone.

    Only the likelier one is tried. That takes half the time of a search of both.
    """
    if E.nnz <= max(_SAMPLED_ROWS, E.shape[0]) or not E.diagonal().all():
        return None
    furthest = np.maximum.accumulate(E.indices[E.indptr[1:_SAMPLED_ROWS] - 1])
    starts_with_block = (furthest == np.arange(len(furthest))).any()
    tying, other = (A, E) if starts_with_block else (E, A)
    mesh_of, members = meshes = source_components(Graph.of(tying))
    if len(members.indices) < E.shape[0]:
        return None
    if members.rows > 1 and (mesh_of[other.indices] != mesh_of.repeat(np.diff(other.indptr))).any():
        return None
    if not B.nnz:
        return meshes
    return as_sources(as_matrix(members)[~entered(meshes, where(np.diff(B.indptr) > 0))])


def lost_modes(A: Sparse, B: Sparse, E: Sparse, reached: Mask) -> int:
    """Return how many finite modes are out of reach, given the equations that inputs reach.

    They are the roots that all largest minors of ``[sE - A, B]`` share: every root of the
    unreached part, and as many at zero as the rest must use entries of E.
    """
    inside, outside = (sp.diags_array(rows, dtype=bool) for rows in (reached, ~reached))
    free = sp.hstack([inside @ A + outside @ E, B], format="csr")
    paying = _cheapest_rows(free, sp.hstack([A + E, B], format="csr"))
    return int(np.count_nonzero(paying == reached))


def controllable_dimension(A: Sparse, B: Sparse, reached: Mask) -> int:
    """Return the most `reached` states that disjoint stems and cycles cover (Hosoe, 1980).

    A state that is left out takes its own column, so that no other state can.
    """
    edges = sp.hstack([A[reached][:, reached], B[reached]], format="csr")
    itself = sp.eye_array(*edges.shape, dtype=bool, format="csr")
    return int(np.count_nonzero(~_cheapest_rows(edges, edges + itself)))


def controls_impulses(A: Sparse, B: Sparse, E: Sparse) -> bool:
    """Whether a matching of all rows of ``[E ∪ A, B]`` can use as many entries of E as any."""
    free = sp.hstack([E, sp.csr_array(B.shape, dtype=bool)], format="csr")
    paying = _cheapest_rows(free, sp.hstack([A + E, B], format="csr"))
    return len(maximum(Graph.of(E)).free_rows()) == int(np.count_nonzero(paying))


def _cheapest_rows(free: Sparse, pattern: Sparse) -> Mask:
    """Match every row of a pattern with the fewest entries outside `free`. Return their rows."""
    free.eliminate_zeros()
    marked = sp.csr_array(pattern.astype(np.int8) + free.astype(np.int8))
    graph, dear = Graph.of(marked), marked.data == 1
    tight, slack, row_of_edges = Graph.of(free), dear.astype(np.int64), graph.row_of_edges()
    matching, gained = maximum(tight), graph.rows
    with Progress("Dimension", 1, brief=graph.is_small) as progress:
        # A step of the Hungarian method takes all lightest paths at once, while there are many.
        while min(gained, len(left := matching.free_rows())) >= _PATHS_WORTH_A_STEP:
            rows, columns = reach(tight, matching, left)
            slack += columns.take(graph.indices)
            slack -= rows.take(row_of_edges)
            extend(tight := graph.keeping(slack == 0), matching, left)
            gained = len(left) - len(matching.free_rows())
        assign(graph, slack, matching, left, progress.task())
    return np.asarray(dear[matching.column_of[row_of_edges] == graph.indices])


def as_sources(groups: Sparse) -> Sources:
    """Return disjoint groups of equations as the solvers take source components."""
    members = Graph.of(groups.sorted_indices())
    labels = np.full(members.columns, DRIVEN, dtype=np.int32)
    labels[members.indices] = members.row_of_edges()
    return Sources(labels, members)


def as_matrix(graph: Graph) -> Sparse:
    """Return the pattern of a graph, which shares its memory."""
    arrays = np.ones(len(graph.indices), dtype=bool), graph.indices, graph.indptr
    return sp.csr_array(arrays, shape=(graph.rows, graph.columns))
