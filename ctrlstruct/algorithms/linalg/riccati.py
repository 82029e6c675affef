"""The algebraic Riccati equation ``AᵀP + P A - P B BᵀP + Q = 0``, or its discrete form.

It is solved by the structure-preserving doubling algorithm (Chu, Fan and Lin, Linear Algebra Appl.
396, 2005), and refined by Newton's method (Kleinman, IEEE Trans. Autom. Control 13, 1968). A
solution counts only if its residual is small and its closed loop is stable.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.algorithms.linalg.lyapunov import (
    MOST_DOUBLINGS,
    carry_on,
    lyapunov,
    solved,
    symmetric,
)
from ctrlstruct.algorithms.linalg.systems import decay_rates, eigenvalues
from ctrlstruct.support.arrays import EPS, Floats

_GOOD = 1e-9  # a relative error of the value at which Newton's steps end
_USABLE = 1e-2  # the largest relative error of a value that is reported
_MOST_RESIDUAL = 1e-7  # relative to the terms of the equation
_MOST_NEWTON_STEPS = 30  # far from the solution, each step only halves the error
_HOPELESS = 1e10  # if doubling fails at such a cost, in balanced units, other solvers do too
_DETECTABLE = 1e-6  # a weight on all states, relative to Q, that makes doubling stabilise them
_OTHER_SCALE = 30  # inputs this much stronger or weaker than expected get a scaling of their own
_CHEAP = 1e3  # inputs that move the poles so much further than A does make B Bᵀ ill-conditioned
_ROUGH = 1e-3  # a relative error that leaves three digits, which is enough to rank sets
_ROUGH_DOUBLINGS = 15  # each doubles the round-off, which in single precision then passes that
_WIDEST = 1e-26  # the slowest pole over the fastest; a shift between them leaves three digits
# SciPy's solver is ten times slower than doubling, and cannot be interrupted.
MOST_STATES_FOR_SCIPY = 250
_MOST_MODAL_ERROR = 2e-2  # the round-off of modal coordinates grows as the condition of V squared
_MOST_HERON_STEPS = 60  # far from the solution a step halves the error, so this covers gains to 1e9
_ROUGH_CHANGE, _FINE_CHANGE = 3e-2, 1e-8  # relative changes at which those steps end


class Solution(NamedTuple):
    """A stabilising solution, in the units of the `Regulator` that found it."""

    P: Floats
    gain: Floats
    closed_loop: Floats
    covariance: Any  # of the closed loop's state, summed over all time; None if rough
    value: float  # trace(P W)
    error: float  # relative, of the value


@dataclass(frozen=True, eq=False)
class Regulator:
    """What the equations for different B share. Its states are the user's divided by `units`."""

    A: Floats
    Q: Floats
    W: Floats
    units: Floats
    shift: float | None  # of the Cayley transform; None in discrete time
    strength: float  # the largest entry of the B for which units and shift were chosen
    detectable: bool = True  # False if Q may miss an unstable mode

    @classmethod
    def of(cls, A: Floats, B: Floats, Q: Floats, W: Floats, *, discrete: bool) -> "Regulator":
        """Balance the equation for inputs that are about as strong as B."""
        from ctrlstruct.algorithms.linalg.balancing import state_scaling

        rows = np.linalg.norm(B, axis=1, keepdims=True)
        units = state_scaling(A, rows, np.sqrt(np.abs(Q.diagonal()))[None])
        across = np.outer(units, units)
        A, B, Q, W = A * units / units[:, None], B / units[:, None], Q * across, W / across
        return cls(A, Q, W, units, None if discrete else _shift(A, B @ B.T, Q), _largest(B))

    def solve(
        self, B: Floats, cutoff: float = np.inf, interrupt: Callable[[], None] = carry_on
    ) -> Solution | float:
        """Return the checked solution for B, which is in these units.

        If none is found, or the value is above `cutoff`, return a lower bound on the value.
        """
        if B.shape[1] > len(B):  # only B Bᵀ matters
            mixing, narrow = np.linalg.qr(B.T)
            same = self.solve(np.asarray(narrow.T, float), cutoff, interrupt)
            return same._replace(gain=mixing @ same.gain) if isinstance(same, Solution) else same
        with np.errstate(all="ignore"):
            # With cheap control, the gain is what is left when the terms of BᵀP cancel.
            if _largest(B) * np.sqrt(_largest(self.Q)) > _CHEAP * _largest(self.A) > 0:
                found = self._transformed(B, cutoff, interrupt)
                if isinstance(found, Solution) or found > cutoff / 2:
                    return found
            found = self._solve(B, cutoff, interrupt)
            if isinstance(found, Solution) or found > cutoff / 2 or not B.any():
                return found
            if 1 / _OTHER_SCALE < _largest(B) / (self.strength or 1) < _OTHER_SCALE:
                return found
            other = self._transformed(B, np.inf, interrupt)
        return other if isinstance(other, Solution) else min(found, other)

    def roughly(self, B: Floats, interrupt: Callable[[], None] = carry_on) -> Solution | float:
        """Return an unchecked solution in single precision, or 0 if that is too coarse for it."""
        with np.errstate(all="ignore"):
            single: list[Any] = [x.astype(np.float32) for x in (self.A, B @ B.T, self.Q)]
            A, G, Q = single
            steps = list(islice(replace(self, A=A)._doubling(G, Q, interrupt), _ROUGH_DOUBLINGS))
            if not (0 < len(steps) < _ROUGH_DOUBLINGS and steps[-1][1]):
                return 0.0
            P = steps[-1][0].astype(float)
            gain, closed, residual, terms = self._residual(P, B)
        if not np.abs(residual).max() < _ROUGH * terms.max():
            return 0.0
        return Solution(P, gain, closed.astype(np.float32), None, float(np.vdot(P, self.W)), _ROUGH)

    def _solve(self, B: Floats, cutoff: float, interrupt: Callable[[], None]) -> Solution | float:
        G = B @ B.T
        P = np.zeros_like(self.Q)
        bound = 0.0
        for P, is_accurate in self._doubling(G, self.Q, interrupt):
            if is_accurate and (bound := float(np.vdot(P, self.W))) > cutoff:
                return cutoff * (1 - _USABLE)
        found = self._newton(P, B, interrupt)
        if found is None and not self.detectable:
            Q = self.Q + _DETECTABLE * (np.abs(self.Q).max() or 1) * np.eye(len(P))
            for P, _ in self._doubling(G, Q, interrupt):  # noqa: B007  (only the last counts)
                pass
            found = self._newton(P, B, interrupt)
        if found is None and np.abs(P).max() < _HOPELESS and len(P) <= MOST_STATES_FOR_SCIPY:
            other = _by_scipy(self.A, B, self.Q, np.eye(B.shape[1]), discrete=self.shift is None)
            found = None if other is None else self._newton(other, B, interrupt)
        return found or max(bound / 2, 0)

    def _transformed(
        self, B: Floats, cutoff: float, interrupt: Callable[[], None]
    ) -> Solution | float:
        """Solve in states ``T⁻¹ x`` that make B triangular, with their own units and shift."""
        from scipy.linalg import lu

        rows, lower, upper = lu(B, check_finite=False)
        T = rows @ np.c_[lower, np.eye(len(B))[:, len(upper) :]]
        inverse = np.linalg.inv(T)
        B = np.pad(upper, ((0, len(B) - len(upper)), (0, 0)))
        A, Q, W = inverse @ self.A @ T, T.T @ self.Q @ T, inverse @ self.W @ inverse.T
        other = Regulator.of(A, B, symmetric(Q), symmetric(W), discrete=self.shift is None)
        T, inverse, B = T * other.units, inverse / other.units[:, None], B / other.units[:, None]
        found = replace(other, detectable=self.detectable)._solve(B, cutoff, interrupt)
        if not isinstance(found, Solution):
            return found
        return found._replace(
            P=inverse.T @ found.P @ inverse,
            gain=found.gain @ inverse,
            closed_loop=T @ found.closed_loop @ inverse,
            covariance=T @ found.covariance @ T.T,
        )

    def _doubling(
        self, G: Floats, Q: Floats, interrupt: Callable[[], None]
    ) -> Iterator[tuple[Floats, bool]]:
        """Yield the least cost P over horizons that double, and whether it is still accurate."""
        A, P = self.A, Q
        n = len(G)
        identity = np.eye(n, dtype=P.dtype)
        eps = float(np.finfo(P.dtype).eps)
        growth = 0.0  # of the round-off
        with suppress(np.linalg.LinAlgError):
            if self.shift is not None:
                moved = A - self.shift * identity
                inverse = np.linalg.inv(moved)
                driven = inverse @ G
                growth = float(np.vdot(np.abs(Q), np.abs(G))) / self.shift / self.shift
                mixed = 2 * self.shift * np.linalg.inv(moved.T + Q @ driven)
                A, G, P = identity + mixed.T, driven @ mixed, mixed @ Q @ inverse
            for _ in range(MOST_DOUBLINGS):
                interrupt()
                growth = max(growth, float(np.vdot(np.abs(G), np.abs(P))))
                both = solved(identity + G @ P, np.hstack([A, G]))
                rise = A.T @ (P @ both[:, :n])
                P = symmetric(P + rise)
                rises, costs = rise.diagonal(), P.diagonal()
                # In exact arithmetic no cost ever falls, so one that does is round-off.
                if not (float(costs.max()) < 1e300 and rises.min() >= -1e-3 * costs.max()):
                    return
                yield P, growth * eps < _ROUGH
                # It converges quadratically, so the next step would add only round-off.
                if (np.abs(rises) <= np.sqrt(eps) * costs + eps * costs.max()).all():
                    return
                both = A @ both
                A, G = both[:, :n], symmetric(G + both[:, n:] @ A.T)

    def _newton(self, P: Floats, B: Floats, interrupt: Callable[[], None]) -> Solution | None:
        """Take Newton's steps for as long as they help, and return the best that passes."""
        best = None
        stalls = 0
        last = np.full(2, np.inf)
        for _ in range(_MOST_NEWTON_STEPS):
            try:
                gain, closed, residual, terms = self._residual(P, B)
            except np.linalg.LinAlgError:
                break
            covariance = lyapunov(closed, self.W, self.shift, interrupt)
            if covariance is None:
                break
            # This is what the gain really costs, so it is wrong to second order only.
            value = float(np.vdot(P, self.W) + np.vdot(residual, covariance))
            uncertainty = float(np.vdot(np.abs(residual) + EPS * terms, np.abs(covariance)))
            error = uncertainty / abs(value) if value else float(uncertainty > 0)
            relative_residual = float(np.abs(residual).max() / (terms.max() or 1))
            most_error = 2 * best.error if best else _USABLE
            if relative_residual <= _MOST_RESIDUAL and error <= most_error:
                best = Solution(P, gain, closed, covariance, max(value, 0.0), error)
            progress = np.array([uncertainty, np.abs(residual).max()])
            stalls += bool((progress >= last / 2).all())
            last = progress
            is_stuck = stalls or relative_residual <= 10 * EPS
            if best and (is_stuck or max(best.error, 1e3 * relative_residual) <= _GOOD):
                break
            step = None if stalls > 3 else lyapunov(closed.T, residual, self.shift, interrupt)
            if step is None:
                break
            P = P + step
        return best

    def _residual(self, P: Floats, B: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the gain, the closed loop, the residual, and the size of what cancels in it."""
        gain = _gain(self.A, B, np.eye(B.shape[1]), P, discrete=self.shift is None)
        closed, spent = self.A - B @ gain, gain.T @ gain
        if self.shift is None:
            residual = closed.T @ P @ closed - P + spent + self.Q
            terms = np.abs(closed.T) @ np.abs(P) @ np.abs(closed) + np.abs(P)
        else:
            residual = 2 * P @ self.A - spent + self.Q
            terms = 2 * np.abs(P) @ (np.abs(self.A) + np.abs(B) @ np.abs(gain))
        return gain, closed, symmetric(residual), symmetric(terms) + np.abs(spent) + np.abs(self.Q)


def lqr_gain(A: Floats, B: Floats, *, discrete: bool) -> Floats | None:
    """Return the gain for Q = I and R = I, or None if no stabilising one can be computed.

    The residual is small and the closed loop is stable. A and B are real, and B may be empty.
    """
    identity = np.eye(len(A))
    with np.errstate(all="ignore"):
        regulator = Regulator.of(A, B, identity, identity, discrete=discrete)
        solution = regulator.solve(B / regulator.units[:, None])
    return solution.gain / regulator.units if isinstance(solution, Solution) else None


def scipy_cost(A: Floats, B: Floats, Q: Floats, R: Floats, *, discrete: bool) -> Floats | None:
    """Return the P of SciPy's solver, which ``control.lqr`` calls, if its gain stabilises."""
    P = _by_scipy(A, B, Q, R, discrete=discrete)
    with suppress(np.linalg.LinAlgError):
        if P is not None:
            poles = eigenvalues(A - B @ _gain(A, B, R, P, discrete=discrete))
            return P if decay_rates(poles, discrete=discrete).min() > 0 else None
    return None


def _gain(A: Floats, B: Floats, R: Floats, P: Floats, *, discrete: bool) -> Floats:
    seen = B.T @ P
    found = np.linalg.solve(R + seen @ B, seen @ A) if discrete else np.linalg.solve(R, seen)
    return np.asarray(found, dtype=float)


def _by_scipy(A: Floats, B: Floats, Q: Floats, R: Floats, *, discrete: bool) -> Floats | None:
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    solver = solve_discrete_are if discrete else solve_continuous_are
    try:
        with np.errstate(all="ignore"):
            return np.asarray(solver(A, B, Q, R)) if B.size else None
    except ValueError:  # LinAlgError is one
        return None


def _largest(B: Floats) -> float:
    return float(np.abs(B).max(initial=0))


def _shift(A: Floats, G: Floats, Q: Floats) -> float:
    """Return a rate midway between the fastest and the slowest pole, and clear of those of A."""
    hamiltonian = np.block([[A, -G], [-Q, -A.T]])
    fastest = _radius(hamiltonian) or 1.0
    slowest = 1 / (_inverse_radius(hamiltonian) or np.inf)
    middle = fastest * float(np.sqrt(np.clip(slowest / fastest or EPS, _WIDEST, 1)))
    nearness = {}
    for shift in (middle * factor for factor in (1.03, 1.37, 0.71, 1.93, 0.47, 2.9)):
        nearness[shift] = shift * _inverse_radius(A - shift * np.eye(len(A)))
        if nearness[shift] < 4:
            break
    return min(nearness, key=nearness.__getitem__)


def _inverse_radius(matrix: Floats) -> float:
    try:
        return _radius(np.linalg.inv(matrix))
    except np.linalg.LinAlgError:
        return np.inf


def _radius(matrix: NDArray[Any], steps: int = 24) -> float:
    """Estimate the largest size of an eigenvalue, by the growth of a vector."""
    vector, growth = np.cos(np.arange(len(matrix)) ** 2), []
    for _ in range(steps):
        vector = matrix @ vector
        growth.append(np.abs(vector).max())
        if not 0 < growth[-1] < np.inf:
            return 0.0
        vector /= growth[-1]
    return float(np.exp(np.log(growth[steps // 2 :]).mean()))


@dataclass(frozen=True, eq=False)
class ModalLoop:
    """A stable closed loop ``V Λ V⁻¹``, which tells what one more input saves without a new solve.

    With the loop's controllability Gramian Y, a further input changes P to ``P - (I + Z Y)⁻¹ Z``,
    where Z solves a Riccati equation with a term of rank one. In modal coordinates Z is
    ``k kᵀ ∘ C``, for the Cauchy matrix ``Cᵢⱼ = -1 / (λᵢ + λⱼ)``, or ``1 / (1 - λᵢ λⱼ)`` in discrete
    time. A fixed-point iteration finds k in O(n²) a step, as for Chandrasekhar's H-equation (Lu,
    SIAM J. Matrix Anal. Appl. 26, 2005).
    """

    poles: NDArray[Any]
    V: NDArray[Any]
    inverse: NDArray[Any]
    cauchy: NDArray[Any]
    gramian: NDArray[Any]
    discrete: bool

    @classmethod
    def of(cls, closed_loop: Floats, B: Floats, *, discrete: bool) -> "ModalLoop | None":
        """Diagonalise, or return None if that is ill-conditioned. B's inputs have unit weight."""
        from scipy.linalg import eig

        is_single = closed_loop.dtype == np.float32
        try:
            poles, V = (eig if is_single else np.linalg.eig)(closed_loop)
            inverse = solved(V, np.eye(len(V), dtype=V.dtype))
        except ValueError:  # LinAlgError is one
            return None
        with np.errstate(all="ignore"):
            cauchy = 1 / (1 - np.outer(poles, poles)) if discrete else -1 / (poles[:, None] + poles)
            loss = np.linalg.norm(inverse, axis=1).max() ** 2 * np.finfo(V.dtype).eps
            if not (loss < _MOST_MODAL_ERROR and np.isfinite(cauchy).all()):
                return None
        driven = inverse @ B.astype(closed_loop.dtype)
        return cls(poles, V, inverse, cauchy, driven @ driven.T * cauchy, discrete)

    def savings(self, b: Floats, g: Floats, W: Floats, *, exact: bool) -> Floats:
        """Return the fall of ``trace(P W)`` for each of several further inputs, or NaN.

        Such an input a adds ``b a`` to the dynamics and ``a² + 2 a gᵀx`` to the cost, where b and
        g are columns of these matrices. Unless `exact`, this is the upper bound ``trace(Z W)``,
        which takes O(n²) for each input in place of O(n³).
        """
        with np.errstate(all="ignore"):
            b, g, W = (x.astype(self.poles.real.dtype) for x in (b, g, W))
            fine = max(_FINE_CHANGE, 1e3 * float(np.finfo(b.dtype).eps))
            k = self._factors(b, g, fine if exact else _ROUGH_CHANGE)
            weight = self.inverse @ W @ self.inverse.T
            if not exact:
                return np.asarray((k * (weight * self.cauchy @ k)).sum(axis=0).real, float)
            found = np.full(k.shape[1], np.nan)
            for column in np.flatnonzero(np.isfinite(k).all(axis=0)):
                Z = np.outer(k[:, column], k[:, column]) * self.cauchy
                change = solved(np.eye(len(Z), dtype=Z.dtype) + Z @ self.gramian, Z)
                found[column] = (weight * change).sum().real
        return found

    def _factors(self, b: Floats, g: Floats, tolerance: float) -> NDArray[Any]:
        """Return k, with a column for each input."""
        v = self.V.T @ g
        coupled = self.gramian @ v
        u = self.inverse @ b - (self.poles[:, None] * coupled if self.discrete else coupled)
        products = u * v
        kernel = self.cauchy
        start = np.ones(v.shape[1], v.real.dtype)
        if self.discrete:  # the spectral factor is known at z = -1, as it is at s = ∞
            shifted = 1 + self.poles[:, None]
            kernel = kernel * shifted / shifted.T
            start = np.sqrt(1 - (v * coupled + 2 * products / shifted).sum(axis=0).real)
        # With k = v / h, the mean of h and its image is Heron's step for a square root.
        h = np.ones_like(u) * start
        unsettled = np.arange(v.shape[1])
        for _ in range(_MOST_HERON_STEPS):
            old = h[:, unsettled]
            new = start[unsettled] + kernel @ (products[:, unsettled] / old)
            h[:, unsettled] = (old + new) / 2
            unsettled = unsettled[np.abs(new / old - 1).max(axis=0) > tolerance]
            if not len(unsettled):
                break
        return np.asarray(v / h)
