"""What every picture owes its caller."""

import io

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlstruct as cs
from ctrlstruct.plotting.charts import plot_ranks
from ctrlstruct.plotting.margins import plot_margins
from tests.plotting import reading
from tests.plotting.cases import case_of, random_case

NOT_MATHS = r"$\no_{such$"


def awkward(case):
    return case._replace(names=[f"{NOT_MATHS}{i}" for i in range(len(case.names))])


def margins(eigenvalues):
    values = np.linspace(0, 1, len(eigenvalues))
    spectrum = np.array(eigenvalues, dtype=complex)
    return lambda ax, title: plot_margins(
        spectrum, values, values == 0, discrete=False, ax=ax, title=title
    )


NOTHING = case_of(np.zeros((0, 0)))
PICTURES = {
    "drawing": awkward(random_case(5, seed=1)).selection,
    "matrix": awkward(case_of(np.ones((9, 9)))).selection,
    "blocks": awkward(random_case(200)).diagnosis,
    "pattern": awkward(random_case(6, seed=1)).pattern,
    "image": awkward(random_case(900, seed=1)).pattern,
    "ranks": lambda ax, title: plot_ranks((3, 4), 4, 2, ax=ax, title=title),
    "margins": margins([-1, -2 + 1j, -2 - 1j]),
    "empty selection": NOTHING.selection,
    "empty diagnosis": NOTHING.diagnosis,
    "empty pattern": NOTHING.pattern,
    "empty margins": margins([]),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_new_figure_is_the_same_each_time_and_changes_no_setting(name):
    plt.close(plt.figure())  # the first figure of all settles the backend
    settings, images = dict(plt.rcParams), []
    for _ in range(2):
        plot = PICTURES[name](ax=None, title=NOT_MATHS)
        plot.figure.savefig(file := io.BytesIO(), format="raw")
        images.append(file.getvalue())
    assert isinstance(plot, control.ControlPlot)
    assert plot.axes.shape == plot.lines.shape == (1, 1)
    assert plot.axes[0, 0].get_title() == NOT_MATHS
    assert len(plt.get_fignums()) == 2
    assert images[0] == images[1]
    assert dict(plt.rcParams) == settings


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("name", [name for name in PICTURES if "empty" not in name])
def test_pictures_keep_to_their_subplots(name, layout):
    figure, axes = plt.subplots(2, 1, figsize=(5, 9), layout=layout)
    for ax in axes:
        assert PICTURES[name](ax=ax, title=None).axes[0, 0] is ax
    assert plt.get_fignums() == [figure.number]
    assert tuple(figure.get_size_inches()) == (5, 9)
    reading.assert_texts_are_clear(figure)


def test_an_array_of_axes_is_refused():
    with pytest.raises(TypeError, match="one Matplotlib Axes, not ndarray"):
        PICTURES["drawing"](ax=plt.subplots(2)[1], title=None)


def test_inputs_and_outputs_keep_their_owners_names():
    plant = control.ss([[0, 0], [1, 0]], [1, 0], [0, 1], 0, inputs="pump", outputs="gauge")
    for result in cs.minimum_inputs(plant), cs.diagnose(plant):
        assert "pump" in reading.boxes(result.plot().axes[0, 0])
    assert "gauge" in reading.boxes(cs.minimum_sensors(plant).plot().axes[0, 0])
    ax = cs.zero_pattern(plant).plot().axes[0, 0]
    assert reading.cells(ax, "B") == {("pump", "x[0]")}
    assert reading.cells(ax, "C") == {("x[1]", "gauge")}
