"""Galerkin projection of ``E x' = A x + B u`` on rational Krylov spaces and its slowest modes."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.reduction.eigenpairs import (
    iterate,
    lasting_modes,
    lowest_modes,
    random_block,
)
from ctrlstruct.algorithms.linalg.reduction.projection import (
    GROWTH,
    Basis,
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

_POLE_RATIO = 20  # closer poles save few vectors, and each costs a factorisation
_WIDEST_RANGE = 1e13  # of the rates of a model; past it round-off hides the slow ones
_SLOW_RANK = 6  # the poles begin at this mode, and slower ones are found one by one
_FIRST_MODES = 40


class FirstOrder:
    """Projections of one model, which share its factorisations. `interrupt` may raise to stop them.

    In discrete time the spaces are those of the bilinear transform, ``(A + E) / 2`` and ``A - E``.
    """

    def __init__(self, A: Sparse, E: Sparse, discrete: bool, interrupt: Callable[[], None]) -> None:
        diagonal = E.diagonal()
        if not diagonal.all():
            raise ReductionError("E has zeros on its diagonal, unlike a mass matrix")
        check_fill(abs(A) + abs(E))
        self._interrupt, self._full_E, self._n = interrupt, E, len(diagonal)
        # A unit diagonal in E takes the sizes of the elements out of the inner product.
        self._columns = sp.diags_array(abs(diagonal) ** -0.5, format="csr")
        self._rows = sp.diags_array(np.sign(diagonal), format="csr") @ self._columns
        self._A, self._E = (self._rows @ matrix @ self._columns for matrix in (A, E))
        self._pencil = continuous(self._A, self._E, discrete)
        self._symmetric = is_symmetric(self._A) and is_symmetric(self._E)
        self.rates = self._rates()
        slow, fast = np.log(self.rates)
        edges = np.linspace(slow, fast, 1 + int(np.ceil((fast - slow) / np.log(_POLE_RATIO))))
        self._poles = np.exp((edges[1:] + edges[:-1]) / 2)
        self._factors = [self._factorize(pole) for pole in self._poles]
        self._slow: dict[int, list[Floats]] = {}  # by their number

    def projections(self, B: Floats, C: Floats, *, modes: bool) -> Iterator[Projection]:
        """Yield ever larger projections, whose response from B, and to C, tends to the true one.

        Each holds the modes that do not decay. With `modes` it holds ever more slow ones too.
        """
        starts = {"N": self._rows @ B, "T": self._columns @ C.T}
        if self._symmetric:
            starts = {"N": np.hstack(list(starts.values()))}
        spaces = {way: Krylov(self._mass(way), start) for way, start in starts.items()}
        sweeps, done, slow = 1, 0, _FIRST_MODES
        while True:
            for way, space in spaces.items():
                for pole in list(range(len(self._poles))) * (sweeps - done):
                    space.step(partial(self._solve, pole, way))
            basis = Basis(self._n)
            for block in *self._lasting, *(space.vectors for space in spaces.values()):
                basis.add(block)
            if modes and slow not in self._slow:
                self._slow[slow] = self._slow_modes(slow)
            for block in self._slow[slow] if modes else ():
                basis.add(block)
            yield self._project(basis.vectors)
            sweeps, done, slow = int(np.ceil(GROWTH * sweeps)), sweeps, int(GROWTH * slow)

    def _factorize(self, pole: float) -> Any:
        self._interrupt()
        A, E = self._pencil
        return factorize(pole * E - A)

    def _solve(self, pole: int, way: str, sides: Floats) -> Floats:
        self._interrupt()
        return np.asarray(self._factors[pole].solve(sides, way))

    def _mass(self, way: str) -> Sparse:
        return self._pencil[1] if way == "N" else self._pencil[1].T

    def _rates(self) -> tuple[float, float]:
        """Estimate the sizes of a slow eigenvalue, by inverse iteration, and of the fastest."""
        A, E = self._pencil
        with np.errstate(divide="ignore"):
            fast = 2 * float(np.max(abs(A).sum(axis=1) / abs(E.diagonal())))
        if not 0 < fast < np.inf:
            raise ReductionError("its states do not decay")
        solve = self._factorize(fast / _WIDEST_RANGE / 10).solve
        steps = [lambda X: solve(E @ X), lambda X: solve(E.T @ X, "T")] * 2
        slow = 1 / float(iterate(steps, random_block(self._n, _SLOW_RANK))[1][-1])
        if slow * _WIDEST_RANGE < fast:
            raise ReductionError(
                f"its fastest mode is over {_WIDEST_RANGE:.0e} times as fast as its slow ones. "
                "If large diagonal entries hold the boundary, remove those nodes"
            )
        return min(slow, fast / 2), fast

    @cached_property
    def _lasting(self) -> list[Floats]:
        """The right and the left modes that do not decay."""
        A, E = self._pencil
        if self._symmetric and is_definite(self._poles[0] * E - A):
            return [lowest_modes(-A, E, self._poles[0], partial(self._solve, 0, "N"))[1]]

        def cayley(way: str, block: Floats) -> Floats:
            for index, pole in enumerate(self._poles):
                block = 2 * pole * self._solve(index, way, self._mass(way) @ block) - block
            return block

        ways = "N" if self._symmetric else "NT"
        return [lasting_modes(partial(cayley, way), self._n) for way in ways]

    def _slow_modes(self, count: int) -> list[Floats]:
        """Return about the leading singular vectors of the resolvent: slow modes, if symmetric."""

        def resolvent(way: str, block: Floats) -> Floats:
            return self._solve(0, way, self._mass(way) @ block)

        forward, back = partial(resolvent, "N"), partial(resolvent, "T")
        right = iterate([back, forward] * 2, random_block(self._n, min(count, self._n)))[0]
        return [right] if self._symmetric else [right, back(right)]

    def _project(self, V: Floats) -> Projection:
        A, E = galerkin(self._A, V), galerkin(self._E, V)
        try:
            right = np.linalg.inv(scipy.linalg.cholesky((E + E.T) / 2))
        except np.linalg.LinAlgError:
            raise ReductionError("E is not positive definite, unlike a mass matrix") from None
        left = np.asarray(np.linalg.inv(E @ right).T, float)
        maps = Tall(V, [(self._rows, left)]), Tall(V, [(self._columns, right)])
        return Projection(left.T @ A @ right, self._full_E, *maps)


def continuous(A: Sparse, E: Sparse, discrete: bool) -> tuple[Sparse, Sparse]:
    """Return A and E of a continuous-time model with the same modes, and the same stability."""
    return (A - E, (A + E) / 2) if discrete else (A, E)
