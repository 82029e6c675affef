"""Answer a question for some counts or a budget, or say what would give a design."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from math import comb
from typing import Any, TypeVar

import numpy as np

from ctrlstruct.algorithms.subsets import constraints
from ctrlstruct.algorithms.subsets.constraints import Constraint, FeasibleSets, feasible_set
from ctrlstruct.algorithms.subsets.minimize import PROVED, Result
from ctrlstruct.algorithms.subsets.objective import Cache, Members
from ctrlstruct.placement.energy import interruptibly
from ctrlstruct.placement.hardware import Counts, Equipment, Options
from ctrlstruct.placement.objectives.base import Outcome
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.search import NO_DESIGN, smallest_set
from ctrlstruct.placement.specification import Goal, Specification
from ctrlstruct.support.advice import Option, Text, joined
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import (
    InfeasibleError,
    ModelError,
    check_count,
    check_number,
    check_time_limit,
)
from ctrlstruct.support.limits import MAX_COPIES, MAX_LOSSES
from ctrlstruct.support.printing import count
from ctrlstruct.support.progress import Progress

Found = TypeVar("Found")

_BINDING_SHARE = 0.2  # of a search's work, to search again without each rule
CHEAPER = 1 - 1e-8  # a budget just below a price, by more than any round-off in sums of prices
_MOST_LOWERINGS = 12  # of a budget that works, before an error names it
_ALWAYS_TRIED = 100  # devices, however few the states, since rules may ask for more
_UNPROVED = "That does not show that there is none."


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
    rivals: tuple[tuple[float, Members], ...] = ()  # other sets, with their values on `searched`

    @property
    def worst(self) -> int:
        """The position of the operating point with the highest value."""
        return int(np.argmax([outcome.value for outcome in self.outcomes]))

    @property
    def value(self) -> float:
        """The highest value of an operating point."""
        return self.outcomes[self.worst].value

    @property
    def cost(self) -> float:
        """The sum of the prices of the new devices."""
        return float(f"{self.spec.costs[list(self.members)].sum():.15g}")  # 0.1 + 0.2 is 0.3


class Designer:
    """Runs the searches of one call. A typical design has `size` devices on a side."""

    def __init__(self, spec: Specification, cache: Cache, size: int) -> None:
        from ctrlstruct.placement.reduction.search import search_for  # loads scipy.linalg

        self.spec = spec
        self.size = size
        self.budget = cache.budget
        self._search = search_for(spec, cache, size)

    def best(self, counts: Counts, budget: float | None = None, share: float = 1) -> BestSet:
        """Return the best design for some counts or a budget, or else of the least count."""
        starts = []
        if self.spec.failures and budget is not None and None in counts:
            prices = self.spec.costs[self.spec.sets(counts, budget).most > 0]
            if (MAX_COPIES + 1) * prices.min(initial=np.inf) <= budget:
                many = f" buys more than {MAX_COPIES} spares of one device. Limit them with "
                limits = joined(" and ", map(Option, _count_names(counts)))
                raise ModelError(Text(_spelled(budget), many, limits, "."))
        if counts == (None,) and budget is None:
            is_small = self.spec.first.explicit is not None
            fewest = smallest_set(self.spec, self.budget) if is_small else None
            size, members = self._least_count(self._within_rules(len(fewest[0]) if fewest else 1))
            counts = (size,)
            starts.append(members)
        answer, found = self.answer(counts, budget, starts, share)
        if answer is not None:
            return answer
        # If the budget surely buys no set, the model as it is may still be a design.
        if budget is not None and feasible_set(self.spec.sets(counts, budget)).is_impossible:
            answer = self.answer((0,) * len(counts), budget, [])[0]
            if answer is not None:
                return replace(answer, binding=(Text(_spelled(budget)),))
        raise self.why_not(counts, budget, found)

    def as_it_is(self) -> float:
        """Return the value with only the model's own devices, or inf if that is no design."""
        sets = self.spec.sets((0,)).without(*self.spec.rules)
        if not self.spec.sides[0].own or (members := self._search.best(sets).members) is None:
            return np.inf
        return max(outcome.value for outcome in self._search.outcomes(members))

    def _run(self, sets: FeasibleSets, starts: Sequence[Members] = (), effort: float = 1) -> Result:
        failures = self.spec.failures
        inputs = len(sets.fixed) + sets.size
        if (losses := comb(inputs, min(failures, inputs))) > MAX_LOSSES:
            raise ModelError(
                f"There are {losses:,} ways to lose {failures:,} of "
                f"{count(inputs, self.spec.failing)}, and each takes a solve for every "
                f"set tried. The limit is {MAX_LOSSES:,}."
            )
        if (first := feasible_set(sets)).members is None:
            return NO_DESIGN._replace(is_complete=first.is_impossible)
        return self._search.best(sets, starts, effort)

    def answer(
        self, counts: Counts, budget: float | None, starts: Sequence[Members], share: float = 1
    ) -> tuple[BestSet | None, Result]:
        """Search for a `share` of the time that is left, and see which rules bind."""
        sets = self.spec.sets(counts, budget)
        rules = dict(list(self._words(sets, counts, budget).items())[len(counts) :])
        found = NO_DESIGN
        with self.budget.stage(np.inf, share * (1 - _BINDING_SHARE if rules else 1)):
            found = self._run(sets, starts)
        if (members := found.members) is None:
            return None, found
        outcomes = self._search.outcomes(members)
        dense = self._search.dense
        # A rule binds if a better set is found without it, with room for one more device.
        target = (1 - PROVED) * max(outcome.value for outcome in dense.outcomes(members))
        free = sets.free(members)
        size = int(max(sets.size, min(len(free) + 1, self.spec.most_items(counts))))
        tight = [rule for rule in rules if rule.is_tight(free)]
        binding = []
        for place, rule in enumerate(tight):
            relaxed = replace(sets.without(rule), size=size)
            with self.budget.stage(np.inf, share / (len(tight) - place)):
                other = dense.best(relaxed, [members], _BINDING_SHARE / len(tight), target=target)
                if other.value < target:
                    binding.append(rules[rule])
        bound = min(found.lower_bound, max(outcome.value for outcome in outcomes))
        verdicts = bound, found.optimal, budget, tuple(binding), found.rivals
        return BestSet(self.spec, sets, members, outcomes, dense.plants, *verdicts), found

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
            words.append(Text(_spelled(budget)))
        return dict(zip(sets.constraints, words, strict=False)) | self.spec.rules

    def _check_time(self) -> None:
        """Give up on a first design, if the time limit has passed."""
        if self.budget.is_overdue:
            stopped = f"The search stopped after {self.budget.elapsed:.0f} s without a design."
            more = " or ".join(f"{side.side.device}s" for side in self.spec.sides)
            advice = " Give it a longer ", Option("time_limit"), f", or more {more}."
            raise InfeasibleError(Text(f"{stopped} {_UNPROVED}", *advice))

    @property
    def _most(self) -> int:
        """A count that works if any does: no more devices than states can add to the rank."""
        offered = len(self.spec.sides[0].allowed)
        most = min(offered, len(self.spec.first.states))
        return max(most * (1 + self.spec.failures), min(offered, _ALWAYS_TRIED))

    def _any(self, counts: Counts, budget: float | None = None) -> Members | None:
        return self._run(self.spec.sets(counts, budget), effort=0).members

    def _least_count(self, start: int) -> tuple[int, Members]:
        """Return the least count from `start` on for which a design is found, and that design."""
        failed, size = start - 1, min(start, self._most)
        while (members := self._any((size,))) is None:
            if size >= self._most or (self.spec.rules and not self._allows_more_than(size)):
                raise self._no_design_at_all()
            step = 1 if self.spec.rules else max((size - start) // 2, 1)
            if self.budget.is_overdue:  # each count then gets only its first set
                step = size
            failed = size
            size = min(max(size + step, self._search.dense.fewest), self._most)
        while size - failed > 1 and not self.budget.is_overdue:
            middle = (size + failed) // 2
            if found := self._any((middle,)):
                size, members = middle, found
            else:
                failed = middle
        return size, members

    def _within_rules(self, size: int) -> int:
        """Return the count nearest to `size` that the rules allow, or raise if there is none."""
        if not self.spec.rules:
            return max(size, 1)
        sets = self.spec.sets((None,), np.inf)
        self._check_rules((None,), np.inf)
        least = max(len(sets.free(feasible_set(sets, np.ones(sets.items)).members or ())), 1)
        return least + bisect_left(range(least + 1, size + 1), True, key=self._breaks_rules)

    def _breaks_rules(self, size: int) -> bool:
        return feasible_set(self.spec.sets((size,))).members is None

    def _allows_more_than(self, size: int) -> bool:
        sets = self.spec.sets((None,), np.inf)
        more = constraints.Linear(np.ones(sets.items), lower=size + 1)
        return bool(feasible_set(replace(sets, constraints=(*sets.constraints, more))).members)

    def _check_rules(self, counts: Counts, budget: float | None) -> None:
        """Raise if no set keeps the constraints, with a smallest group of them that conflicts."""
        sets = self.spec.sets(counts, budget)
        found = feasible_set(sets)
        if found.members is not None:
            return
        if not found.is_impossible:
            raise InfeasibleError(
                "No set was found that obeys the rules, but it is not proved that there is none. "
                "Ask for fewer devices, or loosen a rule."
            )
        words = self._words(sets, counts, None)
        group = constraints.conflict(replace(sets, size=int(sets.most.sum())), list(words))
        listing = joined("; ", (words[constraint] for constraint in group))
        which = "this rule" if len(group) == 1 else f"these {len(group)} rules together"
        raise InfeasibleError(Text(f"No solution: no allowed set obeys {which}: ", listing, "."))

    def _no_design_at_all(self) -> InfeasibleError:
        self._check_time()
        cause, is_certain = self._search.dense.trouble()
        if self.spec.rules:
            said = f"No design was found that obeys the rules: with each set tried, {cause}."
            rules = joined("; ", self.spec.rules.values())
            return InfeasibleError(Text(f"{said} Loosen one of them: ", rules, "."))
        if not is_certain:
            return InfeasibleError(
                f"No design was found with any number of the allowed devices: {cause}. {_UNPROVED}"
            )
        return InfeasibleError(
            "No design was found with any number of the allowed devices. Double precision cannot "
            "tell whether there is one: the equations are too ill-conditioned to solve. Weights "
            "that make the states and the inputs comparable in size may help."
        )

    def why_not(self, counts: Counts, budget: float | None, found: Result) -> InfeasibleError:
        """Return the error for a question without a design. It names one that has a design."""
        if not found.is_complete:
            self._check_time()
        cause, is_certain = self._search.dense.trouble()
        is_proved = found.is_complete and found.lower_bound == np.inf
        self._check_rules(counts, None if budget is None else np.inf)
        if budget is not None and (enough := self._least_budget(counts, budget)) is not None:
            verdict = "is" if is_proved else "may be"
            said = f" {verdict} too small: no design was found within it. There is one with "
            return InfeasibleError(Text(_spelled(budget), said, _spelled(enough), "."))
        if budget is not None and None in counts:
            return self._no_design_at_all()
        sizes = [int(size or 0) for size in counts]
        sides = zip(sizes, self.spec.sides, strict=True)
        subject = " and ".join(count(size, side.side.device) for size, side in sides)
        if not any(sizes):
            subject = "only the model's own devices"
        elif is_certain:
            which = "every set" if found.is_complete else "every set that the search tried"
            subject = f"{which} of {subject}"
        if self.spec.rules and any(sizes):
            subject += " that obeys the rules"
        if self.spec.failures:
            cause += " after some loss"
        enough_of: Counts | None
        if len(counts) == 1:
            enough_of = (self._least_count(sizes[0] + 1)[0],)
        else:
            enough_of = next(filter(self._any, self._larger(*sizes)), None)
        said = f"{'Too few' if enough_of else 'No solution'}: with {subject}, {cause}."
        if not (is_certain and (enough_of or is_proved)):
            said = f"No design was found with {subject}: {cause}. {_UNPROVED}"
        if enough_of is None:
            return InfeasibleError(f"{said} No design was found with more devices either.")
        options = list(map(Option, _count_names(counts), enough_of))
        if budget is not None and (price := self._least_budget(enough_of, budget) or 0) > budget:
            options.append(_spelled(price))
        advice = joined(" and ", options)
        return InfeasibleError(Text(said, " There is a design with ", advice, "."))

    def _larger(self, actuators: int, sensors: int) -> Iterator[Counts]:
        """Yield larger counts for a loop, the nearest first."""
        limits = [min(len(x.allowed), len(self.spec.first.states)) for x in self.spec.sides]
        tried = {(actuators, sensors)}
        for power in range(max(*limits, 1).bit_length() + 1):
            m = max(min(actuators + 2**power, limits[0]), actuators)
            p = max(min(sensors + 2**power, limits[1]), sensors)
            for pair in (m, sensors), (actuators, p), (m, p):
                if pair not in tried and (pair[0] == pair[1] or not self.spec.collocated):
                    tried.add(pair)
                    yield pair

    def _least_budget(self, counts: Counts, too_small: float) -> float | None:
        """Return the price of a cheap design, or None if there is none at any price."""
        costs = self.spec.costs
        sets = self.spec.sets(counts, np.inf)
        cheapest = feasible_set(sets, costs).members or ()
        budget = max(costs[list(cheapest)].sum(), too_small)
        total = float(costs @ sets.most)
        while (members := self._any(counts, budget)) is None:
            if budget >= total:
                return None
            budget = min(max(2 * budget, costs[costs > 0].min()), total)
        for _ in range(_MOST_LOWERINGS):
            budget = float(f"{costs[list(members)].sum():.15g}")
            if budget * CHEAPER <= too_small or self.budget.is_overdue:
                break
            if not (members := self._any(counts, budget * CHEAPER)):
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
    *,
    up_to: bool = False,
) -> Found:
    """Read a call's arguments, and put a question to its designer under a progress bar.

    `up_to` says that the counts are upper limits, which may exceed the offer.
    """
    seconds = check_time_limit(time_limit)
    workers = workers if isinstance(workers, Executor) else check_count("workers", workers)
    nouns = " and ".join(f"{x.side.device}s" for x in sides)
    with Progress(f"Placing {nouns}", 1) as progress:
        budget = Budget(seconds, progress.task())
        sides = [x._replace(is_closed=k == 0) for x, k in zip(sides, counts, strict=True)]
        spec = Specification.of(model, sides, goal, tol, **signals)
        if up_to and not goal.failures:  # or else there may be spares
            counts = [k and min(k, len(spec.sides[0].allowed) or 1) for k in counts]
        for side, size, name in zip(spec.sides, counts, _count_names(counts), strict=True):
            _check_offer(side, Option(name, size), goal.failures)
        for point in spec.points.values():
            (point.explicit or point.plant).check_sizes()
            spec.objective.check(spec, point.plant, tuple(counts))

        def work() -> Found:
            with Cache(budget, workers) as cache:
                return question(Designer(spec, cache, max(size or 1 for size in counts)))

        return interruptibly(len(spec.first.states), work)


def check_budget(budget: Any) -> float | None:
    """Return the argument `budget` as a number, if it is given."""
    if budget is not None and not check_number("budget", budget) >= 0:
        raise ValueError(f"budget must be at least 0, but it is {budget}.")
    return None if budget is None else float(budget)


def _count_names(counts: Sequence[int | None]) -> tuple[str, ...]:
    return ("count",) if len(counts) == 1 else ("actuators", "sensors")


def _check_offer(side: Equipment, option: Option, failures: int) -> None:
    offered, noun = len(side.allowed), side.names.noun
    if not offered and option.value != 0:
        raise InfeasibleError(f"No solution: every {noun} is forbidden to the {side.side.device}s.")
    # With failures there may be spares, so the offer sets no limit but that of good sense.
    most = max(offered * (1 + failures), MAX_COPIES) if failures else offered
    if option.value is not None and option.value > most:
        limit = f"only {count(offered, noun)} {'is' if offered == 1 else 'are'} on offer."
        raise ModelError(Text(option, " is too many: ", limit))


def _spelled(budget: float) -> Option:
    """Return the option for a budget. A whole number prints without a point."""
    return Option("budget", int(budget) if float(budget).is_integer() else budget)
