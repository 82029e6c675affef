"""Other libraries' matchings. Each function builds its graph, and returns the call to time.

The calls return a count, and do less than `minimum_inputs`: they join no matching to components.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching


def scipy_components(A):
    return lambda: connected_components(A, connection="strong")[0]


def scipy_matching(A):
    return lambda: int(np.count_nonzero(maximum_bipartite_matching(A) >= 0))


def igraph_matching(A):
    import igraph

    n = A.shape[0]
    rows, columns = A.nonzero()
    graph, sides = igraph.Graph(2 * n, np.c_[rows, columns + n]), [False] * n + [True] * n
    # The C routine alone, without the checks that igraph's wrapper makes in Python.
    return lambda: n - graph._maximum_bipartite_matching(sides, None, 0).count(-1) // 2


def networkx_matching(A):
    import networkx as nx

    graph = nx.bipartite.from_biadjacency_matrix(A)
    return lambda: len(nx.bipartite.hopcroft_karp_matching(graph, range(A.shape[0]))) // 2
