"""Whatever the options, the systems that a result returns have its cost and its RMS values."""

import re
from dataclasses import replace
from itertools import product

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

import ctrlstruct as cs

M, K = np.array([[2, 0.3], [0.3, 1]]), np.array([[5, -2], [-2, 2.0]])
ROLES = [{}, {"disturbances": [1, 0.5]}, {"performance": [0, 1]}]
ROLES.append(ROLES[1] | ROLES[2])
WEIGHTS = {"Q": 3.0, "R": 0.2, "QN": 0.5, "RN": 0.04}


def frame(kind, roles):
    """Two masses: with a mass matrix, as a plain model, or sampled."""
    model = cs.as_model(cs.from_second_order(M, K, damping=0.05 * K), **roles)
    if kind == "mass matrix":
        return model
    plain = cs.as_model(model.to_statespace())
    plain = replace(plain, disturbances=model.disturbances, performance=model.performance)
    return replace(plain, A=expm(0.2 * plain.A), dt=0.2) if kind == "sampled" else plain


def mean_squares(system, variances):
    """Of each output, for white noise with these variances on the first inputs."""
    B, D = (matrix[:, : len(variances)] * np.sqrt(variances) for matrix in (system.B, system.D))
    X = (ct.dlyap if system.dt else ct.lyap)(system.A, (B @ B.T + (B @ B.T).T) / 2)
    return np.diag(system.C @ X @ system.C.T + D @ D.T)


LAG = ct.tf([0.05, 1], [0.3, 1])
KINDS = "mass matrix", "plain", "sampled"
CASES = [
    (kind, roles, derivative, dynamics)
    for kind, roles, derivative, dynamics in product(KINDS, ROLES, [False, True], [None, LAG])
    if not (derivative and kind == "sampled")
]


@pytest.mark.parametrize(("kind", "roles", "derivative", "dynamics"), CASES)
def test_a_loop(kind, roles, derivative, dynamics, tmp_path):
    model = frame(kind, roles)
    devices = {"derivative": derivative, "dynamics": dynamics, "sensor_dynamics": dynamics}
    places = {"actuators": 1, "sensors": 1, "forbidden_sensors": [0, 1]}
    loop = cs.best_loop(model, **places, **WEIGHTS, **devices)
    closed = loop.closed_loop
    squares = mean_squares(closed, [0.5] * (closed.ninputs - 1) + [0.04])
    assert 3 * squares[:-1].sum() + 0.2 * squares[-1] == pytest.approx(loop.value, rel=1e-6)
    assert list(loop.rms.values()) == pytest.approx(np.sqrt(squares), rel=1e-6)
    assert list(loop.rms)[-1] == closed.output_labels[-1]

    cs.save(cs.augment(model, loop), tmp_path / "fitted.npz")
    again = cs.best_loop(cs.load(tmp_path / "fitted.npz"), actuators=0, sensors=0, **WEIGHTS)
    assert again.value == pytest.approx(loop.value, rel=1e-6)
    assert again.open_loop_value == pytest.approx(loop.open_loop_value)
    assert pytest.approx(loop.plant.D) == again.plant.D


@pytest.mark.parametrize(("kind", "roles", "derivative", "dynamics"), CASES)
def test_a_filter_and_a_regulator(kind, roles, derivative, dynamics):
    model = frame(kind, roles)
    for call, weights, options in (
        (cs.best_sensors, {"QN": 0.5, "RN": 0.04}, {"forbidden": [0, 1], "derivative": derivative}),
        (cs.best_inputs, {"disturbance": 0.5, "R": 3.0}, {}),
    )[: 1 if derivative else 2]:
        design = call(model, count=2, Q=3.0, dynamics=dynamics, **weights, **options)
        again = call(cs.augment(model, design), count=0, Q=3.0, **weights)
        assert again.value == pytest.approx(design.value, rel=1e-6)
        assert again.gain == pytest.approx(design.gain, rel=1e-6)
        assert 3 * np.square(list(design.rms.values())).sum() == pytest.approx(design.value)


