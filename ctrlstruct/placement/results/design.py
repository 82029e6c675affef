"""The best places for some actuators, or for some sensors."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ctrlstruct.algorithms.linalg.riccati import MOST_STATES_FOR_SCIPY, scipy_cost
from ctrlstruct.core.verification.margins import findings_of
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.placement.devices import ChosenDevices, Devices
from ctrlstruct.placement.energy import least_stable, spell_horizon, spell_pole
from ctrlstruct.placement.results.base import Optimum, notes_on
from ctrlstruct.placement.search import has_full_rank
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.printing import Summary, count
from ctrlstruct.support.side import ACTUATORS

if TYPE_CHECKING:
    from ctrlstruct.core.verification.findings import Findings

_HUGE_GAIN = 1e6  # in sensible units, such a gain saturates any actuator
_MOST_STATES_FOR_MARGINS = 200  # keeps printing under a second
_ALWAYS_COMPARED = 60  # states; above this, only an ill-conditioned design is compared with SciPy's
_WELL_CONDITIONED = 1e-11  # a relative error of the value, below which SciPy does not fail
_RESOLVED = 1e-14  # of the fastest rate; the round-off in an eigenvalue is about this large
_AGREEMENT = 5e-2  # relative; SciPy's value is then of some use


@dataclass(frozen=True, eq=False, repr=False)
class Design(ChosenDevices, Optimum):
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
    _devices: Devices = field(init=False)
    _model: Model = field(init=False)

    def __post_init__(self) -> None:
        answer = self._answer
        vars(self).update(vars(answer.spec.placement(answer.members, 0, answer.worst)))
        super().__post_init__()
        if self.gain is not None:
            self.gain.flags.writeable = False

    @cached_property
    def gain(self) -> Floats | None:
        """K of ``u = -K x``, with a row for each actuator of the augmented model.

        For sensors it is the filter's L, with a column for each sensor. With several operating
        points it is that of the worst. It is None if the objective is the energy.
        """
        outcome, is_filter = self._outcome, self._offer.side != ACTUATORS
        if not outcome.gains:
            return None
        gain = np.pad(outcome.gains[0], ((self._devices.ignored, 0), (0, 0)))
        if outcome.projection is not None:
            projection = outcome.projection
            gain = projection.right.before(gain.T).T if is_filter else projection.lift(gain)
        return gain.T if is_filter else gain

    @property
    def cost(self) -> float:
        """The sum of the prices of the chosen. Without `cost=`, each has a price of 1."""
        return self._answer.cost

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
        return None if self._offer.side == ACTUATORS else self.controllable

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

        places, bound = self._side_picture(0, positions), None if self.optimal else self.bound
        return plot_design(places, self.value, bound, self._answer.spec.measure, ax=ax, title=title)

    @cached_property
    def _findings(self) -> "Findings | None":
        """What floating point finds after the worst loss: an exact rank also counts noise."""
        if self.gain is None or len(self._point.model.names) > _MOST_STATES_FOR_MARGINS:
            return None
        left = tuple(Counter(self._answer.members) - Counter(self._outcome.lost))
        return findings_of(self._answer.spec.subsystem(self._point, left), None, quick=True)

    @property
    def _notes(self) -> list[str]:
        return notes_on(self._answer)

    @property
    def _rests_on_noise(self) -> bool:
        found = self._findings
        return found is not None and found.noise is not None and not found.stabilizable

    @cached_property
    def _regulated(self) -> Any:
        """The plant whose regulator the design is: for sensors, the dual."""
        plant = self._outcome.plant
        return plant if self._offer.side == ACTUATORS else plant.differentiated().dual()

    @cached_property
    def _defeats_scipy(self) -> bool:
        """Whether the solver behind ``control.lqr`` fails where ours has a checked solution."""
        outcome, plant = self._outcome, self._regulated
        limit = MOST_STATES_FOR_SCIPY if outcome.round_off > _WELL_CONDITIONED else _ALWAYS_COMPARED
        is_plain = (
            outcome.projection is None and plant.Dzu is None and outcome.parts[0] > plant.constant
        )
        if not (is_plain and 0 < len(plant.R) <= limit and self.order <= limit):
            return False
        P = scipy_cost(
            plant.A, plant.B, plant.Cz.T @ plant.Cz, np.diag(plant.R), discrete=plant.discrete
        )
        value = np.inf if P is None else np.vdot(P @ plant.Bw, plant.Bw) + plant.constant
        return not abs(value / outcome.parts[0] - 1) <= _AGREEMENT

    def _summary(self) -> Summary:
        spec, outcome, side = self._answer.spec, self._outcome, self._offer.side
        devices = count(len(self), self._devices.noun)
        headline = (
            f"The best place{'s' * (len(self) > 1)} {'found ' * (not self.optimal)}for {devices}"
        )
        if not len(self):
            headline = (
                f"The model as it is, with {count(len(self._devices.own), self._devices.noun)}"
            )
        elif spec.is_one_of_several:
            headline = f"The {devices} at the operating point {Names(tuple(spec.points)).text(0)}"
        elif self._answer.budget is not None:
            headline += ", within the budget"
        headline += spec.despite_failures + "."
        facts, notes = [*self._facts(), (spec.measure, self._value_text)], self._notes
        if outcome.lost:
            lost = self._devices.items.starts[list(outcome.lost)]
            facts.append(("worst to lose", self._devices.channel_names(lost)))
            facts.append(("if none fails", f"{outcome.intact:.6g}"))
        facts += self._circumstances()
        if self.gain is None:
            facts.append(("horizon", spell_horizon(spec.goal.horizon, outcome.plant.discrete)))
        else:
            facts += self._gain_facts()
            notes = [*self._gain_notes(), *notes]
        verdict = "yes"
        if (found := self._findings) and self.controllable and found.modes.counted.any():
            modes = count(int(found.modes.counted.sum()), "mode")
            verdict = f"in exact arithmetic only; round-off hides {modes}"
            verdict += " after the worst loss" * bool(outcome.lost)
        if found and found.noise and self._rests_on_noise:
            headline += " WARNING: it may work only through round-off."
            notes.insert(0, found.noise.note("The design", dual=side != ACTUATORS))
        if self.controllable is False:
            subject = "not after every loss" if spec.goal.failures else "no"
            verdict = (
                f"{subject}, but the modes out of {'reach' if side == ACTUATORS else 'sight'} decay"
            )
            if len(self):
                notes.insert(0, Text("To insist on that, use ", Option(side.goal, True), "."))
        return Summary(
            headline, facts + [(side.goal, verdict)] * (self.controllable is not None), notes
        )

    def _gain_facts(self) -> list[tuple[str, str]]:
        outcome, plant = self._outcome, self._regulated
        closed = plant.A - plant.B @ outcome.gains[0]
        pole = least_stable(closed, discrete=plant.discrete)
        slowest = spell_pole(pole) + f" (modulus {abs(pole):.6g})" * plant.discrete
        decay = 1 - abs(pole) if plant.discrete else -pole.real
        if decay < _RESOLVED * np.abs(closed.diagonal()).max():
            slowest = "stable, but too slow beside the fastest to be computed"
        return [("largest gain", f"{self._largest_gain:.4g}"), ("slowest pole", slowest)]

    def _gain_notes(self) -> list[str]:
        notes: list[str] = []
        if self._largest_gain > _HUGE_GAIN:
            advice = (
                f"A gain this large is seldom practical. To see what more {self._devices.noun}s"
            )
            notes.append(Text(advice, " would buy, use ", Call("tradeoff"), "."))
        if self._defeats_scipy:
            call = "lqr" if self._offer.side == ACTUATORS else "lqe"
            notes.append(
                f"SciPy's Riccati solver, which control.{call} may use, fails on this design. Use "
                "the design's own gain: its residual is small, and its closed loop is stable."
            )
        return notes

    @property
    def _largest_gain(self) -> float:
        return 0 if self.gain is None else float(np.abs(self.gain).max(initial=0))


def caveats(design: Design) -> tuple[bool, list[str]]:
    """Tell whether a design may work only through round-off, and return its other notes."""
    return design._rests_on_noise, design._notes
