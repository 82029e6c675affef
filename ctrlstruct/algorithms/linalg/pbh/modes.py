"""Test each mode of a system: its margin, whether it is controllable, and whether it decays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.linalg.balancing import reached_states
from ctrlstruct.algorithms.linalg.pbh.grading import Grade, Graded, Grader
from ctrlstruct.algorithms.linalg.pbh.spectrum import Array, Spectrum
from ctrlstruct.algorithms.linalg.pbh.uncertainty import Accuracy
from ctrlstruct.algorithms.linalg.threads import one_blas_thread
from ctrlstruct.support.arrays import EPS, ROUND_OFF, Floats, Ints, Mask
from ctrlstruct.support.progress import Progress

_RTOL_SAFETY = 8  # a coarse `Accuracy.rtol` is this many times the error to expect
_FEW_STATES = 20  # the test of fewer needs no progress bar


class Stability(NamedTuple):
    """The verdicts in one timebase."""

    stabilizable: bool | None
    is_stable: bool  # whether every mode decays
    may_decay: int = 0  # the number of modes that may decay
    suspects_may_decay: int = 0  # and of those that were not shown to be controllable


def judge(
    A: Array,
    B: Array,
    accuracy: Accuracy,
    timebases: Sequence[bool],
    *,
    negligible: Callable[[Array, Array], Mask] | None = None,
    quick: bool = False,
) -> tuple[Graded, list[Stability]]:
    """Test every mode, and sort them. A timebase is True for discrete time.

    `negligible` marks the entries of a system that may be nothing but round-off; by default none.
    A `quick` run gives only a lower bound for a margin that is plainly large enough.
    """
    n = len(A)
    # States that no input reaches are lost exactly, and would only blur the test of the others.
    reached = reached_states(np.hstack([A, B]) != 0)
    found = Graded(
        eigenvalues=np.zeros(n, dtype=complex),
        margins=np.zeros(n),
        grades=np.full(n, Grade.UNCONTROLLABLE),
        counted=np.ones(n, dtype=bool),
        states=np.ones(n, dtype=bool),
        bits=np.full(n, -np.inf),
        hidden=np.zeros((n, 0)),
        doubted=np.zeros((n, n + B.shape[1]), dtype=bool),
    )
    if not n:
        return found, [Stability(True, True) for _ in timebases]
    unit, shift = unit_and_shift(A, accuracy.is_sampled)
    with one_blas_thread(), Progress("Margins", 1, brief=n < _FEW_STATES) as progress:
        spectrum = Spectrum(A / unit - shift * np.eye(n), shift)
        accuracy = accuracy.with_sampling((spectrum.merged + shift) * unit)
        spectrum.error = accuracy.rtol + accuracy.mixing
        slacks = [
            _stability_margins(spectrum, shift, 1 / unit if discrete else 0)
            for discrete in timebases
        ]
        found.eigenvalues[:] = spectrum.merged
        if reached.any():
            part = A[np.ix_(reached, reached)], B[reached]
            noise = negligible(*part) if negligible else np.zeros(np.hstack(part).shape, dtype=bool)
            nondecaying = np.min(slacks, axis=0)[reached] <= spectrum.error if quick else None
            grader = Grader(*part, noise, spectrum.restricted(reached), accuracy, unit, shift)
            found = _overlaid(found, grader.grade(nondecaying, progress.task()), reached)

    readings = [_stability(found.grades, slack, spectrum.noise(), accuracy) for slack in slacks]
    modes = found.eigenvalues
    is_lost = np.isclose(modes[:, None], modes[~reached], rtol=ROUND_OFF, atol=0).any(axis=1)
    found.margins[is_lost] = 0
    modes += shift
    order = np.lexsort((modes.imag, modes.real.astype(np.float32)))  # pairs stay together
    modes *= unit
    for by_mode in modes, found.margins, found.grades, found.counted:
        by_mode[:] = by_mode[order]
    return found, readings


def unit_and_shift(A: Array, is_sampled: bool) -> tuple[float, float]:
    """Return the numbers for which ``A / unit - shift·I`` is best suited to the test."""
    largest = max(np.abs(A).max(initial=0), is_sampled)
    unit = 2.0 ** (np.frexp(largest)[1] - 1)  # dividing rounds nothing
    # The identity swamps a matrix that is sampled fast, and has no bearing on what is reached.
    is_near_identity = abs(np.diag(A) - 1).max(initial=0) < abs(np.diag(A)).max(initial=0)
    return unit, float(is_sampled and is_near_identity) / unit


def _overlaid(whole: Graded, part: Graded, states: Mask) -> Graded:
    """Write what was found for some states into the arrays for all."""
    for name in "eigenvalues", "margins", "grades", "counted", "states", "bits":
        getattr(whole, name)[states] = getattr(part, name)
    columns = np.r_[states, np.ones(whole.doubted.shape[1] - len(states), dtype=bool)]
    whole.doubted[np.ix_(states, columns)] = part.doubted
    placed = np.eye(len(states))[:, states]
    return whole._replace(hidden=None if part.hidden is None else placed @ part.hidden)


def _stability(grades: Ints, slack: Floats, noise: Floats, accuracy: Accuracy) -> Stability:
    """Count a mode within round-off of the boundary as not decaying, if the floats show that."""
    decays, persists = slack > accuracy.rtol + accuracy.mixing + noise, slack <= accuracy.rtol
    rounding = accuracy.round_off if accuracy.is_given else accuracy.rtol
    if rounding > ROUND_OFF**0.5 and accuracy.is_sampled and not accuracy.is_typed:
        persists = slack < -accuracy.rtol  # few digits round a slow decay in one step to none
    elif accuracy.rtol > ROUND_OFF:
        persists = slack <= accuracy.rtol / _RTOL_SAFETY
    is_safe = bool(decays[grades > Grade.CONTROLLABLE].all())
    verdict = False if persists[grades == Grade.UNCONTROLLABLE].any() else is_safe or None
    counts = int((~persists).sum()), int((~persists & (grades > Grade.CONTROLLABLE)).sum())
    return Stability(verdict, bool(decays.all()), *counts)


def _stability_margins(spectrum: Spectrum, shift: float, radius: float) -> Floats:
    """Return the relative error of A at which each mode stops decaying; at most 0 if it does not.

    The boundary of stability is a circle of `radius`, or without one the imaginary axis.
    """
    modes = spectrum.merged + shift
    edges = radius * np.exp(1j * np.angle(modes)) if radius else 1j * modes.imag
    depths = radius - np.abs(modes) if radius else -modes.real
    inside = np.flatnonzero(depths > EPS * np.abs(modes).max())
    errors = np.minimum(depths, 0) / (np.abs(modes).max() or 1)
    errors[inside] = spectrum.errors_to(inside, edges[inside] - shift)
    return np.asarray(errors)
