"""The sets that were not chosen: the runners-up, and each place in exchange for a chosen one."""

from collections.abc import Callable
from functools import cached_property
from itertools import islice, product
from math import comb

import numpy as np

from ctrlstruct.algorithms.subsets.objective import Cache, Members, weights_of
from ctrlstruct.placement.designer import BestSet
from ctrlstruct.placement.objectives.channels import solve_work
from ctrlstruct.placement.reduction.swaps import swap_values, swapped
from ctrlstruct.placement.search import DenseSearch
from ctrlstruct.support.arrays import Floats, Ints, Mask
from ctrlstruct.support.budget import Budget

_MOST_LEAVING = 12  # of a large design, only the members that would be missed least give way
_SOLVING_WORK = 8.0  # nominal seconds for exact values; a quarter, where most must stay estimates
_RUNNERS_UP = 5
_RUNNERS_UP_WORK = 1.5  # nominal seconds to find them
_PRINTING_WORK = 0.4  # nominal seconds; if a first few sets take more, printing tries no new one
_SWAPS_TRIED = 40  # as runners-up, in the order of their estimates
_NEAR = 2.5  # times a design's value; on a mesh, most work goes to the places below this
_GOLDEN_RATIO = 0.618034  # its multiples spread evenly over the unit interval
_MOST_ITEMS = 5_000  # that are estimated at once, which bounds the memory
_TINY = 1e-300  # stands for 0 in a divisor


