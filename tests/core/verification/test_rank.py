"""Exact ranks against FLINT and SymPy."""

from fractions import Fraction

import flint
import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

import ctrlstruct as cs
from ctrlstruct.algorithms.modular.wiedemann import Recurrence, dense_rank_bound
from ctrlstruct.core.verification import rank, residues
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.model.decimals import as_typed
from ctrlstruct.support.progress import silently
from tests import oracles
from tests.families import family


def integer_system(rng, most_states):
    """Few distinct values and many zeros, so that the rank is often deficient."""
    n = rng.integers(1, most_states)
    A = rng.integers(-1, 3, (n, n)) * (rng.random((n, n)) < rng.uniform(0, 4) / n)
    B = rng.integers(-1, 2, (n, rng.choice([1, 1, 2, 3, n])))
    return A + rng.integers(0, 2) * np.eye(n, dtype=int), B * (rng.random(B.shape) < 2 / n)


@pytest.fixture(scope="module")
def ranked_systems():
    rng = np.random.default_rng(0)
    systems = [integer_system(rng, 22) for _ in range(300)]
    return [(A, B, oracles.rational_rank(A, B)) for A, B in systems]


def test_agrees_with_flint(route, ranked_systems):
    assert 50 < sum(expected < len(A) for A, _, expected in ranked_systems) < 290
    for A, B, expected in ranked_systems:
        assert cs.kalman_rank(A, B) == expected
        assert cs.kalman_rank(sp.csr_array(A * 2.0**-700), B * 2.0**900) == expected


def test_agrees_with_sympy_on_complex_and_decimal_systems():
    rng = np.random.default_rng(1)
    for _ in range(60):
        A, B = integer_system(rng, 6)
        turn = rng.integers(0, 2, A.shape)
        exact = sympy.Matrix(A * (1 - turn)) / 10 + sympy.I * sympy.Matrix(A * turn) / 10
        kalman = sympy.Matrix.hstack(*(exact**k * sympy.Matrix(B) for k in range(len(A))))
        expected = kalman.expand().to_DM().rank()
        assert cs.kalman_rank(A * (1 - turn) / 10 + 1j * (A * turn / 10), B) == expected


@pytest.mark.parametrize("inputs", [1, 3, 40, 150])
@pytest.mark.parametrize("name", ["random-1.5", "random-3", "grid", "many-sources"])
def test_sparse_systems_with_equal_entries_agree_with_flint(name, inputs):
    A = family(name, 324).astype(int)
    B = np.eye(324, dtype=int)[:, np.random.default_rng(0).choice(324, inputs, replace=False)]
    prime = 2**61 - 1
    step, block = (flint.nmod_mat(M.T.tolist(), prime) for M in (A.toarray(), B))
    rows, expected = block.tolist(), inputs
    while expected < 324:  # take twice as many Kalman blocks, until that adds nothing
        for _ in range(len(rows) // inputs):
            rows += (block := block * step).tolist()
        before, expected = expected, flint.nmod_mat(rows, prime).rank()
        if expected == before:
            break
    assert cs.kalman_rank(A, B) == expected


def test_dense_system_with_a_hidden_part():
    rng = np.random.default_rng(0)
    A, B = rng.integers(-9, 10, (300, 300)), rng.integers(-9, 10, 300)
    A[211:, :211] = B[211:] = 0
    shear = np.zeros((300, 300), dtype=int)
    shear[211:, :211] = rng.integers(-3, 4, (89, 211))
    T, inverse = np.eye(300, dtype=int) + shear, np.eye(300, dtype=int) - shear
    assert cs.kalman_rank(T @ A @ inverse, T @ B) == 211


def test_the_quick_bound_never_overstates_and_seldom_fails():
    rng = np.random.default_rng(0)

    def bound(A, B):
        return rank._small_prime_bound(Entries.of(cs.as_model(A, B)), rng, silently)

    proved = full = 0
    for _ in range(150):
        A, B = integer_system(rng, 14)
        assert bound(A, B) <= oracles.rational_rank(A, B)
    for n in range(40, 300, 13):
        A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 2))
        full += 2
        proved += bound(A, B) == n
        A[1], B[1] = A[0], B[0]
        found = bound(A, B)
        assert found < n
        proved += found == n - 1
    assert proved >= full - 2


def test_the_dense_recurrence_agrees_with_flint():
    rng = np.random.default_rng(1)
    for _ in range(80):
        A, B = integer_system(rng, 24)
        system = Entries.of(cs.as_model(A, B)).draw(rng)
        assert dense_rank_bound(system, rng, silently) == oracles.rational_rank(A, B)


