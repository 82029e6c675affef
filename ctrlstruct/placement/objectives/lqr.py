"""The cost of the best state feedback, for a set of actuators.

For ``x' = A x + Bw w + B u`` and ``z = C x + D u``, the mean of ``|z|² + uᵀR u`` under white noise
is ``trace(P W)``, where ``W = Bw Bwᵀ`` and P solves the Riccati equation (Anderson and Moore,
Optimal Control, 1990, chapter 3). The error of a Kalman filter is this cost for the dual.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.boundary_modes import move_unseen
from ctrlstruct.algorithms.linalg.lyapunov import lyapunov, truncation
from ctrlstruct.algorithms.linalg.riccati import (
    MOST_STATES_FOR_SCIPY,
    ModalLoop,
    Regulator,
    Solution,
    scipy_cost,
)
from ctrlstruct.algorithms.linalg.systems import decay_rates, eigenvalues, is_stable
from ctrlstruct.algorithms.subsets.objective import Cache, Cut, Evaluation, Objective, members_of
from ctrlstruct.core.candidates import Channels
from ctrlstruct.model.names import Names
from ctrlstruct.placement.objectives.base import Criterion, Outcome, Setting, SingularWeightError
from ctrlstruct.placement.objectives.channels import solve_work, tangent_cut
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.arrays import EPS, Floats, Ints
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.side import Side

_SINGULAR = 1e-12  # the least singular value of the scaled root of the total weight on the inputs
_MODES_WORK = 0.8  # in Riccati solves: of the closed loop's eigenvectors,
_FINE_WORK = 0.12  # of one fine estimate,
_LYAPUNOV_WORK = 0.25  # and of a Lyapunov equation
_PRODUCT = 1e-10  # nominal seconds for each entry of a matrix, in a real product with many vectors
_LEAST_ROUGH_STATES = 100  # from here on, swaps are ranked in single precision,
_ROUGH_WORK = 0.4  # which takes this share of the work
_SURROGATE_ORDER = 28  # states; a solve of fewer takes hardly less time
_LEAST_REDUCTION = 2.5  # of the order, which makes a solve ten times quicker
_CLEAR_DECAY = 1e-9  # of the fastest pole; no round-off puts such a pole on the boundary
_ALWAYS_COMPARED = 60  # states; above this, only an ill-conditioned design is compared with SciPy's
_WELL_CONDITIONED = 1e-11  # a relative error of the value, below which SciPy does not fail
_AGREEMENT = 5e-2  # relative; SciPy's value is then of some use


@dataclass(frozen=True)
class QuadraticCost(Criterion):
    """The cost of the best regulator or, for sensors, the error of the best filter."""

    name = "lqr"
    is_variance = True
    can_reduce = True

    def label(self, side: Side) -> str:
        """Return the words for the value."""
        return side.pick("LQR cost", "error variance")

    def halves(self, plant: Plant) -> tuple[Plant, ...]:
        """Return, for each side, the plant whose regulator is sought."""
        return (plant,)

    def joined(self, halves: Sequence["LQR"], items: Sequence[Ints]) -> Objective:
        """Return the cost, from that of each side. `items` are as in `Hardware`."""
        return halves[0]

    def ideal(self, setting: Setting, plant: Plant) -> Objective:
        """Check the weights, and return the cost as a function of the set."""
        halves: list[LQR] = []
        for side, half in zip(setting.hardware.sides, self._halves(plant), strict=True):
            is_free = half.R == 0
            if half.Dzu is not None:  # a direct term has a weight, unless dynamics take it away
                lags = [None] if side.lags is None else side.lags
                is_free &= ~half.Dzu.any(axis=0) | [bool(x and not x.D.any()) for x in lags]
            if is_free.any():
                raise side.singular_weight(np.flatnonzero(is_free))
            is_detectable = _is_detectable(half, side.side, setting.states)
            halves.append(LQR(half, side.items, setting.size, is_detectable, side=len(halves)))
        return self.joined(halves, setting.hardware.items)

    def solve(self, plant: Plant, cutoff: float, interrupt: Callable[[], None]) -> Outcome:
        """Solve the Riccati equations of one set, as those of a single item."""
        halves = [
            LQR(half, Channels(np.array([0, len(half.R)])), size=1, detectable=False, side=number)
            for number, half in enumerate(self._halves(plant))
        ]
        objective = self.joined(halves, [np.zeros(1, dtype=np.intp)] * len(halves))
        cache = Cache(Budget(report=lambda _: interrupt()))
        found = objective.evaluate(np.ones(1), cutoff, cache)
        if found.value == np.inf:
            return Outcome(np.inf, plant, bound=found.lower_bound)
        return replace(self.outcome(objective, np.ones(1), plant, cache), bound=found.lower_bound)

    def outcome(self, objective: Objective, weights: Floats, plant: Plant, cache: Cache) -> Outcome:
        """Return the value of a set, and the gain of each side."""
        value = objective.evaluate(weights, np.inf, cache).value
        if value == np.inf:
            return Outcome(value, plant)
        gains, parts, errors = [], [], []
        for half, part in cast(list[tuple[LQR, Floats]], objective.parts(weights)):
            found = cache.solution(half, part)
            gains.append(half.gain(part, found))
            parts.append(found.riccati.value + half.constant)
            errors.append(found.riccati.error)
        return Outcome(value, plant, tuple(gains), tuple(parts), max(errors), self._halves(plant))

    def trouble(self, setting: Setting, objective: Objective) -> tuple[str, bool]:
        """Say what is wrong with the sets that were no design."""
        if all(is_stable(eigenvalues(x.A), discrete=x.discrete) for x in setting.plants):
            said = "the model is stable, but its entries and weights differ too much in size"
            return f"{said} to compute a gain in double precision", False
        inaccurate = "no stabilising gain can be computed accurately in double precision"
        return f"a mode that does not decay is missed, or {inaccurate}", True

    def notes(self, outcome: Outcome, side: Side) -> list[str]:
        """Warn if the solver behind ``control.lqr`` fails where ours has a checked solution."""
        if len(outcome.regulated) != 1 or outcome.projection is not None or any(outcome.left_out):
            return []
        (plant,), (cost,) = outcome.regulated, outcome.parts
        limit = MOST_STATES_FOR_SCIPY if outcome.round_off > _WELL_CONDITIONED else _ALWAYS_COMPARED
        is_plain = plant.Dzu is None and cost > plant.constant
        if not (is_plain and 0 < len(plant.R) <= limit and len(plant.A) <= limit):
            return []
        Q, R = plant.Cz.T @ plant.Cz, np.diag(plant.R)
        P = scipy_cost(plant.A, plant.B, Q, R, discrete=plant.discrete)
        value = np.inf if P is None else np.vdot(P @ plant.Bw, plant.Bw) + plant.constant
        if abs(value / cost - 1) <= _AGREEMENT:
            return []
        return [
            f"SciPy's Riccati solver, which control.{side.pick('lqr', 'lqe')} may use, fails on "
            "this design. Use the design's own gain: its residual is small, and its closed loop is "
            "stable."
        ]

    def _halves(self, plant: Plant) -> tuple[Plant, ...]:
        return tuple(half.for_regulator() for half in self.halves(plant))


@dataclass(frozen=True, eq=False)
class Feedback:
    """A solved regulator in balanced states, with its inputs mixed so that their weight is I."""

    riccati: Solution
    channels: Ints  # those that have a weight
    gain: Floats  # of u = -K x, for those channels
    B: Floats  # for the mixed inputs, as are the next two
    D: Floats | None
    weighted_gain: Floats
    C: Floats | None  # from x to z in the closed loop, if there is feedthrough
    discrete: bool
    has_all_modes: bool  # False if the set has left out a mode that other items would reach

    @property
    def nbytes(self) -> int:
        """The memory that this takes, with its modes."""
        return 11 * self.riccati.P.nbytes + self.gain.nbytes

    @cached_property
    def modes(self) -> ModalLoop | None:
        """The closed loop in modal coordinates, if those are well-conditioned."""
        return ModalLoop.of(self.riccati.closed_loop, self.B, discrete=self.discrete)


class LQR(Objective):
    """The items are groups of the plant's actuators. A typical set has `size` of them.

    `detectable` says that z is known to see every unstable mode. `side` is for errors to name.
    """

    is_continuous = True

    def __init__(
        self, plant: Plant, channels: Channels, size: int, detectable: bool, side: int = 0
    ) -> None:
        self._plant = plant
        self._size = size
        self._side = side
        self.channels = channels
        self.R, self.D, self.constant = plant.R, plant.Dzu, plant.constant
        self.discrete = plant.discrete
        self.work = solve_work(len(plant.A))
        B, C = plant.B, plant.Cz
        self._direct = np.zeros(len(self.R)) if self.D is None else np.square(self.D).sum(axis=0)
        self._total_weight = self.R + self._direct  # the diagonal of R + DᵀD
        share = max(size, 1) / max(len(channels), size, 1)
        typical = B * np.sqrt(share / self._total_weight)
        regulator = Regulator.of(
            plant.A, typical, C.T @ C, plant.Bw @ plant.Bw.T, discrete=self.discrete
        )
        self.regulator = replace(regulator, detectable=self.D is None and detectable)
        self.units = regulator.units
        self.B, self.C = B / self.units[:, None], C * self.units
        self.has_exact_estimates = bool((channels.widths[1:] == 1).all())
        self._is_rough = False
        self._rough: LQR | None = None  # a single-precision copy, used only to rank swaps
        if len(plant.A) >= _LEAST_ROUGH_STATES:
            self._rough = copy(self)
            self._rough._is_rough = True
            self._rough.work *= _ROUGH_WORK

    def solve(self, weights: Floats, cutoff: float, interrupt: Callable[[], None]) -> Evaluation:
        """Remove the cross term by a change of inputs, and solve the Riccati equation."""
        copies = self.channels.spread(weights)
        active = np.flatnonzero(copies)
        R = self.R[active] / copies[active]
        regulator = self._regulator_for(active)
        has_all_modes = regulator is self.regulator
        D = C = direct_gain = None
        if self.D is None or not self._direct[active].any():
            mixing = sp.diags_array(1 / np.sqrt(R)) if len(R) else np.eye(0)
            B = self.B[:, active] @ mixing
            if len(R) > len(B):  # only B Bᵀ matters
                basis, narrow = np.linalg.qr(B.T)
                mixing, B = mixing @ basis, narrow.T
        else:
            # A channel that is free of cost gets dearer as its share falls below 1.
            R += (R == 0) * self._direct[active] * np.maximum(1 / copies[active] - 1, 0)
            mixing = self._mixing(active, R)
            B, D = self.B[:, active] @ mixing, self.D[:, active] @ mixing
            direct_gain = D.T @ self.C
            root = np.vstack([self.C - D @ direct_gain, np.sqrt(R)[:, None] * mixing @ direct_gain])
            regulator = replace(regulator, A=regulator.A - B @ direct_gain, Q=root.T @ root)
        if self._is_rough:
            found = regulator.roughly(B, interrupt)
        else:
            found = regulator.solve(B, cutoff - self.constant, interrupt)
        if not isinstance(found, Solution):
            return Evaluation(np.inf, found + self.constant)
        gain = found.gain if direct_gain is None else found.gain + direct_gain
        C = None if D is None else self.C - D @ gain
        true_gain = mixing @ gain
        if self.discrete and B.size:
            root = np.linalg.cholesky(np.eye(B.shape[1]) + B.T @ found.P @ B)
            inverse = np.linalg.inv(root.T)
            B, D, gain = B @ inverse, None if D is None else D @ inverse, root.T @ gain
        feedback = Feedback(found, active, true_gain, B, D, gain, C, self.discrete, has_all_modes)
        value = found.value + self.constant
        return Evaluation(value, value - found.value * found.error, feedback)

    def is_infeasible(self, weights: Floats, cache: Cache) -> bool:
        """Tell whether a mode that does not decay is surely out of reach, by the PBH test."""
        from ctrlstruct.algorithms.linalg.pbh.stabilizability import unstabilizable_mode

        if cache.solve(self, weights, 0).value < np.inf:
            return False
        cache.budget.work += 5 * self.work
        active = np.flatnonzero(self.channels.spread(weights))
        A = self._regulator_for(active).A
        mode = unstabilizable_mode(A, self.B[:, active], discrete=self.discrete)
        return mode is not None and mode.is_certain

    def nearest(self, weights: Floats, cache: Cache) -> Feedback | None:
        """Return the solution for a set or, if it has none, with a little of every item.

        It is good for estimates only: for many states, it may be in single precision.
        """
        if self._rough is not None and not cache.knows(self, weights):
            rough: Feedback | None = cache.solution(self._rough, weights)
            if rough is not None and rough.modes:
                return rough
            self._rough = None  # single precision does not suit this plant
        return cast(Feedback | None, cache.nearest(self, weights))

    def gradient(
        self, weights: Floats, items: Ints, cache: Cache, W: Floats | None = None
    ) -> Floats | None:
        """Return ``-gᵀL g / R``, for an input's gain g and the closed loop's covariance L.

        With feedthrough, ``R + DᵀD`` stands for R, which may be 0; that suits a whole input better.
        `W` replaces the covariance of the disturbances, here and in the next two methods.
        """
        if (found := self.nearest(weights, cache)) is None:
            return None
        channels = self.channels.of(items)
        gains = self._gains(found, channels, cache)
        slopes = (self._covariance(found, W, cache) @ gains * gains).sum(axis=0)
        return -self.channels.summed(slopes / self._total_weight[channels], items)

    def estimates(
        self, weights: Floats, items: Ints, cache: Cache, fine: bool, W: Floats | None = None
    ) -> Floats | None:
        """Estimate by a rank-one update for each channel. For one channel, `fine` is exact."""
        if (found := self.nearest(weights, cache)) is None:
            return None
        channels = self.channels.of(items)
        P = found.riccati.P
        speed = found.riccati.closed_loop.itemsize / P.itemsize  # half, in single precision
        cache.budget.work += _MODES_WORK * self.work * speed * (not fine)
        if found.modes is None:
            return None
        each = _FINE_WORK * self.work if fine else 40 * _PRODUCT * P.size + 1e-7 * len(P)
        cache.budget.work += each * speed * len(channels) + 3e-4
        b, g = self.B[:, channels], self._gains(found, channels, cache)
        # The present inputs react at once to a new one with which they share a weight.
        shared = np.zeros((found.B.shape[1], b.shape[1]))
        weight = self._total_weight[channels]
        if self.discrete:
            shared = found.B.T @ P @ b
            weight = weight + (P @ b * b).sum(axis=0)
        if found.D is not None and self.D is not None:
            shared = shared + found.D.T @ self.D[:, channels]
        scale = np.sqrt(np.maximum(weight - np.square(shared).sum(axis=0), EPS * weight))
        W = self.regulator.W if W is None else W
        savings = found.modes.savings((b - found.B @ shared) / scale, g / scale, W, exact=fine)
        value = float(np.vdot(P, W)) or 1.0
        savings = np.nan_to_num(savings / value, nan=0, posinf=0).clip(0, 1 - EPS if fine else None)
        # The channels of a device add like conductances. So does a rough saving, which may pass 1.
        gained = self.channels.summed(savings / (1 - savings) if fine else savings, items)
        return np.asarray(value / (1 + gained) + self.constant)

    def features(self, weights: Floats, cache: Cache, W: Floats | None = None) -> Floats | None:
        """Return rows whose products are the covariances of the items' control signals."""
        if (found := self.nearest(weights, cache)) is None:
            return None
        variances, axes = np.linalg.eigh(self._covariance(found, W, cache))
        gains = self._gains(found, np.arange(len(self.R)), cache) / np.sqrt(self._total_weight)
        return self.channels.summed(gains.T @ (axes * np.sqrt(np.maximum(variances, 0))))

    def cuts(self, weights: Floats, cache: Cache) -> list[Cut]:
        """Return the tangent of the reciprocal cost. There is none if an input has R = 0."""
        found = cache.solution(self, weights) if self.R.all() else None
        if found is None or not found.has_all_modes:
            return []
        L = found.riccati.covariance
        gains = self._gains(found, np.arange(len(self.R)), cache)
        slopes = np.maximum((L @ gains * gains).sum(axis=0), 0)
        slopes += 4 * EPS * (np.abs(L) @ np.abs(gains) * np.abs(gains)).sum(axis=0)
        Q = self.regulator.Q if found.C is None else found.C.T @ found.C
        value = found.riccati.value + self.constant
        offset = float(np.vdot(Q, L)) + self.constant
        slopes = self.channels.summed(slopes / self.R)
        return tangent_cut(value, found.riccati.error, slopes, offset, weights)

    def surrogate(self, near: Sequence[Floats], level: int, cache: Cache) -> "LQR | None":
        """Return the objective for a balanced truncation of the plant."""
        if not (order := self.surrogate_order(level)):
            return None
        bases = truncation(*self.gramians(near, cache), order)
        return None if bases is None else self.projected(*bases)

    def surrogate_order(self, level: int) -> int:
        """Return the number of states of a surrogate, or 0 if so many would save little."""
        order: int = _SURROGATE_ORDER * 2**level
        return order if _LEAST_REDUCTION * order <= len(self.B) else 0

    def gramians(self, near: Sequence[Floats], cache: Cache) -> tuple[Floats, Floats]:
        """Return sums of P, and of the covariances that the disturbances and the inputs cause.

        Each term is scaled to count equally.
        """
        P, L = np.zeros((2, len(self.B), len(self.B)))
        for found in filter(None, (self.nearest(weights, cache) for weights in near)):
            drives = self.regulator.W, found.B @ found.B.T
            costs = [float(np.vdot(found.riccati.P, W)) or np.inf for W in drives]
            P += found.riccati.P / costs[0]
            L += self._covariance(found, drives[0] + drives[1] * (costs[0] / costs[1]), cache)
        across = np.outer(self.units, self.units)
        return P / across, L * across

    def projected(self, U: Floats, V: Floats) -> "LQR":
        """Return the objective for the plant ``Uᵀ A V``."""
        x = self._plant
        small = replace(x, A=U.T @ x.A @ V, B=U.T @ x.B, Bw=U.T @ x.Bw, Cz=x.Cz @ V)
        return LQR(small, self.channels, self._size, self.regulator.detectable, self._side)

    def gain(self, weights: Floats, found: Feedback) -> Floats:
        """Return K in the plant's states, with a row for each channel. Copies share equally."""
        channels = self.channels.of(np.array(members_of(weights), dtype=np.intp))
        rows = found.gain[np.searchsorted(found.channels, channels)]
        return np.asarray(rows / np.bincount(channels)[channels, None] / self.units)

    def _regulator_for(self, active: Ints) -> Regulator:
        """Return the equation for a set. A filter need not track what neither z nor it sees."""
        plant, regulator = self._plant, self.regulator
        if not (plant.is_dual and plant.free_poles):
            return regulator
        seen = np.hstack([plant.Bw / self.units[:, None], self.B[:, active]]).T
        A, modes = move_unseen(regulator.A.T, seen, plant.free_poles, discrete=self.discrete)
        return replace(regulator, A=A.T) if modes else regulator

    def _gains(self, found: Feedback, channels: Ints, cache: Cache) -> Floats:
        """Return, as columns, the gain that each of some channels would get with a weight of 1."""
        cache.budget.work += 3 * _PRODUCT * found.riccati.P.size * len(channels)
        gains = found.riccati.P @ self.B[:, channels]
        if self.discrete:
            gains = found.riccati.closed_loop.T @ gains
        if self.D is not None:
            gains += (self.C if found.C is None else found.C).T @ self.D[:, channels]
        return np.asarray(gains)

    def _covariance(self, found: Feedback, W: Floats | None, cache: Cache) -> Floats:
        """Return the closed loop's covariance under W or, if that fails, a stand-in."""
        own = found.riccati.covariance
        if W is None and own is not None:
            return np.asarray(own)
        cache.budget.work += _LYAPUNOV_WORK * self.work
        W = self.regulator.W if W is None else W
        L = lyapunov(found.riccati.closed_loop.astype(float), W, self.regulator.shift)
        return next(x for x in (L, own, self.regulator.W) if x is not None)

    def _mixing(self, active: Ints, R: Floats) -> Floats:
        """Return T with ``Tᵀ(R + DᵀD) T = I``, and no more columns than can have an effect."""
        assert self.D is not None
        B, D = self.B[:, active], self.D[:, active]
        if len(R) > len(B) + len(D) and R.all():
            scaled = np.linalg.qr(np.vstack([B, D]).T / np.sqrt(R)[:, None])[0]
            mixing = scaled / np.sqrt(R)[:, None]
        else:
            mixing = np.diag(1 / np.sqrt(R + self._direct[active]))
        root = np.linalg.qr(np.vstack([np.sqrt(R)[:, None] * mixing, D @ mixing]))[1]
        if not R.all() and np.abs(root.diagonal()).min() < _SINGULAR:
            raise SingularWeightError(self._side, active[R == 0])
        return np.asarray(np.linalg.solve(root.T, mixing.T).T)


