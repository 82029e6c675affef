"""The answer: which states to actuate or measure, and the matrix that does it."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching
from ctrlstruct.algorithms.graphs.matching.cardinality import extend, maximum
from ctrlstruct.algorithms.optima import joint_matching, konig_cover
from ctrlstruct.core.candidates import Candidates, Offer, ones_at
from ctrlstruct.core.certificate import Certificate, HardwareCertificate
from ctrlstruct.core.choice import Choice, Layout
from ctrlstruct.core.problem import Problem
from ctrlstruct.support.advice import Call, InPython, Option, Text
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.printing import Summary, Table, count
from ctrlstruct.support.side import SENSORS

_SHARED = Text(InPython(', with layout="shared"'))


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Choice):
    """States or candidates to actuate, or to measure. It has a length and iterates over `chosen`.

    Attributes
    ----------
    indices : ndarray of int
        The 0-based positions of what was chosen, sorted and read-only.
    cost : float
        The total cost; without costs, the number chosen.
    phases : int
        How many rounds of augmenting paths the matching algorithm needed.
    lower_bound : float
        No valid set costs less. It is below `cost` only if a search was cut short.

    Examples
    --------
    >>> tanks = cs.as_model(np.diag([-1, -2, -3]), states=["a", "b", "c"])
    >>> cs.minimum_inputs(tanks)
    Actuate 3 of 3 states, the fewest that make the model structurally controllable.
      states:  a, b, c
      signals: 1 (the actuated states can share 1 new input, with layout="shared")
    """

    # A selection for another goal is a direct subclass, which overrides what differs: `_goal`,
    # `_drivers`, `_cover_is_tight`, `_wiring` or `_summary`.
    indices: Ints
    cost: float
    phases: int
    lower_bound: float
    _problem: Problem
    _start: Ints | None = None  # a matching of [A B] that covers the other states, if known
    # Whether the set passes only if copies of one candidate differ, and one that passes anyway.
    _needs_unlike_copies: bool = field(default=False, kw_only=True)
    _with_like_copies: Ints | None = field(default=None, kw_only=True)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Selection):
            return NotImplemented
        return self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self.states)

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self._problem.side, self.chosen, self.states

    @property
    def _offer(self) -> Offer:
        return self._problem.offer

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no valid set is smaller or, with costs, cheaper."""
        return self.cost <= self.lower_bound

    @property
    def value(self) -> float:
        """The quantity that was minimised, which is `cost`. A `Design` has this name for it."""
        return self.cost

    @property
    def bound(self) -> float:
        """The same as `lower_bound`. A `Design` has this name for it."""
        return self.lower_bound

    @property
    def signals(self) -> int:
        """The fewest new independent inputs, or outputs, that the states can share."""
        return len(self._drivers)

    @property
    def drivers(self) -> tuple[Hashable, ...]:
        """One state for each signal. The other chosen states can share the first signal.

        With candidates or failures each has its own signal, so this is the same as `chosen`.
        """
        return self._offer.names.take(self._drivers)

    def certificate(self) -> Certificate:
        """Return a proof of this selection that can be checked without the solver.

        Returns
        -------
        Certificate

        Examples
        --------
        >>> cs.minimum_inputs([[0, 0], [1, 0]]).certificate().check()
        True
        """
        problem = self._problem
        if problem.is_hardware:
            return HardwareCertificate(
                **self._evidence,
                components=np.full(len(problem.names), -1),
                cover_rows=np.zeros(len(problem.names), dtype=bool),
                cover_columns=np.zeros(0, dtype=bool),
                claims_smallest=False,
                candidates=problem.offer.pattern.copy(),
                failures=problem.failures,
                _signal=problem.side.signal,
            )
        sources, joined, matching = joint_matching(
            problem.graph, problem.forbidden, self._matching, problem.sources
        )
        cover_rows, cover_columns = konig_cover(joined, matching)
        return Certificate(
            **self._evidence,
            components=sources.labels.copy(),
            cover_rows=cover_rows,
            cover_columns=cover_columns,
            claims_smallest=self._cover_is_tight,
        )

    def plot(self, ax: Any = None, title: str | None = None) -> Any:
        """Draw the graph with the chosen and forbidden states, and the matching.

        With candidates or failures, it shows the chosen candidates or the spares instead.

        Parameters
        ----------
        ax, title
            As in `Pattern.plot`.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> cs.minimum_inputs([[0, 0], [1, 0]]).plot().figure.savefig("selection.png")
        """
        from ctrlstruct.plotting.graphs import plot_selection

        problem = self._problem
        if problem.is_hardware:
            return self._plot_hardware(ax, title)
        return plot_selection(
            problem.drawn,
            problem.B,
            problem.names.captions(problem.signals),
            chosen=self.indices,
            forbidden=np.flatnonzero(problem.forbidden),
            matching=self._matching,
            sensors=problem.side == SENSORS,
            ax=ax,
            title=title,
        )

    def _plot_hardware(self, ax: Any, title: str | None) -> Any:
        from ctrlstruct.plotting.graphs import plot_candidates, plot_spares

        problem, side = self._problem, self._problem.side
        answer = self._instruction
        if problem.failures:
            answer += f"\nAny {count(problem.failures, side.signal)} may fail"
        answer += "\nWarning: not with identical copies" * self._needs_unlike_copies
        shared = {"sensors": side == SENSORS, "ax": ax, "title": answer if title is None else title}
        if not isinstance(self._offer, Candidates):
            label, forbidden = problem.names.captions(problem.signals), problem.forbidden
            return plot_spares(problem.drawn, problem.B, label, self.indices, forbidden, **shared)
        label = problem.names.captions((*problem.signals, *self._offer.signal_names(self.indices)))
        columns = self._offer.pattern[:, self.indices]
        return plot_candidates(problem.drawn, problem.B, label, columns, **shared)

    def _table(self) -> Table:
        is_driver = np.zeros_like(self._problem.forbidden)
        is_driver[self._drivers] = True
        further = {"driver": is_driver, "forbidden": self._problem.forbidden}
        return Table(super()._table().columns | further)

    @property
    def _goal(self) -> str:
        """What the selection makes of the model."""
        return f"structurally {self._problem.side.goal}"

    @property
    def _cover_is_tight(self) -> bool:
        """Whether a König cover shows that no other set is better."""
        problem = self._problem
        return problem.costs is None and not (problem.is_hardware or problem.has_shared_groups)

    @property
    def _evidence(self) -> dict[str, Any]:
        """What every certificate holds, in memory of its own."""
        problem = self._problem
        parts = {"A": problem.A, "B": problem.B, "forbidden": problem.forbidden}
        parts |= {"indices": self.indices, "matching": self._matching}
        if problem.pencil is not None:
            parts |= {"E": problem.E, "equations": problem.pencil.equation_of}
        return {name: part.copy() for name, part in parts.items()} | {"_goal": problem.side.goal}

    @cached_property
    def _matching(self) -> Ints:
        """A maximum matching of ``[A B]`` whose unmatched states are all chosen.

        With candidates or failures, the chosen columns stand beside B, and all rows are matched.
        """
        problem, graph, start = self._problem, self._problem.graph, self._start
        if problem.is_hardware:
            graph = graph.beside(Graph.of(self._offer.pattern[:, self.indices]))
            start = maximum(Graph.of(problem.A)).column_of
        elif start is None:
            start = problem.matching_outside(self.indices)
        matching = Matching.of(start, graph.columns)
        extend(graph, matching, matching.free_rows())
        return matching.column_of

    @cached_property
    def _drivers(self) -> Ints:
        if self._problem.is_hardware:
            return self.indices
        unmatched = np.flatnonzero(self._matching == FREE)
        return unmatched if len(unmatched) else self.indices[:1]

    def _wiring(self, layout: Layout) -> tuple[Sparse, Ints]:
        """Return B(I), and the state that each of its columns is named after."""
        n = len(self._problem.names)
        if layout == "shared" and not self._problem.is_hardware:
            # The states that are not drivers need only be reached, so any signal will do.
            column_of = np.zeros(n, dtype=np.intp)
            column_of[self._drivers] = np.arange(self.signals)
            return ones_at(self.indices, column_of[self.indices], (n, self.signals)), self._drivers
        return super()._wiring(layout)

    @property
    def _claim(self) -> str:
        """The words that join a headline's count to its goal."""
        best = "the fewest that" if self._problem.costs is None else "the cheapest that"
        return best if self.optimal else "which"

    @property
    def _further_facts(self) -> list[tuple[str, str]]:
        problem, facts = self._problem, []
        if problem.costs is not None:
            facts.append(("cost", f"{self.cost:,.10g}"))
        if problem.B.nnz:
            own = count(problem.B.shape[1], problem.side.signal)
            facts.append(("besides", f"the model's own {own}"))
        if not self.optimal:
            facts.append(("bound", f"at least {self.lower_bound:,.10g}; a better set may exist"))
        return facts

    @property
    def _round_off_notes(self) -> list[str]:
        return self._problem.round_off_notes(Problem.needs_nothing, self.indices)

    @property
    def _search_notes(self) -> list[str]:
        """How to get closer to the optimum, where it is not proved."""
        advice = Text("A longer ", Option("time_limit"), " lets the search go further.")
        return [advice] if self._problem.is_hardware else []

    @property
    def _verb(self) -> str:
        return "Use" if isinstance(self._offer, Candidates) else self._problem.side.verb

    @property
    def _instruction(self) -> str:
        """How many of what to take, as in "Actuate 2 of 5 states"."""
        names, places = self._offer.names, len(np.unique(self.indices))
        words = f"{self._verb} {places:,} of {count(len(names), names.noun)}"
        signals = count(len(self), self._problem.side.signal)
        return words if places == len(self) else f"{words} for {signals}"

    def _summary(self) -> Summary:
        problem, side, names, goal = (
            self._problem,
            self._problem.side,
            self._offer.names,
            self._goal,
        )
        if problem.failures:
            goal += f" after the loss of any {count(problem.failures, side.signal)}"
        notes = [*self._round_off_notes, *problem.model_notes(self.indices)]
        if not len(self):
            nothing = f"{self._verb} no more {names.noun}s: the model is already {goal}."
            return Summary(nothing, notes=notes)
        headline = f"{self._instruction}, {self._claim} make the model {goal}."
        places, times = np.unique(self.indices, return_counts=True)
        facts = [(f"{names.noun}s", names.listing(places))]
        facts += [
            ("twice" if copies == 2 else f"{copies} times", names.listing(places[times == copies]))
            for copies in np.unique(times[times > 1]).tolist()
        ]
        if isinstance(self._offer, Candidates):
            entered = problem.names.listing(self._offer.entered(self.indices))
            facts.append(("seeing" if side == SENSORS else "acting on", entered))
            notes += names.notes
        elif not problem.failures:
            facts.append(("signals", self._sharing))
        if self._needs_unlike_copies:
            headline += " WARNING: only in the pattern. With identical copies it does NOT hold."
            notes.append(self._copies_note)
        notes += [] if self.optimal else self._search_notes
        return Summary(headline, [*facts, *self._further_facts], [*problem.names.notes, *notes])

    @property
    def _sharing(self) -> str:
        """How many signals the chosen states need."""
        side = self._problem.side
        if self.signals == len(self):
            return f"{self.signals:,} (one new {side.signal} for each {side.participle} state)"
        signals = count(self.signals, f"new {side.signal}")
        return f"{self.signals:,} (the {side.participle} states can share {signals}" + _SHARED + ")"

    @property
    def _copies_note(self) -> str:
        other, names = self._with_like_copies, self._offer.names
        instead = "No set was found that works with identical copies."
        if other is not None:
            instead = (
                f"These {len(other):,} work with identical copies: " + names.listing(other) + "."
            )
        check = Call("verify", (Option("failures", self._problem.failures),))
        return Text(
            "The pattern lets two copies of a candidate act in different directions, and this set "
            "relies on that, so ",
            check,
            " will fail. ",
            instead,
        )


def unless_worse(other: Selection, first: Selection) -> Selection:
    """Return `other` as an answer to the problem of `first`, or `first` if that is better."""
    if other.cost > first.cost or other._needs_unlike_copies > first._needs_unlike_copies:
        return first
    return replace(other, lower_bound=first.lower_bound, _problem=first._problem)
