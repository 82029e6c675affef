"""Why a question has no answer: errors that name the mode, the weight or the rules at fault."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import Constraint, FeasibleSets, conflict
from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.model.names import Names
from ctrlstruct.placement.hardware import Equipment
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.advice import Text, joined
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import Side


class SingularWeightError(Exception):
    """``R + DᵀD`` is singular. The arguments are a side's number, and its channels at fault."""


def circumstances(side: Equipment, lost: Members, point: Hashable) -> str:
    """Return the loss and the operating point at which something fails, to end a clause."""
    loss = f" after the loss of {Names(side.own).listing(np.array(lost))}" if lost else ""
    return loss if point is None else f"{loss} at the operating point {point!r}"


def check_weights(side: Equipment, is_free: Mask) -> None:
    """Refuse the channels that cost nothing at all."""
    if is_free.any():
        raise singular_weight(side, np.flatnonzero(is_free))


def singular_weight(side: Equipment, channels: Ints) -> ModelError:
    """Return the error for channels whose total weight is not positive definite."""
    name, total, remedy = side.side.pick(
        ("R", "weight R + DᵀQ D", "feedthrough to the performance outputs"),
        ("RN", "noise RN + D QN Dᵀ", "feedthrough from the disturbances"),
    )
    return ModelError(
        f"{name} must be positive for {side.channel_names(channels)}, since the total {total} is "
        f"singular otherwise. It may be 0 only where {remedy} makes up for it."
    )


def is_detectable(side: Equipment, plant: Plant, states: Names | None) -> bool:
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
    name, verb, cure = side.side.pick(
        ("Q", "see", "Add a weight, or a performance output, on"),
        ("QN", "excite", "Add a disturbance, however small, on"),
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
    side: Equipment, plant: Plant, members: Members, states: Names | None, where: str
) -> None:
    """Refuse a mode that does not decay, and that is surely out of the reach of a set."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unstabilizable_mode

    B = plant.B[:, side.items.of(np.array(members, dtype=np.intp))]
    mode = unstabilizable_mode(plant.A, B, discrete=plant.discrete)
    if mode is None or not mode.is_certain:
        return
    verb, relation = side.side.pick(("move", "acts on"), ("see", "measures"))
    text = Text(
        f"No solution: the mode at {mode} does not decay, and no allowed {side.side.device} can "
        f"{verb} it{where}."
    )
    if states is None:
        raise InfeasibleError(text)
    text += f" It lives in {count(len(mode.states), 'state')}: " + states.listing(mode.states)
    text += f". Allow one that {relation} {'it' if len(mode.states) == 1 else 'one of them'}."
    raise InfeasibleError(text, states.take(mode.states))


def uncontrollable(side: Side, where: str, infinite: str) -> InfeasibleError:
    """Return the error for a rank that the whole offer leaves short, and what is `infinite`."""
    cause = f"even with every allowed {side.device}{where}, the model is not {side.goal}"
    effect = f", so the {infinite} is infinite" if infinite else ""
    advice = side.call("nominal"), " says which states need one."
    return InfeasibleError(Text(f"No solution: {cause}{effect}. ", *advice))


def conflicting_rules(sets: FeasibleSets, words: dict[Constraint, str]) -> InfeasibleError:
    """Return the error for constraints that no set keeps, with a smallest group that conflicts."""
    group = conflict(replace(sets, size=int(sets.most.sum())), list(words))
    listing = joined("; ", (words[constraint] for constraint in group))
    which = "this rule" if len(group) == 1 else f"these {len(group)} rules together"
    return InfeasibleError(Text(f"No solution: no allowed set obeys {which}: ", listing, "."))
