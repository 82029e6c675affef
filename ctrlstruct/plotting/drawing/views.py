"""Show a scene in the most detailed view that still reads: graph, matrix or blocks."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from scipy.sparse.csgraph import connected_components

from ctrlstruct.plotting.drawing.block_view import draw_blocks
from ctrlstruct.plotting.drawing.canvas import GREY, Canvas, Key, Size
from ctrlstruct.plotting.drawing.graph_view import draw_arrows, draw_graph
from ctrlstruct.plotting.drawing.layout import GraphLayout, lay_out
from ctrlstruct.plotting.drawing.matrix_view import LETTER, SQUARE, MatrixGrid
from ctrlstruct.plotting.drawing.plane import lay_out_at, stress_points
from ctrlstruct.plotting.drawing.scene import ONE_WAY, Scene
from ctrlstruct.support.arrays import Complexes
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_POSITIONED_EDGES, MAX_POSITIONED_STATES

CROSSINGS_PER_NODE = 9  # with more in a layered drawing, a matrix is easier to read
UNDIRECTED_CROSSINGS_PER_NODE = 0.2  # layers show a direction, so such a graph gains little by them
MOST_STRESS_NODES = 300  # the layout is dense, and more nodes would overlap
MOST_STRESS_EDGES_PER_NODE = 3  # a denser graph is a tangle
ARROW = 1.7  # in cells
DIAMOND = np.array([(-1, 0), (0, -1), (1, 0), (0, 1)]) * 0.56


def show(
    scene: Scene,
    answer: str,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    positions: Any = None,
) -> ControlPlot:
    """Draw the scene, under the `answer` unless the user gives a title."""
    points = None if positions is None else _read_points(scene, positions)
    canvas = Canvas(ax, answer if title is None else title)
    if not scene.n:
        return canvas.blank()
    if layout := _layout(scene, points, canvas.room):
        return draw_graph(canvas, scene, layout)
    none = sp.csr_array((0, scene.n), dtype=bool)
    blocks = scene.side.pick((scene.A, scene.B, none), (scene.A.T, none.T, scene.B.T))
    spare = scene.n / (scene.n + ARROW * bool(len(scene.arrows)))
    grid = MatrixGrid(*blocks, scene.label, (spare * canvas.room[0], spare * canvas.room[1]))
    return _draw_matrix(canvas, scene, grid) if grid.named else draw_blocks(canvas, scene)


def _read_points(scene: Scene, positions: Any) -> Complexes:
    if scene.n > MAX_POSITIONED_STATES or scene.A.nnz > MAX_POSITIONED_EDGES:
        raise ModelError(
            f"positions can show up to {MAX_POSITIONED_STATES:,} states and "
            f"{MAX_POSITIONED_EDGES:,} edges, but this graph has {scene.n:,} and {scene.A.nnz:,}. "
            "Leave out positions to see its matrix."
        )
    points = scene.label.points(positions)
    if points.shape[1] != 2:
        raise ModelError(f"positions must give 2 coordinates for a graph, not {points.shape[1]}.")
    return points[:, 0] + 1j * points[:, 1]


def _layout(scene: Scene, points: Complexes | None, room: Size) -> GraphLayout | None:
    """Return a drawing of the graph itself, or None if a matrix is easier to read."""
    if points is not None:
        return lay_out_at(scene, points, room)
    if not _is_sparse_and_undirected(scene):
        return lay_out(scene, room, CROSSINGS_PER_NODE)
    layered = lay_out(scene, room, UNDIRECTED_CROSSINGS_PER_NODE)
    return layered or lay_out_at(scene, stress_points(scene), room)


def _is_sparse_and_undirected(scene: Scene) -> bool:
    """Whether the graph is small, sparse and connected, and most of its edges run both ways."""
    if not 2 < scene.graph.shape[0] <= MOST_STRESS_NODES:
        return False
    edges = scene.edges
    reverse = edges.reverse[edges.tails != edges.heads]
    if len(reverse) > MOST_STRESS_EDGES_PER_NODE * scene.n:
        return False
    is_connected = connected_components(scene.graph, directed=False)[0] == 1
    return bool(is_connected and np.mean(reverse != ONE_WAY) > 0.5)


def _draw_matrix(canvas: Canvas, scene: Scene, grid: MatrixGrid) -> ControlPlot:
    """Mark the states' rows, or for sensors their columns, and the entries that stand out."""
    ax = grid.draw(canvas, GREY)
    signals, flip = scene.side.pick((grid.inputs, 1), (grid.outputs, -1))
    for mark in scene.marks:
        for state in mark.states.tolist():
            corner, size = (-0.5, state - 0.5)[::flip], (signals.end + 0.5, 1)[::flip]
            band = Rectangle((corner[0], corner[1]), size[0], size[1], **mark.look)
            band.set(lw=band.get_linewidth() / 2, clip_on=False, label=f"_{mark.name}")
            ax.add_patch(band)
    keys = _arrows(ax, scene, signals.end)
    keys += [(Patch(**mark.look), mark.heading) for mark in scene.marks]
    for links in scene.links:
        across = np.where(
            links.columns < scene.n, links.columns, signals.middle(links.columns - scene.n)
        )
        centres = np.column_stack([across, links.rows][::flip])
        outlines = list(centres[:, None] + (DIAMOND if links.dashed else 0.9 * SQUARE))
        cells = PolyCollection(outlines, fc=links.colour, lw=0, zorder=3, label=f"_{links.name}")
        ax.add_collection(cells, autolim=False)
        keys.append(_key("D" if links.dashed else "s", links.colour, 6.5, links.name))
    if scene.graph.nnz > sum(len(links.rows) for links in scene.links):
        keys.append(_key("s", GREY, 5, scene.plain_edge))
    return canvas.finish(ax, keys, above=LETTER)


def _arrows(ax: Axes, scene: Scene, edge: float) -> list[Key]:
    """Put each arrow at the far end of its state's row or column."""
    across = edge + np.array([0.1, ARROW])
    if len(scene.arrows):
        ax.set(**scene.side.pick({"xlim": (-0.5, across[1])}, {"ylim": (across[1], -0.5)}))
    states = scene.arrows[:, None]
    return draw_arrows(ax, scene, scene.side.pick(across + 1j * states, states + 1j * across))


def _key(marker: str, colour: str, size: float, name: str) -> Key:
    return Line2D([], [], ls="none", marker=marker, color=colour, ms=size, mew=0), name
