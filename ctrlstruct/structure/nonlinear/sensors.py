"""The fewest sensors that make nonlinear equations locally observable."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ctrlstruct.algorithms.covering.implicit import MonotoneTest, cheapest_set
from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.guarantee import Guarantee
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, selection_of
from ctrlstruct.model.equations import as_terms, from_equations
from ctrlstruct.model.model import build_model
from ctrlstruct.model.names import Names, spell
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.budget import Budget, BudgetSpentError
from ctrlstruct.support.errors import InfeasibleError, ModelError, check_time_limit
from ctrlstruct.support.side import SENSORS

if TYPE_CHECKING:
    from ctrlstruct.structure.nonlinear.system import Gradients, NonlinearSystem

_ROWS_IN_A_SECOND = 30_000  # that an elimination takes in


def nonlinear_sensors(
    equations: Mapping[Any, Any],
    outputs: Any = (),
    *,
    inputs: Any = (),
    unknown: Any = (),
    mass: Any = None,
    candidates: Any = None,
    forbidden: Any = (),
    cost: Any = None,
    time_limit: float | None = None,
) -> Selection:
    """Find the fewest sensors with which ``dx/dt = f(x, u)`` is locally observable.

    Parameters
    ----------
    equations, inputs, unknown, mass
        As in `nonlinear_observability`. An unknown parameter cannot be measured.
    outputs : expression, iterable of expressions or mapping, optional
        What is measured already.
    candidates : iterable of expressions or mapping, optional
        What can be measured, in place of the states. A mapping gives each its name, and may give
        a list of expressions for a sensor with several channels.
    forbidden, cost, time_limit
        As in `minimum_sensors`. The test of all allowed sensors together is never cut short.

    Returns
    -------
    Selection
        Always valid. See `Selection.optimal` and `Selection.lower_bound`.

    Raises
    ------
    InfeasibleError
        If something stays unobservable with every allowed sensor.

    See Also
    --------
    nonlinear_observability : The test that the set passes.
    minimum_sensors : The same question for a linear model's pattern.

    Examples
    --------
    >>> from sympy.abc import a, b, c
    >>> cs.nonlinear_sensors({a: -a, b: -2 * b, c: a * b}, forbidden=a).states
    (b, c)
    >>> assays = {"total": a + b, "a alone": a, "b alone": b}
    >>> cs.nonlinear_sensors({a: -a, b: -2 * b}, candidates=assays).chosen
    ('total',)
    """
    from ctrlstruct.structure.nonlinear.system import NonlinearSystem

    budget = Budget(check_time_limit(time_limit))
    devices = (
        dict(enumerate([x] for x in as_terms(equations)))
        if candidates is None
        else _read(candidates)
    )
    channels = [term for terms in devices.values() for term in terms]
    system = NonlinearSystem(equations, outputs, inputs, unknown, mass, channels)
    A, C = np.vsplit(system.depends, [len(equations)])
    signals = [spell(name) for name in outputs] if isinstance(outputs, Mapping) else None
    signals = signals or [f"y[{k}]" for k in range(len(C))]
    dual = build_model(A.T, C.T, names=Names.given(equations), inputs=signals)
    offer = replace(Candidates.of(dual, SENSORS), storage="symbolic")
    if candidates is not None:
        rows = from_equations(dict.fromkeys(equations, 0), inputs=inputs, outputs=channels).C
        widths = np.array([len(terms) for terms in devices.values()])
        offer = replace(
            offer,
            names=Names.given(devices, noun="candidate"),
            allowed=np.ones(len(devices), dtype=bool),
            matrix=rows.T,
            given=rows.T,
            widths=widths if widths.max() > 1 else None,
        )
    problem = Problem.of(dual, offer.priced(forbidden, cost))

    test = _SensorSets(system, problem, budget)
    rank, hidden = system.observed(test.readings(np.flatnonzero(test.allowed), own=True))
    if len(hidden):
        noun = offer.names.noun
        raise InfeasibleError(
            f"No solution: with every allowed {noun} measured the rank is {rank} of "
            f"{len(system.names)}, and these stay unobservable: {system.names.listing(hidden)}. "
            f"Allow more {noun}s, add an output, or take a parameter as known.",
            system.names.take(hidden),
        )
    found = cheapest_set(test, [test.first_set()], test.first_bound())
    guarantee = LocallyObservable(tuple(system.notes), system.error_chance)
    return selection_of(problem, guarantee, found.chosen, found.bound)


@dataclass(frozen=True)
class LocallyObservable(Guarantee):
    """Local observability of equations. The problem has only their pattern, so it has no test."""

    meaning: tuple[str, ...]
    error_chance: float

    def goal(self, problem: Problem) -> str:
        """Return the words for it."""
        return "locally observable"

    def round_off_notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Return none, as the arithmetic is exact."""
        return []

    def notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Say what the answer means, and how sure the bound is."""
        chance = f"The chance that the lower bound is wrong is {self.error_chance:.0e}."
        proof = [f"The set is proved to work. {chance}"] if len(chosen) else []
        return [*self.meaning, *proof]

    def purpose(self, problem: Problem) -> NoReturn:
        """Refuse, since a linear model is not what the sensors were chosen for."""
        raise TypeError("verify tests linear models. Test these by nonlinear_observability.")

    def certificate(self, problem: Problem, chosen: Ints) -> NoReturn:
        """Refuse, since a certificate is about a pattern."""
        raise TypeError("These sensors have no certificate. Test them by nonlinear_observability.")


class _SensorSets(MonotoneTest):
    """The test of sets. It works at the first point, and the others confirm each cut."""

    def __init__(self, system: "NonlinearSystem", problem: Problem, budget: Budget) -> None:
        super().__init__(problem.offer.allowed, problem.offer.units, budget)
        self._system, self._problem = system, problem
        self._rng = np.random.default_rng(0)
        self._valid = self.allowed  # the best set so far

    def readings(self, sensors: Iterable[int], *, own: bool) -> list[int]:
        """Return the readings of some sensors, if need be after the system's own outputs."""
        outputs = len(self._system.outputs)
        channels = self._problem.offer.channels.of(np.fromiter(sensors, dtype=np.intp))
        return [*range(outputs if own else 0), *(outputs + channels).tolist()]

    def first_bound(self) -> int:
        """Learn that each sink component needs a sensor. Those that share none give a bound."""
        bound, used = 0, np.zeros_like(self.allowed)
        for seeing in (self._problem.open_groups @ self._problem.offer.pattern).toarray():
            cut = self.learn(np.flatnonzero(seeing))
            if not used[cut].any():
                bound += int(self.costs[cut].min())
                used[cut] = True
        return bound

    def first_set(self) -> Mask:
        """Find sets greedily from ever more derivatives, so that there is one when time is up."""
        point, allowed, depth = self._system.points[0], np.flatnonzero(self.allowed), 1
        with suppress(BudgetSpentError):
            while True:
                span, chosen = self._span([], depth=depth), np.zeros_like(self.allowed)
                shown = point.known[-1] != 0  # the variables that each reading is known to show
                readings = (self.readings([k], own=False) for k in allowed.tolist())
                counts = [shown[rows].any(axis=0).sum() for rows in readings]
                order = np.argsort(self.prices[allowed] / (np.array(counts) + 1), kind="stable")
                for sensor in allowed[order].tolist():
                    if not span.is_everything:
                        more = self._span([sensor], span, depth)
                        chosen[sensor], span = more.dimension > span.dimension, more
                if span.is_everything:
                    self._valid = min(chosen, self._valid, key=self.merit)
                if len(point.known) < depth or depth >= span.n:
                    break
                depth *= 2
        return self._valid

    def examine(self, chosen: Mask) -> Mask:
        """Add the sensor of a cut that shows most for its price, until the rank is full."""
        chosen = chosen.copy()
        try:
            seen = self._span(np.flatnonzero(chosen))
            while not seen.is_everything:
                cut = self._cut(chosen, seen)
                spans = [self._span([sensor], seen) for sensor in cut]
                gains = np.array([span.dimension - seen.dimension for span in spans])
                best = int(np.lexsort((-gains, self.prices[cut] / gains))[0])
                chosen[cut[best]], seen = True, spans[best]
        except BudgetSpentError:
            return chosen | self._valid
        return chosen

    def improve(self, chosen: Mask, effort: int) -> Mask:
        """Drop the needless sensors of a valid set, the dearest first."""
        chosen = chosen.copy()
        order = self._rng.permutation(np.flatnonzero(chosen & ~self.needed(chosen)))
        with suppress(BudgetSpentError):
            for sensor in order[np.argsort(-self.prices[order], kind="stable")]:
                others = np.setdiff1d(np.flatnonzero(chosen), [sensor])
                chosen[sensor] = not self._span(others).is_everything
        return chosen

    def _cut(self, chosen: Mask, seen: Span) -> Ints:
        """Add every sensor that leaves the rank short. A valid set needs one of the others."""
        cut = np.zeros_like(chosen)
        for sensor in self._rng.permutation(np.flatnonzero(self.allowed & ~chosen)):
            more = self._span([sensor], seen)
            cut[sensor] = more.is_everything
            seen = seen if more.is_everything else more
        others = np.flatnonzero(self.allowed & ~cut)
        if not any(self._is_full_at(others, point) for point in self._system.points[1:]):
            self.learn(np.flatnonzero(cut))
        return np.flatnonzero(cut)

    def _is_full_at(self, sensors: Ints, point: "Gradients") -> bool:
        """Whether some sensors have full rank at a further point."""
        span = self._span(sensors, point=point)
        # Series that have grown long are finished, which frees their memory.
        for k in range(span.n if 4 * len(point.known) > span.n else 0):
            self._check_time()
            point.order(k)
        return span.is_everything

    def _span(
        self,
        sensors: Iterable[int],
        start: Span | None = None,
        depth: int | None = None,
        point: "Gradients | None" = None,
    ) -> Span:
        """Return what sensors add to `start`, or else to the outputs, within `depth` orders."""
        self._check_time()
        point = point or self._system.points[0]
        span = (start or point.empty_span).copy()
        readings = self.readings(sensors, own=start is None)
        self.budget.work += (len(readings) - span.dimension) / _ROWS_IN_A_SECOND
        for _ in islice(point.growing(readings, span), depth):
            self._check_time()
        self.budget.work += span.dimension / _ROWS_IN_A_SECOND
        return span

    def _check_time(self) -> None:
        self.budget.interrupt()
        if self.is_late:
            raise BudgetSpentError


def _read(given: Any) -> dict[Any, list[Any]]:
    """Return the expressions that each sensor on offer reads, by its name."""
    if isinstance(given, Mapping):
        devices = {name: as_terms(terms) for name, terms in given.items()}
    else:
        devices = {term: [term] for term in as_terms(given) if isinstance(term, Hashable)}
        if len(devices) < len(as_terms(given)):
            raise ModelError(
                "A list of candidates must hold distinct expressions. For a sensor with several "
                "channels, give a mapping from names to lists."
            )
    if not (devices and all(devices.values())):
        raise ModelError("candidates, or one of them, is empty.")
    return devices
