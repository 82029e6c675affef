"""What the objectives share: the bounds that convexity and ideal devices give.

Channel i has the weight ``Rᵢ / wᵢ`` in the cost, where wᵢ is the number of its copies. A least
quadratic cost is then like the resistance of a network with the conductances w, so its reciprocal
is concave in w (Shannon and Hagelbarger, J. Appl. Phys. 27, 1956), and lies below its tangents.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.algorithms.linalg.systems import frequency_response
from ctrlstruct.algorithms.subsets.objective import Cut
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.arrays import Floats

_SAFETY = 30  # a cut's slopes may be this much less accurate than the value
_MOST_MARGIN = 0.3  # a cut that must be lifted further rules out next to nothing
_PEAK_SAMPLES = 4_000  # a peak lies within 1% of the highest of these and of those near the poles


def tangent_cut(
    value: float, error: float, slopes: Floats, offset: float, weights: Floats
) -> list[Cut]:
    """Return the tangent of ``1 / value``, lifted clear of round-off, if it is accurate enough.

    `slopes` is minus the gradient, and `error` the relative error of the value. By Euler's theorem
    ``value = offset + slopes @ weights``, and any defect in that counts as error too.
    """
    if not (value and np.isfinite(slopes).all()):
        return []
    defect = abs(offset + float(slopes @ weights) - value) / value
    if not (margin := _SAFETY * (error + defect) + 1e-12) < _MOST_MARGIN:
        return []
    scale = (1 + margin) / value
    return [Cut((offset / value + margin) * scale, (slopes / value + margin) * scale)]


def without_dynamics(plant: Plant) -> Plant:
    """Return a plant whose devices have no dynamics, and with which no set does worse.

    What an actuator G delivers has at most ``‖G‖∞²`` times the power of its command, so an ideal
    one with the weight ``R / ‖G‖∞²`` can deliver the same at no higher cost. Sensors are the dual.
    """
    R = plant.R / _peak_gains(plant.lags, plant.discrete) ** 2
    RN = plant.RN / _peak_gains(plant.sensor_lags, plant.discrete) ** 2
    return replace(plant, R=R, RN=RN, lags=None, sensor_lags=None)


def _peak_gains(systems: NDArray[Any] | None, discrete: bool) -> Floats:
    """Return an upper bound on the H∞ norm of each SISO system. None stands for a gain of 1."""
    if systems is None:
        return np.ones(1)
    peaks = {id(None): 1.0}
    for key, system in {id(x): x for x in systems if x is not None}.items():
        peaks[key] = abs(system.D.item()) or 1e-150
        if len(system.A):
            poles = np.linalg.eigvals(system.A).astype(complex)
            rates = np.log(poles[poles != 0]) if discrete else poles
            around = abs(rates.imag) + np.linspace(-4, 4, 81)[:, None] * rates.real
            sizes = np.append(abs(rates), np.pi) if discrete else abs(rates)
            wide = np.geomspace(
                sizes.min() / 100, np.pi if discrete else 100 * sizes.max(), _PEAK_SAMPLES
            )
            response = frequency_response(system, discrete=discrete)
            peaks[key] = 1.01 * abs(response(np.r_[0, abs(around.ravel()), wide])).max()
    return np.array([peaks[id(system)] for system in systems])


def solve_work(n: int) -> float:
    """Return the nominal seconds of a Riccati equation of n states, as fitted on one core."""
    return 6e-4 + 3e-7 * n**2 + 4e-9 * n**3
