"""The fewest states to actuate, in O(n + m√n).

A. Olshevsky, *Minimum Input Selection for Structural Controllability*, arXiv:1407.2884.

A matching is *allowed* if it leaves no forbidden state unmatched. Its *cost* is the number of
unmatched states, plus that of the source components with none. The least cost of an allowed
matching is the fewest states to actuate (section 3). `place_by_augmentation` finds such a matching
as the paper does. `place` is faster: it gives each source component a column of a matrix S, nonzero
at its allowed states, and takes a maximum matching of ``[A B S]``.

`graph` is ``[A B]`` throughout. A caller may give `sources` in place of its source components: any
disjoint groups of states whose rows use only the group's own columns.
"""

from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, one_per_row, where
from ctrlstruct.algorithms.graphs.components import DRIVEN, Sources, source_components
from ctrlstruct.algorithms.graphs.contraction import use_source_inputs
from ctrlstruct.algorithms.graphs.matching import hopcroft_karp
from ctrlstruct.algorithms.graphs.matching.cardinality import (
    cover,
    extend,
    grow_forests,
    maximum,
    nearly_maximum,
)
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.compilation import in_background, kernel, sized, subroutine
from ctrlstruct.support.progress import Progress

_FEW_STATES = 100  # so few that the augmentation algorithm needs no head start
_UNSEEN = -1


class Placement(NamedTuple):
    """The chosen states, and a matching of ``[A B]`` that covers all the others."""

    chosen: Ints
    column_of: Ints
    phases: int


class ForbiddenSourceError(Exception):
    """The argument holds the states of a source component that are all forbidden."""


class ForbiddenDilationError(Exception):
    """The argument holds forbidden states that outnumber their in-neighbours."""


def place_by_augmentation(
    graph: Graph, forbidden: Mask, sources: Sources | None = None
) -> Placement:
    """Find a smallest valid set by the paper's algorithm."""
    with Progress("Fewest states", 2, brief=graph.is_small) as progress:
        sources = sources or source_components(graph)
        entries = _first_allowed(sources, forbidden)
        matching = _allowed_matching(graph, sources, forbidden)
        progress.task()(1)
        choices = allowed_members(sources, forbidden)
        phases = _minimise_cost(graph, matching, sources.labels, choices)
    chosen = chosen_states(matching.column_of, sources, entries)
    return Placement(chosen, matching.column_of, phases)


def place(graph: Graph, forbidden: Mask, sources: Sources | None = None) -> Placement:
    """Find a smallest valid set from a maximum matching of ``[A B S]``."""
    with Progress("Fewest states", 2, brief=graph.is_small) as progress:
        pending = None if sources or graph.is_small else in_background(source_components, graph)
        matching, is_maximum = nearly_maximum(graph)
        sources = pending() if pending else sources or source_components(graph)
        entries = _first_allowed(sources, forbidden)
        progress.task()(1)

        free, phases = matching.free_rows(), 0
        needs_sources = _has_unused_source(sources, forbidden, free)
        if not (needs_sources or is_maximum):
            phases = extend(graph, matching, free)
            free = free.compress(matching.column_of.take(free) == FREE)
            needs_sources = _has_unused_source(sources, forbidden, free)
        if needs_sources:
            phases += use_source_inputs(graph, sources, forbidden, matching, free)
        _match_forbidden(graph, matching.column_of, forbidden)
    chosen = chosen_states(matching.column_of, sources, entries)
    return Placement(chosen, matching.column_of, phases)


def chosen_states(column_of: Ints, sources: Sources, entries: Ints) -> Ints:
    """Return the unmatched states, and an allowed one from each source component with none."""
    chosen: Mask = column_of == FREE
    chosen[entries.compress(~entered(sources, chosen.nonzero()[0]))] = True
    return chosen.nonzero()[0]


def entered(sources: Sources, states: Ints) -> Mask:
    """Return which source components hold one of `states`."""
    found = np.zeros(sources.members.rows + 1, dtype=bool)
    found[sources.labels.take(states)] = True  # DRIVEN lands on the spare
    return found[:-1]


def with_sources(graph: Graph, sources: Sources, forbidden: Mask) -> Graph:
    """Return ``[A B S]``."""
    allowed = (sources.labels != DRIVEN) & ~forbidden
    return graph.beside(one_per_row(allowed, sources.labels, sources.members.rows))


