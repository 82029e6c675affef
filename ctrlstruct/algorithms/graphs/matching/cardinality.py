"""Maximum matching by the fastest route that keeps the O(n + m√n) bound.

Searching from one row at a time is quickest while paths are short, but it is quadratic at
worst. So it runs on a linear budget, with a few phases of search from all rows at once behind it,
and Hopcroft–Karp behind those.
"""

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import AHEAD, FREE, Graph, Matching
from ctrlstruct.algorithms.graphs.components import DRIVEN, reach
from ctrlstruct.algorithms.graphs.matching.flow_graph import minimise_cost
from ctrlstruct.algorithms.graphs.matching.karp_sipser import karp_sipser
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.compilation import kernel, prefetch, sized, unsigned
from ctrlstruct.support.progress import Progress

_UNSEEN = 0  # so that memory which no search reaches is never touched
_STEPS_PER_ROW = 16  # the budget of the searches that succeed
_PREFETCHED_EDGES = 3  # of a row: a fixed count, so that the end of the loop is predictable
_MOST_FAILURES = 256  # successive rows, after which the first pass leaves the rest for later
_DENSE_DEGREE = 7  # the mean edges of a row, from which Karp–Sipser's transpose does not pay
_NEAR = 1024  # columns this close together share the cache
_TAKEN = 2**30  # the demand for a matched column, which stays above half of this
_MOST_PHASES = 24  # of `grow_forests`, as nothing bounds how many it would need


def maximum(graph: Graph) -> Matching:
    """Return a maximum matching."""
    with Progress("Matching", 2, brief=graph.is_small) as progress:
        matching, is_maximum = nearly_maximum(graph)
        progress.task()(1)
        if not is_maximum:
            extend(graph, matching, matching.free_rows())
    return matching


def completed(graph: Graph, column_of: Ints) -> Matching:
    """Return a new maximum matching, which covers the rows that `column_of` does."""
    matching = Matching.of(column_of, graph.columns)
    extend(graph, matching, matching.free_rows())
    return matching


def nearly_maximum(graph: Graph) -> tuple[Matching, bool]:
    """Return a good start for a matching in linear time, and whether it is known to be maximum."""
    if _is_ordered(graph):
        matching, rows = Matching.empty(graph), np.arange(graph.rows, dtype=np.int32)
        done = _search(graph, matching, rows, _MOST_FAILURES)
        # Rows that keep failing are left for later, when new inputs may have freed some columns.
        if done == graph.rows or matching.column_of[done - 1] == FREE:
            return matching, done == graph.rows
    if len(graph.indices) >= _DENSE_DEGREE * graph.rows:
        return _least_contested(graph), False
    return karp_sipser(graph)


def extend(graph: Graph, matching: Matching, rows: Ints) -> int:
    """Match as many of the free `rows` as can be. Whatever is matched stays matched.

    Return the number of phases that this took.
    """
    done = _search(graph, matching, rows, len(rows)) if len(rows) else 0
    if done == len(rows):
        return 0
    rows, phases = grow_forests(graph, matching, rows[done:])
    if len(rows):  # with rows and columns exchanged, so that the paths start from these rows
        no_sources = np.full(graph.columns, DRIVEN, dtype=np.int32)
        phases += minimise_cost(graph, Matching(*matching[::-1]), no_sources, rows) - 1
    return phases


def cover(graph: Graph, column_of: Ints, rows: Ints) -> Ints:
    """Match all of `rows`, unmatching at most one other row for each that was free.

    If that is impossible, change nothing and return rows that outnumber their neighbours.
    """
    held = column_of.take(rows)
    free = rows.compress(held == FREE)
    if len(free) == 0:
        return free
    alone = Matching.empty(graph)
    alone.column_of[rows] = held
    alone.row_of[held.compress(held != FREE)] = rows.compress(held != FREE)
    extend(graph, alone, free)
    free = free.compress(alone.column_of.take(free) == FREE)
    if len(free):
        return np.flatnonzero(reach(graph, alone, free)[0])
    column_of[(alone.row_of != FREE).take(column_of)] = FREE
    column_of[rows] = alone.column_of.take(rows)
    return free


