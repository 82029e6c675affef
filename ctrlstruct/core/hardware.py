"""Choose among candidates, or with spares for failures, by an integer covering program."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ctrlstruct.algorithms.covering.cover import (
    Cover,
    TooManyLossesError,
    is_valid,
    short_sets,
    survives_losses,
)
from ctrlstruct.algorithms.covering.devices import DeviceTest
from ctrlstruct.algorithms.covering.greedy import is_late
from ctrlstruct.algorithms.covering.search import Covering, cheapest_copies
from ctrlstruct.core.guarantee import Structural
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, selection_of
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.limits import MAX_FAILURES
from ctrlstruct.support.printing import count


def select_hardware(problem: Problem, budget: Budget) -> Selection:
    """Solve a problem as an integer covering program."""
    if problem.failures > MAX_FAILURES:
        raise ValueError(f"failures must be at most {MAX_FAILURES}, but it is {problem.failures}.")
    offer, own = problem.offer, problem.B.shape[1]
    cover = problem.as_cover()
    try:
        _require_reach(problem, cover)
        search = _cheapest_inputs if offer.widths is None else _cheapest_devices
        found = search(problem, cover, budget)
    except TooManyLossesError:
        raise ModelError(
            f"There are too many ways to lose {problem.losses} of this model to check them all. "
            "Ask for fewer failures."
        ) from None
    guarantee = Structural()
    chosen = found.chosen[own:] - own
    if not offer.are_states and offer.widths is None and found.copies.max() > 1:
        # The pattern lets the copies of a column differ, and real ones do not.
        alike = cover.with_like_copies()
        if not survives_losses(alike, found.copies):
            other = _any_solution(alike, budget)
            instead = None if other is None else other.chosen[own:] - own
            if other is None or other.cost > found.cost:
                guarantee = Structural(needs_unlike_copies=True, with_like_copies=instead)
            else:
                chosen = other.chosen[own:] - own
    return selection_of(problem, guarantee, chosen, found.bound)


def _any_solution(cover: Cover, budget: Budget) -> Covering | None:
    with suppress(TooManyLossesError):
        if not is_late(budget) and is_valid(cover, cover.most):
            return cheapest_copies(cover, budget)
    return None


def _require_reach(problem: Problem, cover: Cover) -> None:
    """Raise an `InfeasibleError` unless what is allowed reaches every state after any loss."""
    offer, names = problem.offer, problem.names
    if offer.are_states and not offer.allowed.all():
        problem.solve()  # explains why, if there is no solution even without failures
    noun = offer.names.noun if offer.allowed.all() else f"allowed {offer.names.noun}"
    reaches = f"no {noun} {problem.side.reaches}"
    supply = cover.groups.touches @ cover.most
    if not supply.all():
        states = problem.unreached(cover.inputs[:, cover.most > 0])
        cause = f"{reaches} {count(len(states), 'state')}: {names.listing(states)}."
        raise _no_solution(problem, cause, states)
    if supply.min(initial=problem.failures + 1) <= problem.failures:
        states = np.sort(problem.groups[[supply.argmin()]].indices)
        few = count(int(supply.min()), problem.failing)
        cause = (
            f"{reaches} {names.listing(states)}, and the {few} that the model has there may fail."
        )
        if not problem.allow_copies:
            cause = (
                f"{names.listing(states)} can have only {few}, and {problem.failures:,} may fail."
            )
        raise _no_solution(problem, cause, states)


def _cheapest_inputs(problem: Problem, cover: Cover, budget: Budget) -> Covering:
    """Search among devices of one channel each."""
    failures = problem.failures
    sets = short_sets(cover.A, cover.inputs, cover.most, failures)
    if not sets.shape[0]:
        return cheapest_copies(cover, budget)
    worst = sets[[np.diff(sets.indptr).argmin()]]
    states = np.sort(worst.indices)
    most = int((cover.cuts(worst).touches @ cover.most)[0])
    spare = f", and {failures:,} more for failures" if failures else ""
    raise _no_solution(
        problem, f"{_need(problem, states)}{spare}. They can have only {most:,}.", states
    )


def _cheapest_devices(problem: Problem, cover: Cover, budget: Budget) -> Covering:
    """Search among devices of several channels. At an equal price, prefer to take none twice."""
    offer, own = problem.offer, problem.B.shape[1]
    channels = problem.with_chosen(np.arange(len(offer))).B
    owners = np.r_[:own, own + offer.channels.spread(np.arange(len(offer)))]
    test = DeviceTest(cover, channels, owners, budget)
    if len(states := test.short_rows(test.allowed)):
        loss = f" after the loss of any {problem.losses}" if problem.failures else ""
        cause = f"{_need(problem, states)}{loss}. The candidates have too few channels there."
        raise _no_solution(problem, cause, states)
    found = test.cheapest()
    if found.copies.max(initial=0) > 1:
        test = DeviceTest(replace(cover, most=cover.most.clip(max=1)), channels, owners, budget)
        with suppress(TooManyLossesError):
            if not test.is_late and test.passes(test.allowed):
                other = test.cheapest()._replace(bound=found.bound)
                return min(found, other, key=lambda covering: cover.merit(covering.copies))
    return found


def _need(problem: Problem, states: Ints) -> str:
    """Say how many signals a dilation needs."""
    side = problem.side
    drivers = len(np.unique(problem.A[states].indices))
    missing = count(len(states) - drivers, side.signal)
    return (
        f"the {count(len(states), 'state')} {problem.names.listing(states)} have "
        f"{count(drivers, side.neighbours)}, so they need {missing}"
    )


def _no_solution(problem: Problem, cause: str, states: Ints) -> InfeasibleError:
    offer = problem.offer
    cure = f"{'Offer' if offer.allowed.all() else 'Offer, or allow,'} a candidate for them."
    if offer.are_states:
        cure = "" if offer.allowed[states].all() else "Allow one of them."
    message = f"No solution: {cause} {cure}".strip()
    if problem.failures and not problem.allow_copies:
        message = Text(message, " With ", Option("allow_copies", True), " a place can have spares.")
    return InfeasibleError(message, problem.names.take(states))
