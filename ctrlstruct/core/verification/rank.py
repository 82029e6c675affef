"""The exact Kalman rank: which method, how many primes, and how large a model."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from math import isqrt
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.modular import wiedemann
from ctrlstruct.algorithms.modular.arithmetic import random_prime
from ctrlstruct.algorithms.modular.elimination import MOST_STATES_IN_NUMPY, Span, Subspace, combine
from ctrlstruct.algorithms.modular.system import Residues
from ctrlstruct.algorithms.modular.wiedemann import Recurrence
from ctrlstruct.core.verification import limits
from ctrlstruct.core.verification import targets as outputs
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.names import Names
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.compilation import compiled, in_background, kernel
from ctrlstruct.support.progress import Progress, Reporter, silently

Method: TypeAlias = Callable[[Residues, np.random.Generator, Reporter], int]

_PRIMES = 2  # must agree before a rank below n is believed


class Rank(NamedTuple):
    """A Kalman rank, and the symbolic terms whose ties it had to ignore."""

    value: int
    untied: tuple[str, ...] = ()


class TooCostlyError(Exception):
    """The rank may be below n, and finding it would take more work than was allowed."""


def kalman_rank(model: Any, B: Any = None, *, targets: Any = None, tol: float = 0) -> int:
    """Compute the exact rank of ``[B AB A²B ...]`` at a model's own values.

    There is no round-off and no threshold. A float of up to 12 digits is read both as the decimal
    that was typed and as the binary fraction that is stored, and the lower rank counts. Symbols and
    entries without values take random values, the same wherever a symbol occurs. The work is done
    modulo a random prime. A full rank is then certain; a lower one is checked with a second prime.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.
    targets : state, iterable of states, boolean mask or "outputs", optional
        Take the rank of these states' rows alone. If it equals their number, the inputs can
        steer them to any values. ``"outputs"`` gives the rank of ``[D CB CAB ...]``.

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
    with Progress("Kalman rank", 1) as progress:
        entries = Entries.of(read_model(model, B, tol=tol, keep="performance"), targets)
        check_size(entries)
        rank = exact_rank(entries.readings(), np.random.default_rng(), progress.task())
    if rank.untied:
        warnings.warn(untied_note(rank.untied), stacklevel=2)
    return rank.value


def untied_note(terms: tuple[str, ...]) -> str:
    """Say why a symbolic rank is not certain."""
    listing = Names(terms).listing()
    return (
        f"The rank does not follow the identities of {listing}: it takes each such term for an "
        "independent parameter. So it may be wrong if an identity relates two entries."
    )


def check_size(entries: Entries, steps_per_target: int = 1) -> None:
    """Refuse a model whose rank would take many minutes."""
    if _has_targets(entries):
        entries, steps = entries.upstream[0], steps_per_target * entries.full
        if entries.full > limits.MOST_TARGETS:
            raise limits.too_many_targets(entries.full)
        # The factors of E alone take n² steps.
        steps = max(steps, entries.n) if "E" in entries.letters else steps
        if not (limits.allows(entries.n, steps, entries.n) and _allows(entries, steps)):
            raise limits.too_many_steps(entries.full, entries.n)
        return
    # The fill of the factors of E takes time to foresee, so the bare nonzeros are tried first.
    least = entries.n + sum(int(pattern.nnz) for pattern in entries.patterns)
    if not limits.allows(entries.n, entries.n, least):
        raise limits.too_large(entries.n, least, has_mass="E" in entries.letters)
    if not _allows(entries, entries.n):
        raise limits.too_large(entries.n, entries.step_work, has_mass=True)


def exact_rank(
    readings: list[Entries],
    rng: np.random.Generator,
    report: Reporter = silently,
    most_work: float = float("inf"),
) -> Rank:
    """Return the lowest rank of some readings of one model's entries.

    Every attempt gives a lower bound, so a reading is done once it reaches another's rank.
    """
    method: Method = _target_rank
    if _has_targets(readings[0]):
        readings = [replace(readings[0].upstream[0], typed=each.typed) for each in readings]
    else:
        readings = [replace(each, targets=None) for each in readings]
        method = _dense_rank if _is_dense(readings[0]) else _sparse_rank
    entries, found = readings[0], list[Rank]()
    if not entries.full or not (entries.patterns[1].nnz or entries.letters != "AB"):
        return Rank(0)
    bounds: list[int | None] = [None] * len(readings)
    is_sparse = method is _sparse_rank
    is_plain = entries.letters == "AB" and not entries.is_symbolic
    if method is _dense_rank and is_plain and entries.n > MOST_STATES_IN_NUMPY:
        streams = [np.random.default_rng(rng.integers(2**63)) for _ in readings]
        others = [
            in_background(quick_bound, each, stream, report)
            for each, stream in zip(readings[1:], streams[1:], strict=True)
        ]
        bounds = [quick_bound(entries, streams[0], report), *(other() for other in others)]
    for bound, reading in sorted(zip(bounds, readings, strict=True), key=lambda pair: pair[0] or 0):
        enough = min(found).value if found else entries.full
        if bound is not None and bound >= enough:
            found.append(Rank(bound))
            continue
        quick = _by_stems(reading, enough, rng, report, most_work) if is_sparse else None
        found.append(quick or _confirmed(reading, method, bound, enough, rng, report))
    return min(found)


