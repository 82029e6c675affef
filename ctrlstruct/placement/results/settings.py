"""A tuned controller in the figures that a person types into the hardware."""

import numpy as np

from ctrlstruct.placement.controller import Controller
from ctrlstruct.support.arrays import Floats
from ctrlstruct.support.printing import count

_MOST_LINES = 8  # of gains; a full matrix of more is better read from `controller`
_MOST_ORDER = 3  # of a transfer function that fits a line


def settings(
    law: Controller, sensors: list[str], actuators: list[str], discrete: bool
) -> tuple[list[tuple[str, str]], list[str]]:
    """Return a fact for each path from a sensor to an actuator, and notes on how to read them."""
    integrated = [sensors[channel] for channel in law.integrated]
    facts = [("integral action", ", ".join(integrated))] if integrated else []
    if law.is_observer:
        return facts, []
    notes = []
    if law.is_noise_free:
        notes.append("The cost takes the sensors as free of noise, which a static gain passes on.")
    order = len(law.A) - len(integrated)
    paths = law.pairs or list(np.ndindex(len(sensors), len(actuators)))
    if not law.pairs and (len(paths) > _MOST_LINES or (order and len(paths) > 1)):
        return [("controller", f"{count(order, 'state')}; see `controller`"), *facts], notes
    if order:
        texts = [_transfer_function(law, y, u, "z" if discrete else "s") for y, u in paths]
    else:
        texts = [_gains(law, *path) for path in paths]
        formula = "u = Kp (r - y) + Ki ∫(r - y) dt" if integrated else "u = -gain × y"
        facts = [("control law", formula)]
    labels = [f"{sensors[sensor]} → {actuators[actuator]}" for sensor, actuator in paths]
    return [*facts, *zip(labels, texts, strict=True)], notes


def _gains(law: Controller, sensor: int, actuator: int) -> str:
    gain = 0 - law.D[actuator, sensor]
    if sensor in law.integrated:
        return f"Kp {gain:.5g}, Ki {law.C[actuator, law.integrated.index(sensor)]:.5g}"
    return f"{'Kp' if law.integrated else 'gain'} {gain:.5g}"


def _transfer_function(law: Controller, sensor: int, actuator: int, variable: str) -> str:
    """Return ``u / y`` of one path, over the states that its sensor drives."""
    from scipy.signal import ss2tf

    from ctrlstruct.algorithms.linalg.balancing import reached_states

    driven = reached_states(np.c_[law.A, law.B[:, sensor]] != 0)
    if not 0 < (order := int(driven.sum())) <= _MOST_ORDER:
        return f"{count(order, 'state')}; see `controller`"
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
