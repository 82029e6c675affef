"""Root mean squares in the user's units, with a design and without any, and their table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ctrlstruct.algorithms.linalg.systems import System, variances
from ctrlstruct.model.names import spell
from ctrlstruct.placement.controller import Controller, without_free_modes
from ctrlstruct.placement.plant import Plant, to_dense
from ctrlstruct.support.arrays import Floats

_SEEN = 1e-8  # an output sees a mode unless its terms cancel to this share
_SHOWN_OUTPUTS = 3  # rows of a table, which keep an answer near 20 lines
_SHOWN_ACTUATORS = 6


def open_loop(plant: Plant) -> tuple[float, Floats]:
    """Return the cost with no control, and the RMS of each performance output."""
    C, _, Dw = _outputs(plant)
    return _rms(plant, System(plant.A, plant.Bw, C, Dw))


def with_gains(plant: Plant, K: Floats | None, L: Floats | None) -> Floats:
    """Return the RMS of each performance output and input, for ``u = -K x̂`` and a filter's L.

    Without L the state is known. Without K these are the errors in the estimates of the outputs.
    Unlike `with_controller`, this takes no memory for each pair of an actuator and a sensor.
    """
    C, Du, Dw = _outputs(plant)
    if K is not None:
        Dw = np.pad(Dw, ((0, len(K)), (0, 0)))
        state = System(plant.A - plant.B @ K, plant.Bw, np.r_[C - Du @ K, -K], Dw)
    if L is not None:
        measured = plant.differentiated()
        Bw = plant.Bw if measured.Dyw is None else plant.Bw - L @ measured.Dyw
        error = System(plant.A - L @ measured.C, np.c_[Bw, -L * np.sqrt(plant.RN)], C, Dw)
    if K is None or L is None:
        return _rms(plant, error if K is None else state)[1]
    A = np.block([[state.A, plant.B @ K], [0 * error.A, error.A]])
    B = np.r_[np.pad(state.B, ((0, 0), (0, len(plant.RN)))), error.B]
    return _rms(plant, System(A, B, np.c_[state.C, np.r_[Du @ K, K]], Dw))[1]


def with_controller(plant: Plant, controller: Controller) -> Floats:
    """Return the RMS of each performance output and then of each actuator, in a closed loop."""
    C, Du, Dw = _outputs(plant)
    closed = controller.close(replace(plant, Cz=C, Dzu=Du))
    closed.D[: len(Dw), : Dw.shape[1]] += Dw
    return _rms(plant, closed)[1]


def cancellation(plant: Plant, K: Floats) -> float:
    """Return by how much the terms of ``u = -K x`` exceed their sum, in RMS. No unit changes it."""
    rows = np.r_[K, np.eye(len(plant.A))]
    closed = System(plant.A - plant.B @ K, plant.Bw, rows, np.zeros((len(rows), 0)))
    if (squares := variances(closed, discrete=plant.discrete)) is None:
        return 1
    inputs, states = np.split(np.sqrt(squares), [len(K)])
    return float((np.abs(K[inputs > 0]) @ states / inputs[inputs > 0]).max(initial=1))


def rms_table(
    headings: Sequence[str],
    open_rms: Mapping[Hashable, float],
    columns: Sequence[Mapping[Hashable, float]],
) -> list[list[str]]:
    """Return rows for the outputs and actuators that are largest in the last column.

    The first column is `open_rms`, which has no actuators. A plant that is not stable has none.
    """
    last = columns[-1]
    known = [name for name in open_rms if np.isfinite(last[name])]
    outputs = sorted(known, key=lambda name: -last[name])
    actuators = [name for name in last if name not in open_rms and not np.isnan(last[name])]
    largest = set(sorted(actuators, key=lambda name: -last[name])[:_SHOWN_ACTUATORS])
    shown = [*outputs[:_SHOWN_OUTPUTS], *(name for name in actuators if name in largest)]
    corner, *others = headings
    if len(shown) < len(last):
        corner = f"largest {corner}, {len(shown):,} of {len(last):,}"
    if np.isfinite(list(open_rms.values())).any():
        columns = [open_rms, *columns]
    rows = [[spell(name), *(_cell(column.get(name)) for column in columns)] for name in shown]
    return [[corner, *others[-len(columns) :]], *rows] if rows else []


def _cell(value: float | None) -> str:
    if value is None:
        return ""
    return "unknown" if np.isnan(value) else "unbounded" if value == np.inf else f"{value:.4g}"


def _outputs(plant: Plant) -> tuple[Floats, Floats, Floats]:
    """Return what gives the performance outputs from x, u and w: unweighted, and then weighted."""
    assert plant.plain is not None
    C, Du, Dw = map(to_dense, plant.plain)
    size = len(C) + len(plant.Cz)
    from_u, from_w = np.zeros((size, plant.B.shape[1])), np.zeros((size, plant.Bw.shape[1]))
    from_u[: len(C)] = 0 if Du is None else Du
    from_u[len(C) :] = 0 if plant.Dzu is None else plant.Dzu
    from_w[: len(C)] = 0 if Dw is None else Dw  # the weighted one is in the plant's constant
    return np.r_[C, plant.Cz], from_u, from_w


def _rms(plant: Plant, system: System) -> tuple[float, Floats]:
    """Return the cost of the weighted rows of `_outputs`, and the RMS of a system's other rows."""
    assert plant.plain is not None
    A, B, C, D = system
    plain = plant.plain.C.shape[0]
    A, drifting = without_free_modes(plant, A, B, C[plain:])
    squares = variances(System(A, B, C, D), discrete=plant.discrete)
    squares = np.full(len(C), np.inf) if squares is None else squares
    drifts = np.abs(C[:plain] @ drifting) > _SEEN * (np.abs(C[:plain]) @ np.abs(drifting))
    squares[:plain][drifts.any(axis=1)] = np.inf
    weighted = slice(plain, plain + len(plant.Cz))
    return float(squares[weighted].sum()) + plant.constant, np.sqrt(np.delete(squares, weighted))
