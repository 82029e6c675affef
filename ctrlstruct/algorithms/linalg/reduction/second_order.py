"""Rayleigh-Ritz projection of ``M q'' + D q' + K q = F u`` on modes and load-dependent vectors."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.reduction import sparse_lu
from ctrlstruct.algorithms.linalg.reduction.krylov import Krylov, random_block, subspace_iteration
from ctrlstruct.algorithms.linalg.reduction.modes import (
    FIRST_BLOCK,
    count_nondecaying,
    extreme_modes,
)
from ctrlstruct.algorithms.linalg.reduction.projection import (
    GROWTH,
    FactoredBasis,
    Projection,
    galerkin,
)
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError
from ctrlstruct.support.arrays import EPS, Floats, Ints, Matrix, Sparse

_ROUND_OFF = 1e-13  # well above that of a squared frequency, relative to the highest
_ILL_CONDITIONED = 1e10  # the highest squared frequency over a low one; K q then loses ten digits
_LEAST_SHIFT = 1e-5  # relative to the squares of the low frequencies; less would drown them
_COUPLED = 1e-4  # the share of a mode's damping force that must act on other modes, to count
_RANDOM_LOADS = 4  # they find modes of up to this multiplicity
_FIRST_VECTORS = 48
_NORM_PROBES = 48  # they give a length with a standard deviation of 10%


class Structure(NamedTuple):
    """Mass, damping and stiffness."""

    M: Sparse
    D: Sparse
    K: Sparse


class RitzModes(NamedTuple):
    """The model ``η'' + damping η' + squares η = shapesᵀ Vᵀ f``, with ``q = V shapes η``."""

    V: Floats
    shapes: Floats
    squares: Floats
    damping: Floats
    omega: Floats  # positive, and near the frequencies that are not 0

    @property
    def A(self) -> Floats:
        """The first-order form, for the states ``(ω η, η')``."""
        top = [np.zeros_like(self.damping), np.diag(self.omega)]
        return np.block([top, [np.diag(-self.squares / self.omega), -self.damping]])


def structure(A: Sparse, E: Sparse, filters: int = 0) -> Structure | None:
    """Return M, D and K if ``E = [I 0; 0 M]`` and ``A = [0 I; -K -D]``, before some last states."""
    if filters:
        A, E = A[:-filters, :-filters], E[:-filters, :-filters]
    n, odd = divmod(A.shape[0], 2)
    if odd or (A[:n] != sp.eye_array(n, 2 * n, k=n)).nnz or (E[:n] != sp.eye_array(n, 2 * n)).nnz:
        return None
    return None if E[n:, :n].count_nonzero() else Structure(E[n:, n:], -A[n:, n:], -A[n:, :n])


def condensed_states(A: Matrix, E: Matrix | None) -> Ints | None:
    """Return the dynamic states of a sparse structure in which some coordinates have no mass."""
    if not (sp.issparse(A) and sp.issparse(E)) or (found := structure(A, E)) is None:
        return None
    has_mass, is_damped = found.M.diagonal() != 0, found.D.diagonal() != 0
    if has_mass.all() or not (sparse_lu.is_symmetric(found.M) and sparse_lu.is_symmetric(found.K)):
        return None
    return np.flatnonzero(np.r_[has_mass | is_damped, has_mass])


