"""Eigenvalues, how far each may be off, and the margin of controllability at each.

The least change of a triangular T that makes z an eigenvalue is ``σ_min(T - zI)``, which one step
of inverse iteration estimates (Trefethen, Acta Numerica 8, 1999). Likewise ``σ_min[A - λI, B]`` is
the least change that makes λ an uncontrollable mode (Eising, Syst. Control Lett. 4, 1984).
"""

from copy import copy
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import minimum_spanning_tree

from ctrlstruct.algorithms.linalg.balancing import strong_components
from ctrlstruct.support.arrays import EPS, ROUND_OFF, Floats, Ints, Mask
from ctrlstruct.support.progress import Reporter

Array: TypeAlias = NDArray[Any]

_ROWS_AT_ONCE = 48  # solved between two matrix products
_MOST_STATES_FOR_EXACT_NORM = 100  # above this, the power method is quicker
_POWER_STEPS = 25  # enough for a few per cent
_SMALLEST_NORM = 1e-100  # keeps a point of size 1 in range, in the units of a block
_ZERO_PART = 1e-15  # a real or imaginary part this small is zero
# Points tested along a path. They are uneven, so that evenly spaced eigenvalues do not hit them.
_PATH_FRACTIONS = 0.37, 0.71, 1
_MOST_STATES_BY_SVD = 40  # above this, inverse iteration is quicker
_VECTORS = 4  # in the inverse iteration
_MOST_STEPS = 40  # of either iteration; a few usually do
_OVERESTIMATE = 8  # how far one step of inverse iteration may overestimate a margin


def complex_schur(A: Array) -> tuple[Array, Array]:
    """Return triangular T and unitary Z with ``A = Z T Zᴴ``. Real A keeps its conjugate pairs."""
    T, Z = scipy.linalg.schur(A)
    if np.isrealobj(A):
        T, Z = scipy.linalg.rsf2csf(T, Z)
    return T, Z


def spectral_norm(matrix: Array) -> float:
    """Return the 2-norm; of a large matrix, to within a few per cent."""
    top = float(np.abs(matrix).max(initial=0))
    if not top or len(matrix) <= _MOST_STATES_FOR_EXACT_NORM:
        return top and float(np.linalg.norm(matrix, 2))
    matrix, vector = matrix / top, np.random.default_rng(0).normal(size=len(matrix))
    for _ in range(_POWER_STEPS):
        vector = matrix @ (vector.conj() @ matrix).conj() / np.linalg.norm(vector)
    return top * float(np.sqrt(np.linalg.norm(vector)))


def distances(T: Array, points: Array) -> Floats:
    """Estimate from above the least singular value of ``T - zI`` for each z, for T of norm near 1.

    One step of inverse iteration is within a small factor, and exact if that value stands apart.
    """
    probes = np.random.default_rng(0).normal(size=(len(T), 1)) + np.zeros(len(points), complex)
    with np.errstate(all="ignore"):
        # With the states in reverse order, the conjugate transpose is upper triangular too.
        left = _solve(T[::-1, ::-1].conj().T.copy(), points.conj(), probes)[::-1]
        right = _solve(T, points, left / np.linalg.norm(left, axis=0))
        return np.asarray(np.nan_to_num(1 / np.linalg.norm(right, axis=0), nan=0, posinf=0))


def _solve(T: Array, points: Array, X: Array) -> Array:
    """Overwrite each column x of X with the solution of ``(T - zI) y = x`` for its own z."""
    for end in range(len(T), 0, -_ROWS_AT_ONCE):
        start = max(end - _ROWS_AT_ONCE, 0)
        X[start:end] -= T[start:end, end:] @ X[end:]
        for row in range(end - 1, start - 1, -1):
            X[row] -= T[row, row + 1 : end] @ X[row + 1 : end]
            X[row] /= T[row, row] - points
    return X