def _is_detectable(plant: Plant, side: Side, states: Names | None) -> bool:
    """Whether the cost sees every mode that does not decay. Refuse one that is on the boundary.

    Only a reduced plant, or round-off, leaves such a mode here: others have been left out.
    """
    A, C, discrete = plant.A, plant.Cz, plant.discrete
    if np.count_nonzero(C) == len(C) and C.any(axis=0).all():  # each state has its own weight
        return True
    if states is None:  # a reduced model is well scaled, and mostly stable
        poles = np.linalg.eigvals(A).astype(complex)
        if decay_rates(poles, discrete=discrete).min() > _CLEAR_DECAY * abs(poles).max():
            return True
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unobservable_mode

    if unobservable_mode(A, C, discrete=discrete, growing=True) is None:
        return True
    mode = unobservable_mode(A, C, discrete=discrete, growing=False)
    if mode is None or not mode.is_certain:
        return False
    name, verb, cure = side.pick(
        ("Q", "see", "Add a weight, or a performance output, on"),
        ("QN", "excite", "Add a disturbance, however small, on"),
    )
    advice = f" {cure} one of its states: {states.listing(mode.states)}." if states else ""
    raise ModelError(
        f"The mode at {mode} is on the stability boundary, and {name} does not {verb} it, so no "
        f"optimal gain makes it decay.{advice}"
    )
