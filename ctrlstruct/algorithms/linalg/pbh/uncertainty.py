"""How wrong each entry of ``[A B]`` may be, and whether such errors could lose a mode."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ctrlstruct.algorithms.linalg.balancing import strong_components
from ctrlstruct.algorithms.linalg.pbh.spectrum import Array, SingularPair
from ctrlstruct.support.arrays import ROUND_OFF, Floats, Mask

_WEAK_LOOP = 1e-6  # two-way links whose product is below this do not tie the units of their ends
_SLOWEST_SHARE = 1e-2  # no state counts as slower than this share of the fastest
_LEAST_LINK_RATIO = 1e-8  # a link this far below another is not explained by units
_MOST_GROUPS = 200  # comparing their links takes cubic time
_ALL_ERROR = 1e-30  # so far below its natural size, an entry is noise at any accuracy
_LARGEST_SAMPLED_ENTRY = 300  # of a plant in natural units
_SAMPLING_ERROR = 1e-9  # of a matrix exponential whose fastest rate is some thousands per step
_STIFF_SAMPLING_ERROR = 1e-6  # the same if a mode dies within a step, as it may have any speed
_DEAD_MODE = 1e-4  # a sampled mode of this size has died within one step
_SQUARING_GROWTH = 300  # of round-off in a matrix exponential, once a step turns a mode far
_SVD_WORK = 8 * 10**8  # over n³: the SVDs that the entrywise test may take, about a second
_REWEIGHTINGS = 6  # of the rows, each of which costs an SVD or more
_HALVING_STEPS = 30  # of Newton's method, which then gain nine digits or more
_LEAST_PART = 1e-10  # a part of a unit vector that is below this may be zero
_VECTOR_RESIDUAL = 1e-10  # the residual allowed in a vector whose margin is round-off
_SETTLED_RATIO = 30  # weights that a round changes by less than this factor are good enough
_TINY = 1e-250  # keeps a column without errors from dividing by zero


class Accuracy(NamedTuple):
    """What is known of a system's errors. All are relative."""

    rtol: float  # of each entry
    is_given: bool  # whether the user chose it, so that a margin below it is final
    round_off: float  # of the floats alone
    mixing: float  # the error from sampling or from solving with E, relative to `_natural_sizes`
    is_sampled: bool
    is_typed: bool  # whether all entries are short decimals, which no computation has left
    pencil: tuple[Array, ...] | None = None  # A, B and E, if their entries bear the errors

    def with_sampling(self, modes: Array) -> "Accuracy":
        """Add what the squarings in a matrix exponential may have made of round-off.

        That grows with the step times the fastest rate, which the result shows only while small.
        """
        if self.is_typed or not self.is_sampled:
            return self
        motion = min(float(np.abs(modes - 1).max()), 1)
        grown = _STIFF_SAMPLING_ERROR if np.abs(modes).min() < _DEAD_MODE else _SAMPLING_ERROR
        grown = max(grown, self.round_off) * motion**2
        return self._replace(
            mixing=self.mixing + grown + _SQUARING_GROWTH * self.round_off * motion**6
        )


class Errors(NamedTuple):
    """Bounds on the errors of each entry of ``[A B]``. Only rounding is certain to occur."""

    rounding: Floats
    noise: Floats  # of entries that may stand for zeros
    mixing: Floats  # from sampling or from solving with E, before a mode damps it
    most: Floats  # an entry that is all error is its own bound

    @classmethod
    def of(
        cls, A: Array, B: Array, accuracy: Accuracy, shift: float, negligible: Mask, unit: float
    ) -> "Errors":
        """Bound the errors, where A is divided by `unit`, and `negligible` entries are noise."""
        sizes = np.abs(np.hstack([A, B]))
        noise, mixing = np.where(negligible, sizes, 0), np.zeros_like(sizes)
        if accuracy.is_sampled and not accuracy.is_typed:
            noise = np.minimum(noise + _pivot_errors(sizes, accuracy.round_off, unit) / 2, sizes)
        if accuracy.mixing:
            mixing = accuracy.mixing * _natural_sizes(
                A - shift * np.eye(len(A)), B, accuracy.round_off
            )
        return cls(accuracy.rtol * sizes, 2 * noise, mixing, 2 * sizes)

    def possible(self, damping: float) -> Floats:
        """Return the errors that may be there beyond rounding, for one mode."""
        return np.minimum(self.noise + damping * self.mixing, self.most)


