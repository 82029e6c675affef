"""How wrong each entry of ``[A B]`` may be, beyond the rounding of its last digits."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ctrlstruct.algorithms.linalg.balancing import strong_components
from ctrlstruct.algorithms.linalg.pbh.spectrum import Array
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


class Accuracy(NamedTuple):
    """What is known of a system's errors. All are relative."""

    rtol: float  # of each entry
    is_given: bool  # whether the user chose it, so that a margin below it is final
    round_off: float  # of the floats alone
    mixing: float  # the error from sampling or from solving with E, relative to `_natural_sizes`
    is_sampled: bool
    is_typed: bool  # whether all entries are short decimals, which no computation has left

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
