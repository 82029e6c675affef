"""What a design says that it does, against SciPy and brute force."""

import re
import tracemalloc
from dataclasses import replace
from itertools import product

import control as ct
import numpy as np
import pytest
import scipy.linalg

import ctrlstruct as cs
from ctrlstruct.placement import controller
from ctrlstruct.placement.results import alternatives
from tests import plants
from tests.placement import brute


def words(result):
    return " ".join(str(result).split())


def storeys(count, stiffness=1.0):
    """A shear frame in SI units, shaken by the ground, and the forces of its braces."""
    drift = np.eye(count) - np.eye(count, k=-1)
    M, K = 1e6 * np.eye(count), 1e9 * drift.T @ drift
    frame = cs.from_second_order(M, stiffness * K, damping=0.15 * M + 1e-3 * K)
    return cs.as_model(frame, disturbances=-M.sum(axis=1), performance=drift), drift.T


def test_rms_values_are_unweighted_and_in_the_users_names():
    A = plants.chain(2)
    design = cs.best_inputs(
        cs.as_model(A, states=list("abcd")), count=1, Q={"a": 0, "b": 50}, R=0.1
    )
    X0 = scipy.linalg.solve_continuous_lyapunov(A, -np.eye(4))
    X = scipy.linalg.solve_continuous_lyapunov(A - design.input_matrix() @ design.gain, -np.eye(4))
    expected = dict(zip("abcd", np.sqrt(X.diagonal()), strict=True))
    expected[f"u_{design.chosen[0]}"] = np.sqrt(design.gain @ X @ design.gain.T).item()
    assert design.rms == pytest.approx(expected)
    assert list(design.open_loop_rms.values()) == pytest.approx(np.sqrt(X0.diagonal()))
    assert design.open_loop_value == pytest.approx(X0.diagonal() @ [0, 50, 1, 1])
    for text in str(design), design._repr_html_():
        assert f"{design.open_loop_rms['c']:.4g}" in text and f"{design.rms['c']:.4g}" in text


def test_an_unstable_plant_has_no_open_loop_value():
    points = {"stable": -np.eye(1), "unstable": np.eye(1)}
    design = cs.best_inputs(points, count=1)
    assert (design.open_loop_value, design.open_loop_rms) == (np.inf, {0: np.inf})
    assert design.points["stable"].open_loop_value == pytest.approx(0.5)
    assert cs.best_inputs(-np.eye(1), count=1, objective="energy").rms == {}


@pytest.mark.parametrize("failures", [0, 1])
def test_the_runners_up_are_those_of_brute_force(failures):
    A = plants.chain(3)
    values = brute.values(lambda B: brute.cost(A, B), np.zeros((6, 0)), np.eye(6), 2, failures)
    design = cs.best_inputs(A, count=2, failures=failures)
    found = [runner.value for runner in design.runners_up]
    assert found == pytest.approx(sorted(values.values())[1:6])
    assert found == pytest.approx([values[runner.chosen] for runner in design.runners_up])


def test_among_many_sets_the_runners_up_are_exact_and_keep_the_rules(monkeypatch):
    monkeypatch.setattr(alternatives, "_RUNNERS_UP_WORK", 0.01)
    A = plants.plate(3, 3)
    design = cs.best_inputs(A, count=3, rules=cs.at_least(1, [0]))
    found = design.runners_up
    assert len({runner.chosen for runner in found} - {design.chosen}) == 5
    for runner in found:
        assert 0 in runner.chosen
        assert runner.value == pytest.approx(brute.cost(A, np.eye(9)[:, runner.chosen]))
    assert [x.value for x in found] == sorted(x.value for x in found)


def test_the_runners_up_of_a_loop():
    A = plants.chain(1)
    values = {
        ((u,), (y,)): cs.best_loop(
            cs.as_model(A, np.eye(2)[u], C=np.eye(2)[y]), actuators=0, sensors=0
        ).value
        for u, y in product(range(2), repeat=2)
    }
    found = cs.best_loop(A, actuators=1, sensors=1).runners_up
    assert [runner.chosen for runner in found] == sorted(values, key=values.get)[1:]


def test_only_close_runners_up_are_printed():
    assert re.search(r"within 1%: 1 \(", words(cs.best_inputs(np.diag([-1, -1.001]), count=1)))
    assert "within 1%" not in str(cs.best_inputs(np.diag([-0.1, -2]), count=1))


