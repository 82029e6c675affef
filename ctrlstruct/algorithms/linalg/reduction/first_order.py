"""Galerkin projection of ``E x' = A x + B u`` on rational Krylov spaces and its slowest modes."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.reduction import krylov, sparse_lu
from ctrlstruct.algorithms.linalg.reduction.krylov import Basis, Krylov
from ctrlstruct.algorithms.linalg.reduction.modes import (
    FIRST_BLOCK,
    count_nondecaying,
    decoupled,
    extreme_modes,
    nondecaying_modes,
)
from ctrlstruct.algorithms.linalg.reduction.projection import (
    GROWTH,
    FactoredBasis,
    Projection,
    galerkin,
)
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError
from ctrlstruct.support.arrays import Floats, Sparse
from ctrlstruct.support.limits import MAX_NONDECAYING_MODES

ROUND_OFF_OF_POLES = 2e-15  # relative to the fastest; a slower decay cannot be told from none

_POLE_RATIO = 20  # closer poles save few vectors, and each costs a factorisation
_WIDEST_RANGE = 1e13  # of the rates of a model; past it round-off hides the slow ones
_SLOW_RANK = 6  # the poles begin at this mode, and slower ones are found one by one
_FIRST_MODES = 40  # in the first basis of a model whose states all count
_BALANCING_SHIFT = 1e-7  # of the fastest rate; about the slowest rate of a fine mesh
_BALANCING_STEPS = 3  # more would begin to undo convection, by an exponential scaling
_FAINT = 1e-3  # an overlap of response and influence; the cost is its square beside the round-off


class FirstOrder:
    """Projections of one model, which share its factorisations. `interrupt` may raise to stop them.

    In discrete time the spaces are those of the bilinear transform, ``(A + E) / 2`` and ``A - E``.
    `ends` are the sizes of the disturbances in each equation, and of the cost's hold on each state.

    Attributes
    ----------
    rows, columns : sparse
        Diagonal matrices that balance the model, as ``rows @ A @ columns``.
    pencil : tuple
        The balanced A and E in continuous time.
    rates : tuple
        The sizes of a slow eigenvalue and of the fastest.
    outliers : list
        Rough eigenvalues of the pencil whose sizes lie outside that range.
    poles : array
        The positive numbers p for which ``p E - A`` is factorised.
    """

    round_off = 0.0  # what rounding its entries does to a slow mode is negligible

    def __init__(
        self,
        A: Sparse,
        E: Sparse,
        discrete: bool,
        interrupt: Callable[[], None],
        ends: tuple[Floats, Floats] | None = None,
    ) -> None:
        diagonal = E.diagonal()
        if not diagonal.all():
            raise ReductionError("E has zeros on its diagonal, unlike a mass matrix")
        sparse_lu.check_fill(abs(A) + abs(E))
        self.discrete, self.interrupt = discrete, interrupt
        self._A, self._E, self._full_E, self._n = A, E, E, len(diagonal)
        self.rows = self.columns = sp.eye_array(self._n, format="csr")
        # A unit diagonal in E takes the sizes of the elements out of the inner product.
        self._rescale(np.sign(diagonal) / np.sqrt(abs(diagonal)), 1 / np.sqrt(abs(diagonal)))
        if not self._symmetric:
            units = self._balanced_units()
            self._rescale(1 / units, units)
        inverse = self._inverse(*self.pencil)
        if ends is not None and (graded := self._units_between(inverse, *ends)) is not None:
            self._rescale(1 / graded, graded)
            inverse = self._inverse(*self.pencil)
        self.rates, self.outliers = self._range_of_rates(inverse)
        low, high = np.log(self.rates)
        edges = np.linspace(low, high, 1 + int(np.ceil((high - low) / np.log(_POLE_RATIO))))
        self.poles = np.exp((edges[1:] + edges[:-1]) / 2)
        self.factors = [self.factorize(pole) for pole in self.poles]
        self._slow: dict[int, list[Floats]] = {}  # by their number

    def projections(self, B: Floats, C: Floats, *, modes: bool) -> Iterator[Projection]:
        """Yield ever larger projections, whose response from B, and to C, tends to the true one.

        Each holds the modes that do not decay. With `modes` it holds ever more slow ones too.
        """
        starts = {"N": self.rows @ B, "T": self.columns @ C.T}
        if self._symmetric:
            starts = {"N": np.hstack(list(starts.values()))}
        spaces = {way: Krylov(self._mass(way), start) for way, start in starts.items()}
        sweeps, done, slow = 1, 0, _FIRST_MODES
        while True:
            for way, space in spaces.items():
                for pole in list(range(len(self.poles))) * (sweeps - done):
                    space.step(partial(self._solve, pole, way))
            basis = Basis(self._n)
            for block in *self._nondecaying, *(space.vectors for space in spaces.values()):
                basis.add(block)
            if modes and slow not in self._slow:
                self._slow[slow] = self._slow_modes(slow)
            for block in self._slow[slow] if modes else ():
                basis.add(block)
            yield self._project(basis.vectors)
            done = sweeps
            sweeps = int(np.ceil(GROWTH * sweeps))
            slow = int(GROWTH * slow)

    def factorize(self, pole: complex) -> Any:
        """Return the factors of ``pole E - A`` for the pencil."""
        self.interrupt()
        A, E = self.pencil
        return sparse_lu.factorize(pole * E - A)

    def _rescale(self, rows: Floats, columns: Floats) -> None:
        left, right = sp.diags_array(rows, format="csr"), sp.diags_array(columns, format="csr")
        self.rows, self.columns = left @ self.rows, self.columns @ right
        self._A, self._E = left @ self._A @ right, left @ self._E @ right
        self.pencil = continuous(self._A, self._E, self.discrete)
        self._symmetric = sparse_lu.is_symmetric(self._A) and sparse_lu.is_symmetric(self._E)

    def _solve(self, pole: int, way: str, sides: Floats) -> Floats:
        self.interrupt()
        return np.asarray(self.factors[pole].solve(sides, way))

    def _mass(self, way: str) -> Sparse:
        return self.pencil[1] if way == "N" else self.pencil[1].T

    def _balanced_units(self) -> Floats:
        """Return units of the states in which each row of the resolvent is as long as its column.

        This is Osborne's balancing, with lengths from random probes. The resolvent couples all
        states, so a few steps even out whole fields, where A itself would take thousands.
        """
        A = self.pencil[0]
        fast = abs(A.multiply(A.T)).sqrt().sum(axis=1).max() or 1.0  # the same in any units
        solve = self.factorize(_BALANCING_SHIFT * fast).solve
        probes, units = krylov.random_block(self._n, FIRST_BLOCK), np.ones((self._n, 1))
        for _ in range(_BALANCING_STEPS):
            rows = np.linalg.norm(solve(probes * units), axis=1, keepdims=True)
            columns = np.linalg.norm(solve(probes / units, "T"), axis=1, keepdims=True)
            units = np.sqrt(rows / columns)
        return units[:, 0]

    def _units_between(self, inverse: Any, sources: Floats, targets: Floats) -> Floats | None:
        """Return units in which the cost is not lost in round-off, or None if it is not now.

        They make the response to the disturbances nearly as large as the influence on the cost.
        Quite as large would leave the model on the edge of not being dissipative.
        """
        response = abs(inverse.solve(abs(self.rows) @ sources))
        influence = abs(inverse.solve(self.columns @ targets, "T"))
        response, influence = (x / (x.max() or 1) for x in (response, influence))
        overlap = (response * influence).max()
        if not np.finfo(float).tiny ** 0.4 < overlap < _FAINT:
            return None
        power = (1 - np.log(0.1) / np.log(overlap)) / 2  # it leaves an overlap of 0.1
        return np.asarray(((response + overlap) / (influence + overlap)) ** power)

    def _inverse(self, A: Sparse, E: Sparse) -> Any:
        """Return the factors of a matrix that is -A, but for a shift that keeps it regular."""
        if not 0 < _fastest(A) < np.inf:
            raise ReductionError("its states do not decay")
        self.interrupt()
        return sparse_lu.factorize(_fastest(A) / _WIDEST_RANGE / 10 * E - A)

    def _range_of_rates(self, inverse: Any) -> tuple[tuple[float, float], list[float]]:
        A, E = self.pencil
        *outliers, slow = self._slow_rates(inverse, A, E)
        fast = _fastest(A)
        if self.discrete:  # a pole near -1 is very fast in the bilinear transform
            *faster, rate = 1 / self._slow_rates(self._inverse(E, A), E, A)
            fast = max(fast, rate)
            outliers += faster
        return (min(slow, fast / 2), fast), [-rate for rate in outliers]

    def _slow_rates(self, inverse: Any, A: Sparse, E: Sparse) -> Floats:
        """Estimate the sizes of the slowest few nonzero eigenvalues, by inverse iteration."""
        steps = [lambda X: inverse.solve(E @ X), lambda X: inverse.solve(E.T @ X, "T")] * 2
        for rank in _SLOW_RANK, 3 * _SLOW_RANK, MAX_NONDECAYING_MODES + 1:
            growth = krylov.subspace_iteration(steps, krylov.random_block(self._n, rank))[1]
            rates = np.sort(1 / growth)
            if len(positive := rates[rates * _WIDEST_RANGE >= _fastest(A)]):
                return np.asarray(positive[:_SLOW_RANK])
        raise ReductionError(
            f"its fastest mode is over {_WIDEST_RANGE:.0e} times as fast as its slow ones. "
            "If large diagonal entries hold the boundary, remove those nodes"
        )

    @cached_property
    def _nondecaying(self) -> list[Floats]:
        """The right and the left modes that do not decay, and those slower than the poles."""
        if not self._symmetric:
            return [nondecaying_modes(partial(self._cayley, way), self._n) for way in "NT"]
        if sparse_lu.negative_eigenvalues(self._E):
            raise ReductionError("E is not positive definite, unlike a mass matrix")
        A, E = self._A, self._E
        slow = self.rates[0] / _POLE_RATIO
        if self.discrete:
            near_one = (1 - slow) * E - A
            near_minus_one = (1 - 4 / self.rates[1] / _POLE_RATIO) * E + A
            top = count_nondecaying(near_minus_one)
            count = count_nondecaying(near_one)
        else:
            count, top = count_nondecaying(-slow * E - A), 0
        # The first pole alone is quicker, and finds all unless some grow much faster than it.
        for poles in range(1 if not top else len(self.poles)), range(len(self.poles)):
            operators = [partial(self._resolvent, pole, "N") for pole in poles]
            values, modes = extreme_modes(-A, E, operators, count, top, max(FIRST_BLOCK - count, 0))
            rates = values[:count] + self.discrete
            if top or ((-self.poles[0] < rates) & (rates < slow)).all():
                break
        return [modes]

    def _resolvent(self, pole: int, way: str, block: Floats) -> Floats:
        return self._solve(pole, way, self._mass(way) @ block)

    def _cayley(self, way: str, block: Floats) -> Floats:
        for index, pole in enumerate(self.poles):
            block = 2 * pole * self._resolvent(index, way, block) - block
        return block

    def _slow_modes(self, count: int) -> list[Floats]:
        """Return about the leading singular vectors of the resolvent: slow modes, if symmetric."""
        forward, back = (partial(self._resolvent, 0, way) for way in "NT")
        start = krylov.random_block(self._n, min(count, self._n))
        right = krylov.subspace_iteration([back, forward] * 2, start)[0]
        return [right] if self._symmetric else [right, back(right)]

    def _project(self, V: Floats) -> Projection:
        A, E = galerkin(self._A, V), galerkin(self._E, V)
        try:
            right = np.linalg.inv(scipy.linalg.cholesky((E + E.T) / 2))
        except np.linalg.LinAlgError:  # steep units can make a mass matrix indefinite
            right = np.eye(len(E))
        left = np.asarray(np.linalg.inv(E @ right).T, float)
        noise = ROUND_OFF_OF_POLES * float(abs(self._A).sum(axis=1).max())
        small, T, count = decoupled(left.T @ A @ right, V, right, noise, discrete=self.discrete)
        maps = (self.rows, left @ np.linalg.inv(T).T), (self.columns, right @ T)
        bases = (FactoredBasis(V, [part], np.arange(count)) for part in maps)
        return Projection(small, self._full_E, *bases)


def _fastest(A: Sparse) -> float:
    """Bound the eigenvalues of a pencil whose E is like a mass matrix with a unit diagonal."""
    return 2 * float(abs(A).sum(axis=1).max())


def continuous(A: Sparse, E: Sparse, discrete: bool) -> tuple[Sparse, Sparse]:
    """Return A and E of a continuous-time model with the same modes, and the same stability."""
    return (A - E, (A + E) / 2) if discrete else (A, E)
