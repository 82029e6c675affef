"""Integral action: which sensors have it, and the plant that holds it. What rules a set out."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ctrlstruct.algorithms.feedback import dense_loop
from ctrlstruct.algorithms.subsets.constraints import Constraint, Linear
from ctrlstruct.model.names import Names
from ctrlstruct.placement.hardware import Counts, Equipment, Hardware
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.weights import read_channel_weights
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Mask
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.printing import count


@dataclass(frozen=True, eq=False)
class Integrals:
    """The arguments `integral` and `QI`. Without `names`, every sensor is integrated."""

    names: tuple[Hashable, ...] | None
    QI: Any

    @classmethod
    def of(cls, integral: Any, QI: Any) -> Self | None:
        """Read the arguments. Return None if nothing is integrated."""
        names: tuple[Hashable, ...] | None
        if isinstance(integral, bool | np.bool_ | None):
            names = None if integral else ()
        else:
            is_one = isinstance(integral, str) or not np.iterable(integral)
            names = (integral,) if is_one else tuple(integral)
        if names and any(isinstance(name, bool | np.bool_) for name in names):
            raise TypeError("integral must be True, False or names of sensors, not a mask.")
        if names != ():
            return cls(names, QI)
        if QI is not None:
            raise ValueError(
                Text(Option("QI"), " has a meaning only with ", Option("integral", True), ".")
            )
        return None

    def by_channel(self, sensors: Equipment) -> Floats:
        """Return the weight of the integral of each of the plant's sensors, or 0."""
        own, offered = np.split(self._by_sensor(sensors), [len(sensors.own)])
        widths = sensors.offer.channels.widths[sensors.allowed]
        return np.append(own, np.repeat(offered[sensors.allowed], widths))

    def check(self, hardware: Hardware, counts: Counts) -> None:
        """Refuse more integrals than actuators, where the counts alone show that."""
        actuators, sensors = hardware.sides
        weights = self.by_channel(sensors)
        least = np.count_nonzero(weights[: len(sensors.own)])
        least += (counts[1] or 0) if self.names is None else 0
        if counts[0] is None:
            return
        widths = np.sort(actuators.items.widths[actuators.own_items :])[::-1]
        most = len(actuators.own) + counts[0] * widths[:1].sum()
        if least > most:
            raise InfeasibleError(
                Text(
                    f"No solution: there are more integrals than actuators, {least:,} against ",
                    f"{most:,}. No controller can hold so many sensors at their references. Add ",
                    "actuators, or name fewer sensors in ",
                    Option("integral"),
                    ".",
                )
            )

    def rules(self, hardware: Hardware, sensors: int) -> dict[Constraint, str]:
        """Return the rule that the named candidates are chosen, as many as there is room for."""
        side = hardware.sides[1]
        is_named = self._by_sensor(side)[len(side.own) :] > 0
        if self.names is None or not is_named.any():
            return {}
        least = np.clip(sensors, 1, np.count_nonzero(is_named))
        words = f"integral action on {least} of {side.names.listing(np.flatnonzero(is_named))}"
        return {Linear(is_named.astype(float), lower=least).on(hardware.positions(1)): words}

    def _by_sensor(self, sensors: Equipment) -> Floats:
        """Return the weight for each own signal and then each device on offer."""
        own, offered = sensors.own, sensors.names
        weights = read_channel_weights(self.QI, "QI", own, offered)
        named = 0 if self.names is None else dict.fromkeys(self.names, 0)
        is_integrated = read_channel_weights(named, "integral", own, offered) == 0
        if not weights[is_integrated].all():
            raise ModelError("QI must be positive, or nothing would bring an integral back to 0.")
        return np.asarray(weights * is_integrated)


def with_integrals(plant: Plant) -> Plant:
    """Return a set's plant for state feedback, with the integrals of -y as its last states."""
    rows, step = plant.integrated, plant.dt or 1
    if plant.QI is None or not len(rows):
        return plant
    (C, Dyu), Dyw = plant.measurements(), plant.differentiated().Dyw
    Dyw = np.zeros((len(C), plant.Bw.shape[1])) if Dyw is None else Dyw
    n, k = len(plant.A), len(rows)
    Cz = np.pad(plant.Cz, (0, k))
    Cz[-k:, -k:] = np.diag(np.sqrt(plant.QI[rows]))
    noise = np.hstack([Dyw[rows], np.diag(np.sqrt(plant.RN[rows]))])
    return replace(
        plant.select(np.arange(len(plant.R)), rows[:0]),
        A=np.block([[plant.A, np.zeros((n, k))], [-step * C[rows], plant.discrete * np.eye(k)]]),
        B=np.vstack([plant.B, -step * Dyu[rows]]),
        Bw=np.vstack([np.pad(plant.Bw, ((0, 0), (0, k))), -step * noise]),
        C=np.zeros((0, n + k)),
        Cz=Cz,
        Dzu=None if plant.Dzu is None else np.pad(plant.Dzu, ((0, k), (0, 0))),
        Dyw=None,
        Dzw=None,
        plain=None,
    )


def obstacle(plant: Plant) -> str:
    """Say why a set's plant certainly has no controller of any order, or else return ""."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unstabilizable_mode

    integrals, actuators = len(plant.integrated), len(plant.R)
    if integrals > actuators:
        return f"there are more integrals than actuators ({count(integrals, 'integral')})"

    def is_missed(A: Floats, B: Floats) -> bool:
        mode = unstabilizable_mode(A, B, discrete=plant.discrete)
        return mode is not None and mode.is_certain

    if is_missed(plant.A, plant.B) or is_missed(plant.A.T, plant.measurements()[0].T):
        return "a mode that does not decay is missed"
    enlarged = with_integrals(plant)
    if integrals and is_missed(enlarged.A, enlarged.B):
        where = "z = 1" if plant.discrete else "the origin"
        return f"the plant has a zero at {where}, so the actuators cannot hold the references"
    return ""


def nondecaying_fixed_mode(plant: Plant, links: Mask, states: Names) -> str:
    """Name a mode that the pattern fixes under some links, and that certainly does not decay."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import Mode, unstabilizable_mode

    loop = dense_loop(links, plant.A, plant.B, *plant.measurements())
    at = loop.unlinked
    mode = unstabilizable_mode(plant.A[np.ix_(at, at)], plant.B[at, :0], discrete=plant.discrete)
    if len(loop.contracting) and not plant.discrete:
        at, mode = loop.contracting, Mode(0, np.arange(len(loop.contracting)), is_certain=True)
    if mode is None or not mode.is_certain:
        return ""
    at = at[mode.states]
    return f"the mode at {mode}, which lives in {states.listing(at[at < len(states)])}"