def test_the_recurrence_of_several_sequences_is_the_shortest():
    rng = np.random.default_rng(0)
    for _ in range(400):
        prime, count, terms = int(rng.choice([2, 3, 5])), rng.integers(1, 5), rng.integers(1, 12)
        sequences = rng.integers(0, prime, (count, terms)) * (rng.random((count, terms)) < 0.6)

        def has_recurrence(length, sequences=sequences, prime=prime):
            windows = sliding_window_view(sequences, length + 1, axis=1).reshape(-1, length + 1)
            whole, earlier = (flint.nmod_mat(M.tolist(), prime) for M in (windows, windows[:, :-1]))
            return whole.rank() == earlier.rank()

        recurrence = Recurrence(sequences.astype(np.uint32), prime)
        recurrence.read(terms // 2)
        assert recurrence.read(terms) == next(filter(has_recurrence, range(terms)), terms)


def test_a_dense_system_whose_modes_a_small_prime_confuses():
    n, rng = 300, np.random.default_rng(0)
    shear = np.zeros((n, n), dtype=int)
    shear[150:, :150] = rng.integers(1, 4, (150, 150))
    poles = rng.permutation(10**6)[:n]
    for repeats in 0, 3:
        poles[:repeats] = poles[n - repeats :]
        T, inverse = np.eye(n, dtype=int) + shear, np.eye(n, dtype=int) - shear
        assert cs.kalman_rank(T * poles @ inverse, T.sum(axis=1)) == n - repeats


@pytest.mark.parametrize("tie", [([0.7, 0.1], [0.3, 0.5], 1), ([0.1 / 2**40, 0], [0.1, 0], 2**-40)])
def test_either_reading_counts_in_a_large_dense_system(tie):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(270, 270)), rng.normal(size=270)
    A[:2] = 0
    A[0, :2], A[1, :2], B[:2] = *tie[:2], (tie[2], 1)
    assert cs.kalman_rank(A, B) == 269


@pytest.mark.parametrize("typed", [False, True])
def test_many_doubles_are_reduced_as_few_are(typed, monkeypatch):
    rng, prime = np.random.default_rng(0), 2_147_483_629
    digits, tens = rng.integers(-(10**12) + 1, 10**12, 3_000), rng.integers(-335, 296, 3_000)
    short = [float(f"{whole}e{ten}") for whole, ten in zip(digits, tens, strict=True)]
    values = np.r_[short, rng.normal(size=3_000) * 10.0 ** tens.clip(-320), 5e-324, 1.7e308, -1]
    expected = residues.reduce(values, prime, typed, rng)
    monkeypatch.setattr(residues, "_COMPILED_SIZE", 0)
    assert (residues.reduce(values, prime, typed, rng) == expected).all()


@pytest.mark.parametrize(
    ("A", "B", "expected"),
    [
        (np.diag(range(1, 13)), np.ones(12), 12),
        ([[1, 1e-9], [0, 1]], [1, 1e-9], 2),
        ([[0.7, 0.1], [0.3, 0.5]], [1, 1], 1),
        (np.float32([[0.7, 0.1], [0.3, 0.5]]), [1, 1], 1),
        ([[7e-41, 1e-41], [3e-41, 5e-41]], [1e300, 1e300], 1),
        ([[0.1, 0], [0, 0.1 + 2**-56]], [1, 1], 2),
        ([[0.1 * 2**-40, 0], [0.1, 0]], [2**-40, 1], 1),
        (np.diag([1, 2**31, 2**61, 2**62]), np.ones(4), 4),
        (np.diag([0, 2**31 - 1, 2**61 - 1]), [2**31 - 1] * 3, 3),
        (np.diag([2**53, 2**53 + 1]), [1, 1], 2),
        (np.diag(np.array([2**64 - 1, 2**64 - 2], dtype=np.uint64)), [1, 1], 2),
        ([[2**53 + 1, 0.0], [0, 2**53]], [1, 1], 2),
        ([[10**30, 0], [0, 10**30 + 1]], [1, 1], 2),
        ([[Fraction(1, 3), Fraction(2, 3)], [1, 0]], [1, 1], 1),
        (np.diag([1, 1 + np.finfo(np.longdouble).eps]), [1, 1], 2),
        (np.diag([5e-324, 1e-323]), [1, 1], 2),
        ([[0, -1], [1, 0]], [1, 1j], 1),
        (np.diag([1 + 1j, 1 - 1j]), [1, 1], 2),
        (np.eye(3, dtype=bool), [1, 1, 1], 3),
        (np.eye(3), None, 0),
        (np.zeros((0, 0)), None, 0),
    ],
)
def test_known_ranks(A, B, expected):
    assert cs.kalman_rank(A, B) == expected


@given(st.integers(-(10**12) + 1, 10**12 - 1), st.integers(-290, 290))
def test_short_decimals_are_recovered(digits, exponent):
    short, found, power = as_typed(np.array([float(f"{digits}e{exponent}")]))
    assert short[0]
    assert int(found[0]) * Fraction(10) ** int(power[0]) == digits * Fraction(10) ** exponent


def test_computed_floats_are_not_short():
    assert not as_typed(np.array([0.1 + 0.2, 1 / 3, 2.0**-100, 5e-324, np.pi * 1e200])).short.any()


def test_too_large_a_model_is_pointed_to_the_certificate():
    for call in cs.kalman_rank, cs.verify, cs.nominal_inputs:
        with pytest.raises(cs.ModelError, match=r"too large.*certificate\(\)"):
            call(sp.identity(300_000), np.ones(300_000))
