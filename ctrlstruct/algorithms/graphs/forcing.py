"""The forcing rule of Jia, van Waarde, Trentelman and Camlibel (arXiv:1903.03353).

A column whose only remaining entry is surely nonzero removes that entry's row. ``[A - λI, B]``
has full row rank for all values just when this removes every row. There are two tests: test 0
for λ = 0, and test 1 for any other λ. The rows that remain form a fort.

An entry weighs 1 if it is surely nonzero, and more if it may vanish. So a column acts when its
remaining entries weigh 1 in all, and test 1 is test 0 with 1 added to each diagonal weight.
"""

import time
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, where
from ctrlstruct.support.arrays import Floats, Ints, Mask, Sparse
from ctrlstruct.support.compilation import kernel, sized, subroutine, unsigned

SURE, ARBITRARY = 1, 2
_WEIGHT, _ROW = 2**32 - 1, 32  # a column's total: its weight, and above that the XOR of its rows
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
        shape = 2, graph.columns
        columns = np.zeros(shape, dtype=np.int64), np.full(shape, FREE, dtype=np.int32)
        pending, steps = (
            np.empty(2 * graph.columns + 1, dtype=np.int32),
            np.zeros(1, dtype=np.int64),
        )
        rows = order, order.copy(), np.full(2, graph.rows)
        state = cls(*graph[:2], weights, chosen.copy(), *columns, *rows, pending, steps)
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
    values, inside = np.ones(len(graph.indices), dtype=int), np.zeros(graph.columns, dtype=bool)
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


# Sets of rows that pass both forcing tests, and small forts, which every such set must touch.

_TEMPERATURES = 0.25, 0.2, 0.15, 0.1, 0.0  # as shares of a chosen row's price
_SWEEPS = 20  # at each temperature, for each unit of effort
_STEPS = 10**6  # the most that those may take
_MOST_STEPS = 5 * 10**7  # of one call to a kernel: about a second
_MOST_TRIED = 2 * 10**7  # in a proof by trying every cheaper set: the sets times a row's entries
_PROOF_STEPS = 5 * 10**8  # after which that is given up
_LEAST_PRICE = 1e-9  # so that of two sets of equal cost the smaller wins


