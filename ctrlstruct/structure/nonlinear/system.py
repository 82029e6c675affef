"""Nonlinear equations, checked and ready for exact ranks at random points."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from math import ceil, log
from typing import Any

import numpy as np
import sympy

from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.model.equations import as_terms, mass_entries
from ctrlstruct.model.names import Names
from ctrlstruct.model.symbolic.jacobian import checked_terms, time_symbols
from ctrlstruct.model.symbolic.sympy_matrices import solve
from ctrlstruct.model.symbolic.terms import subterms, without_floats
from ctrlstruct.structure.nonlinear.elementary import refusal, simple_fraction
from ctrlstruct.structure.nonlinear.program import Flow, StraightLineProgram
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_NONLINEAR_VARIABLES, MAX_SERIES_ENTRIES
from ctrlstruct.support.progress import Progress

_LEAST_PRIME = 2**30
_ERROR_CHANCE = 1e-9  # trials go on until the chance of a wrong rank is this small,
_MOST_TRIALS = 6  # or until there are so many
_LOCAL = (
    "The answer is local and generic: it holds near almost every state, for almost all parameters "
    "and inputs. Distant states may give equal outputs, and the rank may be lower "
    "at an equilibrium."
)


class Gradients:
    """The gradients of the readings' Lie derivatives at one point, computed as they are needed."""

    def __init__(self, program: StraightLineProgram, flow: Flow, seed: int) -> None:
        self._program, self._flow, self._seed = program, flow, seed
        self.known: list[Ints] = []  # for each order, a row for each reading

    @cached_property
    def empty_span(self) -> Span:
        """The span of no rows. The point and its prime are drawn when this is first asked for."""
        rng = np.random.default_rng(self._seed)
        readings = self._program.results[len(self._flow.rates) :]
        values, prime = self._program.draw(rng)
        self._orders = self._flow.gradients(readings, values, prime, rng)
        return Span(len(self._flow.variables), prime)

    def order(self, k: int) -> Ints:
        """Return the rows of one order."""
        while len(self.known) <= k:
            self.known.append(next(self._orders))
            if len(self.known) == self.empty_span.n:  # the last order, so free the series
                self._orders = iter(())
        return self.known[k]

    def growing(self, readings: Iterable[int], span: Span) -> Iterator[int]:
        """Add the readings' rows to a span, and yield the number of orders that it has so far.

        Once an order of a reading adds nothing, no later one does.
        """
        active, k = list(readings), 0
        while active and k < span.n and not span.is_everything:
            rows = self.order(k)
            active = [at for at in active if not span.is_everything and span.add(rows[at])]
            yield (k := k + 1)