def allowed_members(sources: Sources, forbidden: Mask) -> Graph:
    """Return the allowed states of each source component."""
    return sources.members.keeping(~forbidden.take(sources.members.indices))


def _has_unused_source(sources: Sources, forbidden: Mask, free: Ints) -> bool:
    """Whether a column of S is left over when the `free` rows have taken theirs."""
    return len(free) > 0 and not entered(sources, free.compress(~forbidden.take(free))).all()


def _first_allowed(sources: Sources, forbidden: Mask) -> Ints:
    """Return an allowed state of each source component, which must have one."""
    starts, members, _ = sources.members
    first = members.take(starts[:-1])
    if not forbidden.take(first).any():
        return first
    starts, members, _ = allowed_members(sources, forbidden)
    if len(stranded := where(np.diff(starts) == 0)):
        raise ForbiddenSourceError(where(sources.labels == stranded[0]))
    return members.take(starts[:-1])


def _match_forbidden(graph: Graph, column_of: Ints, forbidden: Mask) -> None:
    """Make a matching an allowed one, if there is any."""
    dilation = cover(graph, column_of, where(forbidden))
    if len(dilation):
        raise ForbiddenDilationError(dilation)


def _allowed_matching(graph: Graph, sources: Sources, forbidden: Mask) -> Matching:
    """Return a matching that covers the forbidden states (section 4.1).

    Any will do, so a large graph starts from one of low cost, which saves phases.
    """
    if graph.rows <= _FEW_STATES:
        start = Matching.empty(graph)
        hopcroft_karp.augment(graph, start, where(forbidden))
    else:
        joined = with_sources(graph, sources, forbidden)
        start = Matching.of(maximum(graph).column_of, joined.columns)
        grow_forests(joined, start, start.free_rows())
        start.column_of[start.column_of >= graph.columns] = FREE
    _match_forbidden(graph, start.column_of, forbidden)
    return Matching.of(start.column_of, graph.columns)


class _Flow(NamedTuple):
    """The paper's G_flow(M), whose edges are worked out from the matching and never stored.

    Nodes are numbered: the destinations, which are rows; the sources, which are columns; the s_i.
    A source component has its s_i while it has no unmatched state (the paper's X_i). While it has
    one (Y_i), edges lead from that state to its allowed ones. While it has k > 1, there are k - 1
    nodes n_j in front of t. These are all alike, so a count stands for them.
    """

    indptr: Ints  # with `indices`: the destinations after each source, then after each s_i
    indices: Ints
    column_of: Ints
    row_of: Ints
    component: Ints  # of each destination
    unmatched: Ints  # the count in each source component
    sole: Mask  # whether that count was one when the phase began


def _minimise_cost(graph: Graph, matching: Matching, component: Ints, choices: Graph) -> int:
    """Turn an allowed matching into one of minimum cost, in O(√n) phases (section 4.2).

    `component` is each state's source component, and `choices` holds their allowed states.
    Return the number of phases, with the last, which finds no path.
    """
    forward = graph.transposed()
    indptr, indices, _ = forward.above(choices)
    free = component[(matching.column_of == FREE) & (component != DRIVEN)]
    unmatched = np.bincount(free, minlength=choices.rows).astype(np.int32)
    flow = _Flow(indptr, indices, *matching, component, unmatched, unmatched == 1)

    nodes = graph.rows + graph.columns + choices.rows
    distance = np.full(nodes, _UNSEEN, dtype=np.int32)
    queue, path = np.empty(nodes, dtype=np.int32), np.empty((nodes, 2), dtype=np.int32)
    # The out-neighbours of s. Sources without edges are left out, so that a phase is O(m).
    starts = where(np.r_[(matching.row_of == FREE) & (np.diff(forward.indptr) > 0), unmatched == 0])
    starts += graph.rows
    run = sized(_phase, 8 * graph.size)
    phases = 1
    while (left := run(flow, starts, distance, queue, path)) < len(starts):
        starts = starts[:left]
        phases += 1
    return phases


