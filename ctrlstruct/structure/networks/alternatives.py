"""The other smallest sets: which states they can hold, and each of them in turn."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import Graph, one_per_row
from ctrlstruct.algorithms.graphs.components import Sources
from ctrlstruct.algorithms.olshevsky import entered, place
from ctrlstruct.algorithms.optima import classify
from ctrlstruct.algorithms.pencil import as_matrix, as_sources
from ctrlstruct.core.candidates import Candidates, read_side
from ctrlstruct.core.guarantee import Structural
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, selection_of
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Call, Text
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import Summary, Table, TabularReport, count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import ACTUATORS, Side

CLASSES = "never", "sometimes", "always"


@dataclass(frozen=True, eq=False, repr=False)
class Classification(TabularReport):
    """The states, split by how many of the smallest sets hold them.

    Examples
    --------
    >>> cs.classify_states([[0, 0, 0], [1, 0, 0], [1, 0, 0]]).sometimes
    (1, 2)
    """

    _names: Names
    _side: Side
    _size: int
    _classes: Ints  # positions in `CLASSES`
    _notes: Sequence[str]

    @cached_property
    def always(self) -> tuple[Hashable, ...]:
        """The states in every smallest set."""
        return self._names.take(self._members("always"))

    @cached_property
    def sometimes(self) -> tuple[Hashable, ...]:
        """The states in some smallest sets but not in all."""
        return self._names.take(self._members("sometimes"))

    @cached_property
    def never(self) -> tuple[Hashable, ...]:
        """The states in no smallest set, the forbidden ones among them."""
        return self._names.take(self._members("never"))

    def _members(self, label: str) -> Ints:
        return np.flatnonzero(self._classes == CLASSES.index(label))

    def _table(self) -> Table:
        labels = np.array(CLASSES, dtype=object)[self._classes]
        return Table({"state": self._names.take(), "class": labels})

    def _summary(self) -> Summary:
        kind = self._side.pick("set", "set of sensors")
        return Summary(
            f"A smallest {kind} has {self._size:,} of {count(len(self._names), 'state')}.",
            [(label, self._names.listing(self._members(label))) for label in CLASSES[::-1]],
            [*self._names.notes, *self._notes],
        )


def classify_states(
    model: Any,
    B: Any = None,
    *,
    forbidden: Any = (),
    keep_inputs: bool = True,
    sensors: bool = False,
    C: Any = None,
    tol: float = 0,
) -> Classification:
    """Tell for each state whether all, some or none of the smallest input sets hold it.

    This takes linear time after the matching.

    Parameters
    ----------
    model, B, forbidden, keep_inputs, tol
        As in `minimum_inputs`.
    sensors : bool, default False
        Whether to ask about the sets of `minimum_sensors`. `keep_inputs` then keeps the outputs.
    C
        As in `as_model`.

    Returns
    -------
    Classification

    Raises
    ------
    InfeasibleError
        If no set of allowed states will do.

    See Also
    --------
    all_minimum_inputs : The smallest sets themselves.
    minimum_inputs : One of them.

    Notes
    -----
    Two optimal matchings differ by cycles of the residual graph, so the classes follow from its
    strong components.

    Examples
    --------
    >>> fork = cs.as_model([[0, 0, 0], [1, 0, 0], [1, 0, 0]], states=["hub", "left", "right"])
    >>> cs.classify_states(fork)
    A smallest set has 2 of 3 states.
      always:    hub
      sometimes: left, right
      never:     none
    """
    side = Side.of(sensors)
    plant = read_side(model, side, B, C, tol=tol)
    plant, offer = Candidates.read(plant, side=side, forbidden=forbidden, keep=keep_inputs)
    problem = _one_matching(Problem.of(plant, offer), "classify_states")
    with Progress("Classifying states", 0, brief=problem.graph.is_small):
        placement = problem.solve()
        in_every, in_some = classify(
            problem.graph, problem.forbidden, placement.column_of, problem.sources
        )
    classes = in_some.astype(np.int8) + in_every
    notes = problem.model_notes(np.flatnonzero(in_some))
    return Classification(problem.names, side, len(placement.chosen), classes, notes)


def all_minimum_inputs(
    model: Any, B: Any = None, *, forbidden: Any = (), keep_inputs: bool = True, tol: float = 0
) -> Iterator[Selection]:
    """Iterate over every smallest set of states to actuate, each once.

    There may be exponentially many. Each is computed on demand, with a few matchings.

    Parameters
    ----------
    model, B, forbidden, keep_inputs, tol
        As in `minimum_inputs`.

    Returns
    -------
    iterator of Selection
        The first is the one that `minimum_inputs` gives.

    Raises
    ------
    InfeasibleError
        At once, if no set of allowed states will do.

    See Also
    --------
    classify_states : What these sets have in common, without listing them.
    minimum_inputs : The first of them.

    Examples
    --------
    >>> fork = [[0, 0, 0], [1, 0, 0], [1, 0, 0]]
    >>> sorted(choice.states for choice in cs.all_minimum_inputs(fork))
    [(0, 1), (0, 2)]
    """
    plant = read_side(model, ACTUATORS, B, tol=tol)
    plant, offer = Candidates.read(plant, forbidden=forbidden, keep=keep_inputs)
    problem = _one_matching(Problem.of(plant, offer), "all_minimum_inputs")
    return _enumerate(problem, select(problem))


def _one_matching(problem: Problem, caller: str) -> Problem:
    """Refuse a problem whose smallest sets are not those of one matching."""
    if problem.has_shared_groups:
        shared = np.flatnonzero(np.bincount(problem.open_groups.indices) > 1)
        raise ModelError(
            Text(
                Call(caller),
                " cannot take this descriptor model: its E is singular, and the algebraic "
                f"equations of {problem.names.listing(shared)} drive several dynamic parts. ",
                problem.side.call("minimum"),
                " finds one smallest set.",
            )
        )
    return problem


def _enumerate(problem: Problem, first: Selection) -> Iterator[Selection]:
    """Split the sets on a state that only some hold, so that neither half is ever empty.

    A branch is the sets that hold all of `kept` and none of `banned`, one of which, `known`,
    has been given out. Only a branch with others goes on the stack, which bounds the delay.
    """
    yield first
    stack: list[tuple[Mask, Mask, Ints, int]] = []

    def push(kept: Mask, banned: Mask, known: Ints) -> None:
        graph, sources = _actuated(problem, kept)
        in_every, _ = classify(graph, banned, place(graph, banned, sources).column_of, sources)
        optional = known[~(in_every | kept)[known]]
        if len(optional):
            stack.append((kept, banned, known, int(optional[0])))

    push(np.zeros_like(problem.forbidden), problem.forbidden, first.indices)
    while stack:
        kept, banned, known, state = stack.pop()
        this = np.arange(len(kept)) == state
        graph, sources = _actuated(problem, kept)
        rest = place(graph, banned | this, sources).chosen
        other = np.union1d(np.flatnonzero(kept), rest)
        yield selection_of(problem, Structural(), other)
        push(kept | this, banned, known)
        push(kept, banned | this, other)


def _actuated(problem: Problem, states: Mask) -> tuple[Graph, Sources | None]:
    """Return ``[A B]`` with an input for each marked state, and the sources that are left."""
    columns = np.cumsum(states, dtype=np.int32) - 1
    graph = problem.graph.beside(one_per_row(states, columns, int(states.sum())))
    if problem.sources is None:
        return graph, None
    left = ~entered(problem.sources, np.flatnonzero(states))
    return graph, as_sources(as_matrix(problem.sources.members)[left])
