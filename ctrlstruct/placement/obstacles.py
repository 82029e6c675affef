"""Why a question has no answer: errors that name the mode, the weight or the rules at fault."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ctrlstruct.algorithms.linalg.boundary_modes import UnseenMode, unseen_poles
from ctrlstruct.algorithms.linalg.systems import decay_rates
from ctrlstruct.algorithms.subsets.constraints import Constraint, FeasibleSets, conflict
from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.model.names import Names
from ctrlstruct.placement.energy import spell_pole
from ctrlstruct.placement.hardware import Equipment, Hardware
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.advice import Text, joined
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import Side

_CLEAR_DECAY = 1e-9  # of the fastest pole; no round-off puts such a pole on the boundary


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


def with_free_poles(hardware: Hardware, plant: Plant, states: Names, point: Hashable) -> Plant:
    """Mark the poles of a dense plant whose modes may be left out, as z or w has no part in them.

    Such a mode is refused if no path leads to it from any device: that is a slip in the model.
    """
    from ctrlstruct.algorithms.linalg.balancing import reached_states

    poles = unseen_poles(plant.A, plant.Cz, discrete=plant.discrete)
    if hardware.sides[-1].side.is_dual:
        poles += unseen_poles(plant.A.T, plant.Bw.T, discrete=plant.discrete)
    if not poles:
        return plant
    plant = replace(plant, free_poles=tuple(poles))
    for side, half in zip(hardware.sides, hardware.regulated(plant), strict=True):
        if half.is_dual and hardware.sides[1:]:  # the actuators have answered for what z misses
            half = half.dual().without_unseen(by_sensors_too=False).dual()
        B = half.B[:, : len(side.own)] if side.is_closed else half.B
        is_reached = reached_states(np.hstack([half.A, B]) != 0)
        for mode in half.without_unseen(by_sensors_too=False).unseen:
            if B.size and not is_reached[mode.states].any():
                where = circumstances(side, (), point)
                raise out_of_reach(side, mode.pole, mode.states, states, where)
    return plant


def left_out_notes(
    unseen: list[UnseenMode], unexcited: list[UnseenMode], states: Names
) -> tuple[str, ...]:
    """Say which modes on the boundary a design leaves as they are."""
    reasons = [(x, "no disturbance excites it") for x in unexcited]
    reasons += [(x, "the cost does not see it") for x in unseen]
    by_pole = {spell_pole(mode.pole): (mode, reason) for mode, reason in reasons}
    return tuple(
        f"The mode at {pole} is left out, since {reason}. It does not decay, and lives in "
        f"{states.listing(mode.states[mode.states < len(states)])}."
        for pole, (mode, reason) in by_pole.items()
    )


def is_detectable(side: Equipment, plant: Plant, states: Names | None) -> bool:
    """Whether the cost sees every mode that does not decay. Refuse one that is on the boundary.

    Only a reduced plant, or round-off, leaves such a mode here: others have been left out.
    """
    A, C, discrete = plant.A, plant.Cz, plant.discrete
    if np.count_nonzero(C) == len(C) and C.any(axis=0).all():  # each state has its own weight
        return True
    if states is None:  # a reduced model is well scaled, and mostly stable
        poles = np.linalg.eigvals(A).astype(complex)
        if decay_rates(poles, discrete=discrete).min() > _CLEAR_DECAY * abs(poles).max():
            return True
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unobservable_mode

    if unobservable_mode(A, C, discrete=discrete, growing=True) is None:
        return True
    mode = unobservable_mode(A, C, discrete=discrete, growing=False)
    if mode is None or not mode.is_certain:
        return False
    name, verb, cure = side.side.pick(
        ("Q", "see", "Add a weight, or a performance output, on"),
        ("QN", "excite", "Add a disturbance, however small, on"),
    )
    advice = f" {cure} one of its states: {states.listing(mode.states)}." if states else ""
    raise ModelError(
        f"The mode at {mode} is on the stability boundary, and {name} does not {verb} it, so no "
        f"optimal gain makes it decay.{advice}"
    )


def check_stabilizable(
    side: Equipment, plant: Plant, lost: Members, states: Names | None, where: str
) -> None:
    """Refuse a mode that does not decay, and is surely out of the reach of all that is not lost."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unstabilizable_mode

    B = np.delete(plant.B, side.items.of(np.array(lost, dtype=np.intp)), axis=1)
    mode = unstabilizable_mode(plant.A, B, discrete=plant.discrete)
    if mode is not None and mode.is_certain:
        raise out_of_reach(replace(side, is_closed=False), mode.value, mode.states, states, where)


def missed_by_own(side: Equipment, plant: Plant, states: Names | None) -> str:
    """Name a mode that does not decay and that the model's own signals surely miss, if any."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unstabilizable_mode

    mode = unstabilizable_mode(plant.A, plant.B[:, : len(side.own)], discrete=plant.discrete)
    if mode is None or not mode.is_certain or states is None:
        return ""
    where = f"which lives in {states.listing(mode.states)}"
    return f"the mode at {mode}, {where}, does not decay and is out of {side.side.reach}"


def out_of_reach(
    side: Equipment, pole: complex, parts: Ints, states: Names | None, where: str
) -> InfeasibleError:
    """Return the error for a mode that no device can move, with the states that are its `parts`."""
    verb, relation = side.side.pick(("move", "acts on"), ("see", "measures"))
    device = side.side.device
    devices = f"{device} of the model's own" if side.is_closed else f"allowed {device}"
    text = f"No solution: the mode at {spell_pole(pole)} does not decay, "
    text += f"and no {devices} can {verb} it{where}."
    if states is None:
        return InfeasibleError(text)
    text += f" It lives in {count(len(parts), 'state')}: " + states.listing(parts)
    remedy = "Add" if side.is_closed else "Allow"
    text += f". {remedy} one that {relation} {'it' if len(parts) == 1 else 'one of them'}."
    return InfeasibleError(text, states.take(parts))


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
