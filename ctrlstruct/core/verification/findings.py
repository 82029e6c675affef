"""What floating point finds in a model with values: the verdicts, and the words for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.balancing import balance
from ctrlstruct.algorithms.linalg.pbh.grading import Grade, Graded, is_strongly_reachable
from ctrlstruct.algorithms.linalg.pbh.modes import Stability, judge
from ctrlstruct.algorithms.linalg.pbh.spectrum import Array
from ctrlstruct.algorithms.linalg.pbh.uncertainty import Accuracy
from ctrlstruct.algorithms.linalg.systems import worst_first
from ctrlstruct.core.candidates import oriented
from ctrlstruct.core.verification.noise import (
    Noise,
    default_rtol,
    find_noise,
    negligible_entries,
    round_off_of,
)
from ctrlstruct.model.decimals import as_typed
from ctrlstruct.model.matrices import to_numbers
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import EPS, ROUND_OFF, Floats, Ints, Matrix
from ctrlstruct.support.limits import MAX_LISTED_NAMES, MAX_STATES_TO_COUNT_MODES
from ctrlstruct.support.side import Side

_MOST_SOLVING_ERROR = 1e-8  # the error from solving with E is capped, or no mode would pass
_SAMPLED_ENTRIES = 1_000  # are enough to tell typed decimals from computed ones
_SHARE = 0.03  # of the largest entry of the worst mode's vector: such states are listed first
_WHO = "margins need"


@dataclass(frozen=True, eq=False)
class Findings:
    """The graded modes of a model. For sensors, `model` and `solved` are the duals."""

    model: Model
    solved: Model  # without E, and so without any algebraic states
    side: Side
    rtol: float
    modes: Graded
    readings: tuple[Stability, ...]  # in the model's timebase; without one, continuous and discrete
    noise: Noise | None  # the entries that a verdict rests on
    is_counted: bool  # whether every mode that is out of reach was looked for

    @classmethod
    def of(cls, model: Model, rtol: float | None, side: Side, *, quick: bool) -> "Findings":
        """Judge a checked model."""
        solved = oriented(explicit_form(oriented(model, side), _WHO), side)  # keeps the states
        A, B = (to_numbers(getattr(solved, name), name, _WHO) for name in "AB")
        round_off = round_off_of(model.A, model.B)
        level = rtol or default_rtol(model)
        mixing = 0 if model.E is None else _error_of_solving(model.E)
        entries = np.r_[A[A != 0], B[B != 0]].real[:_SAMPLED_ENTRIES]
        is_typed = not model.accuracy and bool(as_typed(entries).short.all())
        accuracy = Accuracy(level, rtol is not None, round_off, mixing, model.dt != 0, is_typed)
        if model.accuracy and mixing and model.dt == 0 and find_noise(model) is None:
            parts = (to_numbers(getattr(model, name), name, _WHO) for name in "ABE")
            accuracy = accuracy._replace(pencil=tuple(parts))
        timebases = (False, True) if model.dt is None else (bool(model.dt),)
        negligible = partial(negligible_entries, round_off=round_off)
        modes, readings = judge(A, B, accuracy, timebases, negligible=negligible, quick=quick)

        noise = None
        if Grade.NOISY in modes.grades:
            noise = find_noise(model) if model.E is not None else _noise_behind(model, A, B, modes)
        is_counted = not quick or len(A) <= MAX_STATES_TO_COUNT_MODES
        return cls(model, solved, side, level, modes, tuple(readings), noise, is_counted)

    @property
    def worst(self) -> Grade:
        """The grade of the worst mode."""
        return Grade(self.modes.grades.max(initial=Grade.CONTROLLABLE))

    @property
    def controllable(self) -> bool | None:
        """Whether every mode is controllable by more than round-off."""
        return {Grade.CONTROLLABLE: True, Grade.UNCONTROLLABLE: False}.get(self.worst)

    @property
    def stabilizable(self) -> bool | None:
        """Whether every mode that is not controllable decays."""
        verdicts = {reading.stabilizable for reading in self.readings}
        return verdicts.pop() if len(verdicts) == 1 else None

    @property
    def accuracy(self) -> float | None:
        """The model's own accuracy, if the test has used it."""
        return self.model.accuracy if self.rtol == default_rtol(self.model) else None

    @property
    def order(self) -> Ints:
        """The positions of the modes, the least stable first."""
        return worst_first(self.modes.eigenvalues, discrete=bool(self.model.dt))

    @property
    def lost(self) -> Ints:
        """Those of the modes that are not controllable, or may not be."""
        return self.order[self.modes.counted[self.order]]

    def listing(self, indices: Ints | Sequence[int]) -> str:
        """Return some eigenvalues as a phrase."""
        values = self.modes.eigenvalues[indices]
        return Names(tuple(_spell_eigenvalue(z, self.model.dt) for z in values)).listing()

    def facts(self) -> list[tuple[str, str]]:
        """Say which modes are not controllable, and which states they live in."""
        lost, states = self.lost, np.flatnonzero(self.modes.states)
        if not len(lost):
            return []
        listing = self.listing(lost)
        if not self.is_counted and Grade.UNTESTED in self.modes.grades:
            listing += ", and perhaps others"
        if len(states) > MAX_LISTED_NAMES:  # the list is cut, and must show the worst mode's states
            parts = self._parts(self.modes.eigenvalues[lost[0]])
            states = states[np.argsort(parts[states] < _SHARE * parts.max(), kind="stable")]
        return [("eigenvalues", listing), ("in states", self.solved.names.listing(states))]

    def _parts(self, mode: complex) -> Floats:
        """Return each state's part in the left singular vectors at which a mode is lost."""
        A, B = (to_numbers(getattr(self.solved, name), name, _WHO) for name in "AB")
        A, B = balance(A - (mode if mode.imag else mode.real) * np.eye(len(A)), B)
        left, values, _ = np.linalg.svd(np.hstack([A, B]), full_matrices=False)
        lost = left[:, values <= max(values[-1], ROUND_OFF * values[0])]
        return np.asarray(np.linalg.norm(lost, axis=1))

    def stability(self, *, is_refuted: bool = False) -> str:
        """Say whether those modes decay, and in which timebase. An exact rank may refute it."""
        dt = self.model.dt
        verdicts = [False] if is_refuted else [reading.stabilizable for reading in self.readings]
        if len(set(verdicts)) > 1:
            words = [{True: "yes", False: "NO", None: "undecided"}[verdict] for verdict in verdicts]
            return Text(
                f"undecided: {words[0]} in continuous time, but {words[1]} in discrete time. ",
                "The model has no timebase, so give it one with ",
                Call("as_model", (Option("dt"),)),
            )
        timebase = "in discrete time" if dt else "in continuous time"
        if dt is None:
            timebase = "whether time is continuous or discrete"
        elif dt and dt is not True:
            timebase += f" (dt = {dt:g})"
        return {
            True: f"yes, these modes decay {timebase}",
            False: f"NO, not all of these modes decay {timebase}",
            None: f"undecided, as these modes may not all decay {timebase}",
        }[verdicts[0]]

    def doubts(self) -> list[str]:
        """Say why the verdict on some modes is undecided."""
        if self.controllable is not None and (self.noise is None or self.stabilizable is not None):
            return []
        side, acts = self.side, self.side.pick("acts on", "sees")
        if self.noise is not None:
            return [self.noise.note("The verdict", dual=side.is_dual)]
        if self.worst == Grade.UNTESTED:
            doubt = "These modes have small margins, and the model is too large to test them fully."
        elif self.model.dt != 0:
            doubt = f"At this sampling time, round-off hides whether an {side.signal} {acts} these "
            doubt += "modes. Verify the continuous model, if there is one."
        elif self.worst == Grade.NOISY:
            doubt = f"These modes may seem {side.goal} only because of errors in the entries."
        else:
            doubt = (
                f"An {side.signal} {acts} these modes, but so weakly that round-off may cancel it."
            )
        return [doubt]

    def steers(self, C: Array, D: Array) -> bool | None:
        """Whether ``y = C x + D u`` can be steered anywhere, by more than round-off."""
        modes, hidden = self.modes, self.modes.hidden
        if hidden is None:
            return None
        with np.errstate(divide="ignore", invalid="ignore"):  # rows and inputs have free units
            bits = np.log2(np.abs(C)) + modes.bits
            top = np.nan_to_num(bits.max(axis=1, initial=-np.inf, keepdims=True), neginf=0)
            rows = np.where(C != 0, C / np.abs(C), 0) * 2 ** (bits - top)
            direct = D * 2.0**-top
            direct = np.nan_to_num(direct / np.abs(direct).max(axis=0, initial=0))
        reach = np.hstack([rows - rows @ hidden @ hidden.conj().T, direct])
        least = np.linalg.svd(reach, compute_uv=False)[-1] if len(reach) <= reach.shape[1] else 0
        if least > (self.rtol**0.5 if hidden.size else self.rtol):
            return True
        return False if self._is_sure and hidden.size and least <= 100 * self.rtol else None

    def determines(self, F: Array, G: Array) -> bool | None:
        """Whether the sensors determine ``Fᵀx + Gᵀw`` by more than round-off, for unknown w.

        The dual's outputs are the unknown inputs w, of which there may be none.
        """
        hidden, reached = self.modes.hidden, np.isfinite(self.modes.bits)
        if self.controllable and not len(G):
            return True
        if hidden is None or len(F) > len(hidden) or F[~reached].any():
            return None
        units = np.where(reached, 2**self.modes.bits, 1)
        F = F / units[:, None]
        if (abs(hidden.conj().T @ F) > self.rtol**0.5 * np.linalg.norm(F, axis=0)).any():
            return False if self._is_sure else None
        if not len(G):
            return True
        if len(F) > MAX_STATES_TO_COUNT_MODES:
            return None
        A, B, C, D = (to_numbers(part, name, _WHO) for name, part in self.solved.matrices.items())
        system = np.block([[C * units, D, G], [A * units / units[:, None], B / units[:, None], F]])
        return is_strongly_reachable(system, len(G), F.shape[1], 1e3 * self.rtol) or None

    @property
    def _is_sure(self) -> bool:
        return bool(np.isin(self.modes.grades, (Grade.CONTROLLABLE, Grade.UNCONTROLLABLE)).all())


