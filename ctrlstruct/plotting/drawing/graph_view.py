"""The view of a small graph: named boxes and arrows."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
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
    VERMILION,
    Canvas,
    Complexes,
    Key,
)
from ctrlstruct.plotting.drawing.layers import NODE_HEIGHT
from ctrlstruct.plotting.drawing.layout import HEAD, GraphLayout
from ctrlstruct.plotting.drawing.scene import Scene
from ctrlstruct.support.arrays import Floats

STATE: dict[str, Any] = {"facecolor": "white", "edgecolor": INK, "lw": 0.7}
SIGNAL: dict[str, Any] = {"facecolor": INK, "edgecolor": INK, "lw": 0.7}
LARGEST_SCALE = 1.3  # a small graph is not blown up to fill the page
MARGIN = 4.0  # keeps the outlines of nodes inside the axes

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
    scale = float(np.clip(layout.scale, 1 if canvas.given is None else 0, LARGEST_SCALE))
    ax = canvas.open((size.real * scale, size.imag * scale))
    width = max(size.real, canvas.room[0] / scale) if canvas.given else size.real
    ax.set_xlim(centre.real - width / 2, centre.real + width / 2)
    ax.set_ylim(centre.imag - size.imag / 2, centre.imag + size.imag / 2)
    ax.set_aspect("equal", adjustable="box", anchor="N")
    ax.set_axis_off()
    weight = min(scale, 1)
    keys = draw_arrows(ax, scene, layout.shapes.arrows) + _nodes(ax, scene, layout, weight)
    return canvas.finish(ax, keys + _edges(ax, scene, layout, weight), above=2)


def _nodes(ax: Axes, scene: Scene, layout: GraphLayout, weight: float) -> list[Key]:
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
    keys: list[Key] = [(Patch(**mark.look), mark.heading) for mark in scene.marks]
    if scene.B.shape[1]:
        keys.append((Patch(**SIGNAL), scene.signal_key))
    return keys


def _edges(ax: Axes, scene: Scene, layout: GraphLayout, weight: float) -> list[Key]:
    thin = 0.4 if len(layout.emphasis) > 100 else 0.8
    styles = [
        (k, links.name, links.colour, 1.6, links.dashed) for k, links in enumerate(scene.links)
    ]
    styles.append((-1, scene.plain_edge, GREY, thin, False))
    keys = []
    for position, name, colour, width, dashed in styles:
        curves = [layout.shapes.curves[k] for k in np.flatnonzero(layout.emphasis == position)]
        if not curves:
            continue
        line: dict[str, Any] = {"linestyle": (0, (2, 0.9)) if dashed else "solid"}
        paths = [
            Path(_pairs(curve[:-1]), [Path.MOVETO] + [Path.CURVE4] * (len(curve) - 2))
            for curve in curves
        ]
        lines = PathCollection(paths, facecolor="none", edgecolor=colour, lw=width * weight, **line)
        barb = (1.6 + 0.6 * width) / HEAD * 1j
        heads = [
            _pairs(tip + (base - tip) * np.array([0, 1.05 + barb, 1.05 - barb]))
            for *_, base, tip in curves
        ]
        for collection in (lines, PolyCollection(heads, facecolor=colour, lw=0)):
            collection.set(label=f"_{name}", zorder=1 if position < 0 else 2)
            ax.add_collection(collection, autolim=False)
        keys.append((Line2D([], [], color=colour, lw=width, **line), name))
    return keys


def draw_arrows(ax: Axes, scene: Scene, ends: Complexes) -> list[Key]:
    """Draw the new inputs or outputs, given for each its end at the state and its free end."""
    if not len(ends):
        return []
    directed = ends[:, ::-1] if scene.dual else ends
    outlines = [_pairs(tip + (tip - start) * BLOCK_ARROW) for tip, start in directed]
    arrows = PolyCollection(outlines, facecolor=VERMILION, lw=0, zorder=5, label="_arrows")
    ax.add_collection(arrows, autolim=False)
    marker = Path(_pairs(BLOCK_ARROW + 0.5))
    handle = Line2D([], [], ls="none", marker=marker, ms=15, mew=0, color=VERMILION)
    return [(handle, f"new {scene.signal}")]


def _pairs(points: Complexes) -> Floats:
    return np.column_stack([points.real, points.imag])
