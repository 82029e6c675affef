"""Nonlinear equations, checked and ready for exact ranks at random points."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from math import ceil, log
from typing import Any

import numpy as np
import sympy

from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.model.equations import as_terms, from_equations
from ctrlstruct.model.names import Names
from ctrlstruct.model.symbolic.sympy_matrices import scalar
from ctrlstruct.structure.nonlinear.program import Flow, StraightLineProgram
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import Summary, Table, TabularReport
from ctrlstruct.support.progress import Progress

MOST_VARIABLES = 200  # states and unknown parameters: the time grows as their fourth power
_MOST_ENTRIES = 2 * 10**8  # of all the series together, at four bytes each
_LEAST_PRIME = 2**30
_ERROR_CHANCE, _MOST_TRIALS = 1e-9, 6  # trials go on until the chance is this small


class NonlinearSystem:
    """The system ``x' = f(x, u, θ)``, ``y = h(x, u, θ)``.

    Attributes
    ----------
    jacobian : Model
        Its linearisation, which names the states and the outputs.
    names : Names
        The states, and then the unknown parameters θ.
    trials : int
        How many random points must agree before a rank counts as short.
    error_chance : float
        The chance that they all mislead.
    """

    def __init__(self, equations: Any, outputs: Any, inputs: Any, unknown: Any) -> None:
        inputs, unknown = as_terms(inputs), as_terms(unknown)
        outputs = outputs if isinstance(outputs, Mapping) else as_terms(outputs)
        if isinstance(equations, Mapping):
            _check_variables(list(equations), inputs, unknown)
        self.jacobian = from_equations(equations, inputs=inputs + unknown, outputs=outputs)
        self.names = Names.given([*equations, *unknown])

        readings = outputs.values() if isinstance(outputs, Mapping) else outputs
        terms = [scalar(term, "A term") for term in (*equations.values(), *readings)]
        signals = [*equations, *unknown, *inputs]
        clocks = {t for x in signals if not (x.is_Symbol or x.is_Indexed) for t in x.free_symbols}
        clocks |= {x for term in terms for x in term.free_symbols if x.name in ("t", "time")}
        clocks -= {*signals}
        plain = {x: sympy.Symbol(str(x)) for x in signals if not x.is_Symbol}
        program = StraightLineProgram(term.xreplace(plain) for term in terms)
        leaves = [program.step_of(plain.get(x, x)) for x in (*signals, *sympy.ordered(clocks))]
        n, size = len(equations), len(self.names)
        if len(program.steps) * size**2 > _MOST_ENTRIES:
            raise ModelError(
                f"These equations are past the limit: they take {len(program.steps):,} operations, "
                f"and with {size} states and unknowns {_MOST_ENTRIES // size**2:,} are allowed."
            )
        moving = leaves[size : len(signals)], leaves[len(signals) :]
        self._flow = Flow(program.steps, leaves[:size], program.results[:n], *moving)
        self._program, self.is_rational = program, program.is_rational

        # The Schwartz–Zippel lemma: the row of the k-th derivative has degree (2k + 2) d at most.
        chance = min(max(1, size * (size + 1) * program.degree()), _LEAST_PRIME) / _LEAST_PRIME
        needed = ceil(log(_ERROR_CHANCE) / log(chance)) if chance < 1 else _MOST_TRIALS
        self.trials = min(needed, _MOST_TRIALS)
        self.error_chance = chance**self.trials

    def gradients(self, trial: int) -> tuple[Iterator[Ints], int]:
        """Return for each order the rows of the states and then of the outputs; and the prime."""
        rng, n = np.random.default_rng(trial), len(self._flow.rates)
        values, prime = self._program.draw(rng)
        watched = self._flow.variables[:n] + self._program.results[n:]
        return self._flow.gradients(watched, values, prime, rng), prime

    def observed(self, measured: Ints) -> tuple[int, Ints]:
        """Return the rank with the outputs and some `measured` states, and what is unobservable."""
        n, size = len(self._flow.rates), len(self.names)
        rank, hidden = 0, np.zeros(size, dtype=bool)
        with Progress("Nonlinear rank", self.trials) as progress:
            for trial in range(self.trials):
                orders, prime = self.gradients(trial)
                span, report = Span(size, prime), progress.task()
                for rows in orders:
                    seen = *rows[measured], *rows[n:]
                    if not sum(span.add(row) for row in seen if not span.is_everything):
                        break  # once an order adds nothing, no later one does
                    report(span.dimension / size)
                if span.is_everything:
                    return size, np.empty(0, dtype=np.intp)
                if span.dimension >= rank:
                    normal = span.random_normal(np.random.default_rng([trial, 1]))
                    rank, hidden = span.dimension, (normal != 0) | hidden & (span.dimension == rank)
        return rank, np.flatnonzero(hidden)


def _check_variables(states: list[Any], inputs: list[Any], unknown: list[Any]) -> None:
    if not states:
        raise ModelError("equations is empty, so there is nothing to observe.")
    if len(states) + len(unknown) > MOST_VARIABLES:
        raise ModelError(
            f"The nonlinear test takes at most {MOST_VARIABLES} states and unknown parameters "
            f"together, but there are {len(states) + len(unknown):,}."
        )
    for at, parameter in enumerate(unknown):
        if not isinstance(parameter, sympy.Symbol | sympy.Indexed):
            raise TypeError(f"unknown must hold the SymPy symbols of constants, not {parameter!r}.")
        if parameter in [*states, *inputs, *unknown[:at]]:
            raise ModelError(f"{parameter} is listed twice among the states, inputs and unknown.")


# Whether the outputs of nonlinear equations determine their states and unknown parameters.

LOCAL = (
    "The answer is local and generic: it holds near almost every state, for almost all parameters "
    "and inputs. Distant states may give equal outputs, and the rank may be lower "
    "at an equilibrium."
)


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearObservability(TabularReport):
    """True if the outputs determine all the states and unknown parameters, locally.

    Attributes
    ----------
    rank : int
        The generic rank of the observability matrix.
    error_chance : float
        The chance that `rank` is too low, or that a given name is misjudged. It is 0 at full
        rank, and otherwise a bound for rational equations and an estimate for others.

    Examples
    --------
    >>> from sympy.abc import v, x
    >>> report = cs.nonlinear_observability({x: v, v: -(v**2)}, v)
    >>> bool(report), report.rank, report.unobservable
    (False, 1, (x,))
    """

    rank: int
    error_chance: float
    _names: Names
    _hidden: Ints

    def __bool__(self) -> bool:
        return self.observable

    @property
    def observable(self) -> bool:
        """Whether the rank is full: the number of states and unknown parameters."""
        return self.rank == len(self._names)

    @property
    def unobservable(self) -> tuple[Hashable, ...]:
        """The states and unknown parameters that can change without a change in the outputs."""
        return self._names.take(self._hidden)

    def _table(self) -> Table:
        is_seen = ~np.isin(np.arange(len(self._names)), self._hidden)
        return Table({"state": self._names.take(), "observable": is_seen})

    def _summary(self) -> Summary:
        verdict, size = "is" if self else "is NOT", len(self._names)
        headline = f"The system {verdict} locally observable: the rank is {self.rank} of {size}."
        facts = [] if self else [("unobservable", self._names.listing(self._hidden))]
        chance = "none, as a full rank is a proof" if self else f"{self.error_chance:.0e}"
        return Summary(headline, [*facts, ("chance of error", chance)], [LOCAL])


def nonlinear_observability(
    equations: Mapping[Any, Any], outputs: Any, *, inputs: Any = (), unknown: Any = ()
) -> NonlinearObservability:
    """Test whether the outputs of ``dx/dt = f(x, u)`` determine its states, locally.

    Parameters
    ----------
    equations, outputs
        As in `from_equations`. They may hold fractions, powers, ``exp``, ``log``, and ``sin``,
        ``cos`` and ``tan`` and their hyperbolic forms.
    inputs : symbol or iterable of symbols, optional
        Known signals, which vary freely in time.
    unknown : symbol or iterable of symbols, optional
        Parameters to be identified, which count as constant states. Every other symbol is a
        known constant, with a generic value.

    Returns
    -------
    NonlinearObservability
        True at full rank.

    Raises
    ------
    ModelError
        If there is another function, or more than 200 states and unknown parameters.

    See Also
    --------
    nonlinear_sensors : The fewest states to measure.
    is_structurally_observable : The test of a linear model's pattern.

    Notes
    -----
    The rank is that of the gradients of the outputs' Lie derivatives. It is computed exactly,
    from power series at random points modulo random primes [1]_. The seed is fixed.

    References
    ----------
    .. [1] A. Sedoglavic, *A Probabilistic Algorithm to Test Local Algebraic Observability in
       Polynomial Time*, J. Symb. Comput. 33 (2002).

    Examples
    --------
    >>> from sympy.abc import k, m, u, v, x
    >>> spring = {x: v, v: (u - k * x) / m}
    >>> bool(cs.nonlinear_observability(spring, x, inputs=u, unknown=[k, m]))
    True
    >>> cs.nonlinear_observability({x: v, v: -k * x / m}, x, unknown=[k, m]).unobservable
    (k, m)
    """
    system = NonlinearSystem(equations, outputs, inputs, unknown)
    rank, hidden = system.observed(np.empty(0, dtype=np.intp))
    return NonlinearObservability(
        rank, system.error_chance * bool(len(hidden)), system.names, hidden
    )
