"""The Kalman rank modulo a prime, from O(n) products with a vector.

State feedback K changes no Kalman rank, and the sequence ``cᵀ(A + BK)ⁱBg`` obeys a recurrence
no longer than that rank (Wiedemann, IEEE Trans. Inf. Theory 32, 1986). So the length of its
shortest recurrence is a lower bound whatever K, c and g are, and n is a proof. A good K makes the
bound tight for almost all c and g. With a matrix E, each step ends in a solve with its factors.
For a dense system, k outputs are recorded, which show a length of r within r + r / k terms.
"""

from collections.abc import Callable
from math import ceil, log

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.algorithms.modular.arithmetic import LOW, Rows, multiply
from ctrlstruct.algorithms.modular.elimination import add_multiple, combine
from ctrlstruct.algorithms.modular.system import Residues
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.compilation import compiled, kernel, sized
from ctrlstruct.support.progress import Reporter

_STEPS_BETWEEN_REPORTS = 20_000_000  # about 30 ms, so that Ctrl-C is heard
_OUTPUTS = 8  # of a dense system; they cut the products from 2n to 9n / 8
_SPARE_TERMS = 8  # confirm a recurrence before it is believed
_TERMS_AT_ONCE = 16  # spreads the cost of a call to Berlekamp–Massey


def stem_feedback(system: Residues, rng: np.random.Generator) -> Sparse:
    """Return a K that feeds the end of each stem of a maximum matching to the next one's input.

    It costs next to nothing, and suits a controllable system whose entries are independent.
    """
    n, inputs = system.B.shape
    row_of = maximum(Graph.of(system.A).beside(Graph.of(system.B))).row_of.tolist()
    starts = [column for column in range(inputs) if row_of[n + column] != FREE]
    ends = []
    for column in starts[:-1]:
        state = row_of[n + column]
        while row_of[state] != FREE:
            state = row_of[state]
        ends.append(state)
    places = np.array(starts[1:], dtype=np.intp), np.array(ends, dtype=np.intp)
    return sp.csr_array((rng.integers(1, system.prime, len(ends)), places), shape=(inputs, n))


def sparse_rank(system: Residues, rng: np.random.Generator, report: Reporter) -> int:
    """Return a bound that is almost always tight. Each state feeds a random handful of inputs."""
    if not system.B.nnz:
        return int(system.traded.sum())
    n, inputs = system.B.shape
    fan = fan_out(inputs)
    targets = np.tile(np.arange(fan), n) if fan == inputs else rng.integers(0, inputs, n * fan)
    places = targets, np.arange(n).repeat(fan)
    K = sp.csr_array((rng.integers(1, system.prime, n * fan), places), shape=(inputs, n))
    K.data %= system.prime
    return rank_bound(system, K, rng, report)


def fan_out(inputs: int) -> int:
    """Return how many inputs each state feeds: enough for any states to reach them all."""
    return min(inputs, ceil(log(inputs)) + 6) if inputs > 1 else 0


