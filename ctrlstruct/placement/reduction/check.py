"""Judge a reduced design on the full sparse model: its stability, its cost and its margins."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.algorithms.linalg.margins import peak_bounds, sample_peaks, telling_frequencies
from ctrlstruct.algorithms.linalg.reduction.adi import SparseLoop
from ctrlstruct.algorithms.linalg.reduction.first_order import FirstOrder
from ctrlstruct.algorithms.linalg.reduction.projection import Projection
from ctrlstruct.algorithms.linalg.reduction.residual import BoundedResponse
from ctrlstruct.algorithms.linalg.reduction.second_order import SecondOrder
from ctrlstruct.algorithms.linalg.systems import System, frequency_response, variances
from ctrlstruct.placement.objectives.base import Outcome
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.reduction.plant import projected
from ctrlstruct.placement.reduction.wiring import Signals, Wiring
from ctrlstruct.support.arrays import EPS, Complexes, Floats
from ctrlstruct.support.limits import MAX_KRYLOV_SIGNALS, MAX_REDUCED_ORDER

_MOST_CHANNELS = 200  # each takes a solve with every factorisation
_TIGHT = 0.03  # a loop gain through the response's error that takes about 5% from the margins
_SOLVES = 3  # the frequencies at which a structure is solved exactly, in each round
_PATIENCE = 3  # so many rounds must halve that gain
_UNKNOWN = np.nan, np.nan


@dataclass(frozen=True, eq=False)
class Check:
    """What a reduced design does on the full model. What could not be computed is NaN."""

    cost: float
    open_loop_cost: float
    rms: Floats  # of the unweighted performance outputs; for a filter, of their errors
    open_loop_rms: Floats
    input_rms: Floats
    margins: tuple[float, float]  # the disk margins of a loop, at its actuators and its sensors
    doubt: str = ""  # why it is not known to be stable, as a clause
    stabilises: tuple[bool, ...] = ()  # for the worst of several operating points: each of them

    @property
    def is_stable(self) -> bool:
        """Whether the loop is shown to be stable."""
        return not self.doubt


def check_design(
    method: FirstOrder | SecondOrder, plant: Plant, outcome: Outcome, richer: Projection
) -> Check | None:
    """Close a design's loop around the sparse plant with its channels. None if that is unstable.

    A `richer` projection than the design's is where the check begins. No verdict rests on it.
    """
    if (channels := len(plant.R) + len(plant.RN)) > _MOST_CHANNELS:
        assert plant.plain is not None
        unknown = np.full(plant.Cz.shape[0] + plant.plain.C.shape[0] + len(plant.R), np.nan)
        doubt = f"it has {channels:,} channels, and the limit is {_MOST_CHANNELS}"
        return replace(_report(plant, unknown, unknown, _UNKNOWN), doubt=doubt)
    if isinstance(method, FirstOrder):
        return _check_first_order(method, Wiring(plant, outcome), richer)
    return _check_structure(method, Wiring(plant, outcome), richer)


def _check_first_order(method: FirstOrder, wiring: Wiring, richer: Projection) -> Check | None:
    """Run the ADI iteration on the closed loop, and on the open one."""
    closed = wiring.closed(wiring.plant)
    plant, margins = closed.plant, _UNKNOWN
    poles = np.linalg.eigvals(wiring.closed(projected(plant, richer)).A).astype(complex)
    loop = SparseLoop(method, plant.B, plant.C, closed.feedback, poles)
    if not loop.is_stable():
        return None
    if wiring.is_loop:
        (B, C, D), size = closed.ports, len(plant.R) + len(plant.RN)
        respond = loop.response(B[:, :size], C[:size])
        frequencies = _frequencies(poles, plant.discrete)
        margins = _margins(lambda at: (respond(at) + D[:size, :size], 0), frequencies, plant)

    def squares(loop: SparseLoop, signals: Signals) -> Floats:
        inputs, outputs, direct = signals
        if min(inputs.shape[1], outputs.shape[0]) > 4 * MAX_KRYLOV_SIGNALS:
            return np.full(outputs.shape[0], np.nan)
        return np.asarray(loop.variances(inputs, outputs) + plant.discrete * direct.power(2).sum(1))

    poles, none = np.linalg.eigvals(richer.A).astype(complex), System(*np.zeros((4, 0, 0)))
    free = SparseLoop(method, plant.B[:, :0], plant.C[:0], none, poles)
    opened = squares(free, closed.open_signals) if free.is_expected_stable else None
    return _report(plant, squares(loop, closed.signals), opened, margins)


def _check_structure(method: SecondOrder, wiring: Wiring, richer: Projection) -> Check | None:
    """Enrich a model until no error within its bound could make the loop unstable.

    That is so if the loop gain through the error is below 1 (the small-gain theorem).
    """
    plant = wiring.plant
    model = BoundedResponse(method, richer.right.V, plant.B, plant.C, plant.rates)
    A, B, C, D = wiring.surroundings(plant.Dyu)
    m, p = len(plant.R), len(plant.RN)
    around = System(A, B[:, : p + m], C[: m + p], D[: m + p, : p + m])
    outside, other_poles = frequency_response(around, discrete=False), np.linalg.eigvals(A)

    def respond(frequencies: Floats) -> tuple[Complexes, Floats]:
        """Return the response between the first ports, and the loop gain through the error."""
        (G, rows, columns), R = model.sample(frequencies), outside(frequencies)
        driven = np.concatenate([np.broadcast_to(np.eye(p), (len(G), p, p)), G @ R[:, :m, p:]], 2)
        ports = R[:, :, :p] @ np.linalg.solve(np.eye(p) - G @ R[:, :m, :p], driven)
        ports[:, :, p:] += R[:, :, p:]
        through_error = columns @ ports[:, None, :m, :p] @ rows.swapaxes(2, 3)
        gains = np.linalg.svd(through_error, compute_uv=False).max(axis=2, initial=0)
        return ports, gains.min(axis=1)

    enough = _TIGHT if wiring.is_loop else 1
    highest = 10 * max(method.highest, abs(other_poles).max(initial=0))
    history = [np.inf] * _PATIENCE
    while True:
        frequencies = _frequencies(np.r_[model.poles, other_poles, -highest], False)
        frequencies = frequencies[frequencies < highest]
        history.append((gains := respond(frequencies)[1]).max())
        is_hopeless = min(history[-_PATIENCE:]) > min(history[:-_PATIENCE]) / 2
        if gains.max() < enough or is_hopeless or model.projection.order > MAX_REDUCED_ORDER:
            break
        model.enrich(_highest_apart(frequencies, gains - enough))

    closed, free = (
        wiring.closed(projected(plant, x, plain=True)) for x in (model.projection, richer)
    )
    if (squares := _dense_variances(closed.A, closed.signals)) is None:
        return None
    opened = _dense_variances(free.plant.A, free.open_signals)
    if plant.Bw.shape[1] > MAX_KRYLOV_SIGNALS < plant.Cz.shape[0]:  # the modes left out count too
        squares = opened = np.full(len(squares), np.nan)
    if wiring.is_loop:
        frequencies = np.union1d(frequencies, _frequencies(np.linalg.eigvals(closed.A), False))
        frequencies = frequencies[frequencies < highest]
        gains = respond(frequencies)[1]
    if gains.max() >= 1:
        near = f"near {frequencies[gains.argmax()]:.3g} rad/s"
        doubt = f"the loop acts on more resonances {near} than can be resolved"
        return replace(_report(plant, squares, opened, _UNKNOWN), doubt=doubt)
    margins = _margins(respond, frequencies, plant) if wiring.is_loop else _UNKNOWN
    return _report(plant, squares, opened, margins)


def _report(
    plant: Plant, closed: Floats, opened: Floats | None, margins: tuple[float, float]
) -> Check:
    """Read the variances of the signals. Those of an unstable open loop are None."""
    assert plant.plain is not None
    ends = np.cumsum([plant.Cz.shape[0], plant.plain.C.shape[0], len(plant.R)])
    weighted, outputs, commands, integrals = np.split(closed, ends)
    free, free_outputs, *_ = np.split(np.full(ends[1], np.inf) if opened is None else opened, ends)
    cost = float(weighted.sum() + commands @ plant.R + integrals.sum())
    return Check(cost, float(free.sum()), outputs**0.5, free_outputs**0.5, commands**0.5, margins)


def _dense_variances(A: Floats, signals: Signals) -> Floats | None:
    B, C = (signals.inputs.T @ np.eye(len(A))).T, signals.outputs @ np.eye(len(A))
    return variances(System(A, B, C, np.zeros((len(C), 0))), discrete=False)


def _frequencies(poles: NDArray[Any], discrete: bool) -> Floats:
    """Return a grid that misses no peak. Poles that are 0 but for round-off do not widen it."""
    rates = abs(poles - discrete)
    poles = poles[rates > 10 * EPS * rates.max()].astype(complex)
    return telling_frequencies(poles, discrete=discrete)


def _highest_apart(frequencies: Floats, excess: Floats) -> Floats:
    """Return the frequencies of the highest positive values, at least half an octave apart."""
    chosen = list[float]()
    while excess.max() >= 0 and len(chosen) < _SOLVES:
        chosen.append(frequencies[excess.argmax()])
        excess = np.where(abs(np.log2(frequencies / chosen[-1])) < 0.5, -1, excess)
    return np.array(chosen)


def _margins(
    respond: Callable[[Floats], tuple[Complexes, Floats | float]], frequencies: Floats, plant: Plant
) -> tuple[float, float]:
    """Return the disk margins, lowered by what the error of the response could take from them."""
    m, p = len(plant.R), len(plant.RN)
    if not (m and p):
        return 2.0, 2.0

    def peaks(at: Floats) -> Floats:
        ports, error = respond(at)
        sensitivities = ports[:, :m, p:], ports[:, m:, :p]
        sizes = np.array([peak_bounds(S - np.eye(S.shape[1]) / 2) for S in sensitivities])
        return np.asarray((sizes + 0.5) / np.maximum(1 - error, EPS) - 0.5)

    highest = sample_peaks(peaks, frequencies).max(axis=1)
    at_actuators, at_sensors = np.minimum(1 / highest, 2).tolist()
    return at_actuators, at_sensors
