"""The search as a whole: a first set, local search, and then a proof or a lower bound."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import FeasibleSets, feasible_set
from ctrlstruct.algorithms.subsets.cutting_planes import Enumeration, Relaxation, linear_bound
from ctrlstruct.algorithms.subsets.local_search import TIE, LocalSearch, TargetReached
from ctrlstruct.algorithms.subsets.objective import FAILED_SOLVE, Cache, Cut, Members, Objective
from ctrlstruct.support.arrays import Floats

# Work is in nominal seconds. One misplaced member of k costs about 1 / k of the value, so small
# sets repay a longer search: it gets SEARCH_WORK / k, within these limits.
SEARCH_WORK, _LEAST_SHARE, _MOST_SHARE = 24.0, 1 / 16, 1 / 3
_FEW = 4  # members; for more, the search on the true objective is shorter again by this ratio
_CONSTRAINED = 1.4  # times that work, since budgets and spacing make more local optima
PROOF_WORK = 15.0  # is allowed besides, if a proof is sure to end within it
PROVED = 1e-4  # the most that round-off may leave between an optimum and its bound, relatively
_SOLVES_FOR_A_MEMBER = 3  # however slow a solve is, there is work for one round of swaps,
_MOST_MEMBERS = 25  # but not of more members than this
_LEAST_SOLVES = 6  # and for a first set and a bound
_RELAXATION_SHARE = 0.1  # of the work; the bound rises little after its first steps
_ENUMERATION_SHARE = 0.15  # is kept for cuts to thin out a list that is too long to solve
_SCREENING_SHARE = 0.7  # goes to surrogates, if the objective has them
_MOST_SURROGATES, _TURN_SHARE = 8, 0.07  # and the work for each, until one is accurate
_LEAST_KEPT = 0.15  # of the value; a surrogate that keeps less only leads away from a poor set
_ACCURATE = 2e-3  # relative; a surrogate that misjudges its best sets by less is trusted


class Result(NamedTuple):
    """The best set that was met, if any, and what is known of the others."""

    members: Members | None
    value: float
    lower_bound: float
    is_complete: bool  # whether every other set was solved or ruled out

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no set is better, but for round-off."""
        return self.is_complete and self.lower_bound >= self.value * (1 - PROVED)


def minimize(
    objective: Objective,
    sets: FeasibleSets,
    cache: Cache,
    *,
    starts: Sequence[Members] = (),
    fallbacks: Callable[[], Iterable[Members]] = tuple,
    accept: Callable[[Members], bool] = lambda members: True,
    effort: float = 1,
    prove: bool = True,
    target: float = 0,
) -> Result:
    """Find the feasible set with the least value.

    Parameters
    ----------
    objective, sets, cache
        What is minimised, over which sets, and where its solves and its budget are kept.
    starts
        Sets to search from. Those that are too small are completed.
    fallbacks
        Gives further such sets, and is called only if the first set has no finite value.
    accept
        A costly test that the answer must pass. Only sets that would be best are put to it.
    effort
        Scales the work. At 0, the first set with a finite value is returned.
    prove
        Whether to seek a proof or a lower bound.
    target
        The search ends as soon as it meets a lower value.
    """
    search = LocalSearch(objective, sets, cache, accept, target)
    try:
        return _minimize(search, starts, fallbacks, effort, prove)
    except TargetReached:
        return Result(search.best, search.value, 0, False)


def _minimize(
    search: LocalSearch,
    starts: Sequence[Members],
    fallbacks: Callable[[], Iterable[Members]],
    effort: float,
    prove: bool,
) -> Result:
    objective, sets, budget = search.objective, search.sets, search.cache.budget
    relaxation = Relaxation(search)
    each = 1 if objective.has_exact_estimates else _SOLVES_FOR_A_MEMBER
    solves = _LEAST_SOLVES + each * min(sets.size, _MOST_MEMBERS)
    least_work = solves * objective.work_for(np.arange(len(sets.fixed) + sets.size)[None])
    work = SEARCH_WORK * float(np.clip(1 / max(sets.size, 1), _LEAST_SHARE, _MOST_SHARE))
    work *= _CONSTRAINED if sets.is_constrained else 1
    if effort:
        budget.plan(max(work, least_work))
    with budget.overtime(max(work / 4, FAILED_SOLVE * least_work)):
        _first_set(search, relaxation, starts, fallbacks, prove)
    if search.best is not None and not effort:
        bound = min(linear_bound(sets, relaxation.cuts), search.value)
        return Result(search.best, search.value, bound, False)

    listed = sets.listed() if prove or search.best is None else None
    enumeration = None if listed is None else Enumeration(search, listed)
    is_screened, before, first = False, budget.work, search.best
    if search.best and (enumeration is None or not _is_affordable(search, enumeration, effort)):
        with budget.stage(max(work, least_work) * effort, _SCREENING_SHARE):
            is_screened = _screen(search, relaxation.weights, work * effort)
    is_led = is_screened or search.best != first  # other starts would then be worse
    work *= min(_FEW / max(sets.size, 1), 1)
    # After an accurate surrogate, the true objective needs no more than a last look.
    work = max(work - (budget.work - before), work / 4 if is_screened else least_work)
    with budget.stage(work * (effort or 1 / 4)):
        with budget.stage(work * _RELAXATION_SHARE, _RELAXATION_SHARE):
            if prove and objective.is_continuous and (listed is None or len(listed) > solves):
                relaxation.run()
        rest = 1 - _RELAXATION_SHARE - (0 if listed is None else _ENUMERATION_SHARE)
        with budget.stage(work * rest * effort, rest + _RELAXATION_SHARE):
            budget.check()
            if not (starts or is_led) and (members := search.pivoted(relaxation.weights)):
                search.propose(members)
            search.improve(search.best)
            if enumeration is not None:
                enumeration.apply(relaxation.cuts)
            if enumeration is None or not _is_affordable(search, enumeration, effort):
                search.improve(None if is_led else search.completed(sets.fixed))
                search.restart()
        if enumeration is not None:
            _enumerate(search, enumeration, relaxation.cuts, effort, until_affordable=True)
    if enumeration is not None and _is_affordable(search, enumeration, effort):
        with budget.stage(np.inf) if search.best is not None else budget.overtime(np.inf):
            _enumerate(search, enumeration, relaxation.cuts, effort, until_affordable=False)

    bound, is_complete = 0.0, False
    if enumeration is not None:
        with budget.stage(work):
            bound, is_complete = enumeration.lower_bound(), enumeration.is_complete
    if prove and search.best is not None and bound < search.value * (1 - PROVED):
        bound = max(bound, linear_bound(sets, relaxation.cuts))
    is_complete = is_complete or bound >= search.value * (1 - TIE)
    return Result(search.best, search.value, min(bound, search.value), is_complete)


