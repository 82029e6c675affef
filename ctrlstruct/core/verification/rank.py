"""The exact Kalman rank: which method, how many primes, and how large a model."""

from collections.abc import Callable
from dataclasses import replace
from math import isqrt
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ctrlstruct.algorithms.modular import wiedemann
from ctrlstruct.algorithms.modular.arithmetic import random_prime
from ctrlstruct.algorithms.modular.elimination import MOST_STATES_IN_NUMPY, Subspace
from ctrlstruct.algorithms.modular.system import Residues, is_affordable
from ctrlstruct.core.candidates import read_side, without_roles
from ctrlstruct.core.verification.residues import INSTEAD, Entries
from ctrlstruct.core.verification.round_off import fails_when_inexact
from ctrlstruct.core.verification.targets import RankGoal, Targets, goal_of
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Text
from ctrlstruct.support.compilation import in_background
from ctrlstruct.support.errors import ModelError, warn
from ctrlstruct.support.limits import MAX_DENSE_RANK_STATES, MAX_SPARSE_RANK_WORK, MAX_TARGETS
from ctrlstruct.support.printing import count
from ctrlstruct.support.progress import Progress, Reporter, silently
from ctrlstruct.support.side import Side

Method: TypeAlias = Callable[[Residues, np.random.Generator, Reporter], int]

_PRIMES = 2  # must agree before a rank below n is believed


class Rank(NamedTuple):
    """A Kalman rank, and the symbolic terms whose ties it had to ignore."""

    value: int
    untied: tuple[str, ...] = ()


class TooCostlyError(Exception):
    """The rank may be below n, and finding it would take more work than was allowed."""


def kalman_rank(
    model: Any,
    B: Any = None,
    *,
    sensors: bool = False,
    C: Any = None,
    targets: Any = None,
    tol: float = 0,
) -> int:
    """Compute the exact rank of ``[B AB A²B ...]`` at a model's own values.

    There is no round-off and no threshold. A float of up to 12 digits is read both as the decimal
    that was typed and as the binary fraction that is stored, and the lower rank counts. Symbols and
    entries without values take random values, the same wherever a symbol occurs. The work is done
    modulo a random prime. A full rank is then certain; a lower one is checked with a second prime.
    It warns of a full rank that may come only from the errors of singles, or of `Model.accuracy`.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.
    sensors, C
        As in `verify`. With ``sensors=True`` it is the rank of ``O = [C; CA; CA²; ...]``.
    targets : state, iterable of states, boolean mask or "outputs", optional
        Take the rank of these states' rows alone. If it equals their number, the inputs can
        steer them to any values. ``"outputs"`` gives the rank of ``[D CB CAB ...]``.
        With ``sensors=True`` it is the number of independent combinations of the targets F x
        that the sensors determine, which is all of them if ``rank [O; F] = rank O``. Then
        ``"outputs"`` are the performance outputs.

    Returns
    -------
    int

    Raises
    ------
    ModelError
        If the model has more than 5,000 states, and states × (states + nonzeros) > 5e10.
        The factors of E count among the nonzeros, and with targets only the states that lead to
        them count. Also for a singular pencil, and for targets with a singular E.

    See Also
    --------
    verify : This rank, with those of perturbed copies.
    target_inputs : States to actuate so that the targets' rank is full.
    controllability_margins : Modes that only round-off makes controllable.

    Notes
    -----
    Every float is a fraction, so it maps exactly into the integers modulo a prime. That can lower
    a rank, but never raise it. The method is Gauss–Jordan elimination on Krylov vectors, or for
    large models that of Wiedemann (IEEE Trans. Inf. Theory 32, 1986).

    With a matrix E, the rank is n less the number of finite modes at which ``[sE - A, B]`` loses
    rank. For a nonsingular E that is the rank of ``(E⁻¹A, E⁻¹B)``. Where E is more singular than
    its pattern shows, a prime could also hide a mode, so even a rank of n is confirmed.

    Examples
    --------
    >>> cs.kalman_rank(np.diag(range(1, 31)), np.ones(30))
    30
    >>> cs.kalman_rank([[0.7, 0.1], [0.3, 0.5]], [1, 1])
    1
    >>> fork = [[0, 0, 0], [1, 0, 0], [1, 0, 0]]
    >>> cs.kalman_rank(fork, [1, 0, 0], targets=[1, 2])
    1
    """
    side = Side.of(sensors)
    plant = read_side(model, side, B, C, tol=tol, keep="all")
    goal = goal_of(plant, targets, side)
    if goal is None:
        plant = without_roles(plant)
    rank = rank_of(plant, goal)
    is_full = rank.value == len(plant.names if goal is None else goal)
    if rank.untied:
        warn(untied_note(rank.untied))
    elif is_full and fails_when_inexact(plant, side, goal):
        doubt = "This rank is that of the entries as stored. Within their accuracy it may be lower"
        warn(Text(doubt, ": see ", side.asking("verify"), "."))
    return rank.value


