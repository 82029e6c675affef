"""Whether the outputs of nonlinear equations determine their states and unknown parameters."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlstruct.model.names import Names
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.printing import Summary, Table, TabularReport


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
    _notes: tuple[str, ...]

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
        return Summary(headline, [*facts, ("chance of error", chance)], self._notes)


def nonlinear_observability(
    equations: Mapping[Any, Any],
    outputs: Any,
    *,
    inputs: Any = (),
    unknown: Any = (),
    mass: Any = None,
) -> NonlinearObservability:
    """Test whether the outputs of ``dx/dt = f(x, u)`` determine its states, locally.

    Parameters
    ----------
    equations, outputs
        As in `from_equations`. They may hold any composition of elementary functions. A
        ``Piecewise`` or ``Heaviside`` that switches on no state counts as a known input.
    inputs : symbol or iterable of symbols, optional
        Known signals, which vary freely in time.
    unknown : symbol or iterable of symbols, optional
        Parameters to be identified, which count as constant states. Every other symbol is a
        known constant, with a generic value.
    mass : matrix, optional
        As in `from_equations`. It must be nonsingular.

    Returns
    -------
    NonlinearObservability
        True at full rank.

    Raises
    ------
    ModelError
        If a function is not elementary, or there are more than 200 states and unknown parameters.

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
    from ctrlstruct.structure.nonlinear.system import NonlinearSystem

    system = NonlinearSystem(equations, outputs, inputs, unknown, mass)
    chance = system.error_chance
    rank, hidden = system.observed(range(len(system.outputs)))
    chance = chance if len(hidden) else 0.0
    return NonlinearObservability(rank, chance, system.names, hidden, tuple(system.notes))
