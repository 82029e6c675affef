"""Strong structural controllability: a guarantee for every choice of the nonzero values."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.forts import ForcingTest
from ctrlstruct.algorithms.covering.implicit import cheapest_set
from ctrlstruct.algorithms.covering.search import Covering
from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.forcing import ARBITRARY, cancelling_values, forts, weighted
from ctrlstruct.core.candidates import Candidates, oriented, read_side
from ctrlstruct.core.certificate import Certificate
from ctrlstruct.core.guarantee import Structural
from ctrlstruct.core.lags import choose_with_lags
from ctrlstruct.core.minimum import structural_set
from ctrlstruct.core.problem import Problem, require_diagonal_mass
from ctrlstruct.core.selection import Selection, choose
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.model import matrices
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names, aligned, is_frame
from ctrlstruct.support.advice import InPython, Text
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError, check_time_limit
from ctrlstruct.support.printing import Summary, Table, TabularReport, count
from ctrlstruct.support.side import ACTUATORS, SENSORS, Side


@dataclass(frozen=True, eq=False, repr=False)
class StrongControllability(TabularReport):
    """True if every choice of nonzero values is controllable, or for sensors observable.

    Examples
    --------
    >>> tanks = cs.strong_controllability(np.diag([-1, -2]), [1, 1])
    >>> bool(tanks), tanks.uncontrolled
    (False, (0, 1))
    >>> tanks.counterexample.A
    array([[1, 0],
           [0, 1]])
    """

    _problem: Problem
    _maybe_zero: Sparse
    _forts: tuple[Ints, Ints]
    _dt: float | None

    def __bool__(self) -> bool:
        return self.controllable

    @property
    def controllable(self) -> bool:
        """Whether the model is strongly structurally controllable."""
        return not any(map(len, self._forts))

    @property
    def observable(self) -> bool:
        """The same as `controllable`, for ``sensors=True``."""
        return self.controllable

    @cached_property
    def uncontrolled(self) -> tuple[Hashable, ...]:
        """The states that some values leave in an uncontrollable, or unobservable, mode."""
        return self._problem.names.take(np.union1d(*self._forts))

    @cached_property
    def counterexample(self) -> Model | None:
        """A model of this pattern that fails, with integers from -1 to 2; or None."""
        if self.controllable:
            return None
        problem = self._problem
        mode = 0 if len(self._forts[0]) else 1
        graph, _ = weighted(problem.A, problem.B, self._maybe_zero)
        arrays = cancelling_values(graph, self._forts[mode], mode), graph.indices, graph.indptr
        values = sp.csr_array(arrays, shape=(graph.rows, graph.columns))
        system = values if problem.offer.storage == "sparse" else values.toarray()
        A, B = system[:, : graph.rows], system[:, graph.rows :]
        model = build_model(A, B, names=problem.names, inputs=problem.signals, dt=self._dt)
        return oriented(model, problem.side)

    def _table(self) -> Table:
        names = self._problem.names
        uncontrolled = np.bincount(np.concatenate(self._forts), minlength=len(names)) > 0
        label = self._problem.side.pick("uncontrolled", "unobserved")
        return Table({"state": names.take(), label: uncontrolled})

    def _summary(self) -> Summary:
        problem, side = self._problem, self._problem.side
        guarantee = Strong(maybe_zero=self._maybe_zero)
        notes = problem.round_off_notes(lambda other: guarantee.holds(other) == bool(self))
        notes += problem.model_notes()
        if self.controllable:
            return Summary(f"The model is {guarantee.goal(problem)}.", notes=notes)
        facts = [
            (label, "in " + problem.names.listing(fort))
            for label, fort in zip(("mode at 0", "other modes"), self._forts, strict=True)
            if len(fort)
        ]
        example = InPython("The attribute counterexample holds such values. ")
        advice = Text(example, side.call("strong"))
        advice += f" finds states to {side.verb.lower()} that prevent it."
        headline = f"NOT strongly structurally {side.goal}: some values make a mode un{side.goal}."
        return Summary(headline, facts, [*problem.names.notes, *notes, advice])


def strong_controllability(
    model: Any,
    B: Any = None,
    *,
    maybe_zero: Any = None,
    sensors: bool = False,
    C: Any = None,
    tol: float = 0,
) -> StrongControllability:
    """Test whether a model is controllable, or observable, whatever its nonzero values are.

    Parameters
    ----------
    model, B, C, tol
        As in `as_model`.
    maybe_zero : "diagonal" or boolean matrix, optional
        The entries of A that may take any value, zero included, whatever the model has there.
    sensors : bool, default False
        Whether to ask about observability instead.

    Returns
    -------
    StrongControllability
        True or false. If false, it has a counterexample.

    See Also
    --------
    strong_inputs : The fewest states to actuate for this guarantee.
    diagnose : The same question for almost all values.

    Notes
    -----
    The test takes time linear in the number of nonzeros [1]_. The entries vary independently,
    so a counterexample may break a tie between them that the physics keeps.

    References
    ----------
    .. [1] J. Jia, H. J. van Waarde, H. L. Trentelman and M. K. Camlibel, *A Unifying Framework
       for Strong Structural Controllability*, arXiv:1903.03353.

    Examples
    --------
    >>> cs.strong_controllability([[0, 1], [-4, -1]], [0, 1])
    The model is controllable for every choice of nonzero values.
    >>> cs.kalman_rank(cs.strong_controllability(np.diag([-1, -2]), [1, 1]).counterexample)
    1
    """
    side = Side.of(sensors)
    plant = read_side(model, side, B, C, tol=tol)
    require_diagonal_mass(plant, "strong_controllability")
    return _tested(side, _read_maybe_zero(maybe_zero, plant.names, side), plant)


def strong_inputs(
    model: Any,
    B: Any = None,
    *,
    maybe_zero: Any = None,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    keep_inputs: bool = True,
    time_limit: float | None = None,
    tol: float = 0,
) -> Selection:
    """Find the fewest states to actuate so that every choice of nonzero values is controllable.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.
    maybe_zero
        As in `strong_controllability`.
    forbidden, cost, candidates, keep_inputs, time_limit
        As in `minimum_inputs`. The nonzeros of a candidate may take any nonzero values too.

    Returns
    -------
    Selection
        Always valid, with an input for each state. The problem is NP-hard, so see
        `Selection.optimal` and `Selection.lower_bound`.

    Raises
    ------
    InfeasibleError
        If no set of allowed states, or candidates, will do.

    See Also
    --------
    strong_controllability : The test that the set passes.
    strong_sensors : The same question for outputs.
    nominal_inputs : States that work at the model's own values.

    Notes
    -----
    A valid set must touch every fort: a set of states that holds an uncontrollable mode for some
    values. Simulated annealing finds sets, and an integer program on the forts that are known so
    far gives the bound. For an undirected graph with ``maybe_zero="diagonal"``, the fewest is
    the zero forcing number.

    Examples
    --------
    >>> fork = cs.as_model([[-1, 0, 0], [1, -2, 0], [1, 0, -3]], states=["pump", "a", "b"])
    >>> len(cs.minimum_inputs(fork)), len(cs.strong_inputs(fork))
    (1, 2)
    """
    budget = Budget(check_time_limit(time_limit))
    plant = read_side(model, ACTUATORS, B, tol=tol)
    require_diagonal_mass(plant, "strong_inputs")
    plant, offer = Candidates.read(
        plant, candidates, forbidden=forbidden, cost=cost, keep=keep_inputs, tol=tol
    )
    return _select(plant, offer, maybe_zero, budget)


def strong_sensors(
    model: Any,
    C: Any = None,
    *,
    maybe_zero: Any = None,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    keep_outputs: bool = True,
    time_limit: float | None = None,
    tol: float = 0,
) -> Selection:
    """Find the fewest states to measure so that every choice of nonzero values is observable.

    Parameters
    ----------
    model, C, tol
        As in `as_model`.
    maybe_zero
        As in `strong_controllability`. It marks entries of A, not of its transpose.
    forbidden, cost, candidates, keep_outputs, time_limit
        As in `minimum_sensors`.

    Returns
    -------
    Selection
        As from `strong_inputs`.

    Raises
    ------
    InfeasibleError
        If no set of allowed states, or candidates, will do.

    See Also
    --------
    strong_inputs : The same question for inputs.

    Examples
    --------
    >>> cs.strong_sensors(cs.as_model([[0, 1], [0, -1]], states=["x", "v"])).states
    ('x',)
    """
    budget = Budget(check_time_limit(time_limit))
    dual = read_side(model, SENSORS, C=C, tol=tol)
    require_diagonal_mass(dual, "strong_sensors")
    dual, offer = Candidates.read(
        dual, candidates, side=SENSORS, forbidden=forbidden, cost=cost, keep=keep_outputs, tol=tol
    )
    return _select(dual, offer, maybe_zero, budget)


def _select(plant: Model, offer: Candidates, maybe_zero: Any, budget: Budget) -> Selection:
    marks = _read_maybe_zero(maybe_zero, plant.names, offer.side)

    def solve(part: Model, devices: Candidates) -> Selection:
        kept = slice(None) if part is plant else plant.names.locate_all(list(part.states))
        return choose(Problem.of(part, devices), Strong(maybe_zero=marks[kept][:, kept]), budget)

    return choose_with_lags(plant, offer, solve)


@dataclass(frozen=True, eq=False, kw_only=True)
class Strong(Structural):
    """Controllability for all values."""

    maybe_zero: Sparse

    def goal(self, problem: Problem) -> str:
        """Say which values the guarantee covers."""
        words = f"{problem.side.goal} for every choice of nonzero values"
        if self.maybe_zero.nnz:
            words += f", and any values in {count(self.maybe_zero.nnz, 'marked place')}"
        return words

    def holds(self, problem: Problem) -> bool:
        """Apply the forcing rule."""
        return not any(map(len, forts(*weighted(problem.A, problem.B, self.maybe_zero))))

    def cheapest(self, problem: Problem, budget: Budget) -> Covering:
        """Search for a zero forcing set, starting from the set for almost all values."""
        offer = problem.offer
        graph, weights = _with_offer(problem, self.maybe_zero)
        skipped = graph.rows - len(offer)  # the rows before those on offer
        allowed = np.pad(offer.allowed, (skipped, 0))
        for fort in filter(len, forts(graph, weights, allowed)):
            raise _infeasible(problem, fort[fort < len(problem.names)])
        # A valid set also works for almost all values when the entries that may vanish do so.
        sure = self.maybe_zero < problem.A
        relaxed = structural_set(replace(problem, A=sure, E=None), budget)
        test = ForcingTest(graph, weights, allowed, np.pad(offer.units, (skipped, 0)), budget)
        start, bound = test.first(np.pad(relaxed.copies > 0, (skipped, 0)), relaxed.bound)
        pattern = sp.hstack([sure, problem.B]) if offer.are_states else None
        found = cheapest_set(test, [start], bound, pattern)
        return found._replace(copies=found.copies[skipped:])

    def drivers(self, problem: Problem, chosen: Ints) -> Ints:
        """Give each state a signal of its own."""
        return chosen

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return the proof that the set works for almost all values."""
        return replace(super().certificate(problem, chosen), claims_smallest=False)

    def purpose(self, problem: Problem) -> Purpose:
        """Ask for the forcing rule too."""
        return Purpose(check=partial(_tested, problem.side, self.maybe_zero))


