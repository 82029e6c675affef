"""A valid choice for a `Cover` by the greedy method, and a bound on its cost by dual ascent."""

import heapq
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.covering.cover import Cover, Cuts, TooManyLossesError, violated
from ctrlstruct.algorithms.graphs.bipartite import Graph, Matching
from ctrlstruct.algorithms.graphs.matching.cardinality import completed
from ctrlstruct.algorithms.graphs.matching.weighted import free_lightest
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.compilation import kernel, sized
from ctrlstruct.support.progress import silently

_GRACE = 0.5  # seconds past a time limit, so that even a limit of 0 gives a sensible set
_MOST_ROUNDS = 100  # of mending; more are needed only where the losses are too many anyway


def is_late(budget: Budget) -> bool:
    """Whether the time limit has passed by so much that any valid choice must do."""
    return budget.time_limit is not None and budget.elapsed > budget.time_limit + _GRACE


def greedy_choice(cover: Cover, budget: Budget) -> Ints:
    """Return a valid choice. One must exist."""
    try:
        reaching = _with_cuts_met(cover, cover.groups, cover.least)
        return mended(cover, _with_matching(cover, reaching), budget)
    except TooManyLossesError:
        # Enough copies of a choice that needs no spare survive anything, and are quick to check.
        # The inputs that are there already have no copies, so they are avoided.
        costs = np.where(cover.least > 0, cover.costs.max() + 1, cover.costs)
        once = cover.groups._replace(needs=cover.groups.needs - cover.failures)
        plain = replace(cover, groups=once, least=0 * cover.least, costs=costs, failures=0)
        copies = np.where(greedy_choice(plain, Budget()), cover.most, cover.least)
        return mended(cover, copies, Budget())


def mended(cover: Cover, x: Ints, budget: Budget) -> Ints:
    """Add to a choice until it is valid. With three or more failures, give up when late."""
    for _ in range(_MOST_ROUNDS):
        if cover.failures > 2 and cover.most.max() > 1 and is_late(budget):
            break
        cuts = violated(cover, x)
        if not len(cuts.needs):
            return x
        x = _with_cuts_met(cover, cuts, x)
    raise TooManyLossesError


def greedy_bound(cover: Cover, cuts: Cuts) -> int:
    """Return a cost that no valid choice is below, given conditions that all of them meet.

    Either the cheapest inputs that match the rows, and a spare for each failure in each block.
    Or dual ascent on the conditions, and then the cheapest matching at the reduced costs.
    """
    labels, missing = cover.blocks
    rows, inputs = cover.inputs.nonzero()
    cheapest = np.full(len(missing), cover.costs.max(), dtype=cover.costs.dtype)
    np.minimum.at(cheapest, labels[rows], cover.costs[inputs])
    spares = cover.failures * sum(cheapest.tolist())
    plain: int = cover.total(_with_matching(cover, cover.least)) + spares

    needs = cuts.needs - cuts.touches @ cover.least
    touches = cuts.touches[:, cover.least == 0]
    order = np.argsort(np.diff(touches.indptr), kind="stable")
    order = order[needs[order] > 0]
    left = cover.costs[cover.least == 0]
    charges = np.zeros(len(needs), dtype=left.dtype)
    ascend = _dual_ascent if left.dtype == object else sized(_dual_ascent, touches.nnz)
    ascend(Graph.of(touches), order, left, charges)
    rest = replace(cover, costs=cover.costs.copy())
    rest.costs[cover.least == 0] = left
    charged: int = sum(map(int.__mul__, charges.tolist(), needs.tolist()))
    return max(plain, charged + rest.total(_with_matching(rest, cover.least)))


def _with_matching(cover: Cover, x: Ints) -> Ints:
    """Add the cheapest inputs that let a matching cover all the rows."""
    entered = np.bincount(cover.inputs.indices, minlength=len(x))
    useful = np.minimum(cover.most, entered)
    source = np.repeat(np.arange(len(x)), useful)
    copy = np.arange(len(source)) - (useful.cumsum() - useful)[source]
    graph = Graph.of(sp.hstack([cover.A, cover.inputs[:, source]], format="csr"))
    matching = completed(graph, cover.matching.column_of)
    width = cover.A.shape[1]
    # Rows with many columns are best left to A, since they pass a spare on to many others.
    crowding = np.diff(cover.A.indptr) @ cover.inputs / np.maximum(entered, 1) ** 2
    keys = crowding[source], copy, cover.costs[source], copy >= x[source]
    worst_first = (width + np.lexsort(keys)[::-1]).astype(np.int32)
    free_lightest(graph, Matching(*matching[::-1]), worst_first, silently)
    used = source[matching.column_of[matching.column_of >= width] - width]
    return np.maximum(x, np.bincount(used, minlength=len(x)))


def _with_cuts_met(cover: Cover, cuts: Cuts, x: Ints) -> Ints:
    """Add inputs until the conditions hold."""
    lacking = (cuts.needs - cuts.touches @ x).astype(np.int64)
    by_input = Graph.of(cuts.touches).transposed()
    x = x.astype(np.int64)
    # Among equals, an input that can also be matched to a row comes first.
    is_idle = (np.bincount(cover.inputs.indices, minlength=len(x)) == 0).astype(np.int64)
    sized(_greedy_cover, 4 * by_input.size)(by_input, cover.prices, is_idle, cover.most, lacking, x)
    return x


@kernel
def _greedy_cover(
    by_input: Graph, prices: Floats, is_idle: Ints, most: Ints, lacking: Ints, x: Ints
) -> None:
    """Take the input that pays least for each condition it helps, then drop the needless ones.

    An input only ever helps fewer, so its place in the heap is renewed when it comes up.
    """
    indptr, cuts, _ = by_input
    heap = [(-1.0, 0, 0, j) for j in range(len(x)) if indptr[j] < indptr[j + 1]]
    taken = []
    while heap:
        known = heapq.heappop(heap)
        j, helped = known[3], 0
        for edge in range(indptr[j], indptr[j + 1]):
            helped += int(lacking[cuts[edge]] > 0)
        if helped == 0 or x[j] == most[j]:
            continue
        now = (float(prices[j] / helped), -helped, int(2 * x[j] + is_idle[j]), j)
        if now == known:
            x[j] += 1
            taken.append(j)
            for edge in range(indptr[j], indptr[j + 1]):
                lacking[cuts[edge]] -= 1
        heapq.heappush(heap, now)
    for j in taken[::-1]:
        needed = False
        for edge in range(indptr[j], indptr[j + 1]):
            needed |= lacking[cuts[edge]] >= 0
        if not needed:
            x[j] -= 1
            for edge in range(indptr[j], indptr[j + 1]):
                lacking[cuts[edge]] += 1


@kernel
def _dual_ascent(cuts: Graph, order: Ints, left: NDArray[Any], charges: NDArray[Any]) -> None:
    """Raise each cut's dual variable in turn, until one of its inputs has no cost `left`."""
    for cut in order:
        inputs = cuts.indices[cuts.indptr[cut] : cuts.indptr[cut + 1]]
        charges[cut] = left[inputs].min()
        left[inputs] -= charges[cut]
