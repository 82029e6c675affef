"""Orthonormal bases that grow, the rational Arnoldi process that fills them, and random starts."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.linalg

from ctrlstruct.support.arrays import Floats, Sparse

Operator: TypeAlias = Callable[[Floats], Floats]

_DEPENDENT = 1e-9  # the share of a vector that must be new; less may be the round-off of a solve
_GRAM_ROUND_OFF = 1e-14  # relative to the largest eigenvalue of a Gram matrix


class Basis:
    """Orthonormal columns, by block Gram-Schmidt done twice."""

    def __init__(self, n: int) -> None:
        self._store = np.empty((n, 0), order="F")
        self.size = 0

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
        self._store[:, self.size : end] = block
        self.size = end
        return np.asarray(block)


class Krylov(Basis):
    """The span of ``S₁⁻¹ B, S₂⁻¹ E S₁⁻¹ B, ...`` with ``Sₖ = pₖ E - A``, for poles pₖ.

    A projection on it matches the response to B at each pole, and a further derivative
    each time that a pole is used again (Ruhe, Linear Algebra Appl. 58, 1984).
    """

    def __init__(self, E: Sparse, start: Floats) -> None:
        super().__init__(len(start))
        self._E = E
        self.sides = start  # of the next solve

    def step(self, solve: Operator) -> Floats:
        """Add and return the next block, given the solver for its pole."""
        block = self.add(solve(self.sides))
        self.sides = self._E @ block
        return block


def random_block(n: int, width: int, seed: int = 0) -> Floats:
    """Return normal random columns. They are the same in each call, and so is the answer."""
    return np.random.default_rng(seed).standard_normal((width, n)).T


def subspace_iteration(operators: Sequence[Operator], block: Floats) -> tuple[Floats, Floats]:
    """Apply operators in turn. Return an orthonormal basis, and each column's last growth."""
    growth = np.ones(block.shape[1])
    for operator in operators:
        block, triangle = scipy.linalg.qr(operator(block), mode="economic", check_finite=False)
        growth = np.abs(triangle.diagonal())
    return block, growth
