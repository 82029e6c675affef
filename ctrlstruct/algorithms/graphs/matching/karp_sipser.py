"""Karp–Sipser: a nearly maximum matching in linear time.

A vertex with one neighbour left can take it at no loss. When there is none, the kernel
guesses, at the vertices that fell to two neighbours earliest. On meshes the matched region
then grows from one front, and few augmenting paths remain.

The time goes to cache misses and to mispredicted branches. So vertices are matched a batch at a
time, and each step is a flat loop over the batch that adds a truth value where it might branch.
"""

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.compilation import kernel, prefetch, sized, subroutine, unsigned

# One record for each vertex, so that one cache miss brings it all: the count of its unmatched
# neighbours (at most 0 once it is matched), their XOR, and the span of its adjacency list.
# At a count of one the XOR is that neighbour, which saves reading the list.
_LEFT, _XOR, _START, _STOP, _RECORD = range(5)
_FORCED_AT_ONCE, _GUESSES_AT_ONCE = 128, 16
_STRIDE = 8  # lists are copied so many entries at a time, past their ends, so most take one turn


def karp_sipser(graph: Graph) -> tuple[Matching, bool]:
    """Return a maximal matching, and whether it is known to be maximum."""
    # Rows are the vertices below graph.rows, and columns follow them.
    vertices, edges = graph.rows + graph.columns, len(graph.indices)
    neighbours = np.empty(2 * edges + _STRIDE, dtype=np.int32)
    np.add(graph.indices, graph.rows, out=neighbours[:edges])
    column_starts = graph.transposed(neighbours[edges : 2 * edges]).indptr
    records = np.empty((vertices, _RECORD), dtype=np.int32)
    describe, running = sized(_describe, graph.size), np.empty(edges + 1, dtype=np.int32)
    longest = max(
        describe(graph.indptr, 0, neighbours, running, records[: graph.rows]),
        describe(column_starts, edges, neighbours, running, records[graph.rows :]),
    )

    queues = np.empty((3, vertices + 2), dtype=np.int32)
    most_told = min(2 * edges, int(longest) * max(_FORCED_AT_ONCE, 2 * _GUESSES_AT_ONCE))
    news = np.empty((2, most_told + _STRIDE), dtype=np.int32)
    matching = Matching.empty(graph)
    return matching, sized(_match, 2 * graph.size)(neighbours, records, queues, news, matching)


@kernel
def _describe(starts: Ints, offset: int, neighbours: Ints, running: Ints, records: Ints) -> int:
    """Fill in the records of one side, whose lists begin at `offset`. Return the top degree."""
    starts, lists = unsigned(starts), neighbours[offset:]
    running[0] = xor = longest = 0
    for edge in range(len(running) - 1):
        xor ^= lists[edge]
        running[edge + 1] = xor
    for vertex in range(len(records)):
        start, stop = starts[vertex], starts[vertex + 1]
        records[vertex, _LEFT], records[vertex, _XOR] = stop - start, running[start] ^ running[stop]
        records[vertex, _START], records[vertex, _STOP] = offset + start, offset + stop
        longest = max(longest, records[vertex, _LEFT])
    return longest


