"""Let the inputs that source components need anyway do the most for the matching.

This maximises the matching of ``[A B S]`` on a smaller graph. A source component that is
matched within itself has exactly one column to give to the rest: whichever its input
displaces. So its rows can be dropped, and its columns merged with its column of S. That is
exact when it is plain which columns can be displaced: those of the allowed states, if each
forbidden state has no other choice. Any other component keeps its rows.
"""

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import AHEAD, FREE, Graph, Matching
from ctrlstruct.algorithms.graphs.components import DRIVEN, Sources
from ctrlstruct.algorithms.graphs.matching.cardinality import extend
from ctrlstruct.support.arrays import Arrays, Ints, Mask
from ctrlstruct.support.compilation import kernel, prefetch, sized, unsigned

_DROPPED = -1


def use_source_inputs(
    graph: Graph, sources: Sources, forbidden: Mask, matching: Matching, free: Ints
) -> int:
    """Change ``matching.column_of`` to the part in ``[A B]`` of a maximum one of ``[A B S]``.

    `free` lists the unmatched rows. Return the number of phases.
    """
    members, column_of = sources.members, matching.column_of
    image = np.arange(graph.columns, dtype=np.int32)  # what each column becomes
    merged = np.empty(members.rows, dtype=bool)
    merger = image, merged
    sized(_merge, graph.size)(graph, members, forbidden, column_of, merger)
    indptr = np.zeros(graph.rows + 1, dtype=np.int32)
    indices = np.empty(len(graph.indices) + len(members.indices), dtype=np.int32)
    sized(_rebuild, graph.size)(graph, sources.labels, forbidden, merger, (indptr, indices))

    smaller = Graph(indptr, indices[: indptr[-1]], graph.columns + members.rows)
    row_of = np.concatenate([matching.row_of, np.full(members.rows, FREE, dtype=np.int32)])
    phases = extend(smaller, Matching(column_of, row_of), free)
    sized(_separate, graph.size)(graph, image, merged, column_of, row_of)
    return phases


@kernel
def _merge(graph: Graph, members: Graph, forbidden: Mask, column_of: Ints, merger: Arrays) -> None:
    """Choose the components to merge, and map their columns."""
    image, merged = merger
    for component in range(len(merged)):
        states = members.indices[members.indptr[component] : members.indptr[component + 1]]
        plain = True
        for state in states:
            has_choice = graph.indptr[state + 1] - graph.indptr[state] > 1
            plain &= column_of[state] != FREE and not (forbidden[state] and has_choice)
        merged[component] = plain
        if plain:
            for state in states:
                image[column_of[state]] = _DROPPED if forbidden[state] else len(image) + component


@kernel
def _rebuild(graph: Graph, labels: Ints, forbidden: Mask, merger: Arrays, new: Arrays) -> None:
    image, merged = merger
    new_indptr, new_indices = new
    indptr, indices = unsigned(graph.indptr), unsigned(graph.indices)
    size, last = 0, len(indices) - 1
    for row in range(len(labels)):
        component = labels[row]
        if component == DRIVEN or not merged[component]:
            for edge in range(indptr[row], indptr[row + 1]):
                prefetch(image, indices[min(edge + 2 * AHEAD, last)])
                new_indices[size] = column = image[indices[edge]]
                size += int(column != _DROPPED)
            if component != DRIVEN and not forbidden[row]:
                new_indices[size] = len(image) + component
                size += 1
        new_indptr[row + 1] = size


@kernel
def _separate(graph: Graph, image: Ints, merged: Mask, column_of: Ints, row_of: Ints) -> None:
    """Unmatch the row that each component's input drives, and pass on its column if merged."""
    indptr, indices = unsigned(graph.indptr), unsigned(graph.indices)
    last = len(indices) - 1
    for row in range(len(column_of)):
        if column_of[row] < len(image):
            continue
        if not merged[column_of[row] - len(image)]:
            column_of[row] = FREE
            continue
        for step in range(AHEAD, AHEAD + 3):
            prefetch(image, indices[min(indptr[row] + step, last)])
            prefetch(row_of, indices[min(indptr[row] + step, last)])
        edge = indptr[row]
        while image[indices[edge]] != column_of[row]:
            edge += 1
        column_of[row], column_of[row_of[indices[edge]]] = indices[edge], FREE