def rank_of(model: Model, goal: RankGoal | None = None) -> Rank:
    """Return the exact rank of a checked model at its own values, or that of a goal."""
    with Progress("Kalman rank", 1) as progress:
        entries = Entries.of(model, goal)
        check_size(entries)
        return exact_rank(entries.readings(), np.random.default_rng(), progress.task())


def untied_note(terms: tuple[str, ...]) -> str:
    """Say why a symbolic rank is not certain."""
    listing = Names(terms).listing()
    return (
        f"The rank does not follow the identities of {listing}: it takes each such term for an "
        "independent parameter. So it may be wrong if an identity relates two entries."
    )


def check_size(entries: Entries, steps_per_target: int = 1) -> None:
    """Refuse a model whose rank would take many minutes."""
    has_mass = "E" in entries.letters
    if isinstance(entries.goal, Targets) and not entries.goal.are_all_states:
        entries = entries.upstream[0]
        n, targets = entries.n, entries.full
        if targets > MAX_TARGETS:
            raise ModelError(
                f"{targets:,} targets are too many for an exact rank. The limit is "
                f"{MAX_TARGETS:,}, unless every state is one."
            )
        steps = max(steps_per_target * targets, n if has_mass else 0)  # E's factors take n² steps
        if not (is_affordable(n, steps, n) and is_affordable(n, steps, entries.step_work)):
            raise ModelError(
                f"A model in which {n:,} states lead to {count(targets, 'target')} is too large "
                "for an exact rank. Ask for fewer targets, or use minimum_inputs, which steers "
                "every state."
            )
        return
    # The fill of the factors of E takes time to foresee, so the bare nonzeros are tried first.
    n = entries.n
    work = n + sum(int(pattern.nnz) for pattern in entries.patterns)
    if is_affordable(n, n, work):
        work = entries.step_work
    if not is_affordable(n, n, work):
        found = f"{n * work:.1e}"
        if has_mass:
            found = f"at least {found}, counting the LU factors of E"
        raise ModelError(
            f"A model of {n:,} states is too large for an exact rank. Above "
            f"{MAX_DENSE_RANK_STATES:,} states, states × (states + nonzeros) may be at most "
            f"{MAX_SPARSE_RANK_WORK:.0e}, and here it is {found}. {INSTEAD}"
        )


