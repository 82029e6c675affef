"""Draw a layered graph as boxes and curves, and fit it on a page.

Nodes lie in columns and edges bend only in the gutters between, so the two never collide.
A row of columns that is too long folds back under itself.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ctrlstruct.plotting.drawing.canvas import FONT, SMALLEST_FONT, Size, text_width
from ctrlstruct.plotting.drawing.layers import (
    NODE_HEIGHT,
    Columns,
    arrange,
    distances,
    flowing_layers,
)
from ctrlstruct.plotting.drawing.scene import ONE_WAY, PLAIN_EDGE, DrawnEdges, Scene
from ctrlstruct.support.arrays import Complexes, Floats, Ints, Mask, Sparse

HEAD = 5.5  # the length of an edge's arrowhead
ARROW = 19.0  # the length of a new input's arrow
HEADROOM = 9.0  # for a self-loop or a slanting arrow
PORT = 4.6  # how far from the middle edges meet a side that different kinds of edge share
GAP = 10.0  # sets apart the parts of a graph that are not connected
LOOP = np.array([-3.5, -11 + 13j, 10 + 15j, 5.5 + 5j, 3]) + 0.5j * NODE_HEIGHT  # from the centre
MOST_NODES = 160  # more, or more edges, are unreadable on one page
MOST_EDGES = 600
MOST_CROSSINGS = 700  # with more, a matrix is easier to read
MOST_IN_LAYER = 16  # a longer layer would force small names
AMPLE_SCALE = 0.8  # a drawing is not folded or rearranged just to be larger than this


class Shapes(NamedTuple):
    """A drawing. Points are complex numbers."""

    centres: Complexes
    widths: Floats
    curves: list[Complexes]  # of each edge: a start, three points for each Bézier piece, the tip
    arrows: Complexes  # for each new input, the point on the node and the free end
    turns: int  # how often an edge goes round a fold

    def bounds(self) -> tuple[complex, complex]:
        """Return the lower left corner, and the size."""
        corner = (self.widths + 1j * NODE_HEIGHT) / 2
        outline = [self.centres - corner, self.centres + corner, self.arrows.ravel()]
        for curve in self.curves:  # a piece reaches furthest at its ends or its middle
            middles = (curve[:-2:3] + 3 * curve[1:-1:3] + 3 * curve[2::3] + curve[3::3]) / 8
            outline += [curve[::3], middles]
        points = np.concatenate(outline)
        low = complex(points.real.min(), points.imag.min())
        return low, complex(points.real.max(), points.imag.max()) - low

    def scale_in(self, room: Size) -> float:
        """Return the most that the drawing can be magnified in the room."""
        size = self.bounds()[1]
        return min(room[0] / size.real, room[1] / size.imag)

    def moved(self, by: complex) -> "Shapes":
        """Return the same drawing somewhere else."""
        curves = [curve + by for curve in self.curves]
        return Shapes(self.centres + by, self.widths, curves, self.arrows + by, self.turns)


def _shapes(
    columns: Columns, two_way: Mask, widths: Floats, arrows: Ints, side: int, longest: float
) -> Shapes:
    """Draw one connected graph, folded at `longest`, with arrows before (-1) or after (1) nodes."""
    nodes = len(widths)
    column_widths = np.zeros(columns.column.max() + 1)
    np.maximum.at(column_widths, columns.column[:nodes], widths)
    centre, facing = _fold(columns, column_widths, longest)
    half = column_widths[columns.column] / 2
    sides = [_sides(columns, route) for route in columns.routes]
    uses = defaultdict(set)  # of each side of a node
    for route, (out, to), both in zip(columns.routes, sides, two_way, strict=True):
        uses[route[0], out].add("both" if both else "out")
        uses[route[-1], to].add("both" if both else "in")

    def at(item: int, offset: complex) -> complex:
        return complex(centre[item] + facing[item] * offset)

    def port(item: int, end: int, lift: int) -> complex:
        offset = lift * PORT if len(uses[item, end]) > 1 else 0
        return at(item, end * half[item] + 1j * offset)

    curves = []
    for route, (out, to), both in zip(columns.routes, sides, two_way, strict=True):
        tail, head = route[0], route[-1]
        if tail == head:
            curves.append(centre[tail] + facing[tail] * LOOP)
            continue
        points = [port(tail, out, 0 if both else out)]
        tip = port(head, to, 0 if both else -to)
        for a, b in pairwise(route):
            end = tip + facing[b] * to * HEAD if b == head else at(b, to * half[b])
            points += _bend(points[-1], facing[a] * out, end, facing[b] * to)
            if b != head:
                points += _bend(end, facing[b] * out, at(b, out * half[b]), facing[b] * to)
        curves.append(np.array([*points, tip]))

    ends = []
    for node in arrows.tolist():
        start, direction = complex(side * half[node]), complex(side)
        if (node, side) in uses:
            start += -side * 1.5 + 1j * (NODE_HEIGHT / 2 - 1.5)
            direction = side * 0.75 + 0.6j
        ends.append([at(node, start), at(node, start + ARROW * direction)])
    turns = sum(facing[a] != facing[b] for route in columns.routes for a, b in pairwise(route))
    return Shapes(centre[:nodes], 2 * half[:nodes], curves, np.array(ends).reshape(-1, 2), turns)


def _side_by_side(parts: Sequence[Shapes], aspect: float) -> Shapes:
    """Join drawings into one, in rows that make it about `aspect` times as wide as high."""
    bounds = [part.bounds() for part in parts]
    area = sum((size.real + 2 * GAP) * (size.imag + GAP) for _, size in bounds)
    longest = max((aspect * area) ** 0.5, *(size.real for _, size in bounds))
    rows: list[list[tuple[Shapes, float]]] = [[]]
    x = 0.0
    for part, (corner, size) in zip(parts, bounds, strict=True):
        if x + size.real > longest:
            x = 0.0
            rows.append([])
        rows[-1].append((part.moved(x - corner), size.imag))
        x += size.real + 2 * GAP
    floors = -np.cumsum([max(height for _, height in row) + GAP for row in rows])
    placed = [part.moved(1j * y) for row, y in zip(rows, floors, strict=True) for part, _ in row]
    return Shapes(
        np.concatenate([part.centres for part in placed]),
        np.concatenate([part.widths for part in placed]),
        [curve for part in placed for curve in part.curves],
        np.concatenate([part.arrows for part in placed]),
        sum(part.turns for part in placed),
    )


def _sides(columns: Columns, route: list[int]) -> tuple[int, int]:
    """Return the sides by which an edge leaves and enters: 1 faces the next layer, -1 the last."""
    tail, head = route[0], route[-1]
    if onward := int(np.sign(columns.column[head] - columns.column[tail])):
        return onward, -onward
    downward = int(np.sign(columns.y[tail] - columns.y[head]))
    return downward, downward


def _bend(start: complex, leaving: int, end: complex, arriving: int) -> list[complex]:
    """Return a Bézier piece that is level at both ends: an S, or a U if they face one way."""
    span = end - start
    if leaving != arriving:
        return [start + span.real / 2, end - span.real / 2, end]
    outermost = leaving * max(leaving * start.real, leaving * end.real)
    x = outermost + leaving * 2.2 * abs(span.imag) ** 0.5
    return [complex(x, start.imag), complex(x, end.imag), end]


def _fold(columns: Columns, widths: Floats, longest: float) -> tuple[Complexes, Ints]:
    """Return each item's centre, and whether its row of columns runs right (1) or left (-1)."""
    column, y = columns.column, columns.y
    climb = np.zeros(len(widths) + 1)  # of the steepest edge in the gutter before each column
    for route in columns.routes:
        for a, b in pairwise(route):
            gutter = max(column[a], column[b]) + (column[a] == column[b] and y[a] > y[b])
            climb[gutter] = max(climb[gutter], abs(y[a] - y[b]))
    gutters = np.maximum(28, 14 + 3.2 * np.sqrt(climb))

    centre, facing = np.zeros(len(y), dtype=complex), np.ones(len(y), dtype=int)
    x, direction, rows = 0.0, 1, [[0]]
    for k, width in enumerate(widths):
        if k:
            onward = x + direction * gutters[k]
            if 0 <= round(onward + direction * width) <= longest:
                x = onward
                rows[-1].append(k)
            else:
                direction = -direction
                rows.append([k])
        centre[column == k], facing[column == k] = x + direction * width / 2, direction
        x += direction * width
    top = 0.0
    for row in rows:
        items = np.isin(column, row)
        limits = facing[items] * np.array([y + columns.above, y - columns.below])[:, items]
        centre[items] += 1j * (facing[items] * y[items] + top - limits.max())
        top -= np.ptp(limits) + GAP
    return centre, facing


