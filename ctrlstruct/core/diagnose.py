"""Whether a model is structurally controllable, or observable, and if not, which states fail.

This is Lin's theorem: a path must lead from an input to every state, and no states may outnumber
their in-neighbours, which is called a dilation.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.algorithms.covering.cover import dilation
from ctrlstruct.algorithms.graphs.components import reachable
from ctrlstruct.algorithms.pencil import controllable_dimension, controls_impulses, lost_modes
from ctrlstruct.core.candidates import Candidates, read_side
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.verification.purpose import role_notes
from ctrlstruct.support.advice import Text
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.limits import MAX_STATES_TO_PRINT_DIMENSION
from ctrlstruct.support.printing import GraphPicture, Summary, Table, TabularReport, count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import ACTUATORS, SENSORS, Side


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(TabularReport, GraphPicture):
    """Which states keep a model from being structurally controllable. True if none do.

    With ``sensors=True`` it is about observability, and every path runs the other way.

    Examples
    --------
    >>> fork = cs.as_model([[0, 0, 0], [1, 0, 0], [1, 0, 0]], [1, 0, 0], states=["a", "b", "c"])
    >>> diagnosis = cs.diagnose(fork)
    >>> diagnosis.contracting, diagnosis.dimension
    (('b', 'c'), 2)
    """

    _problem: Problem
    _unreachable: Ints
    _contracting: Ints
    _role_notes: Sequence[str] = ()  # which of the model's signals do not count

    @classmethod
    def _of(cls, problem: Problem) -> "Diagnosis":
        with Progress("Diagnosing", 0, brief=problem.graph.is_small):
            return cls(problem, problem.unreached(problem.B), dilation(problem.graph))

    def __bool__(self) -> bool:
        return len(self._unreachable) == len(self._contracting) == 0

    @property
    def controllable(self) -> bool | None:
        """Whether the model is structurally controllable. None with ``sensors=True``."""
        return self._problem.side.pick(bool(self), None)

    @property
    def observable(self) -> bool | None:
        """Whether the model is structurally observable. None without ``sensors=True``."""
        return self._problem.side.pick(None, bool(self))

    @cached_property
    def unreachable(self) -> tuple[Hashable, ...]:
        """The states to which no path leads from an input, other than algebraic ones.

        For sensors, those from which none leads to an output.
        """
        return self._problem.names.take(self._unreachable)

    @cached_property
    def contracting(self) -> tuple[Hashable, ...]:
        """States that outnumber the states and inputs that drive them (a dilation).

        These are all the states that some maximum matching of ``[A B]`` leaves unmatched. For
        sensors, they outnumber the states and outputs that they drive.
        """
        return self._problem.names.take(self._contracting)

    @cached_property
    def dimension(self) -> int:
        """The generic dimension of the controllable or observable subspace, found on first use.

        With an E it is n, less the number of uncontrollable finite modes.
        """
        problem = self._problem
        if problem.E is not None and not self:
            lost = lost_modes(problem.A, problem.B, problem.E, reachable(problem.links))
            return len(problem.names) - lost
        reached = np.ones(len(problem.names), dtype=bool)
        reached[self._unreachable] = False
        if self or not reached.any():
            return int(reached.sum())
        return controllable_dimension(problem.A, problem.B, reached)

    @property
    def impulse_controllable(self) -> bool | None:
        """Whether feedback can remove the impulses that a singular E allows. None for sensors."""
        return self._problem.side.pick(self._handles_impulses, None)

    @property
    def impulse_observable(self) -> bool | None:
        """Whether the outputs show the impulses that a singular E allows. None for actuators."""
        return self._problem.side.pick(None, self._handles_impulses)

    @cached_property
    def _handles_impulses(self) -> bool:
        problem = self._problem
        if problem.pencil is None or problem.pencil.blocks is None:
            return True
        return controls_impulses(problem.A, problem.B, problem.E)

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.graphs import plot_diagnosis

        return plot_diagnosis(
            *self._problem.scenery,
            unreachable=self._unreachable,
            contracting=self._contracting,
            side=self._problem.side,
            **drawing,
        )

    def _table(self) -> Table:
        states = np.arange(len(self._problem.names))
        faults = {"unreachable": self._unreachable, "contracting": self._contracting}
        columns = {name: np.isin(states, found) for name, found in faults.items()}
        return Table({"state": self._problem.names.take(), **columns})

    def _summary(self) -> Summary:
        problem, side = self._problem, self._problem.side
        n = len(problem.names)
        facts = []
        is_small = n <= MAX_STATES_TO_PRINT_DIMENSION
        notes = [*problem.round_off_notes(self._is_also_that_of), *problem.model_notes()]
        if is_small and not self._handles_impulses:
            cure = side.pick("feedback", "output injection")
            facts.append(("impulses", f"not {side.goal} (no {cure} makes the index 1 or less)"))
        if self:
            sizes = f"{count(n, 'state')}, {count(problem.B.shape[1], side.signal)}"
            return Summary(f"Structurally {side.goal}: {sizes}.", facts, notes)
        headline = f"Not structurally {side.goal}"
        if not problem.B.nnz:
            headline += (
                f": the model has no {side.signal} that {side.pick('drives', 'sees')} a state"
            )
        elif is_small:
            dimensions = f"at most {self.dimension:,} of {n:,} dimensions"
            headline += f". The {side.signal}s {side.control} {dimensions}"
        advice = Text(side.call("minimum"), f" finds the fewest states to {side.verb.lower()}.")
        notes = [*problem.names.notes, *self._role_notes, *notes, advice]
        return Summary(f"{headline}.", [*facts, *self._faults()], notes)

    def _faults(self) -> Iterator[tuple[str, str]]:
        """Yield the labelled lines that say how each of Lin's conditions fails."""
        names, side = self._problem.names, self._problem.side
        if size := len(self._unreachable):
            tail, head = side.arrow(f"an {side.signal}", count(size, "state"))
            why = f" (no path leads from {tail} to {head})"
            yield side.pick("unreachable", "unseen"), names.listing(self._unreachable) + why
        if size := len(self._contracting):
            number, phrase = self._problem.neighbours(self._contracting)
            why = (
                f" ({count(size, 'state')} with {count(number, side.neighbours)}, which is "
                f"{size - number:,} too few to {side.steer} them independently)"
            )
            yield "dilation", names.listing(self._contracting) + why
            if number:
                yield side.pick("driven by", "seen through"), phrase

    def _is_also_that_of(self, problem: Problem) -> bool:
        other = Diagnosis._of(problem)
        if (bool(other), other.unreachable) != (bool(self), self.unreachable):
            return False
        is_large = len(problem.names) > MAX_STATES_TO_PRINT_DIMENSION
        return is_large or other.dimension == self.dimension


