"""The answer: which devices are chosen, their matrix, and what they guarantee."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ctrlstruct.core.candidates import Candidates, ones_at
from ctrlstruct.core.certificate import Certificate
from ctrlstruct.core.guarantee import Guarantee, instruction, verb
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.model.matrices import convert, storage_of, transpose
from ctrlstruct.model.model import Model
from ctrlstruct.support.advice import InPython, Option, Text
from ctrlstruct.support.arrays import Ints, Matrix, Sparse
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.printing import GraphPicture, Summary, Table, TabularReport, count

Layout: TypeAlias = Literal["dedicated", "diagonal", "shared"]


class Choice(TabularReport):
    """Base of the frozen dataclasses that `augment` takes. They give `indices` and `_offer`."""

    indices: Ints  # positions in the offer, with one entry for each copy

    @property
    def _offer(self) -> Candidates:
        raise NotImplementedError

    @property
    def _purpose(self) -> Purpose:
        """What ``verify(model, choice)`` must check."""
        return Purpose()

    def _finished(self, model: Model, layout: Layout) -> Model:
        """Return the model that `augment` has made for this choice, with any last changes."""
        return model

    def __post_init__(self) -> None:
        self.indices.flags.writeable = False

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.chosen)

    @cached_property
    def chosen(self) -> tuple[Hashable, ...]:
        """The names of the chosen candidates, or else states, each as often as it is taken."""
        return self._offer.names.take(self.indices)

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The chosen states, or those that the chosen candidates act on, in the model's order."""
        return self._offer.states.take(self._offer.entered(self.indices))

    def input_matrix(self, layout: Layout = "dedicated") -> Matrix:
        """Build B(I), the columns of the new inputs.

        Parameters
        ----------
        layout : {"dedicated", "diagonal", "shared"}
            One column for each chosen state; an n × n diagonal matrix; or one column for
            each signal. Candidates and spares have only the first.

        Returns
        -------
        ndarray, scipy.sparse.csr_array or SymPy matrix
            Zeros and ones, or the candidates' columns, stored as the model's A is.

        Examples
        --------
        >>> cs.minimum_inputs(np.diag([-1, -2])).input_matrix("shared")
        array([[1.],
               [1.]])
        """
        if self._offer.side.is_dual:
            raise TypeError("This is a selection of sensors: use output_matrix().")
        return self._stored(self._wiring(layout)[0])

    def output_matrix(self, layout: Layout = "dedicated") -> Matrix:
        """Build the rows of C for a selection of sensors.

        Parameters
        ----------
        layout : {"dedicated", "diagonal", "shared"}
            As in `input_matrix`, with rows for columns.

        Returns
        -------
        ndarray, scipy.sparse.csr_array or SymPy matrix

        Examples
        --------
        >>> cs.minimum_sensors([[0, 1], [0, -1]]).output_matrix()
        array([[1., 0.]])
        """
        if not self._offer.side.is_dual:
            raise TypeError("This is a selection of actuators: use input_matrix().")
        return self._stored(transpose(self._wiring(layout)[0]))

    def _table(self) -> Table:
        """Return a row for each state or candidate on offer."""
        names = self._offer.names
        copies = np.bincount(self.indices, minlength=len(names))
        columns = {names.noun: names.take(), "chosen": copies > 0}
        return Table(columns | ({"copies": copies} if copies.max(initial=0) > 1 else {}))

    def _wiring(self, layout: Layout) -> tuple[Matrix, Ints]:
        """Return the new columns of B, and the devices that they are named after."""
        if layout == "shared":
            raise ValueError("These cannot share a signal: use layout='dedicated'.")
        offer, indices = self._offer, self.indices
        if layout not in get_args(Layout):
            raise ValueError(f"layout must be 'dedicated', 'diagonal' or 'shared', not {layout!r}.")
        if layout != "diagonal":
            return offer.columns(indices), indices
        if not offer.are_states or len(np.unique(indices)) < len(indices):
            raise ValueError(
                "A diagonal matrix cannot hold candidates, or a state twice: "
                "use layout='dedicated'."
            )
        n = len(offer.states)
        return ones_at(indices, indices, (n, n)), np.arange(n)

    def _stored(self, wiring: Matrix) -> Matrix:
        storage = self._offer.storage
        if "symbolic" not in (storage, storage_of(wiring)) and wiring.dtype.kind == "i":
            wiring = wiring.astype(float)
        return convert(wiring, storage)


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Choice, GraphPicture):
    """States or candidates to actuate, or to measure. It has a length and iterates over `chosen`.

    Attributes
    ----------
    indices : ndarray of int
        The 0-based positions of what was chosen, sorted and read-only.
    cost : float
        The total price; without prices, the number chosen.
    phases : int
        How many rounds of augmenting paths the matching algorithm needed.
    lower_bound : float
        No valid set is cheaper. It is below `cost` only if a search was cut short.

    Examples
    --------
    >>> tanks = cs.as_model(np.diag([-1, -2, -3]), states=["a", "b", "c"])
    >>> cs.minimum_inputs(tanks)
    Actuate 3 of 3 states, the fewest that make the model structurally controllable.
      states:  a, b, c
      signals: 1 (the actuated states can share 1 new input, with layout="shared")
    Tied weights, as in consensus groups or identical parts, can defeat a shared signal.
    """

    indices: Ints
    cost: float
    phases: int
    lower_bound: float
    _problem: Problem
    _guarantee: Guarantee

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Selection):
            return NotImplemented
        is_same_side = self._offer.side == other._offer.side
        return is_same_side and (self.chosen, self.states) == (other.chosen, other.states)

    def __hash__(self) -> int:
        return hash(self.states)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._attributes:
            return object.__getattribute__(self, name)  # which raises the usual error
        return self._attributes[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._attributes]

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no valid set is smaller or, with prices, cheaper."""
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
        return self._guarantee.certificate(self._problem, self.indices)

    def _plot(self, **drawing: Any) -> Any:
        return self._guarantee.plot(self._problem, self.indices, **drawing)

    @property
    def _offer(self) -> Candidates:
        return self._problem.offer

    @property
    def _purpose(self) -> Purpose:
        return self._guarantee.purpose(self._problem)

    @cached_property
    def _attributes(self) -> dict[str, Any]:
        return self._guarantee.attributes(self._problem, self.indices)

    @cached_property
    def _drivers(self) -> Ints:
        if self._problem.is_hardware:
            return self.indices
        return self._guarantee.drivers(self._problem, self.indices)

    def _wiring(self, layout: Layout) -> tuple[Sparse, Ints]:
        if layout != "shared" or self._problem.is_hardware:
            return super()._wiring(layout)
        return shared_columns(self._problem, self.indices, self._drivers), self._drivers

    def _table(self) -> Table:
        if (own := self._guarantee.table(self._problem, self.indices)) is not None:
            return own
        is_driver = np.zeros(len(self._offer), dtype=bool)
        is_driver[self._drivers] = True
        further = {"driver": is_driver, "forbidden": ~self._offer.allowed}
        return Table(super()._table().columns | further | self._guarantee.columns(self._problem))

    def _summary(self) -> Summary:
        problem, guarantee, chosen = self._problem, self._guarantee, self.indices
        facts = guarantee.facts(problem, chosen)
        notes = [*guarantee.round_off_notes(problem, chosen), *problem.model_notes(chosen)]
        if len(self) or facts:
            notes = [*problem.names.notes, *notes]
        if len(self) and not self._offer.are_states:
            notes += self._offer.names.notes
        notes += guarantee.notes(problem, chosen)
        if not len(self):
            nothing = f"{verb(problem)} no more {self._offer.names.noun}s"
            return Summary(f"{nothing}: {guarantee.already(problem)}.", facts, notes)
        if guarantee.sharing_note and self.signals < len(self):
            notes.append(guarantee.sharing_note)
        best = "the fewest that" if self._offer.costs is None else "the cheapest that"
        if not self.optimal:
            best = "which"
            notes.append(Text("A longer ", Option("time_limit"), " lets the search go further."))
        headline = f"{instruction(problem, chosen)}, {best} {guarantee.claim(problem)}."
        facts = [*self._places, *facts, *self._further_facts]
        return Summary(f"{headline} {guarantee.warning}".strip(), facts, notes)

    @property
    def _places(self) -> list[tuple[str, str]]:
        """The facts that say what is chosen, and how it is wired."""
        offer, side = self._offer, self._offer.side
        places, times = np.unique(self.indices, return_counts=True)
        facts = [(f"{offer.names.noun}s", offer.names.listing(places))]
        for copies in np.unique(times[times > 1]).tolist():
            label = "twice" if copies == 2 else f"{copies} times"
            facts.append((label, offer.names.listing(places[times == copies])))
        if not offer.are_states:
            facts.append((side.acting_on, offer.states.listing(offer.entered(self.indices))))
        elif self._guarantee.prints_signals and not self._problem.failures:
            wiring = f"one new {side.signal} for each {side.participle} state"
            if self.signals < len(self):
                signals = count(self.signals, f"new {side.signal}")
                wiring = f"the {side.participle} states can share {signals}" + Text(
                    InPython(', with layout="shared"')
                )
            facts.append(("signals", f"{self.signals:,} (" + wiring + ")"))
        return facts

    @property
    def _further_facts(self) -> list[tuple[str, str]]:
        """The facts that give the set's price, and how far that may be from the least."""
        problem = self._problem
        facts = []
        if self._offer.costs is not None:
            facts.append(("price", f"{self.cost:,.10g}"))
        if problem.B.nnz:
            own = count(problem.B.shape[1], problem.side.signal)
            facts.append(("besides", f"the model's own {own}"))
        if not self.optimal:
            facts.append(("bound", f"at least {self.lower_bound:,.10g}; a better set may exist"))
        return facts


