"""The edges of A, by how many maximum matchings hold them."""

from collections.abc import Hashable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.edge_classes import IN_EVERY, IN_NONE, IN_SOME, edge_classes
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.problem import Problem
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import joined
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import GraphPicture, Summary, Table, TabularReport, count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import ACTUATORS, Side

Edge: TypeAlias = tuple[Hashable, Hashable]

_MOST_LISTED = 6  # edges in a printed list: as many names as in a list of states
_NAMED_AT_ONCE = 2**16  # bounds the memory that iterating takes


@dataclass(frozen=True, eq=False, repr=False)
class Edges(Sequence[Edge]):
    """Some nonzeros of A, as ``(source, target)``. Names are looked up only when they are read.

    It equals a tuple, list or set of the same pairs.
    """

    _A: Sparse
    _names: Names
    _marked: Mask  # for each nonzero
    _side: Side = ACTUATORS  # for sensors, `_A` is the transpose

    @cached_property
    def indices(self) -> Ints:
        """The 0-based positions of each edge's source and target, as a read-only k × 2 array."""
        ends = self._side.arrow(self._A.indices, Graph.of(self._A).row_of_edges())
        pairs = np.column_stack(ends)[self._marked]
        pairs.flags.writeable = False
        return pairs

    def __len__(self) -> int:
        return int(np.count_nonzero(self._marked))

    def __getitem__(self, at: Any) -> Any:
        edges = tuple(self._named(self.indices[at].reshape(-1, 2)))
        return edges if isinstance(at, slice) else edges[0]

    def __iter__(self) -> Iterator[Edge]:
        for start in range(0, len(self), _NAMED_AT_ONCE):
            yield from self._named(self.indices[start : start + _NAMED_AT_ONCE])

    def __contains__(self, edge: object) -> bool:
        if not isinstance(edge, tuple) or len(edge) != 2:
            return False
        try:
            source, target = self._side.arrow(*map(self._names.locate, edge))
        except (ModelError, TypeError):
            return False
        row = slice(*self._A.indptr[target : target + 2])
        return bool(self._marked[row][self._A.indices[row] == source].any())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Edges | tuple | list | Set):
            return NotImplemented
        pairs = (tuple(edge) if isinstance(edge, list) else edge for edge in other)
        return len(self) == len(other) and set(self) == set(pairs)

    def __repr__(self) -> str:
        shown = self[:_MOST_LISTED]
        hidden = len(self) - _MOST_LISTED
        return repr(shown) if hidden <= 0 else f"{repr(shown)[:-1]}, ... and {hidden:,} more)"

    def _named(self, pairs: Ints) -> Iterator[Edge]:
        return zip(self._names.take(pairs[:, 0]), self._names.take(pairs[:, 1]), strict=True)


def edge_columns(edges: Edges) -> dict[str, Any]:
    """Return the sources and the targets as columns of a table."""
    sources, targets = map(edges._names.take, edges.indices.T)
    return {"source": sources, "target": targets}


def edge_listing(edges: Edges) -> str:
    """Return the edges as a phrase, cut short if there are many."""
    name = edges._names.text
    hidden = len(edges) - _MOST_LISTED
    pairs = edges.indices[:_MOST_LISTED].tolist()
    shown = joined(", ", (name(source) + " -> " + name(target) for source, target in pairs))
    return shown + f" and {hidden:,} more" if hidden > 0 else shown or "none"


@dataclass(frozen=True, eq=False, repr=False)
class EdgeClasses(TabularReport, GraphPicture):
    """The edges of A, split by how many maximum matchings hold them. `classify_edges` makes one.

    Each class is a sequence of ``(source, target)``, whose ``indices`` is an array of positions.

    Attributes
    ----------
    critical : sequence of pairs
        The edges in every maximum matching. Without one of them, one more state is unmatched.
    ordinary : sequence of pairs
        The edges in some maximum matchings, but not in all.
    redundant : sequence of pairs
        The edges in no maximum matching.

    Examples
    --------
    >>> classes = cs.classify_edges([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> list(classes.critical), len(classes.ordinary), (0, 2) in classes.redundant
    ([(0, 1), (1, 2)], 0, True)
    """

    critical: Edges
    ordinary: Edges
    redundant: Edges
    _problem: Problem

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.graphs import plot_edge_classes

        classes = (edges.indices for edges in self._classes.values())
        label = self._problem.names.captions(())
        return plot_edge_classes(self._problem.A, label, *classes, **drawing)

    @property
    def _classes(self) -> dict[str, Edges]:
        return {"critical": self.critical, "ordinary": self.ordinary, "redundant": self.redundant}

    def _table(self) -> Table:
        classes = np.empty(self._problem.A.nnz, dtype=object)
        for label, edges in self._classes.items():
            classes[edges._marked] = label
        every = replace(self.critical, _marked=np.ones(len(classes), dtype=bool))
        return Table(edge_columns(every) | {"class": classes}, indexed=False)

    def _summary(self) -> Summary:
        problem = self._problem
        sizes = ", ".join(f"{len(edges):,} {name}" for name, edges in self._classes.items())
        facts = [(name, edge_listing(edges)) for name, edges in self._classes.items()]
        notes = [*problem.round_off_notes(lambda _: False), *problem.model_notes()]
        headline = f"{count(problem.A.nnz, 'edge')}: {sizes}."
        return Summary(headline, facts, [*problem.names.notes, *notes])


def classify_edges(model: Any, *, tol: float = 0) -> EdgeClasses:
    """Tell for each edge of A whether all, some or none of the maximum matchings hold it.

    This takes linear time after the matching. The classes concern the number of independent
    signals, so a redundant edge may still be the only way to a state: see `weak_points`.

    Parameters
    ----------
    model, tol
        As in `as_model`. The model's inputs play no part.

    Returns
    -------
    EdgeClasses

    See Also
    --------
    weak_points : The links that the model's own inputs cannot do without.
    classify_states : The same split of the states.

    Notes
    -----
    A model needs ``n - ν(A)`` signals, where ν is the size of a maximum matching, or one if that
    is zero. A matrix E does not change this count, and its nonzeros are not classified. A
    nonzero on the diagonal is an edge from a state to itself.

    Examples
    --------
    >>> import networkx as nx
    >>> cs.classify_edges(nx.DiGraph(["ab", "bc", "bd", "ac"]))
    4 edges: 0 critical, 4 ordinary, 0 redundant.
      critical:  none
      ordinary:  a -> b, a -> c, b -> c, b -> d
      redundant: none
    """
    problem = Problem.of(*Candidates.read(read_model(model, tol=tol), keep=False))
    graph = Graph.of(problem.A)
    with Progress("Classes of edges", 1, brief=graph.is_small):
        _ = problem.pencil  # refuses a singular one
        classes = edge_classes(graph, maximum(graph))
    critical, ordinary, redundant = (
        Edges(problem.A, problem.names, classes == kind) for kind in (IN_EVERY, IN_SOME, IN_NONE)
    )
    return EdgeClasses(critical, ordinary, redundant, problem)
