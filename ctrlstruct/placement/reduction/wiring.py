"""A design as a small system around the states of a plant, which may be sparse or projected.

A state feedback, a filter and a controller all become ``a = feedback(t)``, where the plant is
``E x' = A x + B a + Bw w`` and ``t = C x``. The feedback holds the dynamics of the devices.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.sparse.linalg import aslinearoperator

from ctrlstruct.algorithms.linalg.reduction.sparse_lu import factorize
from ctrlstruct.algorithms.linalg.systems import System, close_loop
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.objectives.base import Outcome
from ctrlstruct.placement.plant import Plant, to_dense
from ctrlstruct.support.arrays import Floats, Matrix, Sparse


class Signals(NamedTuple):
    """A loop's matrices from unit noise, w and then v, to what is reported.

    That is the weighted z, the plain z, the commands, and the weighted integrals.
    """

    inputs: Any  # linear operators, since either may be as large as the plant
    outputs: Any
    direct: Sparse


class WiredLoop(NamedTuple):
    """A plant without rates, and its `Wiring.surroundings`. Their states follow the plant's."""

    plant: Plant
    around: System

    @property
    def feedback(self) -> System:
        """The part of the surroundings from t to a."""
        (A, B, C, D), m, p = self.around, len(self.plant.R), len(self.plant.RN)
        return System(A, B[:, :p], C[:m], D[:m, :p])

    @property
    def A(self) -> Floats:
        """The matrix of the closed loop, for a dense plant."""
        x = self.plant
        return close_loop(System(x.A, x.B, x.C, np.zeros((len(x.RN), len(x.R)))), self.feedback).A

    @property
    def ports(self) -> tuple[Floats, Floats, Floats]:
        """B, C and D of the closed loop, from the surroundings' inputs to their outputs."""
        plant, (_, B, C, D) = self
        m, p = len(plant.R), len(plant.RN)
        return np.vstack([plant.B @ D[:m], B]), np.hstack([D[:, :p] @ plant.C, C]), D

    @property
    def open_signals(self) -> Signals:
        """The signals of the plant alone."""
        Cz, _, Dzw = self._performance
        return Signals(aslinearoperator(self.plant.Bw), aslinearoperator(Cz), Dzw)

    @property
    def signals(self) -> Signals:
        """The signals of the closed loop."""
        plant, (Cz, Dzu, Dzw), (B, C, D) = self.plant, self._performance, self.ports
        m, p, order = len(plant.R), len(plant.RN), len(self.around.A)
        others = len(C) - m - p
        Dyw = _sparse(plant.Dyw, p, plant.Bw.shape[1])
        v = np.diag(np.sqrt(plant.RN))[:, plant.RN > 0]  # a column of zeros would cost solves
        noise = _diagonal(Dyw, (m, 0), v)
        reported = _diagonal(Dzu, (0, p), np.eye(others))
        operator = aslinearoperator
        return Signals(
            operator(_diagonal(plant.Bw, (order, v.shape[1]))) + operator(B) @ operator(noise),
            operator(_diagonal(Cz, (others, order))) + operator(reported) @ operator(C),
            _diagonal(Dzw, (others, v.shape[1])) + reported @ sp.csr_array(D) @ noise,
        )

    @property
    def _performance(self) -> list[Sparse]:
        """C, Du and Dw of the weighted z, and below them those of the plain z."""
        plant = self.plant
        assert plant.plain is not None
        widths = plant.A.shape[0], len(plant.R), plant.Bw.shape[1]
        weighted = map(_sparse, (plant.Cz, plant.Dzu, plant.Dzw), [plant.Cz.shape[0]] * 3, widths)
        plain = map(_sparse, plant.plain, [plant.plain.C.shape[0]] * 3, widths)
        return [sp.vstack(pair) for pair in zip(weighted, plain, strict=True)]