def rank_bound(system: Residues, K: Sparse, rng: np.random.Generator, report: Reporter) -> int:
    """Return a lower bound on the Kalman rank of a sparse system."""
    (n, inputs), prime = system.B.shape, system.prime
    plant = Rows.of(sp.hstack([system.A, system.B], format="csr"), prime)
    # The traded states are controlled anyway, so the sequence need only tell of the others.
    kept = ~system.traded
    terms = 2 * int(kept.sum())
    K = sp.csr_array((K.data * kept[K.indices], K.indices, K.indptr), shape=K.shape, copy=True)
    K.eliminate_zeros()
    solver, feedback = system.solver(), Rows.of(K, prime)
    signals = np.zeros((2, n + inputs), dtype=np.uint32)
    signals[0, n:] = rng.integers(0, prime, inputs)
    probe = rng.integers(0, prime, n, dtype=np.uint32) * kept
    sequence = np.empty(terms, dtype=np.uint32)

    work = plant.work + solver.work + feedback.work + 3 * n
    simulate, recurrence = sized(_simulate, terms * work), Recurrence(sequence, prime)
    stride = max(1, _STEPS_BETWEEN_REPORTS // work)
    for start in range(0, terms, stride):
        stop = min(start + stride, terms)
        simulate(plant, solver, feedback, probe, signals, sequence, start, stop, prime)
        recurrence.read(stop)
        report(stop / terms)
    return recurrence.length + int(system.traded.sum())


def small_prime_bound(
    A: Sparse, B: Sparse, prime: int, rng: np.random.Generator, report: Reporter
) -> int:
    """Return a lower bound for a dense system, modulo a prime p with n·p² < 2**33.

    Entries then take two bytes, so the matrix stays in the cache, and no sum of products needs
    reducing. Such a prime often hides some rank. But a bound of n is a proof, as for any prime.
    """
    n, inputs = B.shape
    rows = np.zeros((n + _OUTPUTS + -n % 4, n), dtype=np.int16)  # A, the outputs, and padding
    A.astype(np.int16).toarray(out=rows[:n])
    rows[n:] = rng.integers(0, prime, rows[n:].shape)
    state = (B @ rng.integers(0, prime, inputs) % prime).astype(np.int16)
    for values in rows, state:
        values -= (values > prime // 2) * np.int16(prime)
    product = np.empty(len(rows), dtype=np.int32)

    def step() -> Ints:
        compiled(_small_step)(rows, state, product, prime)
        return product[n : n + _OUTPUTS] % prime

    return _recurrence_length(step, n, prime, report)


def dense_rank_bound(system: Residues, rng: np.random.Generator, report: Reporter) -> int:
    """Return a lower bound that is almost always tight, for a dense system without E."""
    (n, inputs), prime = system.B.shape, system.prime
    columns = sp.hstack([system.A, system.B], format="csr").astype(np.int32).toarray().T.copy()
    watchers = rng.integers(0, prime, (n, inputs + _OUTPUTS), dtype=np.int32)  # first, a feedback
    signals = np.r_[np.zeros(n, dtype=np.int64), rng.integers(0, prime, inputs)]

    def step() -> Ints:
        signals[:n] = combine(signals, columns, 0, prime)
        seen = combine(signals[:n], watchers, 0, prime)
        signals[n:] = seen[:inputs]
        return seen[inputs:]

    return _recurrence_length(step, n, prime, report)


def _recurrence_length(step: Callable[[], Ints], n: int, prime: int, report: Reporter) -> int:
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
def _small_step(rows: Ints, state: Ints, product: Ints, prime: int) -> None:
    for row in range(0, len(rows), 4):  # four rows share each load of the state
        a, b, c, d = rows[row], rows[row + 1], rows[row + 2], rows[row + 3]
        of_a = of_b = of_c = of_d = np.int32(0)
        for at in range(len(state)):
            of_a, of_b = np.int32(of_a + a[at] * state[at]), np.int32(of_b + b[at] * state[at])
            of_c, of_d = np.int32(of_c + c[at] * state[at]), np.int32(of_d + d[at] * state[at])
        product[row], product[row + 1], product[row + 2], product[row + 3] = of_a, of_b, of_c, of_d
    for at in range(len(state)):
        state[at] = product[at] - prime * np.rint(product[at] / prime)


class Recurrence:
    """The shortest linear recurrence of a growing sequence, by Berlekamp–Massey.

    Given several sequences as rows, it is the shortest that they all obey (Feng and Tzeng).
    """

    def __init__(self, sequence: Ints, prime: int) -> None:
        self._sequences, self._prime, self._read = np.atleast_2d(sequence), prime, 0
        count, terms = self._sequences.shape
        self._polynomials = np.zeros((count + 2, terms + 1), dtype=np.uint32)
        self._polynomials[:, 0] = 1
        self._changes = np.tile(np.array([0, -1, 1], dtype=np.int64), (count, 1))
        self.length = 0

    def read(self, stop: int) -> int:
        """Take in the terms up to `stop`, and return the recurrence's length."""
        backwards = self._sequences[:, :stop][:, ::-1].copy()
        run = sized(_berlekamp_massey, (stop - self._read) * backwards.size // 2)
        self.length = int(
            run(backwards, self._read, self._polynomials, self.length, self._changes, self._prime)
        )
        self._read = stop
        return self.length


@kernel
def _simulate(
    plant: Rows,
    solver: Rows,
    feedback: Rows,
    probe: Ints,
    signals: Ints,
    sequence: Ints,
    start: int,
    stop: int,
    prime: int,
) -> None:
    """Step the closed loop. The two rows of `signals` take turns to hold ``[x u]``."""
    n = len(probe)
    for step in range(start, stop):
        old, new = signals[step % 2], signals[1 - step % 2]
        multiply(plant, old, new[:n], prime)
        multiply(solver, new[:n], new[:n], prime)
        multiply(feedback, new[:n], new[n:], prime)
        sequence[step] = _dot(probe, new[:n], prime)


@kernel
def _dot(left: Ints, right: Ints, prime: int) -> int:
    high = low = np.int64(0)
    for at in range(len(left)):
        product = np.int64(left[at]) * np.int64(right[at])
        high += product >> 32
        low += product & LOW
    return int(((high % prime << 32) % prime + low) % prime)


@kernel
def _berlekamp_massey(
    backwards: Ints, start: int, polynomials: Ints, length: int, changes: Ints, prime: int
) -> int:
    """Go on from term `start`.

    Each sequence has a polynomial: the recurrence that was in use until that sequence last made
    the length grow. Its row of `changes` has the length before, the term, and the error's inverse.
    """
    current, spare = polynomials[-1], polynomials[-2]
    for term in range(start, backwards.shape[1]):
        newest = backwards.shape[1] - 1 - term
        for row in range(len(backwards)):
            if length > term:
                break
            error = _dot(current[: length + 1], backwards[row, newest:], prime)
            if not error:
                continue
            previous, old_length, age = polynomials[row], changes[row, 0], term - changes[row, 1]
            grows = old_length + age > length
            for at in range(length + 1 if grows else 0):
                spare[at] = current[at]
            factor = (prime - error) * int(changes[row, 2]) % prime
            add_multiple(current[age:], previous[: old_length + 1], factor, prime)
            if grows:
                for at in range(length + 1):
                    previous[at] = spare[at]
                changes[row, 0], changes[row, 1] = length, term
                changes[row, 2], length = _inverse(error, prime), old_length + age
    return length


@kernel
def _inverse(value: int, prime: int) -> int:
    result, exponent = 1, prime - 2
    while exponent:
        result = result * value % prime if exponent & 1 else result
        value, exponent = value * value % prime, exponent >> 1
    return result