class GraphLayout(NamedTuple):
    """A drawing, and what its shapes stand for."""

    shapes: Shapes
    nodes: Ints  # that of each box
    edges: DrawnEdges  # that of each curve
    scale: float  # the most that it can be magnified in the room there is
    has_names: bool = True  # whether nodes are boxes with their names, and not dots


def box_widths(scene: Scene, nodes: Ints) -> Floats:
    """Return the widths of the boxes that hold the names of some nodes."""
    return np.array([max(20, 1.05 * text_width(scene.label(i)) + 9) for i in nodes.tolist()])


def lay_out(scene: Scene, room: Size, crossings_per_node: float) -> GraphLayout | None:
    """Return the best drawing in layers, or None if none would read."""
    nodes = scene.n + scene.B.shape[1]
    if nodes > MOST_NODES or scene.A.nnz + scene.B.nnz > MOST_EDGES:
        return None
    most = min(MOST_CROSSINGS, crossings_per_node * nodes)
    flowing = partial(flowing_layers, most=MOST_IN_LAYER)
    tried = [*_layouts(scene, room, flowing, most), *_layouts(scene, room, distances, most)]
    legible = [layout for layout in tried if layout.scale * FONT >= SMALLEST_FONT]
    return max(legible, key=_merit, default=None)


