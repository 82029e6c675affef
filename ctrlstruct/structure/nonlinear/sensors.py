"""The fewest states to measure so that nonlinear equations are locally observable."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import plain_cover, search_implicit
from ctrlstruct.algorithms.graphs.bipartite import FREE
from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection
from ctrlstruct.model.convert import transposed
from ctrlstruct.structure.nonlinear.observability import LOCAL
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.errors import InfeasibleError, check_time_limit
from ctrlstruct.support.printing import Summary
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import SENSORS

_ROWS_IN_A_UNIT = 30_000  # of work: so many take about a second to eliminate


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearSelection(Selection):
    """States whose measurement makes the nonlinear system observable, with an output each."""

    _error_chance: float = field(kw_only=True)

    def certificate(self) -> NoReturn:
        """Refuse, since a certificate is about a pattern."""
        raise TypeError("These sensors have no certificate. Test them by nonlinear_observability.")

    @cached_property
    def _drivers(self) -> Ints:
        return self.indices

    @cached_property
    def _matching(self) -> Ints:
        return np.full(len(self._names), FREE)

    @property
    def _goal(self) -> str:
        return "locally observable"

    @property
    def _search_notes(self) -> list[str]:
        return [Text("A longer ", Option("time_limit"), " lets the search go further.")]

    def _summary(self) -> Summary:
        summary, odds = super()._summary(), f"{self._error_chance:.0e}"
        chance = f" The set is proved to work. The chance that the lower bound is wrong is {odds}."
        return summary._replace(notes=[*summary.notes, LOCAL + chance * bool(len(self))])


class _Gradients(NamedTuple):
    """The gradients at one random point."""

    own: Span  # of the system's outputs
    rows: Ints  # of each state, and each order

    def span(self, states: Iterable[Any], start: Span | None = None) -> Span:
        """Return what is seen with some states. A state's first needless order is its last."""
        span = (start or self.own).copy()
        for state in states:
            all(not span.is_everything and span.add(row) for row in self.rows[state])
        return span


class _SensorSets:
    """The oracle of the search. It works at the first point, and the others confirm a failure."""

    def __init__(self, points: list[_Gradients], allowed: Mask) -> None:
        self.points, self.allowed = points, allowed
        self.rng, self.work = np.random.default_rng(0), 0.0

    def examine(self, chosen: Mask) -> tuple[Mask, list[Ints]]:
        """Return a valid set that holds `chosen`, and groups of which one must be measured."""
        chosen, groups = chosen.copy(), []
        seen = self._span(np.flatnonzero(chosen))
        while not seen.is_everything:
            # Take every state that leaves the rank short. The others are a group.
            most, group = seen, []
            for state in self.rng.permutation(np.flatnonzero(self.allowed & ~chosen)):
                if (more := self._span([state], most)).is_everything:
                    group.append(state)
                else:
                    most = more
            others = np.setdiff1d(np.flatnonzero(self.allowed), group)
            if not any(point.span(others).is_everything for point in self.points[1:]):
                groups.append(np.sort(group))
            gains = {state: self._span([state], seen) for state in sorted(group)}
            best = max(gains, key=lambda state: gains[state].dimension)
            chosen[best], seen = True, gains[best]
        return chosen, groups

    def improve(self, chosen: Mask, effort: int) -> Mask:
        """Drop the needless states of a valid set."""
        chosen = chosen.copy()
        for state in self.rng.permutation(np.flatnonzero(chosen)):
            chosen[state] = False
            chosen[state] = not self._span(np.flatnonzero(chosen)).is_everything
        return chosen

    def _span(self, states: Any, start: Span | None = None) -> Span:
        span = self.points[0].span(states, start)
        self.work += (
            len(states) + span.dimension - (start.dimension if start else 0)
        ) / _ROWS_IN_A_UNIT
        return span


def nonlinear_sensors(
    equations: Mapping[Any, Any],
    outputs: Any = (),
    *,
    inputs: Any = (),
    unknown: Any = (),
    forbidden: Any = (),
    time_limit: float | None = None,
) -> Selection:
    """Find the fewest states to measure so that ``dx/dt = f(x, u)`` is locally observable.

    Parameters
    ----------
    equations, inputs, unknown
        As in `nonlinear_observability`. An unknown parameter cannot be measured.
    outputs : expression, iterable of expressions or mapping, optional
        What is measured already.
    forbidden, time_limit
        As in `minimum_sensors`.

    Returns
    -------
    Selection
        Always valid. See `Selection.optimal` and `Selection.lower_bound`.

    Raises
    ------
    InfeasibleError
        If something stays unobservable with every allowed state measured.

    See Also
    --------
    nonlinear_observability : The test that the set passes.
    minimum_sensors : The same question for a linear model's pattern.

    Examples
    --------
    >>> from sympy.abc import a, b, c
    >>> cs.nonlinear_sensors({a: -a, b: -2 * b, c: a * b}, forbidden=a).states
    (b, c)
    """
    from ctrlstruct.structure.nonlinear.observability import NonlinearSystem

    time_limit = check_time_limit(time_limit)
    deadline = None if time_limit is None else time.monotonic() + time_limit
    system = NonlinearSystem(equations, outputs, inputs, unknown)
    problem = Problem.of(transposed(system.jacobian), forbidden, side=SENSORS)
    allowed, n, size = ~problem.forbidden, len(problem.names), len(system.names)
    rank, hidden = system.observed(np.flatnonzero(allowed))
    if rank < size:
        raise InfeasibleError(
            f"No solution: with every allowed state measured the rank is {rank} of {size}, and "
            f"these stay unobservable: {system.names.listing(hidden)}. Allow more states, add "
            "an output, or take a parameter as known.",
            system.names.take(hidden),
        )
    points = []
    with Progress("Power series", system.trials) as progress:
        for trial in range(system.trials):
            orders, prime = system.gradients(trial)
            point = _Gradients(Span(size, prime), np.stack(list(orders), axis=1))
            points.append(point._replace(own=point.span(range(n, len(point.rows)))))
            progress.task()(1)
    points.sort(key=lambda point: -point.span(np.flatnonzero(allowed)).dimension)

    cover = plain_cover(sp.eye_array(n, dtype=bool), allowed, np.ones(n, dtype=np.int64))
    oracle, least = _SensorSets(points, allowed), int(not any(p.own.is_everything for p in points))
    copies, bound = search_implicit(cover, oracle, np.zeros_like(allowed), least, deadline)
    chosen, problem = np.flatnonzero(copies), replace(problem, jacobian_notes=(), values=None)
    return NonlinearSelection(
        chosen, len(chosen), 0, bound, problem, _error_chance=system.error_chance
    )