def _is_ordered(graph: Graph) -> bool:
    """Whether successive rows mostly use nearby columns, as in a discretised physical model."""
    if graph.columns <= _NEAR or len(graph.indices) == 0:
        return True
    step, ends = graph.rows // 100 + 1, graph.indptr
    middle = graph.indices.take((ends[:-2:step] + ends[1:-1:step]) // 2, mode="clip")
    following = graph.indices.take((ends[1:-1:step] + ends[2::step]) // 2, mode="clip")
    jumps = np.abs(following - middle)
    return bool(2 * np.count_nonzero(jumps > _NEAR) <= np.count_nonzero(jumps))


def _search(graph: Graph, matching: Matching, rows: Ints, most_failures: int) -> int:
    came_from = np.zeros(graph.columns, dtype=np.int32)
    queue = np.empty(graph.columns, dtype=np.int32)
    run = sized(_search_from_each, graph.size)
    return run(graph, matching, rows, most_failures, came_from, queue)


@kernel
def _search_from_each(
    graph: Graph, matching: Matching, roots: Ints, most_failures: int, came_from: Ints, queue: Ints
) -> int:
    """Augment from each root in turn, breadth first. Return how many were tried.

    No later path can use the columns of a search that failed, so they stay marked, and all
    failures together take linear time.
    """
    indptr, indices = unsigned(graph.indptr), unsigned(graph.indices)
    column_of, row_of = matching
    roots, queue = unsigned(roots), unsigned(queue)
    budget = len(indices) // 4 + _NEAR
    failures = 0
    for done in range(len(roots)):
        if done and column_of[roots[done - 1]] != FREE:
            failures = 0
        if budget < 0 or failures == most_failures:
            return done
        row = roots[done]
        found = FREE
        for edge in range(indptr[row], indptr[row + 1]):
            if row_of[indices[edge]] == FREE:
                found = indices[edge]
                column_of[row], row_of[found] = found, row
                break
        budget += _STEPS_PER_ROW
        if found != FREE:
            continue

        if done + AHEAD < len(roots):  # where one root must search, the next ones often must
            far, near = indptr[roots[done + AHEAD]], indptr[roots[done + AHEAD // 2]]
            for step in range(_PREFETCHED_EDGES):
                if max(far, near) + step < len(indices):
                    prefetch(row_of, indices[far + step])
                    prefetch(came_from, indices[far + step])
                    prefetch(indptr, row_of[indices[near + step]])
        head = size = steps = 0
        while True:
            for edge in range(indptr[row], indptr[row + 1]):
                column, steps = indices[edge], steps + 1
                if came_from[column] == _UNSEEN:
                    came_from[column] = row + 1
                    queue[size] = column
                    size += 1
                    if row_of[column] == FREE:
                        found = column
                        break
                    prefetch(indptr, row_of[column])
            if found != FREE or head == size:
                break
            if head + AHEAD // 2 < size:
                prefetch(indices, indptr[row_of[queue[head + AHEAD // 2]]])
            row = row_of[queue[head]]
            head += 1
        if found == FREE:
            failures += steps > 0
            continue

        while found != FREE:
            row = came_from[found] - 1
            row_of[found] = row
            column_of[row], found = found, column_of[row]
        for at in range(size):
            came_from[queue[at]] = _UNSEEN
        budget -= steps
    return len(roots)


def _least_contested(graph: Graph) -> Matching:
    """Return a maximal matching: each row takes the column that fewest later rows could use.

    It leaves a few rows in a hundred free, where Karp–Sipser leaves almost none. But it needs no
    transpose, and with many edges the paths that finish the matching are short.
    """
    matching, demand = Matching.empty(graph), np.zeros(graph.columns, dtype=np.int32)
    sized(_take_least_demanded, 2 * graph.size)(graph, demand, *matching)
    return matching


@kernel
def _take_least_demanded(graph: Graph, demand: Ints, column_of: Ints, row_of: Ints) -> None:
    indptr, indices = unsigned(graph.indptr), unsigned(graph.indices)
    last = len(indices) - 1
    for edge in range(len(indices)):
        demand[indices[edge]] += 1
    for row in range(len(column_of)):
        best = _TAKEN << 32  # a demand above a column, so that one minimum finds both
        for edge in range(indptr[row], indptr[row + 1]):
            prefetch(demand, indices[min(edge + 2 * AHEAD, last)])
            demand[indices[edge]] -= 1
            best = min(best, int(np.int64(demand[indices[edge]]) << 32 | np.int64(indices[edge])))
        if best >> 32 < _TAKEN // 2:
            column = best & (2**32 - 1)
            column_of[row], row_of[column], demand[column] = column, row, _TAKEN


def grow_forests(graph: Graph, matching: Matching, rows: Ints) -> tuple[Ints, int]:
    """Match many of the free `rows`. Return those that may yet be matched, and the phase count.

    In a phase each grows a breadth-first tree of its own. That reads the graph once, and takes
    paths of any length, so it is cheaper than one of Hopcroft–Karp and usually matches more.
    """
    came_from = np.empty(graph.columns, dtype=np.int32)
    queue = np.empty((graph.rows, 2), dtype=np.int32)
    for phases in range(_MOST_PHASES):
        if len(rows) == 0:
            return rows, phases
        came_from.fill(FREE)
        sized(_grow, graph.size)(graph, matching, rows, came_from, queue)
        left = rows.compress(matching.column_of.take(rows) == FREE)
        if len(left) == len(rows):  # no tree stopped early, so there is no path at all
            return left[:0], phases
        rows = left
    return rows, _MOST_PHASES


@kernel
def _grow(graph: Graph, matching: Matching, roots: Ints, came_from: Ints, queue: Ints) -> None:
    """`queue` holds rows, each with the root of its tree. A tree stops at its first free column."""
    indptr, indices = unsigned(graph.indptr), unsigned(graph.indices)
    column_of, row_of = matching
    head, size = 0, len(roots)
    for at in range(size):
        queue[at, 0] = queue[at, 1] = roots[at]
    while head < size:
        if head + AHEAD < size:
            prefetch(indptr, queue[head + AHEAD, 0])
            prefetch(indices, indptr[queue[head + AHEAD // 2, 0]])
            soon = queue[head + AHEAD // 4, 0]
            for edge in range(indptr[soon], indptr[soon + 1]):
                prefetch(came_from, indices[edge])
                prefetch(row_of, indices[edge])
        row, root = queue[head, 0], queue[head, 1]
        head += 1
        if column_of[root] != FREE:
            continue
        found = FREE
        for edge in range(indptr[row], indptr[row + 1]):
            column = indices[edge]
            if came_from[column] == FREE:
                came_from[column] = row
                if row_of[column] == FREE:
                    found = column
                    break
                queue[size, 0], queue[size, 1] = row_of[column], root
                size += 1
        while found != FREE:
            row = came_from[found]
            row_of[found] = row
            column_of[row], found = found, column_of[row]
