"""The sets that were not chosen: the runners-up, and each place in exchange for a chosen one."""

from collections.abc import Callable
from itertools import islice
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
_RUNNERS_UP_WORK = 1.5  # nominal seconds, to find them
_PRINTING_WORK = 0.4  # nominal seconds; if a first few sets take more, printing tries no new one
_SWAPS_TRIED = 40  # as runners-up, in the order of their estimates
_NEAR = 2.5  # times a design's value; on a mesh, most work goes to the places below this
_GOLDEN = 0.618034  # multiples of it spread evenly over the unit interval
_CHUNK = 5_000  # items that are estimated at once, which bounds the memory


def alternatives(answer: BestSet, report: Callable[[float], None]) -> tuple[Floats, Mask]:
    """Return the value of each item's best swap into a design, and whether it was solved for.

    The value is NaN where the rules allow no swap.
    """
    sets, members = answer.sets, answer.members
    search = _search_again(answer, report, 2 * _SOLVING_WORK)
    objective, cache, budget = search.objective, search.cache, search.cache.budget
    leaving, estimates = _swap_estimates(search, answer, _SOLVING_WORK)
    values = np.fmin.reduce(estimates)
    is_solved = np.zeros(sets.items, dtype=bool)
    if search.is_reduced:  # its plants leave out a part of the cost that all sets share
        return values * answer.value / _value(search, members), is_solved
    others = [k for k in np.argsort(values).tolist() if not (k in members or np.isnan(values[k]))]
    moves = [swapped(members, int(leaving[0]), k) for k in others[: _CHUNK * bool(len(leaving))]]
    is_affordable = not moves or objective.work_for(np.array(moves)) <= _SOLVING_WORK
    if not is_affordable:  # any first few of them then span the range of the estimates
        others = [others[k] for k in np.argsort(np.arange(len(others)) * _GOLDEN % 1)]
    guesses = values.copy()
    # Each first replaces the member that its estimate favours, and later the other members.
    with budget.stage(_SOLVING_WORK if is_affordable else _SOLVING_WORK / 4):
        for rows in np.argsort(estimates, axis=0):
            for item in (item for item in others if not np.isnan(estimates[rows[item], item])):
                moved = swapped(members, int(leaving[rows[item]]), item)
                best = float(values[item]) if is_solved[item] else np.inf
                if moved in sets:
                    value = objective.evaluate(weights_of(moved, sets.items), best, cache).value
                    values[item] = value if value < best and search.accepts(moved) else best
                    is_solved[item] = True
    if (is_sample := is_solved & np.isfinite(values)).any():
        # The estimates are given the distribution of the solved values, by quantile mapping.
        guessed, solved = (
            np.sort(np.append(x[is_sample], _value(search, members))) for x in (guesses, values)
        )
        is_solved &= len(others) <= _CHUNK  # a few exact values would only speckle a map
        values = np.where(is_solved, values, np.interp(guesses, guessed, solved))
    return values, is_solved


def runners_up(
    answer: BestSet, report: Callable[[float], None], *, tries_more: bool
) -> list[tuple[float, Members]]:
    """Return the best other sets and their values, best first.

    They are those that the search met and, if it `tries_more`, the `_contenders`.
    """
    search = _search_again(answer, report, _RUNNERS_UP_WORK)
    scale = answer.value / _value(search, answer.members) if search.is_reduced else 1
    found = list(islice((x for x in sorted(answer.rivals) if search.accepts(x[1])), _RUNNERS_UP))
    if tries_more and answer.spec.objective.can_prove:  # a tuned value depends on its start
        seen = {answer.members, *(members for _, members in answer.rivals)}
        for members in (x for x in dict.fromkeys(_contenders(search, answer)) if x not in seen):
            cutoff = found[-1][0] if len(found) == _RUNNERS_UP else np.inf
            weights = weights_of(members, answer.sets.items)
            value = search.objective.evaluate(weights, cutoff, search.cache).value
            if value < cutoff and search.accepts(members):
                found = sorted([*found, (value, members)])[:_RUNNERS_UP]
    return [(float(value * scale), members) for value, members in found]


