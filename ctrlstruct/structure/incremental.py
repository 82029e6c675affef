"""A monotone test by a rank, whose span grows as devices are added."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from ctrlstruct.algorithms.covering.implicit import MonotoneTest
from ctrlstruct.support.arrays import Ints, Mask

Reached = TypeVar("Reached")


class IncrementalTest(MonotoneTest, Generic[Reached]):
    """Completes and prunes sets without taking any rank from the start again."""

    start: Reached  # what the model's own inputs reach
    _valid: Mask | None = None  # the last set that passed

    def grown(self, reached: Reached, devices: Sequence[int]) -> Reached:
        """Return what is reached with some more devices."""
        raise NotImplementedError

    def is_full(self, reached: Reached) -> bool:
        """Whether it is plain, with no further work, that the test is passed."""
        raise NotImplementedError

    def missed_cut(self, reached: Reached) -> Ints | None:
        """Learn and return a cut that the devices so far miss, or None if they pass."""
        raise NotImplementedError

    def additions(self, reached: Reached, cut: Ints) -> list[int]:
        """Return the devices to add next."""
        return [self.best_of(cut)]

    def examine(self, chosen: Mask) -> Mask:
        """Add devices from the cuts that a set misses, until it passes."""
        if self._valid is not None and not (self._valid & ~chosen).any():
            return chosen
        chosen = chosen.copy()
        reached = self.grown(self.start, np.flatnonzero(chosen).tolist())
        while (cut := self.missed_cut(reached)) is not None:
            added = self.additions(reached, cut)
            chosen[added] = True
            reached = self.grown(reached, added)
        self._valid = chosen
        return chosen

    def improve(self, chosen: Mask, effort: int) -> Mask:
        """Drop the devices that the others make needless, the dearest first."""
        kept = self.needed(chosen)
        doubtful = np.flatnonzero(chosen & ~kept).tolist()
        if self.is_late or not doubtful:
            return chosen
        doubtful.sort(key=lambda device: -self.costs[device])
        reached = self.grown(self.start, np.flatnonzero(kept).tolist())
        kept[self._needed_of(doubtful, reached)] = True
        self._valid = kept
        return kept

    def _needed_of(self, devices: list[int], reached: Reached) -> list[int]:
        """Return, by halving, a minimal part of `devices` that completes `reached`."""
        if self.is_full(reached):
            return []
        if self.is_late:
            return devices
        if len(devices) == 1:
            return [] if self.missed_cut(reached) is None else devices
        dear = devices[: len(devices) // 2]
        cheap = devices[len(devices) // 2 :]
        kept = self._needed_of(dear, self.grown(reached, cheap))
        return kept + self._needed_of(cheap, self.grown(reached, kept))
