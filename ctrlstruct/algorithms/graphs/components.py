"""Paths in the graph of ``[A B]``: what reaches what, strong components, and source components."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import AHEAD, Graph, Matching
from ctrlstruct.support.arrays import Arrays, Ints, Mask, Sparse
from ctrlstruct.support.compilation import kernel, prefetch, sized, unsigned

# The labels of a search, in falling order, so that one maximum tells what a node's edges lead to.
DRIVEN = -1  # the label of a state in no source component
UNSEEN = -2
_OPEN = -3  # a node in the current search has the label _OPEN - (its place among those open)
CLOSED = -(2**31) + 2  # labels from here up, and the two below, have no effect on a search


class Sources(NamedTuple):
    """The strong components that no state or input drives. Each needs an actuator of its own."""

    labels: Ints  # for each state its component, counted from 0, or DRIVEN
    members: Graph  # a row for each component, joined to its states


def source_components(graph: Graph) -> Sources:
    """Find the source components of ``[A B]`` in O(n + m)."""
    labels = np.full(graph.columns, DRIVEN, dtype=np.int32)  # inputs drive what they enter
    labels[: graph.rows] = UNSEEN
    members = label_components(graph, labels, 0)
    return Sources(labels[: graph.rows], members._replace(columns=graph.rows))


def strong_components(graph: Graph) -> Ints:
    """Return each row's component. Those of its columns come no later; inputs are ignored.

    SciPy finds them too, but cannot be interrupted, and promises no order.
    """
    labels = np.full(graph.columns, CLOSED, dtype=np.int32)
    labels[: graph.rows] = UNSEEN
    label_components(graph, labels, CLOSED)
    return labels[: graph.rows] - CLOSED


def label_components(graph: Graph, labels: Ints, lowest: int, row_of: Ints | None = None) -> Graph:
    """Label the strong components of the UNSEEN columns from `lowest` up. Return their members.

    A column leads to the columns of its own row, or of the one in `row_of`. Whatever leads to a
    label of DRIVEN or above becomes DRIVEN instead, so from 0 only source components are found.
    """
    starts, members, opened = np.empty((3, graph.columns + 1), dtype=np.int32)
    chain = np.empty((graph.columns, 2), dtype=np.int32)
    scratch = opened, chain, np.empty(len(graph.indices) + 1, dtype=np.int32)
    count = sized(_gabow, graph.size)(graph, row_of, labels, lowest, (starts, members), scratch)
    return Graph(starts[: count + 1], members[: starts[count]], graph.columns)


@kernel
def _gabow(
    graph: Graph, row_of: Ints | None, labels: Ints, lowest: int, found: Arrays, scratch: Arrays
) -> int:
    """Gabow's path-based search (Inf. Process. Lett. 74, 2000). Return the count of components.

    The open nodes form a chain of strong groups. `chain` has each group's first place in `opened`,
    and where its unexplored nodes begin in `pending`. All of them lead to the last, so they are all
    driven as soon as one is. Most searches for sources end that way after a step or two.
    """
    indptr, indices = unsigned(graph.indptr), unsigned(graph.indices)
    starts, members = found
    opened, chain, pending = unsigned(scratch[0]), scratch[1], unsigned(scratch[2])
    starts[0] = count = size = 0
    for root in range(len(labels)):
        if root + AHEAD < len(labels) and labels[root + AHEAD] == UNSEEN:
            soon = indptr[root + AHEAD if row_of is None else row_of[root + AHEAD]]
            if soon < len(indices):
                prefetch(labels, indices[soon])
        if labels[root] != UNSEEN:
            continue
        row = root if row_of is None else row_of[root]
        if indptr[row] < indptr[row + 1] and labels[indices[indptr[row]]] >= DRIVEN:
            labels[root] = DRIVEN  # the usual case, settled by its first edge
            continue
        pending[0], waiting = root, 1
        top = depth = first = floor = 0  # `first` and `floor` describe the last group
        is_driven = False
        while (waiting or top) and not is_driven:
            if waiting == floor:  # the last group is a whole component
                for at in range(first, top):
                    labels[opened[at]], members[size] = lowest + count, opened[at]
                    size += 1
                count += 1
                starts[count] = size
                is_driven = lowest >= DRIVEN
                top, depth = first, depth - 1
                first, floor = chain[depth, 0], chain[depth, 1]
                continue
            waiting -= 1
            node = pending[waiting]
            if labels[node] != UNSEEN:
                continue
            chain[depth, 0], chain[depth, 1] = first, floor
            depth, first, floor = depth + 1, top, waiting
            labels[node], opened[top] = _OPEN - top, node
            top += 1
            highest = _OPEN - first
            row = node if row_of is None else row_of[node]
            for edge in range(indptr[row], indptr[row + 1]):
                other = indices[edge]
                if labels[other] == UNSEEN:
                    prefetch(indptr if row_of is None else unsigned(row_of), other)
                    pending[waiting] = other
                    waiting += 1
                else:
                    highest = max(highest, labels[other])
            is_driven = highest >= DRIVEN
            while not is_driven and first > _OPEN - highest:  # a cycle joins the groups on it
                depth -= 1
                first, floor = chain[depth, 0], chain[depth, 1]
        for at in range(top):
            labels[opened[at]] = DRIVEN
    return count


def reach(graph: Graph, matching: Matching, rows: Ints) -> tuple[Mask, Mask]:
    """Return the rows and the columns on alternating paths from the free `rows`.

    None of those rows may be matchable. The rows found then outnumber the columns, which
    are all their neighbours: a violation of Hall's condition.
    """
    columns, queue = np.zeros(graph.columns, dtype=bool), np.empty(graph.columns, dtype=np.int32)
    size = sized(_breadth_first, graph.size)(graph, matching.row_of, rows, columns, queue)
    reached = np.zeros(graph.rows, dtype=bool)
    reached[rows] = reached[matching.row_of[queue[:size]]] = True
    return reached, columns


@kernel
def _breadth_first(graph: Graph, row_of: Ints, roots: Ints, seen: Mask, queue: Ints) -> int:
    """Queue the columns of the roots, and those of each queued column's row. Return how many."""
    indptr, indices, _ = graph
    at, size = -len(roots), 0
    while at < size:
        if 0 <= at < size - AHEAD:
            prefetch(row_of, queue[at + AHEAD])
            prefetch(indptr, row_of[queue[at + AHEAD // 2]])
            prefetch(indices, indptr[row_of[queue[at + AHEAD // 4]]])
        row = roots[at] if at < 0 else row_of[queue[at]]
        for edge in range(indptr[row], indptr[row + 1]):
            if not seen[indices[edge]]:
                seen[indices[edge]], queue[size] = True, indices[edge]
                size += 1
        at += 1
    return size


def reachable(graph: Graph) -> Mask:
    """Return the states of ``[A B]`` to which a path leads from an input."""
    return ancestors(graph.transposed(), np.arange(graph.rows, graph.columns))[: graph.rows]


def ancestors(graph: Graph, states: Ints) -> Mask:
    """Return the distinct `states`, the columns of their rows, the columns of those, and so on."""
    # With each state matched to itself, the alternating paths are just the paths.
    itself = np.arange(graph.rows, dtype=np.int32)
    return reach(graph, Matching(itself, itself), states.astype(np.int32))[0]


def condensation(graph: Graph, labels: Ints) -> Graph:
    """Return the acyclic graph of the `strong_components` of A."""
    rows, columns = labels.repeat(np.diff(graph.indptr)), labels.take(graph.indices)
    between, size = np.flatnonzero(rows != columns), labels.max(initial=-1) + 1
    entries = np.ones(len(between), dtype=bool), (rows.take(between), columns.take(between))
    return Graph.of(sp.csr_array(entries, shape=(size, size)))


def depths(graph: Graph, labels: Ints) -> Ints:
    """Return for each of the `strong_components` of A the longest chain that drives it."""
    found = np.zeros(labels.max(initial=-1) + 1, dtype=np.int32)
    sized(_deepen, graph.size)(graph, labels, np.argsort(labels), found)
    return found


@kernel
def _deepen(graph: Graph, labels: Ints, order: Ints, found: Ints) -> None:
    for row in order:
        for column in graph.indices[graph.indptr[row] : graph.indptr[row + 1]]:
            if labels[column] != labels[row]:
                found[labels[row]] = max(found[labels[row]], found[labels[column]] + 1)


def closures(graph: Graph, row_of: Ints, roots: Ints, budget: int) -> Sparse:
    """Return a row for each root, nonzero at the rows on alternating paths from it.

    No path may end at a free column. A root is left out if it leads to an earlier one, or if
    the earlier ones have taken `budget` steps.
    """
    starts = np.zeros(len(roots) + 1, dtype=np.int64)
    members = np.empty(min(budget, len(roots) * graph.rows) + graph.rows + 1, dtype=np.int32)
    run = sized(_close, min(budget, len(roots) * graph.size))
    number = run(graph, row_of, roots, budget, starts, members)
    size = starts[number]
    arrays = np.ones(size, dtype=bool), members[:size].copy(), starts[: number + 1]
    return sp.csr_array(arrays, shape=(number, graph.rows))


@kernel
def _close(
    graph: Graph, row_of: Ints, roots: Ints, budget: int, starts: Ints, members: Ints
) -> int:
    indptr, indices, _ = graph
    seen = np.full(len(indptr), -1, dtype=np.int32)
    done = np.zeros(len(indptr), dtype=np.bool_)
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
