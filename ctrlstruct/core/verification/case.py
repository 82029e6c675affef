"""The verdicts on a model with one set of inputs: from the exact ranks, and from floating point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.core.candidates import oriented
from ctrlstruct.core.verification.noise import is_inexact
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.core.verification.rank import Rank
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.round_off import (
    RoundOff,
    check_round_off,
    has_values,
)
from ctrlstruct.core.verification.targets import RankGoal
from ctrlstruct.model.matrices import nonzeros, to_numbers
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.model.roles import without_disturbances
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_EFFORT_STATES
from ctrlstruct.support.printing import Report
from ctrlstruct.support.side import Side

if TYPE_CHECKING:
    from ctrlstruct.core.verification.findings import Findings

WORST_FIRST = False, None, True  # failed, undecided, passed
_HUGE_GAIN = 1e6  # in balanced units, so that a measurement needs six digits to be of use


@dataclass(frozen=True, eq=False)
class InputCase:
    """The exact ranks are known. What takes floating point is found when it is first asked for.

    For sensors the models are duals, so that `controllable` means observable.
    """

    plant: Model  # without the inputs that are lost, but with the signals that have a role
    side: Side
    purpose: Purpose
    lost: tuple[str, ...]  # those inputs
    loss: str  # the devices that they belong to, as printed
    sample: Callable[[int], tuple[Entries, Any]]  # gives a trial's entries first
    ranks: tuple[int, ...]
    nominal: Rank | None

    @cached_property
    def model(self) -> Model:
        """The model whose inputs are all actuators."""
        return without_disturbances(self.plant)

    @property
    def goal(self) -> RankGoal | None:
        """What the ranks measure, if not the whole state."""
        return self.purpose.goal

    @property
    def full(self) -> int:
        """The rank that passes."""
        return len(self.model.names if self.goal is None else self.goal)

    @property
    def passed(self) -> bool:
        """Whether every trial has full rank."""
        return min(self.ranks) == self.full

    @property
    def serves(self) -> bool:
        """Whether the devices do what they were chosen for. Without a choice, that is `passed`."""
        needs, rtol = self.purpose.needs, self.purpose.rtol
        if self.further is not None and not self.further:
            return False
        if needs == "stabilizable" and self.stabilizable is not None:
            return self.stabilizable
        if needs == "values":
            is_exact = rtol is None and not is_inexact(self.model)
            return not self.is_deficient and (is_exact or self.round_off.holds is not False)
        return self.passed

    @cached_property
    def further(self) -> Report | None:
        """The result of the purpose's own test, if it has one."""
        return None if self.purpose.check is None else self.purpose.check(self.model)

    @property
    def verdict(self) -> bool | None:
        """Whether the model is controllable, or stabilizable if that is all that it needs."""
        return self.stabilizable if self.purpose.needs == "stabilizable" else self.controllable

    @property
    def standing(self) -> tuple[bool, int]:
        """A key that sorts cases from the worst to the best."""
        return self.serves, WORST_FIRST.index(self.verdict)

    @property
    def accuracy(self) -> float | None:
        """The model's own accuracy, unless `rtol` overrides it."""
        return None if self.purpose.rtol else self.model.accuracy

    @property
    def is_deficient(self) -> bool:
        """Whether an exact rank is below full."""
        return not self.passed or (self.nominal is not None and self.nominal.value < self.full)

    @cached_property
    def has_values(self) -> bool:
        """Whether every entry is a number."""
        return has_values(self.model)

    @cached_property
    def round_off(self) -> RoundOff:
        """The verdict of floating point on the goal."""
        return check_round_off(self.plant, self.purpose.rtol, self.side, self.goal)

    @cached_property
    def findings(self) -> "Findings | None":
        """The modes of the whole model, if it has values and is not too large."""
        if not self.has_values:
            return None
        if self.goal is None:
            return self.round_off.findings
        return check_round_off(self.model, self.purpose.rtol, self.side).findings

    @property
    def controllable(self) -> bool | None:
        """Whether the pattern, the model's own values and round-off all hold."""
        if self.model.varying:
            return None
        if self.is_deficient or self.round_off.holds is False:
            return False
        return None if self.nominal is None or self.nominal.untied else self.round_off.holds

    @property
    def stabilizable(self) -> bool | None:
        """Whether every mode of the whole model is controllable, or decays."""
        is_whole = self.goal is None or self.goal.are_all_states
        if self.model.varying or (is_whole and self.controllable):
            return self.controllable
        if self.findings is None:
            return False if self._has_mode_at_zero else None
        verdict, readings = self.findings.stabilizable, self.findings.readings
        if verdict is False:
            return False
        # Of the modes that the exact rank shows to be uncontrollable, only so many can decay.
        rank = self.nominal
        defect = self.full - rank.value if is_whole and rank and not rank.untied else 0
        found = np.count_nonzero(self.findings.modes.grades)
        misses_modes = found < defect if self.findings.is_counted else defect > 0 and not found
        if defect > max(r.may_decay if misses_modes else r.suspects_may_decay for r in readings):
            return False
        if verdict and misses_modes:
            return all(reading.is_stable for reading in readings) or None
        return False if verdict is None and self._has_mode_at_zero else verdict

    @cached_property
    def effort(self) -> float | None:
        """The 2-norm of the LQR gain for Q = I and R = I."""
        if self._real_form is None:
            return None
        if self.stabilizable is False:  # a gain could only come from round-off
            return float("inf")
        return self._gain(*self._real_form)

    @cached_property
    def is_weak(self) -> bool:
        """Whether LQR fails, or needs a huge gain, in units that the model itself sets."""
        if self._real_form is None or self.findings is None:
            return False
        if all(reading.is_stable for reading in self.findings.readings):
            return False
        A, B = self._real_form
        identity = np.eye(len(A)) * bool(self.model.dt)
        A, B = _in_own_units(A - identity, B, free_time=not self.model.dt)
        return self.stabilizable is False or self._gain(A + identity, B) > _HUGE_GAIN

    @cached_property
    def _real_form(self) -> tuple[NDArray[Any], NDArray[Any]] | None:
        """A and B as real numbers and without E, if the model is fit for a Riccati equation."""
        model, side = self.model, self.side
        if len(model.names) > MAX_EFFORT_STATES or model.varying or not self.has_values:
            return None
        try:
            solved = oriented(explicit_form(oriented(model, side)), side)
        except ModelError:
            return None
        A, B = (to_numbers(part, "A", "LQR needs") for part in (solved.A, solved.B))
        if np.iscomplexobj(A) or np.iscomplexobj(B):  # the real form has a gain of the same norm
            A, B = (np.block([[M.real, -M.imag], [M.imag, M.real]]) for M in (A, B))
        return A, B

    def _gain(self, A: NDArray[Any], B: NDArray[Any]) -> float:
        from ctrlstruct.algorithms.linalg.riccati import lqr_gain

        gain = lqr_gain(A, B, discrete=bool(self.model.dt)) if len(A) else A
        return float("inf") if gain is None else float(np.linalg.norm(gain, 2) if gain.size else 0)

    @property
    def _has_mode_at_zero(self) -> bool:
        """Whether, in continuous time, a mode at 0 is uncontrollable whatever the values."""
        if self.model.dt != 0:
            return False
        if not self.passed:
            pattern = sp.hstack([nonzeros(self.model.A), nonzeros(self.model.B)], format="csr")
            if len(maximum(Graph.of(sp.csr_array(pattern))).free_rows()):
                return True
        found = self.round_off.findings
        if found is None or self.round_off.holds is not False or found.controllable is not False:
            return False
        return 0 in found.modes.eigenvalues[found.lost]


