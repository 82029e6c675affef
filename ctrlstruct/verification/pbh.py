"""The Popov–Belevitch–Hautus test in floating point, for a system with ``‖[A B]‖`` near 1.

The margin at λ is the smallest singular value of ``[A - λI, B]``: the size of the least change
that makes λ an uncontrollable mode. In Schur form each one takes O(n²) for a few inputs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import minimum_spanning_tree

Array: TypeAlias = NDArray[Any]

_EPS = float(np.finfo(float).eps)
_MOST_STATES_BY_SVD = 40
_BLOCK = 4  # vectors in the inverse iteration
_MOST_STEPS = 40


class Witness(NamedTuple):
    """A point λ, its margin, and the unit vector u for which ``uᴴ[A - λI, B]`` is that small."""

    point: complex
    margin: float
    vector: Array


class Pencil:
    """``[A - λI, B]`` for any λ. Changes up to `rtol` count as round-off."""

    def __init__(self, A: Array, B: Array, rtol: float) -> None:
        T, Z = scipy.linalg.schur(A)
        if np.isrealobj(A):
            T, Z = scipy.linalg.rsf2csf(T, Z)
        # With the states in reverse order, the conjugate transpose is upper triangular too.
        self._basis = Z[:, ::-1]
        self._upper = np.asfortranarray(T[::-1, ::-1].conj().T)
        self._rows = np.asfortranarray(np.linalg.qr(B.conj().T @ self._basis, mode="r"))
        self._rtol, self._rng = rtol, np.random.default_rng(0)
        self.eigenvalues = self._merged(np.diag(T))

    def witnesses(self, report: Callable[[float], None]) -> list[Witness]:
        """Test each eigenvalue. The copies of a repeated one share their witness."""
        found: dict[complex, Witness] = {}
        for done, eigenvalue in enumerate(self.eigenvalues.tolist()):
            if eigenvalue not in found:
                found[eigenvalue] = self.near(eigenvalue)
                report(done / len(self.eigenvalues))
        return [found[eigenvalue] for eigenvalue in self.eigenvalues.tolist()]

    def at(self, point: complex) -> Witness:
        """Test one point."""
        triangle = self._shifted(point)
        if len(self._rows):
            block = min(len(triangle), 16)
            triangle = scipy.linalg.lapack.ztpqrt(0, block, triangle, self._rows, overwrite_a=1)[0]
        margin, vector = self._smallest(triangle)
        return Witness(point, margin, self._basis @ vector)

    def same_mode(self, mode: complex, point: complex) -> bool:
        """Whether round-off could have moved an uncontrollable mode here from `point`."""
        return all(self.at(z).margin <= self._rtol for z in (point, (mode + point) / 2))

    def near(self, eigenvalue: complex) -> Witness:
        """Descend by Newton's method, as far as round-off may have moved the eigenvalue."""
        witness = self.at(eigenvalue)
        for _ in range(_MOST_STEPS):
            point, margin, vector = witness
            vector = self._basis.conj().T @ vector
            slope = complex(np.vdot(vector, self._upper @ vector)) - point.conjugate()
            if margin <= _EPS or margin**2 >= 2 * abs(slope):
                break
            step = margin**2 / slope
            if not self._is_eigenvalue(point + step / 2):
                break
            better = self.at(point + step)
            if better.margin > margin / 2:
                break
            witness = better
        return witness

    def _merged(self, eigenvalues: Array) -> Array:
        """Undo the splitting of repeated eigenvalues, by ε^(1/k) for a Jordan block of size k.

        The mean of such a cluster is accurate, and its polynomial is nearly a pure power.
        """
        clusters = DisjointSet(range(len(eigenvalues)))
        gaps = np.abs(eigenvalues[:, None] - eigenvalues) + 1  # SciPy takes a tiny gap for no edge
        for a, b in zip(*minimum_spanning_tree(gaps).nonzero(), strict=True):
            if self._is_eigenvalue((eigenvalues[a] + eigenvalues[b]) / 2):
                clusters.merge(int(a), int(b))
        merged = eigenvalues.copy()
        for cluster in map(list, clusters.subsets()):
            mean = eigenvalues[cluster].mean()
            if np.abs(np.poly(eigenvalues[cluster] - mean)[1:]).max() <= self._rtol:
                merged[cluster] = mean
        return merged

    def _is_eigenvalue(self, point: complex) -> bool:
        """Whether a change of A within round-off makes it one, by a step of inverse iteration."""
        triangle, vector = self._shifted(point), self._rng.normal(size=len(self._upper)) + 0j
        for transpose in 2, 0:
            vector, singular = scipy.linalg.lapack.ztrtrs(
                triangle, vector / np.linalg.norm(vector), trans=transpose
            )
            if singular or not np.abs(vector).max() * self._rtol < 1:
                return True
        return bool(np.linalg.norm(vector) * self._rtol >= 1)

    def _shifted(self, point: complex) -> Array:
        triangle = self._upper.copy(order="F")
        triangle[np.diag_indices(len(triangle))] -= np.conj(point)
        return triangle

    def _smallest(self, triangle: Array) -> tuple[float, Array]:
        """Return the least singular value and its right vector, by inverse iteration if large."""
        n = len(triangle)
        if n > _MOST_STATES_BY_SVD:
            diagonal = np.diag(triangle)
            triangle[np.diag_indices(n)] = np.where(np.abs(diagonal) < _EPS**2, _EPS**2, diagonal)
            block, last = self._rng.normal(size=(n, _BLOCK)) + 0j, np.inf
            for _ in range(_MOST_STEPS):
                for transpose in 2, 0:
                    block = scipy.linalg.lapack.ztrtrs(triangle, block, trans=transpose)[0]
                if not np.abs(block).max() < _EPS**-8:
                    break
                block = np.linalg.qr(block)[0]
                _, values, right = np.linalg.svd(triangle @ block, full_matrices=False)
                if values[-1] <= _EPS or values[-1] > (1 - 1e-4) * last:
                    return float(values[-1]), block @ right[-1].conj()
                last = values[-1]
        _, values, right = np.linalg.svd(triangle)
        return float(values[-1]), right[-1].conj()


