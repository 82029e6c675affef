"""Answer a question for one count or budget, for the least that works, or for each in turn."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from math import comb
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import Constraint, FeasibleSets, feasible_set
from ctrlstruct.algorithms.subsets.minimize import PROVED, Result
from ctrlstruct.algorithms.subsets.objective import Cache, Members
from ctrlstruct.placement import obstacles
from ctrlstruct.placement.devices import Devices, Options
from ctrlstruct.placement.energy import interruptibly
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.search import Outcome, smallest_set
from ctrlstruct.placement.specification import MOST_COPIES, Goal, Specification
from ctrlstruct.support.advice import Option, Text, joined
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError, check_count, check_time_limit
from ctrlstruct.support.printing import count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import ACTUATORS

Counts: TypeAlias = tuple[int | None, ...]  # one for each side
Found = TypeVar("Found")

_MOST_LOSSES = 2_000  # each takes a solve for every set that is tried
_BINDING_SHARE = 0.2  # of a search's work, to try the rules' absence
_CHEAPER = 1 - 1e-8  # a budget just below a cost, by more than any round-off in sums of costs
_MOST_CUTS = 12  # of a budget that works, before it is named
_NO_DESIGN = Result(None, np.inf, np.inf, True)


@dataclass(frozen=True, eq=False)
class BestSet:
    """A design, in the terms of the search."""

    spec: Specification
    sets: FeasibleSets
    members: Members
    outcomes: list[Outcome]  # for each operating point
    searched: Sequence[Plant]  # the dense plants, with all channels, that the search compared on
    lower_bound: float
    optimal: bool
    budget: float | None
    binding: tuple[str, ...]  # the rules without which a better design was found

    @property
    def worst(self) -> int:
        """The position of the operating point with the highest value."""
        return int(np.argmax([outcome.value for outcome in self.outcomes]))

    @property
    def cost(self) -> float:
        """The sum of the prices of the new devices."""
        return float(f"{self.spec.costs[list(self.members)].sum():.15g}")  # 0.1 + 0.2 is 0.3


class Designer:
    """Runs the searches of one call. A typical design has `size` devices on a side."""

    def __init__(self, spec: Specification, cache: Cache, size: int) -> None:
        from ctrlstruct.placement.reduction.search import search_for  # loads scipy.linalg

        self.spec, self._budget, self._search = spec, cache.budget, search_for(spec, cache, size)
        self._side = spec.sides[0]

    def best(self, counts: Counts, budget: float | None = None, share: float = 1) -> BestSet:
        """Return the best design for some counts or a budget, or else of the least count."""
        starts, prices = [], self.spec.costs[self.spec.positions(0) >= 0]
        is_open = counts == (None,) and self.spec.goal.failures and budget is not None
        if is_open and (MOST_COPIES + 1) * prices.min() <= budget:
            many = f" buys more than {MOST_COPIES} spares of one device. Limit their number with "
            raise ModelError(
                Text(Option("budget", _plain(budget or 0)), many, Option("count"), ".")
            )
        if counts == (None,) and budget is None:
            is_small = self.spec.first.explicit is not None
            fewest = smallest_set(self.spec, exactly=False) if is_small else None
            size, members = self._least_count(self._within_rules(len(fewest[0]) if fewest else 1))
            counts, starts = (size,), [members]
        answer, found = self._answer(counts, budget, starts, share)
        if answer is None:
            raise self._why_not(counts, budget, found)
        return answer

    def each_count(self, most: int) -> list[BestSet]:
        """Return the best design of each count up to `most` that has one."""
        answers: list[BestSet] = []
        self._budget.searches = most
        for size in range(1, most + 1):
            starts = [answer.members for answer in answers[-1:]]
            answer, found = self._answer((size,), None, starts, 1 / (most + 1 - size))
            answers += [] if answer is None else [answer]
        if not answers:
            raise self._why_not((most,), None, found)
        return answers

    def each_cost(self, most: int | None, budget: float) -> list[BestSet]:
        """Return the designs within a budget that no cheaper one beats, from the cheapest up."""
        answers = [replace(self.best((most,), budget, share=1 / 3), budget=None)]
        self._budget.searches = 2 * len(answers[0].members) + 1
        while left := answers[-1].cost * _CHEAPER:
            share = 1 / (1 + len(answers[-1].members))
            answer = self._answer((most,), left, [], share)[0]
            if answer is None or answer.members == answer.sets.fixed:
                break
            value = answer.outcomes[answer.worst].value
            while answers and answers[-1].outcomes[answers[-1].worst].value >= value * _CHEAPER:
                answers.pop()
            answers.append(replace(answer, budget=None))
        return answers[::-1]

    def as_it_is(self) -> float:
        """Return the value with only the model's own devices, or inf if that is no design."""
        sets = self.spec.sets((0,)).without(*self.spec.rules)
        if not self._side.own or (members := self._search.best(sets).members) is None:
            return np.inf
        return max(outcome.value for outcome in self._search.outcomes(members))

    def _run(self, sets: FeasibleSets, starts: Sequence[Members] = (), effort: float = 1) -> Result:
        failures, inputs = self.spec.goal.failures, len(sets.fixed) + sets.size
        if (losses := comb(inputs, min(failures, inputs))) > _MOST_LOSSES:
            raise ModelError(
                f"There are {losses:,} ways to lose {failures:,} of "
                f"{count(inputs, self._side.offer.side.signal)}, and each takes a solve for every "
                f"set tried. The limit is {_MOST_LOSSES:,}."
            )
        if feasible_set(sets).members is None:
            return _NO_DESIGN
        found = self._search.best(sets, starts, effort)
        if found.members is None and self._budget.is_overdue:
            raise InfeasibleError(
                Text(
                    f"The search stopped after {self._budget.elapsed:.0f} s without a design. That "
                    "does not show that there is none. Give it a longer ",
                    Option("time_limit"),
                    f", or more {' or '.join(side.noun + 's' for side in self.spec.sides)}.",
                )
            )
        return found

    def _answer(
        self, counts: Counts, budget: float | None, starts: Sequence[Members], share: float = 1
    ) -> tuple[BestSet | None, Result]:
        """Search for a `share` of the time that is left, and see which rules bind."""
        sets = self.spec.sets(counts, budget)
        words = self._words(sets, counts, budget)
        rules = {x: words[x] for x in sets.constraints[len(counts) :]}
        found, binding = _NO_DESIGN, []
        with self._budget.stage(np.inf, share * (1 - _BINDING_SHARE * bool(rules))):
            found = self._run(sets, starts)
        if found.members is None:
            return None, found
        outcomes, dense = self._search.outcomes(found.members), self._search.dense
        target = (1 - PROVED) * max(outcome.value for outcome in dense.outcomes(found.members))
        free = sets.free(found.members)
        tight = [rule for rule in rules if rule.is_tight(free)]
        for place, rule in enumerate(tight):
            effort = _BINDING_SHARE / len(tight)
            size = max(sets.size, min(len(free) + 1, counts[0] or np.inf) * (budget is not None))
            relaxed = replace(sets.without(rule), size=int(size))
            with self._budget.stage(np.inf, share / (len(tight) - place)):
                other = dense.best(relaxed, [found.members], effort, target=target)
                binding += [rules[rule]] * (other.value < target)
        bound = min(found.lower_bound, max(outcome.value for outcome in outcomes))
        verdicts = bound, found.optimal, budget, tuple(binding)
        return BestSet(self.spec, sets, found.members, outcomes, dense.plants, *verdicts), found

    def _words(
        self, sets: FeasibleSets, counts: Counts, budget: float | None
    ) -> dict[Constraint, str]:
        """Return each constraint of some sets in words."""
        names = _count_names(counts)
        words = [
            Text(Option(*pair)) if pair[1] is not None else "a new device"
            for pair in zip(names, counts, strict=True)
        ]
        if budget is not None:
            words.append(Text(Option("budget", _plain(budget))))
        return dict(zip(sets.constraints, words, strict=False)) | self.spec.rules

    @property
    def _most(self) -> int:
        """A count that works if any does: no more devices than states can add to the rank."""
        most = min(len(self._side.allowed), len(self.spec.first.states))
        return max(most * (1 + self.spec.goal.failures), min(len(self._side.allowed), 100))

    def _any(self, counts: Counts, budget: float | None = None) -> Members | None:
        return self._run(self.spec.sets(counts, budget), effort=0).members

    def _least_count(self, start: int) -> tuple[int, Members]:
        """Return the least count from `start` on for which a design is found, and that design."""
        failed, size = start - 1, min(start, self._most)
        while (members := self._any((size,))) is None:
            if size >= self._most or (size == failed + 1 and self._breaks_rules(size)):
                raise self._no_design_at_all()
            step = 1 if self.spec.rules else max((size - start) // 2, 1)
            failed, size = size, min(max(size + step, self._search.dense.fewest), self._most)
        while size - failed > 1:
            middle = (size + failed) // 2
            found = self._any((middle,))
            failed, size, members = (failed, middle, found) if found else (middle, size, members)
        return size, members

    def _within_rules(self, size: int) -> int:
        """Return the count nearest to `size` that the rules allow, or raise if there is none."""
        if not self.spec.rules:
            return max(size, 1)
        sets = self.spec.sets((None,), np.inf)
        self._check_rules(sets, (None,), None)
        least = max(len(sets.free(feasible_set(sets, np.ones(sets.items)).members or ())), 1)
        return least + bisect_left(range(least + 1, size + 1), True, key=self._breaks_rules)

    def _breaks_rules(self, size: int) -> bool:
        return feasible_set(self.spec.sets((size,))).members is None

    def _check_rules(self, sets: FeasibleSets, counts: Counts, budget: float | None) -> None:
        found = feasible_set(sets)
        if found.members is None and found.is_certain:
            raise obstacles.conflicting_rules(sets, self._words(sets, counts, budget))
        if found.members is None:
            raise InfeasibleError(
                "No set was found that obeys the rules, but it is not proved that there is none. "
                "Ask for fewer devices, or loosen a rule."
            )

    @property
    def _trouble(self) -> str:
        """What goes wrong with a set that is no design."""
        if self.spec.is_energy:
            return "the energy is infinite, or too large to compute in double precision"
        goal = f"the model is not {self._side.offer.side.goal}, or " * self.spec.goal.full_rank
        return (
            f"a mode that does not decay is missed, or {goal}no stabilising gain can be computed "
            "accurately in double precision"
        )

    def _no_design_at_all(self) -> InfeasibleError:
        if self.spec.rules:
            return InfeasibleError(
                Text(
                    "No design was found that obeys the rules: with each set tried, ",
                    f"{self._trouble}. Loosen one of them: ",
                    joined("; ", self.spec.rules.values()),
                    ".",
                )
            )
        return InfeasibleError(
            "No design was found with any number of the allowed devices. Double precision cannot "
            "tell whether there is one: the equations are too ill-conditioned to solve. Weights "
            "that make the states and the inputs comparable in size may help."
        )

    def _why_not(self, counts: Counts, budget: float | None, found: Result) -> InfeasibleError:
        """Return the error for a question without a design. It names one that has a design."""
        if budget is not None:
            sets = self.spec.sets(counts, np.inf)
            self._check_rules(sets, counts, None)
            if (enough := self._least_budget(counts, budget)) is not None:
                return InfeasibleError(
                    Text(
                        Option("budget", _plain(budget)),
                        " is too small: no design was found within it. There is one with ",
                        Option("budget", _plain(enough)),
                        ".",
                    )
                )
            if counts == (None,):
                return self._no_design_at_all()
        else:
            self._check_rules(self.spec.sets(counts), counts, None)
        cause = self._search.dense.obstacle or self._trouble
        sizes = [int(size or 0) for size in counts]
        if len(counts) == 1:
            options = [Option("count", size := self._least_count(sizes[0] + 1)[0])]
            if budget is not None and (price := self._least_budget((size,), budget) or 0) > budget:
                options.append(Option("budget", _plain(price)))
        elif enough_of := next(filter(self._any, self._larger(*sizes)), None):
            options = [Option("actuators", enough_of[0]), Option("sensors", enough_of[1])]
        else:
            return self._no_design_at_all()
        which = "every set of" if found.is_complete else "every set that the search tried of"
        devices = " and ".join(
            count(k, x.noun) for k, x in zip(sizes, self.spec.sides, strict=True)
        )
        subject = f"{which} {devices}" if any(sizes) else "only the model's own hardware"
        after = " after some loss" * bool(self.spec.goal.failures)
        rules = " that obeys the rules" * bool(self.spec.rules and any(sizes))
        said = f"Too few: with {subject}{rules}, {cause}{after}. There is a design with "
        return InfeasibleError(Text(said, joined(" and ", options), "."))

    def _larger(self, actuators: int, sensors: int) -> Iterator[Counts]:
        """Yield larger counts for a loop, the nearest first."""
        limits = [min(len(x.allowed), len(self.spec.first.states)) for x in self.spec.sides]
        tried = {(actuators, sensors)}
        for power in range(max(*limits, 1).bit_length() + 1):
            more = [
                max(min(k + 2**power, x), k)
                for k, x in zip((actuators, sensors), limits, strict=True)
            ]
            for pair in (more[0], sensors), (actuators, more[1]), (more[0], more[1]):
                if pair not in tried and (pair[0] == pair[1] or not self.spec.goal.collocated):
                    tried.add(pair)
                    yield pair

    def _least_budget(self, counts: Counts, too_small: float) -> float | None:
        """Return the cost of a cheap design, or None if there is none at any cost."""
        costs, sets = self.spec.costs, self.spec.sets(counts, np.inf)
        cheapest = feasible_set(sets, costs).members or ()
        budget, total = max(costs[list(cheapest)].sum(), too_small), float(costs @ sets.most)
        while (members := self._any(counts, budget)) is None:
            if budget >= total:
                return None
            budget = min(max(2 * budget, costs[costs > 0].min()), total)
        for _ in range(_MOST_CUTS):
            budget = float(f"{costs[list(members)].sum():.15g}")
            if budget * _CHEAPER <= too_small or not (
                members := self._any(counts, budget * _CHEAPER)
            ):
                break
        return budget


def solve(
    question: Callable[[Designer], Found],
    model: Any,
    signals: dict[str, Any],
    sides: list[Options],
    goal: Goal,
    counts: list[int | None],
    time_limit: Any,
    workers: Any,
    tol: float,
) -> Found:
    """Read a call's arguments, and put a question to its designer under a progress bar."""
    seconds = check_time_limit(time_limit)
    workers = workers if isinstance(workers, Executor) else check_count("workers", workers)
    nouns = " and ".join("actuators" if x.side == ACTUATORS else "sensors" for x in sides)
    with Progress(f"Placing {nouns}", 1) as progress:
        budget = Budget(seconds, progress.task())
        sides = [x._replace(is_closed=k == 0) for x, k in zip(sides, counts, strict=True)]
        spec = Specification.of(model, sides, goal, tol, **signals)
        for side, size, name in zip(spec.sides, counts, _count_names(counts), strict=True):
            _check_offer(side, Option(name, size), goal.failures)

        def work() -> Found:
            with Cache(budget, workers) as cache:
                return question(Designer(spec, cache, max(size or 1 for size in counts)))

        return interruptibly(len(spec.first.states), work)


def _count_names(counts: Sequence[int | None]) -> tuple[str, ...]:
    return ("count",) if len(counts) == 1 else ("actuators", "sensors")


def _check_offer(side: Devices, option: Option, failures: int) -> None:
    offered, noun = len(side.allowed), side.names.noun
    if not offered and option.value != 0:
        raise InfeasibleError(f"No solution: every {noun} is forbidden to the {side.noun}s.")
    # With failures there may be spares, so the offer sets no limit but that of good sense.
    most = max(offered * (1 + failures), MOST_COPIES) if failures else offered
    if option.value is not None and option.value > most:
        limit = f"only {count(offered, noun)} {'is' if offered == 1 else 'are'} on offer."
        raise ModelError(Text(option, " is too many: ", limit))


def _plain(number: float) -> float:
    """Return a whole number as an int, which prints without a point."""
    return int(number) if float(number).is_integer() else number
