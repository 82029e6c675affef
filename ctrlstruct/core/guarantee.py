"""What a chosen set guarantees: its words, its test, its certificate and its picture."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ctrlstruct.algorithms.covering.implicit import MonotoneTest, cheapest_set
from ctrlstruct.algorithms.covering.search import Covering
from ctrlstruct.algorithms.graphs.bipartite import FREE, Matching
from ctrlstruct.algorithms.graphs.matching.cardinality import extend
from ctrlstruct.algorithms.graphs.matching.hopcroft_karp import reach
from ctrlstruct.algorithms.optima import joint_matching
from ctrlstruct.core.certificate import Certificate
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.model.matrices import nonzeros
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.printing import count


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

    def attributes(self, problem: Problem, chosen: Ints) -> dict[str, Any]:
        """Return further attributes of the selection, which its JSON has too."""
        return {}

    def columns(self, problem: Problem) -> dict[str, Any]:
        """Return further columns of the selection's table, with a row for each device on offer."""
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

    def caption(self, problem: Problem) -> list[str]:
        """Return the lines of a picture's title that follow the count."""
        return [f"to {self.claim(problem)}"]

    def plot(self, problem: Problem, chosen: Ints, **drawing: Any) -> Any:
        """Draw the chosen devices on the graph. `drawing` has the options of `Selection.plot`.

        With a ``matching`` among them, its stems and cycles are drawn in place of a caption.
        """
        from ctrlstruct.plotting.graphs import plot_candidates, plot_selection, plot_spares

        offer = problem.offer
        drawing["side"] = problem.side
        if drawing["title"] is None and "matching" not in drawing:
            drawing["title"] = "\n".join([instruction(problem, chosen), *self.caption(problem)])
        if not offer.are_states:
            label = problem.names.captions((*problem.signals, *offer.signal_names(chosen)))
            columns = nonzeros(offer.columns(chosen))
            return plot_candidates(problem.drawn, problem.B, label, columns, **drawing)
        if problem.failures:
            return plot_spares(*problem.scenery, chosen, problem.forbidden, **drawing)
        forbidden = np.flatnonzero(problem.forbidden)
        return plot_selection(*problem.scenery, chosen=chosen, forbidden=forbidden, **drawing)


@dataclass(frozen=True, eq=False)
class Structural(Guarantee):
    """Structural controllability by chosen states, shown by a matching of ``[A B]``."""

    start: Ints | None = None  # a matching that covers all the other states, if one is known
    sharing_note: ClassVar[str] = (
        "Tied weights, as in consensus groups or identical parts, can defeat a shared signal."
    )

    def goal(self, problem: Problem) -> str:
        """Return "structurally controllable", or its dual."""
        return f"structurally {problem.side.goal}"

    def holds(self, problem: Problem) -> bool:
        """Apply Lin's theorem."""
        return problem.is_controllable()

    def matching(self, problem: Problem, chosen: Ints) -> Ints:
        """Return a maximum matching of ``[A B]`` whose unmatched states are all chosen."""
        start = self.start
        if start is None:
            others = ~np.isin(np.arange(len(problem.names)), chosen, kind="table")
            start = problem.without(others).solve().column_of
        matching = Matching.of(start, problem.graph.columns)
        extend(problem.graph, matching, matching.free_rows())
        return matching.column_of

    def drivers(self, problem: Problem, chosen: Ints) -> Ints:
        """Return the unmatched states, or else any one that is chosen."""
        unmatched = np.flatnonzero(self.matching(problem, chosen) == FREE)
        return unmatched if len(unmatched) else chosen[:1]

    def purpose(self, problem: Problem) -> Purpose:
        """Ask for the plain test."""
        return Purpose()

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return the matching, and a König cover that shows that no smaller set will do."""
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


def verb(problem: Problem) -> str:
    """Return the first word of an answer."""
    return problem.side.verb if problem.offer.are_states else "Use"


def instruction(problem: Problem, chosen: Ints) -> str:
    """Say how many of what to take, as in "Actuate 2 of 5 states"."""
    offer, places = problem.offer, len(np.unique(chosen))
    words = f"{verb(problem)} {places:,} of {count(len(offer), offer.names.noun)}"
    if places == len(chosen):
        return words
    noun = offer.side.signal if offer.widths is None else offer.side.device
    return f"{words} for {count(len(chosen), noun)}"
