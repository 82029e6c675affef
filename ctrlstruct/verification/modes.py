"""Judge each mode of a system: its margin, whether it is lost, and whether that is harmless."""

from functools import cache
from math import log2
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import ThreadpoolController

from ctrlstruct.arrays import Floats, Mask
from ctrlstruct.verification.balance import balance
from ctrlstruct.verification.pbh import Array, Pencil, uncontrollable_modes
from ctrlstruct.verification.progress import Progress

_NOISE = 1e-15  # a part of an eigenvalue this small beside the norm is shown as zero
_thread_pools = cache(ThreadpoolController)


class Modes(NamedTuple):
    """The sorted eigenvalues, with the margin of each and whether it is uncontrollable."""

    eigenvalues: Array
    margins: Floats
    lost: Mask
    stabilizable: bool


def assess(A: Array, B: Array, rtol: float, *, discrete: bool) -> Modes:
    """Test every mode of a system that has at least one state."""
    # NumPy's and SciPy's threads fight over the many small products, at ten times the cost.
    with _thread_pools().limit(limits=1, user_api="blas"), Progress("Margins", 2) as progress:
        system = balance(A, B)
        norm = float(np.linalg.norm(np.hstack(system), 2)) or 1.0
        unit = 2.0 ** round(log2(norm))  # dividing by this rounds nothing
        system, level = (system[0] / unit, system[1] / unit), rtol * norm / unit
        pencil = Pencil(*system, level)
        witnesses = pencil.witnesses(progress.task())
        margins = np.array([witness.margin for witness in witnesses])

        lost, weak = np.zeros(len(A), dtype=bool), np.flatnonzero(margins <= level)
        if len(weak):
            # A real defect shows in every scaling, so one that another scaling cures is not real.
            lifted = balance(A, B, strongly=True)
            other = Pencil(lifted[0] / unit, lifted[1] / unit, level)
            second = cache(lambda point: other.near(point).margin)
            margins[weak] = np.maximum(margins[weak], [second(witnesses[k].point) for k in weak])
        if margins.min() <= level:
            modes = uncontrollable_modes(*system, level, progress.task())
            distances = np.abs(modes[:, None] - pencil.eigenvalues[weak]) ** 2
            lost[weak[linear_sum_assignment(distances)[1]]] = True
            lost &= margins <= level
        hidden = set(pencil.eigenvalues[lost].tolist())
        stabilizable = all(_decays(pencil, mode, unit, discrete) for mode in hidden)

    parts = pencil.eigenvalues.real, pencil.eigenvalues.imag
    real, imaginary = (np.where(np.abs(part) > _NOISE, part, 0) for part in parts)
    order = np.lexsort((imaginary, real.round(12)))
    eigenvalues = (real + 1j * imaginary) * unit
    return Modes(eigenvalues[order], margins[order] * unit / norm, lost[order], stabilizable)


def _decays(pencil: Pencil, mode: complex, unit: float, discrete: bool) -> bool:
    """Whether a mode is stable, and not just a marginal one that round-off has moved."""
    if discrete:
        stable, edge = abs(mode) * unit < 1, np.exp(1j * np.angle(mode)) / unit
    else:
        stable, edge = mode.real < 0, 1j * mode.imag
    return bool(stable) and not pencil.same_mode(mode, edge)
