"""Match every row at the least total weight, in exact integer arithmetic."""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.arrays import Ints
from ctrlstruct.graph.bipartite import FREE, Graph, Matching
from ctrlstruct.jit import kernel, sized

_UNSEEN = -1


def assign(graph: Graph, weights: NDArray[Any], matching: Matching, rows: Ints) -> None:
    """Match the free `rows` in that order, each along its lightest augmenting path.

    `weights` go with ``graph.indices`` and are at least 0. They are int64, or Python integers
    in an object array, which the compiler cannot take. The edges of `matching` must weigh 0,
    and a matching of all the rows must exist.
    """
    price, distance = np.zeros((2, graph.columns), dtype=weights.dtype)
    paid = np.zeros(graph.rows, dtype=weights.dtype)
    came_by = np.full((graph.columns, 2), _UNSEEN, dtype=np.int32)
    run = _dijkstra_from_each
    if weights.dtype != object:
        run = sized(run, 8 * graph.size)
    run(graph.indptr, graph.indices, weights, *matching, rows, price, distance, paid, came_by)


@kernel
def _dijkstra_from_each(
    indptr: Ints,
    indices: Ints,
    weights: NDArray[Any],
    column_of: Ints,
    row_of: Ints,
    roots: Ints,
    price: NDArray[Any],
    distance: NDArray[Any],
    paid: NDArray[Any],
    came_by: Ints,
) -> None:
    """Prices keep each row on a column that is cheapest for it, so no step is negative.

    `paid` is the weight of a row's matched edge, and `came_by` the row and edge that reach
    a column.
    """
    for root in roots:
        heap = [(paid[root], 0, np.int32(0)) for _ in range(0)]  # empty, but with a type
        seen = [np.int32(0) for _ in range(0)]
        row, offset, reached, best, pushed = root, paid[root], paid[root], FREE, 0
        while True:
            for edge in range(indptr[row], indptr[row + 1]):
                column = indices[edge]
                length = offset + weights[edge] + price[column]
                if best != FREE and length >= distance[best]:
                    continue
                if came_by[column, 0] == _UNSEEN:
                    seen.append(column)
                elif length >= distance[column]:
                    continue
                distance[column], came_by[column, 0], came_by[column, 1] = length, row, edge
                if row_of[column] == FREE:
                    best = column
                else:
                    pushed += 1  # ties leave in order of arrival, which keeps paths short
                    heapq.heappush(heap, (length, pushed, column))
            while heap and heap[0][0] > distance[heap[0][2]]:
                heapq.heappop(heap)
            if not heap or (best != FREE and heap[0][0] >= distance[best]):
                break
            reached, _, column = heapq.heappop(heap)
            row = row_of[column]
            offset = reached - paid[row] - price[column]

        total = distance[best]
        while best != FREE:
            row = came_by[best, 0]
            row_of[best], paid[row] = row, weights[came_by[best, 1]]
            column_of[row], best = best, column_of[row]
        for column in seen:
            price[column] += max(total - distance[column], 0)
            came_by[column, 0] = _UNSEEN