def exact_rank(
    readings: list[Entries],
    rng: np.random.Generator,
    report: Reporter = silently,
    most_work: float = float("inf"),
) -> Rank:
    """Return the lowest rank of some readings of one model's entries.

    Every attempt gives a lower bound, so a reading needs no more work once its bound reaches
    the lowest rank found so far.
    """
    method: Method
    if (goal := readings[0].goal) is not None and not goal.are_all_states:
        method = goal.rank
        if isinstance(goal, Targets):
            readings = [replace(readings[0].upstream[0], typed=each.typed) for each in readings]
    else:
        readings = [replace(each, goal=None) for each in readings]
        method = _dense_rank if _is_dense(readings[0]) else wiedemann.sparse_rank
    entries = readings[0]
    is_ordinary = entries.letters == "AB"
    if not entries.full or (is_ordinary and entries.goal is None and not entries.patterns[1].nnz):
        return Rank(0)
    found: list[Rank] = []
    bounds: list[int | None] = [None] * len(readings)
    is_sparse = method is wiedemann.sparse_rank
    is_plain = is_ordinary and not entries.is_symbolic
    if method is _dense_rank and is_plain and entries.n > MOST_STATES_IN_NUMPY:
        streams = [np.random.default_rng(rng.integers(2**63)) for _ in readings]
        others = [
            in_background(_small_prime_bound, each, stream, report)
            for each, stream in zip(readings[1:], streams[1:], strict=True)
        ]
        bounds = [_small_prime_bound(entries, streams[0], report), *(other() for other in others)]
    for bound, reading in sorted(zip(bounds, readings, strict=True), key=lambda pair: pair[0] or 0):
        enough = min(found).value if found else entries.full
        if bound is not None and bound >= enough:
            found.append(Rank(bound))
            continue
        quick = _bound_by_stems(reading, enough, rng, report, most_work) if is_sparse else None
        found.append(quick or _confirmed(reading, method, bound, enough, rng, report))
    return min(found)


def _is_dense(entries: Entries) -> bool:
    """Whether to work densely. Its n³ steps are each some eight times as quick as a sparse one."""
    n = entries.n
    return n <= MAX_DENSE_RANK_STATES and (
        n <= MOST_STATES_IN_NUMPY or 8 * entries.dynamic * entries.step_work >= n**3
    )


def _bound_by_stems(
    entries: Entries, enough: int, rng: np.random.Generator, report: Reporter, most_work: float
) -> Rank | None:
    """Return the bound from the cheap `stem_feedback`, or None if it is below `enough`."""
    n, inputs = entries.patterns[1].shape
    if inputs <= 1 or entries.dynamic < n:
        return None
    system = entries.factored(rng, report)
    bound = wiedemann.rank_bound(system, wiedemann.stem_feedback(system, rng), rng, report)
    if bound >= enough and not system.cancellations:
        return Rank(bound, system.untied)
    if n * (entries.step_work + n * wiedemann.fan_out(inputs)) > most_work:
        raise TooCostlyError
    return None


def _confirmed(
    entries: Entries,
    method: Method,
    bound: int | None,
    enough: int,
    rng: np.random.Generator,
    report: Reporter,
) -> Rank:
    """Try a method modulo two large primes, or one if it agrees with a small prime's `bound`.

    An unlucky prime lowers the rank, unless it hides a finite mode by making E more singular.
    """
    found = []
    for _ in range(_PRIMES):
        system = entries.factored(rng, report)
        value = method(system, rng, report)
        found.append((-system.cancellations, value, system.untied))
        if not system.cancellations and (value >= enough or value == bound):
            break
    return Rank(*max(found)[1:])


def _dense_rank(system: Residues, rng: np.random.Generator, report: Reporter) -> int:
    system = system.ordinary(report)
    n, inputs = system.B.shape
    if n > MOST_STATES_IN_NUMPY and inputs <= n // 8:
        return wiedemann.dense_rank_bound(system, rng, report)
    subspace = Subspace(system.A, system.prime)
    subspace.drive_all(system.B, report)
    return subspace.dimension


def _small_prime_bound(entries: Entries, rng: np.random.Generator, report: Reporter) -> int:
    prime = random_prime(rng, min(2 * isqrt((2**31 - 1) // entries.n), 2**14))
    system = entries.modulo(prime, rng)
    return wiedemann.small_prime_bound(system["A"], system["B"], prime, rng, report)