def _first_set(
    search: LocalSearch,
    relaxation: Relaxation,
    starts: Sequence[Members],
    fallbacks: Callable[[], Iterable[Members]],
    prove: bool,
) -> None:
    """Find a set with a finite value, by the quickest means first. Two solves usually do."""
    sets = search.sets
    if not sets.size:
        search.propose(sets.fixed)
        return
    if prove and search.objective.is_continuous:
        relaxation.run(steps=0)
    # Where the constraints are too tight for greedy choices, any set that keeps them will do.
    first = search.pivoted(relaxation.weights) or feasible_set(sets).members
    for members in [*map(search.completed, starts), first]:
        if members is not None:
            search.propose(members)
    if search.best is not None:
        return
    seeds = [search.completed(members) for members in [*fallbacks(), sets.fixed]]
    for members in filter(None, seeds):
        search.propose(members)
    for members in [*seeds, first]:
        if search.best is None:
            search.improve(members)
    search.restart(until_feasible=True)


def _screen(search: LocalSearch, weights: Floats, work: float) -> bool:
    """Search surrogates, and solve for their best sets. Tell whether one of them was accurate.

    Each is made near all the sets so far, so that it corrects the mistakes of the one before.
    """
    cache, solved, idle, credit = search.cache, dict[Members, None](), 0, 0
    for turn in range(_MOST_SURROGATES):
        cache.budget.check()
        start, value = search.best or (), search.value
        near = [*map(search.weights, solved)] or [weights, search.weights(start)]
        if (surrogate := search.objective.surrogate(near, idle // 2, cache)) is None:
            break
        quick = LocalSearch(surrogate, search.sets, cache)
        found = {start: quick.propose(start)}
        with cache.budget.stage(work * _TURN_SHARE, _TURN_SHARE):
            quick.pivoted(weights)  # this tells it which items are similar
            quick.improve(start)
            if turn:
                quick.restart()
        found |= quick.optima | {quick.best or start: quick.value}
        checked = sorted(found, key=found.__getitem__)[: 1 + bool(turn)]
        misfits = [search.propose(x) - found[x] for x in (start, *checked) if found[x] < np.inf]
        is_accurate = bool(misfits) and max(misfits) < min(misfits) + _ACCURATE * search.value
        if turn and is_accurate:
            with cache.budget.stage(work * _SCREENING_SHARE):
                quick.restart()
            search.propose(quick.best or start)
            return True
        solved |= dict.fromkeys([*checked, search.best or ()])
        idle += search.value == value
        credit += 1 if search.value < value else -(not is_accurate and checked[0] != start)
        if credit < 0 or not _LEAST_KEPT * search.value < quick.value < np.inf:
            break
    return False


def _is_affordable(search: LocalSearch, enumeration: Enumeration, effort: float) -> bool:
    """Whether all the sets that are left can be solved within the work for a proof."""
    work = search.objective.work_for(enumeration.sets)
    work *= 1 if search.best is not None else FAILED_SOLVE
    return work <= PROOF_WORK * (effort or 1 / 6) or len(enumeration.sets) <= 1


def _enumerate(
    search: LocalSearch,
    enumeration: Enumeration,
    cuts: list[Cut],
    effort: float,
    *,
    until_affordable: bool,
) -> None:
    """Solve listed sets and apply their cuts. The latest of these are added to `cuts`."""
    fresh = list(cuts)
    while not enumeration.is_complete and (effort or search.best is None):
        enumeration.apply(fresh)
        if until_affordable and _is_affordable(search, enumeration, effort):
            return
        fresh = enumeration.step()
        cuts += fresh[:1]
