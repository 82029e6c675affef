"""The multi-loop disk margins of a feedback loop.

The disk margin is ``1 / max μ(S - I/2)`` over frequency, for the sensitivity S at the actuators or
at the sensors (Seiler, Packard and Gahinet, IEEE Control Syst. Mag. 40(5), 2020). The structured
singular value μ is bounded by ``min ‖D M D⁻¹‖`` over diagonal D, so units do not matter.
"""

from collections.abc import Callable

import numpy as np

from ctrlstruct.algorithms.linalg.systems import (
    CHUNK_ENTRIES,
    Complexes,
    System,
    close_loop,
    eigenvalues,
    frequency_response,
    is_stable,
)
from ctrlstruct.support.arrays import EPS, Floats

MOST_LOOPS = 200  # on one side; each frequency takes an SVD of this size
_POINTS_PER_DECADE = 20  # between the poles, the response is smooth at this scale
_SWEEP_BEYOND = 1e3  # the sweep goes this far past the slowest and the fastest pole
_SAMPLED_SHARE = 0.7  # a sampled peak is at least this share of the true one
_ZOOMS, _ZOOM_POINTS = 3, 9  # each zoom on a peak narrows it fourfold
_SCALING_TOLERANCE = 1e-3  # relative; a bound this near the peak is not worth lowering
_BALANCING_STEPS = 40  # of Osborne's iteration; each about halves the logarithm of an imbalance
_SCHATTEN_POWERS = 16, 256, 4096  # smooth norms that approach the largest singular value


def disk_margins(
    plant: System, controller: System, *, discrete: bool, poles: Complexes | None = None
) -> tuple[float, float]:
    """Return the disk margins at the actuators and at the sensors, for ``u = controller(y)``.

    They are 0 if the loop is unstable, and NaN if round-off hides the decay of some pole. `poles`
    are those of the closed loop, if they are known.
    """
    if poles is None:
        poles = eigenvalues(close_loop(plant, controller).A)
    if not (verdict := is_stable(poles, discrete=discrete)):
        return (np.nan, np.nan) if verdict is None else (0.0, 0.0)
    G = frequency_response(plant, discrete=discrete)
    K = frequency_response(controller, discrete=discrete)
    frequencies = telling_frequencies(poles, discrete=discrete)
    return margins_of_responses(lambda at: (G(at), K(at)), frequencies)