class SecondOrder:
    """Projections of one structure, which share a factorisation. `interrupt` may stop them.

    The basis is the Krylov space of ``(K + σ M)⁻¹ M`` from the loads: Wilson's load-dependent Ritz
    vectors. Unlike modes alone, they hold the static response of the modes that are left out. They
    also condense coordinates that have no mass. The last states may be those of stable `filters` in
    series with the structure, which are kept whole.

    Attributes
    ----------
    scaled : Structure
        The matrices in coordinates whose masses are about 1.
    positions, velocities : sparse
        They map such coordinates to the two halves of the state.
    rates : tuple
        A low frequency, and the size of the fastest eigenvalue.
    from_filters, to_filters : array
        The columns and the rows of A that belong to the filters.
    highest : float
        A bound on the natural frequencies.
    round_off : float
        The relative change of a low squared frequency that rounding the entries of K may cause.
    probes : array
        Random columns P for which ``|Pᵀ r|²`` estimates ``rᵀ D⁻¹ r``.
    """

    def __init__(
        self, A: Sparse, E: Sparse, interrupt: Callable[[], None], filters: int = 0
    ) -> None:
        matrices = structure(A, E, filters)
        assert matrices is not None
        _check_structure(matrices)
        self.interrupt, self._full_E = interrupt, E
        M, _, K = matrices
        self._has_mass = M.diagonal() > 0
        stiffest = (abs(K.diagonal()[self._has_mass]) / M.diagonal()[self._has_mass]).max() or 1
        masses = np.where(self._has_mass, M.diagonal(), K.diagonal() / stiffest)
        scale = sp.diags_array(2 ** np.round(-np.log2(masses) / 2), format="csr")  # it is exact
        self.scaled = Structure(*(sp.csr_array(scale @ matrix @ scale) for matrix in matrices))
        n, half = A.shape[0], M.shape[0]
        self.positions = sp.eye_array(n, half, format="csr") @ scale
        self.velocities = sp.eye_array(n, half, k=-half, format="csr") @ scale
        self._momenta = sp.eye_array(n, half, format="csr") @ M @ scale
        self.from_filters, self.to_filters = A[:, 2 * half :].toarray(), A[2 * half :].toarray()
        top = 2 * float(abs(self.scaled.K).sum(axis=1).max())
        self.highest = top**0.5
        squares, self._modes = self._lowest_modes(_ROUND_OFF * top)
        low = max(float(squares.max()), _ROUND_OFF * top)
        self.rates = low**0.5, max(self.highest, 2 * float(abs(self.scaled.D).sum(axis=1).max()))
        self._is_stiff = top > _ILL_CONDITIONED * low
        self._rigid = 0 if self._is_stiff else EPS * top  # a square that is only round-off
        shapes = np.square(self._modes)
        noise = EPS / 4 * np.sqrt((shapes * (self.scaled.K.power(2) @ shapes)).sum(axis=0))
        self.round_off = float((noise / abs(squares))[abs(squares) > 100 * noise].max(initial=0))
        self.probes = self._probes()

    def projections(self, B: Floats, C: Floats, *, modes: bool) -> Iterator[Projection]:
        """Yield ever larger projections, whose response from B, and to C, tends to the true one.

        Each holds the lowest modes. With `modes` it holds ever more, whatever B and C miss.
        """
        M, D, _ = self.scaled
        B, C = np.c_[B, self.from_filters], np.r_[C, self.to_filters]
        loads = [self._momenta.T @ B, self.velocities.T @ B]
        loads += [self.positions.T @ C.T, self.velocities.T @ C.T]
        if modes:
            loads.append(M @ random_block(M.shape[0], _RANDOM_LOADS))
        space = Krylov(M, np.hstack([load[:, load.any(axis=0)] for load in loads]))
        space.add(self._modes)
        # Dampers load the structure too. Proportional damping adds nothing here.
        dampers = space.add(self._solve(D @ self._modes), _COUPLED)
        space.sides = np.hstack([space.sides, M @ dampers])
        size = _FIRST_VECTORS
        while True:
            while space.step(self._solve).size and space.size < size:
                pass
            yield self.projection(self.ritz_modes(space.vectors))
            size = int(GROWTH * space.size)

    def ritz_modes(self, V: Floats) -> RitzModes:
        """Return the mass-normalised modes of the structure within the span of V."""
        M = galerkin(self.scaled.M, V)
        D, K = (galerkin(matrix, V, accurate=self._is_stiff) for matrix in self.scaled[1:])
        # The inverse problem keeps the low frequencies accurate, and allows a singular M.
        inverses, shapes = scipy.linalg.eigh(-M, K + self._shift * M)
        least = -_ROUND_OFF * inverses[0]
        omega = np.maximum(-inverses, least) ** -0.5
        shapes = shapes * omega
        # A shape without mass gets a tiny one, and damping so that this adds no resonance.
        damping = shapes.T @ D @ shapes + np.diag(np.where(-inverses < least, omega, 0))
        squares = omega**2 - self._shift
        # The tests of stabilisability need exact zeros for the motion of a rigid body.
        is_rigid = abs(squares) < self._rigid
        is_noise = abs(damping) < _ROUND_OFF * self.rates[1]
        damping[is_noise & (is_rigid | is_rigid[:, None])] = 0
        return RitzModes(V, shapes, np.where(is_rigid, 0, squares), damping, omega)

    def projection(self, modes: RitzModes) -> Projection:
        """Return the first-order model of some modes."""
        V, shapes, omega = modes.V, modes.shapes, modes.omega
        speeds, nondecaying = (self.velocities, shapes), np.flatnonzero(modes.squares <= 0)
        maps = (self._momenta, shapes * omega), (self.positions, shapes / omega)
        filters = len(self.to_filters)
        left, right = (FactoredBasis(V, [part, speeds], nondecaying, filters) for part in maps)
        driven = left.left_product(self.from_filters.T).T[: 2 * len(omega)]
        A = np.block([[modes.A, driven], [right.left_product(self.to_filters)]])
        return Projection(A, self._full_E, left, right)

    def _probes(self) -> Floats:
        """Draw columns with the covariance D⁻¹. Refuse damping that feeds in energy."""
        D = (self.scaled.D + self.scaled.D.T) / 2
        # A coordinate with neither mass nor damping yields no more than its spring does.
        floor = np.where(D.diagonal() == 0, self.highest, 10 * EPS * abs(D).sum(axis=1))
        factors = sparse_lu.symmetric_factors(D + sp.diags_array(floor))
        if (pivots := factors.U.diagonal()).min() <= 0:
            raise ReductionError("its damping is negative for some motion")
        noise = random_block(len(pivots), _NORM_PROBES) / np.sqrt(pivots * _NORM_PROBES)[:, None]
        return np.asarray(factors.solve((factors.U.T @ noise)[factors.perm_c]))

    def _lowest_modes(self, noise: float) -> tuple[Floats, Floats]:
        """Choose the shift σ. Return the lowest squared frequencies, and their normalised modes.

        They include all whose squared frequency is not above the `noise`.
        """
        M, _, K = self.scaled
        nondecaying = count_nondecaying(K - noise * M)
        count = min(max(nondecaying + 2, FIRST_BLOCK), int(self._has_mass.sum()))
        self._shift = noise
        while nondecaying and sparse_lu.negative_eigenvalues(K + self._shift * M):
            self.interrupt()
            self._shift *= 10
            if self._shift * _ROUND_OFF**2 > noise:
                raise ReductionError("its coordinates without mass have a negative stiffness")
        self._factors = sparse_lu.factorize(K + self._shift * M, 0)
        inverse = [lambda block: self._solve(M @ block)]
        growth = subspace_iteration(inverse * 3, random_block(M.shape[0], count))[1]
        if growth[-1] < _LEAST_SHIFT * growth[0]:
            self._shift += 1 / growth[-1]
            self._factors = sparse_lu.factorize(K + self._shift * M, 0)
        inverses, modes = extreme_modes(M, K + self._shift * M, inverse, 0, count)
        return 1 / inverses - self._shift, modes / np.sqrt(galerkin(M, modes).diagonal())

    def _solve(self, sides: Floats) -> Floats:
        self.interrupt()
        return np.asarray(self._factors.solve(sides))


def _check_structure(matrices: Structure) -> None:
    """Refuse a structure in which a mode that is left out might not decay."""
    M, D, K = matrices
    masses = M.diagonal()
    if not (sparse_lu.is_symmetric(M) and sparse_lu.is_symmetric(K)):
        raise ReductionError(
            "a structure needs symmetric M and K. If its A holds M⁻¹K, give M and K to "
            "from_second_order in its place"
        )
    if not (masses.any() and K.count_nonzero() and (K.diagonal()[masses == 0] > 0).all()):
        raise ReductionError("each coordinate needs a mass or a stiffness, and some need each")
    if not D.diagonal()[masses != 0].all():
        raise ReductionError(
            "some coordinates with mass have no damping, so modes that are left out may never decay"
        )
    sparse_lu.check_fill(abs(M) + abs(D) + abs(K))
    if sparse_lu.negative_eigenvalues(M + sp.diags_array(_ROUND_OFF * abs(masses) + (masses == 0))):
        raise ReductionError("its M is not positive definite")
