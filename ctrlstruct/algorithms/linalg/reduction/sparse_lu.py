"""Sparse LU factors of the shifted matrices of a mesh, and what their pivots tell."""

import atexit
import threading
from typing import Any
from weakref import WeakSet

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ctrlstruct.support.arrays import Sparse

_PIVOT_THRESHOLD = 1e-3  # a diagonal pivot keeps the fill low, so it is taken unless it is tiny
ROUND_OFF = 1e-12  # of assembled entries, relative
_MOST_BAND_WORK = 3e12  # a cube of 100,000 trilinear nodes needs 2e12
_HUB = 10  # times the root of n: the neighbours of a dense row, as AMD counts them
_FEW_CYCLES = 5_000  # a tree has no fill, and so many further edges add little
_EXIT_SECONDS = 10  # for a cancelled search to come out of its last factorisation

_threads: WeakSet[threading.Thread] = WeakSet()  # that have factorised


class ReductionError(ValueError):
    """A model cannot be reduced. The message is the reason, as a clause."""


def factorize(matrix: Sparse, threshold: float = _PIVOT_THRESHOLD) -> Any:
    """Return SuperLU's factors, in the minimum-degree order that suits a symmetric pattern."""
    _threads.add(threading.current_thread())
    try:
        return splu(
            sp.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=threshold,
            options={"SymmetricMode": True},
        )
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise ReductionError("its equations are singular") from None
        # SuperLU reports a failed allocation in each of these three ways.
        raise MemoryError(
            f"There is not enough memory to factorise a sparse matrix of {matrix.shape[0]:,} rows."
        ) from error


@atexit.register
def _await_threads() -> None:
    """Let a search end after Ctrl-C. SciPy raises TypeError if a thread dies holding factors."""
    for thread in set(_threads) - {threading.current_thread()}:
        thread.join(_EXIT_SECONDS)


def symmetric_factors(matrix: Sparse) -> Any:
    """Return factors ``L U`` of a symmetric matrix with ``U = diag(U) Lᵀ``.

    SciPy keeps a second copy of the factors once they are read, so do not hold on to them.
    """
    factors = factorize(matrix, 0)
    if (factors.perm_r != factors.perm_c).any():
        raise ReductionError("its equations are singular")
    return factors


def negative_eigenvalues(matrix: Sparse) -> int:
    """Count those of a symmetric matrix by the signs of its pivots (Sylvester's law of inertia)."""
    if (2 * matrix.diagonal() >= abs(matrix).sum(axis=1)).all():  # Gershgorin's theorem
        return 0
    return int(np.count_nonzero(symmetric_factors(matrix).U.diagonal() < 0))


def check_fill(matrix: Sparse) -> None:
    """Refuse at once a pattern whose factors would be too dense, as those of a random network."""
    if band_work(matrix) > _MOST_BAND_WORK:
        raise ReductionError(
            "its states are coupled too widely for a sparse factorisation. The limit is about "
            "that of a three-dimensional mesh of 100,000 nodes"
        )


def band_work(matrix: Sparse) -> float:
    """Return the work of a band solver in reverse Cuthill-McKee order, which SuperLU beats."""
    n = matrix.shape[0]
    graph = sp.csr_array(matrix + matrix.T + sp.eye_array(n))
    local = np.diff(graph.indptr) <= _HUB * n**0.5  # a hub is eliminated last, at little cost
    graph = graph[local][:, local]
    if graph.nnz - 3 * graph.shape[0] <= 2 * _FEW_CYCLES:
        return 0
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    place = np.argsort(order)
    widths = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    return float(np.square(widths, dtype=float).sum())


def is_symmetric(matrix: Sparse) -> bool:
    """Whether a matrix equals its transpose, up to the round-off of assembling each row."""
    sizes = abs(matrix).sum(axis=1)
    return bool(np.all(abs(matrix - matrix.T).sum(axis=1) <= ROUND_OFF * sizes))