def test_advice_does_not_depend_on_units():
    model, braces = storeys(4)
    for call in cs.best_inputs, cs.tradeoff:
        idle = words(call(model, count=1, candidates=braces))
        assert "next to nothing" in idle and "1 / (the largest input)²" in idle
    sound = cs.best_inputs(model, count=1, candidates=braces, Q=2500, R=1e-14)
    assert sound.largest_gain > 1e7
    assert not re.search("nothing|practical", str(sound))
    for unit in 1, 1e9:
        design = cs.best_inputs(plants.pendulums(6), unit * np.eye(12)[6], count=0, R=unit**2)
        assert "seldom practical" in words(design)


def test_the_answer_stays_short():
    model, braces = storeys(6)
    options = {"candidates": braces, "Q": 2500, "R": 1e-14, "RN": 1e-4, "time_limit": 0.2}
    loop = cs.best_loop(model, actuators=2, sensors=1, **options)
    assert len(str(loop).splitlines()) <= 20
    assert "perfect actuators" not in str(loop)


def test_the_worse_side_sets_the_printed_margins():
    A, C = [[-1, 0], [0, -1.2]], [[1, 1], [1, 1.05]]  # the sensors read almost the same
    model = cs.as_model(A, [1, 0], C=C, disturbances=np.eye(2), performance=[1, 0])
    loop = cs.best_loop(model, actuators=0, sensors=0, R=1e-2, RN=1e-6)
    assert loop.sensor_disk_margin < 0.2 < 1 < loop.disk_margin
    assert re.search(r"WARNING: only [\d.]+° of phase margin at the sensors", words(loop))
    plant = loop.plant[loop.controller.input_labels, loop.controller.output_labels]

    def growth(*factors):
        return ct.feedback(plant, loop.controller * np.diag(factors), 1).poles().real.max()

    low, high = loop.gain_margin
    assert max(growth(low**0.99, high**0.99), growth(high**0.99, low**0.99)) < 0
    assert max(growth(low**3, high**3), growth(high**3, low**3)) > 0


def test_a_controller_that_is_unstable_by_itself_is_told():
    # A real unstable pole lies between two real zeros in the right half-plane, here 1 and infinity.
    plant = cs.as_model(ct.ss(ct.tf([1, -1], [1, 1, -6])))
    loop = cs.best_loop(plant, actuators=0, sensors=0)
    assert not loop.controller_stable and loop.controller.poles().real.max() > 0
    assert "unstable by itself" in words(loop)
    assert cs.best_loop(-np.eye(1), actuators=1, sensors=1).controller_stable


def test_the_points_that_one_lqg_controller_leaves_unstable_are_named():
    points = {
        name: cs.as_model([[pole]], [b], C=[1])
        for name, pole, b in [("a", 2, 1), ("b", 1, -1), ("c", 1.9, 1)]
    }
    loop = cs.best_loop(points, actuators=0, sensors=0)
    closed = {x: ct.feedback(loop.points[x].plant, loop.controller, 1) for x in points}
    assert (
        loop.stable_at == ("a", "c") == tuple(x for x in points if closed[x].poles().real.max() < 0)
    )
    assert "unstable at b" in words(loop) and "a gain for each operating point" in words(loop)
    assert "guaranteed" not in str(loop)


def test_the_picture_of_a_tradeoff_has_the_table():
    curve = cs.tradeoff(plants.plate(1, 2), count=2)
    texts = {text.get_text() for text in curve.plot().axes[0, 0].texts}
    assert {f"{design.rms[0]:.4g}" for design in curve.designs} <= texts
    assert f"{curve.designs[0].open_loop_rms[0]:.4g}" in texts


def test_a_mode_that_is_left_out_spoils_only_the_figures_that_see_it():
    pair = cs.from_second_order(np.diag([1, 2]), [[1, -1], [-1, 1]], damping=0.1 * np.eye(2))
    options = {"actuators": 1, "Q": [0, 0, 1, 1]}
    speeds = cs.best_loop(pair, sensors=1, forbidden_sensors=[0, 1], **options)
    angles = cs.best_loop(pair, sensors=2, forbidden_sensors=[2, 3], **options)
    for loop in speeds, angles:
        rms = list(loop.rms.values())
        assert rms[:2] == [np.inf, np.inf]
        assert np.square(rms[2:]).sum() == pytest.approx(loop.value)
        assert loop.value < loop.open_loop_value < np.inf
    # Unequal gains let the sensors of the angles see their common part, which then may grow.
    assert angles.sensor_disk_margin == 0 < 0.5 < min(angles.disk_margin, speeds.sensor_disk_margin)


