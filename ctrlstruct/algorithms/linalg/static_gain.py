"""Tune the free entries of a static gain K, for the least H2 cost on the worst of several plants.

With ``u = K y`` the closed loop is ``F = A + Bu K Cy``, ``B = Bw + Bu K Dyw`` and
``C = Cz + Dzu K Cy``. For the Gramians X of (F, B) and P of (Fᵀ, Cᵀ), the cost is ``tr(C X Cᵀ)``
and its gradient ``2 [(BuᵀP + DzuᵀC) X Cyᵀ + BuᵀP B Dywᵀ]`` (Levine and Athans, IEEE Trans. Autom.
Control 15, 1970). BFGS minimises the logarithm of the cost. It starts from the exact Hessian, so
the units of the signals do not matter. The minimum is a local one.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ctrlstruct.algorithms.linalg.margin_penalty import MarginPenalty
from ctrlstruct.algorithms.linalg.systems import System
from ctrlstruct.support.arrays import EPS, Complexes, Floats, Mask

_POWERS = 10, 100, 1000  # of the norms that approach the worst cost; the last is within 0.1%
_PENALTY = 10  # times the power: the weight on the squared logarithm of a margin's shortfall
_MARGIN_ROUNDS = 5  # further descents, each with the peaks that the one before has raised
_LEAST_DECAY = 1e-11  # of the fastest pole; round-off could hide the sign of a slower decay
_MOST_HESSIANS = 30  # in one descent; each is followed by some BFGS steps
_DAMPING = 0.1  # times the gradient is added to the curvature, which bounds a step along a flat
_MOST_TRIALS = 20  # in one line search, each three times shorter or longer
_SUFFICIENT, _CURVATURE = 1e-4, 0.7  # Wolfe's two constants
_MOST_SHIFTS = 40  # each takes the shift most of the way to the rightmost pole
_FIRST_GAP = 0.05  # relative; with a much larger shift the best gain would be none at all
_SHIFT_KEPT = 0.2  # of the distance from the rightmost pole to the shift
_PROBE_SHARE = 1e-2  # of the cost, for the signals that make every movable pole count
_NEAR = 0.03  # a predicted saving below this share of the cost is roughly right,
_PROMISE = 4  # so a descent is given up if this many times the saving misses the cutoff


@dataclass(frozen=True, eq=False)
class GeneralizedPlant:
    """``[x'; z] = system [x; w] + inputs u`` and ``y = outputs [x; w] + Dyu u``.

    So `system` is ``[[A, Bw], [Cz, Dzw]]``, `inputs` is ``[Bu; Dzu]`` and `outputs` is
    ``[Cy, Dyw]``. In continuous time, w must not reach z directly with any allowed gain.
    """

    system: Floats
    inputs: Floats
    outputs: Floats
    Dyu: Floats
    states: int
    discrete: bool

    @property
    def control_path(self) -> System:
        """The system from u to y."""
        n = self.states
        return System(self.system[:n, :n], self.inputs[:n], self.outputs[:, :n], self.Dyu)

    def shifted(self, growth: float) -> "GeneralizedPlant":
        """Return the plant whose closed-loop modes all grow more slowly, by this rate."""
        n, system, inputs = self.states, self.system.copy(), self.inputs.copy()
        if self.discrete:
            system[:n] *= np.exp(-growth)
            inputs[:n] *= np.exp(-growth)
        else:
            system[:n, :n] -= growth * np.eye(n)
        return replace(self, system=system, inputs=inputs)


class ClosedLoop:
    """A plant with ``u = K y``, in the balanced states that make F quasi-triangular."""

    def __init__(self, plant: GeneralizedPlant, K: Floats) -> None:
        n, self.discrete = plant.states, plant.discrete
        inputs, outputs, self._Dyu = plant.inputs, plant.outputs, plant.Dyu
        if plant.Dyu.any():  # a change of K then acts through the algebraic loop on either side
            around = np.linalg.inv(np.eye(len(K)) - K @ plant.Dyu)
            inputs, self._Dyu = inputs @ around, plant.Dyu @ around
            outputs = outputs + self._Dyu @ K @ outputs
        closed = plant.system + inputs @ K @ plant.outputs
        if not np.isfinite(closed).all():
            raise np.linalg.LinAlgError
        balanced, _, _, units, _ = lapack.dgebal(closed[:n, :n], scale=1)
        schur = lapack.dgees(lambda real, imaginary: None, balanced, lwork=40 * n)  # unsorted
        self.F, _, real, imaginary, U, _, failed = schur
        if failed:
            raise np.linalg.LinAlgError
        self.poles = real + 1j * imaginary
        self.into, self.back = U.T / units, units[:, None] * U
        self.B, self.Bu = self.into @ closed[:n, n:], self.into @ inputs[:n]
        self.C, self.Cy = closed[n:, :n] @ self.back, outputs[:, :n] @ self.back
        self.D, self.Dzu, self.Dyw = closed[n:, n:], inputs[n:], outputs[:, n:]

    @property
    def growth(self) -> float:
        """The rate at which the least stable mode grows, for each unit of time or sample."""
        if self.discrete:
            return float(np.log(np.abs(self.poles).max() + 1e-300))
        return float(self.poles.real.max())

    @cached_property
    def cost(self) -> float:
        """The squared H2 norm, or inf unless the loop is stable beyond doubt."""
        if not self.growth < -_LEAST_DECAY * np.abs(self.poles).max():
            return np.inf
        cost = float(np.vdot(self.C @ self.X, self.C) + self.discrete * np.vdot(self.D, self.D))
        return cost if cost >= 0 else np.inf

    @cached_property
    def X(self) -> Floats:
        """The covariance of the state."""
        return self.gramian(self.B @ self.B.T)

    @cached_property
    def P(self) -> Floats:
        """The observability Gramian."""
        return self.gramian(self.C.T @ self.C, adjoint=True)

    @cached_property
    def gradient(self) -> Floats:
        """The derivative of the cost by each entry of K."""
        noise = self.Bu.T @ self.P @ self.B
        if self.discrete:
            noise += self.Dzu.T @ self.D
        return np.asarray(2 * (self._leverage @ self.X @ self.Cy.T + noise @ self.Dyw.T))

    def hessian(self, mask: Mask) -> Floats:
        """Return the second derivatives by the free entries. Each takes a Lyapunov equation."""
        rows, columns = np.nonzero(mask)
        half = self.gradient[np.ix_(rows, columns)] * self._Dyu[np.ix_(columns, rows)]
        for u, y in self._direct:
            half += u[np.ix_(rows, rows)] * y[np.ix_(columns, columns)]
        for entry, (row, column) in enumerate(zip(rows, columns, strict=True)):
            drive = np.outer(self.Bu[:, row], self._correlation[column])
            change = self.gramian(drive + drive.T)
            half[entry] += 2 * (self._leverage @ change @ self.Cy.T)[mask]
        return np.asarray(half + half.T)

    def savings(self, mask: Mask, most: int) -> Floats:
        """Estimate what each entry alone would save at its best value, for the `most` promising.

        With a gain k from the row c to the column b, ``x = X cᵀ`` solves ``x = x₀ + k M x``, where
        ``M x`` is the Gramian of ``b xᵀ + x bᵀ`` times cᵀ. In modal coordinates M is explicit, so
        a cost takes one linear solve. In discrete time, terms in k² are left out of M.
        """
        rows, columns = np.nonzero(mask)
        poles, V = np.linalg.eig(self.F)
        cauchy = 1 / (1 - np.outer(poles, poles) if self.discrete else -np.add.outer(poles, poles))
        b, x = (np.linalg.solve(V, x).T for x in (self.Bu[:, rows], self.X @ self.Cy[columns].T))
        c, leverage = self.Cy[columns] @ V, self._leverage[rows] @ V
        step = poles if self.discrete else 1
        diagonals, c_next = b * c @ cauchy * step, c * step
        weights = self._direct[0][0].diagonal()[rows]
        noises = np.square(self.Dyw).sum(axis=1)[columns]
        slopes = (leverage * x).sum(axis=1).real
        bends = 2 * np.abs((leverage * (b * (x * c_next @ cauchy) + x * diagonals)).sum(axis=1))
        newton = -slopes / (weights * ((c * x).sum(axis=1).real + noises) + bends + 1e-300)
        # The modes come in conjugate pairs, so the real vector Re x + Im x stands for x.
        conjugates = np.arange(len(poles)) + np.sign(poles.imag).astype(int)
        x, c, leverage = x.real + x.imag, c.real - c.imag, leverage.real - leverage.imag
        found, identity = np.zeros(len(rows)), np.eye(len(poles))
        for i in np.argsort(slopes * newton)[:most]:
            M = b[i, :, None] * cauchy * c_next[i] + np.diag(diagonals[i])
            M = M.real + M.imag[:, conjugates]

            def saving(k: float, i: int = i, M: Floats = M) -> float:
                moved = np.linalg.solve(identity - k * M, x[i])
                change = 2 * leverage[i] @ moved + k * weights[i] * (c[i] @ moved + noises[i])
                return float(-k * change) if 0 < -k * change < self.cost else 0

            found[i] = _first_peak(saving, newton[i])
        return found

    @cached_property
    def _direct(self) -> list[tuple[Floats, Floats]]:
        """The weights on u and covariances of y, whose products are the Hessian at a fixed X."""
        now, later = self.Dzu.T @ self.Dzu, self.Bu.T @ self.P @ self.Bu
        signal, noise = self.Cy @ self.X @ self.Cy.T, self.Dyw @ self.Dyw.T
        return [(now + later, signal + noise)] if self.discrete else [(now, signal), (later, noise)]

    @cached_property
    def _correlation(self) -> Floats:
        """The covariance of each output with the state that follows it."""
        now = self.Cy @ self.X
        return np.asarray((now @ self.F.T if self.discrete else now) + self.Dyw @ self.B.T)

    @cached_property
    def _leverage(self) -> Floats:
        """What a push on each input adds to the cost, as a function of the state."""
        future = self.Bu.T @ self.P
        return np.asarray((future @ self.F if self.discrete else future) + self.Dzu.T @ self.C)

    @cached_property
    def _cayley(self) -> tuple[Floats, Floats]:
        """The continuous-time F with the same Gramians, and the factor for its right sides."""
        identity = np.eye(len(self.F))
        inverse = np.linalg.inv(self.F + identity)
        return identity - 2 * inverse, np.sqrt(2) * inverse

    def gramian(self, W: Floats, *, adjoint: bool = False) -> Floats:
        """Solve for a Gramian by back substitution (Bartels and Stewart, CACM 15, 1972)."""
        F = self.F
        if self.discrete:
            F, factor = self._cayley
            W = factor.T @ W @ factor if adjoint else factor @ W @ factor.T
        solution, scale, _ = lapack.dtrsyl(F, F, W, *("TN" if adjoint else "NT"))
        return np.asarray(solution / -scale)


class Tuned(NamedTuple):
    """A gain, and its worst cost. That is inf if it is unstable or misses the margin."""

    K: Floats
    cost: float
    is_settled: bool = True  # False if the descent was given up above its cutoff


class _Iterate(NamedTuple):
    """The smooth function that is minimised, at one gain that stabilises."""

    K: Floats
    loops: list[ClosedLoop]
    value: float
    gradient: Floats
    shares: Floats  # of the plants in the norm of their costs
    shortfalls: Floats  # the gradients of the margin's shortfalls, one in each row
    penalty: float = 0  # their part of the value


class Tuner:
    """Tunes the entries of a gain that `mask` frees, for all of `plants` at once.

    `spend` is told the nominal seconds of each step. It may raise, and returns whether to go on.
    A `margin` is kept on the first of the plants, as many as it was made for.
    """

    def __init__(
        self,
        plants: Sequence[GeneralizedPlant],
        mask: Mask,
        spend: Callable[[float], bool] = lambda work: True,
        margin: MarginPenalty | None = None,
    ) -> None:
        self._plants, self._mask, self._spend, self._margin = plants, mask, spend, margin
        self._work = evaluation_work(plants[0].states)
        self._power = _POWERS[0]

    def tune(self, starts: Sequence[Floats], tolerance: float, cutoff: float = np.inf) -> Tuned:
        """Descend from the best of some gains, until a step would save only `tolerance`.

        If none of them stabilises, the first is made to.
        """
        K = starts[0]
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            K, loops = min(((K, self._closed(K)) for K in starts), key=lambda x: _worst(x[1]))
            if _worst(loops) == np.inf:
                K = self._stabilised(K)
                loops = self._closed(K)
            if _worst(loops) < np.inf:
                return self._tune(K, loops, tolerance, cutoff)
        return Tuned(K, np.inf)

    def _tune(self, K: Floats, loops: list[ClosedLoop], tolerance: float, cutoff: float) -> Tuned:
        """Descend with rising powers of the norm, and so with a rising penalty."""
        powers: tuple[int, ...] = _POWERS if len(loops) > 1 else _POWERS[-1:]
        shortfall = self._shortfall(K, loops)
        if self._margin is not None:
            # The penalty has many local minima at high gains, so a weaker start is safer.
            for weaker in self._margin.weakened(K):
                if shortfall < _NEAR or not (others := self._closed(weaker)):
                    break
                if (less := self._shortfall(weaker, others)) < shortfall:
                    K, loops, shortfall = weaker, others, less
            powers = _POWERS + _POWERS[-1:] * _MARGIN_ROUNDS
        for turn, self._power in enumerate(powers):
            is_final = self._power == powers[-1]
            # A norm of the costs is at most this much above the worst of them.
            level = np.log(cutoff) + np.log(len(loops)) / self._power
            accuracy = tolerance if is_final else max(tolerance, 0.1 / self._power)
            point, is_settled = self._descend(self._at(K, loops), accuracy, level)
            K, loops = point.K, point.loops
            if not is_settled:
                return Tuned(K, _worst(loops), is_settled=False)
            before, shortfall = shortfall, self._shortfall(K, loops)
            is_stuck = turn and shortfall > max(_NEAR, 0.7 * before)
            if is_stuck or (is_final and shortfall <= 0):
                break
        return Tuned(K, _worst(loops) if shortfall <= 0 else np.inf)

    def _shortfall(self, K: Floats, loops: list[ClosedLoop]) -> float:
        if self._margin is None:
            return 0
        self._spend(3 * (len(loops) * self._work + self._margin.work))
        return self._margin.resample(K, [loop.poles for loop in loops])

    def _closed(self, K: Floats) -> list[ClosedLoop]:
        """Return the closed loops, or none unless all are stable."""
        loops = []
        for plant in self._plants:
            self._spend(self._work)
            try:
                loops.append(ClosedLoop(plant, K))
            except np.linalg.LinAlgError:
                return []
            if loops[-1].cost == np.inf:
                return []
        return loops

    def _at(self, K: Floats, loops: list[ClosedLoop]) -> _Iterate:
        """Return the logarithm of the norm of the costs, plus the margin's penalty."""
        costs = np.array([loop.cost for loop in loops]) + 1e-300
        terms = (costs / costs.max()) ** self._power
        value = np.log(costs.max()) + np.log(terms.sum()) / self._power
        shares = np.where(terms > EPS, terms / terms.sum(), 0)
        gradient = np.zeros(np.count_nonzero(self._mask))
        for place in np.flatnonzero(shares):
            gradient += shares[place] / costs[place] * loops[place].gradient[self._mask]
        if self._margin is None:
            return _Iterate(K, loops, value, gradient, shares, gradient[None][:0])
        self._spend(self._margin.work)
        amounts, slopes = self._margin.shortfalls(K, self._mask)
        weighted = _PENALTY * self._power * amounts
        gradient += weighted @ slopes
        penalty = float(weighted @ amounts / 2)
        return _Iterate(K, loops, value + penalty, gradient, shares, slopes, penalty)

    def _inverse_hessian(self, point: _Iterate) -> Floats:
        """Return the inverse of the Hessian, with its eigenvalues made safely positive."""
        hessian = _PENALTY * self._power * point.shortfalls.T @ point.shortfalls
        mean = np.zeros(len(hessian))
        for place in np.flatnonzero(point.shares):
            loop, share = point.loops[place], point.shares[place]
            self._spend(self._work * (1 + len(hessian) / 6) + 2e-10 * len(hessian) ** 3)
            slope = loop.gradient[self._mask] / (loop.cost + 1e-300)
            hessian += share * loop.hessian(self._mask) / (loop.cost + 1e-300)
            hessian += share * (self._power - 1) * np.outer(slope, slope)
            mean += share * slope
        hessian -= self._power * np.outer(mean, mean)
        slope = point.gradient / np.sqrt(1 + point.penalty)  # a step may remove all of the penalty
        scales = _equilibrated(np.abs(hessian) + np.abs(np.outer(slope, slope)))
        values, vectors = np.linalg.eigh(hessian * np.outer(scales, scales))
        values = np.abs(values) + _DAMPING * np.linalg.norm(scales * slope) + 1e-10
        vectors *= scales[:, None]
        return np.asarray(vectors / values @ vectors.T)

    def _descend(
        self, point: _Iterate, tolerance: float, level: float = np.inf, rounds: int = _MOST_HESSIANS
    ) -> tuple[_Iterate, bool]:
        """Run BFGS from fresh Hessians. Tell whether it ended, or was given up above `level`."""
        for _ in range(rounds if self._mask.any() else 0):
            if not self._spend(0):
                break
            start, inverse = point.value, self._inverse_hessian(point)
            for step in range(10 + 2 * len(inverse)):
                direction = -inverse @ point.gradient
                saving = -float(point.gradient @ direction) / 2
                if not step and saving < _NEAR and point.value - _PROMISE * saving > level:
                    return point, False
                enough = max(tolerance, _NEAR * point.penalty)  # or a hopeless margin takes long
                moved = self._line_search(point, direction) if saving > enough else None
                if moved is None:
                    break
                s, y = (moved.K - point.K)[self._mask], moved.gradient - point.gradient
                inverse, point = _bfgs_update(inverse, s, y), moved
            if start - point.value <= max(enough, _NEAR / 10 if moved is None else 0):
                break
        return point, True

    def _line_search(self, point: _Iterate, direction: Floats) -> _Iterate | None:
        """Find a step that meets the weak Wolfe conditions, or else the best that was tried."""
        slope, length, best = point.gradient @ direction, 1.0, None
        for _ in range(_MOST_TRIALS):
            if not self._spend(0):
                break
            K = point.K.copy()
            K[self._mask] += length * direction
            trial = self._at(K, loops) if (loops := self._closed(K)) else None
            enough = point.value + _SUFFICIENT * length * slope if best is None else best.value
            if trial is not None and trial.value < enough:
                best = trial
                if length < 1 or trial.gradient @ direction >= _CURVATURE * slope:
                    break
            elif best is not None:
                break
            length *= 1 / 3 if best is None else 3
        return best

    def _stabilised(self, K: Floats) -> Floats:
        """Tune on plants that are shifted until they are stable, and lower the shift in turn."""
        loops = [ClosedLoop(plant, K) for plant in self._plants]
        growth = max(loop.growth for loop in loops)
        poles = np.concatenate([loop.poles for loop in loops])
        slowest = pole_rates(poles, discrete=loops[0].discrete)[0]
        gap = max(_FIRST_GAP * growth, slowest / 2 - growth)
        for _ in range(_MOST_SHIFTS):
            shift = growth + gap
            plants = [_probed(plant.shifted(shift), K) for plant in self._plants]
            shifted = Tuner(plants, self._mask, self._spend)
            if not (self._spend(2 * self._work) and (loops := shifted._closed(K))):
                break
            point, _ = shifted._descend(shifted._at(K, loops), _NEAR / 3, rounds=1)
            K, growth = point.K, shift + max(loop.growth for loop in point.loops)
            gap = _SHIFT_KEPT * (shift - growth)
            if growth + gap < 0 or gap < 1e-5 * growth:  # done, or the pole does not move
                break
        return K


def evaluation_work(n: int) -> float:
    """Return the nominal seconds for the cost and the gradient with n states, on one core."""
    return 2e-4 + 3e-7 * n**2 + 4e-9 * n**3


def pole_rates(poles: Complexes, *, discrete: bool) -> Floats:
    """Return the speeds of the poles that are no integrators, rising; or else 1."""
    rates = np.abs(np.log(np.where(poles == 0, 0.01, poles) + 0j) if discrete else poles)
    rates = np.sort(rates[rates > 1e-7 * max(rates.max(), discrete)])
    return rates if len(rates) else np.ones(1)


def _probed(plant: GeneralizedPlant, K: Floats) -> GeneralizedPlant:
    """Disturb each input a little and weigh each output, so that the cost sees all that K moves."""
    loop, n, (m, p) = ClosedLoop(plant, K), plant.states, K.shape
    if loop.cost == np.inf:
        return plant
    effects = (loop.Bu.T @ loop.P * loop.Bu.T).sum(axis=1)
    variances = (loop.Cy @ loop.X * loop.Cy).sum(axis=1)
    share = _PROBE_SHARE * (loop.cost or 1)
    pushes, weights = (np.sqrt(np.where(x > 0, share / x, 1)) for x in (effects, variances))
    system = np.pad(plant.system, ((0, p), (0, m)))
    system[:n, plant.system.shape[1] :] = plant.inputs[:n] * pushes
    system[len(plant.system) :, :n] = plant.outputs[:, :n] * weights[:, None]
    inputs = np.pad(plant.inputs, ((0, p), (0, 0)))
    outputs = np.pad(plant.outputs, ((0, 0), (0, m)))
    return replace(plant, system=system, inputs=inputs, outputs=outputs)


def _first_peak(function: Callable[[float], float], start: float) -> float:
    """Raise the argument by factors until a function falls, and refine the peak by a parabola."""
    values = [0.0, 0.0, function(start)]
    while values[-1] > values[-2] and len(values) < _MOST_TRIALS:
        start *= 2
        values.append(function(start))
    before, best, after = values[-3:]
    if not (before and best > after):
        return best
    offset = (after - before) / (4 * best - 2 * (before + after))
    return max(best, function(start / 2 ** (1 - offset)))


def _bfgs_update(inverse: Floats, s: Floats, y: Floats) -> Floats:
    """Return the inverse Hessian after a step s that changed the gradient by y."""
    if not (curvature := s @ y) > 0:
        return inverse
    moved = inverse @ y
    half = np.outer(s, (1 + y @ moved / curvature) / 2 * s - moved) / curvature
    return np.asarray(inverse + half + half.T)


def _equilibrated(sizes: Floats) -> Floats:
    """Return d for which each row of ``dᵢ sizesᵢⱼ dⱼ`` has a largest entry near 1 (Ruiz, 2001)."""
    scales = np.where(sizes.diagonal() > 0, sizes.diagonal() ** -0.5, 1)
    for _ in range(6):  # each step halves the logarithm of the imbalance
        largest = (sizes * scales).max(axis=1) * scales
        scales = scales / np.sqrt(np.where(largest > 0, largest, 1))
    return np.asarray(scales)


def _worst(loops: list[ClosedLoop]) -> float:
    return max((loop.cost for loop in loops), default=np.inf)