def _tested(side: Side, maybe_zero: Sparse, plant: Model) -> StrongControllability:
    problem = Problem.of(plant, Candidates.of(plant, side))
    maybe_zero = maybe_zero.copy()
    maybe_zero.resize(problem.A.shape)  # for the filters of the chosen candidates
    found = forts(*weighted(problem.A, problem.B, maybe_zero))
    return StrongControllability(problem, maybe_zero, found, plant.dt)


def _with_offer(problem: Problem, maybe_zero: Sparse) -> tuple[Graph, Ints]:
    """Return the weighted graph of ``[A B]``, with a further row for each candidate.

    A candidate's columns have an arbitrary entry in that row, so they force nothing until it is
    chosen. One more column removes the row once all the candidate's states are removed.
    """
    offer, k = problem.offer, len(problem.offer)
    if offer.are_states:
        return weighted(problem.A, problem.B, maybe_zero)
    identity = sp.eye_array(k, format="csr")
    columns = matrices.nonzeros(offer.columns(np.arange(k)))
    locks = ARBITRARY * identity[:, offer.channels.spread(np.arange(k))]
    B = sp.bmat([[problem.B, columns, ARBITRARY * offer.pattern], [None, locks, identity]])
    A, maybe_zero = (sp.block_diag([part, identity], "csr") for part in (problem.A, maybe_zero))
    return weighted(sp.csr_array(A), B, sp.csr_array(maybe_zero))