def test_the_controller_takes_no_memory_for_each_pair_of_an_actuator_and_a_sensor():
    B = np.random.default_rng(0).normal(size=(3, 2_000))
    loop = cs.best_loop(cs.as_model(-np.eye(3), B, C=B.T), actuators=0, sensors=0)
    str(cs.best_loop(-np.eye(1), actuators=1, sensors=1))  # the imports
    tracemalloc.start()
    assert loop.controller_stable and min(loop.disk_margin, loop.sensor_disk_margin) > 0.5
    text = words(loop)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000**2 * 2
    assert "a lower bound past 200 channels" in text


@pytest.mark.parametrize("is_direct", [False, True])
def test_very_many_channels_get_the_safe_margin_of_their_weights(is_direct, monkeypatch):
    rng = np.random.default_rng(1)
    B, C, D = (rng.normal(size=shape) for shape in [(2, 12), (15, 2), (15, 12)])
    R, RN = rng.uniform(1, 100, 12), rng.uniform(1, 100, 15)
    model = ct.ss([[0.1, 1], [-2, 0]], B, C, D * is_direct)
    weights = {
        "R": dict(zip(model.input_labels, R, strict=True)),
        "RN": dict(zip(model.output_labels, RN, strict=True)),
    }
    loop = cs.best_loop(model, actuators=0, sensors=0, **weights)
    best = loop.disk_margin, loop.sensor_disk_margin
    monkeypatch.setattr(controller, "MOST_SCALED", 3)
    loop = cs.best_loop(model, actuators=0, sensors=0, **weights)
    s = 1j * np.geomspace(0.01, 100, 1000)
    G, K = (system(s).transpose(2, 0, 1) for system in (model, loop.controller))
    expected = []
    for gains, scales in (K @ G, R**0.5), (G @ K, RN**-0.5):
        M = np.linalg.inv(np.eye(len(scales)) - gains) - np.eye(len(scales)) / 2
        expected.append(1 / np.linalg.norm(scales[:, None] * M / scales, 2, axis=(1, 2)).max())
    assert [loop.disk_margin, loop.sensor_disk_margin] == pytest.approx(expected, rel=1e-3)
    assert np.less(expected, best).all()


@pytest.mark.parametrize(
    ("A", "dt", "is_stable"),
    [
        ([[0, 1], [-4, 0]], 0, False),
        ([[0, 1], [0, -1]], 0, True),
        ([[-1, 1], [0, 0.5]], 1, False),
        ([[1, 1], [0, 0.5]], 1, True),
    ],
)
def test_of_a_controllers_poles_on_the_boundary_only_integrators_are_stable(A, dt, is_stable):
    loop = cs.best_loop(cs.as_model(-0.5 * np.eye(2), dt=dt), actuators=1, sensors=1)
    vars(loop)["_law"] = replace(loop._law, A=np.array(A, dtype=float))
    assert loop.controller_stable == is_stable


def test_runners_up_differ_from_each_other_and_from_a_loop_with_its_own_sensors():
    model = cs.as_model(plants.chain(2), np.eye(4)[2], C=np.eye(4)[0])
    loop = cs.best_loop(model, actuators=1, sensors=0)
    found = [runner.chosen[0] for runner in loop.runners_up]
    assert sorted([loop.actuators.chosen, *found]) == [(0,), (1,), (2,), (3,)]
    assert "with 1 new actuator." in words(loop)


def test_a_runner_up_that_beats_the_design_is_called_better():
    design = cs.best_inputs(np.diag([-1, -1.001]), count=1)
    (outcome,) = design._answer.outcomes
    worse = replace(outcome, value=1.005 * outcome.value)
    text = words(cs.Design(replace(design._answer, outcomes=[worse], optimal=False)))
    assert "a better set: 1 (" in text and "within 1%" not in text


def test_printing_a_large_design_tries_no_new_set(monkeypatch):
    monkeypatch.setattr(alternatives, "_PRINTING_WORK", 0)
    monkeypatch.delattr(alternatives.Alternatives, "_contenders")
    assert "within 1%: 1 (" in words(cs.best_inputs(np.diag([-1, -1.001]), count=1))


def test_margins_that_need_a_gain_for_each_point_are_not_guaranteed():
    loop = cs.best_loop({"a": -np.eye(1), "b": -2 * np.eye(1)}, actuators=1, sensors=1)
    assert loop.stable_at == ("a", "b")
    assert "guaranteed" not in str(loop) and "guaranteed" in str(loop.points["b"])
