"""The Riccati and Lyapunov solvers, against SciPy's and against 90 digits."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
import scipy.linalg

from ctrlstruct.algorithms.linalg import riccati
from ctrlstruct.algorithms.linalg.lyapunov import lyapunov
from ctrlstruct.algorithms.linalg.riccati import Regulator, lqr_gain
from tests import plants
from tests.algorithms.linalg import precise


def solved(A, B, Q=None, cutoff=np.inf, **changes):
    identity = np.eye(len(A))
    regulator = Regulator.of(A, B, identity if Q is None else Q, identity, discrete=False)
    return replace(regulator, **changes).solve(B / regulator.units[:, None], cutoff)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_gain_is_python_controls_in_any_units(seed, discrete):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-2, 2, 6)
    A, B = rng.normal(size=(6, 6)) * units / units[:, None] / 2, rng.normal(size=(6, 2))
    K = (ct.dlqr if discrete else ct.lqr)(A, B, np.eye(6), np.eye(2), method="scipy")[0]
    assert np.abs(lqr_gain(A, B, discrete=discrete) - K).max() < 1e-6 * np.abs(K).max()


def test_the_stated_error_covers_the_true_one_when_it_is_ill_conditioned():
    A, B = plants.pendulums(6), np.eye(12)[:, [6]]
    found, true = solved(A, B), precise.lqr_cost(A, B)
    assert true > 1e13
    assert abs(found.value / true - 1) <= found.error < 1e-5


@pytest.mark.parametrize(
    ("A", "B", "discrete"),
    [
        (np.eye(2), np.ones((2, 1)), False),
        (np.diag([0.0, -1]), np.eye(2)[:, [1]], False),
        (np.diag([-1.0, 0.5]), np.eye(2)[:, [1]], True),
        (np.zeros((2, 2)), np.zeros((2, 0)), False),
        (plants.pendulums(9), np.eye(18)[:, [9]], False),
    ],
)
def test_no_gain_is_made_up(A, B, discrete):
    assert lqr_gain(A, B, discrete=discrete) is None


def test_a_wrong_gain_is_refused_though_no_disturbance_shows_it(monkeypatch):
    A, B = -np.eye(2), np.eye(2)
    regulator = Regulator(A, np.eye(2), np.diag([1.0, 0]), np.ones(2), 1.0, 1.0)
    right = regulator.solve(B).P
    wrong = right + np.diag([0, 1e-3])  # the value, and its estimated error, stay as they are
    monkeypatch.setattr(riccati, "_MOST_NEWTON_STEPS", 1)
    assert regulator._newton(right, B, lambda: None) is not None
    assert regulator._newton(wrong, B, lambda: None) is None


def test_a_stable_model_needs_no_inputs():
    assert lqr_gain(-np.eye(2), np.zeros((2, 0)), discrete=False).shape == (0, 2)


def test_an_unstable_mode_that_has_no_weight_is_mirrored():
    found = solved(np.diag([2.0, -1]), np.ones((2, 1)), np.zeros((2, 2)), detectable=False)
    assert np.sort(np.linalg.eigvals(found.closed_loop)) == pytest.approx([-2, -1])


def test_a_cutoff_stops_only_a_solve_that_is_above_it():
    A, B = plants.chain(4), np.eye(8)[:, [5]]
    value = solved(A, B).value
    assert solved(A, B, cutoff=1.001 * value).value == value
    assert 0.8 * value < solved(A, B, cutoff=0.9 * value) < value


def test_lyapunov_solves_both_timebases_and_refuses_what_does_not_decay():
    A, W = plants.chain(3), np.diag(np.arange(6.0))
    assert lyapunov(A, W, 0.7) == pytest.approx(scipy.linalg.solve_continuous_lyapunov(A, -W))
    F = scipy.linalg.expm(A)
    assert lyapunov(F, W, None) == pytest.approx(scipy.linalg.solve_discrete_lyapunov(F, W))
    assert lyapunov(plants.chain(3, damping=0), W, 0.7) is None
    assert lyapunov(np.diag([0.5, 1.01]), np.zeros((2, 2)), None) is None


def test_single_precision_is_used_only_where_it_keeps_three_digits():
    M, K = plants.beam(10)
    for A, is_mild in (plants.chain(20), True), (plants.first_order(M, 1e-7 * K, K), False):
        B, identity = np.eye(40)[:, [25, 38]], np.eye(40)
        regulator = Regulator.of(A, B, identity, identity, discrete=False)
        rough, exact = (
            f(B / regulator.units[:, None]) for f in (regulator.roughly, regulator.solve)
        )
        assert rough.value == pytest.approx(exact.value, rel=1e-3) if is_mild else rough == 0
