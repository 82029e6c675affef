"""The drawing of a small graph shows that graph, and nothing collides."""

from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import ctrlstruct as cs
from tests.plotting import reading
from tests.plotting.cases import case_of, chain, random_case

CASES = {
    "one loop": case_of([[1]]),
    "no edges": case_of(np.zeros((3, 3))),
    "dense": case_of(np.ones((5, 5)), np.ones((5, 1))),
    "folded": chain(30),
    "long names": random_case(10, seed=4, longest_name=30),
    **{f"random {n}": random_case(n, seed=n) for n in (4, 8, 12, 19, 30, 44)},
}


def assert_nothing_collides(ax):
    reading.assert_texts_are_clear(ax.figure)
    nodes = reading.boxes(ax)
    assert not any(one.overlaps(other) for one, other in combinations(nodes.values(), 2))
    for text in ax.texts:
        box = nodes[text.get_text()].transformed(ax.transData)
        assert all(box.contains(*corner) for corner in text.get_window_extent().corners())
    low, high = np.array([box.padded(-0.3).get_points() for box in nodes.values()]).swapaxes(0, 1)
    for _, points in reading.curves(ax):
        assert not ((low < points[:, None]) & (points[:, None] < high)).all(axis=2).any()
        assert ((ax.viewLim.min < points) & (points < ax.viewLim.max)).all()


@pytest.mark.parametrize("sensors", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_a_selection_reads_back_whole(name, sensors):
    case = CASES[name]
    plot = case.selection(sensors)
    ax, nodes = plot.axes[0, 0], reading.boxes(plot.axes[0, 0])
    verb, signal = ("measured", "output") if sensors else ("actuated", "input")

    assert len(nodes) == sum(case.B.shape)
    assert reading.edges(ax) == case.edges(sensors)
    assert set(reading.boxes(ax, verb)) == case.named(case.chosen)
    assert set(reading.boxes(ax, "forbidden")) == case.named(case.forbidden)
    outlines = [
        p.vertices for c in reading.labelled(ax.collections, "arrows") for p in c.get_paths()
    ]
    ends = [outline[3:5].mean(axis=0) if sensors else outline[0] for outline in outlines]
    assert {reading.touching(nodes, end) for end in ends} == case.named(case.chosen)

    entries = {
        f"new {signal}": len(case.chosen),
        f"{verb} ({len(case.chosen)})": len(case.chosen),
        f"forbidden ({len(case.forbidden)})": len(case.forbidden),
        f"existing {signal}": case.B.shape[1],
        **case.edges(),
    }
    assert {key.partition(" (two")[0] for key in reading.legend(plot)} == {
        entry for entry, drawn in entries.items() if drawn
    }
    assert not plot.legend.get_window_extent().overlaps(ax.bbox)
    assert_nothing_collides(ax)


@pytest.mark.parametrize("sensors", [False, True])
def test_edges_between_components_run_left_to_right(sensors):
    ax = random_case(12, seed=1).selection(sensors).axes[0, 0]
    graph = nx.DiGraph(edge for edges in reading.edges(ax).values() for edge in edges)
    nodes = reading.boxes(ax)
    between = [(tail, head) for tail, head in graph.edges if not nx.has_path(graph, head, tail)]
    assert between
    assert all(nodes[tail].x1 < nodes[head].x0 for tail, head in between)


def test_a_two_way_edge_is_drawn_once():
    assert len(list(reading.curves(case_of(1 - np.eye(4)).selection().axes[0, 0]))) == 6


def test_the_karate_club_is_untangled():
    club = nx.karate_club_graph()
    ax = cs.minimum_inputs(club).plot().axes[0, 0]
    assert len(list(reading.curves(ax))) == club.number_of_edges()
    drawn = set.union(*reading.edges(ax).values())
    assert drawn == {(str(a), str(b)) for a, b in club.to_directed().edges}
    assert not any(a.overlaps(b) for a, b in combinations(reading.boxes(ax).values(), 2))


@pytest.mark.parametrize("as_rows", [False, True])
def test_states_lie_at_their_positions(as_rows):
    graph = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "b"), ("c", "d"), ("d", "d")])
    points = {"d": (3e6, 1), "c": (3e6, 2e6), "b": (1e6, 1e6), "a": (0, 0)}
    positions = [points[state] for state in "abcd"] if as_rows else points
    ax = cs.zero_pattern(graph, [1, 0, 0, 0]).plot(positions=positions).axes[0, 0]
    assert reading.edges(ax) == {"edge": {*graph.edges, ("u[0]", "a")}}
    centres = np.array([reading.boxes(ax)[state].get_points().mean(axis=0) for state in "abcd"])
    expected = np.array([points[state] for state in "abcd"])
    assert centres / centres.max() == pytest.approx(expected / expected.max(), abs=1e-9)


def test_a_large_graph_with_positions_is_drawn_as_dots():
    grid = nx.grid_2d_graph(15, 20)
    ax = cs.zero_pattern(grid).plot(positions={node: node for node in grid}).axes[0, 0]
    (dots,) = reading.labelled(ax.collections, "node")
    offsets = np.asarray(dots.get_offsets())
    assert offsets / offsets.max() == pytest.approx(np.array(grid) / 19)
    assert len(reading.labelled(ax.collections, "edge")[0].get_paths()) == grid.number_of_edges()


@pytest.mark.parametrize(
    ("n", "positions", "cause"),
    [
        (2, {0: (0, 0)}, "no finite point for 1"),
        (2, np.ones((3, 2)), "must have 2 rows"),
        (2, np.ones((2, 3)), "2 coordinates"),
        (10_001, np.ones((10_001, 2)), "up to 10,000 states"),
    ],
)
def test_positions_that_do_not_fit_are_refused(n, positions, cause):
    with pytest.raises(cs.ModelError, match=cause):
        cs.zero_pattern(sp.eye_array(n)).plot(positions=positions)


def test_a_diagnosis_marks_a_state_that_fails_both_ways():
    case = case_of([[0, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]], [[1], [0], [0], [0]])
    ax = case.diagnosis(unreachable=[3], contracting=[1, 2, 3]).axes[0, 0]
    assert set(reading.boxes(ax, "unreachable")) == {"s3"}
    assert set(reading.boxes(ax, "in a dilation")) == {"s1", "s2", "s3"}
    assert reading.edges(ax) == {
        "edge into the dilation": {("s0", "s1"), ("s0", "s2")},
        "other edge": {("u[0]", "s0")},
    }
    assert (
        ax.get_title() == "Not structurally controllable\n4 states: 1 unreachable, 3 in a dilation"
    )


def test_a_sound_model_has_no_marks():
    plot = case_of([[0, 0], [1, 0]], [[1], [0]]).diagnosis(unreachable=[], contracting=[])
    assert reading.legend(plot) == ["existing input", "edge"]
    assert plot.axes[0, 0].get_title() == "Structurally controllable\n2 states, 1 input"


def test_names_stay_in_their_boxes_when_the_figure_shrinks():
    figure, ax = plt.subplots(figsize=(9, 7))
    CASES["long names"].selection(ax=ax)
    figure.set_size_inches(7, 6)
    assert_nothing_collides(ax)


def test_an_aircraft_of_55_states_is_still_a_drawing(data):
    model = scipy.io.loadmat(data / "models" / "compleib_ac10.mat")
    case = case_of(model["A"] != 0, model["B"] != 0)
    ax = case.selection().axes[0, 0]
    assert reading.edges(ax) == case.edges()
    assert_nothing_collides(ax)
