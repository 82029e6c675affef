"""What all pictures share: colours, plain text, dots, and axes with a title and a legend."""

import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from ctrlstruct.support.arrays import Floats

Size: TypeAlias = tuple[float, float]  # width and height; every length here is in points
Key: TypeAlias = tuple[Any, str]  # a legend's handle, and what it stands for

# The hues are Okabe and Ito's, which people with any common colour blindness can tell apart.
BLUE, GREEN, VERMILION = "#0072B2", "#009E73", "#D55E00"
INK, GREY, SILVER, PALE = "#222222", "#858585", "#B8B8B8", "#ECECEC"

FONT, SMALL_FONT, SMALLEST_FONT, TITLE_FONT = 9.0, 8.0, 5.0, 10.5  # legible in print
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

PAGE = (500.0, 620.0)  # about the text area of a printed page
NARROWEST_HEADER = 300.0  # a title and a legend need this, however small the picture
BORDER = 8.0  # of white around a figure
DASHED = (0, (4, 3))  # Matplotlib's offset, dash and gap
_TOP = 0.96  # of the axes: where infinite values are marked


class Canvas:
    """The user's axes, or else a new figure that is cut to fit the picture."""

    def __init__(self, ax: Axes | None, title: str) -> None:
        if not isinstance(ax, Axes | None):
            raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
        if ax is not None and ax.name == "3d":
            raise TypeError("ax must be a plain Axes. A solid is drawn on it in an oblique view.")
        self.given = ax
        self.title = title

    @property
    def room(self) -> Size:
        """The most that the picture may take."""
        if self.given is None:
            return PAGE
        width, height = size_of(self.given)
        header = 36 if width > PAGE[0] else 60  # a narrow title and legend take more lines
        return width, max(height - header, height / 2)

    def open(self, size: Size) -> Axes:
        """Return the axes to draw in. New ones have the given size."""
        if self.given is None:
            figure = plt.figure(figsize=(size[0] / 72, size[1] / 72), layout="none")
            ax = figure.add_subplot()
            figure.subplots_adjust(0, 0, 1, 1)
        else:
            ax = self.given
        ax.set_facecolor("white")  # the colours are chosen for paper, whatever the style
        ax.tick_params(labelsize=SMALL_FONT)
        return ax

    def blank(self) -> ControlPlot:
        """Return the picture of a model that has no states."""
        ax = self.open((200, 20))
        ax.set_axis_off()
        return self.finish(ax)

    def make_room(self, left: float = 0, bottom: float = 0, right: float = 0) -> None:
        """Shrink the user's axes, so that what is drawn beside them spares their neighbours."""
        if self.given is not None:
            _shrink(self.given, left, bottom, right, 0)

    def finish(self, ax: Axes, keys: Sequence[Key] = (), *, above: float = 0) -> ControlPlot:
        """Add the legend and the title, `above` points over the axes, where they hide nothing."""
        width = size_of(ax)[0]
        if self.given is None:
            width = max(width, NARROWEST_HEADER)
        legend = _legend(ax, keys, width, above) if keys else None
        if legend is not None:
            above += legend.get_window_extent().height * _points_per_pixel(ax) + 3
        title = wrapped(self.title, width, TITLE_FONT)
        ax.set_title(title, fontsize=TITLE_FONT, y=1, pad=above + 6, **PLAIN)
        if self.given is None:
            _fit_figure(ax)
        else:
            _shrink(ax, 0, 0, 0, above + 1.2 * TITLE_FONT * title.count("\n") + 6)
        lines = np.empty((1, 1), dtype=object)
        lines[0, 0] = list(ax.lines)
        return ControlPlot(lines, np.array([[ax]]), ax.figure, legend)


def size_of(ax: Axes) -> Size:
    """Return the size of the place that the axes have been given."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.width * _points_per_pixel(ax), box.height * _points_per_pixel(ax)


def text_width(text: str, font: float = FONT) -> float:
    """Return the width of one line of plain text."""
    properties = FontProperties(size=font)
    return float(text_to_path.get_text_width_height_descent(text, properties, ismath=False)[0])


def wrapped(text: str, width: float, font: float) -> str:
    """Break the lines that are too wide. Matplotlib's own wrapping would parse mathtext."""
    lines = []
    for line in text.split("\n"):
        if (excess := text_width(line, font) / width) > 1:
            line = textwrap.fill(line, max(12, int(0.95 * len(line) / excess)))
        lines.append(line)
    return "\n".join(lines)


