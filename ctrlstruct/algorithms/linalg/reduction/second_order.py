"""Rayleigh-Ritz projection of ``M q'' + D q' + K q = F u`` on modes and load-dependent vectors."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.reduction.eigenpairs import lowest_modes, random_block
from ctrlstruct.algorithms.linalg.reduction.projection import (
    GROWTH,
    Krylov,
    Projection,
    Tall,
    galerkin,
)
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import (
    ReductionError,
    check_fill,
    factorize,
    is_definite,
    is_symmetric,
)
from ctrlstruct.support.arrays import Floats, Sparse

_ROUND_OFF = 1e-13  # well above that of a squared frequency, relative to the highest
_LEAST_SHIFT = 1e-5  # relative to the squares of the low frequencies; less would drown them
_COUPLED = 1e-4  # the share of a mode's damping force that must act on other modes, to count
_RANDOM_LOADS = 4  # they find modes of up to this multiplicity
_FIRST_VECTORS = 48


def structure(A: Sparse, E: Sparse) -> tuple[Sparse, Sparse, Sparse] | None:
    """Return M, D and K if ``E = [I 0; 0 M]`` and ``A = [0 I; -K -D]``."""
    n, odd = divmod(A.shape[0], 2)
    if odd or (A[:n] != sp.eye_array(n, 2 * n, k=n)).nnz or (E[:n] != sp.eye_array(n, 2 * n)).nnz:
        return None
    return None if E[n:, :n].count_nonzero() else (E[n:, n:], -A[n:, n:], -A[n:, :n])


class SecondOrder:
    """Projections of one structure, which share a factorisation. `interrupt` may stop them.

    The small model has the states ``(ω η, η')``, for mass-normalised Ritz modes η. The basis is the
    Krylov space of ``(K + σ M)⁻¹ M`` from the loads: Wilson's load-dependent Ritz vectors. Unlike
    modes alone, they hold the static response of the modes that are left out.
    """

    def __init__(self, A: Sparse, E: Sparse, interrupt: Callable[[], None]) -> None:
        matrices = structure(A, E)
        assert matrices is not None
        M, D, K = matrices
        if not (is_symmetric(M) and is_symmetric(K) and (M.diagonal() > 0).all()):
            raise ReductionError(
                "a structure needs symmetric M and K, and a mass on each coordinate. If its A "
                "holds M⁻¹K, give M and K to from_second_order in its place"
            )
        if not D.diagonal().all():
            raise ReductionError(
                "some coordinates have no damping, so the modes that are left out may never decay"
            )
        self._interrupt, self._full_E, self._n = interrupt, E, M.shape[0]
        scale = sp.diags_array(M.diagonal() ** -0.5, format="csr")
        self._M, self._D, self._K = (scale @ matrix @ scale for matrix in matrices)
        empty = sp.csr_array(M.shape)
        self._positions = sp.vstack([scale, empty], format="csr")
        self._momenta = sp.vstack([M @ scale, empty], format="csr")
        self._velocities = sp.vstack([empty, scale], format="csr")
        check_fill(abs(M) + abs(D) + abs(K))
        self._check_damping()
        highest = 2 * float(abs(self._K).sum(axis=1).max())
        self._factorize(_ROUND_OFF * highest)
        squares, self._modes = lowest_modes(self._K, self._M, self._shift, self._solve)
        if squares[0] + self._shift < _LEAST_SHIFT * squares[-1]:
            self._factorize(self._shift + squares[-1])
            squares, self._modes = lowest_modes(self._K, self._M, self._shift, self._solve)
        fastest = max(highest**0.5, 2 * float(abs(self._D).sum(axis=1).max()))
        self.rates = float(squares[-1] ** 0.5), fastest

    def projections(self, B: Floats, C: Floats, *, modes: bool) -> Iterator[Projection]:
        """Yield ever larger projections, whose response from B, and to C, tends to the true one.

        Each holds the lowest modes. With `modes` it holds ever more, whatever B and C miss.
        """
        loads = [self._momenta.T @ B, self._velocities.T @ B]
        loads += [self._positions.T @ C.T, self._velocities.T @ C.T]
        loads += [random_block(self._n, _RANDOM_LOADS * modes)]
        space = Krylov(self._M, np.hstack([load[:, load.any(axis=0)] for load in loads]))
        space.add(self._modes)
        # Dampers load the structure too. Proportional damping adds nothing here.
        dampers = space.add(self._solve(self._D @ self._modes), _COUPLED)
        space.sides = np.hstack([space.sides, self._M @ dampers])
        size, M, K = _FIRST_VECTORS, np.empty((0, 0)), np.empty((0, 0))
        while True:
            while space.step(self._solve).size and space.size < size:
                pass
            V = space.vectors
            M, K = galerkin(self._M, V, M), galerkin(self._K, V, K)
            yield self._project(V, M, galerkin(self._D, V), K)
            size = int(GROWTH * space.size)

    def _check_damping(self) -> None:
        """Refuse damping that feeds in energy, since a mode that is left out might then grow."""
        D = (self._D + self._D.T) / 2
        sums = abs(D).sum(axis=1)
        if (2 * D.diagonal() >= sums).all():
            return
        if not is_definite(D + sp.diags_array(_ROUND_OFF * sums + (sums == 0))):
            raise ReductionError("its damping is negative for some motion")

    def _factorize(self, shift: float) -> None:
        """Factorise ``K + σ M``, with σ raised until it lies below every squared frequency."""
        for power in range(16):
            self._interrupt()
            self._shift = shift * 10.0**power
            if is_definite(shifted := self._K + self._shift * self._M):
                self._factors = factorize(shifted, 0)
                return
        raise ReductionError("its M is not positive definite, or it has no stiffness")

    def _solve(self, sides: Floats) -> Floats:
        self._interrupt()
        return np.asarray(self._factors.solve(sides))

    def _project(self, V: Floats, M: Floats, D: Floats, K: Floats) -> Projection:
        try:
            squares, shapes = scipy.linalg.eigh(K, M)
        except np.linalg.LinAlgError:
            raise ReductionError("its M is not positive definite") from None
        omega = np.sqrt(abs(squares) + self._shift)
        zeros, damping = np.zeros_like(M), shapes.T @ D @ shapes
        A = np.block([[zeros, np.diag(omega)], [np.diag(-squares / omega), -damping]])
        left = Tall(V, [(self._momenta, shapes * omega), (self._velocities, shapes)])
        right = Tall(V, [(self._positions, shapes / omega), (self._velocities, shapes)])
        return Projection(A, self._full_E, left, right)
