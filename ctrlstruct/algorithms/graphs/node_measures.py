"""The effect of removal and the control centrality, for each node of a square pattern.

Row i holds the nodes that drive node i.
"""

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, where
from ctrlstruct.algorithms.graphs.components import condensation, reach, strong_components
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.algorithms.graphs.matching.weighted import assign
from ctrlstruct.support.arrays import Arrays, Ints, Mask
from ctrlstruct.support.compilation import LONG_WORK, kernel, sized
from ctrlstruct.support.progress import Progress

_LANDMARKS = 63  # the bits of a word


def removal_changes(graph: Graph, matching: Matching, missable_rows: Mask) -> Ints:
    """Return how the number of unmatched nodes changes when each node is removed: -1, 0 or 1.

    Removing node v removes row v and column v. If some maximum matching misses the row and some
    misses the column, the matching keeps its size, and there is one unmatched node fewer. If just
    one of the two can be missed, it loses an edge, and the number stays. Otherwise it loses two
    edges, unless an alternating path leads from the row that held column v to row v. Such a path
    lies in the square part of the Dulmage–Mendelsohn decomposition. `missable_rows` are those that
    some maximum matching misses.
    """
    square, missable_columns = ~missable_rows, missable_rows
    if missable_rows.any():
        mirrored = Matching(matching.row_of, matching.column_of)
        missable_columns, their_rows = reach(graph.transposed(), mirrored, mirrored.free_rows())
        square &= ~their_rows
    changes = np.ones(graph.rows, dtype=np.int8) - missable_rows - missable_columns

    square_columns = square.take(matching.row_of) & (matching.row_of != FREE)
    asked = where(square & square_columns)
    if len(asked):
        rows = where(square)
        part = graph
        if len(rows) < graph.rows:
            edges = square.repeat(np.diff(graph.indptr)) & square_columns.take(graph.indices)
            part = graph.keeping(edges)
        # Each column is merged with its row, so that the alternating paths are just the paths.
        number = np.cumsum(square, dtype=np.int32) - 1
        holder = number.take(matching.row_of)
        starts = np.append(part.indptr.take(rows), part.indptr[-1])
        arcs = Graph(starts, holder.take(part.indices), len(rows))
        changes[asked.compress(_has_path(arcs, holder.take(asked), number.take(asked)))] = 0
    return changes


def _has_path(graph: Graph, starts: Ints, ends: Ints) -> Mask:
    """Return whether a path leads from each start to its end.

    Most pairs are settled by the order of the strong components, and by which landmarks lie
    before and after each. The others get a search, which the same tests cut short.
    """
    labels = strong_components(graph)
    starts, ends = labels.take(starts), labels.take(ends)
    found: Mask = starts == ends
    pairs = where(starts > ends)
    if not len(pairs):
        return found
    dag = condensation(graph, labels)
    # The landmarks are the largest components, and of equal ones a random few.
    sizes = np.bincount(labels) + np.random.default_rng(0).random(dag.rows)
    landmarks = np.argpartition(-sizes, min(_LANDMARKS, dag.rows - 1))[:_LANDMARKS]
    marks = np.zeros((dag.rows, 4), dtype=np.int64)
    marks[landmarks, :2] = 1 << np.arange(len(landmarks), dtype=np.int64)[:, None]
    sized(_spread_marks, dag.size)(dag, marks)
    scratch = np.full((2, dag.rows), -1, dtype=np.int32)
    while len(pairs):
        search = sized(_search_pairs, dag.size + len(pairs))
        pairs = pairs[search(dag, marks, pairs, (starts, ends, found), scratch) :]
    return found


@kernel
def _spread_marks(dag: Graph, marks: Ints) -> None:
    """Give each node the landmarks after it, those before it, and its first and last sink."""
    indptr, indices, _ = dag
    for node in range(len(marks)):
        first, last = (node, node) if indptr[node] == indptr[node + 1] else (len(marks), 0)
        for edge in range(indptr[node], indptr[node + 1]):
            after = indices[edge]
            marks[node, 0] |= marks[after, 0]
            first, last = min(first, marks[after, 2]), max(last, marks[after, 3])
        marks[node, 2], marks[node, 3] = first, last
    for node in range(len(marks) - 1, -1, -1):
        for edge in range(indptr[node], indptr[node + 1]):
            marks[indices[edge], 1] |= marks[node, 1]


