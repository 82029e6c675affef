"""Why a question has no answer: errors that name the mode, the weight or the rules at fault."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import Constraint, FeasibleSets, conflict
from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.model.names import Names
from ctrlstruct.placement.devices import Devices
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.advice import Call, Text, joined
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import ACTUATORS


def circumstances(side: Devices, lost: Members, point: Hashable) -> str:
    """Return the loss and the operating point at which something fails, to end a clause."""
    loss = f" after the loss of {Names(side.own).listing(np.array(lost, dtype=int))}" * bool(lost)
    return loss + f" at the operating point {point!r}" * (point is not None)


def check_weights(side: Devices, plant: Plant, *, has_feedthrough: bool) -> None:
    """Refuse a channel that costs nothing at all."""
    is_free = plant.R == 0
    if has_feedthrough and plant.Dzu is not None:
        is_free &= ~plant.Dzu.any(axis=0)
    if is_free.any():
        raise singular_weight(side, np.flatnonzero(is_free))


def singular_weight(side: Devices, channels: Ints) -> ModelError:
    """Return the error for channels whose total weight is not positive definite."""
    if side.offer.side == ACTUATORS:
        name, total, remedy = "R", "weight R + DᵀQ D", "feedthrough to the performance outputs"
    else:
        name, total, remedy = "RN", "noise RN + D QN Dᵀ", "feedthrough from the disturbances"
    return ModelError(
        f"{name} must be positive for {side.channel_names(channels)}, since the total {total} is "
        f"singular otherwise. It may be 0 only where {remedy} makes up for it."
    )


def is_detectable(side: Devices, plant: Plant, states: Names | None) -> bool:
    """Whether the cost sees every mode that does not decay. Refuse one unseen on the boundary."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unobservable_mode

    A, C, discrete = plant.A, plant.Cz, plant.discrete
    if np.count_nonzero(C) == len(C) and C.any(axis=0).all():  # each state has its own weight
        return True
    if unobservable_mode(A, C, discrete=discrete, growing=True) is None:
        return True
    mode = unobservable_mode(A, C, discrete=discrete, growing=False)
    if mode is None or not mode.is_certain:
        return False
    name, verb, cure = (
        ("Q", "see", "Add a weight, or a performance output, on")
        if side.offer.side == ACTUATORS
        else ("QN", "excite", "Add a disturbance, however small, on")
    )
    advice = ""
    if states is not None:
        listing = states.listing(mode.states)
        advice = f" {cure} one of its states: {listing}."
    raise ModelError(
        f"The mode at {mode} is on the stability boundary, and {name} does not {verb} it, so no "
        f"optimal gain makes it decay.{advice}"
    )


def check_stabilizable(
    side: Devices, plant: Plant, members: Members, states: Names | None, where: str
) -> None:
    """Refuse a mode that does not decay, and that is surely out of the reach of a set."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unstabilizable_mode

    B = plant.B[:, side.items.of(np.array(members, dtype=np.intp))]
    mode = unstabilizable_mode(plant.A, B, discrete=plant.discrete)
    if mode is None or not mode.is_certain:
        return
    verb, relation = ("move", "acts on") if side.offer.side == ACTUATORS else ("see", "measures")
    text = Text(
        f"No solution: the mode at {mode} does not decay, and no allowed {side.noun} can "
        f"{verb} it{where}."
    )
    if states is None:
        raise InfeasibleError(text)
    text += f" It lives in {count(len(mode.states), 'state')}: " + states.listing(mode.states)
    text += f". Allow one that {relation} {'it' if len(mode.states) == 1 else 'one of them'}."
    raise InfeasibleError(text, states.take(mode.states))


def uncontrollable(side: Devices, where: str, *, is_energy: bool) -> InfeasibleError:
    """Return the error for a rank that even the whole offer leaves short."""
    words = side.offer.side
    return InfeasibleError(
        Text(
            f"No solution: even with every allowed {side.noun}{where}, ",
            f"the model is not {words.goal}",
            ", so the energy is infinite. " if is_energy else ". ",
            Call("nominal_inputs" if words == ACTUATORS else "nominal_sensors"),
            " says which states need one.",
        )
    )


def conflicting_rules(sets: FeasibleSets, words: dict[Constraint, str]) -> InfeasibleError:
    """Return the error for constraints that no set keeps, with a smallest group that conflicts."""
    group = conflict(replace(sets, size=int(sets.most.sum())), list(words))
    listing = joined("; ", (words[constraint] for constraint in group))
    which = "this rule" if len(group) == 1 else f"these {len(group)} rules together"
    return InfeasibleError(Text(f"No solution: no allowed set obeys {which}: ", listing, "."))
