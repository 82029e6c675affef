"""The margin of controllability at one point λ: ``σ_min [A - λI, B]``.

It is the size of the least change that makes λ an uncontrollable mode (Eising, Syst. Control
Lett. 4, 1984). With A in Schur form, a QR update and inverse iteration give it in O(n²).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ctrlstruct.algorithms.linalg.pbh.spectrum import (
    Array,
    Spectrum,
    complex_schur,
    distances,
    spectral_norm,
)
from ctrlstruct.support.arrays import EPS, ROUND_OFF, Floats, Mask
from ctrlstruct.support.progress import Reporter

_MOST_STATES_BY_SVD = 40  # above this, inverse iteration is quicker
_BLOCK = 4  # vectors in the inverse iteration
_MOST_STEPS = 40  # of either iteration; a few usually do
_OVERESTIMATE = 8  # how far one step of inverse iteration may overestimate a margin
_REWEIGHTINGS = 6  # of the rows, each of which costs an SVD or more
_HALVING_STEPS = 30  # of Newton's method, which then gain nine digits or more
_LEAST_PART = 1e-10  # a part of a unit vector that is below this may be zero
_VECTOR_RESIDUAL = 1e-10  # the residual allowed in a vector whose margin is round-off
_SETTLED_RATIO = 30  # weights that a round changes by less than this factor are good enough
_TINY = 1e-250  # keeps a column without errors from dividing by zero


class SingularPair(NamedTuple):
    """A point λ, its margin, and the unit vector u for which ``uᴴ[A - λI, B]`` is that small."""

    point: complex
    margin: float
    vector: Array


class PBHMatrix:
    """``[A - λI, B]`` for any λ. Margins are relative to `norm`, by default that of ``[A B]``."""

    def __init__(self, A: Array, B: Array, norm: float | None = None) -> None:
        self.A, self.B, self.norm = A, B, norm or spectral_norm(np.hstack([A, B]))
        T, Z = complex_schur(A / self.norm)
        # With the states in reverse order, the conjugate transpose is upper triangular too.
        self._basis = Z[:, ::-1]
        self._upper = np.asfortranarray(T[::-1, ::-1].conj().T)
        rows = np.linalg.qr(B.conj().T @ self._basis / self.norm, mode="r")
        self._rows, self._rng = np.asfortranarray(rows), np.random.default_rng(0)

    def screen(self, points: Array, levels: Floats) -> tuple[Floats, Mask]:
        """Return a lower bound on each eigenvalue's margin, and which are clear of their level.

        No feedback K moves a lost mode, so the margin at λ is at least the least singular value
        of ``A + BK - λI``, over the norm of ``[I K]``. One Schur form gives that for every λ.
        """
        K = np.random.default_rng(0).normal(size=self.B.shape[::-1])
        K /= 2 * spectral_norm(K)
        closed = complex_schur((self.A + self.B @ K) / self.norm)[0]
        bounds = distances(closed, points / self.norm) / _OVERESTIMATE
        # The bound holds within its own radius, and errors must keep the eigenvalue that near.
        nearby = points / self.norm + bounds * np.exp(0.9j)
        return bounds, distances(self._upper, nearby.conj()) > 2 * levels

    def pairs(
        self, spectrum: Spectrum, rtol: float, report: Reporter
    ) -> tuple[Array, list[SingularPair]]:
        """Return the eigenvalues, merged unless that hides a defect, and a pair for each."""
        found: dict[complex, SingularPair] = {}

        def pair(index: int, eigenvalues: Array) -> SingularPair:
            if eigenvalues[index] not in found:
                found[eigenvalues[index]] = self.near(eigenvalues[index], spectrum, index)
                report(index / len(eigenvalues))
            return found[eigenvalues[index]]

        computed, merged = spectrum.computed, spectrum.merged
        hiding = [
            merged[index]
            for index in range(len(merged))
            if pair(index, merged).margin > rtol >= pair(index, computed).margin
        ]
        eigenvalues = np.where(np.isin(merged, hiding), computed, merged)
        return eigenvalues, [pair(index, eigenvalues) for index in range(len(merged))]

    def at(self, point: complex) -> SingularPair:
        """Test one point."""
        triangle = self._upper.copy(order="F")
        triangle[np.diag_indices(len(triangle))] -= np.conj(point) / self.norm
        block = min(len(triangle), 16)
        triangle = scipy.linalg.lapack.ztpqrt(0, block, triangle, self._rows, overwrite_a=1)[0]
        margin, vector = self._smallest(triangle)
        return SingularPair(point, margin, self._basis @ vector)

    def near(self, start: complex, spectrum: Spectrum, index: int) -> SingularPair:
        """Descend by Newton's method, as far as round-off may have moved eigenvalue `index`."""
        pair = self.at(start)
        for _ in range(_MOST_STEPS):
            point, margin, vector = pair
            slope = np.conj(np.vdot(vector, self.A @ vector) - point) / self.norm
            if margin <= EPS or margin**2 >= 2 * abs(slope):
                break
            point += margin**2 / slope * self.norm
            if not spectrum.may_be(index, point) or (better := self.at(point)).margin > margin / 2:
                break
            pair = better
        return pair

    def _smallest(self, triangle: Array) -> tuple[float, Array]:
        """Return the least singular value and its right vector, by inverse iteration if large."""
        n = len(triangle)
        if n > _MOST_STATES_BY_SVD:
            diagonal = np.diag(triangle)
            triangle[np.diag_indices(n)] = np.where(np.abs(diagonal) < EPS**2, EPS**2, diagonal)
            block, last = self._rng.normal(size=(n, _BLOCK)) + 0j, np.inf
            for _ in range(_MOST_STEPS):
                for transpose in 2, 0:
                    block = scipy.linalg.lapack.ztrtrs(triangle, block, trans=transpose)[0]
                if not np.abs(block).max() < EPS**-8:
                    break
                block = np.linalg.qr(block)[0]
                _, values, right = np.linalg.svd(triangle @ block, full_matrices=False)
                if values[-1] <= EPS or values[-1] > (1 - 1e-4) * last:
                    return float(values[-1]), block @ right[-1].conj()
                last = values[-1]
        _, values, right = np.linalg.svd(triangle)
        return float(values[-1]), right[-1].conj()


