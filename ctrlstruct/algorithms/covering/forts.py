"""The search for a zero forcing set: one that passes both tests of `graphs.forcing`.

Simulated annealing finds sets. The cuts are small forts, which every such set must touch.
"""

from math import comb
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray

from ctrlstruct.algorithms.covering.implicit import MonotoneTest
from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, where
from ctrlstruct.algorithms.graphs.forcing import Forcing, choose, drop, remains, remove, restore
from ctrlstruct.support.arrays import Arrays, Floats, Ints, Mask
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.compilation import kernel, sized

_TEMPERATURES = 0.25, 0.2, 0.15, 0.1, 0.0  # as shares of a chosen row's price
_SWEEPS = 20  # at each temperature, for each unit of effort
_SHORT_STEPS = 10**6  # the most that those may take, and the least that any call of a kernel gets
_STEPS_PER_SECOND = 5 * 10**7  # and the most of one call
_SLOWDOWN = 5  # of a step on a graph that does not fit the cache
_MOST_TRIED = 2 * 10**7  # in a proof by trying every cheaper set: the sets times a row's entries
_PROOF_STEPS = 5 * 10**8  # after which that is given up
_LEAST_PRICE = 1e-9  # so that of two sets of equal cost the smaller wins


class ForcingTest(MonotoneTest):
    """The items are the rows of ``[A B]``, whose edges have `weights`."""

    def __init__(
        self, graph: Graph, weights: Ints, allowed: Mask, costs: NDArray[Any], budget: Budget
    ) -> None:
        super().__init__(allowed, costs, budget)
        self.graph = graph
        self.weights = weights
        self.prices = self.prices + _LEAST_PRICE
        self._offer = self.allowed, self.prices
        self.rng = np.random.default_rng(0)

    def first(self, chosen: Mask, bound: int) -> tuple[Mask, int]:
        """Return a good valid set grown from `chosen`, and the `bound` or a better one.

        On a lattice, a sweep in the order of Cuthill and McKee takes only about one side.
        """
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        graph = self.graph
        found = [self._completed(chosen).chosen]
        arrays = self.weights, graph.indices, graph.indptr
        A = sp.csr_array(arrays, shape=(graph.rows, graph.columns))[:, : graph.rows]
        order = reverse_cuthill_mckee(A) if A.nnz else where(self.allowed)
        for rows in order, order[::-1]:
            state = Forcing.of(graph, self.weights, chosen)
            sized(_sweep, 2 * graph.size)(state, rows[self.allowed[rows]])
            found.append(state.chosen)
        best = min(found, key=self.merit)
        if bound < self.merit(best)[0]:
            best = self.improve(best, 1)
            if self._try_cheaper_sets(best):
                bound = self.merit(best)[0]
        return best, bound

    def examine(self, chosen: Mask) -> Mask:
        """Complete a set at random, and learn a fort from each row that this needs."""
        state = self._completed(chosen)
        added = self.rng.permutation(where(state.chosen & ~chosen))
        found = np.empty(4 * self.graph.rows + self.graph.size, dtype=np.int32)
        run = sized(_find_forts, len(added) * self.graph.size)
        found = found[: run(state, added, self.allowed, found, self._steps_allowed, self.rng)]
        self.budget.work += int(state.steps[0]) / _STEPS_PER_SECOND
        for fort in np.split(found, np.flatnonzero(found == FREE) + 1)[:-1]:
            if not self.is_late:
                self.learn(fort[:-1])
        return state.chosen

    def improve(self, chosen: Mask, effort: int) -> Mask:
        """Anneal a valid set. With no `effort`, only drop needless rows."""
        state = self._completed(chosen)
        best = chosen
        sweeps = max(1, effort * _SWEEPS)
        steps = effort * _SHORT_STEPS or _STEPS_PER_SECOND
        run = sized(_exchange, min(steps, sweeps * int(chosen.sum()) * self.graph.size))
        for temperature in _TEMPERATURES if effort else [0]:
            last = state.steps[0] + min(steps, self._steps_allowed)
            for _ in range(sweeps):
                if state.steps[0] < last and not self.is_late:
                    rows = self.rng.permutation(where(state.chosen))
                    # Metropolis's rule: the most that a row's replacements may cost.
                    shares = (effort > 0) + self.rng.exponential(temperature, len(rows))
                    most = self.prices[rows] * shares
                    run(state, rows, most, self._offer, last, self.rng)
                    best = min(state.chosen.copy(), best, key=self.prices.dot)
        self.budget.work += int(state.steps[0]) / _STEPS_PER_SECOND
        return best

    @property
    def _steps_allowed(self) -> int:
        """The steps for one call of a kernel, which cannot read the clock."""
        seconds = min(1, self.budget.seconds_left / _SLOWDOWN)
        return max(int(seconds * _STEPS_PER_SECOND), _SHORT_STEPS)

    def _try_cheaper_sets(self, best: Mask) -> bool:
        """Improve `best` in place by trying every cheaper set. Return whether they were few."""
        total = self.merit(best)[0]
        rows = where(self.allowed)
        rows = rows[np.argsort(self.costs[rows], kind="stable")]
        longest = int(np.sum(self.costs[rows].cumsum(dtype=float) < total))
        sets = comb(len(rows), min(longest, len(rows) // 2, _MOST_TRIED.bit_length()))
        entries = sets * self.graph.size // self.graph.rows
        if entries > _MOST_TRIED or total >= 2**63:
            return False
        costs = np.minimum(self.costs[rows], total).astype(np.int64)
        state = Forcing.of(self.graph, self.weights, np.zeros_like(best))
        stack, cursor = np.empty_like(rows), np.array([0, 0, total])
        run = sized(_try_all, entries)
        while state.steps[0] < _PROOF_STEPS and not self.budget.is_spent:
            if run(state, rows, costs, stack, cursor, best):
                return True
        return False

    def _completed(self, chosen: Mask) -> Forcing:
        state = Forcing.of(self.graph, self.weights, chosen)
        added = np.empty(self.graph.rows, dtype=np.int32)
        run = sized(_complete, 2 * self.graph.size)
        run(state, self._offer, np.inf, added, self.rng)
        return state


@kernel
def _sweep(state: Forcing, rows: Ints) -> None:
    for row in rows:
        if remains(state, 0, row) or remains(state, 1, row):
            choose(state, row)


@kernel
def _complete(state: Forcing, offer: Arrays, most: float, added: Ints, rng: Generator) -> int:
    """Choose remaining rows at random until none is left, or one would pass the price `most`.

    Return how many were `added`.
    """
    allowed, prices = offer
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
    state: Forcing, rows: Ints, most: Floats, offer: Arrays, last_step: int, rng: Generator
) -> None:
    """Drop each of `rows` in turn. Others may take its place, if they cost at `most` so much."""
    added = np.empty(len(state.chosen), dtype=np.int32)
    for at, row in enumerate(rows):
        if state.steps[0] >= last_step:
            return
        drop(state, row)
        size = _complete(state, offer, most[at], added, rng)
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
    last_step = state.steps[0] + _SHORT_STEPS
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
    state: Forcing, rows: Ints, allowed: Mask, found: Ints, last_step: int, rng: Generator
) -> int:
    """Drop each of `rows` that is needless. For each other, shrink the fort that it alone touches.

    Write the forts to `found`, each with FREE after it, and return their length.
    """
    size = 0
    for row in rows:
        if state.steps[0] > last_step or size + 2 * len(allowed) + 2 > len(found):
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
                if allowed[other] and remains(state, test, other) and state.steps[0] <= last_step:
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
