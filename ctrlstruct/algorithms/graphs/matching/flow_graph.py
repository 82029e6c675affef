"""Olshevsky's phases (arXiv:1407.2884, section 4.2), which lower the cost of a matching.

The cost is the number of unmatched rows, plus that of the source components with none. Without
source components, these are the phases of Hopcroft and Karp (SIAM J. Comput. 2, 1973).
"""

from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, where
from ctrlstruct.algorithms.graphs.components import DRIVEN
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.compilation import kernel, sized, subroutine

_UNSEEN = -1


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


def minimise_cost(forward: Graph, matching: Matching, component: Ints, columns: Ints) -> int:
    """Turn an allowed matching into one of minimum cost, by paths from some free `columns`.

    `forward` has the rows of each column, and after those the allowed rows of each source
    component. `component` is that of each row. Return the number of phases, with the last, which
    finds no path. They are O(√n).
    """
    rows, sources = len(matching.column_of), len(matching.row_of)
    free = component[(matching.column_of == FREE) & (component != DRIVEN)]
    unmatched = np.bincount(free, minlength=forward.rows - sources).astype(np.int32)
    flow = _Flow(forward.indptr, forward.indices, *matching, component, unmatched, unmatched == 1)

    nodes = rows + forward.rows
    distance = np.full(nodes, _UNSEEN, dtype=np.int32)
    queue, path = np.empty(nodes, dtype=np.int32), np.empty((nodes, 2), dtype=np.int32)
    # The out-neighbours of s. Sources without edges are left out, so that a phase is O(m).
    columns = columns[forward.indptr[columns] < forward.indptr[columns + 1]]
    starts = rows + np.r_[columns, sources + where(unmatched == 0)]
    run = sized(_phase, 8 * forward.size)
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