@kernel
def _match(neighbours: Ints, records: Ints, queues: Ints, news: Ints, matching: Matching) -> bool:
    """Return whether no guess was needed.

    `ones` and `twos` queue the vertices whose count has fallen to one and to two, and `pairs`
    lists the matched ones, two by two.
    """
    neighbours = unsigned(neighbours)
    ones, twos, pairs = unsigned(queues[0]), unsigned(queues[1]), unsigned(queues[2])
    told, tellers = unsigned(news[0]), news[1]
    column_of, row_of = matching
    rows, is_maximum = len(column_of), True
    next_one = end_of_ones = next_two = end_of_twos = next_row = matched = 0
    for vertex in range(len(records)):
        ones[end_of_ones] = vertex
        end_of_ones += int(records[vertex, _LEFT] == 1)

    while next_one < end_of_ones or next_two < end_of_twos or next_row < rows:
        first, forced = matched, int(next_one < end_of_ones)
        if forced:
            stop = min(next_one + _FORCED_AT_ONCE, end_of_ones)
            for at in range(stop, min(stop + _FORCED_AT_ONCE, end_of_ones)):
                prefetch(records, _RECORD * ones[at])
            matched = _force(neighbours, records, ones, next_one, stop, pairs, matched)
            next_one = stop
        elif next_two < end_of_twos:
            while next_two < end_of_twos and matched < first + 2 * _GUESSES_AT_ONCE:
                if next_two + 8 < end_of_twos:  # each step of the chain, a few turns apart
                    prefetch(records, _RECORD * twos[next_two + 8])
                    prefetch(neighbours, records[twos[next_two + 5], _START])
                    _prefetch_neighbours(neighbours, records, twos[next_two + 2])
                matched = _guess(neighbours, records, twos[next_two], pairs, matched)
                next_two += 1
        else:
            while next_row < rows and matched == first:
                if not is_maximum and next_row + 3 < rows:
                    _prefetch_neighbours(neighbours, records, next_row + 3)
                matched = _guess(neighbours, records, next_row, pairs, matched)
                next_row += 1
        is_maximum &= forced == 1 or matched == first

        # Tell the neighbours. A forced vertex has none but its partner.
        size = 0
        for at in range(first + forced, matched, 1 + forced):
            size = _list_neighbours(neighbours, records, pairs[at], told, tellers, size)
        for at in range(size):
            prefetch(records, _RECORD * told[at])
        for at in range(size):
            left = records[told[at], _LEFT] - 1
            records[told[at], _LEFT] = left
            records[told[at], _XOR] ^= tellers[at]
            ones[np.uint64(end_of_ones)] = twos[np.uint64(end_of_twos)] = told[at]
            end_of_ones += int(left == 1)
            end_of_twos += int(left == 2)

    for at in range(0, matched, 2):
        row, column = min(pairs[at], pairs[at + 1]), max(pairs[at], pairs[at + 1]) - rows
        column_of[row], row_of[column] = column, row
    return is_maximum


@subroutine
def _force(
    neighbours: Ints, records: Ints, ones: Ints, start: int, stop: int, pairs: Ints, matched: int
) -> int:
    """Match some of `ones` to their last neighbours. Return the new length of `pairs`."""
    for at in range(start, stop):
        prefetch(records, _RECORD * records[ones[at], _XOR])
    for at in range(start, stop):
        vertex = ones[at]
        is_alone = records[vertex, _LEFT] == 1
        partner = np.uint32(records[vertex, _XOR] if is_alone else vertex)
        takes = int(is_alone & (records[partner, _LEFT] > 0))  # unless taken in this batch
        records[vertex, _LEFT] *= 1 - takes
        records[partner, _LEFT] *= 1 - takes
        pairs[np.uint64(matched)], pairs[np.uint64(matched + 1)] = vertex, partner
        prefetch(neighbours, records[partner, _START])
        matched += 2 * takes
    return matched


@subroutine
def _guess(neighbours: Ints, records: Ints, vertex: int, pairs: Ints, matched: int) -> int:
    """Match a vertex to the neighbour with the fewest choices. Return the new length of `pairs`."""
    if records[vertex, _LEFT] > 0:
        best, fewest = FREE, len(records)
        for edge in range(records[vertex, _START], records[vertex, _STOP]):
            other = neighbours[np.uint64(edge)]
            left = records[other, _LEFT] if records[other, _LEFT] > 0 else len(records)
            best, fewest = other if left < fewest else best, min(left, fewest)
        if best != FREE:
            records[vertex, _LEFT] = records[best, _LEFT] = 0
            pairs[matched], pairs[matched + 1] = vertex, best
            prefetch(neighbours, records[best, _START])
            matched += 2
    return matched


@subroutine
def _list_neighbours(
    neighbours: Ints, records: Ints, vertex: int, told: Ints, tellers: Ints, size: int
) -> int:
    """Append a vertex's neighbours to `told`, and itself as often to `tellers`."""
    edge, stop = np.int64(records[vertex, _START]), np.int64(records[vertex, _STOP])
    while edge < stop:
        for step in range(_STRIDE):
            told[np.uint64(size + step)] = neighbours[np.uint64(edge + step)]
            tellers[np.uint64(size + step)] = vertex
        size += min(_STRIDE, int(stop - edge))
        edge += _STRIDE
    return size


@subroutine
def _prefetch_neighbours(neighbours: Ints, records: Ints, vertex: int) -> None:
    if records[vertex, _LEFT] > 0:
        start = records[vertex, _START]
        for edge in range(start, min(records[vertex, _STOP], start + 2 * _STRIDE)):
            prefetch(records, _RECORD * neighbours[edge])
