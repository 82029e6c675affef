"""The frequency response of a structure, with bounds on its error from the full matrices.

Let ``Z = K + iωD - ω²M``. If a Galerkin solution of ``Z q = b`` leaves the residual r, and one of
``Zᵀ p = c`` leaves t, then the error of ``cᵀq`` is ``tᵀ Z⁻¹ r``. Since the imaginary part of
``qᴴ Z q`` is ``ω qᴴ D q``, that is at most ``|t| |r| / ω`` in the norm of D⁻¹, whatever resonances
the basis lacks. The norms are estimated from random probes (Smetana, Zahm and Patera, SIAM J. Sci.
Comput. 41, 2019), and the basis grows by exact solves where the bound is too large.
"""

from typing import Any, NamedTuple

import numpy as np

from ctrlstruct.algorithms.linalg.reduction.krylov import Basis
from ctrlstruct.algorithms.linalg.reduction.second_order import SecondOrder
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import factorize
from ctrlstruct.algorithms.linalg.systems import CHUNK_ENTRIES, Complexes
from ctrlstruct.support.arrays import Floats, Mask

_SAFETY = 1.25  # for each estimated norm: 2.5 standard deviations
_STEPS = 3  # with each factorisation, which costs much more than a solve
_NEGLIGIBLE_COUPLING = 1e-9  # of two modes by damping, relative to their own
_LEAST_DAMPING = 1e-7  # of a low frequency; it parts the double pole of a rigid body


class Samples(NamedTuple):
    """At each frequency the error of `response` is ``rowsᵀ X columns``, for some X of norm 1."""

    response: Complexes
    rows: Complexes
    columns: Complexes


class BoundedResponse:
    """The response of a structure from B to C, or for the `rates` to the derivative of ``C x``.

    The basis begins with V, which holds the modes that do not decay.
    """

    def __init__(self, method: SecondOrder, V: Floats, B: Floats, C: Floats, rates: Mask) -> None:
        self._method, self._rates = method, rates
        M, D, _ = method.scaled
        # An input to the equation q' = v + B₁u is the force (s M + D) B₁.
        kinematic = (method.positions.T @ B) / method.positions.diagonal()[:, None] ** 2
        speeds = method.velocities.T @ C.T
        self._forces = method.velocities.T @ B + D @ kinematic, M @ kinematic
        self._readings = method.positions.T @ C.T, speeds
        self._direct = -speeds.T @ kinematic
        self._basis = Basis(len(V))
        self._basis.add(V)
        self._basis.add(kinematic)
        self._diagonalise()

    def sample(self, frequencies: Floats) -> Samples:
        """Return the response and its error at some positive frequencies."""
        entries = len(self.poles) * sum(self._direct.shape)
        chunks = np.array_split(frequencies, len(frequencies) * entries // CHUNK_ENTRIES + 1)
        return Samples(*map(np.concatenate, zip(*map(self._sample, chunks), strict=True)))

    def enrich(self, frequencies: Floats) -> None:
        """Make the response exact at some frequencies, and close near them."""
        M, D, K = self._method.scaled
        for s in 1j * frequencies:
            self._method.interrupt()
            factors = factorize(K + s * D + s**2 * M)
            for (constant, slope), way in (self._forces, "N"), (self._readings, "T"):
                sides = constant + s * slope
                for _ in range(_STEPS):
                    block = np.linalg.qr(factors.solve(sides, way))[0]
                    self._basis.add(np.hstack([block.real, block.imag]))
                    sides = M @ block
        self._diagonalise()

    def _diagonalise(self) -> None:
        """Write the inverse of the projected Z as ``right @ diag(1 / (s - poles)) @ left``."""
        method = self._method
        modes = method.ritz_modes(self._basis.vectors)
        self.projection = method.projection(modes)
        order, own = len(modes.omega), np.sqrt(abs(modes.damping.diagonal()))
        is_coupled = abs(modes.damping) > _NEGLIGIBLE_COUPLING * np.outer(own, own)
        damping = modes.damping * is_coupled + _LEAST_DAMPING * method.rates[0] * np.eye(order)
        # With each mode's two states side by side, LAPACK sees the blocks of proportional damping.
        paired = np.arange(2 * order).reshape(2, order).T.ravel()
        self.poles, vectors = np.linalg.eig(modes._replace(damping=damping).A[paired][:, paired])
        right = vectors[::2] / modes.omega[:, None]
        left = np.linalg.inv(vectors)[:, 1::2]

        def modal(columns: Floats, factor: Complexes) -> Complexes:
            return np.asarray(columns.T @ modes.V @ modes.shapes @ factor)

        # Each side holds its loads in modal terms, and the probes of the loads and of K, D and M.
        P, (M, D, K) = method.probes, method.scaled
        self._sides = [
            (
                [modal(load, into).T for load in loads],
                [P.T @ load for load in loads],
                [modal(matrix @ P, back) for matrix in (K, transposed, M)],
            )
            for loads, into, back, transposed in (
                (self._forces, left.T, right, D.T),
                (self._readings, right, left.T, D),
            )
        ]

    def _sample(self, frequencies: Floats) -> Samples:
        s = 1j * frequencies[:, None]
        loads, solutions, factors = [], [], list[Any]()
        for modal, probed, matrices in self._sides:
            # The axes are those of the modes, the frequencies and the channels.
            loads.append(modal[0][:, None] + s * modal[1][:, None])
            solutions.append(loads[-1] / (s - self.poles[:, None, None]))
            K, D, M = (np.tensordot(matrix, solutions[-1], 1) for matrix in matrices)
            residuals = probed[0][:, None] + s * probed[1][:, None] - (K + s * D + s**2 * M)
            factors.append(np.linalg.qr((_SAFETY * residuals / abs(s) ** 0.5).swapaxes(0, 1), "r"))
        response = loads[1].transpose(1, 2, 0) @ solutions[0].transpose(1, 0, 2) + self._direct
        rates = np.where(self._rates, s, 1)
        return Samples(response * rates[:, :, None], factors[1] * rates[:, None], factors[0])