class Wiring:
    """The design of an outcome, on the sparse plant with just its channels.

    For a filter the states are the errors of the estimate. `plant` has the gains of a filter as its
    B, and those of a state feedback as its C. `controller` turns the readings into the commands.
    """

    def __init__(self, plant: Plant, outcome: Outcome) -> None:
        projection = outcome.projection
        assert projection is not None
        self._lags = _side_by_side(plant.lags, len(plant.R))
        self._sensor_lags = _side_by_side(plant.sensor_lags, len(plant.RN))
        self._lag_gain = self._lag_correction = None
        controller = controller_of(outcome)
        self.is_loop = controller is not None
        if controller is None:
            gain, of_lags = np.hsplit(outcome.gains[0], [projection.order])
            none = np.zeros(len(gain))
            controller = Controller(*_static(-np.eye(len(gain))))
            if len(plant.RN):
                self._lag_correction, self._lags = of_lags.T, _side_by_side(None, len(gain))
                # The correction of the estimate is no part of a rate that a sensor measures.
                Dyu = -(projection.outputs(plant.C) @ gain.T) * plant.rates[:, None]
                B = projection.dual().lift(gain).T
                plain = plant.plain and plant.plain._replace(Du=None)
                plant = replace(plant, B=B, R=none, Dyu=Dyu, Dzu=None, plain=plain)
            else:
                self._lag_gain, self._sensor_lags = of_lags, _side_by_side(None, len(gain))
                C = projection.lift(gain)
                plant = replace(plant, C=C, RN=none, rates=none > 0, Dyu=None, Dyw=None)
        if controller.is_noise_free:
            plant = replace(plant, RN=0 * plant.RN)
        self.plant = replace(plant, B=to_dense(plant.B), C=to_dense(plant.C))
        self.controller = controller

    def closed(self, plant: Plant) -> WiredLoop:
        """Return the loop around `plant` or a projection of it. Its rates become plain rows."""
        if plant.rates.any():
            rows = plant.C * plant.rates[:, None]
            if plant.E is not None:
                rows = factorize(plant.E).solve(rows.T, "T").T
            C = np.where(plant.rates[:, None], rows @ plant.A, plant.C)
            Dyu = rows @ plant.B + (0 if plant.Dyu is None else plant.Dyu)
            Dyw = rows @ plant.Bw + (0 if plant.Dyw is None else to_dense(plant.Dyw))
            plant = replace(plant, C=C, Dyu=Dyu, Dyw=Dyw, rates=np.zeros_like(plant.rates))
        return WiredLoop(plant, self.surroundings(plant.Dyu))

    def surroundings(self, Dyu: Matrix | None) -> System:
        """Return all that lies outside the plant's states, given its direct term.

        The inputs are t, an addition to a, and the noise v. The outputs are a, the measured
        ``t + Dyu a``, the commands, and the weighted integrals.
        """
        (Aa, Ba, Ca, Da), (As, Bs, Cs, Ds) = self._lags, self._sensor_lags
        p, m = len(Ds), len(Da)
        # Each signal is a matrix times all states and inputs, in this order.
        sizes = np.cumsum([len(Aa), len(As), p, m, p, m])
        lag, sensor_lag, t, addition, v, command = np.vsplit(np.eye(sizes[-1]), sizes[:-1])
        a = Ca @ lag + Da @ command + addition
        y = t if Dyu is None else t + Dyu @ a
        reading = Cs @ sensor_lag + Ds @ y + v
        rates = np.vstack([Aa @ lag + Ba @ command, As @ sensor_lag + Bs @ y])
        if self._lag_gain is not None:
            reading += self._lag_gain @ lag
        if self._lag_correction is not None:
            rates += self._lag_correction @ command
        outputs = np.vstack([a, y, command, reading])
        devices = System(*np.hsplit(rates, [len(rates)]), *np.hsplit(outputs, [len(rates)]))
        A, B, C, D = close_loop(devices, self.controller.feedback)
        integrals = np.pad(self.controller.integral_rows, ((0, 0), (len(rates), 0)))
        return System(A, B, np.r_[C, integrals], np.pad(D, ((0, len(integrals)), (0, 0))))


def controller_of(outcome: Outcome) -> Controller | None:
    """Return the controller of a loop, or None for a state feedback or a filter."""
    if outcome.controller is None and len(outcome.gains) == 2:
        return Controller.lqg(outcome.plant, outcome.gains[0], outcome.gains[1].T)
    return outcome.controller


def _sparse(matrix: Matrix | None, *shape: int) -> Sparse:
    return sp.csr_array(shape if matrix is None else matrix)


def _diagonal(*blocks: Any) -> Sparse:
    """Join matrices along the diagonal. A shape stands for zeros."""
    return sp.block_diag([sp.csr_array(block) for block in blocks], format="csr")


def _static(D: Floats) -> System:
    return System(np.zeros((0, 0)), np.zeros((0, len(D))), np.zeros((len(D), 0)), D)


def _side_by_side(systems: Any, channels: int) -> System:
    """Join the dynamics of some channels. None stands for a gain of 1."""
    given = [None] * channels if systems is None else systems
    parts = [_static(np.eye(0)), *(_static(np.eye(1)) if x is None else x for x in given)]
    return System(*(block_diag(*matrices) for matrices in zip(*parts, strict=True)))
