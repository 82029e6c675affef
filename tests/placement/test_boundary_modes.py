"""Modes on the stability boundary that cost nothing, against models written without them."""

from itertools import combinations

import control as ct
import numpy as np
import pytest
import scipy.linalg

import ctrlstruct as cs
from ctrlstruct.algorithms.linalg.boundary_modes import move_unseen, unseen_poles
from ctrlstruct.algorithms.subsets.local_search import LocalSearch
from tests.placement import brute

N = 4
ANGLES, SPEEDS = np.eye(2 * N)[:N], np.eye(2 * N)[N:]
# The same ring in the angles relative to the last one, and the speeds.
RELATIVE = scipy.linalg.block_diag(np.eye(N - 1, N) - np.eye(N)[-1], np.eye(N))


def ring(dt=0, masses=(1, 1.3, 1.7, 2.1)):
    K = 2 * np.eye(N) - np.roll(np.eye(N), 1, 0) - np.roll(np.eye(N), -1, 0)
    A = np.block([[0 * K, np.eye(N)], [-K / np.array(masses)[:, None], -0.1 * np.eye(N)]])
    A = scipy.linalg.expm(dt * A) if dt else A
    model = cs.as_model(A, dt=dt, disturbances=SPEEDS.T, performance=SPEEDS)
    return model, A, RELATIVE @ A @ np.linalg.pinv(RELATIVE)


@pytest.mark.parametrize("dt", [0, 0.3])
def test_the_common_angle_is_left_out_of_a_regulator_and_of_its_dual(dt):
    model, A, small = ring(dt)
    B = RELATIVE @ SPEEDS.T
    costs = {
        x: brute.cost(small, B[:, x], B @ B.T, B @ B.T, bool(dt)) for x in combinations(range(N), 2)
    }
    design = cs.best_inputs(model, count=2, forbidden=range(N))
    assert (design.value, design.optimal) == (pytest.approx(min(costs.values())), True)
    assert "is left out, since the cost does not see it" in " ".join(str(design).split())
    poles = np.linalg.eigvals(A - design.input_matrix() @ design.gain)
    growth = np.sort(abs(poles) - 1 if dt else poles.real)
    assert growth[-2] < -1e-3 < -abs(growth[-1])
    dual = cs.best_sensors(cs.dual(model), count=2, forbidden=range(N))
    assert dual.value == pytest.approx(design.value)
    assert "no disturbance excites it" in " ".join(str(dual).split())


@pytest.mark.parametrize("masses", [(1, 1, 1, 1), (1, 1.3, 1.7, 2.1)])
@pytest.mark.parametrize("speed_noise", [1, 100])
def test_a_filter_tracks_the_common_angle_only_if_its_sensors_see_it(masses, speed_noise):
    model, A, small = ring(masses=masses)
    rows, Z = np.r_[ANGLES, SPEEDS / np.sqrt(speed_noise)], SPEEDS.T @ SPEEDS

    def error(chosen):
        if min(chosen) < N:
            return brute.cost(A.T, rows[list(chosen)].T, Z, Z)
        weight = RELATIVE @ Z @ RELATIVE.T
        return brute.cost(small.T, RELATIVE @ rows[list(chosen)].T, weight, weight)

    design = cs.best_sensors(model, count=2, RN=dict.fromkeys(range(N, 2 * N), speed_noise))
    least = min(map(error, combinations(range(2 * N), 2)))
    assert (design.value, design.optimal) == (pytest.approx(least), True)


def test_a_loop_needs_no_sensor_of_a_position_that_costs_nothing():
    cart = cs.as_model([[0, 1], [0, -1]], [0, 1], C=[0, 1], disturbances=[0, 1], performance=[0, 1])
    speed = cs.as_model([[-1]], [1], C=[1], disturbances=[1], performance=[1])
    ours, plain = (cs.best_loop(x, actuators=0, sensors=0) for x in (cart, speed))
    assert ours.value == pytest.approx(plain.value)
    assert ours.controller(1j) == pytest.approx(plain.controller(1j))


def test_a_chain_and_an_oscillation_are_moved_in_any_units():
    A = scipy.linalg.block_diag([[0, 1], [0, 0]], [[0, 3], [-3, 0]], [[-1]], [[0]])
    A[[1, 3], 4] = 1
    units = 10.0 ** np.array([6, -5, 3, -4, 0, 7])
    A, C = A * units / units[:, None], np.array([[0, 0, 0, 0, 1, 1e-9]]) * units
    moved, modes = move_unseen(A, C, unseen_poles(A, C, discrete=False), discrete=False)
    assert sorted(x.states.tolist() for x in modes) == [[0, 1], [2, 3]]
    assert np.sum(np.linalg.eigvals(moved).real > -1e-9) == 1  # the last state is seen
    before, after = (ct.ss(x, np.eye(6) / units, C, 0)(2j) for x in (A, moved))
    assert after == pytest.approx(before)


def test_a_slow_mode_is_not_taken_for_an_unseen_one_beside_a_fast_one():
    A, C = np.diag([-1e15, -1, 0, 0]), np.array([[1.0, 1, 1, 0]])
    _, (mode,) = move_unseen(A, C, [0j], discrete=False)
    assert mode.states.tolist() == [3]


@pytest.mark.parametrize("performance", [[1, 0], [1, 1]])
@pytest.mark.parametrize("disturbances", [[1, 0], [1, 1]])
def test_a_state_that_nothing_reaches_is_named_whatever_the_weights(disturbances, performance):
    roles = {"disturbances": disturbances, "performance": performance}
    model = cs.as_model(np.diag([-1.0, 0]), [1, 0], C=[1, 0], states=["plant", "idle"], **roles)
    with pytest.raises(cs.InfeasibleError, match=r"mode at 0\b.* idle"):
        cs.best_loop(model, actuators=0, sensors=0)
    with pytest.raises(cs.InfeasibleError, match=r"no allowed actuator can move it.* idle"):
        cs.best_inputs(model, count=1, forbidden=["idle"])


@pytest.fixture
def bad_first_set(monkeypatch):
    """Start from the last items, so that the search asks which modes rule out every set."""

    def last(search, weights):
        sets = search.sets
        return (*sets.fixed, *range(sets.items - sets.size, sets.items))

    monkeypatch.setattr(LocalSearch, "pivoted", last)


def test_modes_that_a_filter_may_leave_out_need_no_sensors(bad_first_set):
    design = cs.best_sensors(np.diag([1.0, 0, 0, -1]), count=1, Q=[1, 0, 0, 1])
    assert (design.chosen, design.value) == ((0,), pytest.approx(1.5 + np.sqrt(2)))


def test_the_only_sensor_of_a_mode_that_is_left_out_may_fail(bad_first_set):
    A, own, offer = np.diag([1.0, 0, -1]), [[0, 1, 0]], [[1, 0, 0], [0, 0, 1], [0, 0, 2]]
    design = cs.best_sensors(A, own, count=2, candidates=offer, Q=[1, 0, 1], failures=1)
    assert (design.chosen, design.value) == ((0, 0), pytest.approx(1.5 + np.sqrt(2)))
