"""Graphs that are too dense or too large to draw still show their answer."""

import io

import networkx as nx
import numpy as np
import pytest
from matplotlib.collections import LineCollection

import ctrlstruct as cs
from ctrlstruct.plotting.drawing.layers import distances
from ctrlstruct.plotting.drawing.scene import Links, Scene
from ctrlstruct.plotting.drawing.views import show
from ctrlstruct.support.side import Side
from tests.plotting import reading
from tests.plotting.cases import case_of, chain, random_case


def covered(ax, name, axis):
    """The places along an axis that a lane's bars cover."""
    (bars,) = reading.labelled(ax.collections, name)
    spans = (path.vertices[:, axis].astype(int) for path in bars.get_paths())
    return {place for span in spans for place in range(span.min(), span.max())}


def callouts(ax):
    """The row to which the line from each name leads."""
    lines = [c.get_segments()[0] for c in ax.collections if isinstance(c, LineCollection)]
    names = {text.get_position()[1]: text.get_text() for text in ax.texts}
    return {names[line[-1, 1]]: int(line[0, 1]) for line in lines}


@pytest.mark.parametrize("sensors", [False, True])
def test_a_dense_graph_is_a_named_matrix(sensors):
    case = random_case(20, seed=2, degree=14)
    plot = case.selection(sensors)
    ax, edges = plot.axes[0, 0], case.edges(sensors)
    everything = reading.cells(ax, "A") | reading.cells(ax, "C" if sensors else "B")
    assert everything == set.union(*edges.values())
    for kind in ("stem", "cycle"):
        assert reading.cells(ax, kind) == edges[kind]
    chosen = "measured" if sensors else "actuated"
    for mark, states in ((chosen, case.chosen), ("forbidden", case.forbidden)):
        bands = reading.labelled(ax.patches, mark)
        assert [band.get_center()[0 if sensors else 1] for band in bands] == pytest.approx(states)
    reading.assert_texts_are_clear(plot.figure)


def test_a_large_graph_shows_its_marks_by_depth_and_by_name():
    tree = nx.to_scipy_sparse_array(nx.balanced_tree(3, 4, nx.DiGraph))[::-1][:, ::-1].T
    plot = case_of(tree).diagnosis(unreachable=[117], contracting=[5, 30, 120])
    matrix, contracting, unreachable = plot.axes[0, 0].child_axes
    # The layers have 1, 3, 9, 27 and 81 states, and the marked ones come first in each.
    assert callouts(matrix) == {"s120": 0, "s117": 1, "s5": 40, "s30": 41}
    assert covered(matrix, "in a dilation", axis=1) == {0, 40, 41}
    assert covered(matrix, "unreachable", axis=1) == {1}
    assert covered(contracting, "in a dilation", axis=0) == {5, 30, 120}
    assert covered(unreachable, "unreachable", axis=0) == {117}
    assert contracting.get_title("left") == "in a dilation (3): s5, s30, s120"
    inked = matrix.images[0].get_array()[..., 3] > 0
    assert np.count_nonzero(np.tril(inked, -1)) == tree.nnz == inked.sum()
    reading.assert_texts_are_clear(plot.figure)


def test_each_of_many_oscillators_shows_its_actuator():
    plot = cs.minimum_inputs(np.kron([[0, 1], [1, 1]], np.eye(135))).plot()
    matrix, strip = plot.axes[0, 0].child_axes
    assert covered(matrix, "actuated", axis=1) == set(range(0, 270, 2))
    assert all(row == 2 * int(name) for name, row in callouts(matrix).items())
    assert len(callouts(matrix)) > 20
    assert strip.get_title("left") == "actuated (135): the 135 from 0 to 134"


@pytest.mark.parametrize(("dual", "name"), [(False, "s7 → s8"), (True, "s8 → s7")])
def test_a_single_link_among_thousands_is_ringed_and_named(dual, name):
    case = chain(3000)
    links = [Links("weak", np.array([8]), np.array([7]), "red")]
    scene = Scene(case.A, case.B, case.names.__getitem__, Side.of(dual), links=links)
    matrix, _ = show(scene, "").axes[0, 0].child_axes
    assert callouts(matrix) == {name: 8}
    (ring,) = reading.labelled(matrix.lines, "weak")
    assert ring.get_xydata().tolist() == [[7.5, 8.5]]
    assert np.count_nonzero(matrix.images[0].get_array()[..., 0] == 1) == 1


@pytest.mark.parametrize("case", [chain(400), random_case(30_000, 1, degree=2, longest_name=36)])
def test_every_marked_state_lies_under_a_bar_in_a_small_file(case):
    plot = case.selection()
    _, forbidden, chosen = plot.axes[0, 0].child_axes
    assert covered(chosen, "actuated", axis=0) >= set(case.chosen)
    assert covered(forbidden, "forbidden", axis=0) >= set(case.forbidden)
    reading.assert_texts_are_clear(plot.figure)
    plot.figure.savefig(file := io.BytesIO(), format="pdf")
    assert file.tell() < 150_000


@pytest.mark.parametrize("seed", range(10))
def test_layers_are_distances_from_the_source_components(seed):
    case = random_case(40, seed)
    graph = nx.from_scipy_sparse_array(case.A.T, create_using=nx.DiGraph, edge_attribute="on")
    parts = nx.condensation(graph)
    sources = [parts.nodes[part]["members"] for part, degree in parts.in_degree if not degree]
    roots = {min(members & set(case.chosen) or members) for members in sources}
    expected = nx.multi_source_dijkstra_path_length(graph, roots)
    found = distances(case.A.T.tocsr(), case.chosen)
    np.testing.assert_array_equal(found, [expected[state] for state in range(40)])
