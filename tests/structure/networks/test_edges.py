"""The classes of edges against deleting each one."""

import pickle

import igraph
import networkx as nx
import numpy as np
import pytest

import ctrlstruct as cs
from tests import oracles
from tests.families import family


def matched(A):
    n = len(A)
    graph = igraph.Graph.Bipartite([0] * n + [1] * n, (np.argwhere(A) + np.array([0, n])).tolist())
    return len(graph.maximum_bipartite_matching())


def assert_agrees_with_deleting(A):
    most, expected = matched(A), {"critical": set(), "ordinary": set(), "redundant": set()}
    for target, source in np.argwhere(A).tolist():
        without, forced = A.copy(), A.copy()
        without[target, source] = forced[target] = forced[:, source] = False
        kind = "ordinary" if matched(forced) == most - 1 else "redundant"
        expected["critical" if matched(without) < most else kind].add((source, target))
    found = cs.classify_edges(A)
    assert {kind: set(getattr(found, kind)) for kind in expected} == expected
    return [len(edges) for edges in expected.values()]


def test_agrees_with_deleting_each_edge():
    sizes = [assert_agrees_with_deleting(A) for A, _, _ in oracles.random_cases(0, 300, 9)]
    assert np.sum(sizes, axis=0).min() > 200


@pytest.mark.parametrize("name", ["random-1.5", "random-3", "grid", "band", "ladder", "funnel"])
def test_agrees_on_larger_graphs(name):
    assert_agrees_with_deleting(family(name, 60).toarray() != 0)


def test_a_class_is_a_sequence_of_named_pairs():
    classes = pickle.loads(pickle.dumps(cs.classify_edges(nx.DiGraph(["ab", "bc", "ac"]))))
    critical = classes.critical
    assert critical == [["b", "c"], ["a", "b"]] != classes.redundant
    assert (len(critical), critical[-1], critical[:1]) == (2, ("b", "c"), (("a", "b"),))
    assert ("a", "b") in critical
    assert not any(edge in critical for edge in [("b", "a"), ("a", "c"), ("a", "z"), "ab"])
    assert critical.indices.tolist() == [[0, 1], [1, 2]]
    assert not classes.ordinary
    with pytest.raises(IndexError):
        critical[2]


def test_a_large_result_prints_briefly():
    classes = cs.classify_edges(np.eye(500, k=-1))
    assert repr(classes).startswith("499 edges: 499 critical, 0 ordinary, 0 redundant.")
    assert "5 -> 6 and 493 more" in repr(classes)
    assert repr(classes.critical).endswith("(5, 6), ... and 493 more)")


def test_the_critical_edges_cost_a_signal_whatever_e_is():
    A, E = np.eye(4, k=-1), np.eye(4) + np.eye(4, k=2)
    A[2, 0] = 1
    critical = cs.classify_edges(cs.as_model(A, E=E)).critical
    for target, source in np.argwhere(A).tolist():
        cut = A.copy()
        cut[target, source] = 0
        signals = cs.minimum_inputs(cs.as_model(cut, E=E)).signals
        assert signals == 1 + ((source, target) in critical)
