"""The measures of nodes, against their definitions."""

import pickle
from itertools import combinations

import igraph
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from ctrlstruct.algorithms.graphs import node_measures as removal
from ctrlstruct.structure.networks import nodes
from tests.families import family
from tests.oracles import generic_rank, random_cases

FORK = cs.as_model([[0, 0, 0], [1, 0, 0], [1, 0, 0]], states=["hub", "left", "right"])


def matched(A):
    """The size of a maximum matching, by igraph."""
    rows, columns = A.nonzero()
    graph = igraph.Graph(sum(A.shape), np.c_[rows, columns + A.shape[0]].tolist())
    return len(graph.maximum_bipartite_matching([0] * A.shape[0] + [1] * A.shape[1]))


def driver_shares(A):
    """For each node, the share of the smallest sets of unmatched nodes that hold it."""
    n, size = len(A), matched(A)
    sets = [rows for rows in combinations(range(n), size) if matched(A[list(rows)]) == size]
    return np.array([np.mean([node not in rows for rows in sets]) for node in range(n)])


def change_without(A, node):
    rest = np.arange(A.shape[0]) != node
    return matched(A) - 1 - matched(A[rest][:, rest])


def test_small_graphs_meet_the_definitions():
    rng = np.random.default_rng(0)
    for A, _, _ in random_cases(1, 120):
        found, n, shares = cs.node_measures(A), len(A), driver_shares(A)
        classes = np.where(shares == 1, "always", np.where(shares == 0, "never", "sometimes"))
        assert found.driver.tolist() == classes.tolist()
        assert found.unmatched == n - matched(A)
        assert found.removal.tolist() == [change_without(A, node) for node in range(n)]
        ranks = [generic_rank(A, np.eye(n)[:, [node]], rng) for node in range(n)]
        assert found.centrality.tolist() == ranks
        sources, sinks = np.sum(~A.any(axis=1)), np.sum(~A.any(axis=0))
        parts = sources, max(0, sinks - sources), found.unmatched - max(sources, sinks)
        assert np.multiply(found.profile, found.unmatched) == pytest.approx(parts)


@pytest.mark.parametrize("name", ["random-1.5", "random-3", "band", "layers", "shuffled-path"])
@pytest.mark.parametrize("landmarks", [0, 5])
def test_larger_graphs_meet_the_definitions(name, landmarks, monkeypatch):
    monkeypatch.setattr(removal, "_LANDMARKS", landmarks)
    A = family(name, 120, seed=landmarks)
    found, n = cs.node_measures(A), A.shape[0]
    dense = A.toarray() != 0
    assert found.removal.tolist() == [change_without(dense, node) for node in range(n)]
    for node in range(0, n, 9):
        assert found.centrality[node] == cs.diagnose(A, np.eye(n)[:, node]).dimension


def test_centrality_can_differ_within_a_strong_component():
    assert cs.node_measures(nx.star_graph(3)).centrality.tolist() == [2, 3, 3, 3]


def test_capacity_is_unbiased_and_its_error_is_honest():
    rng, scores = np.random.default_rng(2), []
    for seed in range(12):
        A = (rng.random((9, 9)) < 0.4) & (np.arange(9) < 4 + seed % 2)
        found, shares = cs.node_measures(A, samples=400, rng=seed), driver_shares(A)
        is_exact = (shares == 0) | (shares == 1)
        assert np.array_equal(found.capacity[is_exact], shares[is_exact])
        assert np.array_equal(found.capacity_error == 0, is_exact)
        assert found.capacity.sum() == pytest.approx(found.unmatched)
        scores += list((found.capacity - shares)[~is_exact] / found.capacity_error[~is_exact])
    assert np.abs(scores).max() < 4
    assert 0.7 < np.std(scores) < 1.2


