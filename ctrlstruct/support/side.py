"""Actuators or sensors: the words for each, and the direction of an arrow.

The mathematics is the same, since sensors are the actuators of the dual system (Aᵀ, Cᵀ).
"""

from dataclasses import dataclass
from typing import TypeVar

from ctrlstruct.support.advice import Call, Option

T = TypeVar("T")


@dataclass(frozen=True)
class Side:
    """The vocabulary of control, or of observation. The defaults are those of control."""

    is_dual: bool = False  # whether the solvers see the transposed model
    device: str = "actuator"
    signal: str = "input"
    matrix: str = "B"
    line: str = "column"  # what a signal has in its matrix
    role: str = "disturbance"  # a signal of this side that is no device
    verb: str = "Actuate"
    participle: str = "actuated"
    goal: str = "controllable"
    quality: str = "controllability"
    weak_goal: str = "stabilizable"
    control: str = "control"
    steer: str = "steer"
    regulator: str = "LQR"
    reach: str = "reach"
    reaches: str = "reaches"
    acting_on: str = "acting on"
    component: str = "source component"
    isolated: str = "no input and no other state drives it"
    neighbours: str = "in-neighbour"

    @staticmethod
    def of(sensors: bool) -> "Side":
        """Return the side that the argument ``sensors`` asks for."""
        if sensors not in (True, False):
            raise TypeError(f"sensors must be True or False, not {sensors!r}.")
        return SENSORS if sensors else ACTUATORS

    def pick(self, for_actuators: T, for_sensors: T) -> T:
        """Return the one of two things that belongs to this side."""
        return for_sensors if self.is_dual else for_actuators

    def arrow(self, tail: T, head: T) -> tuple[T, T]:
        """Return an edge of the solvers' graph as (tail, head) in the user's model."""
        return (head, tail) if self.is_dual else (tail, head)

    def call(self, stem: str) -> Call:
        """Return the call that chooses such devices: "minimum" gives ``minimum_sensors``."""
        return Call(f"{stem}_{self.pick('inputs', 'sensors')}")

    def asking(self, name: str, *options: Option) -> Call:
        """Return a call that takes ``sensors``, as in ``verify(..., sensors=True)``."""
        return Call(name, self.pick(options, (Option("sensors", True), *options)))


ACTUATORS = Side()
SENSORS = Side(
    is_dual=True,
    device="sensor",
    signal="output",
    matrix="C",
    line="row",
    role="performance output",
    verb="Measure",
    participle="measured",
    goal="observable",
    quality="observability",
    weak_goal="detectable",
    control="observe",
    steer="determine",
    regulator="Kalman filter",
    reach="sight",
    reaches="sees",
    acting_on="seeing",
    component="sink component",
    isolated="it affects no output and no other state",
    neighbours="out-neighbour",
)