def _infeasible(problem: Problem, states: Ints) -> InfeasibleError:
    side, listing = problem.side, problem.names.listing(states)
    cause = f"states {listing} is un{side.goal}, even with every allowed candidate."
    if problem.offer.are_states:
        cause = (
            f"forbidden states {listing} is un{side.goal}, even with all others "
            f"{side.participle}. Allow at least one."
        )
    message = f"No solution: for some values a mode of the {cause}"
    return InfeasibleError(message, problem.names.take(states))


def _read_maybe_zero(given: Any, names: Names, side: Side) -> Sparse:
    """Return the entries that may take any value, of A or for sensors of Aᵀ."""
    n = len(names)
    expected = "maybe_zero must be 'diagonal' or a boolean matrix"
    if given is None:
        return sp.csr_array((n, n), dtype=bool)
    if isinstance(given, str):
        if given != "diagonal":
            raise ValueError(f"{expected}, not {given!r}.")
        return sp.eye_array(n, dtype=bool, format="csr")
    if is_frame(given):
        given = aligned(given, "maybe_zero", names, names)
    marks = matrices.convert(matrices.read_matrix(given, "maybe_zero"), "sparse")
    if marks.shape != (n, n):
        raise ModelError(f"{expected} with the shape of A, {(n, n)}, not {marks.shape}.")
    if not sp.issparse(marks) or (marks.data != 1).any():
        raise ModelError(f"{expected}, but it has entries that are neither true nor false.")
    return matrices.nonzeros(matrices.transpose(marks) if side.is_dual else marks)
