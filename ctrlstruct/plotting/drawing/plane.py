"""Draw a graph with straight edges: at the user's points, or at points that show its distances."""

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from ctrlstruct.plotting.drawing.canvas import FONT, Size
from ctrlstruct.plotting.drawing.layers import NODE_HEIGHT
from ctrlstruct.plotting.drawing.layout import ARROW, HEAD, LOOP, GraphLayout, Shapes, box_widths
from ctrlstruct.plotting.drawing.scene import Scene
from ctrlstruct.support.arrays import Complexes, Floats, Ints

MOST_BOXES = 100  # more names do not fit on a page, wherever they lie
SMALLEST_NAME = 6.0  # points; nodes whose names would be smaller are drawn as dots
DOT_SPACING = 30.0  # between neighbouring dots, which leaves room for an arrowhead
STRESS_STEPS = 200  # the picture no longer changes after so many
LEAST_DISTANCE = 0.6  # between two nodes, in edges
BESIDE = 0.8 + 0.6j  # the direction from a state to its signals


def stress_points(scene: Scene) -> Complexes:
    """Place a connected graph's nodes to minimise ``Σ (|pᵢ - pⱼ| - dᵢⱼ)² / dᵢⱼ²``.

    Here d counts the edges of a shortest path. The method is stress majorization (Gansner, Koren
    and North, 2004), from the points of classical scaling.
    """
    distance = shortest_path(scene.graph.toarray(), directed=False, unweighted=True)
    n = len(distance)
    centring = np.eye(n) - 1 / n
    values, vectors = np.linalg.eigh(-0.5 * centring @ distance**2 @ centring)
    points = vectors[:, -2:] * np.sqrt(abs(values[-2:])) @ np.array([1j, 1])
    points += 0.01 * np.exp(2.4j * np.arange(n))  # parts nodes that have the same neighbours
    weights = np.divide(1, distance**2, out=np.zeros((n, n)), where=distance > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(STRESS_STEPS):
        directions = _unit(points[:, None] - points)
        points = inverse @ (weights * distance * directions).sum(axis=1)
    for _ in range(STRESS_STEPS):  # push apart what lies too close
        offsets = points[:, None] - points
        overlap = np.maximum(LEAST_DISTANCE - abs(offsets), 0) * (distance > 0)
        points += (0.25 * overlap * _unit(offsets)).sum(axis=1)
    return np.asarray(points)


def lay_out_at(scene: Scene, points: Complexes, room: Size) -> GraphLayout:
    """Return a drawing with named boxes if they fit in the room, and otherwise with dots.

    `points` has one for each state, and may have one for each signal.
    """
    centres = _with_signals(scene, DOT_SPACING * points / _spacing(points))
    nodes = np.arange(len(centres))
    if len(nodes) <= MOST_BOXES:
        widths = box_widths(scene, nodes)
        one, other = np.triu_indices(len(nodes), 1)
        offsets = centres[one] - centres[other]
        across = abs(offsets.real) / ((widths[one] + widths[other]) / 2 + 2 * HEAD)
        clearance = np.maximum(across, abs(offsets.imag) / (NODE_HEIGHT + 2 * HEAD))
        if clearance.all():
            stretch = max(1.5, 1 / clearance.min(initial=1))
            layout = _straight(scene, stretch * centres, widths, room, has_names=True)
            if layout.scale * FONT >= SMALLEST_NAME:
                return layout
    # However far the points spread, a dot stays large enough to see.
    extent = max(np.ptp(centres.real) / room[0], np.ptp(centres.imag) / room[1])
    centres = centres / max(1, extent / max(3, np.sqrt(len(nodes)) / 12))
    return _straight(scene, centres, np.full(len(nodes), NODE_HEIGHT), room, has_names=False)


def _with_signals(scene: Scene, points: Complexes) -> Complexes:
    """Add a point for each signal that has none, beside the states that it enters."""
    placed = list(points)
    for column in scene.B.T.tocsr()[len(points) - scene.n :]:
        entered = points[column.indices] if column.nnz else points
        point = entered.mean()
        while abs(np.array(placed) - point).min() < 0.8 * DOT_SPACING:
            point += 0.5 * DOT_SPACING * BESIDE
        placed.append(point)
    return np.array(placed)


def _straight(
    scene: Scene, centres: Complexes, widths: Floats, room: Size, *, has_names: bool
) -> GraphLayout:
    def border(nodes: Ints, direction: Complexes) -> Complexes:
        """Return where rays from the centres of nodes leave them."""
        to_side = np.maximum(abs(direction.real) / widths[nodes], abs(direction.imag) / NODE_HEIGHT)
        length = 0.5 / to_side if has_names else NODE_HEIGHT / 2
        return np.asarray(centres[nodes] + direction * length)

    edges = scene.edges
    tails, heads = scene.side.arrow(edges.tails, edges.heads)
    direction = _unit(centres[heads] - centres[tails])
    starts = border(tails, direction)
    tips = border(heads, -direction)
    ends = tips - HEAD * direction
    lines = np.column_stack([starts, (starts + tips) / 2, ends, ends, tips])
    loops = centres[tails, None] + (LOOP if has_names else 0.8 * LOOP)
    curves = list(np.where((tails == heads)[:, None], loops, lines))

    # A new signal's arrow stands on the side that is away from the state's neighbours.
    away = np.full(len(centres), -0.01 + 0j)
    np.add.at(away, np.r_[tails, heads], np.r_[-direction, direction] * np.tile(tails != heads, 2))
    away = _unit(away - 1j * scene.graph.diagonal())[scene.arrows]
    feet = border(scene.arrows, away)
    shapes = Shapes(centres, widths, curves, np.column_stack([feet, feet + ARROW * away]), 0)
    return GraphLayout(shapes, np.arange(len(centres)), edges, shapes.scale_in(room), has_names)


def _spacing(points: Complexes) -> float:
    """Return the usual distance from a point to the nearest other."""
    pairs = np.unique(np.column_stack([points.real, points.imag]), axis=0)
    return float(np.median(KDTree(pairs).query(pairs, k=2)[0][:, 1])) if len(pairs) > 1 else 1.0


def _unit(vectors: Complexes) -> Complexes:
    return np.asarray(
        np.divide(vectors, abs(vectors), out=np.ones_like(vectors), where=vectors != 0)
    )
