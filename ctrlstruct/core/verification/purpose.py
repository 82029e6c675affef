"""What a set of devices was chosen for, and so what `verify` must check."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from ctrlstruct.core.verification.targets import RankGoal
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.printing import Report
from ctrlstruct.support.side import Side


class Purpose(NamedTuple):
    """The question that `verify` asks of a model with the chosen devices."""

    needs: Literal["pattern", "values", "stabilizable"] = "pattern"  # in order to pass
    failures: int = 0
    rtol: float | None = None
    goal: RankGoal | None = None
    check: Callable[[Model], Report] | None = None  # a further test, which is true if it holds
    widths: tuple[int, ...] = ()  # the channels of each new device; by default one
    # Makes the whole `Verification`, from the model or its dual, trials, scale, seed and workers.
    verifier: Callable[..., Any] | None = None


def known_notes(model: Model, side: Side) -> list[str]:
    """Return a note that a question about sensors, posed as a dual, takes disturbances as known."""
    names = Names((*model.hidden_outputs, *model.performance))
    advice = Call("target_sensors", (Option("unknown_inputs", True),))
    note = Text("Disturbances are taken as known: ", names.listing(), ". If not, see ", advice, ".")
    return [note] if names and side.is_dual else []


def role_notes(model: Model, side: Side) -> list[str]:
    """Return a note that names the signals which `without_disturbances` has left out."""
    names, devices = Names(model.hidden_inputs), side.pick("inputs", "sensors")
    note = f"{side.role.capitalize()}s do not count as {devices} here: " + names.listing() + "."
    return [note] if names else []