class OutOfWorkError(Exception):
    """The test would take more work than is left."""


class Entrywise:
    """The PBH test with an error bound for each entry, which no change of units affects.

    Scaling the rows and columns of ``[A - λI, B]`` keeps its rank, and scales the errors too. If in
    one scaling its least singular value exceeds their norm, they cannot make λ uncontrollable. The
    best scaling weighs each row by the mode's left vector u. Conversely, they can if
    ``|uᴴ[A - λI, B]| <= |u|ᵀ errors`` (Oettli and Prager, Numer. Math. 6, 1964).
    An E takes the place of I.
    """

    def __init__(self, A: Array, B: Array, E: Array | None = None) -> None:
        self._system = np.hstack([A, B])
        self._mass = np.eye(*self._system.shape) if E is None else np.hstack([E, 0 * B])
        self._svds_left = _SVD_WORK / max(len(A), 60) ** 3

    def relative_safety(
        self, point: complex, may_be: Callable[[complex], bool], rtol: float
    ) -> tuple[float, bool]:
        """Return the `safety_factor` for a relative error of `rtol` in each entry of A, B and E."""
        errors = rtol * (np.abs(self._system) + abs(point) * np.abs(self._mass))
        scales = 1 / np.maximum(errors.sum(axis=0), _TINY)
        pair = SingularPair(point, 1, self._at(point, scales)[1])
        return self.safety_factor(pair, may_be, errors)

    def safety_factor(
        self, pair: SingularPair, may_be: Callable[[complex], bool], errors: Floats
    ) -> tuple[float, bool]:
        """Bound the factor by which the errors must grow to lose a mode, as far as is needed.

        Return also whether the search has settled, so that a bound below 1 is near the truth.
        """
        point, best = pair.point, 0.0
        # Oettli and Prager's test may show at once that these errors are enough.
        vector = np.where(np.abs(pair.vector) > _LEAST_PART, pair.vector, 0)
        pencil = self._system - point * self._mass
        allowed = errors + (pair.margin <= ROUND_OFF) * _VECTOR_RESIDUAL * np.abs(pencil)
        if (np.abs(vector.conj() @ pencil) <= np.abs(vector) @ allowed).all():
            return 0.0, True
        weights = np.maximum(np.abs(pair.vector), _LEAST_PART)
        for _ in range(_REWEIGHTINGS):
            scales = weights[:, None] / np.maximum(weights @ errors, _TINY)
            # Each column of the scaled errors adds up to 1, so this bounds their norm.
            norm = float((scales * errors).sum(axis=1).max()) ** 0.5
            point, least, vector = self._descend(point, scales, norm, may_be)
            best, change = max(best, least / norm), np.maximum(np.abs(vector), _LEAST_PART)
            weights = weights * change / (weights * change).max()
            if best > 1 or change.max() < _SETTLED_RATIO * change.min():
                return best, True
        return best, False

    def _descend(
        self, point: complex, scales: Floats, enough: float, may_be: Callable[[complex], bool]
    ) -> tuple[complex, float, Array]:
        """Move the point by Newton's method, while that halves the least singular value."""
        least, vector, slope = self._at(point, scales)
        for _ in range(_HALVING_STEPS):
            if least <= enough or not slope or not may_be(nearer := point + least / slope):
                break
            if (found := self._at(nearer, scales))[0] > least / 2:
                break
            point, (least, vector, slope) = nearer, found
        return point, least, vector

    def _at(self, point: complex, scales: Floats) -> tuple[float, Array, complex]:
        if self._svds_left < 1:
            raise OutOfWorkError
        self._svds_left -= 1
        pencil = scales * (self._system - point * self._mass)
        left, values, right = np.linalg.svd(
            pencil if pencil.imag.any() else pencil.real, full_matrices=False
        )
        vector = left[:, -1]
        slope = np.vdot(vector, (scales * self._mass) @ right[-1].conj())
        return float(values[-1]), vector, complex(slope)


