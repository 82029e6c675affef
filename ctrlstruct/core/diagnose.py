"""Whether a model is structurally controllable, and if not, which states fail and why."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.algorithms.graphs.components import reachable
from ctrlstruct.algorithms.optima import controllable_dimension
from ctrlstruct.algorithms.pencil import controls_impulses, lost_modes
from ctrlstruct.core.problem import Problem
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.roles import role_notes
from ctrlstruct.support.advice import Call, Text
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.limits import MAX_STATES_TO_PRINT_DIMENSION
from ctrlstruct.support.printing import Summary, Table, TabularReport, count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import SENSORS


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(TabularReport):
    """Which states keep a model from being structurally controllable. True if none do.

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
    _role_notes: Sequence[str] = ()

    @classmethod
    def _of(cls, problem: Problem) -> "Diagnosis":
        with Progress("Diagnosing", 0, brief=problem.graph.is_small):
            return cls(problem, problem.unreached(problem.B), problem.contracting())

    def __bool__(self) -> bool:
        return self.controllable

    @property
    def controllable(self) -> bool:
        """Whether the model is structurally controllable."""
        return len(self._unreachable) == len(self._contracting) == 0

    @cached_property
    def unreachable(self) -> tuple[Hashable, ...]:
        """The states to which no path leads from an input, other than algebraic ones."""
        return self._problem.names.take(self._unreachable)

    @cached_property
    def contracting(self) -> tuple[Hashable, ...]:
        """States that outnumber the states and inputs that drive them (a dilation).

        These are all the states that some maximum matching of ``[A B]`` leaves unmatched.
        """
        return self._problem.names.take(self._contracting)

    @cached_property
    def dimension(self) -> int:
        """The generic dimension of the controllable subspace, computed on first use.

        With an E it is n, less the number of uncontrollable finite modes.
        """
        problem = self._problem
        if problem.E is not None and not self.controllable:
            lost = lost_modes(problem.A, problem.B, problem.E, reachable(problem.links))
            return len(problem.names) - lost
        reached = np.ones(len(self._problem.names), dtype=bool)
        reached[self._unreachable] = False
        if self.controllable or not reached.any():
            return int(reached.sum())
        return controllable_dimension(self._problem.graph, reached)

    @cached_property
    def impulse_controllable(self) -> bool:
        """Whether feedback can remove the impulses that a singular E allows. Else always True."""
        problem = self._problem
        if problem.pencil is None or problem.pencil.blocks is None:
            return True
        return controls_impulses(problem.A, problem.B, problem.E)

    def plot(self, ax: Any = None, title: str | None = None) -> Any:
        """Draw the graph with the unreachable and contracting states.

        Parameters
        ----------
        ax, title
            As in `Pattern.plot`.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> cs.diagnose([[0, 0], [1, 0]], [0, 1]).plot().figure.savefig("diagnosis.png")
        """
        from ctrlstruct.plotting.graphs import plot_diagnosis

        return plot_diagnosis(
            self._problem.drawn,
            self._problem.B,
            self._problem.names.captions(self._problem.signals),
            unreachable=self._unreachable,
            contracting=self._contracting,
            ax=ax,
            title=title,
        )

    def _table(self) -> Table:
        names, faults = self._problem.names, (self._unreachable, self._contracting)
        unreachable, contracting = (np.bincount(x, minlength=len(names)) > 0 for x in faults)
        return Table(
            {"state": names.take(), "unreachable": unreachable, "contracting": contracting}
        )

    def _summary(self) -> Summary:
        names = self._problem.names
        n, facts = len(names), []
        notes = [
            *self._problem.round_off_notes(self._is_also_that_of),
            *self._problem.model_notes(),
        ]
        if n <= MAX_STATES_TO_PRINT_DIMENSION and not self.impulse_controllable:
            facts.append(("impulses", "not controllable (no feedback makes the index 1 or less)"))
        if self.controllable:
            return Summary(
                f"Structurally controllable: {count(n, 'state')}, "
                f"{count(self._problem.B.shape[1], 'input')}.",
                facts,
                notes,
            )
        headline = "Not structurally controllable."
        if not self._problem.B.nnz:
            headline = "Not structurally controllable: the model has no input that drives a state."
        elif n <= MAX_STATES_TO_PRINT_DIMENSION:
            headline += f" The inputs control at most {self.dimension:,} of {n:,} dimensions."
        if len(self._unreachable):
            why = f"no path leads from an input to {count(len(self._unreachable), 'state')}"
            facts.append(("unreachable", names.listing(self._unreachable) + f" ({why})"))
        if len(self._contracting):
            number, phrase = self._problem.neighbours(self._contracting)
            why = (
                f"{count(len(self._contracting), 'state')} with {count(number, 'in-neighbour')}, "
                f"which is {len(self._contracting) - number:,} too few to steer them independently"
            )
            facts.append(("contracting", names.listing(self._contracting) + f" ({why})"))
            facts += [("driven by", phrase)] if number else []
        advice = Text(Call("minimum_inputs"), " finds the fewest states to actuate.")
        return Summary(headline, facts, [*names.notes, *self._role_notes, *notes, advice])

    def _is_also_that_of(self, problem: Problem) -> bool:
        other = Diagnosis._of(problem)
        if (other.controllable, other.unreachable) != (self.controllable, self.unreachable):
            return False
        return (
            len(problem.names) > MAX_STATES_TO_PRINT_DIMENSION or other.dimension == self.dimension
        )


def diagnose(model: Any, B: Any = None, *, tol: float = 0) -> Diagnosis:
    """Find the states that keep a model from being structurally controllable.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.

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
    """
    plant = read_model(model, B, tol=tol)
    return replace(Diagnosis._of(Problem.of(plant)), _role_notes=role_notes(plant))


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
    return Problem.of(read_model(model, B, tol=tol)).is_controllable()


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
    return Problem.of(transposed(read_model(model, C=C, tol=tol)), side=SENSORS).is_controllable()
