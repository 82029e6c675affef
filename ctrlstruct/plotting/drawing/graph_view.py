"""The view of a graph itself: named boxes, or dots, and arrows."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PathCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from ctrlstruct.plotting.drawing.canvas import (
    FONT,
    GREY,
    INK,
    PLAIN,
    SMALL_FONT,
    VERMILION,
    Canvas,
    Key,
)
from ctrlstruct.plotting.drawing.layers import NODE_HEIGHT
from ctrlstruct.plotting.drawing.layout import HEAD, GraphLayout
from ctrlstruct.plotting.drawing.scene import ONE_WAY, PLAIN_EDGE, Scene
from ctrlstruct.support.arrays import Complexes, Floats, Ints

STATE: dict[str, Any] = {"facecolor": "white", "edgecolor": INK, "lw": 0.7}
SIGNAL: dict[str, Any] = {"facecolor": INK, "edgecolor": INK, "lw": 0.7}
LARGEST_SCALE = 1.3  # a small graph is not blown up to fill the page
MARGIN = 4.0  # keeps the outlines of nodes inside the axes
MOST_NAMED_DOTS = 40  # more names would hide the graph

# A block arrow of length 1 that points along the real axis to 0.
BLOCK_ARROW = np.array([0, -0.45 + 0.24j, -0.45 + 0.09j, -1 + 0.09j])
BLOCK_ARROW = np.r_[BLOCK_ARROW, BLOCK_ARROW.conj()[::-1]]


class Name(Text):
    """Text that grows and shrinks with its box when the axes are resized or zoomed."""

    def draw(self, renderer: Any) -> None:
        """Draw at the present scale."""
        self._rescale()
        super().draw(renderer)

    def get_window_extent(self, renderer: Any = None, dpi: float | None = None) -> Bbox:
        """Measure at the present scale."""
        self._rescale()
        return super().get_window_extent(renderer, dpi)

    def _rescale(self) -> None:
        ax: Any = self.axes
        size = max(1, FONT * ax.bbox.width / abs(ax.viewLim.width) * 72 / ax.figure.dpi)
        if size != self.get_fontsize():  # or an interactive figure would redraw for ever
            self.set_fontsize(size)


def draw_graph(canvas: Canvas, scene: Scene, layout: GraphLayout) -> ControlPlot:
    """Draw the scene as the layout places it."""
    corner, size = layout.shapes.bounds()
    centre, size = corner + size / 2, size + 2 * MARGIN * (1 + 1j)
    least = 1 if canvas.given is None and layout.has_names else 0
    scale = float(np.clip(layout.scale, least, LARGEST_SCALE))
    ax = canvas.open((size.real * scale, size.imag * scale))
    width = max(size.real, canvas.room[0] / scale) if canvas.given else size.real
    ax.set_xlim(centre.real - width / 2, centre.real + width / 2)
    ax.set_ylim(centre.imag - size.imag / 2, centre.imag + size.imag / 2)
    ax.set_aspect("equal", adjustable="box", anchor="N")
    ax.set_axis_off()
    weight = min(scale, 1) if layout.has_names else min(np.sqrt(scale), 1)  # of all lines
    keys = draw_arrows(ax, scene, layout.shapes.arrows)
    (_boxes if layout.has_names else _dots)(ax, scene, layout, weight)
    keys += [(Patch(**mark.look), mark.heading) for mark in scene.marks]
    if scene.B.shape[1]:
        signal = scene.side.signal
        keys.append((Patch(**SIGNAL), f"existing {signal}" if scene.signals_exist else signal))
    return canvas.finish(ax, keys + _edges(ax, scene, layout, weight), above=2)


def _boxes(ax: Axes, scene: Scene, layout: GraphLayout, weight: float) -> None:
    centres, widths = layout.shapes.centres, layout.shapes.widths
    for node, centre, width in zip(layout.nodes.tolist(), centres, widths, strict=True):
        is_state = node < scene.n
        looks = [(mark.name, mark.look) for mark in scene.marks if node in mark.states]
        for name, look in [("node", STATE if is_state else SIGNAL), *looks]:
            box = FancyBboxPatch(
                (centre.real - width / 2, centre.imag - NODE_HEIGHT / 2),
                width,
                NODE_HEIGHT,
                f"round,pad=0,rounding_size={6 if is_state else 0.5}",
                label=f"_{name}",
                zorder=3,
                **look | {"lw": look["lw"] * weight},
            )
            ax.add_patch(box)
        text = Name(centre.real, centre.imag, scene.label(node), clip_on=True, zorder=4, **PLAIN)
        text.set(color="black" if is_state else "white", ha="center", va="center_baseline")
        ax.add_artist(text)


def _dots(ax: Axes, scene: Scene, layout: GraphLayout, weight: float) -> None:
    """Draw each node as a dot, and name the marked ones if they are few."""
    centres = layout.shapes.centres
    signals = np.arange(scene.n, len(centres))

    def draw(name: str, nodes: Ints, look: dict[str, Any]) -> None:
        dots = EllipseCollection(NODE_HEIGHT, NODE_HEIGHT, 0, units="xy")
        dots.set(offsets=_pairs(centres[nodes]), offset_transform=ax.transData)
        dots.set(label=f"_{name}", zorder=3, **look | {"lw": look["lw"] * weight})
        ax.add_collection(dots, autolim=False)

    draw("node", np.arange(scene.n), STATE)
    draw("signal", signals, SIGNAL)
    for mark in scene.marks:  # a hatch does not show in a dot
        fill = {"facecolor": GREY} if "hatch" in mark.look else {}
        draw(mark.name, mark.states, mark.look | fill)
    marked = [mark.states for mark in scene.marks if "hatch" not in mark.look]
    named = layout.nodes
    if len(named) > MOST_NAMED_DOTS:
        named = np.unique(np.concatenate([signals, *marked]))
    for node in named.tolist() if len(named) <= MOST_NAMED_DOTS else []:
        corner = centres[node] + 0.4 * NODE_HEIGHT * (1 + 1j)
        ax.text(corner.real, corner.imag, scene.label(node), size=SMALL_FONT - 1, zorder=6, **PLAIN)


def _edges(ax: Axes, scene: Scene, layout: GraphLayout, weight: float) -> list[Key]:
    """Draw each edge once. One that runs both ways has two heads, or none if it is plain."""
    edges, curves = layout.edges, layout.shapes.curves
    is_undirected = (edges.kinds == PLAIN_EDGE) & (edges.reverse == PLAIN_EDGE)
    thin = 0.4 if len(curves) > 100 and layout.has_names else 0.8
    styles = {k: (x.name, x.colour, 1.6, x.dashed) for k, x in enumerate(scene.links)}
    styles[PLAIN_EDGE] = scene.plain_edge, GREY, thin, False
    keys: list[Key] = []
    for kind, (name, colour, width, dashed) in styles.items():
        barb = (1.6 + 0.6 * width) / HEAD * 1j
        paths, heads = [], []
        for k in np.flatnonzero((edges.kinds == kind) | (edges.reverse == kind)):
            start, *middle, base, tip = curves[k]
            first = start + HEAD * np.exp(1j * np.angle(middle[0] - start))
            ways = [(edges.kinds[k], base, tip), (edges.reverse[k], first, start)]
            heads += [
                _pairs(end + (foot - end) * np.array([0, 1.05 + barb, 1.05 - barb]))
                for way, foot, end in ways
                if way == kind and not is_undirected[k]
            ]
            if is_undirected[k]:
                paths.append(_path([start, *middle, tip]))
            elif edges.kinds[k] == kind:
                foot = start if edges.reverse[k] == ONE_WAY else first
                paths.append(_path([foot, *middle, base]))
        if not paths and not heads:
            continue
        line: dict[str, Any] = {"linestyle": (0, (2, 0.9)) if dashed else "solid"}
        lines = PathCollection(paths, facecolor="none", edgecolor=colour, lw=width * weight, **line)
        for collection in (lines, PolyCollection(heads, facecolor=colour, lw=0)):
            collection.set(label=f"_{name}", zorder=1 if kind == PLAIN_EDGE else 2)
            ax.add_collection(collection, autolim=False)
        if kind == PLAIN_EDGE and is_undirected.any():
            name += " (two-way if it has no head)"
        keys.append((Line2D([], [], color=colour, lw=width, **line), name))
    return keys


def _path(points: list[complex]) -> Path:
    """Return the cubic Bézier curve with these control points."""
    return Path(_pairs(np.array(points)), [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1))


def draw_arrows(ax: Axes, scene: Scene, ends: Complexes) -> list[Key]:
    """Draw the new inputs or outputs, given for each its end at the state and its free end."""
    if not len(ends):
        return []
    directed = scene.side.pick(ends, ends[:, ::-1])
    outlines = [_pairs(tip + (tip - start) * BLOCK_ARROW) for tip, start in directed]
    arrows = PolyCollection(outlines, facecolor=VERMILION, lw=0, zorder=5, label="_arrows")
    ax.add_collection(arrows, autolim=False)
    marker = Path(_pairs(BLOCK_ARROW + 0.5))
    handle = Line2D([], [], ls="none", marker=marker, ms=15, mew=0, color=VERMILION)
    return [(handle, f"new {scene.side.signal}")]


def _pairs(points: Complexes) -> Floats:
    return np.column_stack([points.real, points.imag])
