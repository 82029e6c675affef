"""The least energy that steers a model from one state to another."""

import warnings
from collections.abc import Callable, Hashable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ctrlstruct.algorithms.linalg.gramian import (
    USABLE,
    GramianFactor,
    Horizon,
    UnstableError,
    relative_error,
)
from ctrlstruct.algorithms.linalg.systems import eigenvalues, is_stable
from ctrlstruct.algorithms.linalg.threads import one_blas_thread
from ctrlstruct.core.verification.rank import rank_of
from ctrlstruct.core.verification.round_off import fails_when_inexact
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.model.names import Names
from ctrlstruct.placement import weights
from ctrlstruct.placement.plant import to_dense
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import EPS, Floats
from ctrlstruct.support.compilation import in_background
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_RICCATI_STATES
from ctrlstruct.support.printing import Chart, Report, Summary, count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import ACTUATORS

Result = TypeVar("Result")

_BRIEF_STATES = 400  # up to this, each call of LAPACK is brief, and best on one thread
_UNDAMPED = 50 * EPS  # a damping ratio that round-off could cause
_SHOWN_ENTRIES = 4  # of the hardest state
_NO_ENERGY = 1e-12  # an energy that round-off explains counts as 0 only below this
_NEEDS = "the energy needs"  # in an error, before what the model lacks
_OVERFLOW = "The Gramian overflows. Rescale the model, or shorten the horizon."