def test_capacity_is_unbiased_where_rows_take_turns():
    # 16 nodes share 11 drivers, so that most of them reach more than a few columns.
    rng = np.random.default_rng(3)
    A = np.zeros((27, 27), dtype=bool)
    A[11:, :11] = rng.random((16, 11)) < np.linspace(0.12, 0.4, 16)[:, None]
    A[11:22, :11] |= np.eye(11, dtype=bool)
    values = A[11:, :11] * rng.uniform(1, 2, (16, 11))
    bases = np.array(list(combinations(range(16), 11)))
    bases = bases[np.linalg.matrix_rank(values[bases]) == 11]
    shares = 1 - np.bincount(bases.ravel()) / len(bases)
    found = cs.node_measures(A, samples=4000)
    assert (np.abs(found.capacity[11:] - shares) <= 3 * found.capacity_error[11:]).all()


def test_capacity_counts_sets_and_not_matchings():
    # Along a chain of shared drivers, any one of the six driven nodes is left over.
    A = np.zeros((11, 11))
    A[5:10, :5] = np.tril(np.ones((5, 5)))
    A[10, 4] = 1
    assert cs.node_measures(A, samples=3000).capacity[5:] == pytest.approx([1 / 6] * 6, abs=0.025)


def test_the_same_call_gives_the_same_samples():
    first, again, other = (cs.node_measures(FORK, rng=rng).capacity for rng in (None, None, 1))
    assert first.tolist() == again.tolist() != other.tolist()


def test_a_measure_is_computed_only_when_it_is_needed(monkeypatch):
    monkeypatch.setattr(nodes, "free_shares", None)
    monkeypatch.setattr(nodes, "centralities", None)
    assert "1 always, 2 sometimes, 0 never" in str(cs.node_measures(FORK))
    with pytest.raises(TypeError, match="not callable"):
        cs.node_measures(FORK, measures="capacity")


def test_the_classes_differ_from_those_of_actuated_states_at_a_matched_source():
    ring = nx.cycle_graph(3, nx.DiGraph)
    assert set(cs.node_measures(ring).driver) == {"never"}
    assert cs.classify_states(ring).sometimes == (0, 1, 2)


def test_the_published_classes(data):
    found = cs.node_measures(cs.load(data / "networks/Metabolic_EColi.net"))
    assert "53 always, 1,291 sometimes, 931 never" in str(found)


def test_a_result_pickles_and_is_read_only():
    found = cs.node_measures(FORK, measures=nodes.MEASURES, samples=50)
    copy = pickle.loads(pickle.dumps(found))
    assert (str(copy), copy.capacity.tolist()) == (str(found), found.capacity.tolist())
    assert not any(getattr(copy, name).flags.writeable for name in nodes.MEASURES[:4])


def test_the_table_has_the_measures_that_were_asked_for():
    pytest.importorskip("pandas")
    table = cs.node_measures(FORK, measures=["removal", "profile", "capacity"]).to_pandas()
    assert list(table) == ["removal", "capacity", "capacity_error"]
    assert table["removal"].to_dict() == {"hub": 0, "left": -1, "right": -1}


def test_the_plot_shows_the_means_at_each_degree():
    picture = cs.node_measures(FORK, measures=["centrality", "driver", "profile"]).plot()
    assert picture.lines[0, 0][0].get_xydata().tolist() == [[0, 1], [2, 2]]
    assert [line.get_ydata().tolist() for line in picture.lines[1, 0]] == [[1, 0], [0, 1], [0, 0]]
    assert [bar.get_height() for bar in picture.axes[2, 0].patches] == [0.5, 0.5, 0]


def test_an_answer_about_a_jacobian_says_so():
    a, b = sympy.symbols("a b")
    assert "frozen" in str(cs.node_measures(cs.from_equations({a: -a, b: a * b})))


def test_a_model_without_states():
    found = cs.node_measures(sp.csr_array((0, 0)), measures=nodes.MEASURES)
    assert "0 of 0 nodes" in str(found)
    assert found.plot().axes.shape == (5, 1)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (FORK, {"measures": ["drivers"]}, "not 'drivers'"),
        (FORK, {"measures": []}, "empty"),
        (FORK, {"samples": 0}, "at least 1"),
        (cs.as_model(np.eye(2), E=np.ones((2, 2))), {}, "diagonal and invertible"),
    ],
)
def test_bad_input_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        cs.node_measures(model, **options)
