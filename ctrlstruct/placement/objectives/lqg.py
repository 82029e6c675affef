"""The cost of the best output feedback, for a set of actuators and sensors.

By the separation principle it is ``trace(P W) + trace(S K Y Kᵀ)``, for the regulator's P, gain K
and weight S, and the filter's error covariance Y (Zhou, Doyle and Glover, Robust and Optimal
Control, 1996, chapter 14). P depends on the actuators alone and Y on the sensors alone, so the
cache shares each solve among all the sets that have that half.

With integral action the regulator is that of the plant with the integrals as further states. They
are known exactly, so the filter stays that of the plain plant.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from ctrlstruct.algorithms.linalg.lyapunov import truncation
from ctrlstruct.algorithms.subsets.objective import (
    Cache,
    Cut,
    Evaluation,
    Members,
    Objective,
    distinct,
)
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.hardware import Counts, Hardware
from ctrlstruct.placement.objectives.base import Outcome, Setting
from ctrlstruct.placement.objectives.integral import Integrals, obstacle, with_integrals
from ctrlstruct.placement.objectives.lqr import LQR, Feedback, QuadraticCost
from ctrlstruct.placement.objectives.worst import Worst, losses
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.side import Side

_JOIN_WORK = 1.5e-4  # nominal seconds to join two solutions
_MARGIN_WORK = 20  # solves, for the disk margins of one loop
_MISSED_MARGIN = "the LQG loop misses the phase margin, which a tuned controller may keep"
_ERROR_GROWTH = 30  # the second term may be this much less accurate than the two Riccati costs


@dataclass(frozen=True, eq=False)
class LQGCost(QuadraticCost):
    """The cost of a regulator that acts on a Kalman filter's estimate, and on any integrals.

    A loop whose disk margin is below `margin` is not allowed.
    """

    integrals: Integrals | None = None
    margin: float | None = None
    causes: set[str] = field(default_factory=set, kw_only=True)  # why sets failed; "" if unknown

    def label(self, side: Side) -> str:
        """Return the words for the value."""
        return "LQG cost"

    def halves(self, plant: Plant) -> tuple[Plant, ...]:
        """Return the regulator's plant, and the dual whose regulator is the filter."""
        return with_integrals(plant), plant.differentiated().dual()

    def joined(self, halves: Sequence[LQR], items: Sequence[Ints]) -> Objective:
        """Return the cost of the regulator and the filter together."""
        return LQG(*map(Half, halves, items))

    def check(self, hardware: Hardware, plant: Plant, counts: Counts) -> None:
        """Refuse weights and integrals that can have no design."""
        if self.integrals is not None:
            self.integrals.check(hardware, counts)

    def weighted(self, setting: Setting) -> Setting:
        """Return a setting whose plants have the weights of the integrals."""
        if self.integrals is None:
            return setting
        QI = self.integrals.by_channel(setting.hardware.sides[1])
        return replace(setting, plants=[replace(plant, QI=QI) for plant in setting.plants])

    def is_ideal(self, plant: Plant) -> bool:
        """Tell whether the halves are apart. Integrals put the sensors into the regulator."""
        return self.integrals is None

    def guide(self, setting: Setting, plant: Plant) -> Objective | None:
        """Return the cost without integrals, which can only add to it."""
        return super().guide(setting, replace(plant, QI=None))

    def objective(self, setting: Setting) -> Objective:
        """Return the worst cost over operating points and losses."""
        found = super().objective(self.weighted(setting))
        if self.integrals and isinstance(found, Worst):
            # A lost sensor takes its integral with it, so fewer losses may cost more.
            return Worst(found.objectives, found.failures, losses_up_to)
        return found

    def solve(self, plant: Plant, cutoff: float, interrupt: Callable[[], None]) -> Outcome:
        """Return the cost and the controller for all the channels of a plant."""
        found = super().solve(plant, cutoff, interrupt)
        if not len(plant.integrated):
            return found
        if found.value == np.inf:
            is_cut_short = (found.bound or 0) > cutoff / 2
            if not is_cut_short and (cause := obstacle(plant)):
                self.causes.add(cause)
                return replace(found, bound=np.inf)
            self.causes.add("")
            return found
        return replace(found, controller=controller_of(found), gains=(), parts=(), regulated=())

    def accepts(self, setting: Setting, objective: Objective, members: Members) -> bool:
        """Tell whether a set's loop has the margin at every operating point."""
        if self.margin is None:
            return True
        setting.cache.budget.work += _MARGIN_WORK * objective.work
        outcomes = self.outcomes(setting, objective, members)
        self.causes.add(_MISSED_MARGIN)
        return all(self.keeps_margin(controller_of(x), x.plant) for x in outcomes)

    def keeps_margin(self, controller: Controller | None, plant: Plant) -> bool:
        """Tell whether a loop has the margin on both sides. An unknown margin does not count."""
        if controller is None or self.margin is None:
            return controller is not None
        return all(margin >= self.margin for margin in controller.margins(plant))

    def trouble(self, setting: Setting, objective: Objective) -> tuple[str, bool]:
        """Say what is wrong with the sets that were no design."""
        general, is_certain = super().trouble(setting, objective)
        causes = [cause or general for cause in sorted(self.causes)]
        return ", or ".join(causes) or general, is_certain or any(self.causes)


