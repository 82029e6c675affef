"""Whether a pattern is controllable for every choice of its nonzero values."""

import time
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import plain_cover, search_implicit
from ctrlstruct.algorithms.graphs.forcing import ForcingSets, cancelling_values, forts, weighted
from ctrlstruct.core.candidates import split_offer
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem, require_diagonal_mass
from ctrlstruct.core.selection import Selection, unless_worse
from ctrlstruct.model import matrices
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.matrices import transpose
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names, aligned, is_frame
from ctrlstruct.support.advice import Call, InPython, Option, Text
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.errors import InfeasibleError, ModelError, check_time_limit
from ctrlstruct.support.printing import Summary, Table, TabularReport, count
from ctrlstruct.support.side import SENSORS


@dataclass(frozen=True, eq=False, repr=False)
class StrongControllability(TabularReport):
    """True if every choice of nonzero values is controllable.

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

    @cached_property
    def uncontrolled(self) -> tuple[Hashable, ...]:
        """The states that some values leave in an uncontrollable mode."""
        return self._problem.names.take(np.union1d(*self._forts))

    @cached_property
    def counterexample(self) -> Model | None:
        """An uncontrollable model of this pattern, with integers from -1 to 2; or None."""
        if self.controllable:
            return None
        problem, mode = self._problem, 0 if len(self._forts[0]) else 1
        graph, _ = weighted(problem.A, problem.B, self._maybe_zero)
        arrays = cancelling_values(graph, self._forts[mode], mode), graph.indices, graph.indptr
        values = sp.csr_array(arrays, shape=(graph.rows, graph.columns))
        system = values if problem.offer.storage == "sparse" else values.toarray()
        A, B = system[:, : graph.rows], system[:, graph.rows :]
        return build_model(A, B, names=problem.names, inputs=problem.signals, dt=self._dt)

    def _table(self) -> Table:
        names = self._problem.names
        uncontrolled = np.bincount(np.concatenate(self._forts), minlength=len(names)) > 0
        return Table({"state": names.take(), "uncontrolled": uncontrolled})

    def _summary(self) -> Summary:
        problem, values = self._problem, every_choice(self._maybe_zero)
        notes = problem.round_off_notes(lambda p: passes(p, self._maybe_zero) == bool(self))
        notes += problem.model_notes()
        if self.controllable:
            return Summary(f"The model is controllable for {values}.", notes=notes)
        facts = [
            (label, "in " + problem.names.listing(fort))
            for label, fort in zip(("mode at 0", "other modes"), self._forts, strict=True)
            if len(fort)
        ]
        example = InPython("The attribute counterexample holds such values. ")
        advice = Text(example, Call("strong_inputs"), " finds states to actuate that prevent it.")
        headline = "NOT strongly structurally controllable: some values make a mode uncontrollable."
        return Summary(headline, facts, [*problem.names.notes, *notes, advice])


def strong_controllability(
    model: Any, B: Any = None, *, maybe_zero: Any = None, tol: float = 0
) -> StrongControllability:
    """Test whether a model is controllable whatever its nonzero values are.

    Parameters
    ----------
    model, B, tol
        As in `as_model`. For observability, pass ``dual(model)``.
    maybe_zero : "diagonal" or boolean matrix, optional
        The entries of A that may take any value, zero included, whatever the model has there.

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
    plant = read_model(model, B, tol=tol)
    require_diagonal_mass(plant, "strong_controllability")
    problem, arbitrary = Problem.of(plant), read_maybe_zero(maybe_zero, plant.names)
    found = forts(*weighted(problem.A, problem.B, arbitrary))
    return StrongControllability(problem, arbitrary, found, plant.dt)


def passes(problem: Problem, maybe_zero: Sparse) -> bool:
    """Whether the problem's own inputs control it for all values."""
    return not any(map(len, forts(*weighted(problem.A, problem.B, maybe_zero))))


def every_choice(maybe_zero: Sparse) -> str:
    """Return the words for the values that a guarantee covers."""
    others = f", and any values in {count(maybe_zero.nnz, 'marked place')}"
    return "every choice of nonzero values" + others * bool(maybe_zero.nnz)


def read_maybe_zero(given: Any, names: Names) -> Sparse:
    """Return the entries of A that may take any value, as a boolean CSR array."""
    n, expected = len(names), "maybe_zero must be 'diagonal' or a boolean matrix"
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
    return matrices.nonzeros(marks)


# The fewest states to actuate, or to measure, for a guarantee that holds for all values.