def _error_of_solving(E: Matrix) -> float:
    """Return the relative error that solving with E leaves, whatever the units."""
    sizes = np.abs(matrix := to_numbers(E, "E", _WHO))
    if np.count_nonzero(sizes, axis=1).max(initial=0) <= 1:
        return 0
    down, across = (np.sqrt(np.where(sizes.any(axis), sizes.max(axis), 1)) for axis in (1, 0))
    values = np.linalg.svd(matrix / down[:, None] / across, compute_uv=False)
    condition = float(values[0] / values[values > 1e-14 * values[0]][-1])
    return min(10 * EPS * condition, _MOST_SOLVING_ERROR)


def _noise_behind(model: Model, A: Array, B: Array, modes: Graded) -> Noise | None:
    """Return the entries that may be all error, if the modes in doubt have any in their rows."""
    system = sp.coo_array(np.hstack([A, B]))
    doubted = modes.doubted[system.row, system.col]
    into = doubted & modes.states[system.row]
    if not into.any():
        return None
    sizes = np.abs(system.data)
    return Noise.among(model, system, into | (doubted & (sizes <= 10 * sizes[into].max())))


def _spell_eigenvalue(value: complex, dt: float | None) -> str:
    """Write an eigenvalue, with digits enough to tell a slow sampled one from 1."""
    gap = abs(abs(value) - 1) if dt != 0 else 1
    digits = 4 if not 1e-13 < gap < 1e-2 else 2 - int(np.floor(np.log10(gap)))
    return f"{value:.{digits}g}" if value.imag else f"{value.real:.{digits}g}"
