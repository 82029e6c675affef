"""Choose among candidates, or with spares for failures, by an integer covering program."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ctrlstruct.algorithms.covering.cover import Cover, TooManyLossesError, is_valid, short_sets
from ctrlstruct.algorithms.covering.devices import DeviceTest
from ctrlstruct.algorithms.covering.greedy import is_late
from ctrlstruct.algorithms.covering.search import Covering, cheapest_copies
from ctrlstruct.algorithms.graphs.bipartite import Graph, Matching
from ctrlstruct.algorithms.graphs.matching.cardinality import extend, maximum
from ctrlstruct.core.certificate import Certificate, HardwareCertificate
from ctrlstruct.core.guarantee import Guarantee, Structural, evidence
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, selection_of
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.model.matrices import nonzeros
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.limits import MAX_FAILURES
from ctrlstruct.support.printing import count

_BOTH_WAYS = (
    "Each actuator is assumed to push both ways. If it cannot, as with a rotor or a thruster, more "
    "may be needed."
)


@dataclass(frozen=True, eq=False)
class HardwareGuarantee(Guarantee):
    """Structural controllability by candidates, or after any loss of `Problem.failures` inputs."""

    needs_unlike_copies: bool = False  # whether the set fails if its copies are identical
    with_like_copies: Ints | None = None  # a dearer set that does not fail then
    prints_signals: ClassVar[bool] = False

    def goal(self, problem: Problem) -> str:
        """Return "structurally controllable", and after which losses."""
        goal = f"structurally {problem.side.goal}"
        return f"{goal} after the loss of any {_losses(problem)}" if problem.failures else goal

    def holds(self, problem: Problem) -> bool:
        """Apply Lin's theorem after every loss."""
        if not problem.failures:
            return problem.is_controllable()
        cover = problem.without(problem.offer.allowed).as_cover()
        return _survives_losses(cover, cover.least)

    @property
    def warning(self) -> str:
        """Say if real copies of a candidate would not do."""
        if not self.needs_unlike_copies:
            return ""
        return "WARNING: only in the pattern. With identical copies it does NOT hold."

    def notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Say what the test of failures assumes, and explain any warning."""
        notes = [_BOTH_WAYS] if problem.failures and not problem.side.is_dual else []
        if not self.needs_unlike_copies:
            return notes
        instead = "No set was found that works with identical copies."
        if (other := self.with_like_copies) is not None:
            listing = problem.offer.names.listing(other)
            instead = f"These {len(other):,} work with identical copies: " + listing + "."
        reason = (
            "The pattern lets two copies of a candidate act in different directions, and this set "
            "relies on that, so "
        )
        check = Call("verify", (Option("failures", problem.failures),))
        return [Text(reason, check, " will fail. ", instead), *notes]

    def purpose(self, problem: Problem) -> Purpose:
        """Ask for the test after every loss."""
        return Purpose(failures=problem.failures)

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return a matching of all the rows, to the columns of ``[A B]`` and the chosen ones."""
        offer, n = problem.offer, len(problem.names)
        graph = problem.with_chosen(chosen).graph
        matching = Matching.of(maximum(Graph.of(problem.A)).column_of, graph.columns)
        extend(graph, matching, matching.free_rows())
        return HardwareCertificate(
            **evidence(problem, chosen),
            matching=matching.column_of,
            components=np.full(n, -1),
            cover_rows=np.zeros(n, dtype=bool),
            cover_columns=np.zeros(0, dtype=bool),
            claims_smallest=False,
            candidates=offer.pattern.copy(),
            failures=problem.failures,
            channels=None if offer.widths is None else nonzeros(offer.matrix),
            widths=None if offer.widths is None else offer.widths.copy(),
            _signal=_noun(problem),
        )

    def caption(self, problem: Problem) -> list[str]:
        """Say what may fail."""
        lines = [f"Any {_losses(problem)} may fail"] if problem.failures else []
        return [*lines, "Warning: not with identical copies"] if self.warning else lines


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
            f"There are too many ways to lose {_losses(problem)} of this model to check them all. "
            "Ask for fewer failures."
        ) from None
    guarantee = HardwareGuarantee() if problem.is_hardware else Structural()
    chosen = found.chosen[own:] - own
    if not offer.are_states and offer.widths is None and found.copies.max() > 1:
        # The pattern lets the copies of a column differ, and real ones do not.
        alike = cover.with_like_copies()
        if not _survives_losses(alike, found.copies):
            other = _any_solution(alike, budget)
            if other is None:
                guarantee = HardwareGuarantee(needs_unlike_copies=True)
            elif other.cost > found.cost:
                guarantee = HardwareGuarantee(True, with_like_copies=other.chosen[own:] - own)
            else:
                chosen = other.chosen[own:] - own
    return selection_of(problem, guarantee, chosen, found.bound)


def _noun(problem: Problem) -> str:
    """Return the word for what can fail."""
    return problem.side.signal if problem.offer.widths is None else problem.side.device


def _losses(problem: Problem) -> str:
    return count(problem.failures, _noun(problem))


def _survives_losses(cover: Cover, copies: Ints) -> bool:
    """Whether no loss of inputs is found to be fatal. If they are too many, pairs are tried."""
    try:
        return is_valid(cover, copies)
    except TooManyLossesError:
        return is_valid(replace(cover, failures=2), copies)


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
        few = count(int(supply.min()), _noun(problem))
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
    states, most = np.sort(worst.indices), int((cover.cuts(worst).touches @ cover.most)[0])
    spare = f", and {failures:,} more for failures" if failures else ""
    raise _no_solution(
        problem, f"{_need(problem, states)}{spare}. They can have only {most:,}.", states
    )


def _cheapest_devices(problem: Problem, cover: Cover, budget: Budget) -> Covering:
    """Search among devices of several channels. At equal cost, prefer to take none twice."""
    offer, own = problem.offer, problem.B.shape[1]
    channels = problem.with_chosen(np.arange(len(offer))).B
    owners = np.r_[:own, own + offer.channels.spread(np.arange(len(offer)))]
    test = DeviceTest(cover, channels, owners, budget)
    if len(states := test.short_rows(test.allowed)):
        loss = f" after the loss of any {_losses(problem)}" if problem.failures else ""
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