def _pivot_errors(sizes: Floats, round_off: float, unit: float) -> Floats:
    """Return the errors that sampling leaves in ``[A B]`` where its linear solve swaps rows.

    An entry above 1, from state i to state k, becomes a pivot. Row i is then found as a
    difference of multiples of row k, whose errors it takes over, however small it is itself. So
    do the other rows that the pivot clears, and from there the errors pass along the large links.
    """
    pivots = unit * sizes[:, : len(sizes)].T * ~np.eye(len(sizes), dtype=bool)
    # Had singles been sampled very fast or in very odd units, nothing would be left of them.
    is_plausible = (
        unit < _LARGEST_SAMPLED_ENTRY
        and abs(unit * np.diag(sizes) - 1).max() > _LARGEST_SAMPLED_ENTRY * round_off
    )
    error = round_off / 2 if is_plausible else ROUND_OFF / 4
    shares = np.where(pivots > 1, 1 / np.maximum(pivots, 1), 0)
    cleared = pivots.T @ (shares * (pivots == pivots.max(axis=1, keepdims=True)))
    np.fill_diagonal(cleared, 0)
    direct = error * np.maximum(shares, cleared) @ sizes
    return np.asarray(direct + np.where(pivots > 1, pivots, 0).T @ direct)


def _natural_sizes(A: Array, B: Array, round_off: float) -> Floats:
    """Return for each nonzero of ``[A B]`` the size that its error is relative to.

    Sampling, or solving with E, mixes the entries, so a small one is no more accurate than a
    large one. What is large must not depend on units. States that drive each other fix each
    other's units, and form a group. A link into a group is large if, passed on by that group, it
    would matter to another as much as the direct link does.
    """
    n, sizes = len(A), np.abs(np.hstack([A, B]))
    loops = np.sqrt(sizes[:, :n]) * np.sqrt(sizes[:, :n].T)
    speeds = np.maximum(loops.max(axis=1), _SLOWEST_SHARE * loops.max())
    weakest = max(_WEAK_LOOP, round_off / _SLOWEST_SHARE)
    tied = (loops > 0) & (loops >= weakest**0.5 * np.outer(speeds**0.5, speeds**0.5))
    number, labels = connected_components(sp.csr_array(tied), directed=False)
    units = np.ones(sizes.shape[1])
    for group, shifts in strong_components(np.where(tied, sizes[:, :n], 0)):
        units[group] = 2.0 ** (shifts - shifts.mean().round())
    scales, labels = units / units[:n, None], np.r_[labels, number + np.arange(B.shape[1])]

    def largest_in_blocks(matrix: Floats) -> Floats:
        order = np.argsort(labels, kind="stable")
        starts = np.searchsorted(labels[order], np.arange(number + B.shape[1]))
        rows = np.maximum.reduceat(matrix[order[:n]], starts[:number], axis=0)
        return np.maximum.reduceat(rows[:, order], starts, axis=1)

    links = largest_in_blocks(sizes * scales)
    natural, pace = links.copy(), np.maximum(np.diag(links), speeds.min())
    as_given = links.copy()  # the inputs' units are free
    as_given[:, number:] /= np.maximum(links[:, number:].max(axis=0), np.finfo(float).tiny)
    for other in range(number if number <= _MOST_GROUPS else 0):
        seen = links[other].copy()
        seen[other] = pace[other]
        onward = links[other, :number, None]
        is_real = onward > _LEAST_LINK_RATIO * as_given
        is_real[other] = False
        with np.errstate(over="ignore"):
            implied = seen / np.where(is_real, onward, np.inf) * np.fmax(pace, pace[other])[:, None]
        np.fill_diagonal(implied, 0)
        np.maximum(natural, implied, out=natural)
    natural = np.fmin(natural, np.fmin(links, 1e200) / _ALL_ERROR)
    return np.asarray(np.where(sizes > 0, natural[np.ix_(labels[:n], labels)] / scales, 0))
