"""The inputs and the edges through which every path to some state runs, in O(m log n).

Number the nodes in the order of a depth-first search from a root above the inputs. A node's
semidominator is the first node with a path to it that passes only later ones (Lengauer and
Tarjan). Only a node's parent in the search, or the edge from it, is in question here, and the
semidominators settle that without the rest of the dominator tree.
"""

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import AHEAD, FREE, Graph
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.compilation import kernel, prefetch, sized

_ROOT = 0  # its number; a node with this number has not been reached


def bottlenecks(graph: Graph) -> tuple[Ints, Ints]:
    """Return what the inputs of ``[A B]`` need to reach every state, which they must do.

    That is some columns of B, and for each state the node whose edge is the only way in, or FREE.
    """
    n, (number, node_at, parent, detour) = graph.rows, _search(graph)
    own = number[:n]
    tails, detours, parents = node_at[parent[own]], detour[own], parent[own]
    inputs = np.unique(tails[(tails >= n) & (detours >= parents)]) - n
    return inputs, np.where(detours >= own, tails, FREE)


def gateways(graph: Graph) -> Ints:
    """Return for each node of ``[A B]`` the first one that every path to it passes, or itself.

    Every state must be reachable.
    """
    number, node_at, parent, detour = _search(graph)
    first = np.arange(len(node_at), dtype=np.int32)
    sized(_inherit, graph.size)(parent, detour, first)
    return node_at[first[number]]


def _search(graph: Graph) -> tuple[Ints, Ints, Ints, Ints]:
    """Return each node's number, and under each number its node, its parent and its detour."""
    number = np.zeros(graph.columns, dtype=np.int32)
    node_at, parent, detour = np.zeros((3, graph.columns + 1), dtype=np.int32)
    sized(_explore, graph.size)(graph.transposed(), number, node_at, parent)
    forest = np.column_stack([parent, parent])
    sized(_detours, graph.size)(graph, number, node_at, forest, detour)
    return number, node_at, parent, detour


@kernel
def _inherit(parent: Ints, detour: Ints, first: Ints) -> None:
    """Give each node its parent's gateway, unless a detour goes round that."""
    for own in range(1, len(first)):
        if parent[own] != _ROOT and detour[own] >= first[parent[own]]:
            first[own] = first[parent[own]]


@kernel
def _explore(forward: Graph, number: Ints, node_at: Ints, parent: Ints) -> None:
    """Give the nodes numbers from 1, and note under each the number of its parent."""
    indptr, indices, next_input = forward
    next_edge = indptr.copy()
    current, own = _ROOT, 1
    while own < len(node_at):
        if current == _ROOT:
            found, next_input = next_input, next_input + 1
        else:
            node = node_at[current]
            edge = next_edge[node]
            while edge < indptr[node + 1] and number[indices[edge]] != _ROOT:
                edge += 1
            if edge == indptr[node + 1]:
                current = parent[current]
                continue
            next_edge[node], found = edge + 1, indices[edge]
        number[found], node_at[own], parent[own] = own, found, current
        current, own = own, own + 1


@kernel
def _detours(graph: Graph, number: Ints, node_at: Ints, forest: Ints, detour: Ints) -> None:
    """Find, from the last node back, each one's semidominator without the edge from its parent.

    A row of `forest` has an ancestor of a node, and the first semidominator on the way up to it.
    """
    indptr, indices, _ = graph
    for own in range(len(node_at) - 1, _ROOT, -1):
        prefetch(indptr, node_at[max(own - AHEAD, 0)])
        node, parent, first = node_at[own], forest[own, 0], own
        if node < len(indptr) - 1:
            for edge in range(indptr[node], indptr[node + 1]):
                other = number[indices[edge]]
                if other < own and other != parent:
                    first = min(first, other)
                while other > own:
                    above = forest[other, 0]
                    if above > own:  # halve the path
                        forest[other, 1] = min(forest[other, 1], forest[above, 1])
                        forest[other, 0] = forest[above, 0]
                    first, other = min(first, forest[other, 1]), forest[other, 0]
        detour[own], forest[own, 1] = first, min(first, parent)