def choose(problem: Problem, guarantee: Guarantee, budget: Budget) -> Selection:
    """Find the cheapest set that gives a guarantee, as far as the budget allows."""

    def solve(problem: Problem) -> Selection:
        found = guarantee.cheapest(problem, budget)
        return selection_of(problem, guarantee, found.chosen, found.bound)

    return avoiding_kinematic(problem, solve)


def selection_of(
    problem: Problem, guarantee: Guarantee, chosen: Ints, bound: int | None = None, phases: int = 0
) -> Selection:
    """Make the answer from a sorted set, and a bound in `Candidates.units`. None: it is optimal."""
    costs = problem.offer.costs
    if costs is None:
        least = len(chosen) if bound is None else bound
        return Selection(chosen, len(chosen), phases, least, problem, guarantee)
    cost, lower_bound = costs.rounded(chosen, bound)
    return Selection(chosen, cost, phases, lower_bound, problem, guarantee)


def avoiding_kinematic(problem: Problem, solve: Callable[[Problem], Selection]) -> Selection:
    """Solve a problem. Of equally good sets, prefer one that enters no equation x' = v."""
    first = solve(problem)
    if not len(problem.kinematic):
        return first
    doubtful = np.zeros(len(problem.offer), dtype=bool)
    doubtful[problem.offer.pattern[np.asarray(problem.kinematic)].indices] = True
    if not doubtful[first.indices].any():
        return first
    try:
        other = solve(problem.without(doubtful))
    except (InfeasibleError, ModelError):  # no such set, or one too hard to find
        return first
    units = problem.offer.units
    ours, theirs = ((sum(units[x.indices].tolist()), len(x)) for x in (first, other))
    if theirs > ours or (other._guarantee.warning and not first._guarantee.warning):
        return first
    # The bound of `other` holds only for its own, restricted problem.
    return replace(other, lower_bound=first.lower_bound, _problem=problem)