def _in_own_units(A: NDArray[Any], B: NDArray[Any], *, free_time: bool) -> list[NDArray[Any]]:
    """Rescale states, inputs and perhaps time, to a result that is the same from any units.

    Balancing alone stops at a point that depends on its start. So it starts from the one scaling
    that evens out the entries' logarithms by least squares (Curtis and Reid, 1972).
    """
    from ctrlstruct.algorithms.linalg.balancing import balance

    n, rate = len(A), np.abs(np.linalg.eigvals(A)).max() or 1
    system = np.pad(np.hstack([A, B]) / rate, ((0, B.shape[1]), (0, 0)))
    logs = np.log(np.abs(np.where(system, system, 1)))
    links = 1.0 * (system != 0) + (system != 0).T
    laplacian = np.diag(links.sum(axis=1)) - links
    units = np.linalg.lstsq(laplacian, logs.sum(axis=1) - logs.sum(axis=0), rcond=None)[0]
    system = system[:n] * np.exp(units - units[:n, None])
    # The factor keeps entries that are now 1 off the powers of two, at which balancing rounds.
    system = np.hstack(balance(*np.hsplit(1.3 * system, [n]))) / 1.3
    return np.hsplit(system / (np.abs(system).max() or 1) if free_time else system * rate, [n])
