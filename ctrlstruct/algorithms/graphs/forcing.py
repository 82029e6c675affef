"""The forcing rule of Jia, van Waarde, Trentelman and Camlibel (arXiv:1903.03353).

A column whose only remaining entry is surely nonzero removes that entry's row. ``[A - λI, B]``
has full row rank for all values just when this removes every row. There are two tests: test 0
for λ = 0, and test 1 for any other λ. The rows that remain form a fort.

An entry weighs 1 if it is surely nonzero, and more if it may vanish. So a column acts when its
remaining entries weigh 1 in all, and test 1 is test 0 with 1 added to each diagonal weight.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.compilation import kernel, sized, subroutine, unsigned

SURE, ARBITRARY = 1, 2
# A column's total holds its weight in the low bits, and the XOR of its rows above them.
_ROW = 32
_WEIGHT = 2**_ROW - 1
_BLOCK = 4096  # columns that start together, so that their rows stay in the cache


class Forcing(NamedTuple):
    """Both tests, run until no column acts. The first index of a 2-D or 3-D array is the test."""

    indptr: Ints  # of [A B]
    indices: Ints
    weights: Ints
    chosen: Mask  # rows that have an input of their own, and so do not remain
    totals: Ints  # of each column's remaining entries
    removed: Ints  # the row that each column removed
    order: Ints  # the rows, with those that remain first
    place: Ints  # of each row in `order`
    remaining: Ints  # how many
    pending: Ints  # room for the columns that may be able to act
    steps: Ints  # one number: the work so far

    @classmethod
    def of(cls, graph: Graph, weights: Ints, chosen: Mask) -> "Forcing":
        """Run the tests on ``[A B]``, in time linear in its size."""
        order = np.tile(np.arange(graph.rows, dtype=np.int32), (2, 1))
        state = cls(
            *graph[:2],
            weights,
            chosen.copy(),
            totals=np.zeros((2, graph.columns), dtype=np.int64),
            removed=np.full((2, graph.columns), FREE, dtype=np.int32),
            order=order,
            place=order.copy(),
            remaining=np.full(2, graph.rows),
            pending=np.empty(2 * graph.columns + 1, dtype=np.int32),
            steps=np.zeros(1, dtype=np.int64),
        )
        sized(_start, 4 * graph.size)(state)
        return state


def weighted(A: Sparse, B: Sparse, arbitrary: Sparse) -> tuple[Graph, Ints]:
    """Return the graph of ``[A B]`` with the `arbitrary` entries of A, and its edges' weights."""
    if not arbitrary.nnz:
        graph = Graph.of(A).beside(Graph.of(B))
        return graph, np.full(len(graph.indices), SURE, dtype=np.int8)
    marked = A.astype(np.int8).maximum(ARBITRARY * arbitrary.astype(np.int8))
    whole = sp.hstack([marked, B], format="csr", dtype=np.int8)
    return Graph.of(whole), whole.data


def forts(graph: Graph, weights: Ints, chosen: Mask | None = None) -> tuple[Ints, Ints]:
    """Return the rows that remain in each test, if the `chosen` have inputs of their own."""
    state = Forcing.of(graph, weights, np.zeros(graph.rows, bool) if chosen is None else chosen)
    first, second = map(np.flatnonzero, state.place < state.remaining[:, None])
    return first, second


def cancelling_values(graph: Graph, fort: Ints, test: int) -> Ints:
    """Return a value for each edge, so that the fort's rows of ``[A - test I, B]`` sum to zero.

    Down each column the fort's entries are 1, -1, 1, ..., and the first makes up the sum.
    """
    values = np.ones(len(graph.indices), dtype=int)
    inside = np.zeros(graph.columns, dtype=bool)
    inside[fort] = True
    edges = np.flatnonzero(inside[graph.row_of_edges()])
    edges = edges[np.argsort(graph.indices[edges], kind="stable")]
    columns, first, sizes = np.unique(graph.indices[edges], return_index=True, return_counts=True)
    values[edges] -= 2 * ((np.arange(len(edges)) - first.repeat(sizes)) % 2)
    values[edges[first]] += test * inside[columns] - sizes % 2
    # Only an entry that is alone may vanish. Otherwise 0, -1, 1 becomes 2, -1, -1.
    vanished = first[(values[edges[first]] == 0) & (sizes > 1)]
    values[edges[vanished]], values[edges[vanished + 2]] = 2, -1
    return values