class ForcingSets:
    """The search on one pattern. With every `allowed` row chosen, it must pass."""

    def __init__(self, graph: Graph, weights: Ints, allowed: Mask, prices: Floats) -> None:
        self.graph, self.weights, self.allowed = graph, weights, allowed
        self.prices, self.rng, self.work = prices + _LEAST_PRICE, np.random.default_rng(0), 0.0

    def first(self, chosen: Mask) -> Mask:
        """Return a valid set that holds `chosen`: the best of a random one and of two sweeps.

        On a lattice, a sweep in the order of Cuthill and McKee takes only about one side.
        """
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        graph, found = self.graph, [self._completed(chosen).chosen]
        arrays = self.weights, graph.indices, graph.indptr
        A = sp.csr_array(arrays, shape=(graph.rows, graph.columns))[:, : graph.rows]
        order = reverse_cuthill_mckee(A) if A.nnz else where(self.allowed)
        for rows in order, order[::-1]:
            state = Forcing.of(graph, self.weights, chosen)
            sized(_sweep, 2 * graph.size)(state, rows[self.allowed[rows]])
            found.append(state.chosen)
        return min(found, key=self.prices.dot)

    def examine(self, chosen: Mask) -> tuple[Mask, list[Ints]]:
        """Return a valid set that holds `chosen`, and the allowed rows of forts that it misses."""
        state = self._completed(chosen)
        added = self.rng.permutation(where(state.chosen & ~chosen))
        found = np.empty(4 * self.graph.rows + self.graph.size, dtype=np.int32)
        run = sized(_find_forts, len(added) * self.graph.size)
        found = found[: run(state, added, self.allowed, found, self.rng)]
        self.work += int(state.steps[0]) / _MOST_STEPS
        forts = np.split(found, np.flatnonzero(found == FREE) + 1)[:-1]
        return state.chosen, [np.sort(fort[:-1]) for fort in forts]

    def improve(self, chosen: Mask, effort: int) -> Mask:
        """Return a valid set that is no dearer than the valid `chosen`, by simulated annealing.

        With no `effort` it only drops needless rows.
        """
        state, best = self._completed(chosen), chosen
        sweeps, steps = max(1, effort * _SWEEPS), effort * _STEPS or _MOST_STEPS
        run = sized(_exchange, min(steps, sweeps * int(chosen.sum()) * self.graph.size))
        for temperature in _TEMPERATURES if effort else [0]:
            last = state.steps[0] + steps
            for _ in range(sweeps):
                if state.steps[0] < last:
                    rows = self.rng.permutation(where(state.chosen))
                    # Metropolis's rule: the most that a row's replacements may cost.
                    shares = (effort > 0) + self.rng.exponential(temperature, len(rows))
                    most = self.prices[rows] * shares
                    run(state, rows, most, self.allowed, self.prices, last, self.rng)
                    best = min(state.chosen.copy(), best, key=self.prices.dot)
        self.work += int(state.steps[0]) / _MOST_STEPS
        return best

    def exhaust(self, best: Mask, costs: Ints, deadline: float) -> tuple[Mask, bool]:
        """Try every set that is cheaper than `best`, if they are few. Say whether that was done."""
        total, rows = sum(costs[best].tolist()), where(self.allowed)
        rows = rows[np.argsort(costs[rows], kind="stable")]
        longest = int(np.sum(costs[rows].cumsum(dtype=float) < total))
        sets = comb(len(rows), min(longest, len(rows) // 2, _MOST_TRIED.bit_length()))
        entries = sets * self.graph.size // self.graph.rows
        if entries > _MOST_TRIED or total >= 2**63:
            return best, False
        state, best = Forcing.of(self.graph, self.weights, np.zeros_like(best)), best.copy()
        stack, cursor = np.empty_like(rows), np.array([0, 0, total])
        run, is_done = sized(_try_all, entries), False
        while not is_done and state.steps[0] < _PROOF_STEPS and time.monotonic() < deadline:
            is_done = run(state, rows, costs[rows].astype(np.int64), stack, cursor, best)
        return best, is_done

    def _completed(self, chosen: Mask) -> Forcing:
        state = Forcing.of(self.graph, self.weights, chosen)
        added = np.empty(self.graph.rows, dtype=np.int32)
        sized(_complete, 2 * self.graph.size)(
            state, self.allowed, self.prices, np.inf, added, self.rng
        )
        return state


@kernel
def _sweep(state: Forcing, rows: Ints) -> None:
    for row in rows:
        if remains(state, 0, row) or remains(state, 1, row):
            choose(state, row)


@kernel
def _complete(
    state: Forcing,
    allowed: Mask,
    prices: Floats,
    most: float,
    added: Ints,
    rng: np.random.Generator,
) -> int:
    """Choose remaining rows at random until none is left, or one would pass the price `most`.

    Return how many were `added`.
    """
    size = 0
    while state.remaining[0] or state.remaining[1]:
        test = int(state.remaining[0] == 0 or 0 < state.remaining[1] < state.remaining[0])
        row = FREE
        while row == FREE or not allowed[row]:
            row = state.order[test, int(rng.random() * state.remaining[test])]
        most -= prices[row]
        if most < 0:
            break
        choose(state, row)
        added[size] = row
        size += 1
    return size


@kernel
def _exchange(
    state: Forcing,
    rows: Ints,
    most: Floats,
    allowed: Mask,
    prices: Floats,
    last_step: int,
    rng: np.random.Generator,
) -> None:
    """Drop each of `rows` in turn. Others may take its place, if they cost at `most` so much."""
    added = np.empty(len(allowed), dtype=np.int32)
    for at, row in enumerate(rows):
        if state.steps[0] >= last_step:
            return
        drop(state, row)
        size = _complete(state, allowed, prices, most[at], added, rng)
        if state.remaining[0] or state.remaining[1]:
            choose(state, row)
            for other in added[:size]:
                if other != row:
                    drop(state, other)


@kernel
def _try_all(
    state: Forcing, rows: Ints, costs: Ints, stack: Ints, cursor: Ints, best: Mask
) -> bool:
    """Go on with a depth-first search of `rows`, by rising cost. Return whether it has ended."""
    depth, at, saving = cursor[0], cursor[1], cursor[2]  # of the chosen rows against the best
    last_step = state.steps[0] + _STEPS
    while state.steps[0] < last_step:
        if at == len(rows) or costs[at] >= saving:
            if not depth:
                return True
            depth -= 1
            at = stack[depth]
            drop(state, rows[at])
            saving += costs[at]
        elif remains(state, 0, rows[at]) or remains(state, 1, rows[at]):
            choose(state, rows[at])
            stack[depth], depth, saving = at, depth + 1, saving - costs[at]
            if not (state.remaining[0] or state.remaining[1]):
                best[:], saving = state.chosen, 0
        at += 1
    cursor[0], cursor[1], cursor[2] = depth, at, saving
    return False


@kernel
def _find_forts(
    state: Forcing, rows: Ints, allowed: Mask, found: Ints, rng: np.random.Generator
) -> int:
    """Drop each of `rows` that is needless. For each other, shrink the fort that it alone touches.

    Write the forts to `found`, each with FREE after it, and return their length.
    """
    size = 0
    for row in rows:
        if state.steps[0] > _MOST_STEPS or size + 2 * len(allowed) + 2 > len(found):
            break
        drop(state, row)
        is_needed = state.remaining[0] or state.remaining[1]
        for test in range(2):
            if not state.remaining[test]:
                continue
            members = state.order[test, : state.remaining[test]].copy()
            for at in range(len(members)):
                drawn = at + int(rng.random() * (len(members) - at))
                other, members[drawn] = members[drawn], members[at]
                members[at] = other
                if allowed[other] and remains(state, test, other) and state.steps[0] <= _MOST_STEPS:
                    state.chosen[other] = True
                    remove(state, test, other)
                    if not state.remaining[test]:
                        state.chosen[other] = False
                        restore(state, test, other)
            for other in state.order[test, : state.remaining[test]]:
                found[size] = other
                size += int(allowed[other])
            found[size], size = FREE, size + 1
            for other in members:
                if state.chosen[other]:
                    state.chosen[other] = False
                    restore(state, test, other)
        if is_needed:
            choose(state, row)
    return size
