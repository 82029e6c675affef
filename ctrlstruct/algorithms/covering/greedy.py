"""A valid choice and a lower bound, each in nearly linear time."""

import heapq
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.covering.cover import Cover, Cuts, TooManyLossesError, violated
from ctrlstruct.algorithms.graphs.bipartite import Graph, Matching
from ctrlstruct.algorithms.graphs.matching.cardinality import extend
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


def first_choice(cover: Cover, budget: Budget) -> Ints:
    """Return a valid choice. One must exist."""
    try:
        return mended(cover, _completed(cover, _meeting(cover, cover.groups, cover.least)), budget)
    except TooManyLossesError:
        # Enough copies of a choice that needs no spare survive anything, and are quick to check.
        # The inputs that are there already have no copies, so they are avoided.
        costs = np.where(cover.least > 0, cover.costs.max() + 1, cover.costs)
        once = cover.groups._replace(needs=cover.groups.needs - cover.failures)
        plain = replace(cover, groups=once, least=0 * cover.least, costs=costs, failures=0)
        copies = np.where(first_choice(plain, Budget()), cover.most, cover.least)
        return mended(cover, copies, Budget())


def mended(cover: Cover, x: Ints, budget: Budget) -> Ints:
    """Add to a choice until it is valid. With three or more failures, give up when late."""
    for _ in range(_MOST_ROUNDS):
        if cover.failures > 2 and cover.most.max() > 1 and is_late(budget):
            break
        cuts = violated(cover, x)
        if not len(cuts.needs):
            return x
        x = _meeting(cover, cuts, x)
    raise TooManyLossesError


def lower_bound(cover: Cover, cuts: Cuts) -> int:
    """Return a cost that no valid choice is below, given conditions that all of them meet.

    Either the cheapest inputs that match the rows, and a spare for each failure in each block.
    Or let each condition in turn charge its inputs all that it can, and match at what is left.
    """
    labels, missing = cover.blocks
    rows, inputs = cover.inputs.nonzero()
    cheapest = np.full(len(missing), cover.costs.max(), dtype=cover.costs.dtype)
    np.minimum.at(cheapest, labels[rows], cover.costs[inputs])
    plain = cover.total(_completed(cover, cover.least)) + cover.failures * sum(cheapest.tolist())

    needs, touches = cuts.needs - cuts.touches @ cover.least, cuts.touches[:, cover.least == 0]
    order = np.argsort(np.diff(touches.indptr), kind="stable")
    order, left = order[needs[order] > 0], cover.costs[cover.least == 0]
    charges = np.zeros(len(needs), dtype=left.dtype)
    charge = _charge if left.dtype == object else sized(_charge, touches.nnz)
    charge(*Graph.of(touches)[:2], order, left, charges)
    rest = replace(cover, costs=cover.costs.copy())
    rest.costs[cover.least == 0] = left
    charged: int = sum(map(int.__mul__, charges.tolist(), needs.tolist()))
    return max(plain, charged + rest.total(_completed(rest, cover.least)))


def _completed(cover: Cover, x: Ints) -> Ints:
    """Add the cheapest inputs that let a matching cover all the rows."""
    entered = np.bincount(cover.inputs.indices, minlength=len(x))
    useful = np.minimum(cover.most, entered)
    source = np.repeat(np.arange(len(x)), useful)
    copy = np.arange(len(source)) - (useful.cumsum() - useful)[source]
    graph = Graph.of(sp.hstack([cover.A, cover.inputs[:, source]], format="csr"))
    matching, width = Matching.of(cover.matching.column_of, graph.columns), cover.A.shape[1]
    extend(graph, matching, matching.free_rows())
    # Rows with many columns are best left to A, since they pass a spare on to many others.
    crowding = np.diff(cover.A.indptr) @ cover.inputs / np.maximum(entered, 1) ** 2
    keys = crowding[source], copy, cover.costs[source], copy >= x[source]
    worst_first = (width + np.lexsort(keys)[::-1]).astype(np.int32)
    users = graph._replace(indices=graph.indices.copy())
    free_lightest(users, Matching(*matching[::-1]), worst_first, silently)
    used = source[matching.column_of[matching.column_of >= width] - width]
    return np.maximum(x, np.bincount(used, minlength=len(x)))


def _meeting(cover: Cover, cuts: Cuts, x: Ints) -> Ints:
    """Add inputs until the conditions hold."""
    lacking = (cuts.needs - cuts.touches @ x).astype(np.int64)
    by_input, x = Graph.of(cuts.touches).transposed(), x.astype(np.int64)
    # Among equals, an input that can also be matched to a row comes first.
    is_idle = (np.bincount(cover.inputs.indices, minlength=len(x)) == 0).astype(np.int64)
    taken = np.empty(int(lacking.clip(min=0).sum()), dtype=np.int64)
    sized(_greedy_cover, 4 * by_input.size)(
        by_input.indptr, by_input.indices, cover.prices, is_idle, cover.most, lacking, x, taken
    )
    return x


@kernel
def _greedy_cover(
    indptr: Ints,
    cuts: Ints,
    prices: Floats,
    is_idle: Ints,
    most: Ints,
    lacking: Ints,
    x: Ints,
    taken: Ints,
) -> None:
    """Take the input that pays least for each condition it helps, then drop the needless ones.

    An input only ever helps fewer, so its place in the heap is renewed when it comes up.
    """
    heap = [(-1.0, 0, 0, j) for j in range(len(x)) if indptr[j] < indptr[j + 1]]
    size = 0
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
            taken[size] = j
            size += 1
            for edge in range(indptr[j], indptr[j + 1]):
                lacking[cuts[edge]] -= 1
        heapq.heappush(heap, now)
    for j in taken[:size][::-1]:
        needed = False
        for edge in range(indptr[j], indptr[j + 1]):
            needed |= lacking[cuts[edge]] >= 0
        if not needed:
            x[j] -= 1
            for edge in range(indptr[j], indptr[j + 1]):
                lacking[cuts[edge]] += 1


@kernel
def _charge(
    indptr: Ints, inputs: Ints, order: Ints, left: NDArray[Any], charges: NDArray[Any]
) -> None:
    """Raise each cut's dual variable in turn, until one of its inputs has no cost `left`."""
    for cut in order:
        charge = left[inputs[indptr[cut]]]
        for edge in range(indptr[cut], indptr[cut + 1]):
            charge = min(charge, left[inputs[edge]])
        for edge in range(indptr[cut], indptr[cut + 1]):
            left[inputs[edge]] -= charge
        charges[cut] = charge
