import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from ctrlstruct.algorithms.linalg.pbh.stabilizability import (
    fewest_to_stabilize,
    unobservable_mode,
    unstabilizable_mode,
)

K = 1e6 * np.array([[2, -1], [-1, 1]])
MASSES = np.block([[np.zeros((2, 2)), np.eye(2)], [-K / [[1e-6], [1e3]], np.zeros((2, 2))]])


@pytest.mark.parametrize(
    ("A", "B", "C"),
    [
        (np.diag([1.0, 2]), [[1, 1e9], [1, 1e9]], np.eye(2)),
        (np.diag([1.0, 2]), [[1e-9], [1e9]], [[1e9, 1e-9]]),
        (MASSES, np.eye(4)[:, [2]], np.eye(4)),
        (MASSES, np.eye(4)[:, [3]], np.eye(4)),
        (np.diag([-1e6, -1e-6, 1]), np.eye(3)[:, [2]], np.eye(3)[[0, 2]]),
        (np.diag([-1e12, -1e-12, 1]), np.eye(3)[:, [2]], np.eye(3)[[0, 2]]),
        ([[-1e9, 0, 0], [0, 0, 1e-6], [0, 0, 0]], np.eye(3)[:, [2]], np.eye(3)),
    ],
)
def test_badly_scaled_plants_pass(A, B, C):
    A, B, C = map(np.array, (A, B, C))
    assert unstabilizable_mode(A, B, discrete=False) is None
    assert unobservable_mode(A, C, discrete=False, growing=True) is None
    assert fewest_to_stabilize(A, B[:, :0], discrete=False) <= 1


def planted(rng, hidden, discrete):
    """Return a plant in random units whose only modes out of reach are those of `hidden`."""
    n, k = int(rng.integers(1, 6)), len(hidden)
    A = block_diag(rng.normal(size=(n, n)), hidden)
    A[:n, n:] = rng.normal(size=(n, k))
    B = np.r_[rng.normal(size=(n, 2)), np.zeros((k, 2))]
    A = expm(A / 10) if discrete else A
    A[n:, :n] = 0
    turn = np.linalg.qr(rng.normal(size=A.shape))[0] if rng.random() < 0.5 else np.eye(n + k)
    units = 10 ** rng.uniform(-8, 8, (n + k, 1))
    return turn @ A @ turn.T * units.T / units, turn @ B / units * 10 ** rng.uniform(-8, 8, 2)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("hidden", "value"),
    [([[-0.01]], None), ([[0.0]], 0), ([[0.5]], 0.5), ([[0, 2.0], [-2, 0]], 2j)],
)
def test_a_planted_mode_is_found_in_any_units(hidden, value, discrete):
    rng, certain = np.random.default_rng(0), 0
    for _ in range(12):
        A, B = planted(rng, hidden, discrete)
        mode = unstabilizable_mode(A, B, discrete=discrete)
        unseen = unobservable_mode(A.T, B.T, discrete=discrete, growing=False)
        assert (mode is None) == (value is None)
        assert (unseen is None) == (value not in (0, 2j))
        if mode is not None:
            assert mode.value == pytest.approx(np.exp(value / 10) if discrete else value, abs=1e-9)
        certain += mode is None or mode.is_certain
    assert certain >= 11


def test_a_mode_names_the_states_that_would_move_it():
    A = np.array([[1, 1e-9, 0], [0, -1, 0], [0, 0, -2]])
    mode = unstabilizable_mode(A, np.eye(3)[:, [2]], discrete=False)
    assert (str(mode), mode.states.tolist(), mode.is_certain) == ("1", [0, 1], True)


def test_a_slow_mode_beside_a_fast_one_is_not_said_to_be_on_the_boundary():
    A = np.array([[-1e9, 1], [0.5, -1e-9]])  # the slow mode is at -5e-10
    assert not unobservable_mode(A, np.zeros((0, 2)), discrete=False, growing=False).is_certain
    A[1, 0] = 1
    assert unobservable_mode(A, np.zeros((0, 2)), discrete=False, growing=False).is_certain


@pytest.mark.parametrize("seed", range(5))
def test_each_copy_of_a_mode_needs_an_input(seed):
    rng = np.random.default_rng(seed)
    A = block_diag(*[[[0, 1], [-4.0, 0]]] * 3, -np.eye(4))
    units, B = 10 ** rng.uniform(-8, 8, (10, 1)), rng.normal(size=(10, 1))
    A, B = A * units.T / units, B / units
    assert fewest_to_stabilize(A, B[:, :0], discrete=False) == 3
    assert fewest_to_stabilize(A, B, discrete=False) == 2


def test_a_symmetric_force_misses_the_antisymmetric_modes():
    L = np.eye(40, k=1) + np.eye(40, k=-1) - 2 * np.eye(40)
    A, B = np.block([[0 * L, np.eye(40)], [L, 0 * L]]), np.eye(80)[:, [59, 60]]
    assert unstabilizable_mode(A, B[:, :1], discrete=False) is None
    assert unstabilizable_mode(A, B.sum(axis=1, keepdims=True), discrete=False).is_certain