@dataclass(frozen=True, eq=False, repr=False)
class StrongSelection(Selection):
    """States that work for all values, with a signal each."""

    _maybe_zero: Sparse = field(kw_only=True)

    @cached_property
    def _drivers(self) -> Ints:
        return self.indices

    @property
    def _goal(self) -> str:
        return f"{self._problem.side.goal} for {every_choice(self._maybe_zero)}"

    @property
    def _cover_is_tight(self) -> bool:
        return False

    @property
    def _round_off_notes(self) -> list[str]:
        return self._problem.round_off_notes(lambda p: passes(p, self._maybe_zero), self.indices)

    @property
    def _search_notes(self) -> list[str]:
        return [Text("A longer ", Option("time_limit"), " lets the search go further.")]


def strong_inputs(
    model: Any,
    B: Any = None,
    *,
    maybe_zero: Any = None,
    forbidden: Any = (),
    cost: Any = None,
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
    forbidden, cost, keep_inputs, time_limit
        As in `minimum_inputs`.

    Returns
    -------
    Selection
        Always valid, with an input for each state. The problem is NP-hard, so see
        `Selection.optimal` and `Selection.lower_bound`.

    Raises
    ------
    InfeasibleError
        If no set of allowed states will do.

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
    plant = read_model(model, B, tol=tol)
    require_diagonal_mass(plant, "strong_inputs")
    plant, offer = split_offer(plant, None, keep=keep_inputs)
    problem = Problem.of(plant, forbidden, cost, offer=offer)
    return _select(problem, read_maybe_zero(maybe_zero, problem.names), time_limit)


def strong_sensors(
    model: Any,
    C: Any = None,
    *,
    maybe_zero: Any = None,
    forbidden: Any = (),
    cost: Any = None,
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
    forbidden, cost, keep_outputs, time_limit
        As in `minimum_sensors`.

    Returns
    -------
    Selection
        As from `strong_inputs`.

    Raises
    ------
    InfeasibleError
        If no set of allowed states will do.

    See Also
    --------
    strong_inputs : The same question for inputs.

    Examples
    --------
    >>> cs.strong_sensors(cs.as_model([[0, 1], [0, -1]], states=["x", "v"])).states
    ('x',)
    """
    plant = read_model(model, C=C, tol=tol)
    require_diagonal_mass(plant, "strong_sensors")
    dual, offer = split_offer(transposed(plant), None, keep=keep_outputs, side=SENSORS)
    problem = Problem.of(dual, forbidden, cost, offer=offer)
    return _select(problem, transpose(read_maybe_zero(maybe_zero, problem.names)), time_limit)


def _select(problem: Problem, maybe_zero: Sparse, time_limit: float | None) -> Selection:
    """Solve a problem of either side. Of equally good sets, prefer one without rows x' = v."""
    time_limit = check_time_limit(time_limit)
    deadline = None if time_limit is None else time.monotonic() + time_limit
    first = _solve(problem, maybe_zero, deadline)
    doubtful = np.isin(np.arange(len(problem.names)), problem.kinematic)
    if doubtful[first.indices].any():
        with suppress(InfeasibleError):
            stricter = replace(problem, forbidden=problem.forbidden | doubtful)
            other = _solve(stricter, maybe_zero, deadline)
            return unless_worse(other, first)
    return first


def _solve(problem: Problem, maybe_zero: Sparse, deadline: float | None) -> Selection:
    graph, weights = weighted(problem.A, problem.B, maybe_zero)
    names, side, allowed = problem.names, problem.side, ~problem.forbidden
    for fort in filter(len, forts(graph, weights, allowed)):
        raise InfeasibleError(
            f"No solution: for some values a mode of the forbidden states {names.listing(fort)} "
            f"is un{side.goal}, even with all others {side.participle}. Allow at least one.",
            names.take(fort),
        )
    # A valid set also works for almost all values when the entries that may vanish do so.
    relaxed = replace(problem, A=maybe_zero < problem.A, E=None)
    first = np.zeros_like(allowed)
    first[select(relaxed).indices] = True
    costs = problem.costs
    units = np.ones(len(names), dtype=np.int64) if costs is None else costs.units
    cover = plain_cover(sp.hstack([relaxed.A, problem.B]), allowed, units)
    oracle = ForcingSets(graph, weights, allowed, cover.prices)
    best, bound = oracle.first(first), cover.total(first * 1)
    if bound < cover.total(best * 1):
        best, is_proved = oracle.exhaust(oracle.improve(best, 1), units, deadline or inf)
        bound = cover.total(best * 1) if is_proved else bound
    copies, bound = search_implicit(cover, oracle, best, bound, deadline)

    chosen = np.flatnonzero(copies)
    total = len(chosen) if costs is None else costs.total(chosen)
    least = bound if costs is None else float(bound * costs.unit)
    if bound < cover.total(copies):  # rounding must not turn a gap into a proof
        least = min(least, float(np.nextafter(total, 0)))
    return StrongSelection(chosen, total, 0, least, problem, _maybe_zero=maybe_zero)
