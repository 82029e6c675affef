"""What the objectives share: the cut that convexity gives, and the work of a solve.

Channel i has the weight ``Rᵢ / wᵢ`` in the cost, where wᵢ is the number of its copies. A least
quadratic cost is then like the resistance of a network with the conductances w, so its reciprocal
is concave in w (Shannon and Hagelbarger, J. Appl. Phys. 27, 1956), and lies below its tangents.
"""

import numpy as np

from ctrlstruct.algorithms.subsets.objective import Cut
from ctrlstruct.support.arrays import Floats

_SAFETY = 30  # a cut's slopes may be this much less accurate than the value
_MOST_MARGIN = 0.3  # a cut that must be lifted further rules out next to nothing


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


def solve_work(n: int) -> float:
    """Return the nominal seconds of a Riccati equation of n states, as fitted on one core."""
    return 6e-4 + 3e-7 * n**2 + 4e-9 * n**3