@dataclass(frozen=True, eq=False, repr=False)
class Energy(Report, Chart):
    """What it takes to steer a model. `control_energy` makes one.

    An energy is ``∫ |u|² dt``, or in discrete time ``Σ |u|²``. It is ``inf`` if the state is out
    of reach, and also if double precision cannot resolve it; printing the result tells which.

    Attributes
    ----------
    worst : float
        The energy from 0 to the hardest state of unit length: 1 / λmin of the Gramian W.
    average : float
        The mean over all states of unit length: trace W⁻¹ / n.
    hardest : ndarray
        A state of unit length that takes the `worst` energy.

    Examples
    --------
    >>> energy = cs.control_energy(np.diag([-1, -5]), np.eye(2))
    >>> round(energy.worst, 6), round(energy.average, 6), energy.hardest.round(6)
    (10.0, 6.0, array([0., 1.]))
    """

    worst: float
    average: float
    hardest: Floats
    _factors: tuple[GramianFactor, GramianFactor]  # with different round-off
    _energies: Floats  # along the principal axes, rising; inf where they are not resolved
    _at_least: float  # a lower bound on `worst`
    _error: float  # relative, of `worst`
    _unreachable: int  # dimensions, by the exact rank
    _names: Names
    _dynamic: Names  # the states that are not algebraic
    _horizon: float | None
    _discrete: bool
    _rests_on_errors: bool  # whether the model is uncontrollable within its accuracy

    def __post_init__(self) -> None:
        self.hardest.flags.writeable = False

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states that `hardest` has an entry for: all but the algebraic ones."""
        return self._dynamic.take()

    @property
    def controllable(self) -> bool:
        """Whether every state can be reached within the horizon, in exact arithmetic."""
        return not self._unreachable

    def between(self, x0: Any, x1: Any) -> float:
        """Find the least energy that takes the model from one state to another.

        Parameters
        ----------
        x0, x1 : vector, number or mapping
            The states at the start and at the end of the horizon. A mapping gives some states
            by name, and the others are 0.

        Returns
        -------
        float
            ``inf`` if `x1` is out of reach. Also, with a warning, if round-off hides the answer.

        Examples
        --------
        >>> cart = cs.as_model([[0, 1], [0, 0]], [0, 1], states=["x", "v"])
        >>> round(cs.control_energy(cart, horizon=1).between(0, {"x": 1}), 6)
        12.0
        """
        start, end = self._state(x0, "x0"), self._state(x1, "x1")
        rank = len(self._dynamic) - self._unreachable
        first, second = (factor.energy(start, end, rank) for factor in self._factors)
        if np.inf in (first.value, second.value):
            return np.inf
        is_accurate = second.error + abs(first.value - second.value) <= USABLE * first.value
        # A move that is all round-off, as when the state drifts there by itself, is free.
        if is_accurate or max(first.value, second.value) <= second.floor < _NO_ENERGY:
            return first.value
        warnings.warn(
            "This energy is past what double precision can resolve, so it is given as inf.",
            RuntimeWarning,
            stacklevel=2,
        )
        return np.inf

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.placement import plot_energy

        return plot_energy(self._energies, self._unreachable, self.average, **drawing)

    def _state(self, given: Any, name: str) -> Floats:
        state = weights.read_by_state(given, name, self._names, self._dynamic, 0)
        if state.ndim != 1:
            raise ModelError(f"{name} must be one state, but it has shape {state.shape}.")
        return np.asarray(state)

    def _summary(self) -> Summary:
        order = np.argsort(-np.abs(self.hardest).round(9), kind="stable")[:_SHOWN_ENTRIES]
        order = order[np.abs(self.hardest[order]) > 0.05 * np.abs(self.hardest).max()]
        rest = ", ..." if np.square(self.hardest[order]).sum() < 0.99 else ""
        parts = ", ".join(f"{self._dynamic.text(k)}: {self.hardest[k]:.2g}" for k in order.tolist())
        facts = [("horizon", spell_horizon(self._horizon, self._discrete))]
        notes = self._dynamic.notes
        if self._unreachable:
            advice = Text(Call("nominal_inputs"), " finds the states to actuate.")
            when = " in time" if self._has_few_samples else ""
            return Summary(
                f"No energy is enough: {count(self._unreachable, 'dimension')} of "
                f"{len(self._dynamic):,} cannot be reached{when}.",
                [("such as", parts + rest), *facts],
                notes if self._has_few_samples else [advice, *notes],
            )
        if self.worst == np.inf:
            advice = Text(
                "So few samples may not reach every state. "
                if self._has_few_samples
                else "The model is controllable in exact arithmetic only. ",
                Call("best_inputs"),
                " finds places for more actuators.",
            )
            return Summary(
                "The energy is past what double precision can resolve.",
                [("worst", f"above {self._at_least:.0e}"), *facts],
                [advice],
            )
        if self._rests_on_errors:
            said = "Within the accuracy of its entries the model is not controllable, so the true "
            notes = [Text(said, "energy may be infinite. See ", Call("verify"), "."), *notes]
        digits = int(np.clip(-np.log10(self._error + 1e-16), 2, 4))
        return Summary(
            f"Reaching a state of unit length takes an energy of at most {self.worst:.{digits}g}.",
            [("average", f"{self.average:.{digits}g}"), ("hardest", parts + rest), *facts],
            notes,
        )

    @property
    def _has_few_samples(self) -> bool:
        """Whether the number of samples may be what limits the reach."""
        return self._discrete and self._horizon is not None and self._horizon < len(self._dynamic)


def control_energy(
    model: Any, B: Any = None, *, horizon: float | None = None, tol: float = 0
) -> Energy:
    """Find how much input it takes to reach each state.

    The energies depend on the units of the states and of the inputs.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.
    horizon : float, optional
        The time allowed or, in discrete time, the number of samples. By default it is infinite,
        which needs a stable A.

    Returns
    -------
    Energy

    Raises
    ------
    ModelError
        If an entry has no value, if there are more than 2,000 states, or if the horizon is
        infinite and A is not stable.

    See Also
    --------
    best_inputs : The actuators that need the least, with ``objective="energy"``.
    kalman_rank : Whether every state can be reached at all.

    Notes
    -----
    The least energy from 0 to x is ``xᵀ W⁻¹ x``, where ``W = ∫ exp(At) B Bᵀ exp(Aᵀt) dt`` over the
    horizon. W is never formed: its square root keeps the answer right up to a condition number
    of about 1e26. Two runs with different round-off must agree on it.

    Examples
    --------
    >>> cart = cs.as_model([[0, 1], [0, 0]], [0, 1], states=["x", "v"])
    >>> cs.control_energy(cart, horizon=1)
    Reaching a state of unit length takes an energy of at most 15.21.
      average: 8
      hardest: x: 0.88, v: -0.47
      horizon: 1
    """
    plant = read_model(model, B, tol=tol)
    from ctrlstruct.model.descriptor import dynamic_states

    if (n := dynamic_states(plant.A, plant.E)) > MAX_RICCATI_STATES:
        raise ModelError(
            Text(
                f"The energy is limited to {MAX_RICCATI_STATES:,} states, but this model has "
                f"{n:,}. Reduce it first, or ask ",
                Call("minimum_inputs"),
                ", which takes any size.",
            )
        )
    length = weights.read_horizon(horizon, discrete=bool(plant.dt))
    with Progress("Energy", 1) as progress:
        return interruptibly(n, _energy, plant, length, progress.task())


def interruptibly(states: int, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function so that Ctrl-C is heard at once, with the BLAS threads that suit a model.

    Past the dense limit a model is reduced, which leaves only small dense products.
    """
    with nullcontext() if _BRIEF_STATES < states <= MAX_RICCATI_STATES else one_blas_thread():
        if states > _BRIEF_STATES:  # a long call of LAPACK hears no signal
            return in_background(function, *arguments)()
        return function(*arguments)