def _merit(layout: GraphLayout) -> float:
    return min(layout.scale, AMPLE_SCALE) - 0.02 * layout.shapes.turns


def _layouts(
    scene: Scene, room: Size, layers: Callable[[Sparse, Ints], Ints], most_crossings: float
) -> Iterator[GraphLayout]:
    """Yield drawings in the given layers, folded ever narrower, unless too many edges cross."""
    count, part_of = connected_components(scene.graph, connection="weak")
    groups = sorted((np.flatnonzero(part_of == k) for k in range(count)), key=len, reverse=True)
    direction = scene.side.pick(1, -1)
    parts, order = [], []
    for nodes in groups:
        graph = scene.graph[nodes][:, nodes]
        has_arrow = np.isin(nodes, scene.arrows)
        arrows = np.flatnonzero(has_arrow)
        order.append(np.flatnonzero(np.isin(scene.edges.tails, nodes)))
        edges = scene.edges.take(order[-1])
        ends = np.searchsorted(nodes, scene.side.arrow(edges.tails, edges.heads))
        two_way = edges.reverse != ONE_WAY
        columns = arrange(
            layer=np.unique(direction * layers(graph, arrows), return_inverse=True)[1],
            edges=np.column_stack([*ends, two_way]),
            weights=np.where(edges.kinds == PLAIN_EDGE, 1.0, 6.0),
            headroom=HEADROOM * (graph.diagonal() | has_arrow),
        )
        parts.append((columns, two_way, box_widths(scene, nodes), arrows, -direction))
    if sum(columns.crossings for columns, *_ in parts) > most_crossings:
        return
    edges = scene.edges.take(np.concatenate(order))
    for longest in room[0] * np.array([np.inf, 1.45, 1.2, 1.1, 0.9]):
        drawn = [_shapes(*part, longest) for part in parts]
        whole = _side_by_side(drawn, max(room[0] / room[1], 1.1))
        yield GraphLayout(whole, np.concatenate(groups), edges, whole.scale_in(room))
