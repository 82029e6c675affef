"""Check by exact ranks which faults the sensors tell apart, and put that into words.

The transfer matrix ``T = C (sE - A)⁻¹ B + D`` is taken at a random s, modulo a random prime.
"""

from collections.abc import Hashable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.modular import pencil
from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.algorithms.modular.system import Residues, Run, is_affordable
from ctrlstruct.core.verification.noise import default_rtol, find_noise
from ctrlstruct.core.verification.rank import untied_note
from ctrlstruct.core.verification.report import Verification
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.round_off import NO_VALUES, is_pattern
from ctrlstruct.core.verify import Trials
from ctrlstruct.model.decimals import SHORT_DIGITS
from ctrlstruct.model.matrices import nonzeros, storage_of
from ctrlstruct.model.model import Model, jacobian_notes
from ctrlstruct.model.names import Names
from ctrlstruct.structure.faults.search import Goal, Isolability
from ctrlstruct.support.advice import joined
from ctrlstruct.support.arrays import Floats, Ints, Mask, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_DENSE_RANK_STATES, MAX_LISTED_NAMES
from ctrlstruct.support.printing import Summary, count
from ctrlstruct.support.progress import Progress, Reporter, silently

_PROJECTIONS = 3  # of a fault's column; two distinct ones then agree once in 10**18 times
_PRIMES = 2  # must agree before a shortfall is believed
_SAMPLED_DIGITS = 10  # that a matrix exponential keeps of the small entries in a stiff model


@dataclass(frozen=True, eq=False)
class Promise:
    """What the sensors are to tell about the faults."""

    names: Names
    goal: Goal
    wanted: Isolability

    @property
    def full(self) -> int:
        """The number of faults about which there is something to tell."""
        return int(self.wanted.detectable.sum())

    @property
    def is_partial(self) -> bool:
        """Whether some of the goal is out of reach."""
        every = np.arange(len(self.names))
        return bool(self.wanted.lacks(Isolability(every, every >= 0), self.goal).any())

    def kept(self, found: Isolability) -> int:
        """Count those for which `found` keeps the promise."""
        return self.full - int(found.lacks(self.wanted, self.goal).sum())

    def facts(self, found: Isolability) -> list[tuple[str, str]]:
        """List what stays hidden."""
        names, facts = self.names, []
        if not found.detectable.all():
            facts.append(("undetectable", names.listing(np.flatnonzero(~found.detectable))))
        if groups := found.confusions:
            text = joined("; ", map(names.listing, groups[:MAX_LISTED_NAMES]))
            more = len(groups) - MAX_LISTED_NAMES
            facts.append(("confused", text + f"; and {more:,} more groups" if more > 0 else text))
        if self.goal == "estimate" and (lost := found.detectable & ~found.estimable).any():
            facts.append(("not estimable", names.listing(np.flatnonzero(lost))))
        return facts

    def attributes(self, found: Isolability) -> dict[str, Any]:
        """Return the same by name, for a program."""
        pairs = sorted(pair for group in found.confusions for pair in combinations(group, 2))
        labels = self.names.take()
        return {
            "faults": labels,
            "undetectable": self.names.take(np.flatnonzero(~found.detectable)),
            "confused": tuple((labels[i], labels[j]) for i, j in pairs),
            "estimable": self.names.take(np.flatnonzero(found.estimable)),
        }

    def plot(self, found: Isolability, ax: Any, title: str) -> Any:
        """Draw which fault can be told from which."""
        from ctrlstruct.plotting.charts import plot_isolability

        return plot_isolability(found.matrix, found.detectable, self.names.text, ax, title)

    def verified(
        self, model: Model, trials: int, scale: float, seed: int, workers: int | Executor
    ) -> Verification:
        """Check a model from `Faults.posed`."""
        model = replace(model, disturbances=())
        entries = Entries.of(model, outputs=True)
        perturbed = _FaultTrials(Trials.around(entries, scale, seed).centre, scale, seed, self)
        rng = np.random.default_rng(seed)
        with Progress("Verifying", trials + 1) as progress:
            ranks = perturbed.ranks(trials, workers, progress)
            report = progress.task()
            own = [self.check(each, rng, report) for each in _readings(entries, model)]
        found = min(own, key=self.kept)
        if min(ranks) < self.kept(found):
            found = self.check(*perturbed.sample(ranks.index(min(ranks))))
        rank, untied = min(map(self.kept, own)), entries.reduced(rng)[2]
        doubts = [untied_note(untied)] if untied else []
        if rank == self.full and (noise := find_noise(model)):
            clean = Entries.of(noise.removed(), outputs=True)
            with suppress(ModelError):  # the pencil has become singular
                rank_without = self.kept(self.check(clean, rng))
                doubts += [noise.note("The verdict")] if rank_without < rank else []
        return FaultVerification(ranks, rank, seed, (), model, perturbed, found, tuple(doubts))

    def check(
        self, entries: Entries, rng: np.random.Generator, report: Reporter = silently
    ) -> Isolability:
        """Take the exact ranks, and again modulo another prime if they fall short."""
        attempts = []
        for _ in range(_PRIMES):
            try:
                attempts.append(_exact(*_transfer(entries, rng, report), len(self.names), rng))
            except pencil.ZeroDeterminantError:
                continue
            if self.kept(attempts[-1]) == self.full:
                break
        if not attempts:
            raise ModelError("The equations do not determine the states: sE - A is singular.")
        return max(attempts, key=self.kept)