class OutOfWorkError(Exception):
    """The test would take more work than is left."""


class Entrywise:
    """The PBH test with an error bound for each entry, which no change of units affects.

    Scaling the rows and columns of ``[A - λI, B]`` keeps its rank, and scales the errors too. If in
    one scaling its least singular value exceeds their norm, they cannot make λ uncontrollable. The
    best scaling weighs each row by the mode's left vector u. Conversely, they can if
    ``|uᴴ[A - λI, B]| <= |u|ᵀ errors`` (Oettli and Prager, Numer. Math. 6, 1964).
    """

    def __init__(self, A: Array, B: Array, decompositions: float) -> None:
        self._system, self._svds_left = np.hstack([A, B]), decompositions
        self._identity = np.eye(*self._system.shape)

    def safety_factor(
        self, pair: SingularPair, may_be: Callable[[complex], bool], errors: Floats
    ) -> tuple[float, bool]:
        """Bound the factor by which the errors must grow to lose a mode, as far as is needed.

        Return also whether the search has settled, so that a bound below 1 is near the truth.
        """
        point, best = pair.point, 0.0
        # Oettli and Prager's test may show at once that these errors are enough.
        vector = np.where(np.abs(pair.vector) > _LEAST_PART, pair.vector, 0)
        pencil = self._system - point * self._identity
        allowed = errors + (pair.margin <= ROUND_OFF) * _VECTOR_RESIDUAL * np.abs(pencil)
        if (np.abs(vector.conj() @ pencil) <= np.abs(vector) @ allowed).all():
            return 0.0, True
        weights = np.maximum(np.abs(pair.vector), _LEAST_PART)
        for _ in range(_REWEIGHTINGS):
            scales = weights[:, None] / np.maximum(weights @ errors, _TINY)
            # Each column of the scaled errors adds up to 1, so this bounds their norm.
            norm = float((scales * errors).sum(axis=1).max()) ** 0.5
            point, least, vector = self._descend(point, scales, norm, may_be)
            best, change = max(best, least / norm), np.maximum(np.abs(vector), _LEAST_PART)
            weights = weights * change / (weights * change).max()
            if best > 1 or change.max() < _SETTLED_RATIO * change.min():
                return best, True
        return best, False

    def _descend(
        self, point: complex, scales: Floats, enough: float, may_be: Callable[[complex], bool]
    ) -> tuple[complex, float, Array]:
        """Move the point by Newton's method, while that halves the least singular value."""
        least, vector, slope = self._at(point, scales)
        for _ in range(_HALVING_STEPS):
            if least <= enough or not slope or not may_be(nearer := point + least / slope):
                break
            if (found := self._at(nearer, scales))[0] > least / 2:
                break
            point, (least, vector, slope) = nearer, found
        return point, least, vector

    def _at(self, point: complex, scales: Floats) -> tuple[float, Array, complex]:
        if self._svds_left < 1:
            raise OutOfWorkError
        self._svds_left -= 1
        pencil = scales * (self._system - point * self._identity)
        left, values, right = np.linalg.svd(
            pencil if pencil.imag.any() else pencil.real, full_matrices=False
        )
        vector, partner = left[:, -1], right[-1, : len(left)].conj()
        return float(values[-1]), vector, complex(np.vdot(vector, np.diag(scales) * partner))