@pytest.mark.parametrize("order", [None, 0, 1])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_reference_is_followed_with_the_printed_gains(order, dt):
    system = ct.ss([[-1, 0], [1, -2]], np.eye(2), [[0, 1], [0, 2]], [[0, 0], [0.1, 0]])
    system = system.sample(dt) if dt else system
    model = cs.as_model(system, disturbances="u[1]", performance="y[0]")
    options = {"integral": True, "controller_order": order, "local": order is not None}
    loop = cs.best_loop(model, actuators=0, sensors=0, **options)
    assert loop.closed_loop.input_labels == ["u[1]", "v_y[1]", "r_y[1]"]
    assert loop.closed_loop.dcgain() @ [0, 0, 1] @ [2, 0.1] == pytest.approx(1)
    assert loop.pairs == ((("y[1]", "u[0]"),) if options["local"] else ())
    for _, _, Kp, Ki in loop.gains:
        integral = dt / (0.5j - 1) if dt else 1 / 0.5j
        assert loop.controller(0.5j)[0] == pytest.approx((Kp + Ki * integral) * np.array([-1, 1]))
        assert f"Kp {Kp:.5g}, Ki {Ki:.5g}" in str(loop)
    assert len(loop.gains) == (order == 0)


def test_the_printed_transfer_function_is_the_controllers():
    places = {"actuators": 1, "sensors": 1, "forbidden": [2], "forbidden_sensors": [0, 1, 2]}
    loop = cs.best_loop(frame("plain", ROLES[3]), controller_order=2, **places, **WEIGHTS)
    top, bottom = re.search(r"u/y = \((.*)\) / \(s² (.*)\)", str(loop)).groups()
    top, bottom = ([*map(float, x.replace(" ", "").split("s"))] for x in (top, bottom))
    assert ct.tf(top, [1, *bottom])(1j) == pytest.approx(loop.controller(1j), rel=1e-3)


def test_the_noise_on_the_states_reaches_an_accelerometer():
    places = {"forbidden": [0], "forbidden_sensors": [0]}
    loop = cs.best_loop([[0, 1], [-4, -0.2]], actuators=1, sensors=1, derivative=True, **places)
    assert mean_squares(loop.closed_loop, [1, 1, 1]).sum() == pytest.approx(5.7435, rel=1e-4)
    assert "sees a disturbance directly" in str(loop)


def test_a_rate_that_no_disturbance_enters_has_no_note():
    design = cs.best_sensors(frame("plain", ROLES[3]), count=1, forbidden=[2, 3], derivative=True)
    assert "directly" not in str(design)


def test_the_gain_of_a_mesh_covers_the_states_of_its_devices():
    n = 2_100
    A = n**2 * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    zones = np.eye(3)[np.arange(n) * 3 // n].T
    rod = cs.as_model(A, disturbances=zones[0], performance=zones[2] / n)
    design = cs.best_inputs(rod, count=1, candidates=zones[1:2].T, R=1e-4, dynamics=LAG)
    fitted = cs.augment(rod, design)
    u, z = sp.csr_array(fitted.B).toarray()[:, 1], sp.csr_array(fitted.C).toarray()[0]
    # For one input, Kalman's equality at zero frequency is (1 + K x)² = 1 + (z x)² / R.
    x = spsolve(sp.csc_array(-fitted.A), u)
    assert (1 + design.gain @ x) ** 2 == pytest.approx(1 + (z @ x) ** 2 / 1e-4, rel=1e-3)


def test_a_device_and_its_sensor_of_one_name_keep_it_in_the_settings():
    model = cs.as_model([[0, 1], [-4, -0.2]], disturbances=[0, 1], performance=[1, 0])
    devices = {"candidates": {"brace": [0, 1]}, "sensor_candidates": {"brace": [0, 1]}}
    loop = cs.best_loop(model, actuators=1, sensors=1, local=True, **devices)
    assert loop.pairs == (("brace", "brace"),) == (loop.gains[0][:2],)
    assert "brace → brace:" in str(loop)
