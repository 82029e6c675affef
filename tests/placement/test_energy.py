"""The control energy, against 90 digits."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import ctrlstruct as cs
from tests import plants
from tests.algorithms.linalg import precise


def rod(cells):
    return plants.plate(1, cells, 2)


CASES = {  # A, the driven state, the horizon, dt, and a condition number that it exceeds
    "rod": (rod(16), 0, None, 0, 1e20),
    "sampled rod": (np.eye(17) + rod(17) / 8, 0, None, 1, 1e20),
    "rod in a hurry": (rod(5), 0, 0.01, 0, 1e20),
    "integrators": (np.eye(6, k=1), 5, 1e3, 0, 1e20),
    "unstable for long": (plants.pendulums(2), 2, 12, 0, 1e30),
    "undamped": (plants.chain(2, damping=0), 2, 30, 0, 1),
    "unstable samples": (scipy.linalg.expm(plants.pendulums(2) / 10), 2, 101, 0.1, 1e20),
    "odd samples": (np.eye(4, k=1) + 0.5 * np.eye(4), 3, 7, 1, 1),
}


@pytest.mark.parametrize("name", CASES)
def test_the_energies_are_right_far_past_where_the_gramian_turns_indefinite(name):
    A, driven, horizon, dt, condition = CASES[name]
    B = np.eye(len(A))[:, [driven]]
    inverse, found_condition = precise.gramian_inverse(A, B, horizon, discrete=bool(dt))
    energy = cs.control_energy(cs.as_model(A, B, dt=dt), horizon=horizon)
    assert found_condition > condition
    assert energy.worst == pytest.approx(np.linalg.eigvalsh(inverse)[-1], rel=1e-5)
    assert energy.average == pytest.approx(inverse.trace() / len(A), rel=1e-5)
    assert energy.hardest @ inverse @ energy.hardest == pytest.approx(energy.worst, rel=1e-5)
    assert energy.between(0, {len(A) - 1: 2}) == pytest.approx(4 * inverse[-1, -1], rel=1e-5)


def test_units_do_not_limit_the_accuracy():
    units = 10.0 ** np.arange(-6, 6)
    plain = cs.control_energy(rod(12), np.eye(12)[0])
    scaled = cs.control_energy(rod(12) * units[:, None] / units, np.eye(12)[0] * units)
    assert scaled.between(0, units) == pytest.approx(plain.between(0, 1), rel=1e-6)


@pytest.mark.parametrize("A", [plants.chain(2), plants.pendulums(2)])
def test_the_drift_from_the_first_state_counts(A):
    B, x0, x1 = np.eye(4)[:, [2]], np.array([1.0, 0, 2, -1]), np.array([0.0, 3, 1, 1])
    move = x1 - scipy.linalg.expm(3 * A) @ x0
    energy = cs.control_energy(A, B, horizon=3)
    assert energy.between(x0, x1) == pytest.approx(
        move @ precise.gramian_inverse(A, B, 3)[0] @ move
    )
    assert energy.between(x0, x1 - move) == pytest.approx(0, abs=1e-12)
    assert energy.between(0, 0) == 0


def test_past_its_accuracy_it_says_so():
    energy = cs.control_energy(rod(30), np.eye(30)[0])
    assert energy.worst == energy.average == np.inf
    assert "past what double precision can resolve" in str(energy)
    with pytest.warns(RuntimeWarning, match="double precision"):
        assert energy.between(0, {29: 1}) == np.inf


def test_an_uncontrollable_model_still_reaches_some_states():
    energy = pickle.loads(pickle.dumps(cs.control_energy(-np.eye(2), [1, 1])))
    assert "1 dimension of 2 cannot be reached" in str(energy)
    assert energy.worst == energy.between(0, [1, 0]) == np.inf
    assert energy.between(0, [1, 1]) == pytest.approx(2)
    assert energy.hardest @ [1, 1] == pytest.approx(0, abs=1e-12)
    assert cs.control_energy(-np.eye(2)).between(0, 1) == np.inf


def test_too_few_samples_reach_too_few_states():
    delay = cs.as_model(np.eye(3, k=1), [0, 0, 1], dt=1)
    assert "1 dimension of 3 cannot be reached in time" in str(cs.control_energy(delay, horizon=2))
    assert cs.control_energy(delay, horizon=3).worst == pytest.approx(1)


def test_a_force_on_a_beam_stays_a_force():
    M, K = plants.beam(2)
    beam = cs.from_second_order(M, K, damping=K / 100, forces=np.eye(4)[:, [2]])
    A, B = plants.first_order(M, K / 100, K), np.r_[np.zeros(4), np.linalg.inv(M)[2]]
    W = scipy.linalg.solve_continuous_lyapunov(A, -np.outer(B, B))
    assert cs.control_energy(beam).average == pytest.approx(np.linalg.inv(W).trace() / 8, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "horizon", "message"),
    [
        (plants.chain(2, damping=0), None, "needs a stable A.*Give horizon="),
        (plants.platoon(2), np.inf, "the mode at 0 does not die away"),
        (cs.as_model([[1.5]], dt=1), None, "number of samples"),
        (cs.as_model([[0.5]], dt=0.1), 2.5, "counts samples"),
        ([[-1]], 0, "must be positive"),
        ([[-1]], np.nan, "must be positive"),
        ([[True]], 1, "without values"),
        ([[1j]], 1, "complex"),
    ],
)
def test_bad_input_is_named(model, horizon, message):
    with pytest.raises(ValueError, match=message):
        cs.control_energy(model, horizon=horizon)


def test_an_energy_that_rests_on_rounded_entries_says_so():
    """The twin modes differ only in a digit that the entries do not have."""
    model = cs.as_model(np.diag([-1, -1.00001]), [1, 1])
    assert "accuracy" not in str(cs.control_energy(model))
    assert "Within the accuracy" in str(cs.control_energy(replace(model, accuracy=1e-3)))
