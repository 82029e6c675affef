"""The cheapest set that passes a monotone test: one that every superset of a valid set passes too.

This is the implicit hitting set method (Moreno-Centeno and Karp, Oper. Res. 61, 2013). A set that
fails yields a cut: some items, of which every valid set holds one. The cheapest set that meets the
cuts known so far gives a lower bound, and either passes the test or yields more cuts.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.covering.cover import Cover, Cuts
from ctrlstruct.algorithms.covering.greedy import is_late
from ctrlstruct.algorithms.covering.search import (
    Covering,
    LinearRows,
    cheapest_copies,
    cheapest_with_rows,
)
from ctrlstruct.support.arrays import Floats, Ints, Mask, Sparse
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.progress import Progress

_ROUND_WORK = 0.003  # the fixed work of a round
_GREEDY_ENTRIES = 2 * 10**6  # that the greedy method handles in a nominal second
_ROOT_FACTOR, _MOST_ROOT_WORK = 20, 2  # HiGHS spends far longer on its first node than is counted
_PATIENT_SHARE = 0.15  # of a time limit: so long may pass without progress, if that is longer
_TIE_ROUNDS = 20  # once the cost is proved least, for a smaller set of that cost
_TIE_SHARE = 0.02  # for each of those rounds, of the time that is left or of a program's work


@dataclass(frozen=True)
class CoveringTuning:
    """How the search spends its work, in nominal seconds."""

    work: float = 8  # in all, without a time limit
    patience: float = 2  # without a better set or bound, or as long as the last of them took
    program_work: float = 1  # for one integer program
    test_work: float = 1e-3  # for one call of `passes` by the default methods
    greedy_rounds: int = 9  # before each integer program, since they find cuts more cheaply
    effort: int = 4  # of `improve`, before each program
    last_effort: int = 32  # of `improve`, when no proof was found
    merges_twins: bool = False  # whether to thin out items in the same cuts, if cuts are all


class MonotoneTest:
    """A question for `cheapest_set`. The set of all `allowed` items must pass.

    A subclass needs only `passes`. For speed it may override `examine`, `improve` and `rows`, and
    then adds its own work to `budget.work`, and finishes quickly once it `is_late`.
    """

    tuning = CoveringTuning()

    def __init__(self, allowed: Mask, costs: NDArray[Any], budget: Budget) -> None:
        self.allowed, self.costs, self.budget = allowed, costs, budget  # costs are exact integers
        # Shares of the dearest cost. They guide the search, and decide nothing.
        self.prices: Floats = np.asarray(costs / max(int(costs.max(initial=0)), 1), dtype=float)
        self._cuts: dict[bytes, tuple[Ints, int]] = {}
        self._hits = np.zeros(len(allowed))

    def passes(self, chosen: Mask) -> bool:
        """Test a set."""
        raise NotImplementedError

    def examine(self, chosen: Mask) -> Mask:
        """Return a valid set that holds `chosen`, and `learn` cuts that `chosen` misses."""
        chosen, batch = chosen.copy(), 1
        while not self._counted(chosen):
            others = self._cheapest_first(self.allowed & ~chosen)
            if self.is_late:
                chosen[others[:batch]] = True
                batch *= 2
            else:
                cut = self.learn(self._decisive(chosen.copy(), others))
                chosen[self.best_of(cut)] = True
        return chosen

    def improve(self, chosen: Mask, effort: int) -> Mask:
        """Return a valid set no dearer than the valid `chosen`. With no effort, a minimal one."""
        chosen = chosen.copy()
        for item in self._cheapest_first(chosen & ~self.needed(chosen))[::-1]:
            if not self.is_late:
                chosen[item] = False
                chosen[item] = not self._counted(chosen)
        return chosen

    def rows(self) -> LinearRows | None:
        """Return linear conditions that every valid set meets. Each integer program asks anew."""
        return None

    def learn(self, items: Ints, needs: int = 1) -> Ints:
        """Record that every valid set holds `needs` of some items. Return the allowed ones."""
        items = np.sort(items[self.allowed[items]]).astype(np.int32)
        known = self._cuts.get(items.tobytes(), (items, 0))[1]
        self._cuts[items.tobytes()] = items, max(needs, known)
        self._hits[items] += 1
        return items

    def best_of(self, cut: Ints) -> int:
        """Return the item of a learnt cut that is in most cuts for its price."""
        return int(cut[np.lexsort((-self._hits[cut], self.prices[cut] / self._hits[cut]))[0]])

    def needed(self, chosen: Mask) -> Mask:
        """Return the items without which a valid set would miss a known cut."""
        touches, needs = self.cuts
        is_tight = touches @ chosen.astype(np.int64) <= needs
        return chosen & (np.bincount(touches[is_tight].indices, minlength=len(chosen)) > 0)

    def bound_of_one_cut(self) -> int:
        """Return the most that any one known cut of several items must cost."""
        cuts = (cut for cut in self._cuts.values() if cut[1] > 1)
        return max((sum(sorted(self.costs[x].tolist())[:needs]) for x, needs in cuts), default=0)

    @property
    def cuts(self) -> Cuts:
        """All that has been learnt."""
        groups = [items for items, _ in self._cuts.values()]
        starts = np.cumsum([0, *map(len, groups)])
        members = np.concatenate([np.empty(0, dtype=np.int32), *groups])
        arrays = np.ones(len(members), dtype=bool), members, starts
        needs = np.array([needs for _, needs in self._cuts.values()], dtype=np.int64)
        return Cuts(sp.csr_array(arrays, shape=(len(groups), len(self.allowed))), needs)

    @property
    def is_late(self) -> bool:
        """Whether the time limit has passed, so that any valid set must do."""
        return is_late(self.budget)

    def merit(self, chosen: Mask) -> tuple[int, int]:
        """Return what ranks sets: the exact cost, and then the size."""
        return sum(self.costs[chosen].tolist()), int(np.count_nonzero(chosen))

    def _counted(self, chosen: Mask) -> bool:
        self.budget.work += self.tuning.test_work
        self.budget.interrupt()
        return self.passes(chosen)

    def _cheapest_first(self, items: Mask) -> Ints:
        return np.flatnonzero(items)[np.argsort(self.costs[items], kind="stable")]

    def _decisive(self, failing: Mask, others: Ints) -> Ints:
        """Add to a set, by halves, those of `others` with which it still fails. Return the rest."""
        failing[others] = True
        if not self.is_late and not self._counted(failing):
            return others[:0]
        failing[others] = False
        if len(others) == 1 or self.is_late:
            return others
        return np.concatenate([self._decisive(failing, half) for half in np.array_split(others, 2)])


def cheapest_set(
    test: MonotoneTest, starts: Iterable[Mask] = (), bound: int = 0, pattern: Sparse | None = None
) -> Covering:
    """Search until a set is proved cheapest, the budget is spent, or nothing improves any more.

    `starts` are sets to grow from, which need not be valid, and `bound` is a known one. With a
    `pattern`, which has a row for each item, the rows outside any valid set must have a matching.
    """
    search = _HittingSetSearch(test, bound, pattern)
    for start in list(starts) or [np.zeros_like(test.allowed)]:
        if search.best is test.allowed or not test.is_late:
            search.consider(start, 0)
    with Progress("Searching", 1) as progress, test.budget.stage(test.tuning.work):
        report = progress.task()
        begun = search.clock
        for turn in count(1):
            if not search.is_open:
                break
            search.advance(may_be_greedy=turn % (test.tuning.greedy_rounds + 1) > 0)
            report(min(1, (search.clock - begun) / (test.budget.time_limit or test.tuning.work)))
        search.finish()
    return Covering(search.best.astype(np.int64), search.cost, min(search.bound, search.cost))


class _HittingSetSearch:
    """The best valid set so far, the bound, and when either last improved."""

    def __init__(self, test: MonotoneTest, bound: int, pattern: Sparse | None) -> None:
        self.test, self.budget, self.tuning = test, test.budget, test.tuning
        self.best, self.bound = test.allowed, bound
        self._begun = self._improved = self.clock
        self._inputs = sp.eye_array(len(test.allowed), dtype=bool, format="csr")
        if pattern is None:
            self._inputs = pattern = self._inputs[:0]
        self._pattern = sp.csr_array(pattern)

    @property
    def cost(self) -> int:
        return self.test.merit(self.best)[0]

    @property
    def clock(self) -> float:
        """Seconds: real ones with a time limit, and otherwise nominal ones."""
        return self.budget.work if self.budget.time_limit is None else self.budget.elapsed

    @property
    def patience(self) -> float:
        """The seconds that are left, unless something improves."""
        share = _PATIENT_SHARE * (self.budget.time_limit or 0)
        wait = max(self.tuning.patience, self._improved - self._begun, share)
        return self._improved + wait - self.clock

    @property
    def is_open(self) -> bool:
        return self.bound < self.cost and not self.budget.is_spent and self.patience > 0

    def consider(self, chosen: Mask, effort: int) -> None:
        """Complete a set, improve it, and keep it if it is the best."""
        valid = self.test.improve(self.test.examine(chosen), effort)
        self._keep(valid, self.test.bound_of_one_cut())

    def advance(self, *, may_be_greedy: bool) -> None:
        """Try a cheap set that meets the known cuts: a greedy one, or the cheapest."""
        cover = self._cover()
        self.budget.work += _ROUND_WORK + cover.size / _GREEDY_ENTRIES
        greedy = cheapest_copies(cover, Budget(), work=0)
        self._keep(self.best, greedy.bound)
        if may_be_greedy and greedy.cost < self.cost:
            self.consider(greedy.copies > 0, 0)
            return
        if self.is_open:
            self._keep(self.test.improve(self.best, self.tuning.effort))
        if self.is_open:
            copies, bound = self._solve(cover)
            self._keep(self.best, bound)
            if self.bound < self.cost:
                self.consider((greedy.copies if copies is None else copies) > 0, 1)

    def finish(self) -> None:
        """Look for a better set if there is no proof, and else for a smaller one of that cost."""
        test, costs = self.test, self.test.costs[self.test.allowed]
        if self.bound < self.cost:
            if self.budget.time_limit is None:
                self._keep(test.improve(self.best, self.tuning.last_effort))
        elif self.best.sum() > 1 and not 0 < costs.min() == costs.max():
            for _ in range(_TIE_ROUNDS):
                if self.budget.is_spent:
                    break
                with self.budget.stage(inf, _TIE_SHARE):
                    chosen = cheapest_copies(self._cover(), self.budget, _TIE_SHARE).copies > 0
                if test.merit(chosen) >= test.merit(self.best):
                    break
                self.consider(chosen, 0)
        if not test.is_late:
            self._keep(test.improve(self.best, 0))

    def _cover(self) -> Cover:
        test = self.test
        most = test.allowed.astype(np.int64)
        cuts = _without_twins(test.cuts, test.costs) if self.tuning.merges_twins else test.cuts
        return Cover(self._pattern, self._inputs, cuts, 0 * most, most, test.costs, failures=0)

    def _solve(self, cover: Cover) -> tuple[Ints | None, int]:
        """Solve the integer program in half of the time, so that a hard one leaves some."""
        budget = Budget()
        if self.budget.time_limit is not None:
            budget = Budget(min(self.budget.seconds_left / 2, self.patience))
        copies: Ints | None
        if (rows := self.test.rows()) is None:
            copies, _, bound = cheapest_copies(cover, budget, self.tuning.program_work)
        else:
            known = self.best.astype(np.int64)
            copies, bound = cheapest_with_rows(cover, rows, known, budget, self.tuning.program_work)
        self.budget.work += budget.work + min(_ROOT_FACTOR * budget.work, _MOST_ROOT_WORK)
        return copies, bound

    def _keep(self, valid: Mask, bound: int = 0) -> None:
        if self.test.merit(valid) < self.test.merit(self.best) or bound > self.bound:
            self._improved = self.clock
        self.best = min(valid, self.best, key=self.test.merit)
        self.bound = max(self.bound, bound)


def _without_twins(cuts: Cuts, costs: NDArray[Any]) -> Cuts:
    """Of items that are in just the same cuts, keep the cheapest, as many as a cut may need."""
    touches, needs = cuts
    hashes = touches.T @ np.random.default_rng(0).integers(2**63, size=len(needs))
    order = np.argsort(costs, kind="stable")
    order = order[np.argsort(hashes[order], kind="stable")]
    places = np.arange(len(order)) - np.searchsorted(hashes[order], hashes[order])
    is_kept = np.zeros(len(order), dtype=bool)
    is_kept[order] = places < needs.max(initial=0)
    touches.data = is_kept[touches.indices]
    touches.eliminate_zeros()
    return cuts
