"""Source components: the strongly connected groups of states that nothing else drives."""

from typing import NamedTuple

import numpy as np

from ctrlstruct.arrays import Ints, Mask
from ctrlstruct.graph.bipartite import AHEAD, FREE, Graph, Matching
from ctrlstruct.graph.hopcroft_karp import reach
from ctrlstruct.jit import kernel, prefetch, sized

DRIVEN = -1  # the label of a state in no source component
_UNSEEN = -2
_OPEN = -3  # a state in the current search has the label _OPEN - (its visit number)


class Sources(NamedTuple):
    """The source components that no input enters. Each needs an actuator of its own."""

    labels: Ints  # for each state its component, counted from 0, or DRIVEN
    members: Graph  # a row for each component, joined to its states


def source_components(graph: Graph) -> Sources:
    """Find the source components of ``[A B]`` in O(n + m)."""
    n = graph.rows
    labels = np.full(graph.columns, DRIVEN, dtype=np.int32)  # inputs drive what they enter
    labels[:n] = _UNSEEN
    starts, members = np.zeros(n + 1, dtype=np.int32), np.empty(n, dtype=np.int32)
    path = np.empty((n, 3), dtype=np.int32)
    search = sized(_search_upstream, graph.size)
    count = search(graph.indptr, graph.indices, labels, starts, members, path)
    return Sources(labels[:n], Graph(starts[: count + 1], members[: starts[count]], n))


def reachable(graph: Graph) -> Mask:
    """Return the states of ``[A B]`` to which a path leads from an input."""
    # With each state matched to itself, the alternating paths are just the paths.
    itself = np.r_[np.arange(graph.rows), np.full(graph.columns - graph.rows, FREE)]
    matching = Matching.of(itself.astype(np.int32), graph.rows)
    return reach(graph.transposed(), matching, matching.free_rows())[1]


@kernel
def _search_upstream(
    indptr: Ints, indices: Ints, labels: Ints, starts: Ints, members: Ints, path: Ints
) -> int:
    """Tarjan's search against the edges, stopped as soon as it finds anything.

    The first component to complete has no driver, so it is a source. It drives every other
    open state, as does any state settled earlier, so one find settles the whole search.
    Most searches end after a step or two, where a full decomposition would visit every edge.
    """
    n = len(indptr) - 1
    count = 0
    for root in range(n):
        if root + AHEAD < n and indptr[root + AHEAD] < len(indices):
            prefetch(labels, indices[indptr[root + AHEAD]])
        if labels[root] != _UNSEEN:
            continue
        state = np.int32(root)
        base = starts[count]  # the open states wait in `members`, after those that stay
        opened = depth = 0
        first_of_source = n
        while True:
            if labels[state] == _UNSEEN:
                number = low = opened
                edge = indptr[state]
                labels[state] = _OPEN - number
                members[base + number] = state
                opened += 1
                driven = False
                for other in range(edge, indptr[state + 1]):
                    prefetch(indptr, indices[other])
                    driven |= labels[indices[other]] >= DRIVEN
                if driven:
                    break
            while edge < indptr[state + 1] and labels[indices[edge]] != _UNSEEN:
                low = min(low, _OPEN - labels[indices[edge]])
                edge += 1
            if edge < indptr[state + 1]:
                path[depth, 0], path[depth, 1], path[depth, 2] = number, edge + 1, low
                depth += 1
                state = indices[edge]
            elif low == number:
                first_of_source = number
                break
            else:
                depth -= 1
                number, edge, low = path[depth, 0], path[depth, 1], min(low, path[depth, 2])
                state = members[base + number]
        for number in range(opened):
            state = members[base + number]
            if number < first_of_source:
                labels[state] = DRIVEN
            else:
                labels[state] = count
                members[base + number - first_of_source] = state
        if first_of_source < n:
            starts[count + 1] = base + opened - first_of_source
            count += 1
    return count
