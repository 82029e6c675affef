"""Check a design: its pattern and its own values by exact ranks, and then round-off."""

import secrets
from concurrent.futures import Executor
from dataclasses import replace
from itertools import combinations
from math import comb
from numbers import Integral, Real
from typing import Any

import numpy as np

from ctrlstruct.core.verification.case import InputCase, Trials
from ctrlstruct.core.verification.margins import check_rtol
from ctrlstruct.core.verification.rank import TooCostlyError, check_size, exact_rank
from ctrlstruct.core.verification.report import Verification
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.targets import Targets
from ctrlstruct.model.convert import as_model, read_model
from ctrlstruct.model.model import Model
from ctrlstruct.model.roles import without_inputs
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.errors import ModelError, check_count, check_failures
from ctrlstruct.support.progress import Progress

MOST_LOSSES = 2_000  # each takes `trials` + 1 ranks
_MOST_STORED = 10**8  # entries, over all the losses
_MOST_NOMINAL_WORK = 5 * 10**9  # some seconds; past it, only kalman_rank goes on


def verify(
    model: Any,
    B: Any = None,
    *,
    targets: Any = None,
    failures: int = 0,
    rtol: float | None = None,
    trials: int = 10,
    scale: float = 0.01,
    rng: int | np.random.Generator | None = None,
    workers: int | Executor = 1,
    tol: float = 0,
) -> Verification:
    """Check that a model is controllable, by three tests.

    The exact Kalman ranks of randomly perturbed copies test the zero pattern. The exact rank of the
    model itself tests its own values. The Popov–Belevitch–Hautus (PBH) test, in floating point,
    finds the modes that are controllable only because of round-off. None of the three uses the
    graph tests of `diagnose`, so they check its answer independently.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.
    targets : states or "outputs", optional
        Ask only whether these can be steered, as in `kalman_rank`.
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
    """
    _check_options(trials, scale, workers)
    seed, rtol, failures = _seed(rng), check_rtol(rtol), check_failures(failures)
    with Progress("Reading the model", 1):  # which takes long for many symbols
        given = read_model(model, B, tol=tol, keep="performance")
        checked = replace(as_model(given), hidden_inputs=given.hidden_inputs)  # a copy, read later
        goal = None if targets is None else Targets.of(checked, targets)
        whole = Entries.of(checked, goal)
    check_size(whole)
    losses, cases = _losses(checked, failures, whole), []
    with Progress("Verifying", len(losses) * (trials + 1)) as progress:
        for loss in losses:
            rest = without_inputs(checked, np.isin(np.arange(len(checked.inputs)), loss))
            entries = Entries.of(rest, goal) if loss else whole
            runner = Trials.around(entries, scale, seed)
            ranks, own = runner.ranks(trials, workers, progress), np.random.default_rng(seed)
            try:
                nominal = exact_rank(entries.readings(), own, progress.task(), _MOST_NOMINAL_WORK)
            except TooCostlyError:
                nominal = None
            lost = tuple(checked.inputs[column] for column in loss)
            cases.append(InputCase(rest, lost, runner, ranks, nominal, rtol))
    known = [case.nominal.value for case in cases if case.nominal is not None]
    is_known = len(known) == len(cases) or min(known, default=whole.full) < whole.full
    lowest = min((case.ranks for case in cases), key=min)
    return Verification(lowest, min(known) if is_known else None, seed, tuple(cases), failures)


def _losses(model: Model, failures: int, entries: Entries) -> list[tuple[int, ...]]:
    """Return every set of up to so many inputs, the smallest first."""
    inputs = len(model.inputs)
    sizes = range(min(failures, inputs) + 1)
    most = max(min(MOST_LOSSES, _MOST_STORED // (1 + sum(map(len, entries.values)))), 1)
    if sum(comb(inputs, size) for size in sizes[: MOST_LOSSES.bit_length() + 1]) - 1 > most:
        raise ModelError(
            Text(Option("failures", failures), f" leaves more than {most:,} ways to lose some of ")
            + f"these {inputs:,} inputs, which is the limit for a model of this size. "
            + Text(Call("weak_points"), " finds the inputs that the pattern cannot spare.")
        )
    return [loss for size in sizes for loss in combinations(range(inputs), size)]


def _check_options(trials: Any, scale: Any, workers: Any) -> None:
    check_count("trials", trials)
    if not isinstance(workers, Integral | Executor):
        kinds = "a whole number or a concurrent.futures.Executor"
        raise TypeError(f"workers must be {kinds}, not {type(workers).__name__}.")
    if not isinstance(workers, Executor):
        check_count("workers", workers)
    if not isinstance(scale, Real):
        raise TypeError(f"scale must be a number, not {type(scale).__name__}.")
    if not 0 < float(scale) <= 1:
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