class Spectrum:
    """The eigenvalues of each strong component, at its own scale and at its states' positions.

    `shift` is a multiple of the identity that was taken off A, and whose errors have stayed.

    Attributes
    ----------
    computed, merged : ndarray
        As computed, and with the repeated ones that round-off has split joined again.
    sizes : ndarray
        The norm of each eigenvalue's component.
    error : float
        The relative error of A.
    """

    def __init__(self, A: Array, shift: float = 0) -> None:
        self.error, self._shift = ROUND_OFF, shift
        self.computed, self.merged = np.empty((2, len(A)), dtype=complex)
        self.sizes, self._blocks = np.empty(len(A)), np.empty(len(A), dtype=object)
        for group, shifts in strong_components(A):
            block = _Block(A[np.ix_(group, group)] * 2.0 ** (shifts - shifts[:, None]))
            self.computed[group], self.merged[group] = block.eigenvalues()
            self.sizes[group], self._blocks[group] = block.norm, block

    def restricted(self, states: Mask | Ints) -> Self:
        """Return the eigenvalues that stand at the positions of some states."""
        part = copy(self)
        part.computed, part.merged = self.computed[states], self.merged[states]
        part.sizes, part._blocks = self.sizes[states], self._blocks[states]
        return part

    def add_noise(self, noise: Floats) -> None:
        """Allow for further errors in the entries of A, given with each component balanced."""
        for block in set(self._blocks):
            own = self._blocks == block
            block.noise = float(np.linalg.norm(noise[np.ix_(own, own)]))

    def noise(self) -> Floats:
        """Return for each eigenvalue the relative size of those further errors."""
        sizes = np.maximum(self.sizes + self._shift, _SMALLEST_NORM)
        return np.asarray(np.array([block.noise for block in self._blocks]) / sizes)

    def may_be(self, index: int, point: complex) -> bool:
        """Whether round-off may have moved eigenvalue `index` away from `point`."""
        start, block = self.computed[index], self._blocks[index]
        change = self.error * (block.unit + self._shift) + block.noise
        return all(block.has(start + t * (point - start), change) for t in _PATH_FRACTIONS)

    def errors_to(self, indices: Ints, points: Array) -> Floats:
        """Return the relative errors of A that would move these eigenvalues to these points."""
        errors, starts = np.zeros(len(indices)), self.computed[indices]
        for block in set(self._blocks[indices]):
            own = self._blocks[indices] == block
            way = starts[own] + np.array(_PATH_FRACTIONS)[:, None] * (points[own] - starts[own])
            changes = block.distances(way.ravel()).reshape(way.shape).max(axis=0)
            errors[own] = changes / max(block.norm + self._shift, _SMALLEST_NORM)
        return errors


class _Block:
    def __init__(self, A: Array) -> None:
        self.norm, self.noise = spectral_norm(A), 0.0
        self.unit = 2.0 ** np.frexp(max(self.norm, _SMALLEST_NORM))[1]
        T = A / self.unit + 0j if len(A) == 1 else complex_schur(A / self.unit)[0]
        self._T = np.asfortranarray(T)

    def eigenvalues(self) -> Array:
        """Return them as computed and merged.

        Round-off splits a Jordan block of size k by ε^(1/k). The mean of such a cluster is
        accurate, and its first k moments about the mean nearly vanish.
        """
        computed = np.diag(self._T)
        clusters, merged = DisjointSet(range(len(computed))), computed.copy()
        if len(computed) > 1:
            gaps = np.abs(computed[:, None] - computed) + 1  # SciPy takes a tiny gap for no edge
            ends = np.transpose(minimum_spanning_tree(np.triu(gaps, 1)).nonzero())
            for a, b in ends[distances(self._T, computed[ends].mean(axis=1)) <= ROUND_OFF].tolist():
                clusters.merge(a, b)
        for cluster in (list(subset) for subset in clusters.subsets() if len(subset) > 1):
            mean, orders = computed[cluster].mean(), np.arange(1, len(cluster) + 1)
            moments = ((computed[cluster, None] - mean) ** orders).sum(axis=0)
            if (np.abs(moments) <= ROUND_OFF * orders).all():
                merged[cluster] = mean
        parts = np.array([computed, merged]).view(float)
        return np.asarray(np.where(np.abs(parts) > _ZERO_PART, parts, 0).view(complex) * self.unit)

    def distances(self, points: Array) -> Floats:
        """Return the least changes that make these points eigenvalues."""
        return np.asarray(distances(self._T, points / self.unit) * self.unit)

    def has(self, point: complex, change: float) -> bool:
        """Whether so small a change makes one point an eigenvalue, by inverse iteration."""
        if not abs(point) <= 2 * self.unit + change:
            return False
        triangle, limit = self._T.copy(order="F"), self.unit / change
        triangle[np.diag_indices(len(triangle))] -= point / self.unit
        vector = np.cos(np.arange(1, len(triangle) + 1) ** 2) + 0j  # as good as random
        for transpose in 2, 0:
            vector, singular = scipy.linalg.lapack.ztrtrs(
                triangle, vector / np.linalg.norm(vector), trans=transpose
            )
            if singular or not np.abs(vector).max() < limit:
                return True
        return bool(np.linalg.norm(vector) >= limit)


class SingularPair(NamedTuple):
    """A point λ, its margin, and the unit vector u for which ``uᴴ[A - λI, B]`` is that small."""

    point: complex
    margin: float
    vector: Array


class PBHMatrix:
    """``[A - λI, B]`` for any λ. Margins are relative to `norm`, by default that of ``[A B]``.

    With A in Schur form, a QR update and inverse iteration give each in O(n²).
    """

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
            block, last = self._rng.normal(size=(n, _VECTORS)) + 0j, np.inf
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
