"""What each place that was not chosen would be worth, in exchange for a chosen one."""

from collections.abc import Callable

import numpy as np

from ctrlstruct.algorithms.subsets.objective import Cache, Members, weights_of
from ctrlstruct.placement.designer import BestSet
from ctrlstruct.placement.search import DenseSearch
from ctrlstruct.support.arrays import Floats, Ints, Mask
from ctrlstruct.support.budget import Budget

_MOST_LEAVING = 12  # of a large design, only the members that would be missed least give way
_SOLVING_WORK = 8.0  # nominal seconds for exact values; a quarter, where most must stay estimates
_GOLDEN = 0.618034  # multiples of it spread evenly over the unit interval
_CHUNK = 5_000  # items that are estimated at once, which bounds the memory


def alternatives(answer: BestSet, report: Callable[[float], None]) -> tuple[Floats, Mask]:
    """Return the value of each item's best swap into a design, and whether it was solved for.

    The value is NaN where the rules allow no swap. An estimate is never below the design's value.
    """
    sets, members, budget = answer.sets, answer.members, Budget(None, report)
    budget.plan(2 * _SOLVING_WORK)
    plants, is_reduced = answer.searched, len(answer.searched[0].A) < len(answer.spec.first.states)
    search = DenseSearch(
        answer.spec, plants, cache := Cache(budget), sets.size, is_reduced=is_reduced
    )
    objective, weights = search.objective, weights_of(members, sets.items)
    leaving = np.unique(np.array(sets.free(members), dtype=np.intp))
    if len(leaving) > _MOST_LEAVING:
        slopes = objective.gradient(weights, leaving, cache)
        leaving = (leaving if slopes is None else leaving[np.argsort(-slopes)])[:_MOST_LEAVING]
    estimates = np.full((max(len(leaving), 1), sets.items), np.nan)
    for row, member in enumerate(leaving.tolist()):
        items = sets.additions(rest := _swapped(members, member))
        estimates[row, items] = _estimates(search, members, rest, member, items)
    values, is_solved = np.fmin.reduce(estimates), np.zeros(sets.items, dtype=bool)
    others = [k for k in np.argsort(values).tolist() if k not in members and values[k] == values[k]]
    moves = [_swapped(members, int(leaving[0]), k) for k in others[: _CHUNK * bool(len(leaving))]]
    is_affordable = not moves or objective.work_for(np.array(moves)) <= _SOLVING_WORK
    if not is_affordable:  # any first few of them then span the range of the estimates
        others = [others[k] for k in np.argsort(np.arange(len(others)) * _GOLDEN % 1)]
    guesses = values.copy()
    # Each first replaces the member that its estimate favours, and later the other members.
    with budget.stage(_SOLVING_WORK if is_affordable else _SOLVING_WORK / 4):
        for rows in np.argsort(estimates, axis=0):
            for item in (item for item in others if not np.isnan(estimates[rows[item], item])):
                moved = _swapped(members, int(leaving[rows[item]]), item)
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
    # A reduced plant leaves out a part of the cost that is the same for every set.
    return values * answer.outcomes[answer.worst].value / _value(search, members), is_solved


def _swapped(members: Members, leaving: int, *coming: int) -> Members:
    place = members.index(leaving)
    return tuple(sorted((*members[:place], *members[place + 1 :], *coming)))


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