class Half(Objective):
    """The regulator's cost, or the filter's as that of the dual, as a function of a loop's items.

    `items` has, for each item of the loop, its item in this half, or -1.
    """

    is_continuous = True

    def __init__(self, objective: LQR, items: Ints) -> None:
        self.objective = objective
        self.items = items
        self.work = objective.work

    def weights(self, weights: Floats) -> Floats:
        """Return this half of a set."""
        ours = self.items >= 0
        sums = np.bincount(self.items[ours], weights[ours], len(self.objective.channels))
        return sums.astype(float)

    def parts(self, weights: Floats) -> list[tuple[Objective, Floats]]:
        """Return the one Riccati equation."""
        return [(self.objective, self.weights(weights))]

    def evaluate(self, weights: Floats, cutoff: float, cache: Cache) -> Evaluation:
        """Return the value of this half alone."""
        return cache.solve(self.objective, self.weights(weights), cutoff)

    def gradient(
        self, weights: Floats, items: Ints, cache: Cache, W: Floats | None = None
    ) -> Floats | None:
        """Return this half's gradient, unless that says nothing of some of the items."""
        if (self.items[items] < 0).any():
            return None
        return self.objective.gradient(self.weights(weights), self.items[items], cache, W)

    def features(self, weights: Floats, cache: Cache, W: Floats | None = None) -> Floats | None:
        """Return this half's features."""
        found = self.objective.features(self.weights(weights), cache, W)
        return None if found is None else self._gathered(found)

    def cuts(self, weights: Floats, cache: Cache) -> list[Cut]:
        """Return this half's cuts."""
        cuts = self.objective.cuts(self.weights(weights), cache)
        return [cut._replace(slopes=self._gathered(cut.slopes)) for cut in cuts]

    def _gathered(self, values: Floats) -> Floats:
        """Return a row for each item of the loop, which is zero if it is not in this half."""
        return np.asarray(np.concatenate([values, np.zeros((1, *values.shape[1:]))])[self.items])


