"""Grade the modes of a system in which a path leads from an input to every state.

A mode is controllable if its margin is large in one balanced scaling. A small margin may be due to
the scaling, and a moderate one to round-off that the scaling has magnified. Those cases go to the
`Entrywise` test. The uncontrollable modes are then counted by the staircase form (Van Dooren, IEEE
Trans. Autom. Control 26, 1981), and any that it misses are deflated by their singular vectors.
"""

from enum import IntEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ctrlstruct.algorithms.linalg.balancing import balancing, reached_states, scaled
from ctrlstruct.algorithms.linalg.pbh.spectrum import (
    Array,
    PBHMatrix,
    SingularPair,
    Spectrum,
    spectral_norm,
)
from ctrlstruct.algorithms.linalg.pbh.uncertainty import Accuracy, Entrywise, Errors, OutOfWorkError
from ctrlstruct.support.arrays import EPS, ROUND_OFF, Floats, Ints, Mask
from ctrlstruct.support.limits import MAX_STATES_TO_COUNT_MODES
from ctrlstruct.support.progress import Reporter

_QUICK_TEST_WORK = 8 * 10**6  # over n²: the modes that a quick run tests, stable and unstable each
_DEFLATION_MARGIN = 1e-5  # deflating a mode with a larger margin would disturb the others
_MARGIN_SPREAD = 100  # by chance, errors may leave the modes of a Jordan chain so far apart
_PARTICIPATION = 0.03  # a state is named if it has this share of a mode's largest entry
_DEPENDENT = 1e-8  # a unit vector this near to a subspace lies in it


class Grade(IntEnum):
    """What is known of a mode. Those between the ends leave the verdict open."""

    CONTROLLABLE = 0
    UNTESTED = 1  # it did not pass the quick test, and the work allowed for the full one ran out
    WEAK = 2  # its margin is tiny, but the floats do not show that it is uncontrollable
    NOISY = 3  # it is uncontrollable if small entries are wrong, as they may be
    UNCONTROLLABLE = 4


class Graded(NamedTuple):
    """Four arrays with an entry for each eigenvalue, and then facts about the states."""

    eigenvalues: Array
    margins: Floats
    grades: Ints
    counted: Mask  # the uncontrollable modes, each with its uncontrollable multiplicity
    states: Mask  # the states that take part in those modes
    bits: Floats  # the states' balanced units, as powers of two
    hidden: Array | None  # in those units, an orthonormal basis of their left subspace, if known
    doubted: Mask  # the entries of [A B] that may be all error


class _Scaling:
    """The system and its errors in one scaling. `levels` are the margins that those could make."""

    def __init__(
        self, system: Array, errors: Errors, powers: Ints, damping: Floats, least: float
    ) -> None:
        balanced, n = scaled(system, powers), len(system)
        self.powers, self.pencil = powers, PBHMatrix(balanced[:, :n], balanced[:, n:])
        self.errors = Errors(*(scaled(part, powers) for part in errors))
        rounding, noise, mixing, most = self.errors
        mixed = np.minimum(spectral_norm(mixing) * damping, spectral_norm(np.fmin(mixing, most)))
        self.levels = np.maximum(
            (spectral_norm(rounding + noise) + mixed) / self.pencil.norm, least
        )


