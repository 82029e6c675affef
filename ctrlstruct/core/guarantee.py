"""What a chosen set guarantees: its words, its test, its certificate and its picture."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ctrlstruct.algorithms.covering.cover import survives_losses
from ctrlstruct.algorithms.covering.implicit import MonotoneTest, cheapest_set
from ctrlstruct.algorithms.covering.search import Covering
from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph
from ctrlstruct.algorithms.graphs.components import reach
from ctrlstruct.algorithms.graphs.matching.cardinality import completed, maximum
from ctrlstruct.algorithms.optima import joint_matching
from ctrlstruct.core.certificate import Certificate, HardwareCertificate
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.model.matrices import nonzeros
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.printing import Table, count

INDEPENDENT_ENTRIES = Text(
    "Each entry counts as a parameter of its own. If a symbol occurs twice, check with ",
    Call("verify"),
    ".",
)
_BOTH_WAYS = (
    "Each actuator is assumed to push both ways. If it cannot, as with a rotor or a thruster, more "
    "may be needed."
)


class Guarantee:
    """A property that a `Selection` gives the model. More devices must never take it away.

    A subclass needs only `goal` and `holds`, and is pickled with its selection. In each method,
    `chosen` holds sorted positions in ``problem.offer``.
    """

    prints_signals: ClassVar[bool] = True  # whether the answer says how many signals are needed
    sharing_note: ClassVar[str] = ""  # printed if some states are said to share a signal

    def goal(self, problem: Problem) -> str:
        """Return what the model becomes, as in "structurally controllable"."""
        raise NotImplementedError

    def holds(self, problem: Problem) -> bool:
        """Test whether the problem's own inputs give the guarantee."""
        raise NotImplementedError

    def cheapest(self, problem: Problem, budget: Budget) -> Covering:
        """Search for the cheapest set, or raise an `InfeasibleError`. This uses `holds` alone."""
        offer = problem.offer
        test = _Holds(self, problem, budget)
        if not test.passes(offer.allowed):
            raise InfeasibleError(
                f"No solution: all the allowed {offer.names.noun}s together do not "
                f"{self.claim(problem)}."
            )
        return cheapest_set(test)

    def claim(self, problem: Problem) -> str:
        """Return the words after "the fewest that"."""
        return f"make the model {self.goal(problem)}"

    def already(self, problem: Problem) -> str:
        """Return why no device is needed."""
        return f"the model is already {self.goal(problem)}"

    @property
    def warning(self) -> str:
        """A sentence that the headline must not go without."""
        return ""

    def facts(self, problem: Problem, chosen: Ints) -> list[tuple[str, str]]:
        """Return labelled lines to print under the chosen places."""
        return []

    def round_off_notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Return a note if the guarantee rests on entries that may be round-off."""
        return problem.round_off_notes(self.holds, chosen)

    def notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Return sentences to print last."""
        return []

    def columns(self, problem: Problem) -> dict[str, Any]:
        """Return further columns of the selection's table, with a row for each device on offer."""
        return {}

    def table(self, problem: Problem, chosen: Ints) -> Table | None:
        """Return a table to take the place of that one."""
        return None

    def attributes(self, problem: Problem, chosen: Ints) -> dict[str, Any]:
        """Return further attributes of the selection. They are plain, and go into its JSON too."""
        return {}

    def drivers(self, problem: Problem, chosen: Ints) -> Ints:
        """Return the chosen states that need a signal of their own."""
        return chosen

    def purpose(self, problem: Problem) -> Purpose:
        """Return what ``verify(model, selection)`` must check."""
        raise TypeError(f"verify has no test of whether devices {self.claim(problem)}.")

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return a proof that can be checked without the solver."""
        raise TypeError(f"There is no certificate that these devices {self.claim(problem)}.")

    def plot(self, problem: Problem, chosen: Ints, **drawing: Any) -> Any:
        """Draw the chosen devices on the graph. `drawing` has the options of `Selection.plot`.

        With a ``matching`` among them, its stems and cycles are drawn in place of a caption.
        """
        from ctrlstruct.plotting.graphs import plot_candidates, plot_selection, plot_spares

        offer = problem.offer
        drawing["side"] = problem.side
        if drawing["title"] is None and "matching" not in drawing:
            drawing["title"] = "\n".join([instruction(problem, chosen), *self._caption(problem)])
        if not offer.are_states:
            label = problem.names.captions((*problem.signals, *offer.signal_names(chosen)))
            columns = nonzeros(offer.columns(chosen))
            return plot_candidates(problem.drawn, problem.B, label, columns, **drawing)
        if problem.failures:
            return plot_spares(*problem.scenery, chosen, problem.forbidden, **drawing)
        forbidden = np.flatnonzero(problem.forbidden)
        return plot_selection(*problem.scenery, chosen=chosen, forbidden=forbidden, **drawing)

    def _caption(self, problem: Problem) -> list[str]:
        """Return the lines of a picture's title that follow the count."""
        if not problem.failures:
            return [f"to {self.claim(problem)}"]
        lines = [f"Any {problem.losses} may fail"]
        return [*lines, "Warning: not with identical copies"] if self.warning else lines


