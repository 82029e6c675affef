"""The few directions that an operator stretches most, by subspace iteration from a random block."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ctrlstruct.algorithms.linalg.reduction.projection import Solve
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError
from ctrlstruct.support.arrays import Floats, Sparse

MOST_LASTING = 64  # modes that are unstable, or that oscillate for long
_FIRST_BLOCK = 8
_MOST_SWEEPS = 60
_LASTS = 0.9  # a mode that does not decay keeps at least its size in a sweep, once it is found
_DECAYED = 1e-6  # what is left of a start with entries of size 1


def random_block(n: int, width: int) -> Floats:
    """Return normal random columns. They are the same in each call, and so is the answer."""
    return np.random.default_rng(0).standard_normal((width, n)).T


def iterate(operators: Sequence[Solve], block: Floats) -> tuple[Floats, Floats]:
    """Apply operators in turn. Return an orthonormal basis, and each column's last growth."""
    growth = np.ones(block.shape[1])
    for operator in operators:
        block, triangle = scipy.linalg.qr(operator(block), mode="economic", check_finite=False)
        growth = np.abs(triangle.diagonal())
    return block, growth


def lasting_modes(cayley: Solve, n: int) -> Floats:
    """Return orthonormal columns whose span holds every mode that does not decay.

    `cayley` is a product of transforms ``(pE - A)⁻¹ (pE + A)`` with p > 0, which shrinks the
    stable modes and no others. So once a direction of a random block has all but vanished,
    the block holds all the others, unless the start missed one by a chance of about 1e-6.
    """
    width = _FIRST_BLOCK
    while width <= MOST_LASTING:
        block, sizes = random_block(n, width), np.zeros(width)
        for sweep in range(_MOST_SWEEPS):
            block, growth = iterate([cayley], block)
            rates = np.log(growth + np.finfo(float).tiny)
            sizes += rates
            if sizes[-1] < np.log(_DECAYED):
                # A mode that is out of reach must not seem reachable through its vector's error.
                more = [cayley] * (2 * (sweep + 1) if rates.max() > np.log(_LASTS) else 0)
                return iterate(more, block)[0][:, sizes > np.log(_DECAYED)]
            is_late = sizes[-1] + (_MOST_SWEEPS - sweep) * rates[-1] > np.log(_DECAYED)
            if is_late and sweep >= _MOST_SWEEPS // 4:
                break
        width *= 2
    raise ReductionError(f"more than {MOST_LASTING} of its modes are unstable or lightly damped")


# The lowest modes of a symmetric pencil, by ARPACK's shift-and-invert Lanczos method.


_FIRST_MODES = 8  # the six of a rigid body, and then some
_CLEAR = 0.1  # no eigenvalue above this share of the shift is a 0 with round-off


def lowest_modes(K: Sparse, M: Sparse, shift: float, solve: Solve) -> tuple[Floats, Floats]:
    """Return the lowest λ and v of ``K v = λ M v``: all that are not positive, and a few more.

    `solve` inverts ``K + shift M``, which is positive definite.
    """
    inverse, count = LinearOperator(K.shape, solve, dtype=float), _FIRST_MODES
    start = random_block(K.shape[0], 1)[:, 0]
    while count <= MOST_LASTING:
        try:
            values, vectors = eigsh(K, count, M, -shift, v0=start, OPinv=inverse)
        except ArpackError:
            raise ReductionError("ARPACK does not find its slowest modes") from None
        if np.sort(values)[-2] > _CLEAR * shift:
            return np.sort(values), vectors
        count *= 2
    raise ReductionError(f"about {MOST_LASTING} or more of its modes do not decay")
