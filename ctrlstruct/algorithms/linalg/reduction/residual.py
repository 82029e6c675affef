"""The frequency response of a structure, with bounds on its error from the full matrices.

Let ``Z = K + iωD - ω²M``. If a Galerkin solution of ``Z q = b`` leaves the residual r, and one of
``Zᵀ p = c`` leaves t, then the error of ``cᵀq`` is ``tᵀ Z⁻¹ r``. Since the imaginary part of
``qᴴ Z q`` is ``ω qᴴ D q``, that is at most ``|t| |r| / ω`` in the norm of D⁻¹, whatever resonances
the basis lacks. The norms are estimated from random probes (Smetana, Zahm and Patera, SIAM J. Sci.
Comput. 41, 2019), and the basis grows by exact solves where the bound is too large.

A Ritz mode that has not converged resonates where the structure does not, and inflates both
residuals. So the bound is also taken for the model without such modes, which then differs by at
most that much from the structure, and as much from the whole model.
"""

from typing import Any, NamedTuple

import numpy as np

from ctrlstruct.algorithms.linalg.reduction.krylov import Basis
from ctrlstruct.algorithms.linalg.reduction.second_order import RitzModes, SecondOrder
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import factorize
from ctrlstruct.algorithms.linalg.systems import chunks
from ctrlstruct.support.arrays import Complexes, Floats, Mask

_SAFETY = 1.25  # for each estimated norm: 2.5 standard deviations
_FIRST_STEPS = 2  # with each factorisation in the first enrichment, which is often enough
_LATER_STEPS = 3
_NEGLIGIBLE_COUPLING = 1e-9  # of two modes by damping, relative to their own
_LEAST_DAMPING = 1e-7  # of a low frequency; it parts the double pole of a rigid body


class Samples(NamedTuple):
    """At each frequency the error of `response` is ``rowsᵀ X columns``, for some X of norm 1.

    That holds in two ways, which are the second axis of `rows` and `columns`.
    """

    response: Complexes
    rows: Complexes
    columns: Complexes


class _Side(NamedTuple):
    """What solves one of the two equations at any frequency, and probes its residual."""

    loads: list[Complexes]  # on each pole: the constant part, and the factor of s
    missed_loads: list[Floats]  # probes of what the modes do not take up, likewise
    defects: Complexes  # probes of Z times the shape of each pole, at that pole


