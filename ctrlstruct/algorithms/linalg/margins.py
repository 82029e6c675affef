"""The multi-loop disk margins of a feedback loop.

The disk margin is ``1 / max μ(S - I/2)`` over frequency, for the sensitivity S at the actuators or
at the sensors (Seiler, Packard and Gahinet, IEEE Control Syst. Mag. 40(5), 2020). The structured
singular value μ is bounded by ``min ‖D M D⁻¹‖`` over diagonal D, so units do not matter.
"""

from collections.abc import Callable

import numpy as np

from ctrlstruct.algorithms.linalg.systems import (
    System,
    chunks,
    close_loop,
    eigenvalues,
    frequency_response,
    is_stable,
)
from ctrlstruct.support.arrays import EPS, Complexes, Floats, Mask

_POINTS_PER_DECADE = 20  # between the poles, the response is smooth at this scale
_SWEEP_BEYOND = 1e3  # the sweep goes this far past the slowest and the fastest pole
_SAMPLED_SHARE = 0.7  # a sampled peak is at least this share of the true one
_ZOOMS = 3  # on each peak
_ZOOM_POINTS = 9  # so that a zoom narrows a peak fourfold
_SCALING_TOLERANCE = 1e-3  # relative; a bound this near the peak is not worth lowering
_BALANCING_STEPS = 40  # of Osborne's iteration; each about halves the logarithm of an imbalance
_SCHATTEN_POWERS = 16, 256, 4096  # smooth norms that approach the largest singular value


def disk_margins(
    plant: System,
    controller: System,
    *,
    discrete: bool,
    poles: Complexes | None = None,
    is_scaled: tuple[bool, bool] = (True, True),
) -> tuple[float, float]:
    """Return the disk margins at the actuators and at the sensors, for ``u = controller(y)``.

    They are 0 if the loop is unstable, and NaN if round-off hides the decay of some pole. `poles`
    are those of the closed loop, if they are known. A side that is not scaled gets D = I, and so
    a margin that may be too low.
    """
    if poles is None:
        poles = eigenvalues(close_loop(plant, controller).A)
    if not (verdict := is_stable(poles, discrete=discrete)):
        return (np.nan, np.nan) if verdict is None else (0.0, 0.0)
    if not plant.D.size:
        return 2.0, 2.0
    responses = [frequency_response(x, discrete=discrete) for x in (plant, controller)]
    peaks = np.full(2, 0.5)  # of μ on each side; a margin is at most 2

    def sample(frequencies: Floats) -> Floats:
        """Raise the peaks, and return a row of bounds on μ for each side."""
        rows: list[list[Floats]] = [[], []]
        for chunk in chunks(frequencies, max(plant.D.shape) ** 2):
            G, K = (respond(chunk) for respond in responses)
            for side, loops in enumerate((K @ G, G @ K)):
                identity = np.eye(loops.shape[1])
                M = np.asarray(np.linalg.inv(identity - loops) - identity / 2, dtype=complex)
                rows[side].append(peak_bounds(M, peaks[side]) if is_scaled[side] else _norms(M))
                peaks[side] = np.fmax.reduce(rows[side][-1], initial=peaks[side])
        return np.block(rows)

    sample_peaks(sample, telling_frequencies(poles, discrete=discrete))
    at_actuators, at_sensors = (1 / peaks).tolist()
    return at_actuators, at_actuators if plant.D.size == 1 else at_sensors


def sample_peaks(sample: Callable[[Floats], Floats], frequencies: Floats) -> Floats:
    """Return the rows that `sample` gives on a grid, and on ever finer ones near each high peak."""
    samples = [sample(frequencies)]
    highest = np.fmax.reduce(samples[0], axis=1, initial=0.5, keepdims=True)
    sides, places = np.nonzero(is_peak(samples[0]) & (samples[0] > _SAMPLED_SHARE * highest))
    grids, each = np.tile(frequencies, (len(places), 1)), np.arange(len(places))
    for _ in range(_ZOOMS if len(places) else 0):
        low = grids[each, np.maximum(places - 1, 0)]
        high = grids[each, np.minimum(places + 1, grids.shape[1] - 1)]
        grids = np.linspace(low, high, _ZOOM_POINTS, axis=1)
        samples.append(sample(grids.ravel()))
        places = samples[-1].reshape(2, *grids.shape)[sides, each].argmax(axis=1)
    return np.hstack(samples)


def is_peak(sizes: Floats) -> Mask:
    """Return where positive sizes have a local maximum along their last axis."""
    padded = np.insert(sizes, [0, sizes.shape[-1]], 0, axis=-1)
    return (sizes > padded[..., :-2]) & (sizes >= padded[..., 2:])


def narrowed(driven: System, driving: System, weights: Floats) -> tuple[System, System]:
    """Replace the many signals from one system to another by a few that carry as much.

    The new signals are orthonormal combinations of the old ones times the roots of their `weights`.
    The loop keeps its poles, and ``S - I/2`` of the weighted signals keeps its norm.
    """
    scales = np.sqrt(np.where(weights > 0, weights, 1))
    rows = [driven.B / scales, driving.C.T * scales]
    rows += [driven.D / scales] if driven.D.any() else []
    rows += [driving.D.T * scales] if driving.D.any() else []
    basis = np.linalg.qr(np.vstack(rows).T)[0]

    def through(system: System, inputs: Floats) -> System:
        A, B, C, D = system  # a D of zeros may be huge, and yet take no memory
        return System(A, B @ inputs, C, D @ inputs if D.any() else np.zeros((len(D), len(basis.T))))

    scales = scales[:, None]
    return through(driven, basis / scales), through(driving.dual, basis * scales).dual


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
    bounds = _norms(M)
    peak = float(np.fmax(known_peak, 0))
    while len(above := np.flatnonzero(bounds > peak * (1 + _SCALING_TOLERANCE))):
        norm, scales = scaled_norm(M[bounds.argmax()])
        peak = max(peak, norm)
        # The best scaling at one frequency is often good enough at its neighbours.
        bounds[above] = np.minimum(bounds[above], _norms(_scaled(M[above], scales)))
    return bounds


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


def _norms(M: Complexes) -> Floats:
    return np.asarray(np.linalg.norm(M, 2, axis=(1, 2)))


def _scaled(M: Complexes, scales: Floats) -> Complexes:
    return np.asarray(M * scales[..., :, None] / scales[..., None, :])