@kernel
def _search_pairs(dag: Graph, marks: Ints, pairs: Ints, queries: Arrays, scratch: Ints) -> int:
    """Search depth first. Return how many pairs are done, early if that has been long work."""
    starts, ends, found = queries
    seen, stack = scratch[0], scratch[1]
    steps = 0
    for done, pair in enumerate(pairs):
        if steps > LONG_WORK:
            return done
        end, stack[0], size = ends[pair], starts[pair], 1
        while size and not found[pair]:
            size -= 1
            node = stack[size]
            found[pair] = node == end or marks[node, 0] & marks[end, 1] != 0
            # Whatever comes after the end comes after the node, and the reverse.
            lacking = marks[end, 0] & ~marks[node, 0] | marks[node, 1] & ~marks[end, 1]
            has_sinks = marks[node, 2] <= marks[end, 2] and marks[end, 3] <= marks[node, 3]
            if found[pair] or lacking or not has_sinks:
                continue
            for edge in range(dag.indptr[node], dag.indptr[node + 1]):
                after, steps = dag.indices[edge], steps + 1
                if after >= end and seen[after] != pair:
                    seen[after], stack[size] = pair, after
                    size += 1
    return len(pairs)


def centralities(graph: Graph) -> Ints:
    """Return the generic dimension that one input controls, for each node that it could enter.

    By Hosoe's theorem (1980) that is the most nodes, of those that the input reaches, which one
    path from it and disjoint cycles can cover. A cycle stays in its strong component, so one
    largest cover by cycles serves all nodes. The path is then one augmenting path in that
    assignment, and a single run of Dijkstra's algorithm finds the best for every node.
    """
    from scipy.sparse.csgraph import dijkstra

    n, labels = graph.rows, strong_components(graph)
    # A node on no cycle takes its own column, at weight 1.
    ones = np.ones(len(graph.indices), dtype=np.int8)
    matrix = sp.csr_array((ones, graph.indices, graph.indptr), shape=(n, n))
    with_skips = 2 * matrix + sp.eye_array(n, dtype=np.int8, format="csr")
    joined, weights = Graph.of(with_skips), (with_skips.data == 1).astype(np.int64)
    rows, columns = joined.row_of_edges(), joined.indices
    inner = labels[rows] == labels[columns]
    matching = maximum(joined.keeping(inner & (weights == 0)))
    with Progress("Centrality", 2, brief=graph.is_small) as progress:
        free = matching.free_rows()
        prices = assign(joined.keeping(inner), weights[inner], matching, free, progress.task())
        skipped = weights[matching.column_of[rows] == columns]
        on_cycles = np.bincount(labels, 1 - skipped).astype(np.int64)
        reached = _downstream_sums(condensation(graph, labels), on_cycles, progress)

    # Prices that fall from one component to the next leave no edge with a negative length.
    prices = prices - (prices.max(initial=0) + 1) * labels.astype(np.int64)
    prices -= prices.min(initial=0)
    own = prices[matching.column_of]
    lengths = weights + prices[columns] - (own + skipped)[rows]
    # From a further node, a search may begin at any row, by leaving that row's column unused.
    arcs = np.r_[matching.row_of[columns], np.arange(n, dtype=np.int32)]
    starts = np.append(joined.indptr, len(arcs)).astype(np.int32)
    residual = sp.csr_array((np.r_[lengths, own].astype(float), arcs, starts), (n + 1, n + 1))
    gains = own + skipped - dijkstra(residual, indices=n)[:n].astype(np.int64)
    return np.asarray(reached[labels] + gains)


def _downstream_sums(drivers: Graph, values: Ints, progress: Progress) -> Ints:
    """Return for each node of an acyclic graph the sum of `values` over the nodes it reaches."""
    sums, roots, report = np.zeros_like(values), where(values > 0), progress.task()
    scratch = np.full((2, drivers.rows), -1, dtype=np.int32)
    done = 0
    while done < len(roots):
        run = sized(_add_upstream, min(LONG_WORK, len(roots) * drivers.size))
        done += run(drivers, values, roots[done:], sums, scratch)
        report(done / len(roots))
    return sums


@kernel
def _add_upstream(drivers: Graph, values: Ints, roots: Ints, sums: Ints, scratch: Ints) -> int:
    """Add each root's value to all that reach it. Return how many are done, early if long."""
    seen, stack = scratch[0], scratch[1]
    steps = 0
    for done, root in enumerate(roots):
        if steps > LONG_WORK:
            return done
        stack[0], size = root, 1
        while size:
            size -= 1
            node = stack[size]
            sums[node] += values[root]
            for edge in range(drivers.indptr[node], drivers.indptr[node + 1]):
                driver, steps = drivers.indices[edge], steps + 1
                if seen[driver] != root:
                    seen[driver], stack[size] = root, driver
                    size += 1
    return len(roots)
