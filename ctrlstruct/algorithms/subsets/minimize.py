"""The search for the best set, in stages: a first set, local search, and a proof or a bound."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from heapq import nsmallest
from itertools import chain
from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import FeasibleSets, feasible_set
from ctrlstruct.algorithms.subsets.cutting_planes import Enumeration, Relaxation, linear_bound
from ctrlstruct.algorithms.subsets.local_search import TIE, LocalSearch, TargetReached
from ctrlstruct.algorithms.subsets.objective import FAILED_SOLVE, Cache, Members, Objective
from ctrlstruct.algorithms.subsets.tuning import TUNING

PROVED = 1e-4  # the most that round-off may leave between an optimum and its bound, relatively
_RIVALS = 10  # twice the runners-up that a result lists, since some may not be accepted


class Result(NamedTuple):
    """The best set that was met, if any, and what is known of the others."""

    members: Members | None
    value: float
    lower_bound: float
    is_complete: bool  # whether every other set was solved or ruled out
    rivals: tuple[tuple[float, Members], ...] = ()  # the next best of the sets that were solved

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

    The search begins from `starts`, which are completed if too small, and from `fallbacks()` if
    the first set has no finite value. `accept` is a costly test of each set that would be best.
    `effort` scales the work; at 0, any set with a finite value will do. `prove` asks for a proof
    or a lower bound. The search ends as soon as it meets a value below `target`.
    """
    search = LocalSearch(objective, sets, cache, accept, target)
    stages = _Stages(search, starts, fallbacks, effort, prove)
    with suppress(TargetReached):
        stages.find_first_set()
        if effort or search.best is None:
            stages.list_sets()
            stages.screen()
            stages.relax()
            stages.descend()
            stages.thin_out()
            stages.finish_proof()
        return stages.result()
    return Result(search.best, search.value, 0, False)