@kernel
def _phase(flow: _Flow, starts: Ints, distance: Ints, queue: Ints, path: Ints) -> int:
    """Augment on a maximal set of vertex-disjoint shortest paths from s to t.

    Return how many of `starts` remain unused; they are moved to the front.
    """
    size, length = _distances(flow, starts, distance, queue)
    if length == _UNSEEN:
        return len(starts)
    left = 0
    for start in starts:
        depth = _shortest_path(flow, start, distance, length, path)
        if depth < 0:
            starts[left] = start
            left += 1
        else:
            _augment(flow, path, depth)
    for node in queue[:size]:
        distance[node] = _UNSEEN
        if node < len(flow.component) and flow.component[node] != DRIVEN:
            flow.sole[flow.component[node]] = flow.unmatched[flow.component[node]] == 1
    return left


@subroutine
def _successors(flow: _Flow, node: int) -> tuple[int, int]:
    """Return the span of `indices` that a node leads to, or (-1, 0) for a matched destination."""
    rows = len(flow.column_of)
    if node >= rows:
        return flow.indptr[node - rows], flow.indptr[node - rows + 1]
    if flow.column_of[node] != FREE:
        return -1, 0
    if flow.component[node] != DRIVEN and flow.sole[flow.component[node]]:
        hub = len(flow.row_of) + flow.component[node]
        return flow.indptr[hub], flow.indptr[hub + 1]
    return 0, 0


@subroutine
def _successor(flow: _Flow, node: int, edge: int) -> int:
    """Follow an edge of `_successors`. Edge -1 is the reversed edge of the matching."""
    return int(flow.indices[edge] if edge >= 0 else len(flow.column_of) + flow.column_of[node])


@subroutine
def _steps_to_sink(flow: _Flow, node: int) -> int:
    """Return 1 for an edge to t, 2 for a way through an unused n_j, and otherwise 0."""
    if node >= len(flow.column_of) or flow.column_of[node] != FREE:
        return 0
    if flow.component[node] == DRIVEN:
        return 1
    return 2 if flow.unmatched[flow.component[node]] > 1 else 0


@subroutine
def _distances(flow: _Flow, starts: Ints, distance: Ints, queue: Ints) -> tuple[int, int]:
    """Search breadth first from s. Return the number of nodes queued and the distance to t."""
    size, length = 0, _UNSEEN
    for node in starts:
        distance[node] = 0
        queue[size] = node
        size += 1
    head = 0
    while head < size and (length == _UNSEEN or distance[queue[head]] < length):
        node = queue[head]
        head += 1
        steps = _steps_to_sink(flow, node)
        if steps and (length == _UNSEEN or distance[node] + steps < length):
            length = distance[node] + steps
        first, last = _successors(flow, node)
        for edge in range(first, last):
            following = _successor(flow, node, edge)
            if distance[following] == _UNSEEN:
                distance[following] = distance[node] + 1
                queue[size] = following
                size += 1
    return size, length


@subroutine
def _shortest_path(flow: _Flow, start: int, distance: Ints, length: int, path: Ints) -> int:
    """Find a shortest path among the nodes not yet entered. Return its last index, or -1."""
    depth = 0
    path[0, 0], path[0, 1] = start, _successors(flow, start)[0]
    while depth >= 0:
        node, edge = path[depth, 0], path[depth, 1]
        steps = _steps_to_sink(flow, node)
        if steps and depth + steps == length:
            return depth
        if depth + 1 >= length or edge >= _successors(flow, node)[1]:
            depth -= 1
            continue
        path[depth, 1] += 1
        following = _successor(flow, node, edge)
        if distance[following] == depth + 1:
            distance[following] = _UNSEEN
            depth += 1
            path[depth, 0], path[depth, 1] = following, _successors(flow, following)[0]
    return -1


@subroutine
def _augment(flow: _Flow, path: Ints, depth: int) -> None:
    """Match each destination that follows a source, and unmatch every other destination."""
    rows, columns = len(flow.column_of), len(flow.row_of)
    for step in range(1, depth + 1):
        node, column = path[step, 0], path[step - 1, 0] - rows
        if node >= rows:
            continue
        was_free = flow.column_of[node] == FREE
        if 0 <= column < columns:
            flow.column_of[node], flow.row_of[column] = column, node
        else:
            flow.column_of[node] = FREE
        if flow.component[node] != DRIVEN:
            is_free = flow.column_of[node] == FREE
            flow.unmatched[flow.component[node]] += int(is_free) - int(was_free)
