"""Hopcroft–Karp phases, which keep every matched row and column matched."""

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import AHEAD, FREE, Graph, Matching
from ctrlstruct.support.arrays import Arrays, Ints, Mask
from ctrlstruct.support.compilation import kernel, prefetch, sized, subroutine

_UNSEEN = -1


def augment(graph: Graph, matching: Matching, rows: Ints) -> int:
    """Match as many of the free `rows` as can be, in O(n + m√n). Return the phase count."""
    if len(rows) == 0:
        return 0
    level = np.full(graph.columns, _UNSEEN, dtype=np.int32)
    queue = np.empty(graph.columns, dtype=np.int32)
    path = np.empty((graph.rows, 2), dtype=np.int32)
    run, roots, phases = sized(_phase, 2 * graph.size), rows.copy(), 0
    while len(roots):
        left = run(graph, matching, roots, (level, queue, path))
        if left == len(roots):
            break
        roots, phases = roots[:left], phases + 1
    return phases


def reach(graph: Graph, matching: Matching, rows: Ints) -> tuple[Mask, Mask]:
    """Return the rows and the columns on alternating paths from the free `rows`.

    None of those rows may be matchable. The rows found then outnumber the columns, which
    are all their neighbours: a violation of Hall's condition.
    """
    level = np.full(graph.columns, _UNSEEN, dtype=np.int32)
    queue = np.empty(graph.columns, dtype=np.int32)
    size, _ = sized(_layer, graph.size)(graph, matching.row_of, rows, level, queue)
    reached = np.zeros(graph.rows, dtype=bool)
    reached[rows] = reached[matching.row_of[queue[:size]]] = True
    return reached, level != _UNSEEN


@kernel
def _phase(graph: Graph, matching: Matching, roots: Ints, scratch: Arrays) -> int:
    """Layer the graph, then take a maximal set of disjoint paths that follow the layers.

    Longer paths are taken along with the shortest. That saves phases and keeps the bound,
    since the distance to every free column in the layers still grows.
    Return how many of `roots` may yet be matched; they are moved to the front.
    """
    level, queue, path = scratch
    size, deepest = _layer(graph, matching.row_of, roots, level, queue)
    if deepest < 0:
        return len(roots)
    left = 0
    for root in roots:
        found = _follow(graph, matching, root, level, deepest, path)
        if not found and graph.indptr[root] < graph.indptr[root + 1]:  # so that a phase is O(m)
            roots[left] = root
            left += 1
    for column in queue[:size]:
        level[column] = _UNSEEN
    return left


@kernel
def _layer(graph: Graph, row_of: Ints, roots: Ints, level: Ints, queue: Ints) -> tuple[int, int]:
    """Give columns their distance from the roots, until there is a free one for each root.

    Return how many columns are in the queue, and the level of the last free one, or -1.
    """
    indptr, indices, _ = graph
    size = targets = 0
    deepest = -1
    for at in range(-len(roots), len(queue)):
        if at < 0:
            row, depth = roots[at], 0
        elif at == size:
            break
        else:
            if at + AHEAD < size:
                prefetch(row_of, queue[at + AHEAD])
                prefetch(indptr, row_of[queue[at + AHEAD // 2]])
                prefetch(indices, indptr[row_of[queue[at + AHEAD // 4]]])
            row, depth = row_of[queue[at]], level[queue[at]] + 1
            if row == FREE:
                targets += 1
                deepest = depth - 1
            if targets >= len(roots):
                break
            if row == FREE:
                continue
        for edge in range(indptr[row], indptr[row + 1]):
            column = indices[edge]
            if level[column] == _UNSEEN:
                level[column] = depth
                queue[size] = column
                size += 1
    return size, deepest


@subroutine
def _follow(
    graph: Graph, matching: Matching, root: int, level: Ints, deepest: int, path: Ints
) -> bool:
    """Search down the layers for a free column, entering each column once in a phase."""
    indptr, indices, _ = graph
    column_of, row_of = matching
    depth = 0
    path[0, 0], path[0, 1] = root, indptr[root]
    while depth >= 0:
        row, edge = path[depth, 0], path[depth, 1]
        while edge < indptr[row + 1] and level[indices[edge]] != depth:
            edge += 1
        if edge == indptr[row + 1]:
            depth -= 1
            continue
        path[depth, 1] = edge
        column = indices[edge]
        level[column] = _UNSEEN
        if row_of[column] == FREE:
            for step in range(depth + 1):
                row, column = path[step, 0], indices[path[step, 1]]
                column_of[row], row_of[column] = column, row
            return True
        if depth < deepest:
            depth += 1
            path[depth, 0], path[depth, 1] = row_of[column], indptr[row_of[column]]
    return False
