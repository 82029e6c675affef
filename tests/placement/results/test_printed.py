"""What a printed design says of its RMS values, its integrals and its weights."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlstruct as cs

A = np.diag([-0.01, -1, -2, -3, -4])


def words(result):
    return " ".join(str(result).split())


def test_the_table_has_the_largest_values_with_control():
    design = cs.best_inputs(cs.as_model(A, states=[*"abcde"]), count=1, R=1e-4)
    assert design.rms["a"] < design.rms["e"] and design.open_loop_rms["a"] > 7
    rows = [line.split()[0] for line in str(design).splitlines()]
    assert [x for x in rows if x in design.rms] == ["b", "c", "d", "u_a"]
    assert "largest RMS, 4 of 6" in words(design)


def test_a_cost_with_integrals_is_not_compared_with_the_open_loop():
    text = words(cs.best_loop(A, actuators=1, sensors=1, integral=True))
    assert "not comparable" in text and "saves" not in text


@pytest.mark.parametrize("dt", [0, 1])
def test_continuous_noise_has_an_intensity(dt):
    design = cs.best_sensors(cs.as_model(-0.5 * np.eye(2), dt=dt), count=1, RN=1e9)
    assert "RMS²" in words(design)
    assert ("correlation time" in words(design)) == (not dt)


def test_collocated_pairs_have_one_panel_and_a_map_any_unit():
    loop = cs.best_loop(A, actuators=2, sensors=2, collocated=True)
    points = 1e200 * np.array([[0, 0], [1, 0], [0, 1], [1, 1], [2, 1]])
    plot = loop.plot(positions=points)
    assert plot.axes.shape == (1, 2)
    plt.close(plot.figure)