def margins_of_responses(
    respond: Callable[[Floats], tuple[Complexes, Complexes]],
    frequencies: Floats,
    *,
    refine: bool = True,
) -> tuple[float, float]:
    """Return the disk margins at the actuators and at the sensors of a loop known to be stable.

    `respond` gives the plant's and the controller's responses at some frequencies. It is asked for
    the rising `frequencies` and, with `refine`, for more near each peak. A side with more than
    `MOST_LOOPS` channels gets NaN.
    """
    sensors, actuators = respond(frequencies[:1])[0].shape[1:]
    if not (sensors and actuators):
        return 2.0, 2.0
    sides = [side for side, size in enumerate((actuators, sensors)) if size <= MOST_LOOPS]
    if sensors == actuators == 1:
        sides = [0]  # a single loop is the same at both ends
    widest = min(max(sensors, actuators), MOST_LOOPS) * max(sensors, actuators)
    peaks = np.full(2, np.nan)

    def sample(at: Floats) -> Floats:
        """Return a row of bounds on μ for each side. Only the highest are tight."""
        rows = []
        for chunk in np.array_split(at, min(len(at) * widest // CHUNK_ENTRIES + 1, len(at))):
            G, K = respond(chunk)
            loops = (G @ K if side else K @ G for side in sides)
            rows.append(list(map(peak_bounds, map(_centred_sensitivity, loops), peaks[sides])))
            peaks[sides] = np.fmax(peaks[sides], np.max(rows[-1], axis=1))
        return np.hstack(rows)

    if not sides:
        return np.nan, np.nan
    bounds = sample(frequencies)
    padded = np.pad(bounds, ((0, 0), (1, 1)))
    is_peak = (bounds > padded[:, :-2]) & (bounds >= padded[:, 2:])
    rows, places = np.nonzero(is_peak & (bounds > _SAMPLED_SHARE * peaks[sides, None]))
    grids, each = np.tile(frequencies, (len(places), 1)), np.arange(len(places))
    for _ in range(_ZOOMS if refine and len(places) else 0):
        low = grids[each, np.maximum(places - 1, 0)]
        high = grids[each, np.minimum(places + 1, grids.shape[1] - 1)]
        grids = np.linspace(low, high, _ZOOM_POINTS, axis=1)
        places = sample(grids.ravel()).reshape(len(sides), *grids.shape)[rows, each].argmax(axis=1)
    at_actuators, at_sensors = np.minimum(1 / peaks, 2).tolist()
    return at_actuators, at_actuators if sensors == actuators == 1 else at_sensors


def phase_margin(disk_margin: float) -> float:
    """Return the degrees by which the phases of all loops may change at once."""
    return float(np.degrees(2 * np.arctan(disk_margin / 2)))


def scaled_norm(M: Complexes) -> tuple[float, Floats]:
    """Return ``min ‖D M D⁻¹‖`` over positive diagonal D, and the diagonal that gives it.

    The norm is convex in log D (Sezginer and Overton, IEEE Trans. Autom. Control 35, 1990), but
    not smooth. So BFGS minimises Schatten norms of rising powers, from Osborne's balance.
    """
    from scipy.optimize import minimize

    def log_norm(logs: Floats, power: int) -> tuple[float, Floats]:
        U, values, V = np.linalg.svd(_scaled(M, np.exp(logs)))
        shares = (values / values[0]) ** power
        slopes = (np.abs(U) ** 2 - np.abs(V.T) ** 2) @ shares / shares.sum()
        return np.log(values[0]) + np.log(shares.sum()) / power, slopes

    logs = np.log(balance(M[None])[0])
    limits = np.add.outer(logs, [np.log(EPS), -np.log(EPS)])  # a triangular M has no best D
    for power in _SCHATTEN_POWERS if len(M) > 1 and M.any() else ():
        logs = minimize(log_norm, logs, (power,), "L-BFGS-B", jac=True, bounds=limits, tol=1e-6).x
    return float(np.linalg.norm(_scaled(M, np.exp(logs)), 2)), np.exp(logs)


def telling_frequencies(poles: Complexes, *, discrete: bool) -> Floats:
    """Return a grid that misses no peak of a stable system, in radians a unit of time or a sample.

    A sharp peak lies within the damping of a pole's frequency, so there are three points for each.
    """
    rates = np.log(np.where(poles == 0, EPS, poles)) if discrete else poles
    low = min(np.abs(rates).min(), np.pi if discrete else np.inf) / _SWEEP_BEYOND
    # The open loop may have a pole at the Nyquist frequency, or at that of a closed-loop pole.
    high = np.pi * (1 - 1e-6) if discrete else np.abs(rates).max() * _SWEEP_BEYOND
    grid = np.geomspace(low, high, int(_POINTS_PER_DECADE * np.log10(high / low)) + 2)
    sharp = rates[rates.imag > 2 * np.abs(rates.real)]
    near = sharp.imag + np.outer([-1, 0.01, 1], sharp.real)
    frequencies = np.unique(np.r_[grid, near[near < high]])
    return np.asarray(frequencies[np.diff(frequencies, prepend=-1) > 1e-12 * frequencies])


def peak_bounds(M: Complexes, known_peak: float = 0) -> Floats:
    """Return an upper bound on μ of each matrix. The highest is tight, if above `known_peak`."""
    if M.shape[1] == 1:
        return np.asarray(np.abs(M[:, 0, 0]))
    M = _scaled(M, balance(M))
    bounds = np.linalg.norm(M, 2, axis=(1, 2))
    peak = float(np.fmax(known_peak, 0))
    while len(above := np.flatnonzero(bounds > peak * (1 + _SCALING_TOLERANCE))):
        norm, scales = scaled_norm(M[bounds.argmax()])
        peak = max(peak, norm)
        # The best scaling at one frequency is often good enough at its neighbours.
        others = np.linalg.norm(_scaled(M[above], scales), 2, axis=(1, 2))
        bounds[above] = np.minimum(bounds[above], others)
    return np.asarray(bounds)


def balance(M: Complexes) -> Floats:
    """Return for each matrix the D with the least Frobenius norm of ``D M D⁻¹``.

    This is Osborne's iteration (J. ACM 7, 1960), with half steps for all rows at once.
    """
    squares = np.abs(M) ** 2 * (1 - np.eye(M.shape[1]))
    floor = EPS * np.abs(M.diagonal(axis1=1, axis2=2)).max(axis=1, keepdims=True) ** 2 + 1e-100
    weights = np.ones(M.shape[:2])  # the squares of D
    for _ in range(_BALANCING_STEPS):
        rows = weights * (squares @ (1 / weights)[..., None])[..., 0]
        columns = (weights[:, None] @ squares)[:, 0] / weights
        steps = ((columns + floor) / (rows + floor)) ** 0.25
        weights *= steps
        if np.abs(steps - 1).max() < _SCALING_TOLERANCE:
            break
    return np.asarray(np.sqrt(weights))


def _centred_sensitivity(loops: Complexes) -> Complexes:
    """Return ``S - I/2`` for each loop gain."""
    identity = np.eye(loops.shape[1])
    return np.asarray(np.linalg.inv(identity - loops) - identity / 2)


def _scaled(M: Complexes, scales: Floats) -> Complexes:
    return np.asarray(M * scales[..., :, None] / scales[..., None, :])
