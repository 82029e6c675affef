"""The cost of the best output feedback, for a set of actuators and sensors.

By the separation principle it is ``trace(P W) + trace(S K Y Kᵀ)``, for the regulator's P, gain K
and weight S, and the filter's error covariance Y (Zhou, Doyle and Glover, Robust and Optimal
Control, 1996, chapter 14). P depends on the actuators alone and Y on the sensors alone, so the
cache shares each solve among all the sets that have that half.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.linalg.lyapunov import truncation
from ctrlstruct.algorithms.subsets.objective import Cut, Evaluation, Objective, Solves, distinct
from ctrlstruct.placement.objectives.lqr import LQR, Feedback
from ctrlstruct.support.arrays import Floats, Ints

_OVERHEAD = 1.5e-4  # nominal seconds to join two solutions
_SAFETY = 30  # the second term may be this much less accurate than the two Riccati costs


class Half(NamedTuple):
    """The regulator, or the filter as the dual's regulator."""

    objective: LQR
    items: Ints  # for each item of the loop, its item in this half, or -1

    def weights(self, weights: Floats) -> Floats:
        """Return this half of a set."""
        ours = self.items >= 0
        sums = np.bincount(self.items[ours], weights[ours], len(self.objective.channels))
        return sums.astype(float)

    def gather(self, values: Floats) -> Floats:
        """Return a row for each item of the loop, which is zero if it is not in this half."""
        return np.asarray(np.concatenate([values, np.zeros((1, *values.shape[1:]))])[self.items])


class LQG(Objective):
    """An item is an actuator, a sensor, or a pair of them."""

    is_continuous = True

    def __init__(self, regulator: Half, estimator: Half) -> None:
        self.halves = regulator, estimator
        self.work = regulator.objective.work + estimator.objective.work
        self._units = regulator.objective.units * estimator.objective.units

    def parts(self, weights: Floats) -> list[tuple[Objective, Floats]]:
        """Return the two Riccati equations."""
        return [(half.objective, half.weights(weights)) for half in self.halves]

    def evaluate(self, weights: Floats, cutoff: float, cache: Solves) -> Evaluation:
        """Join the two solutions. Each half alone is a lower bound."""
        parts, sides = self.parts(weights), list[Evaluation]()
        cache.budget.work += _OVERHEAD
        for objective, part in parts:
            sides.append(cache.solve(objective, part, cutoff))
            if sides[-1].value == np.inf or sides[-1].lower_bound > cutoff:
                return Evaluation(np.inf, sides[-1].lower_bound)
        control, estimation = (cache.solution(*part) for part in parts)
        gain = control.weighted_gain / self._units
        value = sides[0].value + float((gain @ estimation.riccati.P * gain).sum())
        error = _SAFETY * (control.riccati.error + estimation.riccati.error)
        return Evaluation(value, max(value * (1 - error), *(x.lower_bound for x in sides)))

    def work_for(self, sets: Ints) -> float:
        """Count each set of actuators, and each of sensors, once."""
        work = _OVERHEAD * len(sets)
        for half in self.halves:
            ours = np.sort(np.append(half.items, -1)[np.minimum(sets, len(half.items))], axis=1)
            work += half.objective.work * len(distinct(ours))
        return work

    def is_infeasible(self, weights: Floats, cache: Solves) -> bool:
        """Tell whether a mode that does not decay is out of reach, or out of sight."""
        return any(x.is_infeasible(part, cache) for x, part in self.parts(weights))

    def gradient(self, weights: Floats, items: Ints, cache: Solves) -> Floats | None:
        """Return the gradient of each half, with the other one held fixed."""
        total = np.zeros(len(items))
        for half, W in self._coupled(weights, items, cache):
            ours = half.items[items] >= 0
            found = half.objective.gradient(
                half.weights(weights), half.items[items[ours]], cache, W
            )
            if found is None:
                return None
            total[ours] += found
        return total

    def estimates(self, weights: Floats, items: Ints, cache: Solves, fine: bool) -> Floats | None:
        """Return the value less what each half saves, with the other one held fixed."""
        solutions = [half.objective.nearest(half.weights(weights), cache) for half in self.halves]
        if solutions[0] is None or solutions[1] is None:
            return None
        gain = solutions[0].weighted_gain / self._units
        value = solutions[0].riccati.value + float((gain @ solutions[1].riccati.P * gain).sum())
        shares = np.ones(len(items))
        for half, W in self._coupled(weights, items, cache):
            ours, part = half.items[items] >= 0, half.weights(weights)
            found = half.objective.estimates(part, half.items[items[ours]], cache, fine, W)
            if found is None:
                return None
            before = np.vdot(solutions[half is self.halves[1]].riccati.P, W)  # type: ignore[union-attr]
            shares[ours] *= 1 - (before + half.objective.constant - found) / (value or 1)
        return value * shares + self.halves[0].objective.constant

    def features(self, weights: Floats, cache: Solves) -> Floats | None:
        """Return the features of the two halves, side by side."""
        blocks = []
        for half, W in self._coupled(weights, np.arange(len(weights)), cache):
            if (found := half.objective.features(half.weights(weights), cache, W)) is not None:
                blocks.append(half.gather(found))
        return np.hstack(blocks) if blocks else None

    def cuts(self, weights: Floats, cache: Solves) -> list[Cut]:
        """Return the cuts of each half: no loop beats state feedback, or a perfect regulator."""
        return [
            cut._replace(slopes=half.gather(cut.slopes))
            for half in self.halves
            for cut in half.objective.cuts(half.weights(weights), cache)
        ]

    def surrogate(self, near: Sequence[Floats], level: int, cache: Solves) -> "LQG | None":
        """Return the objective for the plant's truncation by LQG balancing."""
        (first, ours), (second, theirs) = self.halves
        if not (order := first.surrogate_order(level)):
            return None
        P, Y = (x.objective.gramians([*map(x.weights, near)], cache)[0] for x in self.halves)
        if (bases := truncation(P, Y, order)) is None:
            return None
        U, V = bases
        return LQG(Half(first.projected(U, V), ours), Half(second.projected(V, U), theirs))

    def _coupled(self, weights: Floats, items: Ints, cache: Solves) -> list[tuple[Half, Floats]]:
        """Return the halves that hold any of `items`, each with the W that the other gives it.

        With the sensors fixed, the regulator's disturbance is the filter's correction. By duality,
        with the actuators fixed, the filter's error has the weight ``KᵀS K``.
        """
        coupled = []
        for half, other in self.halves, self.halves[::-1]:
            if (half.items[items] >= 0).any():
                found: Feedback | None = other.objective.nearest(other.weights(weights), cache)
                if found is None or not found.weighted_gain.any():
                    coupled.append((half, half.objective.regulator.W))
                else:
                    gain = found.weighted_gain / self._units
                    coupled.append((half, gain.T @ gain))
        return coupled
