"""The cost of the best output feedback, as an objective of placement."""

from collections.abc import Sequence
from dataclasses import dataclass

from ctrlstruct.algorithms.subsets.objective import Objective
from ctrlstruct.placement.objectives.lqg import LQG, Half
from ctrlstruct.placement.objectives.lqr import LQR, QuadraticCost
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.side import Side


@dataclass(frozen=True)
class LQGCost(QuadraticCost):
    """The cost of a regulator that acts on the estimate of a Kalman filter."""

    def label(self, side: Side) -> str:
        """Return the words for the value."""
        return "LQG cost"

    def halves(self, plant: Plant) -> tuple[Plant, ...]:
        """Return the plant, and the dual whose regulator is its filter."""
        return plant, plant.differentiated().dual()

    def joined(self, halves: Sequence[LQR], items: Sequence[Ints]) -> Objective:
        """Return the cost of the regulator and the filter together."""
        return LQG(*map(Half, halves, items))
