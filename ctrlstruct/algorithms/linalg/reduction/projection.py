"""A small model ``ξ' = Lᵀ A R ξ + Lᵀ B u`` of ``E x' = A x + B u``, with ``Lᵀ E R = I``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ctrlstruct.support.arrays import Floats, Matrix, Sparse

GROWTH = 1.5  # of the order, from each projection of a model to the next


class Tall(NamedTuple):
    """The matrix ``[S₁ V T₁, S₂ V T₂, ...]``, for sparse S and small T. It is never formed."""

    V: Floats
    parts: list[tuple[Sparse, Floats]]

    def after(self, rows: Matrix) -> Floats:
        """Return ``rows @ self``."""
        return np.hstack([_times(rows @ S, self.V) @ T for S, T in self.parts])

    def before(self, columns: Floats) -> Floats:
        """Return ``self @ columns``."""
        pieces = zip(self.parts, np.split(columns, len(self.parts)), strict=True)
        return np.asarray(sum(S @ (self.V @ (T @ piece)) for (S, T), piece in pieces))


@dataclass(frozen=True, eq=False)
class Projection:
    """The small A, and the maps between its states ``ξ = Lᵀ E x`` and the full ``x ≈ R ξ``."""

    A: Floats
    E: Sparse  # of the full model
    left: Tall
    right: Tall

    @property
    def order(self) -> int:
        """The number of states of the small model."""
        return len(self.A)

    def inputs(self, B: Matrix) -> Floats:
        """Return ``Lᵀ B``."""
        return self.left.after(B.T).T

    def outputs(self, C: Matrix) -> Floats:
        """Return ``C R``."""
        return self.right.after(C)

    def lift(self, gain: Floats) -> Floats:
        """Return the gain on x that acts as `gain` does on ξ."""
        return np.asarray((self.E.T @ self.left.before(gain.T)).T)

    def dual(self) -> "Projection":
        """Return the projection of the transposed model."""
        return Projection(self.A.T, self.E.T, self.right, self.left)


def _times(rows: Matrix, V: Floats) -> Floats:
    if not sp.issparse(rows):
        return np.asarray(rows @ V)
    product = np.empty((rows.shape[0], V.shape[1]), order="F")
    for k, column in enumerate(V.T):  # SciPy would first copy all of V into row order
        product[:, k] = rows @ column
    return product


def galerkin(matrix: Sparse, V: Floats, known: Floats | None = None) -> Floats:
    """Return ``Vᵀ matrix V``. For a symmetric matrix, `known` may be that of V's first columns."""
    if known is None:
        return np.asarray(V.T @ _times(matrix, V))
    new = V.T @ _times(matrix, V[:, len(known) :])
    return np.block([[known, new[: len(known)]], [new.T]])


# Orthonormal bases that grow, and the block rational Arnoldi process that fills them.

Solve: TypeAlias = Callable[[Floats], Floats]

_DEPENDENT = 1e-9  # the share of a vector that must be new; less may be the round-off of a solve
_GRAM_ROUND_OFF = 1e-14  # relative to the largest eigenvalue of a Gram matrix


class Basis:
    """Orthonormal columns, by block Gram-Schmidt done twice."""

    def __init__(self, n: int) -> None:
        self._store, self.size = np.empty((n, 0), order="F"), 0

    @property
    def vectors(self) -> Floats:
        """The columns so far. Later additions leave them as they are."""
        return self._store[:, : self.size]

    def add(self, block: Floats, tolerance: float = _DEPENDENT) -> Floats:
        """Add the directions of `block` that are new, and return them."""
        lengths = np.linalg.norm(block, axis=0)
        block = block[:, lengths > 0] / lengths[lengths > 0]
        for least in tolerance, 0.5:
            block = block - ((block.T @ self.vectors) @ self.vectors.T).T
            squares, axes = np.linalg.eigh(block.T @ block)
            new = squares > max(least**2, _GRAM_ROUND_OFF * squares.max(initial=0))
            block = block @ (axes[:, new] / np.sqrt(squares[new]))
        end = self.size + block.shape[1]
        if end > self._store.shape[1]:
            larger = np.empty((len(block), end + end // 2), order="F")
            larger[:, : self.size] = self.vectors
            self._store = larger
        self._store[:, self.size : end], self.size = block, end
        return np.asarray(block)


class Krylov(Basis):
    """The span of ``S₁⁻¹ B, S₂⁻¹ E S₁⁻¹ B, ...`` with ``Sₖ = pₖ E - A``, for poles pₖ.

    A projection on it matches the response to B at each pole, and a further derivative
    each time that a pole is used again (Ruhe's rational Krylov method).
    """

    def __init__(self, E: Sparse, start: Floats) -> None:
        super().__init__(len(start))
        self._E, self.sides = E, start

    def step(self, solve: Solve) -> Floats:
        """Add and return the next block, given the solver for its pole."""
        block = self.add(solve(self.sides))
        self.sides = self._E @ block
        return block
