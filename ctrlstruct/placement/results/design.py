"""The best places for some actuators, or for some sensors."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ctrlstruct.core.verification.margins import findings_of
from ctrlstruct.model.model import Model
from ctrlstruct.placement.energy import least_stable, spell_pole
from ctrlstruct.placement.hardware import Equipment
from ctrlstruct.placement.results import rms
from ctrlstruct.placement.results.base import Optimum
from ctrlstruct.placement.results.chosen import NewDevices
from ctrlstruct.placement.search import has_full_rank
from ctrlstruct.placement.specification import Specification
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.printing import Summary, count

if TYPE_CHECKING:
    from ctrlstruct.core.verification.findings import Findings

_MOST_CANCELLATION = 1e3  # of a gain's terms; an error of 0.1% in each then swamps their sum
_MOST_STATES_TO_WARN = 200  # of round-off or of cancellation; keeps printing under a second
_RESOLVED_DECAY = 1e-14  # of the fastest rate; the round-off in an eigenvalue is about this large


@dataclass(frozen=True, eq=False, repr=False)
class Design(NewDevices, Optimum):
    """The best places found for some actuators or sensors. `augment` takes it.

    It has a length, and iterates over `chosen`.

    Attributes
    ----------
    indices : ndarray of int
        The 0-based positions of the chosen states or candidates, sorted and read-only.

    Examples
    --------
    >>> design = cs.best_inputs([[0, 1], [0, 0]], forbidden=[0])
    >>> design.chosen, design.optimal, design.gain.round(3)
    ((1,), True, array([[1.   , 1.732]]))
    """

    indices: Ints = field(init=False)
    _spec: Specification = field(init=False)
    _equipment: Equipment = field(init=False)
    _model: Model = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(vars(self._sides[0]))
        super().__post_init__()
        if self.gain is not None:
            self.gain.flags.writeable = False

    @cached_property
    def gain(self) -> Floats | None:
        """K of ``u = -K x``, with a row for each actuator of the augmented model.

        For sensors it is the filter's L, with a column for each sensor. With several operating
        points it is that of the worst. It is None if the objective has no gain, as the energy.
        """
        outcome, is_filter = self._outcome, self._offer.side.is_dual
        if not outcome.gains:
            return None
        gain = np.pad(outcome.gains[0], ((self._equipment.ignored, 0), (0, 0)))
        if (projection := outcome.projection) is not None:
            gain, of_devices = np.hsplit(gain, [projection.order])
            gain = projection.states(gain.T).T if is_filter else projection.lift(gain)
            if (kept := self._point.kept) is not None:
                gain = np.hstack([gain[:, kept], gain[:, projection.E.shape[0] :]])
            gain = np.hstack([gain, of_devices])
        return gain.T if is_filter else gain

    @property
    def largest_gain(self) -> float | None:
        """The largest absolute entry of `gain`."""
        return None if self.gain is None else float(np.abs(self.gain).max(initial=0))

    @cached_property
    def slowest_pole(self) -> complex | None:
        """The pole of the regulator, or of the filter, that decays most slowly.

        It is None if there is no gain, if the model was reduced, or if round-off hides it.
        """
        outcome = self._outcome
        if not (outcome.gains and outcome.regulated) or outcome.projection is not None:
            return None
        (plant,), (gain,) = outcome.regulated, outcome.gains
        closed = plant.A - plant.B @ gain
        pole = self._computed(lambda: least_stable(closed, discrete=plant.discrete))
        decay = 1 - abs(pole) if plant.discrete else -pole.real
        return pole if decay >= _RESOLVED_DECAY * np.abs(closed.diagonal()).max() else None

    @cached_property
    def controllable(self) -> bool | None:
        """Whether the augmented model has full exact rank, after any of the `failures` too.

        For sensors this speaks of the dual, and is `observable`. It is None past 2,000 states.
        """
        spec = self._answer.spec
        if self._point.explicit is None:
            return None
        return spec.needs_full_rank or has_full_rank(spec, self._answer.members)

    @property
    def observable(self) -> bool | None:
        """Whether a design of sensors has full exact rank. None for a design of actuators."""
        return self._offer.side.pick(None, self.controllable)

    def plot(self, ax: Any = None, title: str | None = None, positions: Any = None) -> Any:
        """Draw the value that the design would have if one device moved to each other place.

        These values are solved for where a few seconds allow it, and are otherwise estimates.

        Parameters
        ----------
        ax, title
            As in `Pattern.plot`.
        positions : array, mapping or data frame, optional
            Where each candidate is, as in `min_spacing`, in one, two or three dimensions. The
            picture is then a map of the plant.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> cs.best_inputs([[-1, 1], [0, -2]], count=1).plot().figure.savefig("design.png")
        """
        from ctrlstruct.plotting.placement import plot_design

        swaps = self._swaps(0, positions)
        bound = None if self.optimal else self.bound
        return plot_design(swaps, self.value, bound, self._spec.measure, ax=ax, title=title)

    @cached_property
    def _findings(self) -> "Findings | None":
        """What floating point finds after the worst loss: an exact rank also counts noise."""
        if self.gain is None or len(self._point.model.names) > _MOST_STATES_TO_WARN:
            return None
        left = tuple(Counter(self._answer.members) - Counter(self._outcome.lost))
        return findings_of(self._answer.spec.subsystem(self._point, left), None, quick=True)

    def _summary(self) -> Summary:
        side = self._offer.side
        headline, facts, notes = self._headline(), self._gain_facts(), self._gain_notes()
        if rests_on_noise(self):
            headline += " WARNING: it may work only through round-off."
            if self._findings and self._findings.noise:
                notes.insert(0, self._findings.noise.note("The design", dual=side.is_dual))
        if self.controllable is not None:
            facts.append((side.goal, self._rank_verdict()))
        if self.controllable is False and len(self):
            notes.insert(0, Text("To insist on that, use ", Option(side.goal, True), "."))
        return self._completed(Summary(headline, self._facts(), notes, more_facts=facts))

    def _headline(self) -> str:
        spec, device = self._spec, self._offer.side.device
        devices = count(len(self), device)
        if not len(self):
            text = f"The model as it is, with {count(len(self._equipment.own), device)}"
        elif spec.is_one_of_several:
            text = f"The {devices} at the operating point {self._point_name}"
        else:
            places = "place" if len(self) == 1 else "places"
            text = f"The best {places} {'for' if self.optimal else 'found for'} {devices}"
            if self._answer.budget is not None:
                text += ", within the budget"
        return f"{text}{spec.despite_failures}."

    def _rank_verdict(self) -> str:
        if not self.controllable:
            subject = "not after every loss" if self._spec.failures else "no"
            return f"{subject}, but the modes out of {self._offer.side.reach} decay"
        if not (self._findings and (hidden := int(self._findings.modes.counted.sum()))):
            return "yes"
        when = " after the worst loss" if self._outcome.lost else ""
        return f"in exact arithmetic only; round-off hides {count(hidden, 'mode')}{when}"

    def _gain_facts(self) -> list[tuple[str, str]]:
        outcome = self._outcome
        if self.gain is None:
            return []
        facts = [("largest gain", f"{self.largest_gain:.4g}")]
        if (pole := self.slowest_pole) is not None:
            modulus = f" (modulus {abs(pole):.6g})" if outcome.plant.discrete else ""
            facts.append(("slowest pole", spell_pole(pole) + modulus))
        elif outcome.regulated and outcome.projection is None:
            facts.append(("slowest pole", "stable, but too slow beside the fastest to be computed"))
        return facts

    def _gain_notes(self) -> list[str]:
        outcome = self._outcome
        if not outcome.regulated or outcome.projection or self.order > _MOST_STATES_TO_WARN:
            return []
        if (ratio := rms.cancellation(outcome.regulated[0], outcome.gains[0])) < _MOST_CANCELLATION:
            return []
        advice = (
            f"Such a gain is seldom practical: its terms cancel to 1 part in {ratio:,.0f}, so tiny "
            f"errors swamp it. To see what more {self._offer.side.device}s would buy, use "
        )
        return [Text(advice, Call("tradeoff"), ".")]


def rests_on_noise(design: Design) -> bool:
    """Tell whether a design may work only through round-off in its model."""
    found = design._findings
    if found is None or found.stabilizable:
        return False
    is_by_errors = found.accuracy and found.stabilizable is False and design.controllable
    return found.noise is not None or bool(is_by_errors)
