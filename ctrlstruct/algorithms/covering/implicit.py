"""The cheapest set that touches every group, where the groups are too many to list.

This is the implicit hitting set method (Moreno-Centeno and Karp, Oper. Res. 61, 2013). The
cheapest set that touches the groups known so far gives a lower bound. If it is not valid, an
oracle names groups that it misses.
"""

import time
from dataclasses import replace
from itertools import count
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.covering.cover import Cover
from ctrlstruct.algorithms.covering.search import Covering, counted_search
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.progress import Progress

_WORK = 8  # without a time limit. A unit of work takes a second or two
_GREEDY_ROUNDS = 10  # before each integer program, since they find groups more cheaply
_GREEDY_ENTRIES = 2 * 10**6  # in a unit of work
_ROUND = 0.003  # the fixed work of a round
_ROOT_FACTOR, _MOST_ROOT_WORK = 20, 2  # HiGHS spends far longer on its first node than is counted
_EFFORT, _LAST_EFFORT = 4, 32  # for better sets: before each program, and when no proof was found


class Oracle(Protocol):
    """Knows which sets are valid. A set that holds a valid one is valid."""

    work: float  # done so far

    def examine(self, chosen: Mask) -> tuple[Mask, list[Ints]]:
        """Return a valid set that holds `chosen`, and groups that `chosen` misses."""

    def improve(self, chosen: Mask, effort: int) -> Mask:
        """Return a valid set no dearer than the valid `chosen`. With no effort, a minimal one."""


def plain_cover(A: Sparse, allowed: Mask, costs: NDArray[Any]) -> Cover:
    """Return the problem with an input on offer for each allowed row, and no groups yet."""
    n, most = len(allowed), allowed.astype(np.int64)
    inputs = sp.eye_array(n, dtype=bool, format="csr")
    return Cover(sp.csr_array(A), inputs, inputs[:0], 0 * most, most, costs, failures=0)


def search_implicit(
    cover: Cover, oracle: Oracle, start: Mask, bound: int, deadline: float | None
) -> Covering:
    """Search from the set `start` and a known `bound`, until the work is spent, or a `deadline`.

    Every valid set must satisfy `cover`, whose inputs are taken at most once.
    """
    best, groups = oracle.examine(start)
    known = {group.tobytes(): group for group in groups}
    work = 0.0

    def total(chosen: Mask) -> int:
        return cover.total(chosen.astype(np.int64))

    def is_open() -> bool:
        goes_on = work + oracle.work < _WORK if deadline is None else time.monotonic() < deadline
        return bound < total(best) and goes_on

    def learn(chosen: Mask, effort: int) -> Mask:
        valid, groups = oracle.examine(chosen)
        known.update((group.tobytes(), group) for group in groups)
        return min(best, oracle.improve(valid, effort), key=total)

    with Progress("Searching", 1) as progress:
        report = progress.task()
        for turn in count(1):
            if not is_open():
                break
            cover = _with_groups(cover, list(known.values()))
            work += _ROUND + cover.size / _GREEDY_ENTRIES
            greedy, _ = counted_search(cover, 0)
            chosen, bound = greedy.copies > 0, max(bound, greedy.bound)
            if turn % _GREEDY_ROUNDS and total(chosen) < total(best):
                best = learn(chosen, 0)
                continue
            best = oracle.improve(best, _EFFORT)
            if is_open():
                # Half of the time, so that a hard program leaves some for better sets.
                seconds = None if deadline is None else (deadline - time.monotonic()) / 2
                solution, spent = counted_search(cover, seconds)
                work += spent + min(_ROOT_FACTOR * spent, _MOST_ROOT_WORK)
                best, bound = learn(solution.copies > 0, 1), max(bound, solution.bound)
            report(min(1, (work + oracle.work) / _WORK) if deadline is None else 0)
        if deadline is None and bound < total(best):
            best = oracle.improve(best, _LAST_EFFORT)
    return Covering(oracle.improve(best, 0).astype(np.int64), bound)


def _with_groups(cover: Cover, groups: list[Ints]) -> Cover:
    starts = np.cumsum([0, *map(len, groups)])
    members = np.concatenate([np.empty(0, dtype=np.int32), *groups])
    arrays = np.ones(len(members), dtype=bool), members, starts
    return replace(cover, groups=sp.csr_array(arrays, shape=(len(groups), len(cover.most))))