def has_quick_runners_up(answer: BestSet) -> bool:
    """Tell whether further sets are quick enough to try for a printed answer."""
    size = len(answer.members)
    sets = _RUNNERS_UP + 2 * min(size, _MOST_LEAVING)
    solves = sets * len(answer.searched) * comb(size, answer.spec.failures)
    return solves * solve_work(len(answer.searched[0].A)) <= _PRINTING_WORK


def _contenders(search: DenseSearch, answer: BestSet) -> list[Members]:
    """Return all sets if they are few, and otherwise the swaps that have the best estimates."""
    sets = answer.sets
    listed = sets.listed()
    if listed is not None and search.objective.work_for(listed) <= _RUNNERS_UP_WORK:
        return [tuple(sorted(row[row < sets.items].tolist())) for row in listed]
    leaving, estimates = _swap_estimates(search, answer, _RUNNERS_UP_WORK / 3)
    order = np.argsort(estimates, axis=None, kind="stable")[: _SWAPS_TRIED + len(leaving)]
    swaps = zip(*np.unravel_index(order, estimates.shape), strict=True)
    moved = (swapped(answer.members, int(leaving[row]), int(item)) for row, item in swaps)
    work = search.objective.work_for(np.array([answer.members], dtype=np.intp))
    affordable = max(int(_RUNNERS_UP_WORK / work), _RUNNERS_UP)
    return [x for x in moved if x in sets and x != answer.members][:affordable]


def _search_again(answer: BestSet, report: Callable[[float], None], work: float) -> DenseSearch:
    """Return a new search on the plants that a design was found on."""
    budget = Budget(None, report)
    budget.plan(work)
    is_reduced = len(answer.searched[0].A) < len(answer.spec.first.states)
    size = answer.sets.size
    return DenseSearch(answer.spec, answer.searched, Cache(budget), size, is_reduced=is_reduced)


def _swap_estimates(search: DenseSearch, answer: BestSet, work: float) -> tuple[Ints, Floats]:
    """Return the members that may leave, and for each the estimated values with other items."""
    sets, members = answer.sets, answer.members
    leaving = np.unique(np.array(sets.free(members), dtype=np.intp))
    if len(leaving) > _MOST_LEAVING:
        slopes = search.objective.gradient(weights_of(members, sets.items), leaving, search.cache)
        leaving = (leaving if slopes is None else leaving[np.argsort(-slopes)])[:_MOST_LEAVING]
    estimates = np.full((max(len(leaving), 1), sets.items), np.nan)
    for row, member in enumerate(leaving.tolist()):
        if search.is_reduced:
            estimates[row] = swap_values(search, sets, members, member, work / len(leaving), _NEAR)
        else:
            items = sets.additions(rest := swapped(members, member))
            estimates[row, items] = _estimates(search, members, rest, member, items)
    return leaving, estimates


def _value(search: DenseSearch, members: Members) -> float:
    weights = weights_of(members, len(search.spec.items[0]))
    with search.cache.budget.unlimited():
        return search.objective.evaluate(weights, np.inf, search.cache).value or 1e-300


def _estimates(
    search: DenseSearch, members: Members, rest: Members, member: int, items: Ints
) -> Floats:
    """Go between the values without a member and with it, by each item's share of its effect."""
    objective, cache = search.objective, search.cache
    weights = weights_of(rest, len(search.spec.items[0]))
    full, bare, effects = _value(search, members), _value(search, rest), []
    for chunk in np.array_split(np.append(items, member), len(items) // _CHUNK + 1):
        rough = objective.estimates(weights, chunk, cache, fine=False) if bare < np.inf else None
        slopes = (
            objective.gradient(weights, chunk, cache)
            if rough is None
            else 1 / bare - 1 / (rough + 1e-300)
        )
        effects.append(np.ones(len(chunk)) if slopes is None else -slopes)
    *others, own = np.maximum(np.concatenate(effects), 1e-300)
    shares = np.minimum(others, own) / own
    return np.asarray(1 / (shares / full + (1 - shares) / max(bare, full) + 1e-300))
