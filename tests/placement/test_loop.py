"""The whole loop, against brute force and against loops that python-control closes."""

import pickle
from itertools import combinations, product
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
import scipy.linalg

import ctrlstruct as cs
from ctrlstruct.algorithms.subsets import constraints
from ctrlstruct.algorithms.subsets.tuning import TUNING
from tests import plants
from tests.placement import brute

N, OFFERED = 4, 4


def random_case(seed):
    """A plant with inputs w0, w1, u0... and outputs z0, z1, y0..., and every feedthrough."""
    rng = np.random.default_rng(seed)
    dt, size = 0.2 * (seed % 2), 2 + OFFERED
    A = rng.normal(size=(N, N)) - 0.5 * np.eye(N)
    B, C, D = (rng.normal(size=shape) for shape in ((N, size), (size, N), (size, size)))
    D[:2, :2] *= bool(dt)
    D *= seed % 3 > 0
    names = {
        "inputs": ["w0", "w1", *(f"u{k}" for k in range(OFFERED))],
        "outputs": ["z0", "z1", *(f"y{k}" for k in range(OFFERED))],
    }
    system = ct.ss(scipy.linalg.expm(dt * A) if dt else A, B, C, D, dt, **names)
    Q, QN = (G @ G.T + 0.1 * np.eye(2) for G in rng.normal(size=(2, 2, 2)))
    R, RN = (dict(zip(x[2:], rng.uniform(0.1, 2, OFFERED), strict=True)) for x in names.values())
    model = cs.as_model(system, disturbances=["w0", "w1"], performance=["z0", "z1"])
    return SimpleNamespace(system=system, model=model, weights={"Q": Q, "QN": QN, "R": R, "RN": RN})


def lqg(case, inputs, outputs):
    """The least cost with some of the plant's own signals."""
    u, y = 2 + np.array(inputs, dtype=int), 2 + np.array(outputs, dtype=int)
    Q, QN, R, RN = case.weights.values()
    R, RN = (np.diag(list(x.values()))[np.ix_(k - 2, k - 2)] for x, k in ((R, u), (RN, y)))
    return brute.lqg(case.system[[0, 1, *y.tolist()], [0, 1, *u.tolist()]], 2, 2, Q, R, QN, RN)


def search(case, actuators, sensors, **options):
    offers = {"candidates": list(case.weights["R"]), "sensor_candidates": list(case.weights["RN"])}
    counts = {"actuators": actuators, "sensors": sensors}
    return cs.best_loop(case.model, **counts, **offers, **case.weights, **options)


def closed_by_python_control(loop, w, z):
    """Join the plant and the controller by name, with noise added to each measurement."""
    controller = loop.controller
    u, y = controller.output_labels, controller.input_labels
    noise = ct.ss([], [], [], np.eye(len(y)), controller.dt, inputs=[f"v{x}" for x in y], outputs=y)
    names = {"inputs": [*w, *noise.input_labels], "outputs": [*z, *u]}
    return ct.interconnect([loop.plant, controller, noise], **names, check_unused=False)


def mean_cost(closed, weight, covariance):
    assert (np.abs(closed.poles()) < 1).all() if closed.dt else (closed.poles().real < 0).all()
    L = (ct.dlyap if closed.dt else ct.lyap)(closed.A, brute.gram(closed.B, covariance))
    return np.vdot(weight, closed.C @ L @ closed.C.T + closed.D @ covariance @ closed.D.T)


