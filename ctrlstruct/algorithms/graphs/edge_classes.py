"""Which edges lie in every, some or no maximum matching, in linear time given one of them.

Two maximum matchings differ by alternating cycles, and by even alternating paths from a free
row or column. These stay within the blocks of the Dulmage–Mendelsohn decomposition.
"""

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching
from ctrlstruct.algorithms.graphs.components import CLOSED, DRIVEN, UNSEEN, label_components, reach
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.compilation import kernel, sized, unsigned

IN_NONE, IN_SOME, IN_EVERY = 0, 1, 2

# A column's label is one of these, or the number of its block, which holds a cycle.
_SPARE = DRIVEN  # some maximum matching leaves it free, as it does each column that leads to it
_SCARCE = CLOSED - 1  # it serves a row that some maximum matching leaves free
_ALONE = CLOSED - 2  # a block by itself


def edge_classes(graph: Graph, matching: Matching) -> Ints:
    """Return the class of each entry of ``graph.indices``. The matching must be maximum."""
    classes = np.empty(len(graph.indices), dtype=np.uint8)
    labels = _blocks(graph, matching)
    sized(_classify, graph.size)(graph, matching.column_of, labels, classes)
    return classes


def essentials(graph: Graph, matching: Matching) -> tuple[Mask, Mask]:
    """Return the columns that every maximum matching uses, and those it always uses alike."""
    labels = _blocks(graph, matching)
    return labels != _SPARE, labels == _ALONE


def _blocks(graph: Graph, matching: Matching) -> Ints:
    labels = np.where(matching.row_of == FREE, np.int32(_SPARE), np.int32(UNSEEN))
    if len(free := matching.free_rows()):
        np.putmask(labels, reach(graph, matching, free)[1], _SCARCE)
    starts, members, _ = label_components(graph, labels, CLOSED, matching.row_of)
    labels[members.take(starts[:-1].compress(np.diff(starts) == 1))] = _ALONE
    return labels


@kernel
def _classify(graph: Graph, column_of: Ints, labels: Ints, classes: Ints) -> None:
    indptr, indices = unsigned(graph.indptr), unsigned(graph.indices)
    for row in range(len(column_of)):
        mate = column_of[row]
        block = _SCARCE if mate == FREE else labels[mate]
        for edge in range(indptr[row], indptr[row + 1]):
            if block == _ALONE:
                classes[edge] = IN_EVERY * (indices[edge] == mate)
            else:
                classes[edge] = IN_SOME * (labels[indices[edge]] == block)
