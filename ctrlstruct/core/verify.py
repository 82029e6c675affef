"""Check a design by the definition: perturb the nonzeros, and take the rank of [B AB A²B ...].

If (A, B) is structurally controllable, then so is almost every pair with its zero pattern in the
ordinary sense, and an arbitrarily small perturbation of the nonzeros gives full rank (Lin, 1974).
The rank is exact. That of the model's own values follows, and then a test of round-off.
"""

import secrets
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from itertools import chain, combinations
from math import comb
from numbers import Integral
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.core.augment import augmented
from ctrlstruct.core.candidates import oriented, read_side, without_roles
from ctrlstruct.core.selection import Choice, addition_of, purpose_of
from ctrlstruct.core.verification.case import InputCase
from ctrlstruct.core.verification.margins import check_rtol
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.core.verification.rank import Rank, TooCostlyError, check_size, exact_rank
from ctrlstruct.core.verification.report import Verification
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.targets import goal_of
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.matrices import drop_small
from ctrlstruct.model.model import Model
from ctrlstruct.model.roles import without_disturbances, without_inputs
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import ModelError, check_count, check_failures, check_number
from ctrlstruct.support.limits import MAX_LOSSES, MAX_NOMINAL_RANK_WORK
from ctrlstruct.support.printing import Report
from ctrlstruct.support.progress import Progress, Reporter, silently
from ctrlstruct.support.side import Side

_MOST_STORED = 10**8  # entries, over all the losses
_Loss: TypeAlias = tuple[str, tuple[str, ...]]  # the name of a set of devices, and their inputs


def verify(
    model: Any,
    B: Any = None,
    *,
    sensors: bool = False,
    C: Any = None,
    targets: Any = None,
    failures: int = 0,
    rtol: float | None = None,
    trials: int = 10,
    scale: float = 0.01,
    rng: int | np.random.Generator | None = None,
    workers: int | Executor = 1,
    tol: float = 0,
) -> Verification:
    """Check that a model is controllable, or observable, by three tests.

    The exact Kalman ranks of randomly perturbed copies test the zero pattern. The exact rank of the
    model itself tests its own values. The Popov–Belevitch–Hautus (PBH) test, in floating point,
    finds the modes that are controllable only because of round-off. None of the three uses the
    graph tests of `diagnose`, so they check its answer independently.

    Parameters
    ----------
    model, C, tol
        As in `as_model`.
    B : matrix, Selection, Design or Loop, optional
        A matrix is as in `as_model`. The devices of a choice are added as by `augment`, and are
        verified for what they were chosen for: their side, targets and failures. `passed` then
        also needs the own values to pass after `nominal_inputs`, and the strong test after
        `strong_inputs`. A design that need not be controllable passes if it is stabilizable.
        After `fault_sensors` the ranks count the faults that are told apart, the own values must
        pass too, and the result also has ``undetectable`` and ``confused``.
    sensors : bool, default False
        Ask about observability. Any disturbances are taken as known.
    targets : states or "outputs", optional
        Ask only whether these can be steered, or determined, as in `kalman_rank`.
    failures : int, default 0
        Repeat the tests after every loss of up to this many inputs. `Verification.vital` then
        names the inputs that the model cannot do without.
    rtol : float, optional
        As in `controllability_margins`.
    trials : int, default 10
        The number of perturbed systems.
    scale : float, default 0.01
        Each nonzero of A, B and E changes by a random relative amount up to this, in (0, 1].
        Zeros stay zero, and entries without a value are drawn at random.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same report.
    workers : int or concurrent.futures.Executor, default 1
        A number of threads, or an executor to run the trials. The ranks do not depend on it.

    Returns
    -------
    Verification

    Raises
    ------
    ModelError
        If the model is past the limit of `kalman_rank`, or there are more than 2,000 ways to
        lose the inputs.

    See Also
    --------
    kalman_rank : The exact rank alone.
    controllability_margins : How far each mode is from being uncontrollable.
    diagnose : Which states make the pattern fail, from its graph.

    Notes
    -----
    The model is controllable if ``[λE - A, B]`` has full rank for every finite λ, and
    stabilizable if it has for every λ that does not decay.

    Examples
    --------
    >>> cs.verify([[0, 1], [-2, -3]], [0, 1])
    Passed: the model is controllable.
      perturbed:  rank 2 of 2 in 10 trials
      own values: rank 2 of 2
      effort:     an LQR gain of 0.33, for Q = I and R = I
    >>> cart = [[0, 1], [0, -1]]
    >>> cs.verify(cart, sensors=True, C=[0, 1]).observable
    False
    >>> cs.verify(cart, cs.minimum_sensors(cart)).observable
    True
    """
    _check_options(trials, scale, workers)
    seed, rtol, failures = _seed(rng), check_rtol(rtol), check_failures(failures)
    with Progress("Reading the model", 1):  # which takes long for many symbols
        questions = _questions(model, B, C, Side.of(sensors), tol)
    cases: list[InputCase] = []
    for plant, side, purpose in questions:
        if purpose.verifier is not None and targets is None:
            if failures:
                raise ValueError(Text(Option("failures"), " cannot be checked for these devices."))
            return cast(Verification, purpose.verifier(plant, trials, scale, seed, workers))
        purpose = purpose._replace(
            failures=failures or purpose.failures,
            rtol=rtol or purpose.rtol,
            goal=purpose.goal if targets is None else goal_of(plant, targets, side),
        )
        if purpose.goal is None:
            plant = without_roles(plant)
        whole = Entries.of(plant, purpose.goal)
        check_size(whole)
        losses = _losses(plant, side, purpose, whole)
        with Progress("Verifying", len(losses) * (trials + 1)) as progress:
            for loss, lost in losses:
                rest = without_inputs(plant, np.isin(plant.inputs, lost))
                if lost and purpose.goal is None:
                    rest = without_roles(rest)  # an input's filter is lost with it
                entries = Entries.of(rest, purpose.goal) if lost else whole
                perturbed = Trials.around(entries, scale, seed)
                ranks = perturbed.ranks(trials, workers, progress)
                nominal = _own_rank(entries, seed, progress.task())
                case = InputCase(rest, side, purpose, lost, loss, perturbed.sample, ranks, nominal)
                cases.append(case)
    lowest = min(cases, key=lambda case: min(case.ranks) - case.full)
    defects = [case.full - case.nominal.value for case in cases if case.nominal is not None]
    is_known = len(defects) == len(cases) or any(defects)
    nominal_rank = lowest.full - max(defects) if is_known else None
    return Verification(lowest.ranks, nominal_rank, seed, tuple(cases))


