"""The words for actuators and for sensors."""

from typing import NamedTuple


class Side(NamedTuple):
    """The vocabulary of control, or of observation. The mathematics is the same."""

    verb: str
    participle: str
    signal: str
    goal: str
    component: str
    isolated: str
    neighbours: str


ACTUATORS = Side(
    verb="Actuate",
    participle="actuated",
    signal="input",
    goal="controllable",
    component="source component",
    isolated="no input and no other state drives it",
    neighbours="in-neighbour",
)
SENSORS = Side(
    verb="Measure",
    participle="measured",
    signal="output",
    goal="observable",
    component="sink component",
    isolated="it affects no output and no other state",
    neighbours="out-neighbour",
)
