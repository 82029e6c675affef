"""A tuned controller in the figures that a person types into the hardware."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ctrlstruct.placement.controller import Controller
from ctrlstruct.support.arrays import Floats
from ctrlstruct.support.printing import count

_MOST_LINES = 8  # of gains; a full matrix of more is better read from `controller`
_MOST_ORDER = 3  # of a transfer function that fits a line


class Gain(NamedTuple):
    """One path of a static or PI controller: ``u = Kp (r - y) + Ki ∫(r - y) dt``."""

    sensor: str
    actuator: str
    Kp: float
    Ki: float


def gains(law: Controller, sensors: list[str], actuators: list[str]) -> tuple[Gain, ...]:
    """Return each path of a controller that has no states but integrals."""
    if len(law.A) > len(law.integrated):
        return ()
    Kp = 0 - law.feedback.D
    Ki = np.zeros_like(Kp)
    Ki[:, list(law.integrated)] = law.C
    return tuple(
        Gain(sensors[y], actuators[u], float(Kp[u, y]), float(Ki[u, y])) for y, u in _paths(law)
    )


def settings(
    law: Controller, sensors: list[str], actuators: list[str], discrete: bool
) -> list[tuple[str, str]]:
    """Return a fact for each path from a sensor to an actuator, if they are few or local."""
    integrated = [sensors[channel] for channel in law.integrated]
    facts = [("integral action", ", ".join(integrated))] if integrated else []
    if law.is_observer:
        return facts
    order, paths = len(law.A) - len(integrated), _paths(law)
    if not law.pairs and len(paths) > (1 if order else _MOST_LINES):
        return [("controller", count(order, "state") if order else f"{len(paths)} gains"), *facts]
    if order:
        texts = [_transfer_function(law, y, u, "z" if discrete else "s") for y, u in paths]
    elif integrated:
        facts = [("control law", "u = Kp (r - y) + Ki ∫(r - y) dt")]
        texts = [f"Kp {x.Kp:.5g}, Ki {x.Ki:.5g}" for x in gains(law, sensors, actuators)]
    else:
        facts = [("control law", "u = -gain × y")]
        texts = [f"gain {x.Kp:.5g}" for x in gains(law, sensors, actuators)]
    labels = [f"{sensors[y]} → {actuators[u]}" for y, u in paths]
    return [*facts, *zip(labels, texts, strict=True)]


def _paths(law: Controller) -> list[tuple[int, int]]:
    actuators, sensors = law.feedback.D.shape
    return list(law.pairs or product(range(sensors), range(actuators)))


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