def sweep(loop):
    """The disk margin, from a fine grid of frequencies."""
    controller = loop.controller
    plant = loop.plant[controller.input_labels, controller.output_labels]
    top = np.pi if plant.dt else 1e4
    omega = np.r_[0, np.geomspace(1e-4, top, 20_000)]
    s = np.exp(1j * omega) if plant.dt else 1j * omega

    def response(x):
        return x.C @ np.linalg.solve(s[:, None, None] * np.eye(x.nstates) - x.A, x.B[None]) + x.D

    identity = np.eye(controller.noutputs)
    S = np.linalg.inv(identity - response(controller) @ response(plant))
    M = S - identity / 2
    if len(identity) == 2:  # the best scaling of two loops evens out the two couplings
        M[:, 0, 1] = M[:, 1, 0] = np.sqrt(M[:, 0, 1] * M[:, 1, 0])
    return 1 / np.linalg.norm(M, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("seed", range(12))
def test_the_loop_is_that_of_brute_force(seed):
    case, counts = random_case(seed), [(1, 1), (2, 1), (1, 2), (2, 2)][seed % 4]
    pairs = product(*(combinations(range(OFFERED), k) for k in counts))
    values = {pair: lqg(case, *pair) for pair in pairs}
    loop = search(case, *counts)
    chosen = tuple(loop.actuators.indices), tuple(loop.sensors.indices)
    assert (chosen, loop.optimal) == (min(values, key=values.get), True)
    assert loop.bound <= loop.value == pytest.approx(values[chosen], rel=1e-7)

    Q, QN, R, RN = case.weights.values()
    weight = scipy.linalg.block_diag(Q, *map(R.get, loop.actuators.chosen))
    covariance = scipy.linalg.block_diag(QN, *map(RN.get, loop.sensors.chosen))
    for closed in closed_by_python_control(loop, ["w0", "w1"], ["z0", "z1"]), loop.closed_loop:
        assert mean_cost(closed, weight, covariance) == pytest.approx(loop.value, rel=1e-6)
    assert not loop.controller.D.any()
    assert loop.disk_margin == pytest.approx(sweep(loop), rel=2e-3)


@pytest.mark.parametrize("seed", range(12, 18))
def test_without_a_proof_the_bound_is_true(seed, monkeypatch):
    monkeypatch.setattr(constraints, "_MOST_LISTED", 0)
    monkeypatch.setattr(TUNING, "search_work", 0.3)
    case = random_case(seed)
    least = min(lqg(case, *pair) for pair in product(combinations(range(OFFERED), 2), repeat=2))
    loop = search(case, 2, 2)
    assert 0 < loop.bound <= least == pytest.approx(loop.value, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_collocated_pairs_are_those_of_brute_force(seed):
    case = random_case(seed)
    values = {pair: lqg(case, pair, pair) for pair in combinations(range(1, OFFERED), 2)}
    loop = search(case, 2, 2, collocated=True, forbidden_sensors=["y0"])
    assert tuple(loop.actuators.indices) == tuple(loop.sensors.indices)
    assert (loop.value, loop.optimal) == (pytest.approx(min(values.values())), True)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_models_own_signals_count(seed):
    case, everything = random_case(seed), range(OFFERED)
    as_it_is = cs.best_loop(case.model, actuators=0, sensors=0, **case.weights)
    assert as_it_is.value == pytest.approx(lqg(case, everything, everything))
    assert "own actuators and sensors" in str(as_it_is)
    more = cs.best_loop(case.model, actuators=0, sensors=1, **case.weights)
    assert more.value < as_it_is.value
    assert more.controller.ninputs == more.plant.noutputs - 2


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_each_side_alone_has_its_cross_term(seed):
    case = random_case(seed)
    A, B, C, D = ct.ssdata(case.system)
    Q, QN, R, RN = case.weights.values()

    def cost(A, B, C, D, Q, W, R, k):
        direct = D[:2, [2 + k]]
        weights = brute.gram(C[:2].T, Q), R + direct.T @ Q @ direct, C[:2].T @ Q @ direct
        P = ct.lqr(ct.ss(A, B[:, [2 + k]], C[:1], 0, case.system.dt), *weights)[1]
        return np.vdot(P, brute.gram(B[:, :2], W)) + np.vdot(Q, brute.gram(D[:2, :2], W))

    inputs = {"candidates": list(R), "keep_inputs": False, "R": R, "disturbance": QN}
    least = min(cost(A, B, C, D, Q, QN, r, k) for k, r in enumerate(R.values()))
    assert cs.best_inputs(case.model, count=1, Q=Q, **inputs).value == pytest.approx(least)
    sensors = {"candidates": list(RN), "keep_outputs": False, "RN": RN, "QN": QN}
    least = min(cost(A.T, C.T, B.T, D.T, QN, Q, r, k) for k, r in enumerate(RN.values()))
    assert cs.best_sensors(case.model, count=1, Q=Q, **sensors).value == pytest.approx(least)


def test_accelerometers_on_a_beam():
    M, K = plants.beam(3)
    gust, tip, forces = np.eye(6)[:, [2]], np.eye(12)[[4]], np.eye(6)[:, ::2]
    beam = cs.from_second_order(M, K, damping=1e-3 * K)
    plant = cs.as_model(beam, disturbances=gust, performance=tip)
    offers = {"candidates": forces, "sensor_candidates": np.c_[0 * forces.T, forces.T]}
    loop = cs.best_loop(plant, actuators=1, sensors=1, derivative=True, R=1e-2, **offers)

    A, B = plants.first_order(M, 1e-3 * K, K), np.r_[0 * M, np.linalg.inv(M)]
    values = {}
    for u, y in product(range(3), repeat=2):
        inputs, row = B @ np.c_[gust, forces[:, u]], 6 + 2 * y
        system = ct.ss(A, inputs, np.r_[tip, A[[row]]], [[0, 0], inputs[row]])
        values[u, y] = brute.lqg(system, 1, 1, *(np.array([[x]]) for x in (1, 1e-2, 1, 1)))
    assert (*loop.actuators.indices, *loop.sensors.indices) == min(values, key=values.get)
    closed = closed_by_python_control(loop, ["w[0]"], ["z[0]"])
    assert mean_cost(closed, np.diag([1, 1e-2]), np.eye(2)) == pytest.approx(loop.value, rel=1e-6)
    assert loop.value == pytest.approx(min(values.values()), rel=1e-6)
    assert loop.disk_margin == pytest.approx(sweep(loop), rel=1e-3)
    augmented = cs.augment(plant, loop).to_statespace()
    assert pytest.approx(loop.plant.D) == augmented.D
    assert "(derivative)" in str(loop)


def test_a_weight_of_zero_is_allowed_where_feedthrough_makes_up_for_it():
    case = random_case(2)
    case.weights["R"] = dict.fromkeys(case.weights["R"], 0.0)
    case.weights["RN"] = dict.fromkeys(case.weights["RN"], 0.0)
    least = min(lqg(case, [u], [y]) for u, y in product(range(OFFERED), repeat=2))
    assert search(case, 1, 1).value == pytest.approx(least, rel=1e-6)
    with pytest.raises(cs.ModelError, match=r"R must be positive for u.*singular"):
        search(case, 3, 1)


def test_a_device_of_several_channels_counts_once():
    A, rng = plants.chain(3), np.random.default_rng(0)
    offer = {"wide": rng.normal(size=(6, 3)), "pair": rng.normal(size=(6, 2)), "one": np.ones(6)}
    values = {x: brute.cost(A, np.c_[offer[x[0]], offer[x[1]]]) for x in combinations(offer, 2)}
    design = cs.best_inputs(A, count=2, candidates=offer)
    assert (design.chosen, design.optimal) == (min(values, key=values.get), True)
    assert design.value == pytest.approx(brute.cost(A, design.input_matrix()))
    assert design.gain.shape == cs.augment(A, design).B.T.shape


def test_a_fragile_loop_is_told_in_the_headline():
    doyle = cs.as_model([[1, 1], [0, 1]], [0, 1], C=[1, 0], disturbances=[1, 1], performance=[1, 1])
    loop = cs.best_loop(doyle, actuators=0, sensors=0, Q=100, QN=100)
    assert loop.disk_margin == pytest.approx(sweep(loop), rel=1e-4)
    assert "WARNING" in str(loop).partition("  actuators")[0]
    assert str(pickle.loads(pickle.dumps(loop))) == str(loop)
    assert "WARNING" not in str(cs.best_loop(-np.eye(1), actuators=1, sensors=1))


def test_without_roles_every_state_is_disturbed_and_weighed():
    loop = cs.best_loop(plants.pendulums(2), actuators=1, sensors=2, forbidden=[0, 1])
    closed = loop.closed_loop
    assert (closed.ninputs, closed.noutputs) == (6, 5)
    assert mean_cost(closed, np.eye(5), np.eye(6)) == pytest.approx(loop.value)


WIND = ct.ss(np.diag([1, -1]), np.eye(2), np.eye(2), 0, inputs=["wind", "u"], outputs=["z", "y"])
ROLES = {"disturbances": ["wind"], "performance": ["z"]}
PLANT = cs.as_model(WIND, **ROLES)
DIRECT = cs.as_model(
    ct.ss(WIND.A, WIND.B, WIND.C, np.eye(2)), disturbances=["u[0]"], performance=["y[0]"]
)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (PLANT, {"candidates": ["wind"]}, "'?wind'? is a disturbance"),
        (PLANT, {"sensor_candidates": ["z"]}, "'?z'? is a performance output"),
        (PLANT, {"candidates": ["gust"]}, "gust"),
        (PLANT, {"QN": {"gust": 1}}, "Unknown disturbance 'gust'"),
        (DIRECT, {}, r"'u\[0\]' goes straight to the performance output 'y\[0\]'"),
        (PLANT, {"R": 0}, "R must be positive"),
        (PLANT, {"RN": 0}, "RN must be positive"),
        (PLANT, {"forbidden": [0]}, "mode at 1 does not decay, and no allowed actuator"),
        (PLANT, {"forbidden_sensors": [0]}, "no allowed sensor can see it"),
        (PLANT, {"collocated": True, "candidates": [[1], [1]]}, "1 actuators? and 2 sensors"),
        (PLANT, {"collocated": True, "sensors": 2}, "must be equal, not 1 and 2"),
        (PLANT, {"sensors": 3}, "sensors=3 is too many"),
        (PLANT, {"sensors": 0}, "Too few.*actuators=1 and sensors=1"),
        (PLANT, {"derivative": ["nose"]}, "nose"),
        (cs.as_model(np.eye(2), dt=1), {"derivative": True}, "needs continuous time"),
        (np.eye(2), {}, "Too few.*actuators=2 and sensors=2"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        cs.best_loop(model, **{"actuators": 1, "sensors": 1} | options)


def test_signals_that_share_a_name_are_still_joined_rightly():
    names = {"inputs": ["wind", "p"], "outputs": ["x", "p"]}
    system = ct.ss([[0, 1], [-2, -0.3]], [[0, 0], [1, 1]], np.eye(2), 0, **names)
    plant = cs.as_model(system, disturbances="wind", performance="x")
    loop = cs.best_loop(plant, actuators=0, sensors=0)
    closed = closed_by_python_control(loop, ["wind"], ["x"])
    assert mean_cost(closed, np.eye(2), np.eye(2)) == pytest.approx(loop.value)
    assert loop.plot().axes.shape == (1, 1)


def test_the_rows_of_a_derivative_are_those_that_are_measured():
    plant = cs.as_model([[0, 1], [-2, -0.1]], disturbances=[0, 1], performance=[1, 0])
    design = cs.best_sensors(plant, count=1, derivative=True, forbidden=[1])
    loop = cs.best_loop(plant, actuators=1, sensors=1, derivative=True, forbidden_sensors=[0])
    assert design.output_matrix().tolist() == [[0, 1]]
    assert loop.sensors.output_matrix().tolist() == [[-2, -0.1]]


def test_a_weight_of_zero_for_the_models_own_actuator_needs_none_for_the_others():
    system = ct.ss(-1, [[1, 1]], 1, [[0, 2]])
    plant = cs.as_model(system, disturbances="u[0]", performance="y[0]")
    assert cs.best_inputs(plant, count=0, R=0).gain == pytest.approx(0.5)


def test_a_loop_without_cost_owes_nothing_to_estimation():
    loop = cs.best_loop(-np.eye(2), actuators=1, sensors=1, Q=0)
    assert "owed to estimation: 0%" in str(loop)


def test_a_result_in_place_of_a_matrix_points_to_augment(tmp_path):
    loop = cs.best_loop(-np.eye(2), actuators=1, sensors=1)
    with pytest.raises(TypeError, match=r"use augment\(model, result\)"):
        cs.save(loop, tmp_path / "a.mat")
    with pytest.raises(cs.ModelError, match="Pass the selection itself"):
        cs.augment(-np.eye(2), loop.actuators.input_matrix())


def test_an_operating_point_claims_no_proof_of_its_own():
    points = {"a": np.diag([-0.1, -1.0]), "b": np.diag([-1.0, -0.2])}
    design = cs.best_inputs(points, count=1)
    assert design.optimal and design.bound > 0
    assert cs.best_inputs(points["b"], count=1).value < design.points["b"].value
    assert [(point.optimal, point.bound) for point in design.points.values()] == [(False, 0)] * 2


def test_the_printed_margin_is_that_of_the_least_robust_point():
    loop = cs.best_loop({"calm": [[-1.0]], "wild": [[3.0]]}, actuators=1, sensors=1)
    least, most = sorted(point.disk_margin for point in loop.points.values())
    assert f" {least:.3g} at the actuators" in str(loop)
    assert f"{most:.3g} at the actuators" not in str(loop)
