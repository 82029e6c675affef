"""Every route to a maximum matching, against networkx."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph
from ctrlstruct.algorithms.graphs.matching import cardinality, karp_sipser
from ctrlstruct.algorithms.graphs.matching import cardinality as forest
from ctrlstruct.support import compilation as jit

UNORDERED = (cardinality, "_is_ordered", lambda graph: False)
NO_SEARCH = (cardinality, "_search", lambda graph, matching, rows, most_failures: 0)
CONTEST = (cardinality, "_DENSE_DEGREE", 0)
ROUTES = {
    "karp-sipser": [UNORDERED, (cardinality, "_DENSE_DEGREE", 99)],
    "contest": [UNORDERED, CONTEST],
    "forest": [UNORDERED, CONTEST, NO_SEARCH],
    "hopcroft-karp": [UNORDERED, CONTEST, NO_SEARCH, (forest, "_MOST_PHASES", 0)],
}


def graphs(number):
    rng = np.random.default_rng(0)
    for _ in range(number):
        rows, columns = rng.integers(1, 60, 2)
        A = rng.random((rows, columns)) < rng.uniform(0.5, 5) / columns
        A[rng.integers(rows)] |= rng.random() < 0.3  # a hub
        yield A, len(nx.bipartite.hopcroft_karp_matching(_bipartite(A), range(rows))) // 2


def _bipartite(A):
    return nx.bipartite.from_biadjacency_matrix(sp.csr_array(A))


def size_of(matching, A):
    rows = np.flatnonzero(matching.column_of != FREE)
    assert A[rows, matching.column_of[rows]].all()
    assert np.array_equal(matching.row_of[matching.column_of[rows]], rows)
    assert np.count_nonzero(matching.row_of != FREE) == len(rows)
    return len(rows)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("route", ROUTES)
def test_the_matching_is_maximum(route, compiled, monkeypatch):
    for change in ROUTES[route]:
        monkeypatch.setattr(*change)
    monkeypatch.setattr(jit, "TINY_WORK", -1 if compiled else 10**9)
    monkeypatch.setattr(jit, "PATIENCE", -1)
    for A, size in graphs(120):
        assert size_of(cardinality.maximum(Graph.of(sp.csr_array(A))), A) == size


def test_karp_sipser_claims_a_maximum_only_if_it_has_one():
    claims = set()
    for A, size in graphs(150):
        matching, is_maximum = karp_sipser.karp_sipser(Graph.of(sp.csr_array(A)))
        assert size_of(matching, A) == size or not is_maximum
        assert not A[matching.column_of == FREE][:, matching.row_of == FREE].any()
        claims.add(is_maximum)
    assert claims == {True, False}
