"""The modes that do not decay, which every projection must hold.

Both methods iterate on blocks, since a single vector, as in ARPACK, misses the copies of a
repeated eigenvalue.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ctrlstruct.algorithms.linalg.reduction import krylov
from ctrlstruct.algorithms.linalg.reduction.krylov import Basis, Operator
from ctrlstruct.algorithms.linalg.reduction.projection import galerkin
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError, negative_eigenvalues
from ctrlstruct.algorithms.linalg.systems import decay_rates
from ctrlstruct.support.arrays import Floats, Sparse
from ctrlstruct.support.limits import MAX_NONDECAYING_MODES

FIRST_BLOCK = 8  # the six modes of a rigid body, and then some
VANISHED = 1e-6  # what is left of a random start with entries of size 1

_MOST_SWEEPS = 60
_LEAST_STEPS = 6  # of the Lanczos method, for the rough modes
_PERSISTS = 0.9  # a mode that does not decay keeps at least its size in a sweep, once it is found
_CONVERGED = 1e-11  # the share of a Ritz vector that the last sweep has added
_SAME = 1e-9  # eigenvalues that differ by less, relatively, are copies
_MOST_CONDITION = 1e4  # of modal coordinates; a Riccati equation loses its square
_STAGNANT = 1e-5  # a share below this that no longer falls is the round-off of the solves


def count_nondecaying(matrix: Sparse) -> int:
    """Count the negative eigenvalues of a symmetric matrix, one for each mode that persists."""
    count = negative_eigenvalues(matrix)
    if count > MAX_NONDECAYING_MODES:
        raise ReductionError(
            f"{count:,} of its modes do not decay, and the limit is {MAX_NONDECAYING_MODES}"
        )
    return count


def extreme_modes(
    K: Sparse, M: Sparse, operators: Sequence[Operator], lowest: int, highest: int, rough: int = 0
) -> tuple[Floats, Floats]:
    """Return λ and v of ``K v = λ M v`` for so many of the lowest λ, and of the highest.

    So many `rough` ones, which need not have converged, follow the lowest.

    This is the block Lanczos method with shifts (Grimes, Lewis and Simon, SIAM J. Matrix Anal.
    Appl. 15, 1994). The `operators` are shifted inverses of the pencil, and M is definite.
    """
    space = Basis(K.shape[0])
    block = krylov.random_block(K.shape[0], lowest + highest + max(rough, 2))
    stiffness = mass = np.empty((0, 0))
    change = np.inf
    for sweep in range(_MOST_SWEEPS // 2 // len(operators) + 4):
        known, last_change = space.size, change
        for operator in operators:
            block = space.add(operator(block))
        stiffness = galerkin(K, space.vectors, stiffness)
        mass = galerkin(M, space.vectors, mass)
        values, shapes = scipy.linalg.eigh(stiffness, mass)
        shapes /= np.linalg.norm(shapes, axis=0)
        top = np.arange(space.size)[max(space.size - highest, 0) :]
        change = np.abs(shapes[known:, np.r_[:lowest, top]]).max(initial=0)
        has_settled = change < _CONVERGED or last_change / 2 < change < _STAGNANT
        if has_settled and (sweep + 1) * len(operators) >= _LEAST_STEPS:
            break
    wanted = np.r_[: min(lowest + rough, space.size - len(top)), top]
    return values[wanted], space.vectors @ shapes[:, wanted]


def nondecaying_modes(cayley: Operator, n: int) -> Floats:
    """Return orthonormal columns whose span holds every mode that does not decay.

    `cayley` is a product of transforms ``(pE - A)⁻¹ (pE + A)`` with p > 0, which shrinks the
    stable modes and no others. So once a direction of a random block has all but vanished,
    the block holds all the others, unless the start missed one by a chance of about 1e-6.
    """
    most = MAX_NONDECAYING_MODES
    for width in FIRST_BLOCK, most // 4 + 1, most // 2 + 1, most + 1:
        block = krylov.random_block(n, min(width, n))
        log_sizes = np.zeros(block.shape[1])
        for sweep in range(_MOST_SWEEPS):
            block, growth = krylov.subspace_iteration([cayley], block)
            rates = np.log(growth + np.finfo(float).tiny)
            log_sizes += rates
            if log_sizes[-1] < np.log(VANISHED):
                # A mode that is out of reach must not seem reachable through its vector's error.
                more = 2 * (sweep + 1) if rates.max() > np.log(_PERSISTS) else 0
                block = krylov.subspace_iteration([cayley] * more, block)[0]
                return block[:, log_sizes > np.log(VANISHED)]
            forecast = log_sizes[-1] + (_MOST_SWEEPS - sweep) * rates[-1]
            if forecast > np.log(VANISHED) and sweep >= _MOST_SWEEPS // 4:
                break
    raise ReductionError(f"more than {most} of its modes are unstable or lightly damped")


def decoupled(
    A: Floats, V: Floats, scales: Floats, noise: float, *, discrete: bool
) -> tuple[Floats, Floats, int]:
    """Return ``T⁻¹ A T``, T, and the number of modes that do not decay, which are its first states.

    Eigenvalues within the `noise` of the boundary, or of each other, are put exactly there, as the
    tests of stabilisability need. In the full states ``V scales T``, the copies of a repeated mode
    lie in different places. T is the identity if it would be ill-conditioned.
    """
    values, left, right = scipy.linalg.eig(A, left=True)
    persists = decay_rates(values, discrete=discrete) < noise
    same = abs(values - values[:, None]) < noise + _SAME * abs(values)
    blocks, columns = [], []
    for group in np.unique(same[persists], axis=0):
        value = values[group].mean()
        if abs(decay_rates(value, discrete=discrete)) < noise:
            value = value / abs(value) if discrete else 1j * value.imag
        shapes = V @ (scales @ right[:, group])
        places = scipy.linalg.qr(shapes.T, mode="r", pivoting=True)[1][: shapes.shape[1]]
        for shape in (right[:, group] @ np.linalg.pinv(shapes[places])).T:
            shape = shape / np.linalg.norm(shape)
            if abs(value.imag) <= noise:
                blocks.append([[value.real]])
                columns.append(shape.real)
            elif value.imag > 0:
                blocks.append([[value.real, value.imag], [-value.imag, value.real]])
                columns += [shape.real, shape.imag]
    if 0 < len(columns) == np.count_nonzero(persists):
        spanning = np.hstack([left[:, persists].real, left[:, persists].imag])
        stable = np.linalg.svd(spanning)[0][:, len(columns) :]
        T = np.column_stack([*columns, stable])
        if np.linalg.cond(T) < _MOST_CONDITION:
            return scipy.linalg.block_diag(*blocks, stable.T @ A @ stable), T, len(columns)
    return A, np.eye(len(A)), 0
