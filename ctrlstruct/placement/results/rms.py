"""Root mean squares in the user's units, with a design and without any, and their table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ctrlstruct.algorithms.linalg.systems import System, variances
from ctrlstruct.model.names import spell
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.plant import Plant, to_dense
from ctrlstruct.support.arrays import Floats

_SHOWN_OUTPUTS, _SHOWN_ACTUATORS = 3, 6  # rows of a table, which keep an answer near 20 lines


def open_loop(plant: Plant, A: Floats) -> tuple[float, Floats]:
    """Return the cost of ``x' = A x + Bw w``, and the RMS of each performance output."""
    C, _, Dw = _unweighted(plant)
    D = np.pad(Dw, ((0, len(plant.Cz)), (0, 0)))
    rms = _rms(System(A, plant.Bw, np.r_[C, plant.Cz], D), plant.discrete)
    return float(np.square(rms[len(C) :]).sum()) + plant.constant, rms[: len(C)]


def with_regulator(plant: Plant, A: Floats, K: Floats) -> Floats:
    """Return the RMS of each performance output and then of each input, for ``u = -K x``."""
    C, Du, Dw = _unweighted(plant)
    D = np.pad(Dw, ((0, len(K)), (0, 0)))
    return _rms(System(A - plant.B @ K, plant.Bw, np.r_[C - Du @ K, K], D), plant.discrete)


def with_filter(plant: Plant, A: Floats, L: Floats) -> Floats:
    """Return the RMS of the error in the estimate of each performance output."""
    C, _, Dw = _unweighted(plant)
    plant = plant.differentiated()
    Bw = plant.Bw if plant.Dyw is None else plant.Bw - L @ plant.Dyw
    D = np.pad(Dw, ((0, 0), (0, len(plant.RN))))
    return _rms(System(A - L @ plant.C, np.c_[Bw, L * np.sqrt(plant.RN)], C, D), plant.discrete)


def with_controller(plant: Plant, controller: Controller) -> Floats:
    """Return the RMS of each performance output and then of each actuator, in a closed loop."""
    C, Du, Dw = _unweighted(plant)
    closed = controller.close(replace(plant, Cz=C, Dzu=Du))
    closed.D[: len(Dw), : Dw.shape[1]] += Dw
    return _rms(closed, plant.discrete)


def cancellation(plant: Plant, K: Floats) -> float:
    """Return by how much the terms of ``u = -K x`` exceed their sum, in RMS. No unit changes it."""
    rows = np.r_[K, np.eye(len(plant.A))]
    closed = System(plant.A - plant.B @ K, plant.Bw, rows, np.zeros((len(rows), 0)))
    inputs, states = np.split(_rms(closed, plant.discrete), [len(K)])
    is_used = (inputs > 0) & (inputs < np.inf)
    return float((np.abs(K[is_used]) @ states / inputs[is_used]).max(initial=1))


def rms_table(
    headings: Sequence[str],
    open_rms: Mapping[Hashable, float],
    columns: Sequence[Mapping[Hashable, float]],
) -> list[list[str]]:
    """Return rows for the largest outputs and actuators.

    The first column is `open_rms`, which has no actuators. A plant that is not stable has none.
    """
    last = columns[-1]
    known = [name for name in open_rms if not np.isnan(last[name])]
    outputs = sorted(known, key=lambda name: (-np.nan_to_num(open_rms[name]), -last[name]))
    actuators = [name for name in last if name not in open_rms]
    largest = set(sorted(actuators, key=lambda name: -last[name])[:_SHOWN_ACTUATORS])
    shown = [*outputs[:_SHOWN_OUTPUTS], *(name for name in actuators if name in largest)]
    corner, *others = headings
    if len(shown) < len(known) + len(actuators):
        corner = f"largest {corner}"
    if np.isfinite(list(open_rms.values())).any():
        columns = [open_rms, *columns]
    rows = [[spell(name), *(_cell(column.get(name)) for column in columns)] for name in shown]
    return [[corner, *others[-len(columns) :]], *rows] if rows else []


def _cell(value: float | None) -> str:
    if value is None:
        return ""
    return "unknown" if np.isnan(value) else "unbounded" if value == np.inf else f"{value:.4g}"


def _unweighted(plant: Plant) -> tuple[Floats, Floats, Floats]:
    """Return the dense matrices that give the performance outputs from x, u and w."""
    assert plant.plain is not None
    C, Du, Dw = map(to_dense, plant.plain)
    Du = np.zeros((len(C), plant.B.shape[1])) if Du is None else Du
    return C, Du, np.zeros((len(C), plant.Bw.shape[1])) if Dw is None else Dw


def _rms(system: System, discrete: bool) -> Floats:
    squares = variances(system, discrete=discrete)
    return np.full(len(system.C), np.inf) if squares is None else np.sqrt(squares)
