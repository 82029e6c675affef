"""Read a finished picture back, from nothing but what Matplotlib was told to draw."""

from itertools import combinations

import numpy as np
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.text import Text


def labelled(artists, name):
    return [artist for artist in artists if artist.get_label() == f"_{name}"]


def legend(plot):
    return [text.get_text() for text in plot.legend.get_texts()] if plot.legend else []


def drawn_texts(figure):
    """Every text that reaches the page, with its box."""
    found, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            found[text] = Text.get_window_extent(text, renderer)

    Text.draw = record
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = draw
    return [(text.get_text(), box) for text, box in found.items()]


def assert_texts_are_clear(figure):
    texts = drawn_texts(figure)
    page = figure.bbox.padded(1)
    assert not [text for text, box in texts if not all(page.contains(*p) for p in box.corners())]
    assert not [(a, b) for (a, one), (b, other) in combinations(texts, 2) if one.overlaps(other)]


def boxes(ax, mark="node"):
    """The boxes of a graph's drawing in data coordinates, by the names inside them."""
    found = {}
    for patch in labelled(ax.patches, mark):
        box = patch.get_bbox()
        (name,) = (text.get_text() for text in ax.texts if box.contains(*text.get_position()))
        found[name] = box
    return found


def touching(nodes, point):
    (name,) = (name for name, box in nodes.items() if box.padded(0.5).contains(*point))
    return name


def curves(ax):
    """For each line: its kind, and points along it."""
    steps = np.linspace(0, 1, 25)
    for lines in ax.collections:
        for line in lines.get_paths() if isinstance(lines, PathCollection) else []:
            points = np.vstack([piece(steps) for piece, _ in line.iter_bezier() if piece.degree])
            yield lines.get_label()[1:], points


def edges(ax):
    """The edges of each kind. A line ends in the foot of a head or, if it has none, on a box."""
    nodes, found, heads = boxes(ax), {}, []
    for group in ax.collections:
        if isinstance(group, PolyCollection) and group.get_label() != "_arrows":
            for tip, *corners, _ in (path.vertices for path in group.get_paths()):
                heads.append((group.get_label()[1:], tip + (np.mean(corners, 0) - tip) / 1.05, tip))

    def take_head(point, kind):
        here = [k for k, head in enumerate(heads) if np.allclose(head[1], point)]
        return heads.pop(max(here, key=lambda k: heads[k][0] == kind)) if here else None

    for kind, points in curves(ax):
        back, onward = take_head(points[0], kind), take_head(points[-1], kind)
        tail = touching(nodes, back[2] if back else points[0])
        head = touching(nodes, onward[2] if onward else points[-1])
        found.setdefault(kind, set()).add((tail, head))
        if back or not onward:
            found.setdefault(back[0] if back else kind, set()).add((head, tail))
    assert not heads
    return found


def cells(ax, kind):
    """The marked cells of a named matrix, as (column's name, row's name)."""
    columns, rows = (
        {round(text.get_position()[k], 3): text.get_text() for text in axis.get_ticklabels()}
        for k, axis in enumerate((ax.xaxis, ax.yaxis))
    )
    (marks,) = labelled(ax.collections, kind)
    centres = (path.vertices[:4].mean(axis=0).round(3) for path in marks.get_paths())
    return {(columns[x], rows[y]) for x, y in centres}
