"""A small model ``ξ' = Lᵀ A R ξ + Lᵀ B u`` of ``E x' = A x + B u``, with ``Lᵀ E R = I``."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.support.arrays import Floats, Ints, Matrix, Sparse

GROWTH = 1.5  # of the order, from each projection of a model to the next
_MODE_ERROR = 1e-9  # relative; well above the error of the shape of a mode that does not decay
_COLUMNS = 16  # in each sparse product, since SciPy first copies them into row order
_LEADING_BITS = 23  # a sum of up to 128 products of two such numbers is exact


class FactoredBasis(NamedTuple):
    """The matrix ``[S₁ V T₁, S₂ V T₂, ...]``, for sparse S and small T. It is never formed.

    V is orthonormal. The columns `modes` of each T give modes that do not decay.
    """

    V: Floats
    parts: list[tuple[Sparse, Floats]]
    modes: Ints
    whole: int = 0  # so many last states are kept as they are, and come last

    def left_product(self, rows: Matrix) -> Floats:
        """Return ``rows @ self``. It is exactly 0 where a row misses a mode but for round-off."""
        products = []
        for S, T in self.parts:
            scaled = rows @ S
            products.append(product := _times(scaled, self.V) @ T)
            if len(self.modes):
                lengths = np.sqrt((scaled * scaled).sum(axis=1))
                noise = _MODE_ERROR * np.outer(lengths, np.linalg.norm(T[:, self.modes], axis=0))
                product[:, self.modes] *= abs(product[:, self.modes]) > noise
        last = rows[:, rows.shape[1] - self.whole :]
        return np.hstack([*products, last.toarray() if sp.issparse(last) else last])

    def right_product(self, columns: Floats) -> Floats:
        """Return ``self @ columns``."""
        projected, last = np.vsplit(columns, [len(columns) - self.whole])
        pieces = zip(self.parts, np.split(projected, len(self.parts)), strict=True)
        product = np.asarray(sum(S @ (self.V @ (T @ piece)) for (S, T), piece in pieces))
        product[len(product) - self.whole :] += last
        return product


@dataclass(frozen=True, eq=False)
class Projection:
    """The small A, and the maps between its states ``ξ = Lᵀ E x`` and the full ``x ≈ R ξ``."""

    A: Floats
    E: Sparse  # of the full model
    left: FactoredBasis
    right: FactoredBasis

    @property
    def order(self) -> int:
        """The number of states of the small model."""
        return len(self.A)

    def inputs(self, B: Matrix) -> Floats:
        """Return ``Lᵀ B``."""
        return self.left.left_product(B.T).T

    def outputs(self, C: Matrix) -> Floats:
        """Return ``C R``."""
        return self.right.left_product(C)

    def lift(self, gain: Floats) -> Floats:
        """Return the gain on x that acts as `gain` does on ξ."""
        return np.asarray((self.E.T @ self.left.right_product(gain.T)).T)

    def states(self, columns: Floats) -> Floats:
        """Return ``R columns``: the full states that some small ones stand for."""
        return self.right.right_product(columns)

    def dual(self) -> "Projection":
        """Return the projection of the transposed model."""
        return Projection(self.A.T, self.E.T, self.right, self.left)


def _times(rows: Matrix, V: Floats) -> Floats:
    if not sp.issparse(rows):
        return np.asarray(rows @ V)
    product = np.empty((rows.shape[0], V.shape[1]), order="F")
    for start in range(0, V.shape[1], _COLUMNS):
        product[:, start : start + _COLUMNS] = rows @ V[:, start : start + _COLUMNS]
    return product


def accurate_product(matrix: Sparse, V: Floats) -> Floats:
    """Return ``matrix @ V`` with about seven more digits, for rows whose terms nearly cancel.

    The leading bits of both are split off, and their product is exact (Ozaki, Ogita, Oishi and
    Rump, Numer. Algorithms 59, 2012).
    """

    def leading(values: Floats, largest: Floats) -> Floats:
        step = np.ldexp(1.0, np.frexp(largest)[1] - _LEADING_BITS)
        return np.asarray(np.round(values / step) * step)

    head = sp.csr_array(matrix, copy=True)
    largest = abs(head).max(axis=1).toarray().ravel()
    head.data = leading(head.data, np.repeat(largest, np.diff(head.indptr)))
    first = leading(V, np.abs(V).max(axis=0))
    return _times(head, first) + (_times(head, V - first) + _times(matrix - head, V))


def galerkin(
    matrix: Sparse, V: Floats, known: Floats | None = None, *, accurate: bool = False
) -> Floats:
    """Return ``Vᵀ matrix V``. For a symmetric matrix, `known` may be that of V's first columns."""
    times = accurate_product if accurate else _times
    if known is None:
        return np.asarray(V.T @ times(matrix, V))
    new = V.T @ times(matrix, V[:, len(known) :])
    return np.block([[known, new[: len(known)]], [new.T]])