@dataclass(frozen=True, eq=False)
class Trials:
    """Random perturbations of a model. Trial k depends on the seed and k, not on who runs it."""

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
    """Multiply each nonzero by a random factor near 1. A free parameter is drawn near 1."""
    if values.dtype == bool:
        return rng.uniform(0.5, 1.5, len(values))
    change = rng.uniform(-scale, scale, len(values))
    with np.errstate(over="ignore", invalid="ignore"):
        perturbed = values * (1 + change)
    # At the ends of the floats' range, go the way that keeps the entry finite and nonzero.
    lost = ~np.isfinite(perturbed) | (perturbed == 0)
    perturbed[lost] = values[lost] * (1 - change[lost])
    return np.asarray(perturbed)


def _own_rank(entries: Entries, seed: int, report: Reporter) -> Rank | None:
    """Return the rank without perturbation, or None if it is too costly."""
    rng = np.random.default_rng(seed)
    try:
        return exact_rank(entries.readings(), rng, report, MAX_NOMINAL_RANK_WORK)
    except TooCostlyError:
        return None


def _questions(
    model: Any, B: Any, C: Any, side: Side, tol: float
) -> list[tuple[Model, Side, Purpose]]:
    """Return for each side asked about a copy of the model or its dual, and what to check."""
    choices = [B.actuators, B.sensors] if isinstance(getattr(B, "actuators", 0), Choice) else [B]
    if isinstance(choices[0], Choice):
        offers = [addition_of(choice).offer for choice in choices]
        asked = [(offer.side, purpose_of(x)) for offer, x in zip(offers, choices, strict=True)]
        if side.is_dual and side not in dict(asked):
            raise ValueError("These are actuators, so they cannot be verified with sensors=True.")
        plant = augmented(read_model(model, C=C, tol=tol, keep="all"), B)
        for name in (offer.side.matrix for offer in offers if not offer.are_states):
            plant = replace(plant, **{name: drop_small(getattr(plant, name), tol)})
    elif isinstance(B, Report):
        kind = type(B).__name__
        raise TypeError(f"B must be a matrix, a Selection, a Design or a Loop, not {kind}.")
    else:
        asked = [(side, Purpose())]
        plant = oriented(read_side(model, side, B, C, tol=tol, keep="all"), side)
    # Floating point is consulted only when it is asked for, so the user's arrays are copied.
    plant = replace(plant, **{name: matrix.copy() for name, matrix in plant.matrices.items()})
    return [(oriented(plant, side), side, purpose) for side, purpose in asked]


def _losses(model: Model, side: Side, purpose: Purpose, entries: Entries) -> list[_Loss]:
    """Return every set of up to `failures` devices, the smallest sets first."""
    inputs = without_disturbances(model).inputs
    widths = (1,) * (len(inputs) - sum(purpose.widths)) + purpose.widths
    ends = np.cumsum(widths, dtype=int)
    devices = [inputs[end - width : end] for width, end in zip(widths, ends, strict=True)]
    sizes = range(min(purpose.failures, len(devices)) + 1)
    most = max(min(MAX_LOSSES, _MOST_STORED // (1 + sum(map(len, entries.values)))), 1)
    if sum(comb(len(devices), size) for size in sizes[: MAX_LOSSES.bit_length() + 1]) - 1 > most:
        raise ModelError(
            Text(
                Option("failures", purpose.failures),
                f" leaves more than {most:,} ways to lose some of these {len(devices):,} "
                f"{side.signal}s, which is the limit for a model of this size. ",
                side.asking("weak_points"),
                f" finds the {side.signal}s that the pattern cannot spare.",
            )
        )
    # A device with several channels is known by the name that they share.
    names = {own: own[0].removesuffix("[0]") if len(own) > 1 else own[0] for own in devices}
    sets = (lost for size in sizes for lost in combinations(devices, size))
    return [(" + ".join(names[own] for own in lost), tuple(chain(*lost))) for lost in sets]


def _check_options(trials: Any, scale: Any, workers: Any) -> None:
    check_count("trials", trials)
    if not isinstance(workers, Integral | Executor):
        kinds = "a whole number or a concurrent.futures.Executor"
        raise TypeError(f"workers must be {kinds}, not {type(workers).__name__}.")
    if not isinstance(workers, Executor):
        check_count("workers", workers)
    if not 0 < check_number("scale", scale) <= 1:
        raise ValueError(
            f"scale must be above 0 and at most 1, but it is {scale}. "
            "For the rank at the model's own values, use kalman_rank."
        )


def _seed(rng: Any) -> int:
    if rng is None:
        return secrets.randbits(53)  # survives JSON
    if not isinstance(rng, Integral):
        return int(np.random.default_rng(rng).integers(2**53))
    if int(rng) < 0:
        raise ValueError(f"rng must be a seed of at least 0 or a Generator, but it is {rng}.")
    return int(rng)