class BoundedResponse:
    """The response of a structure from B to C, or for the `rates` to the derivative of ``C x``.

    The basis begins with V, which holds the modes that do not decay.
    """

    def __init__(self, method: SecondOrder, V: Floats, B: Floats, C: Floats, rates: Mask) -> None:
        self._method, self._rates = method, rates
        M, D, _ = method.scaled
        # The states of filters are further inputs and outputs of the structure itself.
        B, C = np.c_[B, method.from_filters], np.r_[C, method.to_filters]
        last = slice(2 * len(V), None)
        self._filters = B[last], C[: len(rates), last]
        # An input to the equation q' = v + B₁u is the force (s M + D) B₁.
        kinematic = (method.positions.T @ B) / method.positions.diagonal()[:, None] ** 2
        speeds = method.velocities.T @ C.T
        self._forces = method.velocities.T @ B + D @ kinematic, M @ kinematic
        self._readings = method.positions.T @ C.T, speeds
        self._direct = -speeds.T @ kinematic
        self._steps = _FIRST_STEPS
        self._basis = Basis(len(V))
        self._basis.add(V)
        self._basis.add(kinematic)
        self._diagonalise()

    def sample(self, frequencies: Floats) -> Samples:
        """Return the response and its error at some positive frequencies."""
        entries = len(self.poles) * sum(self._direct.shape)
        parts = map(self._sample, chunks(frequencies, entries))
        return Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def enrich(self, frequencies: Floats) -> None:
        """Make the response exact at some frequencies, and close near them."""
        M, D, K = self._method.scaled
        for s in 1j * frequencies:
            self._method.interrupt()
            factors = factorize(K + s * D + s**2 * M)
            for (constant, slope), way in (self._forces, "N"), (self._readings, "T"):
                sides = constant + s * slope
                for _ in range(self._steps):
                    block = np.linalg.qr(factors.solve(sides, way))[0]
                    self._basis.add(np.hstack([block.real, block.imag]))
                    sides = M @ block
        self._steps = _LATER_STEPS
        self._diagonalise()

    def _diagonalise(self) -> None:
        method = self._method
        modes = method.ritz_modes(self._basis.vectors)
        self.projection = method.projection(modes)
        M, D, K = method.scaled
        # All that is needed of the full size: K, D, Dᵀ and M between the probes and the modes.
        probed = [(matrix @ method.probes).T @ modes.V @ modes.shapes for matrix in (K, D.T, D, M)]
        residuals = np.square(probed[0] - probed[-1] * modes.squares).sum(axis=0)
        has_converged = residuals < modes.omega**2 * modes.damping.diagonal()
        has_converged |= modes.squares <= method.rates[0] ** 2
        self._models = [
            self._modal(modes, probed, kept) for kept in (modes.omega > 0, has_converged)
        ]
        of_filters = np.linalg.eigvals(method.from_filters[2 * len(modes.V) :])
        self.poles = np.r_[self._models[0][0], of_filters]

    def _modal(
        self, modes: RitzModes, probed: list[Floats], kept: Mask
    ) -> tuple[Complexes, list[_Side]]:
        """Write the inverse of Z on some modes as ``right @ diag(1 / (s - poles)) @ left``."""
        omega, damping = modes.omega[kept], modes.damping[kept][:, kept]
        own = np.sqrt(abs(damping.diagonal()))
        damping *= abs(damping) > _NEGLIGIBLE_COUPLING * np.outer(own, own)
        damping += _LEAST_DAMPING * self._method.rates[0] * np.eye(len(omega))
        A = modes._replace(squares=modes.squares[kept], damping=damping, omega=omega).A
        # With each mode's two states side by side, LAPACK sees the blocks of proportional damping.
        paired = np.arange(len(A)).reshape(2, -1).T.ravel()
        poles, vectors = np.linalg.eig(A[paired][:, paired])
        right, left = vectors[::2] / omega[:, None], np.linalg.inv(vectors)[:, 1::2]
        K, D, transposed, M = (matrix[:, kept] for matrix in probed)

        def side(loads: tuple[Floats, Floats], into: Any, back: Any, D: Floats) -> _Side:
            modal = [(load.T @ modes.V @ modes.shapes[:, kept]).T for load in loads]
            missed = [self._method.probes.T @ b - M @ x for b, x in zip(loads, modal, strict=True)]
            defects = K @ back + poles * (D @ back) + poles**2 * (M @ back)
            return _Side([into @ x for x in modal], missed, defects)

        forward = side(self._forces, left, right, D)
        return poles.astype(complex), [forward, side(self._readings, right.T, left.T, transposed)]

    def _sample(self, frequencies: Floats) -> Samples:
        s = 1j * frequencies[:, None]

        def at_s(parts: list[Any]) -> Complexes:
            """Return an array whose last two axes are the frequencies and the channels."""
            return np.asarray(parts[0][:, None] + s * parts[1][:, None])

        def solve(poles: Complexes, side: _Side) -> Complexes:
            return at_s(side.loads) / (s - poles[:, None, None])

        def residual(poles: Complexes, side: _Side) -> Complexes:
            """Return a small triangle with the products of the residuals' columns."""
            probed = at_s(side.missed_loads) - np.tensordot(side.defects, solve(poles, side), 1)
            return np.asarray(np.linalg.qr((_SAFETY * probed / abs(s) ** 0.5).swapaxes(0, 1), "r"))

        poles, (forward, dual) = self._models[0]
        response = at_s(dual.loads).transpose(1, 2, 0) @ solve(poles, forward).swapaxes(0, 1)
        columns, rows = (
            np.stack([residual(poles, sides[k]) for poles, sides in self._models], axis=1)
            for k in (0, 1)
        )
        columns[:, 1] *= 2
        return self._through_filters(s, Samples(response + self._direct, rows, columns))

    def _through_filters(self, s: Any, samples: Samples) -> Samples:
        """Eliminate the states of the filters, and take the rates."""
        (G, rows, columns), (into_filters, out_of_filters) = samples, self._filters
        p, m = len(self._rates), G.shape[2] - len(into_filters)
        driven, seen = G[:, p:] + into_filters, G[:, :p, m:] + out_of_filters
        inverse = np.linalg.inv(s[:, None] * np.eye(len(into_filters)) - driven[:, :, m:])
        states = inverse @ driven[:, :, :m]
        columns = columns[..., :m] + columns[..., m:] @ states[:, None]
        rows = rows[..., :p] + rows[..., p:] @ (seen @ inverse).swapaxes(1, 2)[:, None]
        rates = np.where(self._rates, s, 1)
        response = (G[:, :p, :m] + seen @ states) * rates[:, :, None]
        return Samples(response, rows * rates[:, None, None], columns)