def shared_columns(problem: Problem, chosen: Ints, drivers: Ints) -> Sparse:
    """Return B with a column for each driver. The other states need only be reached, by any."""
    n = len(problem.names)
    column_of = np.zeros(n, dtype=np.intp)
    column_of[drivers] = np.arange(len(drivers))
    return ones_at(chosen, column_of[chosen], (n, len(drivers)))


def fields_of(selection: Selection) -> dict[str, Any]:
    """Return the plain values that describe a selection in JSON, besides its places."""
    names = "signals", "cost", "optimal", "lower_bound", "drivers"
    fields = {name: getattr(selection, name) for name in names} | selection._attributes
    return fields | {"guarantee": selection._guarantee.claim(selection._problem)}


class Addition(NamedTuple):
    """The signals that a choice adds to a model. For sensors, to its dual."""

    offer: Candidates
    columns: Matrix
    owners: Ints  # the devices that the columns are named after
    finish: Callable[[Model], Model]  # makes any last changes to the augmented model


def addition_of(choice: Choice, layout: Layout = "dedicated") -> Addition:
    """Return what `augment` needs to know of a choice."""
    finish = partial(choice._finished, layout=layout)
    return Addition(choice._offer, *choice._wiring(layout), finish)


def purpose_of(choice: Choice) -> Purpose:
    """Return what `verify` needs to know of a choice."""
    offer = choice._offer
    widths = () if offer.widths is None else tuple(offer.widths[choice.indices].tolist())
    return choice._purpose._replace(widths=widths)
