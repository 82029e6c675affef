"""PBH margins against the SVD, and against systems whose hidden modes are known."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from ctrlstruct.algorithms.linalg.balancing import balance
from tests import oracles


def rotated(A, B, seed=0):
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=np.shape(A)))[0]
    return Q @ A @ Q.T, Q @ B


def jordan(eigenvalue, size):
    return eigenvalue * np.eye(size) + np.eye(size, k=1)


@pytest.mark.parametrize("n", [1, 5, 30, 50])
@pytest.mark.parametrize("inputs", [1, 3, 80])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_margins_are_singular_values(n, inputs, imaginary):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(n, n)) + imaginary * rng.normal(size=(n, n))
    B = rng.normal(size=(n, inputs))
    result = cs.controllability_margins(A, B)
    system = np.hstack(balance(A, B))
    pencils = (system - mode * np.eye(*system.shape) for mode in result.eigenvalues)
    expected = [np.linalg.norm(pencil, -2) for pencil in pencils] / np.linalg.norm(system, 2)
    assert result.margins == pytest.approx(expected, rel=0.01)
    assert np.poly(result.eigenvalues / n) == pytest.approx(np.poly(A / n))
    assert (len(result.uncontrollable), result.stabilizable) == (0, True)


@pytest.mark.parametrize(("n", "hidden"), [(4, 1), (10, 5), (60, 7), (120, 60)])
def test_a_rotation_hides_nothing(n, hidden):
    rng = np.random.default_rng(n)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 1))
    A[-hidden:, :-hidden] = B[-hidden:] = 0
    found = cs.controllability_margins(*rotated(A, B)).uncontrollable
    assert len(found) == hidden
    assert np.abs(found[:, None] - np.linalg.eigvals(A[-hidden:, -hidden:])).min(0).max() < 1e-8


@pytest.mark.parametrize("size", range(1, 8))
def test_jordan_chains_driven_at_every_height(size):
    A = scipy.linalg.block_diag(jordan(-2, size), jordan(1, 2))
    for reached in range(size + 1):
        B = np.r_[np.arange(1, size + 1) == reached, 0, 1]
        result = cs.controllability_margins(*rotated(A, B, reached))
        assert result.eigenvalues == pytest.approx([-2] * size + [1, 1])
        assert result.uncontrollable == pytest.approx([-2] * (size - reached))
        assert ((result.margins <= result.rtol) == [*[reached < size] * size, 0, 0]).all()
        assert result.stabilizable


def test_counts_agree_with_the_exact_rank():
    rng = np.random.default_rng(0)
    for seed, (A, B, _) in enumerate(oracles.random_cases(12, 400, most_states=9)):
        A, B = A * rng.integers(-1, 3, A.shape), B.astype(int)
        missing = len(A) - oracles.rational_rank(A, B)
        for system in (A, B), rotated(A, B, seed):
            assert len(cs.controllability_margins(*system).uncontrollable) == missing


@pytest.mark.parametrize(
    ("hidden", "dt", "stabilizable"),
    [
        (jordan(-0.5, 3), 0, True),
        (jordan(0.5, 1), 0, False),
        (jordan(0, 1), 0, False),
        (jordan(0, 3), 0, False),
        (jordan(-1e-9, 1), 0, True),
        ([[0, 1], [-1, 0]], 0, False),
        (jordan(0.5, 2), 0.1, True),
        (jordan(0, 2), True, True),
        (jordan(-1.5, 1), 0.1, False),
        (jordan(1, 2), 0.1, False),
        ([[0.6, 0.8], [-0.8, 0.6]], 0.1, False),
    ],
)
def test_stabilizable(hidden, dt, stabilizable):
    A = scipy.linalg.block_diag([[3]], hidden)
    for seed in range(10):
        plant = ct.ss(*rotated(A, np.eye(len(A))[:, :1], seed), np.eye(len(A)), 0, dt=dt)
        result = cs.controllability_margins(plant)
        assert (len(result.uncontrollable), result.stabilizable) == (len(hidden), stabilizable)


def test_units_do_not_matter():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(6, 6)), rng.normal(size=(6, 2))
    units = 10.0 ** np.arange(-10, 15, 4)[:6]
    plain = cs.controllability_margins(A, B).margins
    odd = cs.controllability_margins(1e40 * A * units[:, None] / units, B * units[:, None] * 1e-30)
    assert (np.abs(np.log10(odd.margins / plain)) < 1).all()
    assert cs.controllability_margins([[1, 1e-9], [0, 1]], [0, 1e-9]).margins.min() > 0.1
    cascade = np.diag(-np.arange(1.0, 61)) + 1e-3 * np.eye(60, k=-1)
    assert len(cs.controllability_margins(cascade, np.eye(60)[0]).uncontrollable) == 0


def test_stiffness_alone_raises_no_alarm():
    filtered = np.eye(5, k=-1) + np.diag([0, 0, 0, 0, -1e7])
    assert len(cs.controllability_margins(filtered, np.eye(5)[0]).uncontrollable) == 0
    branches = np.diag([-1e7, -1, -2, -3, -4, -5, -6]) + np.eye(7, k=-2)
    branches[1, 0] = 1
    assert len(cs.controllability_margins(branches, np.eye(7)[0]).uncontrollable) == 0


def test_stiffness_hides_no_unstable_mode():
    rng = np.random.default_rng(0)
    for _ in range(300):
        n = rng.integers(2, 7)
        A = np.tril(rng.choice([-1, 0, 0, 1], (n, n)) * 10.0 ** rng.integers(-2, 7, (n, n)))
        B = rng.integers(0, 2, (n, 1))
        result = cs.controllability_margins(A, B)
        assert result.eigenvalues == pytest.approx(np.sort(np.diag(A)))
        assert len(result.uncontrollable) >= n - oracles.rational_rank(A, B)
        if result.stabilizable:
            for mode in np.diag(A)[np.diag(A) >= 0]:
                pencil = sympy.Matrix(np.c_[A - mode * np.eye(n), B])
                assert pencil.applyfunc(sympy.Rational).rank() == n


@pytest.mark.parametrize("n", [14, 40, 60])
def test_long_chains_driven_half_way(n):
    A, B = np.eye(n, k=-1) - 0.01 * np.eye(n), np.eye(n)[n // 2]
    for system in (A, B), rotated(A, B, n):
        found = cs.controllability_margins(*system).uncontrollable
        assert found == pytest.approx([-0.01] * (n // 2))


def test_the_ends_of_the_range():
    assert cs.controllability_margins([[1.7e308]], [1]).eigenvalues == [1.7e308]
    slow = cs.controllability_margins(np.diag([-1e-6, -1e9]), [0, 1])
    assert (slow.uncontrollable.tolist(), slow.stabilizable) == ([-1e-6], True)


def test_a_rounded_zero_is_not_scaled_up():
    assert cs.controllability_margins(np.diag([1, 2]), [1, 1e-17]).uncontrollable == [2]


def test_rtol_sets_what_counts_as_lost():
    A, B = np.diag([1, 1 + 1e-8]), [1, 1]
    assert len(cs.controllability_margins(A, B).uncontrollable) == 0
    assert len(cs.controllability_margins(A, B, rtol=1e-6).uncontrollable) == 1
    with pytest.raises(ValueError, match="rtol must be"):
        cs.controllability_margins(A, B, rtol=-1)


def test_empty_systems_and_constants():
    assert cs.controllability_margins(np.zeros((0, 0))).stabilizable
    assert cs.controllability_margins(np.zeros((2, 2))).uncontrollable.tolist() == [0, 0]
    assert len(cs.controllability_margins(sp.eye_array(60, k=1)).uncontrollable) == 60
    root = cs.controllability_margins(sympy.Matrix([[sympy.sqrt(2)]]), [1])
    assert root.eigenvalues == pytest.approx([2**0.5])


@pytest.mark.parametrize(
    ("A", "message"),
    [
        (np.eye(2, dtype=bool), "without values"),
        (sympy.Matrix([[sympy.Symbol("k")]]), "is k"),
        (sp.eye_array(1001), "limited to 1,000 states"),
    ],
)
def test_refusals(A, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.controllability_margins(A)
