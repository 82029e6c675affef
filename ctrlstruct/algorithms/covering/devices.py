"""The covering problem for devices with several channels, of which a failure takes all.

A set of rows that outnumbers its columns of A by d needs d channels after every loss. Copies of a
device have the same channels, so they count once.
"""

from collections.abc import Iterator
from itertools import combinations
from math import ceil, comb

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.cover import (
    Cover,
    check_losses,
    connected,
    dilation,
    hall_violators,
    mended_without,
)
from ctrlstruct.algorithms.covering.implicit import MonotoneTest, cheapest_set
from ctrlstruct.algorithms.covering.search import Covering, LinearRows
from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.budget import Budget

_STEPS_PER_SECOND = 2 * 10**7  # of a matching, for the count of work
_STEPS_PER_CALL = 4_000  # its fixed cost


class DeviceTest(MonotoneTest):
    """Its items are the copies of a cover's inputs. `owners` has the input of each channel."""

    def __init__(self, cover: Cover, channels: Sparse, owners: Ints, budget: Budget) -> None:
        self._cover = cover
        self._device = np.repeat(np.arange(len(cover.most)), cover.most)
        super().__init__(np.ones(len(self._device), dtype=bool), cover.costs[self._device], budget)
        self._states = dilation(Graph.of(cover.A))  # no other row needs a channel
        self._A, self._channels = cover.A[self._states], channels[self._states]
        pattern = sp.hstack([self._A, self._channels], format="csr")
        self._graph = Graph.of(pattern)
        self._block = connected(pattern)[1][cover.A.shape[1] :]
        itself = sp.eye_array(len(cover.most), dtype=np.int64, format="csr")
        self._ownership = sp.csr_array(itself[self._device] @ itself[owners].T)  # item by channel
        self._groups = sp.csr_array(cover.groups.touches[:, self._device])
        self._weighted: dict[bytes, tuple[Sparse, int]] = {}

    def cheapest(self) -> Covering:
        """Return the copies of each input. All the items together must pass."""
        for item in np.flatnonzero(self._cover.least[self._device]):
            self.learn(np.array([item]))
        for items in _rows_of(self._groups):
            self.learn(items, 1 + self._cover.failures)
        found = cheapest_set(self)
        copies = np.bincount(self._device[found.chosen], minlength=len(self._cover.most))
        return found._replace(copies=copies)

    def short_rows(self, chosen: Mask) -> Ints:
        """Return some rows of A that a loss leaves with too few columns, if there are any."""
        sets = next(self._short_sets(chosen), None)
        return self._states[np.sort(min(_rows_of(sets), key=len)) if sets is not None else []]

    def passes(self, chosen: Mask) -> bool:
        """Test the groups, and the matching after every loss."""
        is_reached = (self._groups @ chosen.astype(np.int64) > self._cover.failures).all()
        return bool(is_reached) and not len(self.short_rows(chosen))

    def examine(self, chosen: Mask) -> Mask:
        """Meet the known cuts greedily, and learn more from each set of rows that falls short."""
        chosen = chosen.copy()
        while True:
            touches, needs = self.cuts.unmet(chosen.astype(np.int64))
            for items, need in zip(_rows_of(touches), needs, strict=True):
                while np.count_nonzero(chosen[items]) < need:
                    chosen[self.best_of(items[~chosen[items]])] = True
            if not (found := list(self._short_sets(chosen))):
                return chosen
            sets = sp.csr_array(sp.vstack(found, format="csr"))
            supplies = sp.csr_array((sets @ self._channels).astype(np.int64) @ self._ownership.T)
            if self.is_late:
                chosen[supplies.indices] = True
            else:
                self._learn_from(sets, supplies, chosen)

    def rows(self) -> LinearRows | None:
        """Return the cuts that count each device by its channels, and take its copies in order."""
        if not self._weighted:
            return None
        rows, needs = zip(*self._weighted.values(), strict=True)
        itself = sp.eye_array(len(self._device), format="csr")
        later = 1 + np.flatnonzero(np.diff(self._device) == 0)
        matrix = sp.vstack([*rows, itself[later - 1] - itself[later]], format="csr")
        return LinearRows(sp.csr_array(matrix), np.r_[needs, np.zeros(len(later))])

    def _short_sets(self, chosen: Mask) -> Iterator[Sparse]:
        """Try every loss. Unconnected blocks lose their first devices together, and so on."""
        failures = self._cover.failures
        width = self._A.shape[1]
        items, channels = self._ownership[chosen].nonzero()
        holders = np.bincount(channels, minlength=len(self._block))
        is_absent = np.r_[np.zeros(width, dtype=bool), holders == 0]
        graph = self._graph.keeping(~is_absent[self._graph.indices])
        matching = maximum(graph)
        self.budget.work += (graph.size + _STEPS_PER_CALL) / _STEPS_PER_SECOND
        if len(matching.free_rows()):
            yield hall_violators(graph, matching, matching.free_rows())
            return
        at_risk = holders[channels] <= failures
        items, channels = items[at_risk], channels[at_risk]
        # Number the items of each block from 0.
        pairs, pair_of = np.unique([self._block[channels], items], axis=1, return_inverse=True)
        places = np.arange(pairs.shape[1]) - np.searchsorted(pairs[0], pairs[0])
        place, most = places[pair_of.ravel()], int(places.max(initial=-1)) + 1
        if failures > 1:
            check_losses(comb(most, failures), graph)
        for lost in combinations(range(most), min(failures, most)):
            gone = np.bincount(channels[np.isin(place, lost)], minlength=len(holders))
            is_absent[width:] = holders <= gone
            if not is_absent[matching.column_of].any():
                continue
            self.budget.work += (graph.size + _STEPS_PER_CALL) / _STEPS_PER_SECOND
            rest, mended = mended_without(graph, matching, is_absent)
            if len(mended.free_rows()):
                yield hall_violators(rest, mended, mended.free_rows())

    def _learn_from(self, sets: Sparse, supplies: Sparse, chosen: Mask) -> None:
        """Learn cuts that `chosen` misses, given each item's channels in each short set."""
        failures = self._cover.failures
        surpluses = np.diff(sets.indptr) - np.diff((sets @ self._A).indptr)
        spans = zip(_rows_of(supplies), np.split(supplies.data, supplies.indptr[1:-1]), strict=True)
        for (items, supply), surplus in zip(spans, surpluses.tolist(), strict=True):
            supply = np.minimum(supply, surplus)
            needs = failures + ceil(surplus / supply.max())
            self.learn(items, needs)
            if np.count_nonzero(chosen[items]) < needs:
                continue
            self.learn(items[~chosen[items]])
            worst_loss = np.argsort(-supply * chosen[items], kind="stable")[:failures]
            supply[worst_loss] = 0
            row = sp.csr_array((supply, items, [0, len(items)]), shape=(1, len(chosen)))
            self._weighted[items.tobytes() + supply.tobytes() + b"%d" % surplus] = row, surplus


def _rows_of(matrix: Sparse) -> list[Ints]:
    return np.split(matrix.indices, matrix.indptr[1:])[:-1]
