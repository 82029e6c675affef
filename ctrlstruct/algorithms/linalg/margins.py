"""Frequency responses, and the disk margin of a loop with an observer and a state feedback.

For the margin, see Seiler, Packard and Gahinet, IEEE Control Syst. Mag. 40(5), 2020.
"""

from typing import Any

import numpy as np

from ctrlstruct.support.arrays import EPS, Floats

_POINTS_PER_DECADE = 20  # between the poles, the response is smooth at this scale
_BEYOND = 100  # the sweep goes this far past the slowest and the fastest pole
_PLOTTED = 300  # frequencies, besides those of the resonances
_MOST_DECADES = 4  # of a picture; the slow modes carry the cost
_PROBES = 16  # random inputs, which stand in for more disturbances than this
_RESOLVED = 1e3 * EPS  # of the fastest pole; a slower decay is known to under three digits
_NEAR_THE_TOP = 0.7  # a sampled peak is at least this share of the true one


def disk_margin(
    A: Floats, B: Floats, C: Floats, D: Floats, K: Floats, L: Floats, discrete: bool
) -> float:
    """Return ``1 / ‖S - I/2‖∞``, where S is the sensitivity at the inputs.

    For the gains K and L it is ``I - K (s - A + B K)⁻¹ L (C (s - A + L C)⁻¹ (B - L D) + D)``. Its
    peaks lie within the damping of a pole's frequency. So it is sampled there and on a grid, and
    each high sample is refined. It is NaN if round-off hides the decay of some pole.
    """
    from scipy.linalg import solve_triangular
    from scipy.optimize import minimize_scalar

    if not (K.any() and L.any()):
        return 2.0
    (S, into, left), (T, right, seen) = _schur(A - B @ K, L, K), _schur(A - L @ C, B - L @ D, C)
    poles, diagonal = np.r_[S.diagonal(), T.diagonal()], np.diag_indices(len(A))
    if (1 - np.abs(poles) if discrete else -poles.real).min() < _RESOLVED * np.abs(poles).max():
        return np.nan
    S, T = np.asfortranarray(-S), np.asfortranarray(-T)

    def gain(frequency: float) -> float:
        s = np.exp(1j * frequency) if discrete else 1j * frequency
        S[diagonal], T[diagonal] = np.split(s - poles, 2)
        innovation = seen @ solve_triangular(T, right, check_finite=False) + D
        loop = left @ solve_triangular(S, into @ innovation, check_finite=False)
        return float(np.linalg.norm(np.eye(len(K)) / 2 - loop, 2))

    rates = np.log(poles + (poles == 0) * 1e-3) if discrete else poles
    low = np.abs(rates).min() / _BEYOND
    high = np.pi if discrete else np.abs(rates).max() * _BEYOND
    grid = np.geomspace(low, high, int(_POINTS_PER_DECADE * np.log10(high / low)) + 2)
    sharp = rates[rates.imag > 2 * np.abs(rates.real)]
    near = sharp.imag + np.outer([-1, 0, 1], sharp.real)
    frequencies = np.unique(np.r_[0, grid, near[near < high]])
    frequencies = frequencies[np.diff(frequencies, prepend=-1) > 1e-9 * frequencies]
    gains = np.array([gain(frequency) for frequency in frequencies])
    padded = np.pad(gains, 1)
    is_peak = (gains >= padded[:-2]) & (gains >= padded[2:]) & (gains > _NEAR_THE_TOP * gains.max())
    peak = max(gains.max(), 0 if discrete else 0.5)
    for place in np.flatnonzero(is_peak):
        start, end = frequencies[max(place - 1, 0)], frequencies[min(place + 1, len(gains) - 1)]
        found = minimize_scalar(lambda x, a=start, b=end: -gain(a + x * (b - a)), bounds=(0, 1))
        peak = max(peak, -found.fun)
    return float(1 / peak)


def frequencies_for(A: Floats, *, discrete: bool) -> Floats:
    """Return frequencies at which to draw a response, in radians a unit of time or a sample."""
    poles = np.linalg.eigvals(A).astype(complex)
    rates = np.log(poles[poles != 0]) if discrete else poles
    sizes = np.abs(rates)[np.abs(rates) > 1e-9 * np.abs(rates).max(initial=0)]
    low, high = (sizes.min() / 10, sizes.max() * 10) if len(sizes) else (0.01, 100)
    high = min(high, low * 10**_MOST_DECADES, np.pi if discrete else np.inf)
    low = min(low, high / 100)
    peaks = np.sort(rates.imag[(rates.imag > low) & (rates.imag < high)])[:_PLOTTED]
    return np.union1d(np.geomspace(low, high, _PLOTTED), peaks * (1 + 1e-4))


def frobenius_gains(
    A: Floats, B: Floats, C: Floats, frequencies: Floats, *, discrete: bool
) -> Floats:
    """Return the Frobenius norm of ``C (s - A)⁻¹ B``, whose square the H2 norm integrates.

    For many inputs it is Hutchinson's estimate (Commun. Stat. Simul. Comput. 18, 1989).
    """
    from scipy.linalg import solve_triangular

    if B.shape[1] > _PROBES:
        B = B @ np.random.default_rng(0).choice([-1, 1], (B.shape[1], _PROBES)) / np.sqrt(_PROBES)
    T, right, left = _schur(A, B, C)
    poles, T = T.diagonal().copy(), np.asfortranarray(-T)
    gains = []
    for s in np.exp(1j * frequencies) if discrete else 1j * frequencies:
        T[np.diag_indices(len(T))] = s - poles
        gains.append(np.linalg.norm(left @ solve_triangular(T, right, check_finite=False)))
    return np.array(gains)


def _schur(A: Floats, B: Floats, C: Floats) -> tuple[Any, Any, Any]:
    """Return a similar system with a triangular A. Without balancing, units would spoil it."""
    from scipy.linalg import schur

    from ctrlstruct.algorithms.linalg.balancing import state_scaling

    units = state_scaling(A)
    T, U = schur(A * units / units[:, None], output="complex")
    return T, U.conj().T @ (B / units[:, None]), C * units @ U
