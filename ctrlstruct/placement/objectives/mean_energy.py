"""The mean energy to reach a state of unit length: ``trace(W⁻¹) / n``, for the Gramian W."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlstruct.algorithms.linalg.gramian import USABLE, Horizon, relative_error
from ctrlstruct.algorithms.subsets.objective import Cache, Cut, Evaluation, Objective
from ctrlstruct.core.candidates import Channels
from ctrlstruct.placement.energy import factored, plan, spell_horizon
from ctrlstruct.placement.hardware import Counts, Hardware
from ctrlstruct.placement.objectives.base import Criterion, Outcome, Setting
from ctrlstruct.placement.objectives.channels import solve_work, tangent_cut
from ctrlstruct.placement.plant import Plant, undriven
from ctrlstruct.placement.weights import read_horizon
from ctrlstruct.support.arrays import EPS, Floats, Ints
from ctrlstruct.support.side import Side

_ROUGHLY = 4  # an unchecked energy is taken to be within this factor of the true one
_JOINS_FOR_A_SOLVE = 3  # so many doublings of a Gramian take as long as a Riccati equation


@dataclass(frozen=True)
class AverageEnergy(Criterion):
    """The mean energy of the inputs that move the state by one unit, within a `horizon`."""

    name = "energy"
    options = ("horizon",)
    needs_full_rank = True

    horizon: Any = None

    def label(self, side: Side) -> str:
        """Return the words for the value."""
        return "average energy"

    def check(self, hardware: Hardware, plant: Plant, counts: Counts) -> None:
        """Refuse a horizon that is no time, or no number of samples."""
        self._length(plant)

    def ideal(self, setting: Setting, plant: Plant) -> Objective | None:
        """Return the energy as a function of the set, unless some states are a filter's."""
        (side,) = setting.hardware.sides
        if not plant.R.all():
            raise side.singular_weight(np.flatnonzero(plant.R == 0))
        if plant.added_states:
            return None
        interrupt = setting.cache.budget.interrupt
        horizons = plan(plant.A, self._length(plant), plant.discrete, interrupt)
        return MeanEnergy(plant.B / np.sqrt(plant.R), side.items, horizons)

    def solve(self, plant: Plant, cutoff: float, interrupt: Callable[[], None]) -> Outcome:
        """Return the mean energy to move the model's own states. The added ones end anywhere."""
        is_kept = ~undriven(plant.A, plant.B, plant.added_states)
        A, B = plant.A[is_kept][:, is_kept], plant.B[is_kept] / np.sqrt(plant.R)
        horizons = plan(A, self._length(plant), plant.discrete, interrupt)
        added = plant.added_states - np.count_nonzero(~is_kept)
        found = factored(horizons, B, lambda _: interrupt())
        if found is None or not (error := found[1]) <= USABLE:
            return Outcome(np.inf, plant, bound=0)
        # The inverse of a block of W is a Schur complement of W⁻¹, whose root QR leaves last.
        root = np.linalg.qr(np.roll(found[0][0].inverse_root, added, axis=1))[1]
        value = float(np.square(root[added:, added:]).sum()) / (len(root) - added)
        return Outcome(value, plant, round_off=error)

    def trouble(self, setting: Setting, objective: Objective) -> tuple[str, bool]:
        """Say what is wrong with the sets that were no design."""
        return "the energy is infinite, or too large to compute in double precision", True

    def facts(self, outcome: Outcome) -> list[tuple[str, str]]:
        """Give the horizon."""
        return [("horizon", spell_horizon(self._length(outcome.plant), outcome.plant.discrete))]

    def _length(self, plant: Plant) -> float | None:
        return read_horizon(self.horizon, discrete=plant.discrete)


class MeanEnergy(Objective):
    """The items are groups of columns of B. Two `horizons` round differently, to show the error.

    A solution is the S for which a little more of an input b lowers the value by ``|Sᵀ b|²``.
    """

    is_continuous = True

    def __init__(self, B: Floats, channels: Channels, horizons: tuple[Horizon, Horizon]) -> None:
        self.B = B
        self.channels = channels
        self.horizons = horizons
        self.work = solve_work(len(B)) * (2 + len(horizons[0].joins) / _JOINS_FOR_A_SOLVE)

    def solve(self, weights: Floats, cutoff: float, interrupt: Callable[[], None]) -> Evaluation:
        """Factor the Gramian."""
        first, second = self.horizons
        copies = self.channels.spread(weights)
        B = self.B[:, copies > 0] * np.sqrt(copies[copies > 0])
        with np.errstate(all="ignore"):
            try:
                factor = first.factor(B, interrupt)
            except np.linalg.LinAlgError:  # it has overflowed
                return Evaluation(np.inf, 0)
            value = float(np.square(factor.inverse_root).sum()) / len(B)
            if value / _ROUGHLY > cutoff:
                return Evaluation(np.inf, cutoff)
            error = relative_error(factor, second.factor(B, interrupt))
            if not error <= USABLE:
                return Evaluation(np.inf, value / _ROUGHLY if value < np.inf else np.inf)
            S = first.sensitivity(factor, interrupt) / np.sqrt(len(B))
        return Evaluation(value, value * (1 - error), np.nan_to_num(S))

    def gradient(self, weights: Floats, items: Ints, cache: Cache) -> Floats | None:
        """Return the derivative of the value by the weight of each of `items`."""
        if (S := cache.nearest(self, weights)) is None:
            return None
        slopes = np.square(S.T @ self.B[:, self.channels.of(items)]).sum(axis=0)
        return -self.channels.summed(slopes, items)

    def features(self, weights: Floats, cache: Cache) -> Floats | None:
        """Return the rows ``bᵀ S``."""
        S = cache.nearest(self, weights)
        return None if S is None else self.channels.summed(self.B.T @ S)

    def cuts(self, weights: Floats, cache: Cache) -> list[Cut]:
        """Return the tangent of the reciprocal energy."""
        if (S := cache.solution(self, weights)) is None:
            return []
        with np.errstate(all="ignore"):
            noise = len(self.B) * EPS * np.linalg.norm(np.abs(S.T) @ np.abs(self.B), axis=0)
            slopes = (np.linalg.norm(S.T @ self.B, axis=0) + noise) ** 2
        value, bound, _ = cache.solve(self, weights)
        return tangent_cut(
            value, 1 - bound / (value or 1), self.channels.summed(slopes), 0, weights
        )