def _is_dense(entries: Entries) -> bool:
    """Whether to work densely. Its n³ steps are each some eight times as quick as a sparse one."""
    n = entries.n
    return n <= limits.MOST_DENSE_STATES and (
        n <= MOST_STATES_IN_NUMPY or 8 * entries.dynamic * entries.step_work >= n**3
    )


def _by_stems(
    entries: Entries, enough: int, rng: np.random.Generator, report: Reporter, most_work: float
) -> Rank | None:
    """Try the feedback that costs next to nothing, and return its bound if that is enough."""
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
        return rank_bound(system, rng, report)
    subspace = Subspace(system.A, system.prime)
    subspace.drive_all(system.B, report)
    return subspace.dimension


def _sparse_rank(system: Residues, rng: np.random.Generator, report: Reporter) -> int:
    if not system.B.nnz:
        return int(system.traded.sum())
    return wiedemann.rank_bound(system, wiedemann.general_feedback(system, rng), rng, report)


def _target_rank(system: Residues, rng: np.random.Generator, report: Reporter) -> int:
    run = outputs.Run(system)
    span, excited = Span(run.outputs, run.prime), run.excited(rng)
    for wait in outputs.waits(run) if system.B.nnz + system.D.nnz else []:
        outputs.absorb(span, excited, wait, report)
        if span.is_everything:
            break
    return span.dimension


def _has_targets(entries: Entries) -> bool:
    return entries.targets is not None and not entries.targets.are_all_states


def _allows(entries: Entries, steps: int) -> bool:
    return limits.allows(entries.n, steps, entries.step_work)


# The Kalman rank of a large dense system, from about n products with a vector.
#
# As in Wiedemann's method, the length of a recurrence bounds the rank. Here a product is costly, so
# k random outputs are recorded, which show a recurrence of length r within r + r / k terms.

_OUTPUTS = 8  # they cut the products from 2n to 9n / 8
_SPARE_TERMS = 8  # confirm a recurrence before it is believed
_TERMS_AT_ONCE = 16  # spreads the cost of a call to Berlekamp–Massey


def quick_bound(entries: Entries, rng: np.random.Generator, report: Reporter) -> int:
    """Return a lower bound, modulo a prime of about 11 bits.

    Entries then take two bytes, so the matrix stays in the cache, and no sum of products needs
    reducing. Such a prime often hides some rank. But a bound of n is a proof, as for any prime.
    """
    n, inputs = entries.patterns[1].shape
    prime = random_prime(rng, min(2 * isqrt((2**31 - 1) // n), 2**14))
    system = entries.modulo(prime, rng)
    rows = np.zeros((n + _OUTPUTS + -n % 4, n), dtype=np.int16)  # A, the outputs, and padding
    system["A"].astype(np.int16).toarray(out=rows[:n])
    rows[n:] = rng.integers(0, prime, rows[n:].shape)
    state = (system["B"] @ rng.integers(0, prime, inputs) % prime).astype(np.int16)
    for values in rows, state:
        values -= (values > prime // 2) * np.int16(prime)
    product = np.empty(len(rows), dtype=np.int32)

    def step() -> Ints:
        compiled(_step)(rows, state, product, prime)
        return product[n : n + _OUTPUTS] % prime

    return _length(step, n, prime, report)


def rank_bound(system: Residues, rng: np.random.Generator, report: Reporter) -> int:
    """Return a lower bound that is almost always tight, for an ordinary system."""
    (n, inputs), prime = system.B.shape, system.prime
    columns = sp.hstack([system.A, system.B], format="csr").astype(np.int32).toarray().T.copy()
    watchers = rng.integers(0, prime, (n, inputs + _OUTPUTS), dtype=np.int32)  # first, a feedback
    signals = np.r_[np.zeros(n, dtype=np.int64), rng.integers(0, prime, inputs)]

    def step() -> Ints:
        signals[:n] = combine(signals, columns, 0, prime)
        seen = combine(signals[:n], watchers, 0, prime)
        signals[n:] = seen[:inputs]
        return seen[inputs:]

    return _length(step, n, prime, report)


def _length(step: Callable[[], Ints], n: int, prime: int, report: Reporter) -> int:
    """Return the length of the recurrence of the outputs that `step` gives in turn."""

    def terms_for(length: int) -> int:
        return length + length // _OUTPUTS + _SPARE_TERMS

    sequences = np.empty((_OUTPUTS, terms_for(n) + _TERMS_AT_ONCE), dtype=np.uint32)
    recurrence, done = Recurrence(sequences, prime), 0
    while recurrence.length < n and done < terms_for(recurrence.length):
        for term in range(done, done + _TERMS_AT_ONCE):
            sequences[:, term] = step()
        done += _TERMS_AT_ONCE
        report(recurrence.read(done) / n)
    return recurrence.length


@kernel
def _step(rows: Ints, state: Ints, product: Ints, prime: int) -> None:
    for row in range(0, len(rows), 4):  # four rows share each load of the state
        a, b, c, d = rows[row], rows[row + 1], rows[row + 2], rows[row + 3]
        of_a = of_b = of_c = of_d = np.int32(0)
        for at in range(len(state)):
            of_a, of_b = np.int32(of_a + a[at] * state[at]), np.int32(of_b + b[at] * state[at])
            of_c, of_d = np.int32(of_c + c[at] * state[at]), np.int32(of_d + d[at] * state[at])
        product[row], product[row + 1], product[row + 2], product[row + 3] = of_a, of_b, of_c, of_d
    for at in range(len(state)):
        state[at] = product[at] - prime * np.rint(product[at] / prime)
