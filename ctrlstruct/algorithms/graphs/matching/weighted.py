"""Matchings of least weight, in exact integers: with weights on the edges, or on the free rows."""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.algorithms.graphs.bipartite import AHEAD, FREE, Graph, Matching
from ctrlstruct.support.arrays import Arrays, Ints
from ctrlstruct.support.compilation import LONG_WORK, kernel, prefetch, sized
from ctrlstruct.support.progress import Reporter, silently

_UNSEEN = -1
_OPEN = -1  # the turn of a row that is not yet settled
_SEEN = -2  # a row in the current search has the turn _SEEN - (the column that led to it)


def assign(
    graph: Graph, weights: NDArray[Any], matching: Matching, rows: Ints, report: Reporter = silently
) -> NDArray[Any]:
    """Match the free `rows` in that order, each along its lightest augmenting path.

    `weights` go with ``graph.indices`` and are at least 0. They are int64, or Python integers
    in an object array, which the compiler cannot take. The edges of `matching` must weigh 0,
    and a matching of all the rows must exist. Return a price for each column, such that each
    row's matched edge has the least weight plus price of all its edges.
    """
    price, distance = np.zeros((2, graph.columns), dtype=weights.dtype)
    paid = np.zeros(graph.rows, dtype=weights.dtype)
    came_by = np.full((graph.columns, 2), _UNSEEN, dtype=np.int32)
    touched, ties = np.empty((2, graph.columns), dtype=np.int32)
    run = _dijkstra_from_each
    if weights.dtype != object:
        run = sized(run, 8 * graph.size)
    state = price, distance, paid, came_by, touched, ties
    done = 0
    while done < len(rows):
        done += run(graph, weights, matching, rows[done:], state)
        report(done / len(rows))
    return np.asarray(price)


@kernel
def _dijkstra_from_each(
    graph: Graph, weights: NDArray[Any], matching: Matching, roots: Ints, state: Arrays
) -> int:
    """Prices keep each row on a column that is cheapest for it, so no step is negative.

    `paid` is the weight of a row's matched edge, and `came_by` the row and edge that reach
    a column. Return how many roots are done, early if that has been long work.
    """
    indptr, indices, _ = graph
    column_of, row_of = matching
    price, distance, paid, came_by, touched, ties = state
    heap = [(paid[root], root) for root in roots[:0]]  # empty, but with a type
    steps = 0
    for done, root in enumerate(roots):
        if steps > LONG_WORK:
            return done
        heap.clear()
        seen = head = tail = 0
        row, offset, reached, best = root, paid[root], paid[root], FREE
        while True:
            steps += int(indptr[row + 1] - indptr[row])
            for edge in range(indptr[row], indptr[row + 1]):
                column = indices[edge]
                length = offset + weights[edge] + price[column]
                if best != FREE and length >= distance[best]:
                    continue
                if came_by[column, 0] == _UNSEEN:
                    touched[seen] = column
                    seen += 1
                elif length >= distance[column]:
                    continue
                distance[column], came_by[column, 0], came_by[column, 1] = length, row, edge
                if row_of[column] == FREE:
                    best = column
                elif length == reached:  # most steps are free, and need no heap
                    ties[tail] = column
                    tail += 1
                    prefetch(indptr, row_of[column])
                else:
                    heapq.heappush(heap, (length, column))
            if head < tail:
                column = ties[head]
                head += 1
            else:
                while heap and heap[0][0] > distance[heap[0][1]]:
                    heapq.heappop(heap)
                if not heap:
                    break
                reached, column = heapq.heappop(heap)
            if best != FREE and reached >= distance[best]:
                break
            if head + AHEAD // 2 < tail:
                soon = indptr[row_of[ties[head + AHEAD // 2]]]
                prefetch(indices, soon)
                prefetch(weights, soon)
            row = row_of[column]
            offset = reached - paid[row] - price[column]

        total = distance[best]
        while best != FREE:
            row = came_by[best, 0]
            row_of[best], paid[row] = row, weights[came_by[best, 1]]
            column_of[row], best = best, column_of[row]
        for column in touched[:seen]:
            price[column] += max(total - distance[column], 0)
            came_by[column, 0] = _UNSEEN
    return len(roots)


def free_lightest(users: Graph, matching: Matching, order: Ints, report: Reporter) -> Ints:
    """Change a maximum matching so that its free rows come as early in `order` as they can.

    The sets of rows that can be free are the bases of a matroid, so the greedy rule is exact: free
    each row in turn for good, if an alternating path leads to it from an unsettled free row.

    `users` is the transposed graph. Rows outside `order` must be matched, and stay so. Return for
    each row the turn, a position in `order`, at which it was settled. A free row is settled at its
    own turn, a matched one no later, and none after the holder of a column that it could use.
    """
    turn = np.full(users.columns, _OPEN, dtype=np.int32)
    queue = np.empty(users.columns, dtype=np.int32)
    spans = np.column_stack([users.indptr[:-1], users.indptr[1:]])
    state = spans, users.indices.copy(), turn, queue
    run = sized(_settle, 2 * users.size)
    done = 0
    free = unsettled = len(matching.free_rows())
    while unsettled:
        done, unsettled = run(matching, order, done, unsettled, state)
        report(1 - unsettled / free)
    turn[turn == _OPEN] = done - 1
    return turn


@kernel
def _settle(
    matching: Matching, order: Ints, now: int, unsettled: int, state: Arrays
) -> tuple[int, int]:
    """Take turns from `now` on. Return the next, and how many free rows are still `unsettled`.

    A search that fails settles all that it saw, since no later one can pass there. Settled rows
    drop out of the `spans` of `users`, so that no hub is read again and again.
    """
    column_of, row_of = matching
    spans, users, turn, queue = state
    steps = 0
    while unsettled and steps < LONG_WORK:
        root, now = order[now], now + 1
        if turn[root] != _OPEN:
            continue
        turn[root], queue[0] = _SEEN, root
        head, size = 0, 1
        found = root if column_of[root] == FREE else FREE
        while head < size and found == FREE:
            if head + AHEAD // 2 < size:
                prefetch(users, spans[column_of[queue[head + AHEAD // 2]], 0])
            column = column_of[queue[head]]
            head += 1
            for edge in range(spans[column, 0], spans[column, 1]):
                row, steps = users[edge], steps + 1
                if turn[row] >= 0:
                    users[edge] = users[spans[column, 0]]
                    spans[column, 0] += 1
                elif turn[row] == _OPEN:
                    turn[row], queue[size] = _SEEN - column, row
                    size += 1
                    if column_of[row] == FREE:
                        found = row
                        break
                    prefetch(spans, 2 * column_of[row])
        if found != FREE:
            while found != root:
                column = _SEEN - turn[found]
                column_of[found] = column
                row_of[column], found = found, row_of[column]
            column_of[root] = FREE
            unsettled -= 1
        for row in queue[:size]:
            turn[row] = now - 1 if found == FREE or row == root else _OPEN
    return now, unsettled