class LQG(Objective):
    """An item is an actuator, a sensor, or a pair of them."""

    is_continuous = True

    def __init__(self, regulator: Half, estimator: Half) -> None:
        self.halves = regulator, estimator
        self.work = regulator.work + estimator.work
        units = estimator.objective.units
        self._units = regulator.objective.units[: len(units)] * units

    def parts(self, weights: Floats) -> list[tuple[Objective, Floats]]:
        """Return the two Riccati equations."""
        return [(half.objective, half.weights(weights)) for half in self.halves]

    def evaluate(self, weights: Floats, cutoff: float, cache: Cache) -> Evaluation:
        """Join the two solutions. Each half alone is a lower bound."""
        parts, sides = self.parts(weights), list[Evaluation]()
        cache.budget.work += _JOIN_WORK
        for objective, part in parts:
            sides.append(cache.solve(objective, part, cutoff))
            if sides[-1].value == np.inf or sides[-1].lower_bound > cutoff:
                return Evaluation(np.inf, sides[-1].lower_bound)
        control, estimation = (cache.solution(*part) for part in parts)
        value = sides[0].value + self._estimation_cost(control, estimation)
        error = _ERROR_GROWTH * (control.riccati.error + estimation.riccati.error)
        return Evaluation(value, max(value * (1 - error), *(x.lower_bound for x in sides)))

    def work_for(self, sets: Ints) -> float:
        """Count each set of actuators, and each of sensors, once."""
        work = _JOIN_WORK * len(sets)
        for half in self.halves:
            ours = np.sort(np.append(half.items, -1)[np.minimum(sets, len(half.items))], axis=1)
            work += half.objective.work * len(distinct(ours))
        return work

    def is_infeasible(self, weights: Floats, cache: Cache) -> bool:
        """Tell whether a mode that does not decay is out of reach, or out of sight."""
        return any(x.is_infeasible(part, cache) for x, part in self.parts(weights))

    def gradient(self, weights: Floats, items: Ints, cache: Cache) -> Floats | None:
        """Return the gradient of each half, with the other one held fixed."""
        total = np.zeros(len(items))
        for half, W in self._coupled(weights, items, cache):
            ours = half.items[items] >= 0
            if (found := half.gradient(weights, items[ours], cache, W)) is None:
                return None
            total[ours] += found
        return total

    def estimates(self, weights: Floats, items: Ints, cache: Cache, fine: bool) -> Floats | None:
        """Return the value less what each half saves, with the other one held fixed."""
        control, estimation = (x.objective.nearest(x.weights(weights), cache) for x in self.halves)
        if control is None or estimation is None:
            return None
        value = control.riccati.value + self._estimation_cost(control, estimation)
        shares = np.ones(len(items))
        for half, W in self._coupled(weights, items, cache):
            ours, part = half.items[items] >= 0, half.weights(weights)
            found = half.objective.estimates(part, half.items[items[ours]], cache, fine, W)
            if found is None:
                return None
            before = np.vdot((control if half is self.halves[0] else estimation).riccati.P, W)
            shares[ours] *= 1 - (before + half.objective.constant - found) / (value or 1)
        return value * shares + self.halves[0].objective.constant

    def features(self, weights: Floats, cache: Cache) -> Floats | None:
        """Return the features of the two halves, side by side."""
        coupled = self._coupled(weights, np.arange(len(weights)), cache)
        blocks = [x for half, W in coupled if (x := half.features(weights, cache, W)) is not None]
        return np.hstack(blocks) if blocks else None

    def cuts(self, weights: Floats, cache: Cache) -> list[Cut]:
        """Return the cuts of each half: no loop beats state feedback, or a perfect regulator."""
        return [cut for half in self.halves for cut in half.cuts(weights, cache)]

    def surrogate(self, near: Sequence[Floats], level: int, cache: Cache) -> "LQG | None":
        """Return the objective for the plant's truncation by LQG balancing."""
        if not (order := self.halves[0].objective.surrogate_order(level)):
            return None
        P, Y = (x.objective.gramians([*map(x.weights, near)], cache)[0] for x in self.halves)
        if (bases := truncation(P, Y, order)) is None:
            return None
        pairs = zip(self.halves, (bases, bases[::-1]), strict=True)
        return LQG(*(Half(half.objective.projected(*on), half.items) for half, on in pairs))

    def _estimation_cost(self, control: Feedback, estimation: Feedback) -> float:
        """Return ``trace(S K Y Kᵀ)``. Any integrals are known exactly, so their gains drop out."""
        gain = control.weighted_gain[:, : len(self._units)] / self._units
        return float((gain @ estimation.riccati.P * gain).sum())

    def _coupled(self, weights: Floats, items: Ints, cache: Cache) -> list[tuple[Half, Floats]]:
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


@dataclass(frozen=True, eq=False)
class StateFeedbackCost(LQGCost):
    """The cost of a loop that knows the whole state, whatever its sensors. It serves as a bound."""

    def ideal(self, setting: Setting, plant: Plant) -> Objective:
        """Return the regulator's cost, as a function of the loop's items."""
        hardware = setting.hardware
        alone = replace(setting, hardware=Hardware(hardware.sides[:1], 0, False))
        return Half(cast(LQR, QuadraticCost().ideal(alone, plant)), hardware.items[0])

    def solve(self, plant: Plant, cutoff: float, interrupt: Callable[[], None]) -> Outcome:
        """Return the regulator's cost for all the actuators of a plant."""
        return QuadraticCost().solve(with_integrals(plant), cutoff, interrupt)


def losses_up_to(weights: Floats, failures: int) -> list[Floats]:
    """Return a set, and then what each loss of up to so many members leaves of it."""
    return [left for size in range(failures + 1) for left in losses(weights, size)]


def controller_of(outcome: Outcome) -> Controller | None:
    """Return the controller of a loop that is a design; None for a state feedback or a filter."""
    if len(outcome.gains) == 2:
        return Controller.lqg(outcome.plant, outcome.gains[0], outcome.gains[1].T)
    return outcome.controller
