"""The open-loop cost that a projection leaves out, when all states are disturbed and weighted.

The cost is ``1/π ∫ trace(Gᴴ Q G W) dω`` over ω > 0, with ``G = (iωE - A)⁻¹``. Neither G nor a
Gramian fits in memory, but a trace of an inverse is the derivative of a log-determinant, and so
is the phase of a sparse determinant after a small imaginary step.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.special import ellipj, ellipkm1

from ctrlstruct.algorithms.linalg.reduction import sparse_lu
from ctrlstruct.algorithms.linalg.reduction.first_order import continuous
from ctrlstruct.algorithms.linalg.reduction.krylov import random_block
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ROUND_OFF, ReductionError
from ctrlstruct.support.arrays import Floats, Matrix, Sparse

_PHASE = 1e-3  # of a step. The relative error is a third of its square, or round-off divided by it
_NODES_PER_E_FOLD = 1.8  # of the range of rates. For real modes the error is then about 1e-6
_ACCURATE, _ROUGH = 3e-4, 5e-3  # a larger relative error of the rest asks for twice the nodes,
_MOST_FINER = 4  # up to so many times the first
_NEAR_ZERO = 1e-3  # a frequency, relative to a slow rate, that keeps clear of a mode at 0
_MOST_BAND_WORK = 1e10  # the integral then takes some minutes
_MOST_PRODUCTS = 5e7  # of entries, to form Q or W
TOO_MANY = (
    "the cost of the states that are left out cannot be computed, since so many are both disturbed "
    "and weighted. Give as_model a few disturbances, or a few performance outputs"
)


class OpenLoop:
    """Samples of the full model's response, against which any projection can be measured.

    The model is ``E x' = A x + Bw w`` and ``z = Cz x``, so ``Q = Czᵀ Cz`` and ``W = Bw Bwᵀ``.
    `rates` are the sizes of a slow eigenvalue and of the fastest.
    """

    def __init__(
        self,
        A: Sparse,
        E: Sparse,
        Bw: Matrix,
        Cz: Matrix,
        rates: tuple[float, float],
        discrete: bool,
        interrupt: Callable[[], None],
    ) -> None:
        self._discrete, self._rates, self._interrupt = discrete, rates, interrupt
        self._Q, self._W = _gram(Cz), _gram(Bw.T)
        spread = None if discrete else _variances(E, sp.csr_array(Bw))
        self._trace: float | None = None
        if spread is not None and sparse_lu.is_symmetric(A @ spread @ E.T):
            # The covariance of x is then -A⁻¹ E spread / 2, with no integral.
            self._trace = _trace(1j * _NEAR_ZERO * rates[0] * E - A, E @ spread @ self._Q)
            return
        self._work = sparse_lu.band_work(abs(A) + abs(E) + abs(self._Q) + abs(self._W))
        if self._work > _MOST_BAND_WORK:
            raise ReductionError(TOO_MANY)
        self._pencil = continuous(A, E, discrete)
        self._sample(_NODES_PER_E_FOLD)

    def rest(self, A: Floats, Q: Floats, W: Floats, *, resonant: bool) -> tuple[float, float]:
        """Return the cost that a small model lacks, and an estimate of that number's error.

        If the modes that are left out are `resonant`, the nodes meet or miss their peaks by
        chance, and the error must not be extrapolated.
        """
        A, E = continuous(A, np.eye(len(A)), self._discrete)
        if self._trace is not None:
            response = np.linalg.inv(1j * _NEAR_ZERO * self._rates[0] * E - A)
            rest = float(self._trace - np.vdot(W @ Q, response.T).real) / 2
            return rest, _PHASE**2 * abs(self._trace) + _NEAR_ZERO**2 * abs(rest)
        while True:
            responses = (np.linalg.inv(1j * omega * E - A) for omega in self._nodes)
            terms = (
                self._samples - [np.vdot(G, Q @ G @ W).real for G in responses]
            ) * self._weights
            # The rule's error is the cosine coefficient of twice the last order.
            sizes = np.maximum.accumulate(abs(scipy.fft.dct(terms))[::-1])[::-1]
            half, rest = len(sizes) // 2, float(terms.sum())
            error = sizes[3 * half // 2] if resonant else sizes[-3] ** 2 / (sizes[half - 1] or 1)
            finer = 2 * self._density / _NODES_PER_E_FOLD
            is_dear = finer > _MOST_FINER or finer * self._work > _MOST_BAND_WORK
            if is_dear or error <= (_ROUGH if resonant else _ACCURATE) * abs(rest):
                return rest, float(error) + _PHASE**2 * abs(rest)
            self._sample(2 * self._density)

    def _sample(self, density: float) -> None:
        (A, E), samples = self._pencil, []
        nodes, weights = _quadrature(*self._rates, density)
        for omega in nodes:
            self._interrupt()
            samples.append(_squared_norm(1j * omega * E - A, self._Q, self._W))
        self._density, self._nodes, self._weights = density, nodes, weights
        self._samples = np.array(samples)


def _gram(rows: Matrix) -> Sparse:
    rows = sp.csr_array(rows)
    if np.square(np.diff(rows.indptr), dtype=float).sum() > _MOST_PRODUCTS:
        raise ReductionError(TOO_MANY)
    return sp.csr_array(rows.T @ rows)


def _variances(E: Sparse, Bw: Sparse) -> Sparse | None:
    """Return ``G²`` if ``Bw = E G`` for a diagonal G, so that each state has its own noise."""
    if Bw.shape != E.shape:
        return None
    G = sp.diags_array(Bw.diagonal() / E.diagonal())
    return G @ G if np.all(abs(E @ G - Bw).sum(0) <= ROUND_OFF * abs(Bw).sum(0)) else None


def _quadrature(slow: float, fast: float, density: float) -> tuple[Floats, Floats]:
    """Return nodes and weights for ``1/π ∫ dω``: the midpoint rule in u, with ω = slow · sc(u).

    This is the map of Hale, Higham and Trefethen (SIAM J. Numer. Anal. 46, 2008).
    """
    gap = (slow / fast) ** 2
    length = float(ellipkm1(gap))
    half = int(np.ceil(density * length / 2)) + 2
    step = length / (2 * half)
    sn, cn, dn, _ = ellipj(step * (np.arange(half) + 0.5), 1 - gap)
    low = slow * sn / cn
    # The map is symmetric, and accurate only up to its middle.
    nodes = np.r_[low, slow * fast / low[::-1]]
    slopes = dn / (sn * cn)
    return nodes, nodes * np.r_[slopes, slopes[::-1]] * step / np.pi


def _phase(matrix: Sparse) -> float:
    """Return the angle of the determinant, up to its sign."""
    pivots = sparse_lu.factorize(matrix).U.diagonal()
    return float(np.angle(np.prod(pivots / abs(pivots)) ** 2) / 2)


def _trace(S: Sparse, X: Sparse) -> float:
    """Return the real part of ``trace(S⁻¹ X)``."""
    probes = random_block(S.shape[0], 4)
    images = sparse_lu.factorize(S).solve((X @ probes).astype(complex))
    step = _PHASE / max(abs(np.vdot(probes, images)) / 4, np.linalg.norm(images) / 2)
    turn = _phase(S + 1j * step * X) - _phase(S - 1j * step * X)
    return float(np.angle(np.exp(2j * turn)) / (4 * step))


def _squared_norm(S: Sparse, Q: Sparse, W: Sparse) -> float:
    """Return ``trace(X)`` for ``X = S⁻ᴴ Q S⁻¹ W``.

    It follows from ``det [S, -iεW; Q, Sᴴ] = |det S|² det(I + iεX)``.
    """
    factors, probes = sparse_lu.factorize(S), random_block(S.shape[0], 4).astype(complex)
    images = factors.solve(Q @ factors.solve(W @ probes), "H")
    size = max(abs(np.vdot(probes, images)) / 4, np.linalg.norm(images) / 2)
    # Both couplings are made as small as each other, so that neither gives a pivot.
    step, ratio = np.sqrt(_PHASE / size), np.sqrt(abs(Q).max() / abs(W).max())
    both = sp.block_array([[S, -1j * step * ratio * W], [step / ratio * Q, S.conj().T]])
    return float(_phase(both) / step**2)
