"""A controller of any structure, and what it does to a plant."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.boundary_modes import move_unseen
from ctrlstruct.algorithms.linalg.margins import disk_margins, narrowed
from ctrlstruct.algorithms.linalg.systems import (
    System,
    close_loop,
    eigenvalues,
    is_stable,
    variances,
)
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.arrays import Complexes, Floats

MOST_SCALED = 200  # channels on one side; to scale more takes too many large SVDs
_LEAST_MARGIN_BESIDE_FREE_POLES = 0.02  # a margin of 0 comes out as about 0.001
_CANCELLED = 1e-11  # a sum that is this small beside its terms is round-off


@dataclass(frozen=True, eq=False)
class Controller:
    """``ξ' = A ξ + B [y; r]`` and ``u = C ξ + D [y; r]``, so the feedback is positive.

    y and u are the channels of a dense plant, and y is the real reading, with its direct terms.
    There is a reference r for each integrated sensor. The integrals of ``r - y`` are the last
    states.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    integrated: tuple[int, ...] = ()  # channels of y
    QI: tuple[float, ...] = ()  # the weight of each integral in the cost
    pairs: tuple[tuple[int, int], ...] = ()  # of local loops: a channel of y, and one of u
    is_observer: bool = False  # whether the first states estimate the plant's
    is_noise_free: bool = False  # whether the cost takes the sensors' noise as 0

    @classmethod
    def lqg(cls, plant: Plant, K: Floats, L: Floats) -> "Controller":
        """Return the filter ``ξ' = A ξ + B u + L (y - C ξ - Dyu u)`` with ``u = -K ξ``.

        Any integrals follow the estimate in ξ. Nothing here has an entry for each sensor and
        actuator, since both may be many.
        """
        n, rows = len(plant.A), plant.integrated
        A, C = (np.pad(x, ((0, 0), (0, len(rows)))) for x in (plant.A, plant.C))
        A = A - plant.B @ K
        direct = 0 if plant.Dyu is None else plant.Dyu @ K
        expected = np.where(plant.rates[:, None], plant.C @ A, C - direct)
        A = np.r_[A - L @ expected, plant.discrete * np.eye(len(rows), n + len(rows), n)]
        B = np.pad(L, (0, len(rows)))
        B[n:, len(C) :] = (plant.dt or 1) * np.eye(len(rows))
        B[n:, rows] = -B[n:, len(C) :]
        QI = () if plant.QI is None else tuple(plant.QI[rows].tolist())
        D = np.broadcast_to(0.0, (len(K), B.shape[1]))
        return cls(A, B, -K, D, tuple(rows.tolist()), QI, is_observer=True)

    @property
    def feedback(self) -> System:
        """The system from the measurements alone."""
        sensors = self.B.shape[1] - len(self.integrated)
        return System(self.A, self.B[:, :sensors], self.C, self.D[:, :sensors])

    @property
    def integral_rows(self) -> Floats:
        """The rows that give the weighted integrals from the controller's state."""
        order, integrals = len(self.A), len(self.integrated)
        return np.asarray(np.sqrt(self.QI)[:, None] * np.eye(integrals, order, order - integrals))

    def connect(self, plant: System) -> System:
        """Return the loop from w, v and r to z and u, around a plant from w and u to z and y."""
        u, heard = self.D.shape
        y = heard - len(self.integrated)
        w, z = plant.B.shape[1] - u, len(plant.C) - y
        B = np.insert(plant.B, [w] * heard, 0, axis=1)
        rows = [z] * u + [z + y] * len(self.integrated)
        C = np.insert(plant.C, rows, 0, axis=0)
        D = np.insert(np.insert(plant.D, [w] * heard, 0, axis=1), rows, 0, axis=0)
        D[z : z + u, w + heard :] = np.eye(u)
        D[z + u :, w : w + heard] = np.eye(heard)
        return close_loop(System(plant.A, B, C, D), System(self.A, self.B, self.C, self.D))

    def close(self, plant: Plant) -> System:
        """Return the loop from unit noise, w and then v, to the weighted z and the plain u.

        It leaves out the direct term from w to z, which is in the plant's constant.
        """
        C, Dyu = plant.measurements()
        Dyw = plant.differentiated().Dyw
        z, w = len(plant.Cz), plant.Bw.shape[1]
        D = np.zeros((z + len(C), w + plant.B.shape[1]))
        D[z:, w:] = Dyu
        D[z:, :w] = 0 if Dyw is None else Dyw
        D[:z, w:] = 0 if plant.Dzu is None else plant.Dzu
        closed = self.connect(System(plant.A, np.c_[plant.Bw, plant.B], np.r_[plant.Cz, C], D))
        noise = np.r_[np.ones(w), np.zeros(len(C)) if self.is_noise_free else np.sqrt(plant.RN)]
        B, D = (matrix[:, : len(noise)] * noise for matrix in (closed.B, closed.D))
        return self._separated(System(closed.A, B, closed.C, D))

    def cost_on(self, plant: Plant) -> float:
        """Return the mean of the weighted squares of z, u and the integrals; inf if unstable."""
        A, B, C, D = self.close(plant)
        rows = np.pad(self.integral_rows, ((0, 0), (len(plant.A), 0)))
        C = np.r_[C, rows]
        A = without_free_modes(plant, A, B, C)[0] if self.is_observer else A
        weighted = System(A, B, C, np.pad(D, ((0, len(rows)), (0, 0))))
        if (squares := variances(weighted, discrete=plant.discrete)) is None:
            return np.inf
        weights = np.r_[np.ones(len(plant.Cz)), plant.R, np.ones(len(rows))]
        cost = plant.constant + float(squares[weights > 0] @ weights[weights > 0])
        direct = D[: len(plant.Cz), : plant.Bw.shape[1]]
        if direct.any() and plant.Dzw is not None:
            cost += 2 * float((plant.Dzw * direct).sum())
        return cost

    def poles(self, plant: Plant) -> Complexes:
        """Return the poles of the closed loop, but for those that LQG leaves out."""
        if plant.free_poles and self.is_observer:
            return eigenvalues(without_free_modes(plant, *self.close(plant)[:3])[0])
        closed = close_loop(*self._loop(plant))
        return eigenvalues(self._separated(closed).A)

    def stabilises(self, plant: Plant) -> bool:
        """Tell whether every pole of the closed loop decays, by more than round-off."""
        return bool(is_stable(self.poles(plant), discrete=plant.discrete))

    def margins(self, plant: Plant) -> tuple[float, float]:
        """Return the disk margins at the actuators and at the sensors, as `disk_margins` does.

        A side of very many channels is scaled only by its weights, which gives a lower bound.
        """
        is_scaled = len(plant.R) <= MOST_SCALED, len(plant.RN) <= MOST_SCALED
        u, y = disk_margins(
            *self._loop(plant),
            discrete=plant.discrete,
            poles=self.poles(plant),
            is_scaled=is_scaled,
        )
        # Any error may move a pole that is left on the boundary, and the sweep stops short of it.
        least = _LEAST_MARGIN_BESIDE_FREE_POLES if plant.free_poles else 0
        return 0.0 if u < least else u, 0.0 if y < least else y

    def _loop(self, plant: Plant) -> tuple[System, System]:
        """Return the plant from u to y, and the feedback. Very many channels become a few."""
        feedback = self.feedback
        if len(plant.R) > MOST_SCALED:
            D = np.broadcast_to(0.0, feedback.D.T.shape) if plant.Dyu is None else plant.Dyu
            system, feedback = narrowed(System(plant.A, plant.B, plant.C, D), feedback, plant.R)
            plant = replace(plant, B=system.B, Dyu=system.D)
        system = System(plant.A, plant.B, *plant.measurements())
        if len(plant.RN) > MOST_SCALED:
            weights = 1 / np.where(plant.RN > 0, plant.RN, 1)
            feedback, system = narrowed(feedback, system, weights)
        return system, feedback

    def _separated(self, closed: System) -> System:
        """Replace an observer's states by their errors.

        On the observer's own plant no other state then drives them. The exact zeros keep the
        poles and the variances of a loop with large gains accurate.
        """
        n = len(closed.A) - len(self.A)
        if not (self.is_observer and n == len(self.A) - len(self.integrated)):
            return closed
        errors = slice(n, 2 * n)
        change = sp.eye_array(len(closed.A), format="lil")  # it is its own inverse
        change[errors, : 2 * n] = sp.hstack([sp.eye_array(n), -sp.eye_array(n)])
        A = change @ closed.A @ change
        terms = abs(change) @ np.abs(closed.A) @ abs(change)
        A[errors][np.abs(A[errors]) < _CANCELLED * terms[errors]] = 0
        return System(A, change @ closed.B, closed.C @ change, closed.D)


def without_free_modes(plant: Plant, A: Floats, B: Floats, C: Floats) -> tuple[Floats, Floats]:
    """Move the modes at a plant's free poles that B does not excite, or that C does not see.

    Return the new A, and a basis of the modes that are excited but not seen. They drift for ever.
    """
    if not plant.free_poles:
        return A, np.zeros((len(A), 0))
    A = move_unseen(A.T, B.T, plant.free_poles, discrete=plant.discrete)[0].T
    A, modes = move_unseen(A, C, plant.free_poles, discrete=plant.discrete)
    return A, np.hstack([np.zeros((len(A), 0)), *(mode.basis for mode in modes)])
