"""Small plants of growing order for one large plant."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.reduction.first_order import FirstOrder
from ctrlstruct.algorithms.linalg.reduction.open_loop import OpenLoop
from ctrlstruct.algorithms.linalg.reduction.projection import Projection
from ctrlstruct.algorithms.linalg.reduction.second_order import SecondOrder, structure
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError
from ctrlstruct.placement.plant import Plant, to_dense
from ctrlstruct.support.arrays import Floats, Matrix
from ctrlstruct.support.limits import MAX_KRYLOV_SIGNALS, MAX_RICCATI_STATES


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
        self.is_structure = not plant.discrete and structure(A, E, plant.added_states) is not None
        self.method: FirstOrder | SecondOrder
        if self.is_structure:
            self.method = SecondOrder(A, E, interrupt, plant.added_states)
        else:
            ends = abs(plant.Bw).sum(axis=1), abs(plant.Cz).sum(axis=0)
            self.method = FirstOrder(A, E, plant.discrete, interrupt, ends)
        estimates = len(plant.RN) > 0
        regulates = len(plant.R) > 0 or not estimates
        many_w = plant.Bw.shape[1] > MAX_KRYLOV_SIGNALS
        many_z = plant.Cz.shape[0] > MAX_KRYLOV_SIGNALS
        self._needs_modes = (regulates and many_z) or (estimates and many_w)
        self._needs_hardware = self._needs_modes or (regulates and estimates)
        self._open_loop = None
        if many_w and many_z:
            rates = self.method.rates
            self._open_loop = OpenLoop(A, E, plant.Bw, plant.Cz, rates, plant.discrete, interrupt)
        self._Bw = plant.Bw if (estimates or many_z) and not many_w else np.empty((n, 0))
        self._Cz = plant.Cz if (regulates or many_w) and not many_z else np.empty((0, n))
        self.levels = self._levels(np.empty((n, 0)), np.empty((0, n)), self._needs_modes)

    def levels_for(self, chosen: Plant) -> Levels:
        """Return projections that converge for some channels of the plant."""
        if not self._needs_hardware:
            return self.levels
        B, C = chosen.B, chosen.C
        many_u, many_y = B.shape[1] > MAX_KRYLOV_SIGNALS, C.shape[0] > MAX_KRYLOV_SIGNALS
        modes = self._needs_modes or many_u or many_y
        return self._levels(B[:, :0] if many_u else B, C[:0] if many_y else C, modes)

    def small(self, plant: Plant, projection: Projection) -> tuple[Plant, float]:
        """Project the plant, or some of its channels. Return it, and the error of its constant."""
        small = projected(plant, projection)
        Cz, Bw = _shortened(small.Cz, plant.Dzu), _shortened(small.Bw.T, plant.Dyw).T
        rest, error = 0.0, 0.0
        if self._open_loop is not None:
            Q, W = Cz.T @ Cz, Bw @ Bw.T
            rest, error = self._open_loop.rest(projection.A, Q, W, resonant=self.is_structure)
        return replace(small, Bw=Bw, Cz=Cz, constant=plant.constant + rest), error

    def _levels(self, B: Matrix, C: Matrix, modes: bool) -> Levels:
        B = np.hstack([to_dense(self._Bw), to_dense(B)])
        C = np.vstack([to_dense(self._Cz), to_dense(C)])
        return Levels(self.method.projections(B, C, modes=modes))


def projected(plant: Plant, projection: Projection, *, plain: bool = False) -> Plant:
    """Return the dense plant for a projection's states, if need be with its `plain` outputs."""
    B, Bw = projection.inputs(plant.B), projection.inputs(plant.Bw)
    C, Cz = projection.outputs(plant.C), projection.outputs(plant.Cz)
    small = replace(plant, A=projection.A, E=None, B=B, C=C, Bw=Bw, Cz=Cz)
    outputs = None
    if plain and plant.plain:
        outputs = plant.plain._replace(C=projection.outputs(plant.plain.C))
    return replace(small, plain=outputs, added_states=0).dense()


def _shortened(rows: Floats, feedthrough: Matrix | None) -> Floats:
    """Return no more rows than columns, with the same ``rowsᵀ rows``, unless a D needs them all."""
    if feedthrough is not None and len(rows) > MAX_RICCATI_STATES:
        raise ReductionError(f"over {MAX_RICCATI_STATES:,} of its signals come with feedthrough")
    if feedthrough is not None or len(rows) <= rows.shape[1]:
        return rows
    return np.asarray(np.linalg.qr(rows, mode="r"))
