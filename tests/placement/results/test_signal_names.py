"""Whatever the signals are called, ``control.interconnect`` builds the loop that was designed."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest

import ctrlstruct as cs

A = np.array([[-1.0, 1, 0], [0, -2, 1], [1, 0, -3]])
B = np.array([[1.0, 0, 0.3], [0.5, 1, 0], [0, 0.2, 1]])


def named(inputs, outputs, name=None):
    """The first input is the disturbance, and the first output the performance output."""
    model = cs.as_model(A, B, C=B.T + 0.1)
    roles = {"disturbances": tuple(inputs[:1]), "performance": tuple(outputs[:1])}
    return replace(model, inputs=tuple(inputs), outputs=tuple(outputs), name=name, **roles)


@pytest.mark.parametrize(
    ("inputs", "outputs", "name"),
    [
        (["w", "u.a", "b"], ["z", "u_a", "y"], None),
        (["w", "u.a", "u_a"], ["z", "y.a", "y_a"], "rig.v2"),
        (["-w", "-x", "minus_x"], ["-z", "-y", "-x"], "-rig"),
        (["r.y", "v.y", "r_minus_y"], ["z", "y", "-y"], "controller"),
        (["w", "u[0:2]", "u[1]"], ["z[:]", "", "y"], "w"),
        (["y", "u[0]", "u[1]"], ["u", "y[0]", "y[1]"], None),
        (["r_y", "a", "b"], ["controller", "y[0]", "y[1]"], None),
        (["controller", "a", "b"], ["z", "u_0", "y.0"], "z"),
    ],
)
@pytest.mark.parametrize("integral", [False, True])
def test_interconnect_builds_the_designed_loop(inputs, outputs, name, integral):
    options = {"actuators": 1, "sensors": 1, "integral": integral}
    loop = cs.best_loop(named(inputs, outputs, name), **options)
    plain = cs.best_loop(named("wab", "zcd"), **options).closed_loop
    plant, controller = loop.plant, loop.controller
    entries = [plant.input_labels[0], *controller.input_labels[3:]]
    exits = [plant.output_labels[0], *controller.output_labels]
    joined = ct.interconnect([plant, controller], inplist=entries, outlist=exits)
    columns = [0, *range(4, plain.ninputs)]  # all but the noise
    assert joined(0.7j) == pytest.approx(plain(0.7j)[:, columns])
    assert loop.closed_loop(0.7j) == pytest.approx(plain(0.7j))
    assert [loop.closed_loop.input_labels[k] for k in columns] == entries
    assert set(loop.rms) >= {outputs[0], inputs[1]}


def test_gains_keep_the_owners_names():
    model = named(["w", "u.a", "-b"], ["z", "u_a", "y.c"])
    loop = cs.best_loop(model, actuators=0, sensors=0, controller_order=0)
    assert {(x.sensor, x.actuator) for x in loop.gains} >= {("u_a", "u.a"), ("y.c", "-b")}


def test_a_statespace_keeps_distinct_names_distinct_and_equal_ones_equal():
    system = named(["u.a", "-x", "p.q"], ["u_a", "y[0:2]", "p.q"], "rig.v2").to_statespace()
    assert system.input_labels == ["u_a_2", "minus_x", "p_q"]
    assert system.output_labels == ["u_a", "y[0_2]", "p_q"]
    assert system.name == "rig_v2"


def test_a_sensor_with_the_name_of_its_actuator_gets_a_number():
    offer = {"candidates": {"brace": B[0]}, "sensor_candidates": {"brace": B[0]}}
    loop = cs.best_loop(A, actuators=1, sensors=1, **offer)
    assert (loop.controller.input_labels, loop.controller.output_labels) == (["brace_2"], ["brace"])
    assert loop.closed_loop.input_labels[-1] == "v_brace_2"
    assert cs.augment(A, loop).outputs == ("brace_2",)
