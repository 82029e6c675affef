"""Actuators and sensors that were chosen together, with their controller."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, cast

import numpy as np

from ctrlstruct.algorithms.linalg.margins import phase_margin
from ctrlstruct.algorithms.linalg.systems import RESOLVED_DECAY, System, eigenvalues, is_stable
from ctrlstruct.model.names import Names
from ctrlstruct.placement.controller import MOST_SCALED, Controller
from ctrlstruct.placement.hardware import Equipment
from ctrlstruct.placement.objectives.lqg import controller_of
from ctrlstruct.placement.results import rms
from ctrlstruct.placement.results.base import Optimum
from ctrlstruct.placement.results.chosen import NewDevices
from ctrlstruct.placement.results.interconnection import Interconnection
from ctrlstruct.placement.results.settings import Gain, gains, settings
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.printing import Summary, Table, TabularReport, count

_LEAST_PHASE_MARGIN = 20  # degrees; below it, an ordinary delay or model error can destabilise
_NEGLIGIBLE_FACTOR = 1e-5  # of a gain; it stands for 0, which a disk margin of 2 allows


@dataclass(frozen=True, eq=False, repr=False)
class Loop(Optimum, TabularReport):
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
    def actuators(self) -> NewDevices:
        """The new actuators, with ``chosen``, ``indices`` and ``input_matrix()``."""
        return self._sides[0]

    @property
    def sensors(self) -> NewDevices:
        """The new sensors, with ``chosen``, ``indices`` and ``output_matrix()``."""
        return self._sides[1]

    @property
    def pairs(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The sensor and the actuator of each local loop. Empty unless the loops are local."""
        u, y = map(_device_names, self._answer.spec.sides, self._sides)
        pairs = dict.fromkeys((y[sensor], u[actuator]) for sensor, actuator in self._law.pairs)
        return tuple((sensor, actuator) for (_, sensor), (_, actuator) in pairs)

    @property
    def gains(self) -> tuple[Gain, ...]:
        """For a static or PI controller, each path's ``sensor``, ``actuator``, ``Kp`` and ``Ki``.

        A path adds ``Kp (r - y) + Ki ∫(r - y) dt`` to its actuator, and r is 0 without an integral.
        The names are those of `controller`. For other controllers it is empty.
        """
        return gains(self._law, self._systems.sensors, self._systems.actuators)

    @property
    def plant(self) -> Any:
        """The augmented model as a ``control.StateSpace``; past 2,000 states, the reduced one.

        An output that has the name of an input gets the prefix ``y_``.
        """
        return self._systems.plant()

    @property
    def controller(self) -> Any:
        """The ``control.StateSpace`` from all measurements to all actuators.

        It gives ``u = controller(y)``, so the feedback is positive. Its signals have the plant's
        names and order. A sensor ``y`` with integral action adds the reference ``r_y``, after the
        measurements. The state of an LQG controller is the Kalman filter's estimate, and the
        integrals come last.
        """
        return self._systems.controller()

    @property
    def closed_loop(self) -> Any:
        """The ``control.StateSpace`` from w, v and any references to z and u, without weights.

        The noise on the sensor ``y`` is the input ``v_y``. A model without disturbances gets an
        input ``w[i]`` for each state, and one without performance outputs an output ``z[i]``.
        """
        return self._systems.closed_loop()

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
        """The cost of LQG on the same hardware, if the controller is a tuned one."""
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
    def controller_stable(self) -> bool:
        """Whether the controller is stable by itself, its integrators aside."""
        order = len(self._law.A) - len(self._law.integrated)
        poles = self._computed(eigenvalues, self._law.A[:order, :order])
        discrete = self._outcome.plant.discrete
        distances = np.abs(poles - 1 if discrete else poles)  # from the pole of an integrator
        others = poles[distances > RESOLVED_DECAY * np.abs(poles).max(initial=0)]
        return bool(is_stable(others, discrete=discrete))

    @cached_property
    def stable_at(self) -> tuple[Hashable, ...]:
        """The operating points that `controller` stabilises; empty for one model."""
        if self._outcome.check is not None:
            return tuple(compress(self.points, self._outcome.check.stabilises))
        return tuple(
            name
            for name, point in self.points.items()
            if point._outcome is self._outcome
            or not self._law.is_observer  # a tuned controller is one for all points
            or self._computed(self._law.stabilises, point._outcome.plant)
        )

    def plot(self, ax: Any = None, title: str | None = None, positions: Any = None) -> Any:
        """Draw the places of the actuators and of the sensors, and the response from w to z.

        Parameters
        ----------
        ax : sequence of three matplotlib.axes.Axes, optional
            Where to draw the actuators, the sensors and the response. By default, a new figure.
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
        from ctrlstruct.plotting.placement import plot_loop

        given = [positions, positions]
        if isinstance(positions, dict) and set(positions) == {"actuators", "sensors"}:
            given = [positions["actuators"], positions["sensors"]]
        swaps = [self._swaps(side, where) for side, where in enumerate(given)]
        curves = self._computed(self._response)
        kind = "An LQG loop" if self._law.is_observer else "A tuned loop"
        dt = self._point.model.dt
        return plot_loop(swaps, self.value, curves, kind=kind, dt=dt, ax=ax, title=title)

    def _response(self) -> tuple[Floats, Floats, Floats]:
        """Return frequencies, and the weighted gains from w to z with the loop open and closed."""
        from ctrlstruct.plotting.placement import response_curves

        plant = self._outcome.plant
        A, B, C, D = self._law.close(plant)
        z, w = len(plant.Cz), plant.Bw.shape[1]
        opened = System(plant.A, plant.Bw, plant.Cz, np.zeros((z, w)))
        closed = System(A, B[:, :w], C[:z], D[:z, :w])
        return response_curves((opened, closed), plant.discrete)

    @cached_property
    def _law(self) -> Controller:
        law = controller_of(self._outcome)
        assert law is not None
        return law

    @cached_property
    def _systems(self) -> Interconnection:
        return Interconnection(self._point, self._outcome, self._sides, self._law)

    @cached_property
    def _margins(self) -> tuple[float, float]:
        if self._outcome.check is not None:
            return cast(tuple[float, float], self._outcome.check.margins)
        return self._computed(self._law.margins, self._outcome.plant)

    @property
    def _least_margins(self) -> Floats:
        """The disk margin on each side, at the point where it is least."""
        return np.asarray(np.min([x._margins for x in self.points.values() or [self]], axis=0))

    def _solve_rms(self) -> Floats:
        if found := self._outcome.gains:  # this way takes little memory, however many the devices
            return rms.with_gains(self._plant, found[0], found[1].T)
        return rms.with_controller(self._plant, self._law)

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
        facts = [("H2 norm", f"{self.h2_norm:.6g}")]
        if (owed := self.owed_to_estimation) is not None:
            facts.append(("owed to estimation", f"{owed:.0%} of the cost"))
        names = self._systems.sensors, self._systems.actuators
        facts += settings(self._law, *names, self._outcome.plant.discrete)
        facts += self._margin_facts()
        headline, notes = self._headline(), self._controller_notes()
        if failing := self._failing_points:
            headline += f" WARNING: its controller is unstable at {Names(failing).listing()}."
        if (least := phase_margin(np.fmin.reduce(self._least_margins))) < _LEAST_PHASE_MARGIN:
            headline += f" WARNING: only {least:.2g}° of phase margin{self._weaker_side}."
            option = Option("min_phase_margin")
            notes.insert(0, Text("For wider margins, use ", option, ", or a larger R or RN."))
        return self._completed(Summary(headline, places, notes, more_facts=facts))

    def _controller_notes(self) -> list[str]:
        notes = []
        if self._law.is_noise_free:
            notes.append("Sensors count as free of noise, which a static gain would pass on.")
        if self._is_scheduled:
            only = "only " if self._failing_points else ""
            notes.append(
                "LQG needs a gain for each operating point (gain scheduling), as the costs and "
                f"margins assume. The controller is the one for {self._worst_name}, and it "
                f"stabilises {only}{Names(self.stable_at).listing()}."
            )
        if not self.controller_stable:
            notes.append("The controller is unstable by itself: beware of saturation.")
        return notes

    def _headline(self) -> str:
        spec = self._answer.spec
        actuators, sensors = (
            count(len(new), f"new {x.side.device}" if x.own else x.side.device)
            for x, new in zip(spec.sides, self._sides, strict=True)
        )
        devices = f"{actuators} and {sensors}"
        if spec.is_one_of_several:
            text = f"The loop with {devices} at the operating point {self._worst_name}"
        elif self._is_judged:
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

    @property
    def _worst_name(self) -> str:
        return Names(tuple(self._answer.spec.points)).text(self._answer.worst)

    @property
    def _failing_points(self) -> tuple[Hashable, ...]:
        return tuple(name for name in self.points if name not in self.stable_at)

    @property
    def _weaker_side(self) -> str:
        at_actuators, at_sensors = np.nan_to_num(self._least_margins, nan=np.inf)
        if at_actuators == at_sensors:
            return ""
        return " at the sensors" if at_sensors < at_actuators else " at the actuators"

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
        sure = ", guaranteed" if is_sure else ""
        return [
            (label, text),
            ("gain margin", _factors(*self.gain_margin) + sure),
            ("phase margin", f"±{self.phase_margin:.3g}°{sure}"),
        ]


def _device_names(side: Equipment, chosen: NewDevices) -> list[tuple[int, Hashable]]:
    """Return for each channel of a side the number and the name of its device."""
    widths = np.r_[np.ones(len(side.own), dtype=int), side.offer.channels.widths[chosen.indices]]
    names = (*side.own, *chosen.chosen)
    return [(device, names[device]) for device in np.repeat(range(len(names)), widths).tolist()]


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
