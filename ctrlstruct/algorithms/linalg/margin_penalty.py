"""How far a static gain falls short of a disk margin, with the gradient of each shortfall.

A disk margin α demands ``μ(S - I/2) <= 1/α`` at all frequencies, at the actuators and at the
sensors. This is asked at a finite set of frequencies, to which each new loop adds its peaks: an
exchange method (Hettich and Kortanek, SIAM Rev. 35, 1993).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.linalg.margins import balance, is_peak, telling_frequencies
from ctrlstruct.algorithms.linalg.systems import System, frequency_response
from ctrlstruct.support.arrays import Complexes, Floats, Mask

_AIM = 1.002  # times the margin, since a penalty always leaves a small shortfall
_MET = 1.0005  # times the margin, since a peak may lie between two samples
_HIGH_PEAK = 0.8  # of the limit; a lower peak is unlikely to reach it in one descent
_WEAKER = 0.3, 0.1, 0.03, 0.01, 0.001  # factors on a start that misses the margin
_PEAK_SAMPLES = 13  # between the two neighbours of a peak on the grid


class _LoopCut(NamedTuple):
    """One cut of the loop, at each frequency. A change dK changes S by ``before dK after``."""

    sizes: Floats  # upper bounds on μ
    scaled: Complexes  # S - I/2, balanced by `scales`
    scales: Floats
    before: Complexes
    after: Complexes


class MarginPenalty:
    """The shortfalls of ``u = K y`` on several plants.

    The loop is cut at the first `actuators` inputs and the first `sensors` outputs. Any others
    belong to the controller's own states.
    """

    def __init__(
        self,
        plants: Sequence[System],
        actuators: int,
        sensors: int,
        margin: float,
        *,
        discrete: bool,
    ) -> None:
        self._cuts, self._margin, self._discrete = (actuators, sensors), margin, discrete
        self._responses = [frequency_response(plant, discrete=discrete) for plant in plants]
        self._limit = max(1 / (margin * _AIM), 0.5 + 1e-9)  # S is I at high frequencies
        self._samples = self._peaks = np.zeros((0, *plants[0].D.shape), complex)

    def resample(self, K: Floats, poles: Sequence[Complexes]) -> float:
        """Sample the stable loops that have these poles. Return the logarithm of the shortfall."""
        grids = []
        for respond, loop_poles in zip(self._responses, poles, strict=False):
            frequencies = telling_frequencies(loop_poles, discrete=self._discrete)
            grids.append(respond(frequencies))
            sizes = np.max([side.sizes for side in self._cut_open(K, grids[-1])], axis=0)
            peaks = np.flatnonzero(is_peak(sizes) & (sizes > _HIGH_PEAK * self._limit))
            if len(peaks):
                places = np.add.outer(peaks, np.linspace(-1, 1, _PEAK_SAMPLES)).ravel()
                near = np.interp(places, np.arange(len(frequencies)), frequencies)
                self._peaks = np.concatenate([self._peaks, respond(near)])
        self._samples = np.concatenate([*grids, self._peaks])
        peak = max(side.sizes.max() for side in self._cut_open(K, self._samples))
        return float(np.log(peak * min(self._margin * _MET, 2)))

    def shortfalls(self, K: Floats, mask: Mask) -> tuple[Floats, Floats]:
        """Return the logarithms of the shortfalls, and in each row the gradient of one."""
        amounts, gradients = [], []
        for side in self._cut_open(K, self._samples):
            is_short = side.sizes > self._limit
            sizes, scaled, scales, before, after = (part[is_short] for part in side)
            U, _, V = np.linalg.svd(scaled)
            left = (U[:, :, 0].conj() * scales)[:, None] @ before
            right = after @ (V[:, 0].conj() / scales)[:, :, None]
            amounts.append(np.log(sizes / self._limit))
            gradients.append((right @ left).real.transpose(0, 2, 1)[:, mask] / sizes[:, None])
        return np.concatenate(amounts), np.concatenate(gradients)

    def weakened(self, K: Floats) -> Iterator[Floats]:
        """Yield the gain with ever less effect on the actuators."""
        for factor in _WEAKER:
            yield np.vstack([factor * K[: self._cuts[0]], K[self._cuts[0] :]])

    @property
    def work(self) -> float:
        """The nominal seconds that `shortfalls` takes."""
        return 2e-4 + 3e-7 * self._samples.size * min(self._cuts)

    def _cut_open(self, K: Floats, G: Complexes) -> Iterator[_LoopCut]:
        m, p = self._cuts
        at_inputs = np.linalg.inv(np.eye(len(K)) - K @ G).astype(complex, copy=False)
        through = G @ at_inputs
        yield _loop_cut(at_inputs[:, :m, :m], at_inputs[:, :m], through[:, :, :m])
        if m > 1 or p > 1:  # a single loop is the same at both ends
            at_outputs = np.eye(G.shape[1], dtype=complex) + through @ K
            yield _loop_cut(at_outputs[:, :p, :p], through[:, :p], at_outputs[:, :, :p])


def _loop_cut(S: Complexes, before: Complexes, after: Complexes) -> _LoopCut:
    M = S - np.eye(S.shape[1]) / 2
    if S.shape[1] == 1:
        return _LoopCut(np.abs(M[:, 0, 0]), M, np.ones((len(M), 1)), before, after)
    scales = balance(M)
    M = M * scales[:, :, None] / scales[:, None]
    squares = np.linalg.eigvalsh(M @ M.conj().transpose(0, 2, 1))
    return _LoopCut(np.sqrt(squares[:, -1]), M, scales, before, after)