@kernel
def _start(state: Forcing) -> None:
    totals, rows, indices = state.totals, len(state.chosen), unsigned(state.indices)
    for row in range(rows):
        for edge in range(state.indptr[row], state.indptr[row + 1]):
            column = indices[edge]
            totals[0, column] = (totals[0, column] + state.weights[edge]) ^ (row << _ROW)
    for column in range(totals.shape[1]):
        totals[1, column] = totals[0, column]
        if column < rows:
            totals[1, column] = (totals[0, column] + SURE) ^ (column << _ROW)
    for test in range(2):
        for row in range(rows):
            if state.chosen[row]:
                remove(state, test, row)
        for first in range(0, totals.shape[1], _BLOCK):
            size = 0
            for column in range(first, min(first + _BLOCK, totals.shape[1])):
                state.pending[size] = column
                size += int(totals[test, column] & _WEIGHT == 1)
            _force(state, test, size)


@subroutine
def remains(state: Forcing, test: int, row: int) -> bool:
    """Whether one test has yet to remove a row."""
    return bool(state.place[test, row] < state.remaining[test])


@subroutine
def choose(state: Forcing, row: int) -> None:
    """Give a row an input."""
    state.chosen[row] = True
    remove(state, 0, row)
    remove(state, 1, row)


@subroutine
def drop(state: Forcing, row: int) -> None:
    """Take a row's input away."""
    state.chosen[row] = False
    restore(state, 0, row)
    restore(state, 1, row)


@subroutine
def remove(state: Forcing, test: int, row: int) -> None:
    """Remove a row from one test, and then all that the rule allows."""
    if remains(state, test, row):
        _move(state, test, row, -1)
        _force(state, test, _count(state, test, row, -1, 0))


@subroutine
def restore(state: Forcing, test: int, row: int) -> None:
    """Put back a removed row and those whose removal needed it, and apply the rule again."""
    at, size = state.remaining[test], 0
    _move(state, test, row, 1)
    while at < state.remaining[test]:
        row, at = state.order[test, at], at + 1
        size = _count(state, test, row, 1, size)
        for edge in range(state.indptr[row], state.indptr[row + 1] + test):
            column = state.indices[edge] if edge < state.indptr[row + 1] else row
            other, state.removed[test, column] = state.removed[test, column], FREE
            if other != FREE and not (remains(state, test, other) or state.chosen[other]):
                _move(state, test, other, 1)
    _force(state, test, size)


@subroutine
def _force(state: Forcing, test: int, size: int) -> None:
    """Let the first `size` pending columns act, and any that become able to."""
    head = 0
    while head < size:
        column, head = state.pending[head], head + 1
        if state.totals[test, column] & _WEIGHT == 1:
            row = state.removed[test, column] = state.totals[test, column] >> _ROW
            _move(state, test, row, -1)
            size = _count(state, test, row, -1, size)


@subroutine
def _count(state: Forcing, test: int, row: int, sign: int, size: int) -> int:
    """Add a row to its columns' totals, or subtract it. Return how many columns are pending."""
    totals, start, stop = state.totals[test], state.indptr[row], state.indptr[row + 1]
    state.steps[0] += 1 + stop - start
    for edge in range(start, stop + test):
        column, weight = (state.indices[edge], state.weights[edge]) if edge < stop else (row, SURE)
        totals[column] = (totals[column] + sign * weight) ^ (np.int64(row) << _ROW)
        state.pending[size] = column
        size += int(totals[column] & _WEIGHT == 1)
    return size


@subroutine
def _move(state: Forcing, test: int, row: int, sign: int) -> None:
    """Move a row in among those that remain, or out."""
    border = state.remaining[test] - (sign < 0)
    other, at = state.order[test, border], state.place[test, row]
    state.order[test, at], state.place[test, other] = other, at
    state.order[test, border], state.place[test, row] = row, border
    state.remaining[test] += sign
