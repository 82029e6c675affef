"""Choose among candidates, or with spares for failures, by an integer covering program."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ctrlstruct.algorithms.covering.cover import Cover, TooManyLossesError, is_valid, short_sets
from ctrlstruct.algorithms.covering.search import Covering, cheapest_copies
from ctrlstruct.algorithms.graphs.bipartite import Graph, Matching
from ctrlstruct.algorithms.graphs.matching.cardinality import extend, maximum
from ctrlstruct.core.certificate import Certificate, HardwareCertificate
from ctrlstruct.core.guarantee import Guarantee, Structural, evidence
from ctrlstruct.core.problem import Problem, survives_losses
from ctrlstruct.core.selection import Selection, selection_of
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.limits import MAX_FAILURES
from ctrlstruct.support.printing import count


@dataclass(frozen=True, eq=False)
class Hardware(Guarantee):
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
        return survives_losses(cover, cover.least)

    @property
    def warning(self) -> str:
        """Say if real copies of a candidate would not do."""
        if not self.needs_unlike_copies:
            return ""
        return "WARNING: only in the pattern. With identical copies it does NOT hold."

    def notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Explain the warning."""
        if not self.needs_unlike_copies:
            return []
        instead = "No set was found that works with identical copies."
        if (other := self.with_like_copies) is not None:
            listing = problem.offer.names.listing(other)
            instead = f"These {len(other):,} work with identical copies: " + listing + "."
        reason = (
            "The pattern lets two copies of a candidate act in different directions, and this set "
            "relies on that, so "
        )
        check = Call("verify", (Option("failures", problem.failures),))
        return [Text(reason, check, " will fail. ", instead)]

    def purpose(self, problem: Problem) -> Purpose:
        """Ask for the test after every loss."""
        return Purpose(failures=problem.failures)

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return a matching of all the rows, to the columns of ``[A B]`` and the chosen ones."""
        n, graph = len(problem.names), problem.with_chosen(chosen).graph
        matching = Matching.of(maximum(Graph.of(problem.A)).column_of, graph.columns)
        extend(graph, matching, matching.free_rows())
        return HardwareCertificate(
            **evidence(problem, chosen),
            matching=matching.column_of,
            components=np.full(n, -1),
            cover_rows=np.zeros(n, dtype=bool),
            cover_columns=np.zeros(0, dtype=bool),
            claims_smallest=False,
            candidates=problem.offer.pattern.copy(),
            failures=problem.failures,
            _signal=problem.side.signal,
        )

    def caption(self, problem: Problem) -> list[str]:
        """Say what may fail."""
        lines = [f"Any {_losses(problem)} may fail"] if problem.failures else []
        return [*lines, "Warning: not with identical copies"] if self.warning else lines


def select_hardware(problem: Problem, budget: Budget) -> Selection:
    """Solve a problem as an integer covering program."""
    if problem.failures > MAX_FAILURES:
        raise ValueError(f"failures must be at most {MAX_FAILURES}, but it is {problem.failures}.")
    if problem.offer.widths is not None:
        raise ModelError("Here each candidate must have one channel.")
    cover, own = problem.as_cover(), problem.B.shape[1]
    try:
        _require_solution(problem, cover)
        found = cheapest_copies(cover, budget)
    except TooManyLossesError:
        raise ModelError(
            f"There are too many ways to lose {_losses(problem)} of this model to check them all. "
            "Ask for fewer failures."
        ) from None
    guarantee = Hardware() if problem.is_hardware else Structural()
    chosen = found.chosen[own:] - own
    if not problem.offer.are_states and found.copies.max() > 1:
        alike = cover.with_like_copies()
        if not survives_losses(alike, found.copies):
            other = _any_solution(alike, budget)
            listed = None if other is None else other.chosen[own:] - own
            if other is not None and other.cost <= found.cost:
                chosen = other.chosen[own:] - own
            else:
                guarantee = Hardware(needs_unlike_copies=True, with_like_copies=listed)
    return selection_of(problem, guarantee, chosen, found.bound)


def _losses(problem: Problem) -> str:
    side = problem.side
    return count(problem.failures, side.signal if problem.offer.widths is None else side.device)


def _any_solution(cover: Cover, budget: Budget) -> Covering | None:
    try:
        return cheapest_copies(cover, budget) if is_valid(cover, cover.most) else None
    except TooManyLossesError:
        return None


def _require_solution(problem: Problem, cover: Cover) -> None:
    """Raise an `InfeasibleError` unless all that is allowed, taken together, will do."""
    side, names, failures = problem.side, problem.names, problem.failures
    noun, is_restricted = problem.offer.names.noun, problem.forbidden.any()
    allowed = f"allowed {noun}" if is_restricted else noun
    if problem.offer.are_states:
        cure = "Allow one of them."
        if is_restricted:
            problem.solve()  # explains why, if there is no solution even without failures
    else:
        cure = f"{'Offer, or allow,' if is_restricted else 'Offer'} a candidate for them."

    supply = cover.groups.touches @ cover.most
    if not supply.all():
        states = problem.unreached(cover.inputs[:, cover.most > 0])
        raise InfeasibleError(
            f"No solution: no {allowed} {side.reaches} {count(len(states), 'state')}: "
            f"{names.listing(states)}. {cure}",
            names.take(states),
        )
    if supply.min(initial=failures + 1) <= failures:
        states = np.sort(problem.groups[[supply.argmin()]].indices)
        raise InfeasibleError(
            f"No solution: no {allowed} {side.reaches} {names.listing(states)}, and the "
            f"{count(int(supply.min()), side.signal)} that the model has there may fail. {cure}",
            names.take(states),
        )
    sets = short_sets(cover.A, cover.inputs, cover.most, failures)
    if sets.shape[0]:
        worst = sets[[np.diff(sets.indptr).argmin()]]
        states, (touches, needs) = np.sort(worst.indices), cover.cuts(worst)
        drivers = count(len(states) + failures - int(needs[0]), side.neighbours)
        spare = f", and {failures:,} more for failures" if failures else ""
        raise InfeasibleError(
            f"No solution: the {count(len(states), 'state')} {names.listing(states)} have "
            f"{drivers}, so they need {count(int(needs[0]) - failures, side.signal)}{spare}. "
            f"They can have only {int((touches @ cover.most)[0]):,}. {cure}",
            names.take(states),
        )
