"""The pictures of a tradeoff, and of the energy."""

from collections.abc import Sequence

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ctrlstruct.plotting.drawing.canvas import (
    BLUE,
    DASHED,
    FONT,
    GREY,
    INK,
    PLAIN,
    SMALL_FONT,
    Canvas,
    at_top,
    dots,
    fit_heights,
    size_of,
    text_width,
)
from ctrlstruct.support.arrays import Floats

_ROW_HEIGHT, _UNDER_AXIS = 13, 36  # points: of a table's row, and for the ticks and their label


def plot_tradeoff(
    counts: Sequence[float],
    values: Sequence[float],
    bounds: Sequence[float],
    *,
    proved: Sequence[bool],
    without: float,
    table: Sequence[Sequence[str]],
    nouns: tuple[str, str],
    by_price: bool,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the best value found, and its lower bound, against the count or the price.

    The `table`, whose first row holds its headings, stands under the chart.
    """
    device, measure = nouns
    answer = "What each price buys" if by_price else f"What each further {device} buys"
    canvas = Canvas(ax, answer if title is None else title)
    ax = canvas.open((320, 180))
    x, y, low, is_proved = map(np.array, (counts, values, bounds, proved))
    size = float(np.clip(200 / len(x), 3, 6))
    ax.plot(x, y, color=BLUE, lw=1.2, drawstyle="steps-post" if by_price else "default")
    keys = dots(ax, x[is_proved], y[is_proved], "proved best", "o", color=BLUE, ms=size)
    keys += dots(ax, x[~is_proved], y[~is_proved], "best found", "o", color=BLUE, mfc="w", ms=size)
    low = np.where(low > 0, low, y if is_proved.all() else np.nan)
    (line,) = ax.plot(x, low, color=INK, lw=1, ls=DASHED, marker="_", zorder=1)
    keys += [] if is_proved.all() else [(line, "lower bound")]
    heights = [*y, *low[np.isfinite(low)]]
    if without < np.inf:
        keys += dots(ax, np.zeros(1), without, "as it is", "s", color=GREY, ms=size)
        heights.append(without)
    missing = x[:0] if by_price else np.setdiff1d(np.arange(1, x[-1]), x)
    keys += at_top(ax, missing, "no design", size)
    fit_heights(ax, np.array(heights), measure, headroom=bool(len(missing)))
    if not by_price:
        ax.set_xlim(0.5 - (without < np.inf) - 0.01 * x[-1], 1.01 * x[-1] + 0.5)
        ax.xaxis.set_major_locator(
            MaxNLocator(12, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
    ax.set_xlabel(f"price of the new {device}s" if by_price else f"new {device}s", fontsize=FONT)
    canvas.make_room(left=20, bottom=_ROW_HEIGHT * len(table))
    if table:
        _add_table(ax, table)
    return canvas.finish(ax, keys)


def plot_energy(
    energies: Floats, unreachable: int, average: float, *, ax: Axes | None, title: str | None
) -> ControlPlot:
    """Draw rising energies. The last ones may be infinite: first unresolved, then unreachable."""
    canvas = Canvas(ax, "Energy to reach a state of unit length" if title is None else title)
    ax = canvas.open((320, 180))
    x, is_known = np.arange(1, len(energies) + 1), np.isfinite(energies)
    size, is_lost = float(np.clip(250 / len(x), 2.5, 6)), x > len(x) - unreachable
    keys = dots(ax, x[is_known], energies[is_known], "principal axis", "o", color=BLUE, ms=size)
    keys += at_top(ax, x[~is_known & ~is_lost], "past double precision", size, "^", GREY)
    keys += at_top(ax, x[is_lost], "out of reach", size)
    if average < np.inf:
        keys.append((ax.axhline(average, color=INK, lw=1, ls=DASHED), f"average ({average:.3g})"))
    fit_heights(ax, energies[is_known], "energy", headroom=not is_known.all())
    ax.set_xlim(0.5 - 0.02 * len(x), 1.02 * len(x) + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.set_xlabel("direction, from the easiest to the hardest", fontsize=FONT)
    canvas.make_room(left=20)
    return canvas.finish(ax, keys)


def _add_table(ax: Axes, rows: Sequence[Sequence[str]]) -> None:
    """Write a table under the axes, and flush with their right edge."""
    widths = [
        max(text_width(x, SMALL_FONT) for x in cells) + 9 for cells in zip(*rows, strict=True)
    ]
    font = SMALL_FONT * min((size_of(ax)[0] + 50) / sum(widths), 1)
    edges = (np.cumsum(widths) - sum(widths)) * font / SMALL_FONT
    style = {"xycoords": "axes fraction", "textcoords": "offset points", "fontsize": font, **PLAIN}
    for number, row in enumerate(rows):
        depth = -_UNDER_AXIS - _ROW_HEIGHT * (number + 1)
        for text, edge in zip(row, edges, strict=True):
            colour = INK if number else GREY
            ax.annotate(text, (1, 0), (edge, depth), ha="right", color=colour, **style)
