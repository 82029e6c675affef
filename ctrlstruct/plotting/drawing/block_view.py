"""The view of a large graph: its matrix in block-triangular order, with the sets marked.

Beside the matrix, a lane for each set shows its rows, and lines lead from there to names.
Below it, a strip for each set shows the same states in the model's own order.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import depths, strong_components
from ctrlstruct.plotting.drawing.canvas import (
    FONT,
    GREY,
    INK,
    PLAIN,
    SMALL_FONT,
    Canvas,
    Key,
    size_of,
    text_width,
)
from ctrlstruct.plotting.drawing.matrix_view import LEADING, LETTER, SMALLEST_CELL, round_positions
from ctrlstruct.plotting.drawing.scene import HATCHED, Links, Mark, Scene
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.limits import MAX_LISTED_NAMES
from ctrlstruct.support.printing import count

_Pair: TypeAlias = tuple[float, float]

LEAST_PART = 0.04  # the share of the states that a part needs to be described
SIDE = 330.0  # of the matrix; the rest of the page is for lanes and names
LANE, GAP, LEADER = 13.0, 4.0, 20.0  # widths: of a lane, beside it, and of a line to a name
WIDEST_NAME = 120.0  # so that long names do not squeeze the matrix
STRIP, BAR, FOOT = 28.0, 10.0, 26.0  # a strip with its caption; its bar; the ticks under the last
NAME_FONT = SMALL_FONT - 1
LINE = 1.25 * LEADING * NAME_FONT  # from one name to the next
SHORTEST_BAR = 0.12  # so that one state among thousands shows
MOST_RINGED = 60  # links so few that each gets a marker


class Highlight(NamedTuple):
    """A mark, or links by the states that they enter."""

    name: str
    colour: str
    states: Ints
    text: Callable[[int], str]  # the name of the k-th state or link
    is_named: bool  # beside the matrix
    has_runs: bool  # so that consecutive ones may be given by their ends

    @property
    def heading(self) -> str:
        """Its name and size."""
        return f"{self.name} ({len(self.states):,})"

    def caption(self, width: float, font: float) -> str:
        """Return the heading, and as many names as fit on the line."""
        caption, listed = self.heading, []
        for stop, text in self._phrases():
            listed.append(text)
            longer = f"{self.heading}: {', '.join(listed)}"
            if stop < len(self.states):
                longer += f" and {len(self.states) - stop:,} more"
            if len(listed) > MAX_LISTED_NAMES or text_width(longer, font) > width:
                break
            caption = longer
        return caption

    def _phrases(self) -> Iterator[tuple[int, str]]:
        """Yield names and runs of names, each with how many have then been covered."""
        breaks = np.flatnonzero((np.diff(self.states) != 1) | (not self.has_runs)) + 1
        for start, stop in pairwise(map(int, np.r_[0, breaks, len(self.states)])):
            if stop - start > MAX_LISTED_NAMES:
                yield stop, f"the {stop - start:,} from {self.text(start)} to {self.text(stop - 1)}"
            else:
                yield from ((k + 1, self.text(k)) for k in range(start, stop))


class Order(NamedTuple):
    """The states in block-triangular order."""

    position: Ints  # of each state
    starts: Ints  # of the diagonal blocks
    sizes: Ints
    parts: list[tuple[int, int, str]]  # the start, stop and description of a few runs of blocks


def _highlights(scene: Scene) -> list[Highlight]:
    """Return the sets to point out. Beside new inputs, links and hatched states go unnamed."""

    def of_mark(mark: Mark) -> Highlight:
        states = np.sort(mark.states)
        is_named = not len(scene.arrows) or mark.look is not HATCHED
        name, colour = mark.name, mark.look["edgecolor"]
        return Highlight(name, colour, states, lambda k: scene.label(states[k]), is_named, True)

    def of_links(links: Links) -> Highlight:
        def text(k: int) -> str:
            ends = scene.label(links.columns[k]), scene.label(links.rows[k])
            return " → ".join(scene.side.arrow(*ends))

        return Highlight(links.name, links.colour, links.rows, text, not len(scene.arrows), False)

    subjects = [links for links in scene.links if not links.is_background]
    return [*map(of_mark, scene.marks), *map(of_links, subjects)]


def _block_order(scene: Scene, sets: list[Highlight]) -> Order:
    """Sort the strong components by depth, and those of one depth so that the sets lie together."""
    graph = Graph.of(scene.A)
    labels = strong_components(graph)
    depth, sizes = depths(graph, labels), np.bincount(labels)
    first = np.full(len(sizes), scene.n)
    np.minimum.at(first, labels, np.arange(scene.n))
    outside = [np.bincount(labels[places.states], minlength=len(sizes)) == 0 for places in sets]
    blocks = np.lexsort((first, *outside[::-1], depth))
    rank = np.empty_like(blocks)
    rank[blocks] = np.arange(len(blocks))
    position = np.empty(scene.n, dtype=np.int64)
    position[np.argsort(rank[labels], kind="stable")] = np.arange(scene.n)

    sizes, sources = sizes[blocks], int(np.count_nonzero(depth == 0))
    starts, core = np.r_[0, sizes.cumsum()], int(sizes.argmax())
    cuts = {0, sources, len(sizes)}
    if core >= sources and sizes[core] >= LEAST_PART * scene.n:
        cuts |= {core, core + 1}
    parts = []
    for start, stop in pairwise(sorted(cuts)):
        noun = "component" if start or stop == len(sizes) else scene.side.pick("source", "sink")
        states = int(starts[stop] - starts[start])
        text = f"{count(stop - start, noun)}\n{count(states, 'state')}"
        text = text if start == 0 or states >= LEAST_PART * scene.n else ""
        parts.append((int(starts[start]), int(starts[stop]), text))
    return Order(position, starts[:-1], sizes, parts)


def _shortened(text: str, width: float, font: float) -> str:
    """Cut the middle out of a name that is too wide, since names often differ at the end."""
    short, kept = text, min(len(text), int(width / font * 4))
    while kept > 0 and text_width(short, font) > width:
        kept -= 1
        short = text[: kept // 2] + "…" + text[len(text) - (kept + 1) // 2 :]
    return short if text_width(short, font) <= width else ""


def draw_blocks(canvas: Canvas, scene: Scene) -> ControlPlot:
    """Draw the scene."""
    sets = _highlights(scene)
    order = _block_order(scene, sets)
    names = [p.text(k) for p in sets if p.is_named for k in _spread(len(p.states), 40).tolist()]
    left = 2 * GAP + _widest(line for *_, text in order.parts for line in text.split("\n"))
    right = LEADER + min(_widest(names) + 2 * NAME_FONT, WIDEST_NAME) if names else 0
    beside = (LANE + GAP) * (len(sets) + bool(scene.B.shape[1]))
    below = STRIP * len(sets) + FOOT if sets else 0
    ax = canvas.open((left + SIDE + beside + right, SIDE + LETTER + below))
    ax.set_axis_off()

    # Where the user's axes are small, the words and the strips give way to the matrix.
    width, height = canvas.room if canvas.given else size_of(ax)
    left, right = left * (left < width / 4), min(right, width / 3)
    below *= below < height / 2
    across, up = max(width - left - beside - right, width / 5), height - LETTER - below
    main = ax.inset_axes(
        (left / width, (below + LETTER) / height, (across + beside) / width, up / height)
    )
    point = scene.n / across  # its length along the x axis, on which a state takes 1
    keys = _matrix(main, scene, order, point, up)
    _outline(main, order, scene.n, up, described=bool(left))
    main.set(xlim=(0, scene.n + point * beside), ylim=(scene.n, 0), frame_on=False)
    _lanes(main, sets, order.position, point, up, right - LEADER)
    if below:
        _strips(ax, scene, sets, width, height)
    lanes: list[Key] = [(Patch(color=places.colour, lw=0), places.heading) for places in sets]
    return canvas.finish(ax, lanes + keys, above=LETTER)


def _matrix(ax: Axes, scene: Scene, order: Order, point: float, up: float) -> list[Key]:
    """Draw A, and B beside it. Where the dots are crowded, background links would be noise."""
    n, inputs = scene.B.shape
    is_crowded = scene.A.nnz > _dots(n, up) * _dots(n, n / point)
    shown = [links for links in scene.links if not (is_crowded and links.is_background)]
    letters = scene.side.pick(("A", "B"), ("Aᵀ", "Cᵀ"))
    blocks = [(scene.A, 0, order.position, 0.0, float(n))]
    blocks += [(scene.B, n, np.arange(inputs), n + point * GAP, point * LANE)] * bool(inputs)
    for letter, (matrix, first, place, left, wide) in zip(letters, blocks, strict=False):
        shape = _dots(n, up), _dots(len(place), wide / point)
        rows, columns = matrix.nonzero()
        entries = [(rows, columns)]
        for links in shown:
            here = (first <= links.columns) & (links.columns < first + len(place))
            rows, columns = links.rows[here], links.columns[here] - first
            entries.append((rows, columns))
            if len(links.rows) <= MOST_RINGED and not links.is_background:
                x, y = left + (place[columns] + 0.5) * wide / len(place), order.position[rows] + 0.5
                look: dict[str, Any] = {"mfc": "none", "ms": 6, "clip_on": False}
                marker = "D" if links.dashed else "o"
                ax.plot(x, y, marker, color=links.colour, label=f"_{links.name}", **look)
        counts = [_count(order.position[i], place[j], (n, len(place)), shape) for i, j in entries]
        image = _colours(np.array(counts), [GREY, *(links.colour for links in shown)])
        extent = left, left + wide, n, 0
        ax.imshow(image, extent=extent, origin="upper", aspect="auto", interpolation="none")
        _frame(ax, (left, 0), wide, n)
        where: dict[str, Any] = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
        ax.annotate(letter, (left + wide / 2, 0), fontsize=FONT, style="italic", **where)
    caption = "states by strong component" if n / point > 130 else "by component"
    ax.set_xlabel(caption, fontsize=SMALL_FONT, labelpad=3)
    others = [(links.name, links.colour) for links in shown if links.is_background]
    if scene.A.nnz + scene.B.nnz > sum(len(links.rows) for links in shown):
        others.append(("other edge" if shown else "edge", GREY))
    return [(Line2D([], [], ls="none", marker="s", color=c, ms=3), name) for name, c in others]


def _count(rows: Ints, columns: Ints, size: tuple[int, int], shape: tuple[int, int]) -> Ints:
    """Count the entries of a matrix in each dot of an image."""
    dots = _dot(rows, size[0], shape[0]) * shape[1] + _dot(columns, size[1], shape[1])
    return np.bincount(dots, minlength=shape[0] * shape[1]).reshape(shape)


def _colours(counts: Ints, colours: Sequence[str]) -> Any:
    """Colour a dot after the kind of edge that has the largest part of its own there.

    So a rare kind shows among common ones. ``counts[0]`` counts the edges of all kinds.
    """
    total = counts[0].copy()
    counts[0] -= counts[1:].sum(axis=0)
    parts = counts / np.maximum(counts.sum(axis=(1, 2), keepdims=True), 1)
    image = to_rgba_array(colours)[parts.argmax(axis=0)]
    faintest = 1 - 0.6 * np.count_nonzero(total) / total.size  # a full image must not glare
    darkness = np.log1p(total) / np.log1p(max(total.max(), 1))
    image[..., 3] = (total > 0) * (0.75 * faintest + (1 - 0.75 * faintest) * darkness)
    return image


def _outline(ax: Axes, order: Order, n: int, up: float, *, described: bool) -> None:
    """Frame the blocks that are large enough to see, and describe the parts on the left."""
    large = order.sizes * up / n > 8
    for start, size in zip(order.starts[large], order.sizes[large], strict=True):
        _frame(ax, (start, start), size, size, INK)
    ax.set_xticks([])
    ax.set_yticks([stop for _, stop, _ in order.parts[:-1]], minor=True)
    texts = {(start + stop) / 2: text for start, stop, text in order.parts if text}
    texts = texts if described and 2 * LINE * len(texts) <= up else {}
    middles = _apart(np.array(list(texts)), 2 * LINE * n / up, n)
    ax.set_yticks(middles, list(texts.values()), fontsize=NAME_FONT, **PLAIN)
    ax.yaxis.remove_overlapping_locs = False
    ax.tick_params(length=0, pad=5)
    ax.tick_params(which="minor", length=4, color=INK)
    ax.grid(False, which="both")
    for _, stop, _ in order.parts[:-1]:
        ax.plot([0, n], [stop, stop], color=INK, lw=0.4, ls=(0, (4, 3)))


def _lane(
    ax: Axes, places: Highlight, at: Ints, n: int, length: float, span: _Pair, *, upright: bool
) -> None:
    """Draw bars across a lane, each as long as the share of its states that are in the set.

    A few scattered bars would be lost that way, so they are drawn full and bold.
    """
    dots, (base, full) = _dots(n, length), span
    ends = -(-np.arange(dots + 1) * n // dots)
    shares = np.bincount(_dot(np.unique(at), n, dots), minlength=dots) / np.diff(ends)
    used = np.flatnonzero(shares)
    is_sparse = len(used) < dots / 10
    tips = base + full * np.maximum(shares[used], 1 if is_sparse else SHORTEST_BAR)
    feet = np.full(len(used), base)
    along = np.column_stack([ends[used], ends[used], ends[used + 1], ends[used + 1]])
    corners = np.stack([along, np.column_stack([feet, tips, tips, feet])], axis=-1)
    bars = PolyCollection(
        list(corners[..., ::-1] if upright else corners),
        color=places.colour,
        lw=1.2 if is_sparse else 0.2,
        zorder=3,
        clip_on=False,
        label=f"_{places.name}",
    )
    ax.add_collection(bars, autolim=False)
    _frame(ax, *(((base, 0), full, n) if upright else ((0, base), n, full)))


def _lanes(
    ax: Axes, sets: list[Highlight], position: Ints, point: float, up: float, widest: float
) -> None:
    """Draw a lane for each set, and beside them as many names as fit, each joined to its row."""
    n, edge = len(position), ax.get_xlim()[1]
    named = [places for places in sets if places.is_named]
    room = max(1, int(up / LINE))
    callouts = {}
    for lane, places in enumerate(sets, -len(sets)):
        at, start = position[places.states], edge + point * ((LANE + GAP) * lane + GAP)
        _lane(ax, places, at, n, up, (start, point * LANE), upright=True)
        most = room // len(named) if places.is_named else 0
        for k in np.argsort(at)[_spread(len(at), most)].tolist():
            callouts[at[k] + 0.5, places.text(k)] = start + point * LANE, places.colour

    heights = _apart(np.sort([row for row, _ in callouts]), LINE * n / up, n)
    column = edge + LEADER * point
    for height, (row, name) in zip(heights, sorted(callouts), strict=True):
        start, colour = callouts[row, name]
        line = [(start, row), (edge + 3 * point, row), (column - 3 * point, height)]
        ax.add_collection(LineCollection([line], color=colour, lw=0.6, clip_on=False), False)
        name = _shortened(name, widest, NAME_FONT)
        ax.text(column, height, name, size=NAME_FONT, va="center_baseline", **PLAIN)
    if any(len(places.states) > room // len(named) for places in named):
        look: dict[str, Any] = {"size": NAME_FONT, "style": "italic", "color": GREY}
        ax.text(edge + GAP * point, -GAP * n / up, "such as", **look)


def _strips(ax: Axes, scene: Scene, sets: list[Highlight], width: float, height: float) -> None:
    length = width - 2 * GAP
    for level, places in enumerate(reversed(sets)):
        strip = ax.inset_axes(
            (GAP / width, (FOOT + STRIP * level) / height, length / width, BAR / height)
        )
        _lane(strip, places, places.states, scene.n, length, (0, 1), upright=False)
        strip.set(xlim=(0, scene.n), ylim=(0, 1), xticks=[], yticks=[], frame_on=False)
        caption = places.caption(0.95 * length, SMALL_FONT)
        strip.set_title(caption, loc="left", fontsize=SMALL_FONT, y=1, pad=3, **PLAIN)
        strip.minorticks_off()
        strip.grid(False)
        if level == 0:
            states = round_positions(scene.n, length / scene.n / 3)
            room = length * np.diff(np.r_[states, scene.n]) / scene.n - 2 * GAP
            names = [
                _shortened(scene.label(k), space, NAME_FONT)
                for k, space in zip(states.tolist(), room, strict=True)
            ]
            strip.set_xticks(states + 0.5, names, fontsize=NAME_FONT, ha="left", **PLAIN)
            strip.tick_params(length=2.5, color=GREY, pad=2)
            strip.set_xlabel("states in the model's order", fontsize=SMALL_FONT, labelpad=2)


def _frame(ax: Axes, corner: _Pair, wide: float, high: float, ink: str = GREY) -> None:
    ax.add_patch(Rectangle(corner, wide, high, fill=False, ec=ink, lw=0.6, clip_on=False, zorder=2))


def _widest(texts: Iterable[str]) -> float:
    return max(text_width(text, NAME_FONT) for text in texts)


def _dots(count: int, length: float) -> int:
    """Return into how many dots a side of so many states is cut."""
    return int(np.clip(length / SMALLEST_CELL, 1, count))


def _dot(positions: Ints, count: int, dots: int) -> Ints:
    return positions.astype(np.int64) * dots // count


def _spread(count: int, most: int) -> Ints:
    """Return up to `most` of so many positions, evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _apart(wanted: Any, gap: float, end: float) -> Any:
    """Move ascending positions until they are `gap` apart, and half as far from 0 and `end`."""
    steps = gap * np.arange(len(wanted))
    pushed = np.maximum.accumulate(wanted - steps), np.minimum.accumulate((wanted - steps)[::-1])
    middle = (pushed[0] + pushed[1][::-1]) / 2
    return np.clip(middle, gap / 2, end - gap * (len(wanted) - 0.5)) + steps