def _legend(ax: Axes, keys: Sequence[Key], width: float, above: float) -> Legend:
    """Add a legend in the fewest rows that fit the width."""
    handles, labels = zip(*keys, strict=True)
    for rows in range(1, len(keys) + 1):
        legend = ax.legend(
            handles,
            labels,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            borderaxespad=(above + 3) / SMALL_FONT,
            borderpad=0.1,
            columnspacing=1.3,
            handletextpad=0.5,
            labelspacing=0.35,
            ncols=-(-len(keys) // rows),
            fontsize=SMALL_FONT,
            frameon=False,
        )
        for text in legend.get_texts():
            text.set(**PLAIN)
        if legend.get_window_extent().width * _points_per_pixel(ax) <= width:
            break
    return legend


def _shrink(ax: Axes, left: float, bottom: float, right: float, top: float) -> None:
    width, height = size_of(ax)
    across = np.minimum([left / width, right / width], (0.55, 0.3))
    up = np.minimum([bottom / height, top / height], (0.55, 0.4))
    kept = Bbox.from_extents(across[0], up[0], 1 - across[1], 1 - up[1])
    place = ax.get_position(original=True)
    in_layout = ax.get_in_layout()
    ax.set_position(Bbox(place.p0 + kept.get_points() * place.size))
    ax.set_in_layout(in_layout)  # a layout engine, if there is one, still has the last word


def _fit_figure(ax: Axes) -> None:
    """Grow the figure around its axes until it holds every label."""
    figure: Any = ax.figure
    whole = Bbox.union([ax.get_tightbbox() or ax.bbox, ax.title.get_window_extent()])
    whole = whole.padded(BORDER / _points_per_pixel(ax))
    (left, bottom), (right, top) = (ax.bbox.get_points() - whole.p0) / whole.size
    figure.set_size_inches(whole.size / figure.dpi)
    figure.subplots_adjust(left, bottom, right, top)


def _points_per_pixel(ax: Axes) -> float:
    return 72 / ax.figure.dpi


def add_colourbar(canvas: Canvas, ax: Axes, colours: ScalarMappable, label: str) -> Colorbar:
    """Add a colour scale to the right of the axes, which moves and resizes with them."""
    canvas.make_room(right=50)
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.04, 0.15, 0.03, 0.7)))
    bar.set_label(label, fontsize=FONT)
    bar.ax.tick_params(labelsize=SMALL_FONT)
    bar.minorticks_off()
    return bar


def dots(ax: Axes, x: Any, y: Any, name: str, marker: str, **style: Any) -> list[Key]:
    """Draw points, and return their key for the legend if there are any."""
    if not len(x):
        return []
    (dots,) = ax.plot(x, np.broadcast_to(y, len(x)), marker, mew=0.8, label=name, **style)
    return [(dots, name)]


def at_top(
    ax: Axes, x: Any, name: str, size: float, marker: str = "x", colour: str = VERMILION
) -> list[Key]:
    """Mark values that are off the scale."""
    return dots(
        ax, x, _TOP, name, marker, color=colour, ms=size, transform=ax.get_xaxis_transform()
    )


def fit_heights(ax: Axes, heights: Floats, label: str, *, headroom: bool) -> None:
    """Fit the vertical axis, by logarithms if the heights span much."""
    ax.set_ylabel(label, fontsize=FONT)
    if not len(heights):
        ax.set_yticks([])
        return
    low, high = float(heights.min()), float(heights.max())
    margins = np.array([-0.07, 1.2 if headroom else 1.07])
    if low > 0 and high > 12 * low:
        ax.set_yscale("log")
        ax.set_ylim(*low * (high / low) ** margins)
        if high < 1000 * low:
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_ylim(*low + max(high - low, 0.02 * high or 1) * margins)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.5g}"))
    ax.grid(axis="y", color="#00000012", lw=0.6)
