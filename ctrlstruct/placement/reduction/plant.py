"""Small plants of growing order for one large plant, and the cost of their gains on each other."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from ctrlstruct.algorithms.linalg.lyapunov import lyapunov
from ctrlstruct.algorithms.linalg.reduction.first_order import FirstOrder
from ctrlstruct.algorithms.linalg.reduction.open_loop import OpenLoop
from ctrlstruct.algorithms.linalg.reduction.projection import Projection
from ctrlstruct.algorithms.linalg.reduction.second_order import SecondOrder, structure
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError
from ctrlstruct.placement.plant import Plant, to_dense
from ctrlstruct.placement.search import Outcome
from ctrlstruct.placement.weights import MOST_STATES
from ctrlstruct.support.arrays import Floats, Matrix

TARGET, STRUCTURE_TARGET = 5e-5, 2e-3  # the relative errors at which a basis stops growing
MOST_SIGNALS = 40  # of one kind, that each get their own Krylov vectors


class Levels:
    """Projections of growing order, each made when it is first asked for."""

    def __init__(self, projections: Iterator[Projection]) -> None:
        self._projections, self._made = projections, list[Projection]()

    def __getitem__(self, level: int) -> Projection:
        while len(self._made) <= level:
            self._made.append(next(self._projections))
        return self._made[level]


class Reduction:
    """Projects one sparse plant, for a regulator, for a filter, or for both.

    A regulator's Riccati solution lies in the Krylov space of the performance outputs, whatever
    the actuators are, and a filter's in that of the disturbances. If those are few, that space is
    all it takes. Otherwise the basis has slow modes, and the response of the chosen hardware.
    """

    def __init__(self, plant: Plant, interrupt: Callable[[], None]) -> None:
        self.plant, A, n = plant, sp.csr_array(plant.A), plant.A.shape[0]
        E = sp.csr_array(sp.eye_array(n) if plant.E is None else plant.E)
        self.is_structure = not plant.discrete and structure(A, E) is not None
        self.target = STRUCTURE_TARGET if self.is_structure else TARGET
        self._method = (
            SecondOrder(A, E, interrupt)
            if self.is_structure
            else FirstOrder(A, E, plant.discrete, interrupt)
        )
        estimates = len(plant.RN) > 0
        regulates = len(plant.R) > 0 or not estimates
        many_w, many_z = plant.Bw.shape[1] > MOST_SIGNALS, plant.Cz.shape[0] > MOST_SIGNALS
        self._needs_modes = (regulates and many_z) or (estimates and many_w)
        self._needs_hardware = self._needs_modes or (regulates and estimates)
        self._open_loop = None
        if many_w and many_z:
            rates = self._method.rates
            self._open_loop = OpenLoop(A, E, plant.Bw, plant.Cz, rates, plant.discrete, interrupt)
        self._Bw = plant.Bw if (estimates or many_z) and not many_w else np.empty((n, 0))
        self._Cz = plant.Cz if (regulates or many_w) and not many_z else np.empty((0, n))
        self.levels = self._levels(np.empty((n, 0)), np.empty((0, n)), self._needs_modes)

    def levels_for(self, chosen: Plant) -> Levels:
        """Return projections that converge for some channels of the plant."""
        if not self._needs_hardware:
            return self.levels
        B, C = chosen.B, chosen.C
        many_u, many_y = B.shape[1] > MOST_SIGNALS, C.shape[0] > MOST_SIGNALS
        modes = self._needs_modes or many_u or many_y
        return self._levels(B[:, :0] if many_u else B, C[:0] if many_y else C, modes)

    def small(self, plant: Plant, projection: Projection) -> tuple[Plant, float]:
        """Project the plant, or some of its channels. Return it, and the error of its constant."""
        Cz = _shortened(projection.outputs(plant.Cz), plant.Dzu)
        Bw = _shortened(projection.inputs(plant.Bw).T, plant.Dyw).T
        rest, error = 0.0, 0.0
        if self._open_loop is not None:
            Q, W = Cz.T @ Cz, Bw @ Bw.T
            rest, error = self._open_loop.rest(projection.A, Q, W, resonant=self.is_structure)
        B, C = projection.inputs(plant.B), projection.outputs(plant.C)
        small = replace(plant, A=projection.A, E=None, B=B, C=C, Bw=Bw, Cz=Cz)
        return replace(small.dense(), constant=plant.constant + rest), error

    def _levels(self, B: Matrix, C: Matrix, modes: bool) -> Levels:
        B = np.hstack([to_dense(self._Bw), to_dense(B)])
        C = np.vstack([to_dense(self._Cz), to_dense(C)])
        return Levels(self._method.projections(B, C, modes=modes))


def _shortened(rows: Floats, feedthrough: Matrix | None) -> Floats:
    """Return no more rows than columns, with the same ``rowsᵀ rows``, unless a D needs them all."""
    if feedthrough is not None and len(rows) > MOST_STATES:
        raise ReductionError(f"over {MOST_STATES:,} of its signals come with feedthrough")
    if feedthrough is not None or len(rows) <= rows.shape[1]:
        return rows
    return np.asarray(np.linalg.qr(rows, mode="r"))


def cost_on(richer: Outcome, design: Outcome) -> float:
    """Return the cost of a design's gains on a richer model. It is inf if that loop is unstable."""
    plant, small, large = richer.plant, design.projection, richer.projection
    assert small is not None and large is not None
    if len(design.gains) == 2:
        return _loop_cost(plant, design.plant, design.gains[0], design.gains[1].T)
    if len(plant.RN):
        plant, small, large = plant.differentiated().dual(), small.dual(), large.dual()
    K = large.outputs(small.lift(design.gains[0]))
    z = plant.Cz if plant.Dzu is None else plant.Cz - plant.Dzu @ K
    return _cost(plant, plant.A - plant.B @ K, plant.Bw, np.r_[z, np.sqrt(plant.R)[:, None] * K])


def _loop_cost(plant: Plant, design: Plant, K: Floats, L: Floats) -> float:
    """Return the cost on a dense plant of the LQG controller that has these gains for `design`."""
    (C, D), Dyw = plant.measurements(), plant.differentiated().Dyw
    A = np.block([[plant.A, -plant.B @ K], [L @ C, design.controller(K, L)[0] - L @ D @ K]])
    inputs = block_diag(plant.Bw, L * np.sqrt(plant.RN))
    outputs = block_diag(plant.Cz, np.sqrt(plant.R)[:, None] * K)
    if Dyw is not None:
        inputs[len(plant.A) :, : Dyw.shape[1]] = L @ Dyw
    if plant.Dzu is not None:
        outputs[: len(plant.Cz), len(plant.A) :] = -plant.Dzu @ K
    return _cost(plant, A, inputs, outputs)


def _cost(plant: Plant, A: Floats, B: Floats, C: Floats) -> float:
    """Return the plant's constant plus the squared H2 norm of a closed loop, or inf."""
    shift = None if plant.discrete else float(np.exp(np.linalg.slogdet(A)[1] / len(A)))
    covariance = lyapunov(A, B @ B.T, shift)
    return np.inf if covariance is None else plant.constant + float(np.vdot(C @ covariance, C))
