"""The view of a model as the block matrix [A B; C 0], with its rows and columns named."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from ctrlstruct.plotting.drawing.canvas import (
    FONT,
    GREY,
    INK,
    PALE,
    PLAIN,
    SMALL_FONT,
    SMALLEST_FONT,
    Canvas,
    Key,
    Size,
    add_colourbar,
    text_width,
)
from ctrlstruct.support.arrays import Floats, Ints, Sparse
from ctrlstruct.support.printing import count

LEADING = 1.3  # from one name to the next, in font sizes
LARGEST_CELL, SMALLEST_CELL = 24.0, 1.2  # a smaller cell cannot be seen
USUAL_SIDE = 380.0  # leaves room on the page for names and a legend
LETTER = 14.0  # the room that a block's letter takes

# Even one nonzero among a million zeros must show, so the scale starts far from white.
SHADES = ListedColormap(colormaps["Blues"](np.linspace(0.45, 1, 128)))
SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2


class Strip(NamedTuple):
    """A run of rows or columns. State i lies at coordinate i."""

    start: float
    pitch: float
    size: int
    first: int  # where its names begin among those of the states, the inputs and the outputs

    @property
    def end(self) -> float:
        """The far edge."""
        return self.start + self.pitch * self.size

    def middle(self, indices: Ints) -> Floats:
        """Return the coordinates of rows or columns."""
        return self.start + self.pitch * (indices + 0.5)


class MatrixGrid:
    """The places of the blocks of [A B; C 0] in the room there is."""

    def __init__(
        self, A: Sparse, B: Sparse, C: Sparse, label: Callable[[int], str], room: Size
    ) -> None:
        self.n = n = A.shape[0]
        self.label = label
        states = Strip(-0.5, 1, n, 0)
        sample = np.unique(np.linspace(0, n + B.shape[1] + C.shape[0] - 1, 150, dtype=int)).tolist()
        longest = max(1, *(text_width(label(i), font=100) / 100 for i in sample))
        free = np.array(room) - (0, LETTER)
        counts = n + 1 + np.array([B.shape[1], C.shape[0]])
        fitting = (free / (LEADING * counts + longest)).min()  # the font that names everything
        self.named = fitting >= SMALLEST_FONT
        font = min(fitting, FONT) if self.named else SMALL_FONT
        self.font = max(SMALLEST_FONT, min(font, free.min() / 2 / longest))
        self.inputs = self._signals(B.shape[1], n)
        self.outputs = self._signals(C.shape[0], n + B.shape[1])
        self.span = np.array([self.inputs.end, self.outputs.end]) + 0.5
        self.cell = (np.maximum(free - self.font * longest, free / 3) / self.span).min()
        blocks = [
            ("A", A, states, states),
            ("B", B, states, self.inputs),
            ("C", C, self.outputs, states),
        ]
        self.blocks = [block for block in blocks if all(block[1].shape)]

    def _signals(self, size: int, first: int) -> Strip:
        """Set inputs or outputs beside the states, wide enough to be seen however few they are."""
        n = self.n
        pitch = 1 if self.named else min(max(1, n / 36), n / 2 / max(size, 1))
        gap = max(0.4 if self.named else 0, n / 45) if size else 0
        return Strip(n - 0.5 + gap, pitch, size, first)

    def draw(self, canvas: Canvas, colour: str = INK) -> Axes:
        """Draw the blocks, and name every row and column if there is room."""
        if canvas.given is None:
            ample = max(USUAL_SIDE / self.span.max(), LEADING * self.font * self.named)
            self.cell = min(ample, LARGEST_CELL)
        cell = self.cell
        ax = canvas.open(tuple(cell * self.span))
        for letter, _, rows, columns in self.blocks:
            _frame(ax, letter, rows, columns)
        if self.named:
            for letter, matrix, rows, columns in self.blocks:
                _squares(ax, letter, matrix, rows, columns, colour)
        else:
            self._shade(canvas, ax, cell)
        ax.set(xlim=(-0.5, self.inputs.end), ylim=(self.outputs.end, -0.5), frame_on=False)
        ax.set_aspect("equal", adjustable="box", anchor="N")
        ax.grid(False)
        self._name(canvas, ax, cell)
        return ax

    def overlay(self, ax: Axes, matrix: Sparse, name: str, colour: str) -> Key:
        """Mark the nonzeros of another matrix on the drawn A."""
        i, j = matrix.nonzero()
        if self.named:
            frames = list(np.column_stack([j, i])[:, None] + 0.9 * SQUARE)
            lw = min(1.3, self.cell / 9)
            ax.add_collection(PolyCollection(frames, fc="none", ec=colour, lw=lw, label=f"_{name}"))
            return Patch(fc="none", ec=colour, lw=1.3), name
        dots = _per_dot(self.blocks[0][2], self.cell)
        image = np.ma.masked_equal(_counts(matrix, dots, dots) > 0, False)
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        extent = -0.5, self.n - 0.5, self.n - 0.5, -0.5
        look: dict[str, Any] = {"cmap": ListedColormap([colour]), "origin": "upper"}
        ax.imshow(image, extent=extent, interpolation="none", **look)
        ax.set(**limits)
        return Patch(fc=colour, lw=0), f"{name}, drawn over A"

    def _shade(self, canvas: Canvas, ax: Axes, cell: float) -> None:
        """Draw each block as an image, whose size does not grow with the model."""
        images = [
            _counts(matrix, _per_dot(rows, cell), _per_dot(columns, cell))
            for _, matrix, rows, columns in self.blocks
        ]
        most = max(int(image.max()) for image in images)
        norm = LogNorm(1, most) if most > 1 else LogNorm(0.1, 1)
        for (_, _, rows, columns), image in zip(self.blocks, images, strict=True):
            shown = ax.imshow(
                np.ma.masked_equal(image, 0),
                extent=(columns.start, columns.end, rows.end, rows.start),
                origin="upper",
                cmap=SHADES,
                norm=norm,
                interpolation="none",
            )
        if most > 1:
            bar = add_colourbar(canvas, ax, shown, "nonzeros in one dot")
            ticks = np.unique(np.geomspace(1, most, 5).round())
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:,.0f}" for tick in ticks])

    def _ticks(self, signals: Strip, cell: float) -> tuple[list[float], list[str]]:
        """Name every row or column, or else a few states and the signals as one."""
        states = np.arange(self.n) if self.named else round_positions(self.n, cell)
        places, names = states.tolist(), [self.label(state) for state in states.tolist()]
        if self.named or signals.size == 1:
            places += signals.middle(np.arange(signals.size)).tolist()
            names += [self.label(signals.first + k) for k in range(signals.size)]
        elif signals.size:
            places.append((signals.start + signals.end) / 2)
            names.append(count(signals.size, "input" if signals is self.inputs else "output"))
        return places, names

    def _name(self, canvas: Canvas, ax: Axes, cell: float) -> None:
        font = self.font
        depths = []
        for axis, signals in ((ax.yaxis, self.outputs), (ax.xaxis, self.inputs)):
            places, names = self._ticks(signals, cell)
            depth = max(text_width(name, font) for name in names)
            upright = axis is ax.yaxis or depth + 3 < cell * min(np.diff(places), default=np.inf)
            axis.set_ticks(places, names, fontsize=font, rotation=0 if upright else 90, **PLAIN)
            depths.append(depth if axis is ax.yaxis or not upright else font)
        ax.minorticks_off()
        ax.tick_params(length=0 if self.named else 2.5, color=GREY, pad=3)
        ax.set_xlabel("from", fontsize=FONT)
        ax.set_ylabel("to", fontsize=FONT)
        canvas.make_room(left=max(0, depths[0] - 15), bottom=max(0, depths[1] - 10))


def _frame(ax: Axes, letter: str, rows: Strip, columns: Strip) -> None:
    width, height = columns.end - columns.start, rows.end - rows.start
    corner = columns.start, rows.start
    ax.add_patch(Rectangle(corner, width, height, fc="white", lw=0, zorder=-1))
    ax.add_patch(Rectangle(corner, width, height, fill=False, ec=GREY, lw=0.7, clip_on=False))
    place: dict[str, Any] = (
        {"xy": (columns.end, rows.start + height / 2), "xytext": (4, 0), "va": "center"}
        if letter == "C"
        else {"xy": (columns.start + width / 2, rows.start), "xytext": (0, 4), "ha": "center"}
    )
    ax.annotate(letter, textcoords="offset points", fontsize=FONT, style="italic", **place)


def _squares(ax: Axes, letter: str, matrix: Sparse, rows: Strip, columns: Strip, ink: str) -> None:
    ys, xs = rows.start + np.arange(1, rows.size), columns.start + np.arange(1, columns.size)
    rules = [[(columns.start, y), (columns.end, y)] for y in ys]
    rules += [[(x, rows.start), (x, rows.end)] for x in xs]
    ax.add_collection(LineCollection(rules, color=PALE, lw=0.5, zorder=0.5))
    i, j = matrix.nonzero()
    centres = np.column_stack([columns.middle(j), rows.middle(i)])
    squares = list(centres[:, None] + 0.68 * SQUARE)
    ax.add_collection(PolyCollection(squares, facecolor=ink, lw=0, zorder=2, label=f"_{letter}"))


def _per_dot(strip: Strip, cell: float) -> int:
    return int(np.ceil(SMALLEST_CELL / (cell * strip.pitch)))


def _counts(matrix: Sparse, rows: int, columns: int) -> Ints:
    """Count the nonzeros in each tile of so many rows and columns."""
    i, j = matrix.nonzero()
    height, width = -(-matrix.shape[0] // rows), -(-matrix.shape[1] // columns)
    tiles = i // rows * width + j // columns
    return np.bincount(tiles, minlength=height * width).reshape(height, width)


def round_positions(n: int, cell: float) -> Ints:
    """Return states that are far enough from each other and from the last to be named."""
    most = int(np.clip(cell * n / (2 * LEADING * SMALL_FONT), 1, 8))
    locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    ticks = np.asarray(locator.tick_values(0, n), dtype=int)
    return np.append(0, ticks[(ticks > 0) & ((n - ticks) * cell >= SMALL_FONT)])