def plan(
    A: Floats, length: float | None, discrete: bool, interrupt: Callable[[], None]
) -> tuple[Horizon, Horizon]:
    """Prepare two ways to the Gramian, or explain why there is none."""
    _check_oscillations(A, length, discrete)
    try:
        with np.errstate(all="ignore"):
            first, second = (
                Horizon.of(A, length, discrete=discrete, variant=k, interrupt=interrupt)
                for k in (0, 1)
            )
    except UnstableError:
        if is_stable(eigenvalues(A), discrete=discrete):
            raise ModelError(_OVERFLOW) from None
        pole = least_stable(A, discrete=discrete)
        raise ModelError(
            Text(
                f"An infinite horizon needs a stable A, but the mode at {spell_pole(pole)} "
                "does not die away. Give ",
                Option("horizon"),
                f", the {'number of samples' if discrete else 'time'} allowed.",
            )
        ) from None
    except (OverflowError, np.linalg.LinAlgError):
        raise ModelError(_OVERFLOW) from None
    return first, second


def factored(
    horizons: tuple[Horizon, Horizon], B: Floats, report: Callable[[float], None]
) -> tuple[list[GramianFactor], float] | None:
    """Return the Gramian's factor both ways, and its relative error. None if it overflows."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        factors = [x.factor(B, partial(report, 0.2 + 0.35 * k)) for k, x in enumerate(horizons)]
        if all(np.isfinite(x.inverse_root).all() for x in factors):
            return factors, relative_error(*factors)
    return None


def _check_oscillations(A: Floats, length: float | None, discrete: bool) -> None:
    """Refuse a horizon over which round-off would damp an undamped mode, or make it grow."""
    if length is None or max(float(np.linalg.norm(A, 1)), discrete) * EPS * length < USABLE:
        return
    poles = np.linalg.eigvals(A).astype(complex)
    rates = np.log(poles[poles != 0]) if discrete else poles
    is_undamped = np.abs(rates.real) < _UNDAMPED * np.abs(rates.imag)
    if (np.abs(rates[is_undamped]) * EPS * length > USABLE).any():
        too_long = " is too long: double precision cannot follow an undamped mode for so long."
        raise ModelError(Text(Option("horizon", length), too_long))


def least_stable(A: Floats, *, discrete: bool) -> complex:
    """Return the eigenvalue that decays most slowly, or grows fastest."""
    poles = np.linalg.eigvals(A)
    return complex(poles[(np.abs(poles) if discrete else poles.real).argmax()])


def spell_pole(pole: complex) -> str:
    """Return a real pole, or a conjugate pair, for display."""
    real = pole.real if abs(pole.real) > _UNDAMPED * abs(pole) else 0.0
    return f"{real:.4g} ± {abs(pole.imag):.4g}j" if pole.imag else f"{real:.4g}"


def spell_horizon(length: float | None, discrete: bool) -> str:
    """Return a horizon for display."""
    if length is None:
        return "infinite"
    return count(int(length), "sample") if discrete and length < 1 / EPS else f"{length:g}"


def _energy(plant: Model, length: float | None, report: Callable[[float], None]) -> Energy:
    solved = explicit_form(plant, _NEEDS)
    discrete = bool(plant.dt)
    A, B = (to_dense(weights.real_numbers(getattr(solved, x), x, _NEEDS)) for x in "AB")
    n = len(A)
    if not n:
        raise ModelError("The model has no states with dynamics, so there is nothing to steer.")
    horizons = plan(A, length, discrete, lambda: report(0))
    if (found := factored(horizons, B, report)) is None:
        raise ModelError(_OVERFLOW)
    (factor, other), error = found
    _, roots, axes = np.linalg.svd(factor.inverse_root)
    with np.errstate(over="ignore"):
        energies = roots[::-1] ** 2
        other_worst = np.linalg.norm(other.inverse_root, 2) ** 2
        average = float(energies.mean())
    if not average:
        raise ModelError(_OVERFLOW)
    at_least = float(min(energies[-1], other_worst, 1e301)) / 10
    hardest = axes[0] * np.sign(axes[0][np.abs(axes[0]).round(9).argmax()]) + 0.0
    unreachable = 0
    if not error <= USABLE:
        unreachable = len(plant.names) - rank_of(plant).value
        if discrete and length is not None:
            unreachable = max(unreachable, n - int(length) * B.shape[1])
        resolved = np.count_nonzero(factor.sizes > factor.noise / USABLE)
        energies[min(resolved, n - 1, n - unreachable) :] = np.inf
        average = np.inf
    details = (factor, other), energies, at_least, error, unreachable, plant.names, solved.names
    is_doubtful = average < np.inf and fails_when_inexact(plant, ACTUATORS)
    return Energy(float(energies[-1]), average, hardest, *details, length, discrete, is_doubtful)
