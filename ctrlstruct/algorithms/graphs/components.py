"""Paths in the graph of ``[A B]``: what reaches what, strong components, and source components."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import AHEAD, FREE, Graph, Matching
from ctrlstruct.algorithms.graphs.matching.hopcroft_karp import reach
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.compilation import kernel, prefetch, sized, unsigned

DRIVEN = -1  # the label of a state in no source component
_UNSEEN = -2
_OPEN = -3  # a state in the current search has the label _OPEN - (its visit number)
_UNMARKED = 0  # in Tarjan's search
_CLOSED = 2**31 - 2  # less the number of its component, the mark of a node that has one


class Sources(NamedTuple):
    """The strong components that no state or input drives. Each needs an actuator of its own."""

    labels: Ints  # for each state its component, counted from 0, or DRIVEN
    members: Graph  # a row for each component, joined to its states


def source_components(graph: Graph) -> Sources:
    """Find the source components of ``[A B]`` in O(n + m)."""
    n = graph.rows
    labels = np.full(graph.columns, DRIVEN, dtype=np.int32)  # inputs drive what they enter
    labels[:n] = _UNSEEN
    starts, members = np.zeros(n + 1, dtype=np.int32), np.empty(n, dtype=np.int32)
    chain, pending = np.empty((n, 2), dtype=np.int32), np.empty(len(graph.indices) + 1, np.int32)
    search = sized(_search_upstream, graph.size)
    count = search(graph.indptr, graph.indices, labels, starts, members, chain, pending)
    return Sources(labels[:n], Graph(starts[: count + 1], members[: starts[count]], n))


def reachable(graph: Graph) -> Mask:
    """Return the states of ``[A B]`` to which a path leads from an input."""
    # With each state matched to itself, the alternating paths are just the paths.
    itself = np.r_[np.arange(graph.rows), np.full(graph.columns - graph.rows, FREE)]
    matching = Matching.of(itself.astype(np.int32), graph.rows)
    return reach(graph.transposed(), matching, matching.free_rows())[1]


def ancestors(graph: Graph, states: Ints) -> Mask:
    """Return the distinct `states`, the columns of their rows, the columns of those, and so on."""
    # With each state matched to itself, the alternating paths are just the paths.
    itself = np.arange(graph.rows, dtype=np.int32)
    return reach(graph, Matching(itself, itself), states.astype(np.int32))[0]


@kernel
def _search_upstream(
    indptr: Ints,
    indices: Ints,
    labels: Ints,
    starts: Ints,
    members: Ints,
    chain: Ints,
    pending: Ints,
) -> int:
    """Gabow's path-based search against the edges, stopped as soon as it finds anything.

    The open states form a chain of strong groups, each driving the one before. `chain` has each
    group's first visit number, and where its unexplored drivers begin in `pending`. A last group
    with none left is a source. It drives every other open state, as does any state settled
    earlier, so one find settles the whole search. Most searches end after a step or two.
    """
    indptr, indices, starts = unsigned(indptr), unsigned(indices), unsigned(starts)
    members, pending = unsigned(members), unsigned(pending)
    n = len(indptr) - 1
    count = 0
    for root in range(n):
        if root + AHEAD < n and indptr[root + AHEAD] < len(indices):
            prefetch(labels, indices[indptr[root + AHEAD]])
        if labels[root] != _UNSEEN:
            continue
        if indptr[root] < indptr[root + 1] and labels[indices[indptr[root]]] >= DRIVEN:
            labels[root] = DRIVEN  # the usual case, settled by its first driver
            continue
        base = starts[count]  # the open states wait in `members`, after those that stay
        pending[0], waiting = root, 1
        opened = depth = first = floor = 0  # `first` and `floor` describe the last group
        driven = False
        while waiting > floor and not driven:
            waiting -= 1
            state = pending[waiting]
            if labels[state] != _UNSEEN:
                continue
            chain[depth, 0], chain[depth, 1] = first, floor
            depth, first, floor = depth + 1, opened, waiting
            labels[state], members[base + opened] = _OPEN - opened, state
            opened += 1
            highest = _OPEN - first
            for edge in range(indptr[state], indptr[state + 1]):
                driver = indices[edge]
                label = labels[driver]
                if label == _UNSEEN:
                    prefetch(indptr, driver)
                    pending[waiting] = driver
                    waiting += 1
                else:
                    highest = max(highest, label)
            driven = highest >= DRIVEN
            while not driven and first > _OPEN - highest:  # a cycle joins the groups on it
                depth -= 1
                first, floor = chain[depth, 0], chain[depth, 1]
        first = opened if driven else first
        for number in range(opened):
            state = members[base + number]
            if number < first:
                labels[state] = DRIVEN
            else:
                labels[state], members[base + number - first] = count, state
        if not driven:
            starts[count + 1] = base + opened - first
            count += 1
    return count


def strong_components(graph: Graph) -> Ints:
    """Return each row's component. Those of its columns come no later; inputs are ignored.

    SciPy finds them too, but cannot be interrupted, and promises no order.
    """
    marks = np.full(graph.columns, _CLOSED, dtype=np.int32)
    marks[: graph.rows] = _UNMARKED
    path, waiting = np.empty((graph.rows, 3), np.int32), np.empty(graph.rows, np.int32)
    sized(_tarjan, 2 * graph.size)(graph.indptr, graph.indices, marks, path, waiting)
    return _CLOSED - marks[: graph.rows]


def condensation(graph: Graph, labels: Ints) -> Graph:
    """Return the acyclic graph of the `strong_components` of A."""
    rows, columns = labels.repeat(np.diff(graph.indptr)), labels.take(graph.indices)
    between, size = np.flatnonzero(rows != columns), labels.max(initial=-1) + 1
    entries = np.ones(len(between), dtype=bool), (rows.take(between), columns.take(between))
    return Graph.of(sp.csr_array(entries, shape=(size, size)))


def depths(graph: Graph, labels: Ints) -> Ints:
    """Return for each of the `strong_components` of A the longest chain that drives it."""
    found = np.zeros(labels.max(initial=-1) + 1, dtype=np.int32)
    sized(_deepen, graph.size)(graph.indptr, graph.indices, labels, np.argsort(labels), found)
    return found


@kernel
def _tarjan(indptr: Ints, indices: Ints, marks: Ints, path: Ints, waiting: Ints) -> None:
    """Search depth first. `path` holds each node, its next edge, and its place in `waiting`.

    Places count from 1, and a waiting node's mark is the lowest that it is known to reach.
    """
    count = size = 0
    for root in range(len(waiting)):
        depth, node = -1, root
        while depth >= 0 or marks[node] == _UNMARKED:
            if marks[node] == _UNMARKED:
                waiting[size] = node
                depth, size = depth + 1, size + 1
                path[depth, 0], path[depth, 1], path[depth, 2] = node, indptr[node], size
                marks[node] = size
                for edge in range(indptr[node], indptr[node + 1]):
                    prefetch(marks, indices[edge])
                    prefetch(indptr, indices[edge])
            node, edge = path[depth, 0], path[depth, 1]
            while edge < indptr[node + 1] and marks[indices[edge]] != _UNMARKED:
                marks[node] = min(marks[node], marks[indices[edge]])
                edge += 1
            if edge < indptr[node + 1]:
                path[depth, 1], node = edge, indices[edge]
                continue
            if marks[node] == path[depth, 2]:
                while size >= path[depth, 2]:
                    size -= 1
                    marks[waiting[size]] = _CLOSED - count
                count += 1
            depth -= 1


@kernel
def _deepen(indptr: Ints, indices: Ints, labels: Ints, order: Ints, found: Ints) -> None:
    for row in order:
        for edge in range(indptr[row], indptr[row + 1]):
            if labels[indices[edge]] != labels[row]:
                found[labels[row]] = max(found[labels[row]], found[labels[indices[edge]]] + 1)


def closures(graph: Graph, row_of: Ints, roots: Ints, budget: int) -> Sparse:
    """Return a row for each root, nonzero at the rows on alternating paths from it.

    No path may end at a free column. A root is left out if it leads to an earlier one, or if
    the earlier ones have taken `budget` steps.
    """
    starts = np.zeros(len(roots) + 1, dtype=np.int64)
    members = np.empty(min(budget, len(roots) * graph.rows) + graph.rows + 1, dtype=np.int32)
    seen, done = np.full(graph.rows, -1, dtype=np.int32), np.zeros(graph.rows, dtype=bool)
    number = sized(_close, min(budget, len(roots) * graph.size))(
        graph.indptr, graph.indices, row_of, roots, budget, seen, done, starts, members
    )
    size = starts[number]
    arrays = np.ones(size, dtype=bool), members[:size].copy(), starts[: number + 1]
    return sp.csr_array(arrays, shape=(number, graph.rows))


@kernel
def _close(
    indptr: Ints,
    indices: Ints,
    row_of: Ints,
    roots: Ints,
    budget: int,
    seen: Ints,
    done: Mask,
    starts: Ints,
    members: Ints,
) -> int:
    number = 0
    for root in roots:
        head = starts[number]
        members[head], seen[root], tail = root, root, head + 1
        while head < tail and not done[members[head]]:
            row = members[head]
            head += 1
            budget -= 1 + int(indptr[row + 1] - indptr[row])
            for edge in range(indptr[row], indptr[row + 1]):
                other = row_of[indices[edge]]
                if seen[other] != root:
                    seen[other], members[tail] = root, other
                    tail += 1
        done[root] = True
        if head == tail:
            number += 1
            starts[number] = tail
        if budget < 0:
            break
    return number