class Grader:
    """Grades the modes of ``(A, B)``, given the spectrum of ``A / unit - shift·I``."""

    def __init__(
        self,
        A: Array,
        B: Array,
        negligible: Mask,
        spectrum: Spectrum,
        accuracy: Accuracy,
        unit: float,
        shift: float,
    ) -> None:
        n, self._spectrum, self._accuracy = len(A), spectrum, accuracy
        self._negligible = negligible
        self._system = np.hstack([A / unit - shift * np.eye(n), B])
        self._errors = Errors.of(A / unit, B, accuracy, shift, self._negligible, unit)
        # A sampled mode that decays within a step damps the errors of sampling as much.
        sizes = np.abs(spectrum.merged + shift) * unit if accuracy.is_sampled else np.ones(n)
        self._damping = np.minimum(sizes, 1)
        # No scaling makes a margin trustworthy below the round-off of our own arithmetic.
        self._floor = accuracy.rtol if accuracy.is_given else ROUND_OFF
        self._first = self._scaling(self._balancing(strongly=False))
        spectrum.add_noise(self._first.errors.noise)
        self._entrywise = Entrywise(self._first.pencil.A, self._first.pencil.B)
        self._unsolved = None
        if accuracy.pencil is not None:
            A, B, E = accuracy.pencil
            self._unsolved = Entrywise(A / unit, B, E)

    def grade(self, nondecaying: Mask | None, report: Reporter) -> Graded:
        """Grade every mode. Given the `nondecaying` ones, screen all, and test the weakest."""
        spectrum, n = self._spectrum, len(self._system)
        eigenvalues, margins, grades = spectrum.merged.copy(), np.zeros(n), np.zeros(n, dtype=int)
        chosen = np.arange(n)
        skips_count = nondecaying is not None and n > MAX_STATES_TO_COUNT_MODES
        if nondecaying is not None:
            margins, suspect = self._screen()
            grades[suspect] = Grade.UNTESTED
            order = np.argsort(margins, kind="stable")
            groups = (order[(suspect & (nondecaying == first))[order]] for first in (True, False))
            chosen = np.concatenate([group[: _QUICK_TEST_WORK // n**2] for group in groups])
        eigenvalues[chosen], pairs = self._pairs(chosen, skips_count, report)

        known: dict[complex, tuple[float, Grade, Floats]] = {}
        raw_margins, parts = np.ones(n), np.zeros((n, n))
        for index, pair in zip(chosen.tolist(), pairs, strict=True):
            if pair.point not in known:
                known[pair.point] = self._grade(index, pair)
                report(0)
            margins[index], grades[index], parts[index] = known[pair.point]
            raw_margins[index] = pair.margin

        # A noisy mode's vector is unreliable, so name the states that only doubted entries reach.
        doubted = self._errors.possible(1) > self._errors.most / 2
        if Grade.NOISY in grades:
            cut_off = ~reached_states((self._system != 0) & ~doubted)
            parts[(grades == Grade.NOISY) & cut_off.any()] = cut_off
        suspects = np.flatnonzero((grades > Grade.CONTROLLABLE) & parts.any(axis=1))
        is_small = raw_margins[suspects] <= max(self._accuracy.rtol, _DEFLATION_MARGIN)
        small = suspects[:0] if skips_count else suspects[is_small]
        counted, hidden = self._deflate(small, eigenvalues, raw_margins, report)
        # A mode that no deflation accounts for counts once, and has its own vector.
        rest = np.setdiff1d(suspects, small) if counted.any() else suspects
        rest = rest[np.unique(eigenvalues[rest], return_index=True)[1]]
        counted[rest] = True
        is_exact = hidden.shape[1] == counted.sum() and Grade.UNTESTED not in grades
        states = np.zeros(n, dtype=bool)
        for vector in np.linalg.norm(hidden, axis=1), *parts[rest if is_exact else counted]:
            states |= vector > _PARTICIPATION * vector.max()
        bits, basis = self._first.powers[0, :n].astype(float), hidden if is_exact else None
        return Graded(eigenvalues, margins, grades, counted, states, bits, basis, doubted)

    def _balancing(self, *, strongly: bool) -> Ints:
        A, B = np.hsplit(self._system, [len(self._system)])
        return balancing(A, B, self._negligible, strongly=strongly)

    @cached_property
    def _second(self) -> _Scaling | None:
        """A scaling that suits stiff cascades, or None if it equals the first."""
        powers = self._balancing(strongly=True)
        return None if np.array_equal(powers, self._first.powers) else self._scaling(powers)

    def _scaling(self, powers: Ints) -> _Scaling:
        return _Scaling(self._system, self._errors, powers, self._damping, self._accuracy.rtol)

    def _screen(self) -> tuple[Floats, Mask]:
        """Return lower bounds on the margins, and which modes need a closer look."""
        spectrum = self._spectrum
        bounds, clear = self._first.pencil.screen(spectrum.computed, self._first.levels)
        if not clear.all() and self._second:
            clear |= self._second.pencil.screen(spectrum.computed, self._second.levels)[1]
        return bounds, np.isin(spectrum.merged, spectrum.merged[~clear])

    def _pairs(
        self, chosen: Ints, skips_count: bool, report: Reporter
    ) -> tuple[Array, list[SingularPair]]:
        spectrum, pencil, floor = self._spectrum.restricted(chosen), self._first.pencil, self._floor
        eigenvalues, pairs = pencil.pairs(spectrum, floor, report)
        if pairs and not (skips_count and min(found.margin for found in pairs) <= floor):
            # Round-off can move an eigenvalue too far for Newton's method, not for the staircase.
            _, lost = _staircase(pencil.A / pencil.norm, pencil.B / pencil.norm, floor)
            modes = np.linalg.eigvals(lost.conj().T @ pencil.A @ lost)
            for mode, at in zip(*_paired(modes, eigenvalues), strict=True):
                if pairs[at].margin > floor and spectrum.may_be(at, mode):
                    pairs[at] = pencil.at(mode)
        return eigenvalues, pairs

    def _grade(self, index: int, pair: SingularPair) -> tuple[float, Grade, Floats]:
        """Return a mode's margin, its grade, and the sizes of its left vector's parts."""
        rtol, margin, parts = self._accuracy.rtol, pair.margin, np.abs(pair.vector)
        if margin > self._first.levels[index]:
            return margin, Grade.CONTROLLABLE, parts
        if self._second:  # a real defect shows in every scaling
            other = self._second.pencil.near(pair.point, self._spectrum, index).margin
            margin = margin if margin > rtol else max(margin, other)
            if other > self._second.levels[index]:
                return margin, Grade.CONTROLLABLE, parts
        if self._accuracy.is_given and margin <= rtol:
            return margin, Grade.UNCONTROLLABLE, parts

        errors = self._first.errors
        slack = 4 * EPS * self._spectrum.sizes[index] + ROUND_OFF * abs(pair.point)
        rounding = errors.rounding + slack * np.eye(*self._system.shape)  # λ is inexact too
        noise = errors.possible(self._damping[index])
        may_be = partial(self._spectrum.may_be, index)
        safety = partial(self._entrywise.safety_factor, pair, may_be)
        try:
            factor, is_settled = safety(rounding + noise)
            is_confirmed = True
            if factor <= 1 and self._unsolved:  # E⁻¹A has entries where A and E have exact zeros
                own, is_confirmed = self._unsolved.relative_safety(pair.point, may_be, rtol)
                factor = max(factor, own)
            if factor > 1 and margin > self._floor:
                return margin if margin > rtol else min(factor * rtol, 1), Grade.CONTROLLABLE, parts
            grade, alone = Grade.WEAK, factor
            if factor <= 1 and noise.any():
                alone, is_settled = safety(rounding)
            if factor <= 1 < alone:
                grade = Grade.NOISY
            elif factor <= 1 and is_settled and is_confirmed and not self._is_crowded(index):
                grade = Grade.UNCONTROLLABLE
        except OutOfWorkError:
            return margin, Grade.UNTESTED, parts
        return margin if margin <= rtol else factor * rtol, grade, parts

    def _is_crowded(self, index: int) -> bool:
        """Whether sampling has put a mode too near others: at 0, or in singles anywhere."""
        rtol, is_given, round_off, _, is_sampled, is_typed, _ = self._accuracy
        is_packed = round_off > ROUND_OFF or self._damping[index] <= rtol**0.5
        return bool(is_sampled and is_packed and not (is_given or is_typed))

    def _deflate(
        self, suspects: Ints, eigenvalues: Array, margins: Floats, report: Reporter
    ) -> tuple[Mask, Array]:
        """Return which of the suspect modes are uncontrollable, and their left subspace."""
        counted, hidden = np.zeros(len(margins), dtype=bool), np.zeros((len(margins), 0))
        if len(suspects):
            accuracy, largest = self._accuracy, margins[suspects].max()
            level = self._floor if accuracy.is_given else max(self._floor, 2 * largest)
            if accuracy.rtol > accuracy.round_off:
                level = max(level, min(accuracy.rtol, _MARGIN_SPREAD * largest))
            modes, hidden = _uncontrollable_modes(self._first.pencil, level, report)
            counted[suspects[_paired(modes, eigenvalues[suspects])[1]]] = True
        return counted, hidden


def _paired(modes: Array, eigenvalues: Array) -> tuple[Array, Ints]:
    """Match modes to distinct nearby eigenvalues. Return those matched, and the positions."""
    rows, columns = linear_sum_assignment(np.abs(modes[:, None] - eigenvalues) ** 2)
    return modes[rows], columns


def _uncontrollable_modes(pencil: PBHMatrix, rtol: float, report: Reporter) -> tuple[Array, Array]:
    """Split off modes until none is left within `rtol` of uncontrollable.

    Return them all, and an orthonormal basis of their left subspace.
    """
    A, B, lost = pencil.A / pencil.norm, pencil.B / pencil.norm, []
    basis, hidden = np.eye(len(A)), np.zeros((len(A), 0))
    while len(A):
        kept, gone = _staircase(A, B, rtol)
        if not gone.size:
            _, pairs = PBHMatrix(A, B, norm=1).pairs(Spectrum(A), rtol, report)
            kept, gone = _deflation(A, B, pairs, rtol)
        lost.append(np.linalg.eigvals(gone.conj().T @ A @ gone))
        if not gone.size:
            break
        hidden = np.hstack([hidden, basis @ gone])
        A, B, basis = kept.conj().T @ A @ kept, kept.conj().T @ B, basis @ kept
    return np.concatenate(lost) * pencil.norm, hidden


def is_strongly_reachable(system: Array, outputs: int, targets: int, rtol: float) -> bool:
    """Whether, in ``[[C D G], [A B F]]``, the state can reach F while the outputs stay zero.

    At the last step they must equal G. This is `count_unreachable` in floating point.
    """
    n = len(system) - outputs
    system = np.vstack(
        [system[:outputs], system[outputs:] / (spectral_norm(system[outputs:, :n]) or 1)]
    )
    sizes = np.linalg.norm(system[outputs:, n:], axis=0)
    system[:, n:] /= np.where(sizes, sizes, 1)
    sizes = np.linalg.norm(system[:outputs], axis=1, keepdims=True)
    system[:outputs] /= np.where(sizes, sizes, 1)
    basis, before = np.zeros((n, 0)), -1
    while before < basis.shape[1]:
        before = basis.shape[1]
        steps = np.hstack([system[:, :n] @ basis, system[:, n:-targets]])
        _, values, right = np.linalg.svd(steps[:outputs])
        basis = _range(steps[outputs:] @ right[np.count_nonzero(values > rtol) :].conj().T, rtol)
    return bool(abs(_orthogonalize(_range(steps, rtol), system[:, -targets:])).max() <= rtol**0.5)


def _range(matrix: Array, rtol: float) -> Array:
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left[:, values > rtol])


def _staircase(A: Array, B: Array, rtol: float) -> tuple[Array, Array]:
    """Return orthonormal bases of the Krylov space and of its complement."""
    space = np.zeros(A.shape, dtype=np.result_type(A, B), order="F")
    basis, block = space[:, :0], B
    while block.size and (size := basis.shape[1]) < len(A):
        directions = _range(_orthogonalize(basis, block), rtol)
        new = np.linalg.qr(_orthogonalize(basis, directions))[0][:, : len(A) - size]
        space[:, size : size + new.shape[1]] = new
        basis, block = space[:, : size + new.shape[1]], A @ new
    return basis, _complement(basis)


def _deflation(A: Array, B: Array, pairs: list[SingularPair], rtol: float) -> tuple[Array, Array]:
    """Return bases of what is left, and of as many pairs as can be split off together."""
    gone = np.zeros((len(A), 0))
    for _, margin, vector in sorted(pairs, key=lambda pair: pair.margin):
        vector = _orthogonalize(gone, vector[:, None])
        if margin > rtol or np.linalg.norm(vector) < _DEPENDENT:
            continue
        vector /= np.linalg.norm(vector)
        larger = np.hstack([gone, vector])
        leak = np.r_[_orthogonalize(larger, A.conj().T @ vector), B.conj().T @ vector]
        if np.linalg.norm(leak) <= rtol:
            gone = larger
    return _complement(gone), gone


def _orthogonalize(basis: Array, block: Array) -> Array:
    for _ in range(2):  # once leaves round-off that is large beside a small remainder
        block = block - basis @ (block.conj().T @ basis).conj().T
    return block


def _complement(basis: Array) -> Array:
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
