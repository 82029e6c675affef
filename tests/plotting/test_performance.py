"""The pictures of designs, tradeoffs and energies show the true numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlstruct as cs
from ctrlstruct.plotting.placement import Swaps, plot_design
from tests import plants
from tests.placement import brute
from tests.plotting import reading


def points(plot, label):
    (line,) = (line for line in plot.axes[0, 0].lines if line.get_label() == label)
    return dict(zip(line.get_xdata().tolist(), line.get_ydata().tolist(), strict=True))


def test_a_design_shows_the_best_swap_for_each_other_state():
    A = plants.chain(3)
    design = cs.best_inputs(cs.as_model(A, states=[rf"$\no{k}$" for k in range(6)]), count=2)
    chosen, plot = design.indices.tolist(), design.plot()
    plot.figure.canvas.draw()
    swaps = {
        k: min(brute.cost(A, np.eye(6)[:, [k, kept]]) for kept in chosen)
        for k in set(range(6)) - set(chosen)
    }
    assert points(plot, "other places") == pytest.approx(swaps)
    assert points(plot, "chosen") == dict.fromkeys(chosen, design.value)


@pytest.mark.parametrize("given_axes", [False, True])
def test_a_design_among_many_states_keeps_its_names_apart(given_axes):
    places, chosen = np.arange(500), np.array([3, 4, 250, 499])
    values = np.where(places % 50, 2 + np.sin(places), np.inf)
    caption = "temperature of cell number {}".format
    plot = plot_design(
        Swaps(values, places % 9 == 0, chosen, None, None, caption, "actuator", "state"),
        1,
        0.9,
        "LQR cost",
        ax=plt.subplots()[1] if given_axes else None,
        title=None,
    )
    reading.assert_texts_are_clear(plot.figure)
    named = [int(text.get_text()[-3:].strip("r ")) for text in plot.axes[0, 0].get_xticklabels()]
    assert {3, 250, 499, values.argmin()} <= set(named)


def test_a_tradeoff_marks_the_counts_without_a_design():
    curve = cs.tradeoff(np.diag([1, 2, -1]), count=3)
    plot = curve.plot()
    assert points(plot, "proved best") == dict(zip(curve.counts, curve.values, strict=True))
    assert list(points(plot, "no design")) == [1]


def test_the_energy_marks_what_is_out_of_reach():
    plot = cs.control_energy(np.diag([-1, -2, -3]), np.eye(3)[:, :2]).plot()
    assert points(plot, "principal axis") == pytest.approx({1: 2, 2: 4})
    assert list(points(plot, "out of reach")) == [3]


@pytest.mark.parametrize("is_solved", [False, True])
def test_a_map_says_whether_its_colours_are_estimates(is_solved):
    xy, values = np.indices((4, 4)).reshape(2, -1).T, np.geomspace(1, 500, 16)
    swaps = Swaps(values, np.full(16, is_solved), [0], xy, xy[:0], str, "actuator", "state")
    (bar,) = plot_design(swaps, 1, None, "cost", ax=None, title=None).axes[0, 0].child_axes
    assert ("estimates" in bar.get_ylabel()) != is_solved
    assert bar.get_yticklabels()[-1].get_text() == "≥10×"
