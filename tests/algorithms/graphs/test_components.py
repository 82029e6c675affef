import networkx as nx
import pytest
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import depths, strong_components
from tests.families import FAMILIES, family


@pytest.mark.parametrize("name", FAMILIES)
def test_components_and_their_depths_agree_with_networkx(name):
    A = family(name, 150)
    parts = nx.condensation(nx.from_scipy_sparse_array(A.T, create_using=nx.DiGraph))
    labels = strong_components(Graph.of(sp.hstack([A, A[:, :3]], format="csr")))
    depth = depths(Graph.of(A), labels)
    assert len(depth) == len(parts)
    for level, generation in enumerate(nx.topological_generations(parts)):
        for part in generation:
            (label,) = set(labels[list(parts.nodes[part]["members"])])
            assert depth[label] == level
    rows, columns = A.nonzero()
    assert (labels[columns] <= labels[rows]).all()
