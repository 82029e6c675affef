"""The controller of a `Loop`: as python-control's systems, and as settings for the devices."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ctrlstruct.algorithms.linalg.systems import RESOLVED_DECAY, System, eigenvalues, is_stable
from ctrlstruct.core.selection import addition_of
from ctrlstruct.model import roles, statespace
from ctrlstruct.model.convert import transposed
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.model.names import Names, unique_names
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.hardware import Equipment
from ctrlstruct.placement.objectives.lqg import controller_of
from ctrlstruct.placement.plant import to_dense
from ctrlstruct.placement.results.base import Optimum
from ctrlstruct.placement.results.chosen import NewDevices, with_default_disturbances
from ctrlstruct.support.arrays import Floats
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

_MOST_LINES = 8  # of gains; a full matrix of more is better read from `controller`
_MOST_ORDER = 3  # of a transfer function that fits a line


class Gain(NamedTuple):
    """One path of a static or PI controller: ``u = Kp (r - y) + Ki ∫(r - y) dt``."""

    sensor: str
    actuator: str
    Kp: float
    Ki: float


@dataclass(frozen=True, eq=False, repr=False)
class Interconnection(Optimum):
    """The new devices at the worst operating point, and the controller between them."""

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
        A named candidate of one channel has its own name, and any other that of its signal in
        `controller`. For other controllers it is empty.
        """
        law = self._law
        if len(law.A) > len(law.integrated):
            return ()
        Kp = 0 - law.feedback.D  # a plain minus would give -0.0
        Ki = np.zeros_like(Kp)
        Ki[:, list(law.integrated)] = law.C
        actuators, sensors = self._labels
        return tuple(
            Gain(sensors[y], actuators[u], float(Kp[u, y]), float(Ki[u, y])) for y, u in self._paths
        )

    @property
    def plant(self) -> Any:
        """The augmented model as a ``control.StateSpace``; past 2,000 states, the reduced one.

        Its names are safe for ``control.interconnect``: an output that has the name of an input
        gets the prefix ``y_``, a ``.`` becomes ``_``, and a leading ``-`` becomes ``minus_``.
        """
        return self._model.to_statespace()

    @property
    def controller(self) -> Any:
        """The ``control.StateSpace`` from all measurements to all actuators.

        It gives ``u = controller(y)``, so the feedback is positive. Its signals have the plant's
        names and order. A sensor ``y`` with integral action adds the reference ``r_y``, after the
        measurements. The state of an LQG controller is the Kalman filter's estimate, and the
        integrals come last.
        """
        law = self._law
        system = System(law.A, law.B, law.C, law.D.copy())
        return self._built(system, [*self._measured, *self._references], self._driven, "controller")

    @property
    def closed_loop(self) -> Any:
        """The ``control.StateSpace`` from w, v and any references to z and u, without weights.

        The noise on the sensor ``y`` is the input ``v_y``. A model without disturbances gets an
        input ``w[i]`` for each state, and one without performance outputs an output ``z[i]``.
        """
        model = self._model
        if self._point.explicit is None and not (model.disturbances and model.performance):
            raise ModelError(
                f"This closed loop would have a signal for each of {len(self._point.states):,} "
                "states. Give the model its disturbances and performance outputs with as_model."
            )
        model = with_default_disturbances(model)
        model = transposed(with_default_disturbances(transposed(model), "z"))
        w, z, plant = model.disturbances, model.performance, model.to_statespace()
        columns = roles.positions(model.inputs, [*w, *self._driven])
        rows = roles.positions(model.outputs, [*z, *self._measured])
        ordered = System(plant.A, plant.B[:, columns], plant.C[rows], plant.D[rows][:, columns])
        inputs = [*w, *self._named("v", self._measured), *self._references]
        return self._built(self._law.connect(ordered), inputs, [*z, *self._driven], "closed_loop")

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
    def _law(self) -> Controller:
        law = controller_of(self._outcome)
        assert law is not None
        return law

    @cached_property
    def _wired(self) -> Model:
        """The model with its new signals, under names that ``control.interconnect`` keeps apart."""
        model = self._equipped
        legal = statespace.legal_names([*model.inputs, *model.outputs])
        inputs = [legal[name] for name in model.inputs]
        shared = statespace.mistaken_for(map(legal.__getitem__, model.outputs), inputs)
        others = statespace.names_apart([f"y_{name}" for name in shared], list(legal.values()))
        apart = dict(zip(shared, others, strict=True))
        outputs = {name: apart.get(legal[name], legal[name]) for name in model.outputs}
        name = model.name and statespace.legal_names([model.name])[model.name]
        return replace(
            model,
            inputs=tuple(inputs),
            outputs=tuple(outputs.values()),
            disturbances=tuple(legal[name] for name in model.disturbances),
            performance=tuple(outputs[name] for name in model.performance),
            name=name and unique_names([name], {*inputs, *outputs.values()})[0],
        )

    @cached_property
    def _driven(self) -> list[str]:
        """The names of the controller's outputs."""
        return list(roles.without_disturbances(self._wired).inputs)

    @cached_property
    def _measured(self) -> list[str]:
        """The names of the controller's measurements."""
        return list(roles.without_performance(self._wired).outputs)

    @cached_property
    def _labels(self) -> tuple[list[str], list[str]]:
        """The names of u and y, as their owner spells them."""
        labels = self._driven.copy(), self._measured.copy()
        for ours, side, new in zip(labels, self._answer.spec.sides, self._sides, strict=True):
            for channel, own in enumerate(side.own):
                if not statespace.is_legal_signal(own):
                    ours[channel] = own
            devices = _device_names(side, new)
            for channel, (_, name) in enumerate(devices[len(side.own) :], len(side.own)):
                is_alone = devices.count(devices[channel]) == 1
                if is_alone and isinstance(name, str) and not side.offer.are_states:
                    ours[channel] = name
        return labels

    @property
    def _paths(self) -> list[tuple[int, int]]:
        """The channels of y and of u that the controller joins."""
        return list(
            self._law.pairs or product(range(len(self._measured)), range(len(self._driven)))
        )

    @property
    def _references(self) -> list[str]:
        return self._named("r", [self._measured[channel] for channel in self._law.integrated])

    def _named(self, prefix: str, sensors: list[str]) -> list[str]:
        taken = [*self._wired.inputs, *self._wired.outputs]
        return statespace.names_apart([f"{prefix}_{name}" for name in sensors], taken)

    def _built(self, system: System, inputs: list[str], outputs: list[str], name: str) -> Any:
        model = self._wired
        # A system that has the name of a signal, or of the plant, would be taken for that.
        (name,) = unique_names([name], {*model.inputs, *model.outputs, model.name or ""})
        return statespace.build(
            system, states=None, inputs=inputs, outputs=outputs, dt=model.dt, name=name
        )

    @cached_property
    def _model(self) -> Model:
        """The model with its devices and without E: explicit or, if too large for that, reduced."""
        is_small = self._point.explicit is not None
        model = explicit_form(self._wired, "a StateSpace needs") if is_small else self._projected()
        for devices in self._sides:
            model = addition_of(devices).finish(model)
        if is_small or self._wired.disturbances:
            return model
        return roles.without_disturbances(model)  # noise on reduced states would mean nothing

    def _projected(self) -> Model:
        from ctrlstruct.model.descriptor import without_algebraic

        model, projection = self._wired, self._outcome.projection
        assert projection is not None
        is_whole = model.E is None or self._point.kept is not None
        smaller = None if is_whole else without_algebraic(model.matrices)
        B, C, D = ((smaller[1] if smaller else model.matrices)[name] for name in "BCD")
        return replace(
            model,
            A=projection.A,
            B=projection.inputs(B),
            C=projection.outputs(C),
            D=to_dense(D),
            E=None,
            names=Names(range(projection.order)),
            unactuated=(),
            unmeasured=(),
            filter_states=0,
        )

    def _settings(self) -> list[tuple[str, str]]:
        """Return a fact for each path from a sensor to an actuator, if they are few or local."""
        law = self._law
        actuators, sensors = self._labels
        integrated = [sensors[channel] for channel in law.integrated]
        facts = [("integral action", ", ".join(integrated))] if integrated else []
        if law.is_observer:
            return facts
        order, paths = len(law.A) - len(integrated), self._paths
        if not law.pairs and len(paths) > (1 if order else _MOST_LINES):
            size = count(order, "state") if order else f"{len(paths)} gains"
            return [("controller", size), *facts]
        if order:
            variable = "z" if self._outcome.plant.discrete else "s"
            texts = [_transfer_function(law, y, u, variable) for y, u in paths]
        elif integrated:
            facts = [("control law", "u = Kp (r - y) + Ki ∫(r - y) dt")]
            texts = [f"Kp {x.Kp:.5g}, Ki {x.Ki:.5g}" for x in self.gains]
        else:
            facts = [("control law", "u = -gain × y")]
            texts = [f"gain {x.Kp:.5g}" for x in self.gains]
        labels = [f"{sensors[y]} → {actuators[u]}" for y, u in paths]
        return [*facts, *zip(labels, texts, strict=True)]


