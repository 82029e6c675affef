"""What a `Design` and a `Loop` share: their proof, their cost, their order and their points."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ctrlstruct.model.model import jacobian_notes
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import kinematic_notes, unmarked_kinematic
from ctrlstruct.placement.designer import BestSet
from ctrlstruct.placement.energy import interruptibly
from ctrlstruct.placement.results.alternatives import alternatives
from ctrlstruct.placement.rules import read_positions
from ctrlstruct.placement.search import Outcome
from ctrlstruct.placement.specification import OperatingPoint
from ctrlstruct.support.advice import joined
from ctrlstruct.support.arrays import Floats, Mask
from ctrlstruct.support.printing import Report
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import ACTUATORS

_MOST_GAP = 99  # per cent; rounding would print 100, which no gap reaches


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Report):
    """The best set that a search found."""

    _answer: BestSet

    @property
    def value(self) -> float:
        """The objective: at the worst operating point, and after the worst loss."""
        return self._outcome.value

    @property
    def bound(self) -> float:
        """No set that obeys the count, the budget and the rules has a lower value."""
        return float(self._answer.lower_bound)

    @property
    def lower_bound(self) -> float:
        """The same as `bound`, under the name that a `Selection` has for it."""
        return self.bound

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no such set is better, but for round-off."""
        return bool(self._answer.optimal)

    @property
    def order(self) -> int:
        """The number of states of the model that was solved, which may be a reduced one."""
        return len(self._outcome.plant.A)

    @property
    def error(self) -> float:
        """An estimate of the relative error that reduction adds to `value`; 0 without reduction."""
        return float(max(outcome.error for outcome in self._answer.outcomes))

    @cached_property
    def points(self) -> dict[Hashable, Self]:
        """The result of this hardware at each operating point, by name; empty for one model."""
        answer, found = self._answer, {}
        for at, (name, point) in enumerate(answer.spec.points.items()):
            spec = replace(answer.spec, points={name: point}, is_one_of_several=True)
            alone = replace(
                answer, spec=spec, outcomes=[answer.outcomes[at]], searched=[answer.searched[at]]
            )
            found[name] = type(self)(replace(alone, lower_bound=0, optimal=False, binding=()))
        return {} if None in found or answer.spec.is_one_of_several else found

    @property
    def _outcome(self) -> Outcome:
        return self._answer.outcomes[self._answer.worst]

    @property
    def _point(self) -> OperatingPoint:
        return list(self._answer.spec.points.values())[self._answer.worst]

    @property
    def _is_judged(self) -> bool:
        """Whether the hardware was given, and not chosen for this model."""
        return self._answer.spec.is_one_of_several or not self._answer.sets.size

    @property
    def _value_text(self) -> str:
        if self._is_judged:
            return f"{self.value:.6g}"
        below = f": no set is below {self.bound:.6g}" * (not self.optimal and self.bound > 0)
        return f"{self.value:.6g} ({gap_text(self)}{below})"

    @cached_property
    def _alternatives(self) -> tuple[Floats, Mask]:
        with Progress("Alternatives", 1) as progress:
            return interruptibly(self.order, alternatives, self._answer, progress.task())

    def _side_picture(self, side: int, positions: Any) -> Any:
        """Return what a picture needs of the devices on one side."""
        from ctrlstruct.plotting.placement import Swaps

        spec = self._answer.spec
        devices, is_ours = spec.sides[side], spec.positions(side) >= 0
        points = None if positions is None else read_positions(positions, devices.places())
        values, is_solved = self._alternatives
        return Swaps(
            values[is_ours],
            is_solved[is_ours],
            np.searchsorted(devices.allowed, spec.placement(self._answer.members, side).indices),
            None if points is None else points[devices.allowed],
            np.zeros((0, 0)) if points is None else np.delete(points, devices.allowed, axis=0),
            lambda index: str(devices.names.text(int(devices.allowed[index]))),
            devices.noun,
            devices.names.noun,
        )

    def _circumstances(self) -> list[tuple[str, str]]:
        """Give the price, the rules that bind, the worst operating point and any reduction."""
        answer, facts = self._answer, []
        spec = answer.spec
        if spec.sides[0].costs is not None or answer.budget is not None:
            limit = "" if answer.budget is None else f" of a budget of {answer.budget:,.6g}"
            facts.append(("price", f"{answer.cost:,.6g}{limit}"))
        if (spec.rules or answer.budget is not None) and not self._is_judged:
            none = "none (dropping any one rule gave no better design)"
            facts.append(("rules that bind", joined("; ", answer.binding) or none))
        if len(spec.points) > 1:
            names, order = (
                Names(tuple(spec.points)),
                np.argsort([-x.value for x in answer.outcomes]),
            )
            others = [f"{names.text(k)} {answer.outcomes[k].value:.6g}" for k in order[1:7]]
            facts.append(("worst point", names.text(answer.worst)))
            facts.append(("other points", ", ".join(others) + ", ..." * (len(order) > 7)))
        if self._outcome.projection is not None:
            sizes = f"from {len(self._point.states):,} to {self.order:,} states"
            facts.append(
                ("reduced", f"{sizes}, with an error of about {self.error:.1g} in the cost")
            )
        return facts


def notes_on(answer: BestSet) -> list[str]:
    """Return the notes on kinematic rows, on a Jacobian, and on how the chosen are named."""
    spec, notes = answer.spec, []
    model = list(spec.points.values())[answer.worst].model
    chosen = [spec.placement(answer.members, k).indices for k in range(len(spec.sides))]
    if spec.sides[0].offer.side == ACTUATORS:
        entered = spec.sides[0].entered(chosen[0])
        notes = kinematic_notes(model.names, unmarked_kinematic(model), entered)
    notes += jacobian_notes(model, sensors=spec.sides[-1].offer.side != ACTUATORS)
    listed = (side for side, indices in zip(spec.sides, chosen, strict=True) if len(indices))
    return [*notes, *dict.fromkeys(note for side in listed for note in side.names.notes)]


def gap_text(result: Optimum) -> str:
    """Say whether a result is proved best, or else how far it may be from the best."""
    if result.optimal:
        return "proved best"
    if not result.bound:
        return "not proved best"
    gap = 100 * (1 - result.bound / result.value)
    return f"gap {min(gap, _MOST_GAP):.2g}%" if gap >= 0.01 else "gap below 0.01%"