@dataclass(frozen=True, eq=False)
class Structural(Guarantee):
    """Structural controllability, even after the loss of any `Problem.failures` inputs."""

    start: Ints | None = None  # a matching that covers all the other states, if one is known
    needs_unlike_copies: bool = False  # whether the set fails if its copies are identical
    with_like_copies: Ints | None = None  # a dearer set that does not fail then
    sharing_note: ClassVar[str] = (
        "Tied weights, as in consensus groups or identical parts, can defeat a shared signal."
    )

    def goal(self, problem: Problem) -> str:
        """Return "structurally controllable", and after which losses."""
        goal = f"structurally {problem.side.goal}"
        return f"{goal} after the loss of any {problem.losses}" if problem.failures else goal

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

    def matching(self, problem: Problem, chosen: Ints) -> Ints:
        """Return a maximum matching of ``[A B]`` whose unmatched states are all chosen."""
        start = self.start
        if start is None:
            others = ~np.isin(np.arange(len(problem.names)), chosen, kind="table")
            start = problem.without(others).solve().column_of
        return completed(problem.graph, start).column_of

    def drivers(self, problem: Problem, chosen: Ints) -> Ints:
        """Return the unmatched states, or else any one that is chosen."""
        unmatched = np.flatnonzero(self.matching(problem, chosen) == FREE)
        return unmatched if len(unmatched) else chosen[:1]

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return the matching, and a König cover that shows that no smaller set will do."""
        if problem.is_hardware:
            return _hardware_certificate(problem, chosen)
        column_of = self.matching(problem, chosen)
        sources, joined, matching = joint_matching(
            problem.graph, problem.forbidden, column_of, problem.sources
        )
        rows, columns = reach(joined, matching, matching.free_rows())
        return Certificate(
            **evidence(problem, chosen),
            matching=column_of,
            components=sources.labels.copy(),
            cover_rows=~rows,
            cover_columns=columns,
            claims_smallest=problem.offer.costs is None and not problem.has_shared_groups,
        )

    def plot(self, problem: Problem, chosen: Ints, **drawing: Any) -> Any:
        """Draw the chosen and forbidden states, and the stems and cycles of the matching."""
        if problem.is_hardware:
            return super().plot(problem, chosen, **drawing)
        return super().plot(problem, chosen, matching=self.matching(problem, chosen), **drawing)


class _Holds(MonotoneTest):
    """A guarantee's own test, for the search."""

    def __init__(self, guarantee: Guarantee, problem: Problem, budget: Budget) -> None:
        super().__init__(problem.offer.allowed, problem.offer.units, budget)
        self._guarantee, self._problem = guarantee, problem

    def passes(self, chosen: Mask) -> bool:
        return self._guarantee.holds(self._problem.with_chosen(np.flatnonzero(chosen)))


def evidence(problem: Problem, chosen: Ints) -> dict[str, Any]:
    """Return what every certificate holds, in memory of its own."""
    parts = {"A": problem.A, "B": problem.B, "forbidden": problem.forbidden, "indices": chosen}
    if problem.pencil is not None:
        parts |= {"E": problem.E, "equations": problem.pencil.equation_of}
    return {name: part.copy() for name, part in parts.items()} | {"_goal": problem.side.goal}


def _hardware_certificate(problem: Problem, chosen: Ints) -> Certificate:
    """Return a matching of all the rows, to the columns of ``[A B]`` and the chosen ones."""
    offer = problem.offer
    matching = completed(problem.with_chosen(chosen).graph, maximum(Graph.of(problem.A)).column_of)
    return HardwareCertificate(
        **evidence(problem, chosen),
        matching=matching.column_of,
        components=np.full(len(problem.names), -1),
        cover_rows=np.zeros(len(problem.names), dtype=bool),
        cover_columns=np.zeros(0, dtype=bool),
        claims_smallest=False,
        candidates=offer.pattern.copy(),
        failures=problem.failures,
        channels=None if offer.widths is None else nonzeros(offer.matrix),
        widths=None if offer.widths is None else offer.widths.copy(),
        _signal=problem.failing,
    )


def verb(problem: Problem) -> str:
    """Return the first word of an answer."""
    return problem.side.verb if problem.offer.are_states else "Use"


def instruction(problem: Problem, chosen: Ints) -> str:
    """Say how many of what to take, as in "Actuate 2 of 5 states"."""
    offer = problem.offer
    places = len(np.unique(chosen))
    words = f"{verb(problem)} {places:,} of {count(len(offer), offer.names.noun)}"
    if places == len(chosen):
        return words
    return f"{words} for {count(len(chosen), problem.failing)}"
