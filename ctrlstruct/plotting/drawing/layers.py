"""Sugiyama's method: sort a graph's nodes into layers, and order each so that few edges cross.

An edge that skips layers gets a *lane*, which is a dummy node, in each, so it never meets a node.
Edges of one kind that leave a node the same way share lanes, which is still unambiguous.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import isotonic_regression
from scipy.sparse.csgraph import connected_components, dijkstra

from ctrlstruct.support.arrays import Floats, Ints, Sparse

NODE_HEIGHT = 16.0  # one line of text in a box
NODE_MARGIN = 4.0  # clearance of a node
LANE_MARGIN = 2.0  # and of an edge that passes by
SWEEPS = 12  # of reordering the layers; more seldom remove a crossing


def distances(graph: Sparse, preferred: Ints) -> Ints:
    """Return each node's distance from the nearest source.

    A source is one node of a source component: a `preferred` one if possible, else the first.
    """
    _, component = connected_components(graph, connection="strong")
    tails, heads = graph.nonzero()
    entered = np.zeros(len(component), dtype=bool)
    entered[component[heads[component[tails] != component[heads]]]] = True
    roots = _one_of_each(component, preferred)
    return _steps(graph, roots[~entered[component[roots]]])


def flowing_layers(graph: Sparse, preferred: Ints, most: int) -> Ints:
    """Return layers in which every edge between strong components runs forward.

    A component moves to later layers rather than swell one past `most` nodes.
    """
    count, component = connected_components(graph, connection="strong")
    tails, heads = graph.nonzero()
    inside = component[tails] == component[heads]
    within = sp.csr_array((inside[inside], (tails[inside], heads[inside])), shape=graph.shape)
    tails, heads = tails[~inside], heads[~inside]
    depth = _steps(within, _one_of_each(component, np.r_[preferred, heads]))

    layer = np.full(len(component), -1)
    filled = np.zeros(2 * len(component), dtype=int)
    waiting = list(dict.fromkeys(component.tolist()))
    for _ in range(count):
        blocked = set(component[heads[layer[tails] < 0]].tolist())
        ready = next(part for part in waiting if part not in blocked)
        waiting.remove(ready)
        members, entering = component == ready, component[heads] == ready
        start = np.max(layer[tails[entering]] + 1 - depth[heads[entering]], initial=0)
        widths = np.bincount(depth[members])
        while (filled[start : start + len(widths)] > np.maximum(most - widths, 0)).any():
            start += 1
        filled[start : start + len(widths)] += widths
        layer[members] = start + depth[members]
    return layer


def _one_of_each(component: Ints, preferred: Ints) -> Ints:
    candidates = np.r_[preferred, np.arange(len(component))]
    return np.asarray(candidates[np.unique(component[candidates], return_index=True)[1]])


def _steps(graph: Sparse, roots: Ints) -> Ints:
    # Older SciPy finds paths only with 32-bit indices.
    parts = graph.data, graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    narrow = sp.csr_array(parts, shape=graph.shape)
    return np.asarray(dijkstra(narrow, indices=roots, unweighted=True, min_only=True), dtype=int)


class Columns(NamedTuple):
    """The places of the *items*: the nodes, and after them the lanes."""

    column: Ints
    y: Floats
    below: Floats
    above: Floats
    routes: list[list[int]]  # for each edge, the items that it visits
    crossings: int


def arrange(layer: Ints, edges: Ints, weights: Floats, headroom: Floats) -> Columns:
    """Place the nodes, keeping heavy edges straightest and `headroom` free over each node.

    A row of `edges` holds the tail, the head, and whether the edge runs both ways.
    """
    column, routes = _with_lanes(layer, edges)
    lanes = np.full(len(column) - len(layer), LANE_MARGIN)
    below = np.r_[np.full(len(layer), NODE_HEIGHT / 2 + NODE_MARGIN), lanes]
    above = np.r_[below[: len(layer)] + headroom, lanes]

    pull = np.zeros((len(column), len(column)))
    for route, weight in zip(routes, weights, strict=True):
        for a, b in pairwise(route):
            pull[a, b] = pull[b, a] = max(pull[a, b], weight * (a != b))
    stacks = [np.flatnonzero(column == k) for k in range(column.max() + 1)]
    y = np.zeros(len(column))

    def settle(k: int, sides: tuple[int, ...], reorder: bool) -> None:
        """Move a column's items as near to their neighbours as they can be without touching."""
        items = stacks[k]
        forces = pull[items] * np.isin(column - k, sides)
        total = forces.sum(axis=1) + 1e-3
        wanted = (forces @ y + 1e-3 * y[items]) / total
        if reorder:
            order = np.argsort(-wanted.round(6), kind="stable")
            items, wanted, total = items[order], wanted[order], total[order]
        packed = below[items] - np.cumsum(above[items] + below[items])
        y[items] = packed + isotonic_regression(wanted - packed, weights=total, increasing=False).x
        stacks[k] = items

    tried = []
    for sweep in range(SWEEPS):
        step = -1 if sweep % 2 else 1
        for k in range(len(stacks))[::step]:
            settle(k, (-step, 0) if sweep else (-step,), reorder=True)
        tried.append((_crossings(pull, column, y), sweep, y.copy(), stacks.copy()))
    crossings, _, y, stacks = min(tried)
    pull[len(layer) :, len(layer) :] *= 5  # a long edge should not wobble
    for sweep in range(2 * SWEEPS):
        for k in range(len(stacks))[:: -1 if sweep % 2 else 1]:
            settle(k, (-1, 1), reorder=False)
    return Columns(column, y, below, above, routes, crossings)


def _with_lanes(layer: Ints, edges: Ints) -> tuple[Ints, list[list[int]]]:
    lanes: dict[tuple[int, int, int], int] = {}
    routes = []
    for tail, head, is_two_way in edges.tolist():
        step = 1 if layer[head] > layer[tail] else -1
        skipped = range(layer[tail] + step, layer[head], step)
        passed = [lanes.setdefault((tail, is_two_way, k), len(layer) + len(lanes)) for k in skipped]
        routes.append([tail, *passed, head])
    return np.array([*layer, *(k for *_, k in lanes)]), routes


def _crossings(pull: Floats, column: Ints, y: Floats) -> int:
    """Count the crossings that make the edges hard to follow.

    Two fans of edges that cross count once, since the eye follows a fan as one thing. An arc
    within a column counts for each item that it passes.
    """
    a, b = np.nonzero(pull)
    total = 0
    for k in range(column.max() + 1):
        onward = (column[a] == k) & (column[b] == k + 1)
        left, right = a[onward], b[onward]
        one, other = np.nonzero((y[left, None] < y[left]) & (y[right, None] > y[right]))
        total += min(len(np.unique(end[one] * len(y) + end[other])) for end in (left, right))
        arcs, heights = (column[a] == k) & (column[b] == k), y[column == k, None]
        total += 3 * int(((y[a[arcs]] < heights) & (heights < y[b[arcs]])).sum())
    return total