@dataclass(frozen=True, eq=False)
class _FaultTrials(Trials):
    promise: Promise

    def rank(self, trial: int, report: Reporter = silently) -> int:
        found = self.promise.check(*self.sample(trial), report)
        report(1)
        return self.promise.kept(found)


@dataclass(frozen=True, eq=False, repr=False)
class FaultVerification(Verification):
    """Each rank counts the faults about which the sensors tell what they were chosen to."""

    _model: Model
    _trials: _FaultTrials
    _found: Isolability  # at the model's own values, unless a trial is worse
    _doubts: tuple[str, ...]  # why a pass is uncertain

    margins = None

    @property
    def passed(self) -> bool:
        """Whether the trials and the model's own values all reach the goal."""
        return min(self.ranks) == self.nominal_rank == self.full_rank

    @property
    def full_rank(self) -> int:
        """The number of faults that were to be detectable."""
        return self._trials.promise.full

    @property
    def observable(self) -> bool | None:
        """The same as `passed`, or None where the ranks do not decide."""
        return None if self._model.varying or (self._doubts and self.passed) else self.passed

    @property
    def undetectable(self) -> tuple[Hashable, ...]:
        """The faults that do not show, at the model's own values."""
        return tuple(self._trials.promise.attributes(self._found)["undetectable"])

    @property
    def confused(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The pairs of the other faults that cannot be told apart there."""
        return tuple(self._trials.promise.attributes(self._found)["confused"])

    def sample(self, k: int) -> tuple[Matrix, ...]:
        """Return a trial's A, B, C, D and any E. The inputs are disturbances, and then faults."""
        parts = self._trials.sample(range(len(self.ranks))[k])[0].matrices().values()
        is_sparse = storage_of(self._model.A) == "sparse"
        return tuple(part.copy() if is_sparse else part.toarray() for part in parts)

    def _plot(self, **drawing: Any) -> Any:
        title = self._summary().headline if drawing["title"] is None else drawing["title"]
        return self._trials.promise.plot(self._found, drawing["ax"], title)

    def _summary(self) -> Summary:
        promise, model, full = self._trials.promise, self._model, self.full_rank
        aim = f"{promise.goal} the faults"
        if promise.is_partial:
            aim += " as far as they were chosen to. Some faults stay hidden"
        notes = [*self._doubts, *jacobian_notes(model)]
        if model.varying:
            headline = f"Undecided: {model.varying}."
        elif min(self.ranks) < full:
            headline = f"Failed: the sensors of perturbed systems do not {aim}."
        elif not self.passed:
            headline = f"Failed: at the model's own values the sensors do NOT {aim}."
            notes.append("The cause is an exact relation between entries, such as identical parts.")
        elif self._doubts:
            headline = f"Passed the exact ranks, but it is uncertain whether the sensors {aim}."
        elif is_pattern(model):
            headline = f"Passed: for almost all values, the sensors {aim}."
            notes.append(NO_VALUES)
        else:
            headline = f"Passed: the sensors {aim}."
        of_all = f"of {count(full, 'fault')}"
        facts = [
            ("perturbed", f"{min(self.ranks):,} {of_all} in {count(len(self.ranks), 'trial')}")
        ]
        if not is_pattern(model):
            facts.append(("own values", f"{self.nominal_rank:,} {of_all}"))
        return Summary(headline, facts + promise.facts(self._found), notes)


def _readings(entries: Entries, model: Model) -> list[Entries]:
    """Add a rounded reading, in which parts that differ only by their errors are identical."""
    digits = np.clip(int(-np.log10(default_rtol(model))), 1, SHORT_DIGITS)
    rtol = 10.0 ** -(min(digits, _SAMPLED_DIGITS) if model.dt else digits)
    values = tuple(
        np.char.mod(f"%.{digits}g", _merged(part, rtol)).astype(float)
        if part.dtype.kind == "f"
        else part
        for part in entries.values
    )
    if entries.is_symbolic or all(map(np.array_equal, values, entries.values)):
        return entries.readings()
    return [*entries.readings(), replace(entries, values=values, typed=True)]


def _merged(values: Floats, rtol: float) -> Floats:
    """Give one size to entries whose sizes agree, since rounding may part the closest two."""
    sizes, at = np.unique(np.abs(values), return_inverse=True)
    is_first = np.diff(sizes, prepend=-np.inf) > rtol * sizes
    firsts = sizes[is_first][np.cumsum(is_first) - 1]
    # A long run of small steps must not become one value.
    return np.asarray(
        np.copysign(np.where(sizes - firsts <= rtol * sizes, firsts, sizes)[at], values)
    )


def _transfer(entries: Entries, rng: np.random.Generator, report: Reporter) -> tuple[Ints, int]:
    """Return Tᵀ at a random point, and the prime."""
    prime, parts, _ = entries.reduced(rng)
    n, inputs = parts["B"].shape
    if "C" not in parts:
        return np.zeros((inputs, 0), dtype=np.int64), prime
    E = parts.get("E", sp.eye_array(n, dtype=np.int64))
    shifted, zero = sp.csr_array(E * int(rng.integers(prime)) - parts["A"]), sp.csr_array((n, n))
    shifted.data %= prime
    most = MAX_DENSE_RANK_STATES**2
    plan = pencil.ordering(nonzeros(shifted), nonzeros(zero), most)
    if not is_affordable(n, n, n + plan.fill) or max(parts["D"].shape) ** 2 > most:
        raise ModelError(
            f"This model of {n:,} states is too large for an exact rank of its faults."
        )
    factors = pencil.factor(shifted, zero, prime, plan, n * n, report)
    C = parts["C"][:, factors.variables]
    run = Run(Residues(prime, zero, parts["B"], C=C, D=parts["D"], pencil=factors))
    columns = []
    for impulse in np.eye(inputs, dtype=np.uint32):
        run.step(impulse)
        columns.append(run.output(impulse))
    return np.array(columns), prime


def _exact(columns: Ints, prime: int, size: int, rng: np.random.Generator) -> Isolability:
    """Compare the last `size` columns of T, where the others cannot reach."""

    def normals(vectors: Ints) -> Ints:
        span = Span(vectors.shape[1], prime)
        for vector in vectors if span.n else ():
            if not span.is_everything:
                span.add(vector)
        return np.array([span.random_normal(rng) for _ in range(_PROJECTIONS)])

    residuals = normals(columns[:-size])
    seen = (columns[-size:, None] * residuals % prime).sum(axis=2) % prime
    leading = [next(filter(None, row), 1) for row in seen.tolist()]
    directions = seen * np.array([[pow(entry, -1, prime)] for entry in leading]) % prime
    # A fault is estimable if it is zero in every input that leaves the sensors at zero.
    estimable: Mask = normals(columns.T)[:, -size:].sum(axis=0) == 0
    return Isolability.of(directions, seen.sum(axis=1) > 0, estimable)