def _device_names(side: Equipment, chosen: NewDevices) -> list[tuple[int, Hashable]]:
    """Return for each channel of a side the number and the name of its device."""
    widths = np.r_[np.ones(len(side.own), dtype=int), side.offer.channels.widths[chosen.indices]]
    names = (*side.own, *chosen.chosen)
    return [(device, names[device]) for device in np.repeat(range(len(names)), widths).tolist()]


def _transfer_function(law: Controller, sensor: int, actuator: int, variable: str) -> str:
    """Return ``u / y`` of one path, over the states that its sensor drives."""
    from scipy.signal import ss2tf

    from ctrlstruct.algorithms.linalg.balancing import reached_states

    driven = reached_states(np.c_[law.A, law.B[:, sensor]] != 0)
    if not 0 < (order := int(driven.sum())) <= _MOST_ORDER:
        return count(order, "state")
    B, C = law.B[driven, sensor], law.C[actuator, driven]
    size = np.linalg.norm(law.A) / (np.linalg.norm(B) * np.linalg.norm(C) or 1) or 1
    direct = law.D[actuator, sensor] * size
    # ss2tf subtracts two polynomials, so B C must be about as large as A.
    (top,), bottom = ss2tf(law.A[driven][:, driven], size * B[:, None], C[None], direct)
    top[0] = direct
    return f"u/y = ({_polynomial(top / size, variable)}) / ({_polynomial(bottom, variable)})"


def _polynomial(coefficients: Floats, variable: str) -> str:
    powers = ["", f" {variable}", f" {variable}²", f" {variable}³"]
    terms = [f"{x:.5g}{power}" for x, power in zip(coefficients[::-1], powers, strict=False) if x]
    return " + ".join(terms[::-1]).replace("+ -", "- ").removeprefix("1 ") or "0"