@dataclass
class _Stages:
    """The stages of one search, and what they hand on to each other."""

    search: LocalSearch
    starts: Sequence[Members]
    fallbacks: Callable[[], Iterable[Members]]
    effort: float
    prove: bool

    def __post_init__(self) -> None:
        objective, sets = self.search.objective, self.search.sets
        self._budget = self.search.cache.budget
        self._relaxation = Relaxation(self.search)
        self._enumeration: Enumeration | None = None  # of all sets, if they can be listed
        self._is_screened = False  # whether surrogates gave a start, which beats the usual ones
        each = 1 if objective.has_exact_estimates else TUNING.solves_per_member
        self._least_solves = TUNING.least_solves + each * min(sets.size, TUNING.most_members)
        one_set = np.arange(len(sets.fixed) + sets.size)[None]
        self._least_work = self._least_solves * objective.work_for(one_set)
        self._work = TUNING.search_work * float(np.clip(1 / max(sets.size, 1), *TUNING.size_shares))
        is_constrained = sets.costs is not None or len(sets.linear) < len(sets.constraints)
        self._work *= objective.effort * (TUNING.constrained_factor if is_constrained else 1)
        self._start_time = self._budget.elapsed
        self._start_work = self._budget.work
        self._deadline = self._budget.elapsed + self._budget.seconds_left
        self._end = np.inf  # the budget's work at which the stages before the proof end

    def find_first_set(self) -> None:
        """Find a set with a finite value, by the quickest means first. Two solves usually do."""
        search, sets = self.search, self.search.sets
        if self.effort:
            self._budget.plan(max(self._work, self._least_work))
        end = self._budget.work + max(self._work / 4, FAILED_SOLVE * self._least_work)
        with self._budget.unlimited():
            if not sets.size:
                search.propose(sets.fixed)
                return
            if self.prove and search.objective.is_continuous:
                self._relaxation.run(steps=0)
            # Where the constraints are too tight for greedy choices, any set that keeps them does.
            first = search.pivoted(self._relaxation.weights) or feasible_set(sets).members
            for members in [*map(search.completed, self.starts), first]:
                if members is not None:
                    search.propose(members)
        if search.best is None:
            with self._budget.overtime(end - self._budget.work):
                self._find_finite_value(first)

    def list_sets(self) -> None:
        """List all sets, if they are few enough and a proof or a first set is wanted."""
        is_wanted = self.search.best is None or (self.prove and not self._budget.is_overdue)
        if is_wanted and (listed := self.search.sets.listed()) is not None:
            self._enumeration = Enumeration(self.search, listed)

    def screen(self) -> None:
        """Search cheap surrogates, and allot what work is left to the true objective."""
        search, budget = self.search, self._budget
        work_before = budget.work
        first = search.best
        is_accurate = False
        if search.best and not self._can_finish():
            work = max(self._work, self._least_work) * self.effort
            with budget.stage(work, TUNING.screening_share):
                is_accurate = self._search_surrogates()
        self._is_screened = is_accurate or search.best != first
        work = self._work * min(TUNING.full_effort_size / max(search.sets.size, 1), 1)
        # After an accurate surrogate, the true objective needs no more than a last look.
        least = work / 4 if is_accurate else self._least_work
        self._work = max(work - (budget.work - work_before), least)
        self._end = budget.work + self._work * (self.effort or 1 / 4)

    def relax(self) -> None:
        """Minimise over fractional weights, for cuts and for a good start."""
        has_few = self._enumeration and len(self._enumeration.sets) <= self._least_solves
        if self.prove and self.search.objective.is_continuous and not has_few:
            share = TUNING.relaxation_share
            with self._budget.stage(min(self._work * share, self._work_left), share):
                self._relaxation.run(TUNING.relaxation_steps)

    def descend(self) -> None:
        """Swap members, and restart from other sets unless all of them can be solved anyway."""
        search = self.search
        share = 1 - (TUNING.enumeration_share if self._enumeration else 0)
        work = self._work * (share - TUNING.relaxation_share) * self.effort
        with self._budget.stage(min(work, self._work_left), share):
            self._budget.check()
            is_started = self.starts or self._is_screened
            if not is_started and (members := search.pivoted(self._relaxation.weights)):
                search.propose(members)
            search.improve(search.best)
            if self._enumeration:
                self._enumeration.apply(self._relaxation.cuts)
            if not self._can_finish():
                search.improve(None if self._is_screened else search.completed(search.sets.fixed))
                search.restart()

    def thin_out(self) -> None:
        """Solve listed sets until their cuts leave few enough for a proof, or the time is up."""
        with self._budget.stage(self._work_left):
            self._solve_listed(until=self._can_finish)

    def finish_proof(self) -> None:
        """Solve all the sets that are left, if that is affordable."""
        if self._can_finish():
            stage = self._budget.overtime if self.search.best is None else self._budget.stage
            with stage(np.inf):
                self._solve_listed(until=lambda: False)

    def result(self) -> Result:
        """Return the best set, with the best bound that the list and the cuts give."""
        search = self.search
        bound, is_complete = 0.0, False
        if self._enumeration:
            with self._budget.stage(self._work):
                bound, is_complete = self._enumeration.lower_bound(), self._enumeration.is_complete
        if self.prove and search.best is not None and bound < search.value * (1 - PROVED):
            bound = max(bound, linear_bound(search.sets, self._relaxation.cuts))
        is_complete = is_complete or bound >= search.value * (1 - TIE)
        others = ((value, x) for x, value in search.solved.items() if x != search.best)
        rivals = tuple(nsmallest(_RIVALS, others))
        return Result(search.best, search.value, min(bound, search.value), is_complete, rivals)

    @property
    def _work_left(self) -> float:
        return self._end - self._budget.work

    def _find_finite_value(self, first: Members | None) -> None:
        """Try the fallbacks, then descend from them with regularised values, and then restart."""
        search = self.search
        seeds = []
        for start in chain(self.fallbacks(), [search.sets.fixed]):
            seeds.append(members := search.completed(start))
            if members is not None and search.propose(members) < np.inf:
                return
        for members in [*seeds, first]:
            if search.best is None:
                search.improve(members)
        search.restart(until_feasible=True)

    def _can_finish(self) -> bool:
        """Whether all the sets that are left can be solved in the work for a proof, or in time."""
        if self._enumeration is None:
            return False
        work = self.search.objective.work_for(self._enumeration.sets)
        if self.search.best is None:
            work *= FAILED_SOLVE
        allowed = TUNING.proof_work * (self.effort or 1 / 6)
        if self._deadline < np.inf and self.effort:
            now = self._budget.elapsed
            slowdown = (now - self._start_time) / (self._budget.work - self._start_work)
            allowed = max(allowed, (self._deadline - now) / max(slowdown, 1))
        return work <= allowed or len(self._enumeration.sets) <= 1

    def _solve_listed(self, until: Callable[[], bool]) -> None:
        """Solve listed sets and apply their cuts. The first of each batch is kept for the bound."""
        enumeration = self._enumeration
        fresh = list(self._relaxation.cuts)
        while enumeration and not enumeration.is_complete:
            if not self.effort and self.search.best is not None:
                return
            enumeration.apply(fresh)
            if until():
                return
            fresh = enumeration.step()
            self._relaxation.cuts += fresh[:1]

    def _search_surrogates(self) -> bool:
        """Search surrogates, and solve for their best sets. Tell whether one of them was accurate.

        Each is made near all the sets so far, so that it corrects the mistakes of the one before.
        """
        search = self.search
        weights = self._relaxation.weights
        work = self._work * self.effort
        solved: dict[Members, None] = {}
        idle_turns = 0
        credit = 0  # surrogates that led to a better set, less those that misled
        for turn in range(TUNING.most_surrogates):
            self._budget.check()
            start, value = search.best or (), search.value
            near = [*map(search.weights, solved)] or [weights, search.weights(start)]
            surrogate = search.objective.surrogate(near, idle_turns // 2, search.cache)
            if surrogate is None:
                break
            quick = LocalSearch(surrogate, search.sets, search.cache)
            found = {start: quick.propose(start)}
            with self._budget.stage(work * TUNING.surrogate_share, TUNING.surrogate_share):
                quick.pivoted(weights)  # this tells it which items are similar
                quick.improve(start)
                if turn:
                    quick.restart()
            found |= quick.optima | {quick.best or start: quick.value}
            checked = sorted(found, key=found.__getitem__)[: 2 if turn else 1]
            misfits = [search.propose(x) - found[x] for x in (start, *checked) if found[x] < np.inf]
            allowed = TUNING.surrogate_error * search.value
            is_accurate = bool(misfits) and max(misfits) < min(misfits) + allowed
            if turn and is_accurate:
                with self._budget.stage(work * TUNING.screening_share):
                    quick.restart()
                search.propose(quick.best or start)
                return True
            solved |= dict.fromkeys([*checked, search.best or ()])
            idle_turns += search.value == value
            if search.value < value:
                credit += 1
            elif not is_accurate and checked[0] != start:
                credit -= 1
            if credit < 0 or not TUNING.least_surrogate_value * search.value < quick.value < np.inf:
                break
        return False
