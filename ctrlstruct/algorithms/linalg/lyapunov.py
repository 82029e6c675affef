"""Lyapunov equations, and the balanced truncation that their solutions give.

The squared Smith iteration (Smith, SIAM J. Appl. Math. 16, 1968) converges only for a stable
matrix, so a solution also shows that the matrix is stable.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.support.arrays import Floats

# A mode that has not died away in 2**48 steps cannot be told from one that never does.
MOST_DOUBLINGS = 48
_NEGLIGIBLE = 1e-7  # a power of A; the terms that are left out are of the order of its square
_LEAST_PRODUCT = 1e-13  # a smaller eigenvalue of P L, relative to the largest, is mostly round-off


def carry_on() -> None:
    """Never interrupt a solver. Each calls such a function between its steps."""


def lyapunov(
    A: Floats, W: Floats, shift: float | None, interrupt: Callable[[], None] = carry_on
) -> Floats | None:
    """Solve ``A L + L Aᵀ + W = 0``, or without a shift ``L = A L Aᵀ + W``. None if A is unstable.

    The shift is that of a Cayley transform to discrete time. Any positive one will do, and one
    amid the sizes of the eigenvalues is quickest.
    """
    with np.errstate(all="ignore"):
        if shift is not None:
            try:
                inverse = np.linalg.inv(A - shift * np.eye(len(A)))
            except np.linalg.LinAlgError:
                return None
            A, W = np.eye(len(A)) + 2 * shift * inverse, 2 * shift * inverse @ W @ inverse.T
        for _ in range(MOST_DOUBLINGS):
            interrupt()
            size = np.linalg.norm(A)
            if size < _NEGLIGIBLE:
                return symmetric(W)
            if not size < 1e100:
                break
            W, A = W + A @ W @ A.T, A @ A
    return None


def solved(A: NDArray[Any], B: NDArray[Any]) -> NDArray[Any]:
    """Return ``A⁻¹ B``. NumPy would solve in double precision, whatever it is given."""
    if np.finfo(A.dtype).bits == 64:
        return np.linalg.solve(A, B)
    from scipy.linalg import get_lapack_funcs

    return np.asarray(get_lapack_funcs("gesv", [A, B])(A, B)[2])


def symmetric(matrix: Floats) -> Floats:
    """Return the symmetric part."""
    return (matrix + matrix.T) / 2


def truncation(P: Floats, L: Floats, order: int) -> tuple[Floats, Floats] | None:
    """Return U and V with ``Uᵀ V = I``, or None if P L is zero or has overflowed.

    The reduced model is ``Uᵀ A V``, ``Uᵀ B`` and ``C V``, and has at most `order` states: those
    along which the product of a cost P and a covariance L is largest (Moore, IEEE Trans. Autom.
    Control 26, 1981). For two Riccati solutions this is LQG balancing (Jonckheere and Silverman,
    ibid. 28, 1983).
    """
    if not 0 < np.vdot(P, L) < np.inf:
        return None
    scale = np.sqrt(np.abs(L.diagonal()))[:, None] + 1e-150  # so that units do not count
    variances, axes = np.linalg.eigh(L / scale / scale.T)
    root = scale * axes * np.sqrt(np.maximum(variances, 0))
    products, axes = np.linalg.eigh(root.T @ P @ root)
    kept = np.flatnonzero(products > _LEAST_PRODUCT * products[-1])[-order:]
    sizes = np.sqrt(products[kept])  # the Hankel singular values
    V = root @ axes[:, kept] / np.sqrt(sizes)
    return P @ V / sizes, V