class NonlinearSystem:
    """The system ``M x' = f(x, u, θ)``, with readings: its outputs, and then further ones.

    Attributes
    ----------
    names : Names
        The states, and then the unknown parameters θ.
    outputs : dict
        The system's own outputs by name, which are the first readings.
    depends : ndarray of bool
        For each derivative and then each output, the states that it holds.
    points : list of Gradients
        The random points that must agree before a rank counts as short.
    notes : list of str
        What an answer must say about its meaning.
    """

    def __init__(
        self,
        equations: Any,
        outputs: Any,
        inputs: Any,
        unknown: Any,
        mass: Any,
        further: Sequence[Any] = (),
    ) -> None:
        inputs, unknown = as_terms(inputs), as_terms(unknown)
        _check_variables(equations, inputs, unknown)
        states, signals = list(equations), [*equations, *unknown, *inputs]
        self.names = Names.given([*states, *unknown])
        n, size = len(states), len(self.names)

        named = outputs if isinstance(outputs, Mapping) else dict(enumerate(as_terms(outputs)))
        masses = {} if mass is None else mass_entries(mass, n)
        rows = {f"the equation for {state}": rate for state, rate in equations.items()}
        rows |= {f"output {name!r}": reading for name, reading in named.items()}
        rows |= {f"channel {at} of the candidates": reading for at, reading in enumerate(further)}
        rows |= {f"mass{list(place)}": entry for place, entry in masses.items()}
        terms = checked_terms(signals, rows)
        self.outputs, self.notes = named, [_LOCAL]

        plain = {x: sympy.Symbol(str(x)) for x in signals if not x.is_Symbol}
        clocks = sympy.ordered(time_symbols(signals, terms) - {*signals})
        terms = self._without_floats([term.xreplace(plain) for term in terms])
        terms, switches = self._without_switches(terms, {plain.get(x, x) for x in states})
        rates, readings = terms[:n], terms[n : len(terms) - len(masses)]
        if mass is not None:
            solved = solve(dict(zip(masses, terms[n + len(readings) :], strict=True)), rates)
            if solved is None:
                raise ModelError("mass is singular. Eliminate the algebraic variables first.")
            rates = solved
        columns = {plain.get(x, x): column for column, x in enumerate(states)}
        self.depends: Mask = np.zeros((n + len(named), n), dtype=bool)
        for row, term in zip(self.depends, rates + readings, strict=False):
            row[[columns[part] for part in subterms([term]) if part in columns]] = True
        # A root shows just what its radicand does, which needs no auxiliary variable.
        readings = [x.base if x.is_Pow and x.exp.is_Rational else x for x in readings]

        program = StraightLineProgram.of([*rates, *readings])
        variables, known, times = (
            [program.step_of(plain.get(x, x)) for x in symbols]
            for symbols in (signals[:size], inputs + switches, clocks)
        )
        if len(program.steps) * size**2 > MAX_SERIES_ENTRIES:
            raise ModelError(
                f"These equations are past the limit: they take {len(program.steps):,} operations, "
                f"and with {size} states and unknowns {MAX_SERIES_ENTRIES // size**2:,} are "
                "allowed."
            )
        flow = Flow(program.steps, variables, program.results[:n], known, times)

        # The Schwartz–Zippel lemma: the row of the k-th derivative has degree (2k + 2) d at most.
        chance = min(max(1, size * (size + 1) * program.degree()), _LEAST_PRIME) / _LEAST_PRIME
        needed = ceil(log(_ERROR_CHANCE) / log(chance)) if chance < 1 else _MOST_TRIALS
        self.points = [Gradients(program, flow, seed) for seed in range(min(needed, _MOST_TRIALS))]
        self._chance = chance  # that one point misleads

    @property
    def error_chance(self) -> float:
        """The chance that all the points mislead."""
        return self._chance ** len(self.points)

    def observed(self, readings: Sequence[int]) -> tuple[int, Ints]:
        """Return the rank with some readings, and the variables that stay unobservable.

        The points at which the rank falls short are dropped, as their series may be large.
        """
        size = len(self.names)
        rank, hidden = 0, np.zeros(size, dtype=bool)
        with Progress("Nonlinear rank", len(self.points)) as progress:
            while self.points:
                span, report = self.points[0].empty_span.copy(), progress.task()
                for _ in self.points[0].growing(readings, span):
                    report(span.dimension / size)
                if span.is_everything:
                    return size, np.empty(0, dtype=np.intp)
                if span.dimension > rank:
                    rank, hidden = span.dimension, np.zeros(size, dtype=bool)
                if span.dimension == rank:
                    hidden |= span.random_normal(np.random.default_rng(span.prime)) != 0
                del self.points[0]
        return rank, np.flatnonzero(hidden)

    def _without_floats(self, terms: list[Any]) -> list[Any]:
        fractions = {part: simple_fraction(part) for part in subterms(terms) if part.is_Float}
        if long := [number for number, fraction in fractions.items() if fraction is None]:
            fractions |= {number: without_floats(number) for number in long}
            self.notes.append(
                "Floats that are no simple fractions count as exact, which may hide a relation "
                f"between them: {Names(tuple(map(float, long))).listing()}."
            )
        return [term.xreplace(fractions) for term in terms]

    def _without_switches(self, terms: list[Any], states: set[Any]) -> tuple[list[Any], list[Any]]:
        """Blend the branches of each Piecewise by known inputs, and return those too."""
        switches: dict[Any, Any] = {}  # the input for each condition, in its canonical form
        as_written: dict[Any, str] = {}

        def switch(condition: Any, term: Any) -> Any:
            if not states.isdisjoint(condition.free_symbols):
                raise refusal(term, "it switches on a state. Write the branch that applies")
            opposite = _canonical(~condition)
            if opposite in switches:
                return 1 - switches[opposite]
            as_written.setdefault(_canonical(condition), str(condition))
            return switches.setdefault(_canonical(condition), sympy.Dummy("switch"))

        def blended(term: Any) -> Any:
            if isinstance(term, sympy.Heaviside):
                return switch(term.args[0] >= 0, term)
            *branches, (total, _) = term.args
            for value, condition in reversed(branches):
                total += switch(condition, term) * (value - total)
            return total

        kinds = sympy.Piecewise, sympy.Heaviside
        if any(isinstance(part, kinds) for part in subterms(terms)):
            terms = [term.replace(lambda x: isinstance(x, kinds), blended) for term in terms]
            listing = Names(tuple(as_written.values())).listing()
            self.notes.append(
                "Each switch counts as a known input, so the answer may need data from both of "
                f"its branches, and takes its timing as known: {listing}."
            )
        return terms, list(switches.values())


def _check_variables(equations: Any, inputs: list[Any], unknown: list[Any]) -> None:
    if not isinstance(equations, Mapping):
        raise TypeError(
            "equations must be a mapping from each state to its derivative, not "
            f"{type(equations).__name__}."
        )
    if not equations:
        raise ModelError("equations is empty, so there is nothing to observe.")
    if len(equations) + len(unknown) > MAX_NONLINEAR_VARIABLES:
        raise ModelError(
            f"The nonlinear test takes at most {MAX_NONLINEAR_VARIABLES} states and unknown "
            f"parameters together, but there are {len(equations) + len(unknown):,}."
        )
    for at, parameter in enumerate(unknown):
        if not isinstance(parameter, sympy.Symbol | sympy.Indexed):
            raise TypeError(f"unknown must hold the SymPy symbols of constants, not {parameter!r}.")
        if parameter in [*equations, *inputs, *unknown[:at]]:
            raise ModelError(f"{parameter} is listed twice among the states, inputs and unknown.")


def _canonical(condition: Any) -> Any:
    """Give an inequality one form, whichever way it is written and whether or not it is strict."""
    if not hasattr(condition, "gts"):
        return condition
    return sympy.Ge(condition.gts - condition.lts, 0, evaluate=False)
