"""Actuators and sensors that were chosen together, with their LQG controller."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.algorithms.linalg.systems import System
from ctrlstruct.core.augment import augment
from ctrlstruct.core.choice import addition_of
from ctrlstruct.model import roles, statespace
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.model.names import Names, unique_names
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.devices import ChosenDevices, Devices
from ctrlstruct.placement.energy import interruptibly
from ctrlstruct.placement.plant import to_dense
from ctrlstruct.placement.results.base import Optimum, notes_on
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_RICCATI_STATES
from ctrlstruct.support.printing import Summary, Table, TabularReport, count

_LEAST_PHASE_MARGIN = 20  # degrees; below it, an ordinary delay or model error can destabilise
_ANY_GAIN = 1e-6  # a factor this small stands for 0, which a disk margin of 2 allows


@dataclass(frozen=True, eq=False, repr=False)
class Loop(Optimum, TabularReport):
    """The best actuators and sensors found, and their controller. `best_loop` makes one.

    `augment` takes it. With several operating points, the plant, the controller and the margin are
    those of the point with the highest cost, and `points` has the others.

    Examples
    --------
    >>> cart = cs.as_model([[0, 1], [0, -1]], disturbances=[0, 1], performance=[1, 0])
    >>> loop = cs.best_loop(cart, actuators=1, sensors=1, forbidden=[0])
    >>> loop.actuators.chosen, loop.sensors.chosen, round(loop.value, 3)
    ((1,), (0,), 2.105)
    >>> loop.controller.input_labels, loop.controller.output_labels
    (['y_0'], ['u_1'])
    """

    @cached_property
    def actuators(self) -> ChosenDevices:
        """The new actuators, with ``chosen``, ``indices`` and ``input_matrix()``."""
        return self._answer.spec.placement(self._answer.members, 0)

    @cached_property
    def sensors(self) -> ChosenDevices:
        """The new sensors, with ``chosen``, ``indices`` and ``output_matrix()``."""
        return self._answer.spec.placement(self._answer.members, 1, self._answer.worst)

    @property
    def plant(self) -> Any:
        """The augmented model as a ``control.StateSpace``; past 2,000 states, the reduced one.

        An output that has the name of an input gets the prefix ``y_``.
        """
        return self._solved.to_statespace()

    @property
    def controller(self) -> Any:
        """The strictly proper ``control.StateSpace`` from all measurements to all actuators.

        It gives ``u = controller(y)``, so the feedback is positive. Its signals have the plant's
        names and order, and its state is the Kalman filter's estimate.
        """
        u, y = self._signals
        system = self._controller.feedback
        dt = self._augmented.dt
        return statespace.build(system, states=None, inputs=y, outputs=u, dt=dt, name="controller")

    @property
    def closed_loop(self) -> Any:
        """The ``control.StateSpace`` from w and v to z and u, without weights.

        The noise on the sensor ``y`` is the input ``v_y``. A model without disturbances gets an
        input ``w[i]`` for each state, and one without performance outputs an output ``z[i]``.
        """
        model, plant, (Ak, Bk, Ck, _) = self._solved, self.plant, self._controller.feedback
        if self._point.explicit is None and not (model.disturbances and model.performance):
            raise ModelError(
                f"This closed loop would have a signal for each of {len(self._point.states):,} "
                "states. Give the model its disturbances and performance outputs with as_model."
            )
        (u, y), n = self._signals, plant.nstates
        w = model.disturbances or roles.numbered(model, "w", n)
        z = model.performance or roles.numbered(model, "z", n)
        # Where the model has no such signals, its states stand in for them.
        extra_w = np.eye(n, 0 if model.disturbances else n)
        extra_z = np.eye(0 if model.performance else n, n)
        B, C = np.c_[plant.B, extra_w], np.r_[plant.C, extra_z]
        D = np.pad(plant.D, ((0, len(extra_z)), (0, extra_w.shape[1])))
        iu, iw = (roles.positions([*model.inputs, *w[: extra_w.shape[1]]], x) for x in (u, w))
        iy, iz = (roles.positions([*model.outputs, *z[: len(extra_z)]], x) for x in (y, z))
        system = (
            np.block([[plant.A, B[:, iu] @ Ck], [Bk @ C[iy], Ak + Bk @ D[iy][:, iu] @ Ck]]),
            np.block([[B[:, iw], np.zeros((n, len(y)))], [Bk @ D[iy][:, iw], Bk]]),
            np.block([[C[iz], D[iz][:, iu] @ Ck], [np.zeros((len(u), n)), Ck]]),
            np.pad(D[iz][:, iw], ((0, len(u)), (0, len(y)))),
        )
        inputs = [*w, *unique_names([f"v_{name}" for name in y], {*w, *z, *u})]
        outputs = [*z, *u]
        return statespace.build(
            system, states=None, inputs=inputs, outputs=outputs, dt=model.dt, name="closed_loop"
        )

    @cached_property
    def disk_margin(self) -> float:
        """``1 / ‖S - I/2‖∞``, for the sensitivity S at the actuators.

        With this α, the loop stays stable if the gains of all actuators change by factors between
        ``(2 - α) / (2 + α)`` and its inverse, or their phases by up to ``2 arctan(α / 2)``. It is
        NaN if the poles are too far apart for double precision.
        """
        return interruptibly(self.order, self._controller.margins, self._outcome.plant)[0]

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
        from ctrlstruct.plotting.placement import plot_loop, response_curves

        given = [positions, positions]
        if isinstance(positions, dict) and set(positions) == {"actuators", "sensors"}:
            given = [positions["actuators"], positions["sensors"]]
        sides = [self._side_picture(side, where) for side, where in enumerate(given)]
        plant = self._outcome.plant
        closed = self._controller.close(plant)
        z, w = len(plant.Cz), plant.Bw.shape[1]
        systems = (
            System(plant.A, plant.Bw, plant.Cz, np.zeros((z, w))),
            System(closed.A, closed.B[:, :w], closed.C[:z], closed.D[:z, :w]),
        )
        response = interruptibly(self.order, response_curves, systems, plant.discrete)
        return plot_loop(
            sides,
            self.value,
            response,
            kind="An LQG loop",
            dt=self._point.model.dt,
            ax=ax,
            title=title,
        )

    @property
    def _choices(self) -> tuple[ChosenDevices, ChosenDevices]:
        return self.actuators, self.sensors

    @cached_property
    def _augmented(self) -> Model:
        """The model with its new signals. Rates are still plain rows, since E may be singular."""
        devices = self._answer.spec.sides[1]
        devices, model = replace(devices, is_rate=devices.is_rate & False), self._point.model
        model = augment(
            augment(model, self.actuators), ChosenDevices(self.sensors.indices, devices, model)
        )
        # control.interconnect would wire an output to an input of the same name.
        inputs = set(model.inputs)
        shared = [name for name in model.outputs if name in inputs]
        others = unique_names([f"y_{name}" for name in shared], {*inputs, *model.outputs})
        new = dict(zip(shared, others, strict=True))
        outputs, performance = (
            tuple(new.get(x, x) for x in xs) for xs in (model.outputs, model.performance)
        )
        renamed: Model = replace(model, outputs=outputs, performance=performance)
        return renamed

    @cached_property
    def _solved(self) -> Model:
        """The augmented model without E: explicit or, if it is too large for that, projected."""
        from ctrlstruct.model.descriptor import without_algebraic

        model, projection = self._augmented, self._outcome.projection
        with_rates = addition_of(self.sensors).finish
        if len(self._point.states) <= MAX_RICCATI_STATES or projection is None:
            return with_rates(explicit_form(model, "a StateSpace needs"))
        smaller = None if model.E is None else without_algebraic(model.matrices)
        B, C, D = ((smaller[1] if smaller else model.matrices)[name] for name in "BCD")
        projected = replace(
            model,
            A=projection.A,
            B=projection.inputs(B),
            C=projection.outputs(C),
            D=to_dense(D),
            E=None,
            names=Names(range(projection.order)),
            unactuated=(),
            unmeasured=(),
        )
        return with_rates(projected)

    @property
    def _signals(self) -> tuple[list[str], list[str]]:
        """The names of all actuators and of all sensors, in the plant's order."""
        model = self._augmented
        u = [name for name in model.inputs if name not in model.disturbances]
        return u, [name for name in model.outputs if name not in model.performance]

    @property
    def _controller(self) -> Controller:
        K, L = self._outcome.gains
        return Controller.lqg(self._outcome.plant, K, L.T)

    def _table(self) -> Table:
        """Return a row for each actuator on offer, and then for each sensor."""
        columns: dict[str, list[Any]] = {"device": [], "name": [], "chosen": []}
        for side, chosen in zip(self._answer.spec.sides, self._choices, strict=True):
            columns["device"] += [side.noun] * len(side.names)
            columns["name"] += side.names.take()
            columns["chosen"] += np.isin(np.arange(len(side.names)), chosen.indices).tolist()
        return Table(columns, indexed=False)

    def _summary(self) -> Summary:
        spec = self._answer.spec
        sides = [(side, x.indices) for side, x in zip(spec.sides, self._choices, strict=True)]
        devices = " and ".join(count(len(indices), side.noun) for side, indices in sides)
        headline = f"The best loop {'found ' * (not self.optimal)}with {devices}."
        if spec.is_one_of_several:
            point = Names(tuple(spec.points)).text(0)
            headline = f"The loop with {devices} at the operating point {point}."
        elif self._is_judged:
            headline = "The best controller for the model's own actuators and sensors."
        sensing, acting = (max(self.value - x, 0) / (self.value or 1) for x in self._outcome.parts)
        alpha = float(np.min([loop.disk_margin for loop in [*self.points.values()] or [self]]))
        phase = float(np.degrees(2 * np.arctan(alpha / 2)))
        where = ", at the least robust point" * bool(self.points)
        facts = [
            *((f"{side.noun}s", _listing(side, indices)) for side, indices in sides),
            ("LQG cost", self._value_text),
            ("H2 norm", f"{np.sqrt(self.value):.6g}"),
            ("owed to estimation", f"{sensing:.0%} of the cost (what perfect sensors would save)"),
            ("perfect actuators", f"would save {acting:.0%}"),
            *self._circumstances(),
        ]
        notes = notes_on(self._answer)
        if np.isnan(alpha):
            unknown = "unknown: the poles are too far apart for double precision"
            return Summary(headline, [*facts, ("margins", unknown)], notes)
        facts.append(("disk margin", f"{alpha:.3g} at the actuators{where}"))
        facts.append(("gain margin", f"{_gain_range(alpha)}, guaranteed"))
        facts.append(("phase margin", f"±{phase:.3g}°, guaranteed"))
        if phase < _LEAST_PHASE_MARGIN:
            headline += f" WARNING: only {phase:.2g}° of phase margin is guaranteed."
            advice = "The search ignores robustness. A larger R or RN often gives wider margins."
            notes.insert(0, advice)
        return Summary(headline, facts, notes)


def _listing(side: Devices, indices: Ints) -> str:
    """Name the chosen devices, and say which are rates and what else counts."""
    text = side.names.listing(indices) if len(indices) else "none new"
    if len(rates := indices[side.is_rate[indices]]):
        is_all = len(rates) == len(indices)
        text += " (derivative)" if is_all else " (derivative of " + side.names.listing(rates) + ")"
    own = count(len(side.own), side.offer.side.signal)
    return text + f", besides the model's own {own}" * bool(side.own)


def _gain_range(alpha: float) -> str:
    """Return the factors that a disk margin allows, with enough digits to tell them from 1."""
    ratio, digits = (2 - alpha) / (2 + alpha), 3 + max(int(-np.log10(alpha)), 0)
    if ratio < _ANY_GAIN:
        return "any positive factor"
    return f"{ratio:.{digits}g} to {1 / ratio:.{digits}g} times"