def uncontrollable_modes(A: Array, B: Array, rtol: float, report: Callable[[float], None]) -> Array:
    """Split off modes until none is left within `rtol` of uncontrollable, and return them all.

    The staircase finds whole Jordan chains at once, but can miss what the margins see.
    """
    lost = []
    while len(A):
        kept, gone = _staircase(A, B, rtol)
        if not gone.size:
            kept, gone = _deflation(A, B, Pencil(A, B, rtol).witnesses(report), rtol)
        lost.append(np.linalg.eigvals(gone.conj().T @ A @ gone))
        if not gone.size:
            break
        A, B = kept.conj().T @ A @ kept, kept.conj().T @ B
    return np.concatenate(lost)


def _staircase(A: Array, B: Array, rtol: float) -> tuple[Array, Array]:
    """Return orthonormal bases of the Krylov space and of its complement."""
    basis, block = np.zeros((len(A), 0)), B
    while block.size and basis.shape[1] < len(A):
        directions, sizes, _ = np.linalg.svd(_outside(basis, block), full_matrices=False)
        new = np.linalg.qr(_outside(basis, directions[:, sizes > rtol]))[0]
        basis, block = np.hstack([basis, new]), A @ new
    return basis, _complement(basis)


def _deflation(A: Array, B: Array, witnesses: list[Witness], rtol: float) -> tuple[Array, Array]:
    """Return bases of what is left, and of as many witnesses as can be split off together."""
    gone = np.zeros((len(A), 0))
    for _, margin, vector in sorted(witnesses, key=lambda witness: witness.margin):
        vector = _outside(gone, vector[:, None])
        if margin > rtol or np.linalg.norm(vector) < np.sqrt(_EPS):
            continue
        vector /= np.linalg.norm(vector)
        larger = np.hstack([gone, vector])
        leak = np.r_[_outside(larger, A.conj().T @ vector), B.conj().T @ vector]
        if np.linalg.norm(leak) <= rtol:
            gone = larger
    return _complement(gone), gone


def _outside(basis: Array, block: Array) -> Array:
    for _ in range(2):  # once leaves round-off that is large beside a small remainder
        block = block - basis @ (basis.conj().T @ block)
    return block


def _complement(basis: Array) -> Array:
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
