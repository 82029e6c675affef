"""Random perturbations of a model, and their ranks, on any number of workers."""

from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.core.verification.rank import Rank, exact_rank
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.round_off import (
    RoundOff,
    check_round_off,
    has_symbols,
    is_pattern,
)
from ctrlstruct.core.verification.targets import Targets
from ctrlstruct.model.matrices import nonzeros, to_numbers
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.progress import Progress, Reporter, silently

if TYPE_CHECKING:
    from ctrlstruct.core.verification.findings import Findings


@dataclass(frozen=True, eq=False)
class Trials:
    """Trial k depends on the seed and on k alone, so it does not matter who runs it."""

    centre: Entries  # numbers or free parameters, never symbols
    scale: float
    seed: int

    @classmethod
    def around(cls, entries: Entries, scale: float, seed: int) -> "Trials":
        """Prepare trials in which each symbolic entry varies on its own."""
        if entries.is_symbolic:
            from ctrlstruct.model.symbolic.sympy_matrices import stand_ins

            entries = replace(entries, values=tuple(map(stand_ins, entries.values)))
        return cls(entries, scale, seed)

    def sample(self, trial: int) -> tuple[Entries, np.random.Generator]:
        """Return a trial's entries, and the rest of its random stream."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(trial,)))
        values = tuple(_perturb(values, self.scale, rng) for values in self.centre.values)
        return replace(self.centre, values=values), rng

    def rank(self, trial: int, report: Reporter = silently) -> int:
        """Return a trial's exact Kalman rank."""
        entries, rng = self.sample(trial)
        rank = exact_rank([entries], rng, report).value
        report(1)
        return rank

    def ranks(self, count: int, workers: int | Executor, progress: Progress) -> tuple[int, ...]:
        """Run the first `count` trials."""
        if workers == 1:
            return tuple(self.rank(trial, progress.task()) for trial in range(count))
        if isinstance(workers, Executor):
            pool, futures = None, [workers.submit(self.rank, trial) for trial in range(count)]
        else:
            pool = ThreadPoolExecutor(workers)
            futures = [pool.submit(self.rank, trial, progress.task()) for trial in range(count)]
        try:
            for future in as_completed(futures):
                future.result()
                if pool is None:  # other processes cannot reach the bar
                    progress.task()(1)
            return tuple(future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()
            if pool is not None:
                pool.shutdown(wait=False)


def _perturb(values: NDArray[Any], scale: float, rng: np.random.Generator) -> NDArray[Any]:
    if values.dtype == bool:
        return rng.uniform(0.5, 1.5, len(values))
    change = rng.uniform(-scale, scale, len(values))
    with np.errstate(over="ignore", invalid="ignore"):
        perturbed = values * (1 + change)
    # At the ends of the floats' range, go the way that keeps the entry finite and nonzero.
    lost = ~np.isfinite(perturbed) | (perturbed == 0)
    perturbed[lost] = values[lost] * (1 - change[lost])
    return np.asarray(perturbed)


# The verdicts on a model with one set of inputs: from the exact ranks, and from floating point.

MOST_STATES_FOR_EFFORT = 300  # printing should not wait long for a Riccati equation


@dataclass(frozen=True, eq=False)
class InputCase:
    """The exact ranks are known. What takes floating point is found when it is first asked for."""

    model: Model  # without the inputs that are lost
    lost: tuple[str, ...]
    trials: Trials
    ranks: tuple[int, ...]
    nominal: Rank | None
    rtol: float | None

    @property
    def full(self) -> int:
        """The rank that passes."""
        return self.trials.centre.full

    @property
    def targets(self) -> Targets | None:
        """What is to be steered, if not the whole state."""
        return self.trials.centre.goal  # type: ignore[return-value]

    @property
    def passed(self) -> bool:
        """Whether every trial has full rank."""
        return min(self.ranks) == self.full

    @property
    def is_deficient(self) -> bool:
        """Whether an exact rank is below full."""
        return not self.passed or (self.nominal is not None and self.nominal.value < self.full)

    @cached_property
    def has_values(self) -> bool:
        """Whether every entry is a number."""
        return not (is_pattern(self.model) or has_symbols(self.model))

    @cached_property
    def round_off(self) -> RoundOff:
        """The verdict of floating point on what is to be steered."""
        return check_round_off(self.model, self.rtol, self.targets)

    @cached_property
    def findings(self) -> "Findings | None":
        """The modes of the whole model, if it has values and is not too large."""
        if not self.has_values:
            return None
        is_whole = self.targets is None
        return (self.round_off if is_whole else check_round_off(self.model, self.rtol)).findings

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
        is_whole = self.targets is None or self.targets.are_all_states
        if self.model.varying or (is_whole and self.controllable):
            return self.controllable
        if self.findings is None:
            return False if self._has_mode_at_zero else None
        verdict, readings = self.findings.stabilizable, self.findings.readings
        if verdict is False:
            return False
        # Of the modes that the exact rank shows to be uncontrollable, only so many can decay.
        decaying = (r.may_decay if self._misses_modes else r.suspects_may_decay for r in readings)
        if self._defect > max(decaying):
            return False
        if verdict and self._misses_modes:
            return all(reading.is_stable for reading in readings) or None
        return False if verdict is None and self._has_mode_at_zero else verdict

    @cached_property
    def effort(self) -> float | None:
        """The 2-norm of the LQR gain for Q = I and R = I."""
        from ctrlstruct.algorithms.linalg.riccati import lqr_gain

        model = self.model
        if len(model.names) > MOST_STATES_FOR_EFFORT or model.varying or not self.has_values:
            return None
        try:
            solved = explicit_form(model)
        except ModelError:
            return None
        if self.stabilizable is False:  # a gain could only come from round-off
            return float("inf")
        A, B = (to_numbers(part, "A", "LQR needs") for part in (solved.A, solved.B))
        if np.iscomplexobj(A) or np.iscomplexobj(B):  # the real form has a gain of the same norm
            A, B = (np.block([[M.real, -M.imag], [M.imag, M.real]]) for M in (A, B))
        gain = lqr_gain(A, B, discrete=bool(model.dt)) if len(A) else A
        return float("inf") if gain is None else float(np.linalg.norm(gain, 2) if gain.size else 0)

    @property
    def _defect(self) -> int:
        """The number of modes that the exact rank shows to be uncontrollable."""
        is_whole = self.targets is None or self.targets.are_all_states
        if not is_whole or self.nominal is None or self.nominal.untied:
            return 0
        return self.full - self.nominal.value

    @property
    def _misses_modes(self) -> bool:
        """Whether the exact rank shows more uncontrollable modes than floating point has found."""
        assert self.findings is not None
        found = int(np.count_nonzero(self.findings.modes.grades))
        return found < self._defect if self.findings.is_counted else self._defect > 0 and not found

    @property
    def _has_mode_at_zero(self) -> bool:
        """Whether, in continuous time, a mode at 0 is uncontrollable whatever the values."""
        if self.model.dt != 0:
            return False
        if not self.passed:
            pattern = sp.hstack([nonzeros(self.model.A), nonzeros(self.model.B)], format="csr")
            if len(maximum(Graph.of(sp.csr_array(pattern))).free_rows()):
                return True
        found = self.round_off.findings if self.round_off.holds is False else None
        return (
            found is not None
            and found.controllable is False
            and 0 in found.modes.eigenvalues[found.modes.counted]
        )
