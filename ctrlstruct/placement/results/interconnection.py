"""The plant, the controller and the closed loop of a `Loop`, in python-control's form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ctrlstruct.algorithms.linalg.systems import System
from ctrlstruct.core.augment import augmented
from ctrlstruct.core.selection import addition_of
from ctrlstruct.model import roles, statespace
from ctrlstruct.model.convert import transposed
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.model.names import Names, unique_names
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.objectives.base import Outcome
from ctrlstruct.placement.plant import to_dense
from ctrlstruct.placement.results.chosen import NewDevices, bare, with_default_disturbances
from ctrlstruct.placement.specification import OperatingPoint
from ctrlstruct.support.errors import ModelError


@dataclass(frozen=True, eq=False)
class Interconnection:
    """One operating point with its new devices, and the controller between them."""

    point: OperatingPoint
    outcome: Outcome
    sides: Sequence[NewDevices]
    law: Controller

    @cached_property
    def actuators(self) -> list[str]:
        """The names of the controller's outputs."""
        return list(roles.without_disturbances(self._wired).inputs)

    @cached_property
    def sensors(self) -> list[str]:
        """The names of the controller's measurements."""
        return list(roles.without_performance(self._wired).outputs)

    def plant(self) -> Any:
        """Return the model with its devices."""
        return self._model.to_statespace()

    def controller(self) -> Any:
        """Return the system from the measurements and the references to the actuators."""
        system = System(self.law.A, self.law.B, self.law.C, self.law.D.copy())
        return self._built(system, [*self.sensors, *self._references], self.actuators, "controller")

    def closed_loop(self) -> Any:
        """Return the system from w, v and r to z and u."""
        model = self._model
        if self.point.explicit is None and not (model.disturbances and model.performance):
            raise ModelError(
                f"This closed loop would have a signal for each of {len(self.point.states):,} "
                "states. Give the model its disturbances and performance outputs with as_model."
            )
        model = with_default_disturbances(model)
        model = transposed(with_default_disturbances(transposed(model), "z"))
        w, z, plant = model.disturbances, model.performance, model.to_statespace()
        columns = roles.positions(model.inputs, [*w, *self.actuators])
        rows = roles.positions(model.outputs, [*z, *self.sensors])
        ordered = System(plant.A, plant.B[:, columns], plant.C[rows], plant.D[rows][:, columns])
        inputs = [*w, *self._named("v", self.sensors), *self._references]
        return self._built(self.law.connect(ordered), inputs, [*z, *self.actuators], "closed_loop")

    @property
    def _references(self) -> list[str]:
        return self._named("r", [self.sensors[channel] for channel in self.law.integrated])

    def _named(self, prefix: str, sensors: list[str]) -> list[str]:
        taken = {*self._wired.inputs, *self._wired.outputs}
        return unique_names([f"{prefix}_{name}" for name in sensors], taken)

    def _built(self, system: System, inputs: list[str], outputs: list[str], name: str) -> Any:
        dt = self.point.model.dt
        return statespace.build(
            system, states=None, inputs=inputs, outputs=outputs, dt=dt, name=name
        )

    @cached_property
    def _wired(self) -> Model:
        """The model with the new signals as plain columns and rows, since E may be singular."""
        model = self.point.model
        for devices in self.sides:
            model = augmented(model, bare(devices))
        # control.interconnect would wire an output to an input of the same name.
        inputs = set(model.inputs)
        shared = [name for name in model.outputs if name in inputs]
        others = unique_names([f"y_{name}" for name in shared], {*inputs, *model.outputs})
        new = dict(zip(shared, others, strict=True))
        outputs = tuple(new.get(name, name) for name in model.outputs)
        performance = tuple(new.get(name, name) for name in model.performance)
        return replace(model, outputs=outputs, performance=performance)

    @cached_property
    def _model(self) -> Model:
        """The model with its devices and without E: explicit or, if too large for that, reduced."""
        is_small = self.point.explicit is not None
        model = explicit_form(self._wired, "a StateSpace needs") if is_small else self._projected()
        for devices in self.sides:
            model = addition_of(devices).finish(model)
        if is_small or self._wired.disturbances:
            return model
        return roles.without_disturbances(model)  # noise on reduced states would mean nothing

    def _projected(self) -> Model:
        from ctrlstruct.model.descriptor import without_algebraic

        model, projection = self._wired, self.outcome.projection
        assert projection is not None
        is_whole = model.E is None or self.point.kept is not None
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