class Alternatives:
    """A new search around a design, on the plants that it was found on."""

    def __init__(self, answer: BestSet, report: Callable[[float], None]) -> None:
        self.answer = answer
        self.sets = answer.sets
        self.members = answer.members
        self.cache = Cache(Budget(None, report))
        is_reduced = len(answer.searched[0].A) < len(answer.spec.first.states)
        self.search = DenseSearch(
            answer.spec, answer.searched, self.cache, self.sets.size, is_reduced=is_reduced
        )
        self.objective = self.search.objective

    def swaps(self) -> tuple[Floats, Mask]:
        """Return the value of each item's best swap into the design, and whether it was solved for.

        The value is NaN where the rules allow no swap.
        """
        self.cache.budget.plan(2 * _SOLVING_WORK)
        leaving, estimates = self._swap_estimates(_SOLVING_WORK)
        guesses = np.fmin.reduce(estimates)
        is_solved = np.zeros(self.sets.items, dtype=bool)
        if self.search.is_reduced or not leaving:
            return guesses * self._scale, is_solved
        items = [k for k in np.argsort(guesses).tolist() if k not in self.members]
        items = [k for k in items if not np.isnan(guesses[k])]
        moves = [swapped(self.members, leaving[0], k) for k in items[:_MOST_ITEMS]]
        is_affordable = not moves or self.objective.work_for(np.array(moves)) <= _SOLVING_WORK
        if not is_affordable:  # any first few of them then span the range of the estimates
            items = [items[k] for k in np.argsort(np.arange(len(items)) * _GOLDEN_RATIO % 1)]
        values = np.full(self.sets.items, np.inf)
        # Each first replaces the member that its estimate favours, and later the other members.
        with self.cache.budget.stage(_SOLVING_WORK if is_affordable else _SOLVING_WORK / 4):
            for rows, item in product(np.argsort(estimates, axis=0), items):
                moved = swapped(self.members, leaving[rows[item]], item)
                if not np.isnan(estimates[rows[item], item]) and moved in self.sets:
                    values[item] = self._least(moved, values[item])
                    is_solved[item] = True
        if (is_sample := np.isfinite(values)).any():
            # The estimates are given the distribution of the solved values, by quantile mapping.
            own = self._value(self.members)
            guessed, solved = (np.sort(np.append(x[is_sample], own)) for x in (guesses, values))
            guesses = np.interp(guesses, guessed, solved)
            is_solved &= len(items) <= _MOST_ITEMS  # a few exact values would only speckle a map
        return np.where(is_solved, values, guesses), is_solved

    def met(self) -> list[tuple[float, Members]]:
        """Return the best other sets that the first search met, with their values, best first."""
        self.cache.budget.plan(_RUNNERS_UP_WORK)
        rivals = (x for x in sorted(self.answer.rivals) if self.search.accepts(x[1]))
        return [(value * self._scale, members) for value, members in islice(rivals, _RUNNERS_UP)]

    def runners_up(self) -> list[tuple[float, Members]]:
        """Return the best of the sets that were `met`, and of the `_contenders`."""
        found = self.met()
        if not self.answer.spec.objective.can_prove:  # a tuned value depends on its start
            return found
        seen = {self.members, *(members for _, members in self.answer.rivals)}
        for members in (x for x in dict.fromkeys(self._contenders()) if x not in seen):
            cutoff = found[-1][0] / self._scale if len(found) == _RUNNERS_UP else np.inf
            if (value := self._least(members, cutoff)) < cutoff:
                found = sorted([*found, (value * self._scale, members)])[:_RUNNERS_UP]
        return found

    @cached_property
    def _scale(self) -> float:
        """The true value over a reduced plant's, which lacks a part that all sets share."""
        return self.answer.value / self._value(self.members) if self.search.is_reduced else 1

    def _least(self, members: Members, cutoff: float) -> float:
        """Return the value of a set if it is a design below `cutoff`, and otherwise `cutoff`."""
        weights = weights_of(members, self.sets.items)
        value = float(self.objective.evaluate(weights, cutoff, self.cache).value)
        return value if value < cutoff and self.search.accepts(members) else cutoff

    def _value(self, members: Members) -> float:
        weights = weights_of(members, self.sets.items)
        with self.cache.budget.unlimited():
            return float(self.objective.evaluate(weights, np.inf, self.cache).value) or _TINY

    def _contenders(self) -> list[Members]:
        """Return all sets if they are few, and otherwise the swaps that have the best estimates."""
        listed = self.sets.listed()
        if listed is not None and self.objective.work_for(listed) <= _RUNNERS_UP_WORK:
            return [tuple(sorted(row[row < self.sets.items].tolist())) for row in listed]
        leaving, estimates = self._swap_estimates(_RUNNERS_UP_WORK / 3)
        order = np.argsort(estimates, axis=None, kind="stable")[: _SWAPS_TRIED + len(leaving)]
        swaps = zip(*np.unravel_index(order, estimates.shape), strict=True)
        moved = (swapped(self.members, leaving[row], int(item)) for row, item in swaps)
        work = self.objective.work_for(np.array([self.members], dtype=np.intp))
        affordable = max(int(_RUNNERS_UP_WORK / work), _RUNNERS_UP)
        return [x for x in moved if x in self.sets and x != self.members][:affordable]

    def _swap_estimates(self, work: float) -> tuple[list[int], Floats]:
        """Return the members that may leave, and for each the estimated values with other items."""
        sets, members = self.sets, self.members
        leaving = np.unique(np.array(sets.free(members), dtype=np.intp))
        if len(leaving) > _MOST_LEAVING:
            slopes = self.objective.gradient(weights_of(members, sets.items), leaving, self.cache)
            leaving = (leaving if slopes is None else leaving[np.argsort(-slopes)])[:_MOST_LEAVING]
        estimates = np.full((max(len(leaving), 1), sets.items), np.nan)
        for row, member in enumerate(leaving.tolist()):
            if self.search.is_reduced:
                share = work / len(leaving)
                estimates[row] = swap_values(self.search, sets, members, member, share, _NEAR)
            else:
                items = sets.additions(swapped(members, member))
                estimates[row, items] = self._interpolated(member, items)
        return leaving.tolist(), estimates

    def _interpolated(self, member: int, items: Ints) -> Floats:
        """Estimate the value with each item in place of a member.

        Its inverse lies between those without the member and with it, in the ratio of what the
        item would save to what the member saves.
        """
        rest = swapped(self.members, member)
        weights = weights_of(rest, self.sets.items)
        whole, without = self._value(self.members), self._value(rest)
        savings = []
        for chunk in np.array_split(np.append(items, member), len(items) // _MOST_ITEMS + 1):
            rough = None
            if without < np.inf:
                rough = self.objective.estimates(weights, chunk, self.cache, fine=False)
            if rough is not None:
                savings.append(1 / (rough + _TINY) - 1 / without)
            else:
                slopes = self.objective.gradient(weights, chunk, self.cache)
                savings.append(np.ones(len(chunk)) if slopes is None else -slopes)
        *others, own = np.maximum(np.concatenate(savings), _TINY)
        shares = np.minimum(others, own) / own
        return np.asarray(1 / (shares / whole + (1 - shares) / max(without, whole) + _TINY))


def has_quick_runners_up(answer: BestSet) -> bool:
    """Tell whether further sets are quick enough to try for a printed answer."""
    size = len(answer.members)
    sets = _RUNNERS_UP + 2 * min(size, _MOST_LEAVING)
    solves = sets * len(answer.searched) * comb(size, answer.spec.failures)
    return solves * solve_work(len(answer.searched[0].A)) <= _PRINTING_WORK
