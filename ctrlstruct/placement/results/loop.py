"""Actuators and sensors that were chosen together, with their controller."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import isclose
from typing import Any, Self, cast

import numpy as np

from ctrlstruct.algorithms.linalg.margins import phase_margin
from ctrlstruct.algorithms.linalg.systems import System
from ctrlstruct.model.names import Names
from ctrlstruct.placement.controller import MOST_SCALED
from ctrlstruct.placement.hardware import Equipment
from ctrlstruct.placement.results.interconnection import Interconnection
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.printing import Summary, Table, TabularReport, count

_LEAST_PHASE_MARGIN = 20  # degrees; below it, an ordinary delay or model error can destabilise
_NEGLIGIBLE_FACTOR = 1e-5  # of a gain; it stands for 0, which a disk margin of 2 allows


@dataclass(frozen=True, eq=False, repr=False)
class Loop(Interconnection, TabularReport):
    """The best actuators and sensors found, and their controller. `best_loop` makes one.

    `augment` takes it. With several operating points, the plant, the controller and the disk
    margins are those of the point with the highest cost, and `points` has the others.

    Examples
    --------
    >>> cart = cs.as_model([[0, 1], [0, -1]], disturbances=[0, 1], performance=[1, 0])
    >>> loop = cs.best_loop(cart, actuators=1, sensors=1, forbidden=[0])
    >>> loop.actuators.chosen, loop.sensors.chosen, round(loop.value, 3)
    ((1,), (0,), 2.105)
    >>> loop.controller.input_labels, loop.controller.output_labels
    (['y_0'], ['u_1'])
    """

    @property
    def h2_norm(self) -> float:
        """The H2 norm of the weighted closed loop: the square root of `value`."""
        return float(np.sqrt(self.value))

    @property
    def owed_to_estimation(self) -> float | None:
        """The share of the cost that perfect sensors would save. None but for plain LQG."""
        if not (parts := self._outcome.parts):
            return None
        return max(self._outcome.intact - parts[0], 0) / (self._outcome.intact or 1)

    @property
    def lqg_value(self) -> float | None:
        """The cost of LQG with the same devices, if the controller is a tuned one."""
        return self._outcome.lqg_value

    @property
    def disk_margin(self) -> float:
        """The multi-loop disk margin α at the actuators, as ``control.disk_margins`` defines it.

        The loop stays stable if the gains of all actuators change, each by its own factor between
        ``(2 - α) / (2 + α)`` and its inverse, or their phases by up to ``2 arctan(α / 2)``. No unit
        changes it. Past 200 channels it is a lower bound. It is NaN if it is not known, and the
        printed answer then says why.
        """
        return self._margins[0]

    @property
    def sensor_disk_margin(self) -> float:
        """The same as `disk_margin`, for changes in the gains or the phases of the sensors."""
        return self._margins[1]

    @property
    def gain_margin(self) -> tuple[float, float]:
        """The least and the greatest factor on the gains, on the worse side at the worst point."""
        alpha = float(self._least_margins.min())
        lowest = (2 - alpha) / (2 + alpha)
        return lowest, 1 / lowest if lowest else np.inf

    @property
    def phase_margin(self) -> float:
        """The degrees by which all phases may change, on the worse side at the worst point."""
        return phase_margin(float(self._least_margins.min()))

    @cached_property
    def stable_at(self) -> tuple[Hashable, ...]:
        """The operating points that `controller` stabilises; empty for one model.

        An LQG controller does not run at a point with another sampling time.
        """
        if self._outcome.check is not None:
            stable = compress(self.points, self._outcome.check.stabilises)
            return tuple(name for name in stable if name in self._runs_at)
        return tuple(
            name
            for name, point in self._runs_at.items()
            if point._outcome is self._outcome
            or not self._law.is_observer  # a tuned controller is one for all points
            or self._computed(self._law.stabilises, point._outcome.plant)
        )

    def plot(self, ax: Any = None, title: str | None = None, positions: Any = None) -> Any:
        """Draw the places of the actuators and of the sensors, and the response from w to z.

        Parameters
        ----------
        ax : sequence of three matplotlib.axes.Axes, optional
            Where to draw the actuators, the sensors and the response. By default, a new figure,
            in which collocated pairs have one panel.
        title : str, optional
            In place of the default title.
        positions : array, mapping or data frame, optional
            Where each candidate is, as in `min_spacing`. If the two sides differ, give
            ``{"actuators": ..., "sensors": ...}``.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> loop = cs.best_loop([[-1, 1], [0, -2]], actuators=1, sensors=1)
        >>> loop.plot().figure.savefig("loop.png")
        """
        from ctrlstruct.plotting.placement import plot_loop, response_curves

        given = [positions, positions]
        if isinstance(positions, dict) and set(positions) == {"actuators", "sensors"}:
            given = [positions["actuators"], positions["sensors"]]
        swaps = [self._swaps(side, where) for side, where in enumerate(given)]
        if self._answer.spec.collocated and ax is None and given[0] is given[1]:
            swaps = [swaps[0]._replace(device="collocated pair")]
        plant = self._outcome.plant
        A, B, C, D = self._law.close(plant)
        z, w = len(plant.Cz), plant.Bw.shape[1]
        opened = System(plant.A, plant.Bw, plant.Cz, np.zeros((z, w)))
        closed = System(A, B[:, :w], C[:z], D[:z, :w])
        curves = self._computed(response_curves, (opened, closed), plant.discrete)
        kind = "An LQG loop" if self._law.is_observer else "A tuned loop"
        dt = self._point.model.dt
        return plot_loop(swaps, self.value, curves, kind=kind, dt=dt, ax=ax, title=title)

    @property
    def _runs_at(self) -> dict[Hashable, Self]:
        """The operating points that have the controller's sampling time. A gain has none."""
        dt, points = self._outcome.plant.dt, self.points.items()
        return {k: x for k, x in points if isclose(x._outcome.plant.dt, dt) or not len(self._law.A)}

    @cached_property
    def _margins(self) -> tuple[float, float]:
        if self._outcome.check is not None:
            return cast(tuple[float, float], self._outcome.check.margins)
        return self._computed(self._law.margins, self._outcome.plant)

    @property
    def _least_margins(self) -> Floats:
        """The disk margin on each side, at the point where it is least."""
        return np.asarray(np.min([x._margins for x in self.points.values() or [self]], axis=0))

    def _table(self) -> Table:
        """Return a row for each actuator on offer, and then for each sensor."""
        columns: dict[str, list[Any]] = {"device": [], "name": [], "chosen": []}
        for side, chosen in zip(self._answer.spec.sides, self._sides, strict=True):
            columns["device"] += [side.side.device] * len(side.names)
            columns["name"] += side.names.take()
            columns["chosen"] += np.isin(np.arange(len(side.names)), chosen.indices).tolist()
        return Table(columns, indexed=False)

    def _summary(self) -> Summary:
        sides = zip(self._answer.spec.sides, self._sides, strict=True)
        places = [(f"{side.side.device}s", _listing(side, x.indices)) for side, x in sides]
        facts = []
        if (owed := self.owed_to_estimation) is not None:
            facts.append(("owed to estimation", f"{owed:.0%} of the cost"))
        facts += [*self._settings(), *self._margin_facts()]
        headline, notes = self._headline(), list[str]()
        if failing := tuple(name for name in self._runs_at if name not in self.stable_at):
            headline += f" WARNING: its controller is unstable at {Names(failing).listing()}."
        u, y = np.nan_to_num(self._least_margins, nan=np.inf)
        if (least := phase_margin(min(u, y))) < _LEAST_PHASE_MARGIN:
            where = "" if u == y else " at the sensors" if y < u else " at the actuators"
            headline += f" WARNING: only {least:.2g}° of phase margin{where}."
            option = Option("min_phase_margin")
            notes.append(Text("For wider margins, use ", option, ", or a larger R or RN."))
        if self._law.is_noise_free:
            notes.append("The sensors are taken as free of noise.")
        if self._is_scheduled:
            only = "only " if len(self.stable_at) < len(self.points) else ""
            notes.append(
                "LQG needs a gain for each operating point (gain scheduling), as the costs and "
                f"margins assume. The controller is the one for {self._point_name}, and it "
                f"stabilises {only}{Names(self.stable_at).listing()}."
            )
        if not self.controller_stable:
            notes.append("The controller is unstable by itself: beware of saturation.")
        return self._completed(Summary(headline, places, notes, more_facts=facts))

    def _headline(self) -> str:
        spec = self._answer.spec
        new = "new " if any(side.own for side in spec.sides) else ""
        numbers = {"actuator": len(self.actuators), "sensor": len(self.sensors)}
        devices = " and ".join(count(n, new + device) for device, n in numbers.items() if n)
        devices = devices or "no new device"
        if spec.is_one_of_several:
            text = f"The loop with {devices} at the operating point {self._point_name}"
        elif self._is_given and new:
            found = "" if self._law.is_observer else " found"
            text = f"The best controller{found} for the model's own actuators and sensors"
        else:
            text = f"The best loop {'with' if self.optimal else 'found with'} {devices}"
            if self._answer.budget is not None:
                text += ", within the budget"
        return f"{text}{spec.despite_failures}."

    @property
    def _is_scheduled(self) -> bool:
        """Whether each operating point has a controller of its own."""
        return len(self.points) > 1 and self._law.is_observer

    def _margin_facts(self) -> list[tuple[str, str]]:
        margins, plant = self._least_margins, self._outcome.plant
        why = "the poles are too far apart for double precision"
        if any(outcome.check for outcome in self._answer.outcomes):
            why = "they could not be checked on the full model"
        if np.isnan(margins).all():
            return [("margins", f"unknown: {why}")]
        u, y = ("unknown" if np.isnan(alpha) else f"{alpha:.3g}" for alpha in margins)
        label = "least disk margin" if self.points else "disk margin"
        text = f"{u} at the actuators, {y} at the sensors"
        if np.isnan(margins).any():
            return [(label, f"{text} ({why})")]
        if max(len(plant.R), len(plant.RN)) > MOST_SCALED:
            text += f" (a lower bound past {MOST_SCALED} channels)"
        is_sure = margins.all() and self._outcome.projection is None and not self._is_scheduled
        others = f"{_factors(*self.gain_margin)}; phase margin ±{self.phase_margin:.3g}°"
        return [(label, text), ("gain margin", f"{others}; both guaranteed" if is_sure else others)]


def _listing(side: Equipment, indices: Ints) -> str:
    """Name the chosen devices, and say which are rates and what else counts."""
    text = side.names.listing(indices) if len(indices) else "none new"
    if len(rates := indices[side.is_rate[indices]]):
        is_all = len(rates) == len(indices)
        text += " (derivative)" if is_all else " (derivative of " + side.names.listing(rates) + ")"
    if side.own:
        text += f", besides the model's own {count(len(side.own), side.side.signal)}"
    return text


def _factors(lowest: float, highest: float) -> str:
    """Return a range of gains, with enough digits to tell its ends from 1."""
    if lowest < _NEGLIGIBLE_FACTOR:
        return "any positive factor"
    if lowest == 1:
        return "none"
    digits = 3 + int(-np.log10(1 - lowest))
    return f"{lowest:.{digits}g} to {highest:.{digits}g} times"
