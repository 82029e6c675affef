"""Modes on the stability boundary that some outputs do not see, such as a grid's common angle.

If the columns of V span such modes, ``A + V X`` gives the same outputs as A for any X. So they can
be moved to a stable pole, after which Riccati and Lyapunov equations have their usual solutions.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ctrlstruct.support.arrays import ROUND_OFF, Floats, Ints

_UNSEEN = 10 * ROUND_OFF  # a singular value of [A - λI; C], in balanced units
_PRESENT = 1e-6  # a state's part in a mode, relative to the largest, in balanced units


class UnseenMode(NamedTuple):
    """All the modes at one pole that were moved."""

    pole: complex
    basis: Floats  # V, with a column for each pole; a complex pair has two
    states: Ints  # those that take part


def unseen_poles(A: Floats, C: Floats, *, discrete: bool) -> list[complex]:
    """Return the distinct poles on the boundary at which C misses a mode, by the PBH test."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unobservable_mode

    poles: list[complex] = []
    if np.count_nonzero(C) == len(C) and C.any(axis=0).all():  # each state has its own output
        return poles
    while (mode := unobservable_mode(A, C, discrete=discrete, growing=False)) is not None:
        A, moved = move_unseen(A, C, [mode.value], discrete=discrete)
        if not moved:
            break
        poles.append(mode.value)
    return poles


def move_unseen(
    A: Floats, C: Floats, poles: Iterable[complex], *, discrete: bool
) -> tuple[Floats, list[UnseenMode]]:
    """Return A with the modes at some poles that C does not see moved to a fast one, and those."""
    from ctrlstruct.algorithms.linalg.balancing import balancing, scaled

    n, modes = len(A), []
    powers = balancing(A.T, C.T)
    dual = scaled(np.hstack([A.T, C.T]), powers)
    target = 0 if discrete else -(np.abs(dual).max() or 1)
    for pole in poles:
        bases = []
        # Moving an eigenvector makes an eigenvector of the next in its Jordan chain.
        while (V := _left_null_space(dual, pole)).size:
            bases.append(V)
            moved = dual[:, :n] + V @ (target * V.T - V.T @ dual[:, :n])
            dual[:, :n] = np.where(np.abs(moved) < ROUND_OFF * np.abs(dual[:, :n]), 0, moved)
        if bases:
            V = np.hstack(bases)
            states = np.flatnonzero(np.abs(V).max(axis=1) > _PRESENT)
            modes.append(UnseenMode(pole, np.ldexp(V, powers[:, :1]), states))
    return (scaled(dual[:, :n], -powers[:, :n]).T if modes else A), modes


def _left_null_space(system: Floats, pole: complex) -> Floats:
    """Return a real orthonormal basis for the left null spaces of ``[A - λI, B]`` at λ and λ̄."""
    shift = (pole if pole.imag else pole.real) * np.eye(*system.shape)
    # Each equation is judged by its own terms, or a slow mode would vanish beside a fast one.
    terms = (np.abs(system) + np.abs(shift)).max(axis=0) + 1e-300
    vectors, values, _ = np.linalg.svd((system - shift) / terms, full_matrices=False)
    V = vectors[:, values < _UNSEEN]
    if pole.imag and V.size:
        vectors, values, _ = np.linalg.svd(np.hstack([V.real, V.imag]), full_matrices=False)
        V = vectors[:, values > _PRESENT]
    return np.where(np.abs(V) < ROUND_OFF, 0, V.real)