def diagnose(
    model: Any, B: Any = None, *, sensors: bool = False, C: Any = None, tol: float = 0
) -> Diagnosis:
    """Find the states that keep a model from being structurally controllable, or observable.

    Parameters
    ----------
    model, B, C, tol
        As in `as_model`.
    sensors : bool, default False
        Whether to ask about observability from the outputs.

    Returns
    -------
    Diagnosis

    Raises
    ------
    ModelError
        If the pattern makes sE - A singular.

    See Also
    --------
    minimum_inputs : The fewest states to actuate so that it passes.
    verify : The verdict at the model's own values.

    Notes
    -----
    By Lin's theorem, a pattern is controllable if and only if a path leads from an input to every
    state, and a matching of ``[A B]`` covers all n rows. See [1]_ for this form of it.

    With an E, "controllable" means that ``[sE - A, B]`` has rank n for every finite s. The paths
    are then those of E ∪ A, and need only lead to the strong components that hold an entry of E.

    References
    ----------
    .. [1] A. Olshevsky, *Minimum Input Selection for Structural Controllability*,
       arXiv:1407.2884.

    Examples
    --------
    >>> tanks = cs.as_model([[-1, 0], [1, -2]], [0, 1], states=["upper", "lower"])
    >>> cs.diagnose(tanks)
    Not structurally controllable. The inputs control at most 1 of 2 dimensions.
      unreachable: upper (no path leads from an input to 1 state)
    minimum_inputs finds the fewest states to actuate.
    >>> cs.diagnose(tanks, sensors=True, C=[1, 0])
    Not structurally observable. The outputs observe at most 1 of 2 dimensions.
      unseen: lower (no path leads from 1 state to an output)
    minimum_sensors finds the fewest states to measure.
    """
    side = Side.of(sensors)
    plant = read_side(model, side, B, C, tol=tol)
    problem = Problem.of(plant, Candidates.of(plant, side))
    return replace(Diagnosis._of(problem), _role_notes=role_notes(plant, side))


def is_structurally_controllable(model: Any, B: Any = None, *, tol: float = 0) -> bool:
    """Test whether almost every system with this zero pattern is controllable.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.

    Returns
    -------
    bool

    See Also
    --------
    diagnose : Which states fail, and why.
    is_structurally_observable : The dual test.

    Examples
    --------
    >>> cs.is_structurally_controllable([[0, 1], [0, 1]], [0, 1])
    True
    >>> cs.is_structurally_controllable([[0, 1], [0, 1]], [1, 0])
    False
    """
    return Problem.of(read_side(model, ACTUATORS, B, tol=tol)).is_controllable()


def is_structurally_observable(model: Any, C: Any = None, *, tol: float = 0) -> bool:
    """Test whether almost every system with this zero pattern is observable.

    Parameters
    ----------
    model, C, tol
        As in `as_model`.

    Returns
    -------
    bool

    See Also
    --------
    is_structurally_controllable : The same test of ``(Aᵀ, Cᵀ)``.
    minimum_sensors : The fewest states that make it true.

    Examples
    --------
    >>> cs.is_structurally_observable([[0, 1], [0, 1]], [1, 0])
    True
    """
    dual = read_side(model, SENSORS, C=C, tol=tol)
    return Problem.of(dual, Candidates.of(dual, SENSORS)).is_controllable()
