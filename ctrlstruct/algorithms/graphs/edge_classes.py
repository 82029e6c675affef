"""Which edges lie in every, some or no maximum matching, in linear time given one of them.

Two maximum matchings differ by alternating cycles, and by even alternating paths from a free
row or column. These stay within the blocks of the Dulmage–Mendelsohn decomposition.
"""

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import AHEAD, FREE, Graph, Matching
from ctrlstruct.algorithms.graphs.matching.hopcroft_karp import reach
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.compilation import kernel, prefetch, sized, unsigned

IN_NONE, IN_SOME, IN_EVERY = 0, 1, 2

# A column's label is one of these, or the number of its block, which holds a cycle.
_SPARE = -1  # some maximum matching leaves it free
_SCARCE = -2  # it serves a row that some maximum matching leaves free
_ALONE = -3  # a block by itself
_UNSEEN = -4
_OPEN = -5  # a column in the current search has the label _OPEN - (its place among those open)


def edge_classes(graph: Graph, matching: Matching) -> Ints:
    """Return the class of each entry of ``graph.indices``. The matching must be maximum."""
    classes = np.empty(len(graph.indices), dtype=np.uint8)
    labels = _blocks(graph, matching)
    sized(_classify, graph.size)(graph.indptr, graph.indices, matching.column_of, labels, classes)
    return classes


def essentials(graph: Graph, matching: Matching) -> tuple[Mask, Mask]:
    """Return the columns that every maximum matching uses, and those it always uses alike."""
    labels = _blocks(graph, matching)
    return labels != _SPARE, labels == _ALONE


def _blocks(graph: Graph, matching: Matching) -> Ints:
    labels = np.where(matching.row_of == FREE, np.int32(_SPARE), np.int32(_UNSEEN))
    if len(free := matching.free_rows()):
        np.putmask(labels, reach(graph, matching, free)[1], _SCARCE)
    opened, chain = np.empty(graph.columns, np.int32), np.empty((graph.columns, 2), np.int32)
    pending = np.empty(len(graph.indices) + 1, dtype=np.int32)
    search = sized(_search, graph.size)
    search(graph.indptr, graph.indices, matching.row_of, labels, opened, chain, pending)
    return labels


@kernel
def _search(
    indptr: Ints,
    indices: Ints,
    row_of: Ints,
    labels: Ints,
    opened: Ints,
    chain: Ints,
    pending: Ints,
) -> None:
    """Gabow's path-based search for strong components: a column leads to the others of its row.

    The open columns form a chain of strong groups. `chain` has each group's first place in
    `opened`, and where its unexplored columns begin in `pending`. All of them lead to the last,
    so they are all spare as soon as one is.
    """
    indptr, indices = unsigned(indptr), unsigned(indices)
    opened, pending = unsigned(opened), unsigned(pending)
    blocks = 0
    for root in range(len(labels)):
        if root + AHEAD < len(labels) and labels[root + AHEAD] == _UNSEEN:
            prefetch(indptr, row_of[root + AHEAD])
            prefetch(indices, indptr[max(row_of[root + AHEAD // 2], 0)])
        if labels[root] != _UNSEEN:
            continue
        pending[0], waiting = root, 1
        size = depth = first = floor = 0  # `first` and `floor` describe the last group
        is_spare = False
        while (waiting or size) and not is_spare:
            if waiting == floor:  # the last group is a whole component
                for at in range(first, size):
                    labels[opened[at]] = blocks if size - first > 1 else _ALONE
                blocks, size, depth = blocks + 1, first, depth - 1
                first, floor = chain[depth, 0], chain[depth, 1]
                continue
            waiting -= 1
            column = pending[waiting]
            if labels[column] != _UNSEEN:
                continue
            chain[depth, 0], chain[depth, 1] = first, floor
            depth, first, floor = depth + 1, size, waiting
            labels[column], opened[size] = _OPEN - size, column
            row = row_of[column]
            oldest = size
            size += 1
            for edge in range(indptr[row], indptr[row + 1]):
                label = labels[indices[edge]]
                is_spare |= label == _SPARE
                if label == _UNSEEN:
                    prefetch(row_of, indices[edge])
                    pending[waiting] = indices[edge]
                    waiting += 1
                elif label <= _OPEN:
                    oldest = min(oldest, _OPEN - label)
            while first > oldest:  # a cycle joins the groups on it
                depth -= 1
                first, floor = chain[depth, 0], chain[depth, 1]
        for at in range(size):
            labels[opened[at]] = _SPARE


@kernel
def _classify(indptr: Ints, indices: Ints, column_of: Ints, labels: Ints, classes: Ints) -> None:
    indptr, indices = unsigned(indptr), unsigned(indices)
    for row in range(len(column_of)):
        mate = column_of[row]
        block = _SCARCE if mate == FREE else labels[mate]
        for edge in range(indptr[row], indptr[row + 1]):
            if block == _ALONE:
                classes[edge] = IN_EVERY * (indices[edge] == mate)
            else:
                classes[edge] = IN_SOME * (labels[indices[edge]] == block)
