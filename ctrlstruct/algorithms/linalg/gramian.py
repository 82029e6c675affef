"""A square root of the controllability Gramian, which spans twice the digits of the Gramian.

This is doubling on a square root, with the orthogonal steps of Bai, Demmel and Gu (Numer. Math. 76,
1997). Over an interval of time, ``M x(end) = N x(start) + Z v``, where ``|v|²`` is the input's
energy. Two intervals join into one, so a long horizon takes a few doublings of a short one. M is
the identity unless a mode grows so much that round-off would hide the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.linalg.lyapunov import MOST_DOUBLINGS, carry_on
from ctrlstruct.support.arrays import EPS, Floats

_GAUSS_NODES = 14  # over a first interval with |A| t < 1/2, its error is below 1e-22
_SERIES_TERMS = 20  # of the exponential over that interval
_MOST_GROWTH = 1e3  # of the transition matrix, before orthogonal steps take over
_NEGLIGIBLE = 1e-60  # far below round-off, since the rows of Z may differ by much
USABLE = 1e-2  # the largest relative error of an energy that is reported


class UnstableError(Exception):
    """An infinite horizon has no Gramian, since some mode does not die away."""


class _Join(NamedTuple):
    """The step ``Z ← [early Z, late Z]``. Unless it `doubles`, the second Z is the first one."""

    early: Floats
    late: Floats | None  # None is the identity
    doubles: bool


class Estimate(NamedTuple):
    """An energy, its absolute error, and the energy of a move that is all round-off."""

    value: float
    error: float
    floor: float


class GramianFactor(NamedTuple):
    """To go from x0 to x1 takes the energy ``|(end x1 - start x0) / sizes|²``."""

    sizes: Floats  # falling from about 1
    end: Floats
    start: Floats
    axes: Floats  # they take Z to orthogonal rows of those sizes

    @property
    def noise(self) -> float:
        """The size below which round-off hides a direction."""
        return 4 * EPS * float(np.sqrt(len(self.sizes)) * (self.sizes[0] or 1))

    @property
    def inverse_root(self) -> Floats:
        """K with ``KᵀK = W⁻¹``, where no size counts as less than the noise."""
        return np.asarray(self.end / np.maximum(self.sizes, self.noise)[:, None])

    def energy(self, x0: Floats, x1: Floats, rank: int) -> Estimate:
        """Return the least energy from x0 to x1, if `rank` dimensions can be reached."""
        move = self.end @ x1 - self.start @ x0
        largest_term = (np.abs(self.end) @ np.abs(x1) + np.abs(self.start) @ np.abs(x0)).max()
        sizes = np.maximum(self.sizes[:rank], self.noise)
        tilt = self.noise / sizes[-1] if rank else 0  # of the reachable subspace, by round-off
        if np.abs(move[rank:]).max(initial=0) > (1e-12 + 10 * tilt) * largest_term:
            return Estimate(np.inf, 0, 0)
        energies = np.square(move[:rank] / sizes)
        error = float(energies @ (self.noise / sizes))
        if tilt >= 1 and move.any():  # a hidden direction may take any energy at all
            error = np.inf
        elif rank < len(move):
            error += tilt * energies.sum()
        floor = np.square(self.noise * largest_term / sizes).sum()
        return Estimate(float(energies.sum()), error, float(floor))


@dataclass(frozen=True, eq=False)
class Horizon:
    """What the Gramians of one A share, whatever the inputs."""

    units: Floats  # of the balanced states
    seed: Floats  # with a `step`, A times it; otherwise the first interval's Z is ``seed B``
    step: float | None  # the first interval, for a finite horizon in continuous time
    joins: tuple[_Join, ...]
    M: Floats
    N: Floats

    @classmethod
    def of(
        cls,
        A: Floats,
        length: float | None,
        *,
        discrete: bool,
        variant: int = 0,
        interrupt: Callable[[], None] = carry_on,
    ) -> "Horizon":
        """Plan the joins. Each `variant` rounds differently, so that two show their error."""
        from ctrlstruct.algorithms.linalg.balancing import state_scaling

        identity = np.eye(n := len(A))
        units = state_scaling(A)
        units = units * (1 + 0.3 * variant * np.cos(np.arange(n) + 1.0))
        A = A * units / units[:, None]
        if variant:
            A = A * (1 + 2 * EPS * np.random.default_rng(variant).choice([-1, 1], A.shape))
        seed, step, first = identity, None, A
        if length is None:
            doublings = [True] * MOST_DOUBLINGS
            if not discrete:
                seed, first = _cayley(A, 1 + 0.4 * variant)
        elif discrete:
            digits = bin(int(length))[3:]
            doublings = [kind for digit in digits for kind in (True, False)[: 1 + int(digit)]]
        else:
            # The early doublings also serve states that are many integrations from an input.
            speed = np.log2(max(float(np.linalg.norm(A, 1)), 1e-300)) + np.log2(length)
            halvings = max(int(np.ceil(speed)) + 1, n.bit_length()) + variant
            step, doublings = float(np.ldexp(length, -halvings)), [True] * halvings
            seed = A * step
            first = np.sum(_series(seed, identity), axis=0)

        M, N, joins = identity, first, []
        for doubles in doublings:
            interrupt()
            size = np.linalg.norm(N)
            if size < _NEGLIGIBLE and M is identity:
                break
            if length is not None and not size < 1e150:
                raise OverflowError
            if length is None and not size < 1e100:
                raise UnstableError
            next_M, next_N = (M, N) if doubles else (identity, first)
            if M is identity and (length is None or np.abs(N.trace()) < _MOST_GROWTH + n):
                joins.append(_Join(next_N, None, doubles))
                N = next_N @ N
            else:
                # These rows cancel the state between the two intervals, and amplify nothing.
                rows = np.linalg.qr(np.vstack([M, -next_N]), mode="complete")[0][:, n:].T
                joins.append(_Join(rows[:, :n], rows[:, n:], doubles))
                M, N = rows[:, n:] @ next_M, rows[:, :n] @ N
        else:
            if length is None:
                raise UnstableError
        return cls(units, seed, step, tuple(joins), M / units, N / units)

    def factor(self, B: Floats, interrupt: Callable[[], None] = carry_on) -> GramianFactor:
        """Return the factor of the Gramian for the inputs B."""
        Z = first = self._first(self.seed, _compressed(B / self.units[:, None]))
        for early, late, doubles in self.joins:
            interrupt()
            second = Z if doubles else first
            Z = _compressed(early @ Z, second if late is None else late @ second)
        # Each state's round-off is relative to its own row, so units do not limit the accuracy.
        rows = np.abs(Z).max(axis=1, initial=0)[:, None]
        rows[rows == 0] = 1
        interrupt()
        axes, sizes, _ = np.linalg.svd(np.pad(Z / rows, ((0, 0), (0, len(Z) - Z.shape[1]))))
        return GramianFactor(
            sizes, axes.T @ (self.M / rows), axes.T @ (self.N / rows), (axes / rows).T
        )

    def sensitivity(
        self, factor: GramianFactor, interrupt: Callable[[], None] = carry_on
    ) -> Floats:
        """Return S such that a little more of any input b lowers trace W⁻¹ at the rate |Sᵀ b|²."""
        Y = _compressed(factor.axes.T @ (factor.inverse_root / factor.sizes[:, None]))
        firsts: list[Floats] = []
        for early, late, doubles in reversed(self.joins):
            interrupt()
            second = Y if late is None else late.T @ Y
            Y = _compressed(early.T @ Y, second) if doubles else early.T @ Y
            firsts = firsts if doubles else [_compressed(*firsts, second)]
        return self._first(self.seed.T, _compressed(Y, *firsts)) / self.units[:, None]

    def _first(self, seed: Floats, B: Floats) -> Floats:
        """Return Z for the first interval."""
        if self.step is None:
            return _compressed(seed @ B)
        times, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
        shares = ((times[:, None] + 1) / 2) ** np.arange(_SERIES_TERMS)
        shares *= np.sqrt(self.step * weights / 2)[:, None]
        return _compressed(*np.tensordot(shares, _series(seed, B), 1))


def relative_error(factor: GramianFactor, other: GramianFactor) -> float:
    """Estimate the error of the largest energies, from the noise and from two variants."""
    if factor.sizes[-1] <= factor.noise:
        return np.inf
    ours, theirs = (float(np.square(found.inverse_root).sum()) for found in (factor, other))
    if not ours < np.inf:
        return np.inf
    return factor.noise / float(factor.sizes[-1]) + 4 * abs(ours - theirs) / (ours or 1)


def _cayley(A: Floats, factor: float) -> tuple[Floats, Floats]:
    """Return F and S such that the sampled system (S, F B) has the Gramian of (A, B)."""
    identity = np.eye(len(A))
    try:
        shift = factor * np.sqrt(np.linalg.norm(A, 1) / np.linalg.norm(np.linalg.inv(A), 1))
        inverse = np.linalg.inv(A - shift * identity)
    except np.linalg.LinAlgError:
        raise UnstableError from None
    return np.sqrt(2 * shift) * inverse, identity + 2 * shift * inverse


def _series(A: Floats, B: Floats) -> Floats:
    """Return the terms of ``exp(A) B``."""
    terms = np.empty((_SERIES_TERMS, *B.shape))
    terms[0] = B
    for order in range(1, _SERIES_TERMS):
        terms[order] = A @ terms[order - 1] / order
    return terms


def _compressed(*blocks: Floats) -> Floats:
    """Return a matrix, no wider than it is tall, with the same ``Z Zᵀ`` as the blocks in a row."""
    Z = np.hstack(blocks)
    return Z if Z.shape[1] <= len(Z) else np.asarray(np.linalg.qr(Z.T, mode="r")).T
