"""The pictures of a design among its alternatives, of a loop, of a tradeoff and of the energy."""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ctrlstruct.algorithms.linalg.systems import System, chunks, frequency_response
from ctrlstruct.plotting.drawing.canvas import (
    BLUE,
    DASHED,
    FONT,
    GREEN,
    GREY,
    INK,
    PLAIN,
    SILVER,
    SMALL_FONT,
    TITLE_FONT,
    VERMILION,
    Canvas,
    Key,
    add_colourbar,
    at_top,
    dots,
    fit_heights,
    size_of,
    text_width,
)
from ctrlstruct.support.arrays import Floats, Ints, Mask
from ctrlstruct.support.printing import count

_MOST_RATIO = 1e6  # worse alternatives would flatten the interesting ones
_MOST_COLOURED = 10  # the same for the colours of a map
_LONGEST_TICK = 18  # characters
_MOST_VECTOR_DOTS = 2_000  # more are drawn as pixels, or a PDF would take megabytes
_MOST_LABELS = 12  # of the chosen, on a map
_RUNNERS_UP = 3  # that are named on a chart with no room for all names
_FREQUENCIES = 300  # of a response, besides those of the resonances
_MOST_DECADES = 4  # of a response; the slow modes carry the cost
_PROBES = 16  # random inputs, which stand in for more disturbances than this
_ROW_HEIGHT = 13  # points, of a table
_UNDER_AXIS = 36  # points, for the ticks and their label
_OBLIQUE = np.array([[1, 0], [0.45, 0.3], [0, 1]])  # draws the second of three axes receding


class Swaps(NamedTuple):
    """What a design would be worth with a device moved, for each place that is allowed."""

    values: Floats  # NaN if the rules allow no such move
    is_solved: Mask  # the others are estimates
    chosen: Ints  # the place of each device
    points: Floats | None
    forbidden_points: Floats  # of the other places; NaN where the user gave none
    caption: Callable[[int], str]
    device: str
    noun: str  # for a place

    @property
    def is_chosen(self) -> Mask:
        """Whether each place has a device."""
        return np.isin(np.arange(len(self.values)), self.chosen)


def plot_design(
    places: Swaps,
    value: float,
    bound: float | None,
    measure: str,
    *,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the value that a design has if one of its devices moves to each other place."""
    devices = count(len(places.chosen), places.device)
    answer = f"{devices}: the {measure} if one moves to another {places.noun}"
    answer = answer if len(places.chosen) else f"No new {places.device}s"
    canvas = Canvas(ax, answer if title is None else title)
    if not len(places.values):
        return canvas.blank()
    if places.points is not None and places.points.shape[1] > 3:
        raise ValueError(
            f"A map has at most 3 dimensions, but positions has {places.points.shape[1]}."
        )
    if places.points is not None and np.count_nonzero(np.ptp(places.points, axis=0)) > 1:
        return _map(canvas, places, places.points, value, measure)
    return _chart(canvas, places, value, bound, measure)


def plot_loop(
    sides: Sequence[Swaps],
    value: float,
    curves: tuple[Floats, Floats, Floats],
    *,
    kind: str,
    dt: float | None,
    ax: Any,
    title: str | None,
) -> ControlPlot:
    """Draw the actuators and the sensors, and under them the response from w to z."""
    if ax is None:
        sides = [places for places in sides if len(places.chosen)]
        figure = plt.figure(figsize=(10, 7.5 if sides else 4), layout="none")
        margins = {"left": 0.06, "right": 0.96, "bottom": 0.07 if sides else 0.13, "top": 0.9}
        heights = (4, 3) if sides else (3,)
        spaces: dict[str, Any] = {"wspace": 0.26, "hspace": 0.33, "height_ratios": heights}
        grid = figure.add_gridspec(len(heights), max(len(sides), 1), **spaces, **margins)
        axes = [figure.add_subplot(grid[0, k]) for k in range(len(sides))]
        axes.append(figure.add_subplot(grid[-1, :]))
        heading = f"{kind} with a cost of {value:.4g}" if title is None else title
        figure.suptitle(heading, fontsize=TITLE_FONT + 2, **PLAIN)
    elif len(axes := list(np.ravel(ax))) != 3:
        raise TypeError(
            "ax must be three Matplotlib Axes: for actuators, sensors and the response."
        )
    for places, where in zip(sides, axes, strict=False):
        plot_design(places, value, None, "cost", ax=where, title=None)
    heading = "The weighted response from the disturbances to the performance outputs"
    canvas = Canvas(axes[-1], heading if ax is None or title is None else title)
    response = canvas.open((0, 0))
    frequencies, open_gains, closed_gains = curves
    period = dt if dt and dt is not True else 1
    response.plot(frequencies / period, open_gains, color=GREY, lw=1.3, label="open loop")
    response.plot(frequencies / period, closed_gains, color=BLUE, lw=1.3, label="closed loop")
    response.set(xscale="log", yscale="log" if (closed_gains > 0).any() else "linear", xmargin=0)
    unit = "sample" if dt is True else "unit of time"
    response.set_xlabel(f"frequency, in radians per {unit}", fontsize=FONT)
    response.set_ylabel("gain (Frobenius norm)", fontsize=FONT)
    response.grid(color="#00000012", lw=0.6)
    canvas.make_room(left=20)
    canvas.finish(response, list(zip(*response.get_legend_handles_labels(), strict=True)))
    lines = np.fromiter((list(one.lines) for one in axes), dtype=object)[None]
    return ControlPlot(lines, np.array([axes]), axes[0].figure)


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
        locator = MaxNLocator(12, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        ax.xaxis.set_major_locator(locator)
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


def response_curves(
    systems: tuple[System, System], discrete: bool
) -> tuple[Floats, Floats, Floats]:
    """Return frequencies, and the Frobenius norms of the open and the closed loop's responses.

    For many inputs a norm is Hutchinson's estimate (Commun. Stat. Simul. Comput. 18, 1989).
    """
    poles = np.linalg.eigvals(systems[0].A).astype(complex)
    rates = np.log(poles[poles != 0]) if discrete else poles
    sizes = np.abs(rates)[np.abs(rates) > 1e-9 * np.abs(rates).max(initial=0)]
    low, high = (sizes.min() / 10, sizes.max() * 10) if len(sizes) else (0.01, 100)
    high = min(high, low * 10**_MOST_DECADES, np.pi if discrete else np.inf)
    low = min(low, high / 100)
    peaks = np.sort(rates.imag[(rates.imag > low) & (rates.imag < high)])[:_FREQUENCIES]
    frequencies = np.union1d(np.geomspace(low, high, _FREQUENCIES), peaks * (1 + 1e-4))
    probes = np.eye(inputs := systems[0].B.shape[1])
    if inputs > _PROBES:
        probes = np.random.default_rng(0).choice([-1, 1], (inputs, _PROBES)) / np.sqrt(_PROBES)
    curves = []
    for A, B, C, D in systems:
        respond = frequency_response(System(A, B @ probes, C, D @ probes), discrete=discrete)
        parts = map(respond, chunks(frequencies, len(C) * _PROBES))
        curves.append(np.concatenate([np.linalg.norm(part, axis=(1, 2)) for part in parts]))
    return frequencies, curves[0], curves[1]


def _chart(
    canvas: Canvas, places: Swaps, value: float, bound: float | None, measure: str
) -> ControlPlot:
    """Draw the values over the places in their order, or along their one coordinate."""
    values, points = places.values, places.points
    number = len(values)
    ax = canvas.open((float(np.clip(12 * number, 280, 460)), 180))
    x = np.arange(number) if points is None else points[:, np.ptp(points, axis=0).argmax()]
    is_chosen = places.is_chosen
    is_barred = ~is_chosen & np.isnan(values)
    is_shown = ~is_chosen & (values <= _MOST_RATIO * (value or np.inf)) & np.isfinite(values)
    is_off = ~(is_chosen | is_barred | is_shown)
    size = float(np.clip(400 / number, 2.5, 5.5))
    style = {"ms": size, "rasterized": number > _MOST_VECTOR_DOTS}

    ax.axhline(value, color=GREEN, lw=0.9)
    ax.vlines(x[is_chosen], 0, 1, GREEN, lw=0.5, alpha=0.4, transform=ax.get_xaxis_transform())
    keys = dots(ax, x[is_chosen], value, "chosen", "D", color=GREEN, ms=6, zorder=4)
    solved, guessed = is_shown & places.is_solved, is_shown & ~places.is_solved
    keys += dots(ax, x[solved], values[solved], "other places", "o", color=BLUE, zorder=3, **style)
    keys += dots(ax, x[guessed], values[guessed], "estimated", "o", color=GREY, mfc="none", **style)
    keys += at_top(ax, x[is_off], "no design, or far worse", size)
    is_barred &= bool(len(places.chosen))
    keys += at_top(ax, x[is_barred], "not allowed", size, "s", SILVER)
    heights = np.append(value, values[is_shown])
    # A bound far below would squeeze the alternatives into a line.
    if bound is not None and bound > 0 and value / bound <= (heights.max() / value) ** 3:
        keys.append((ax.axhline(bound, color=INK, lw=1, ls=DASHED), "lower bound"))
        heights = np.append(heights, bound)
    fit_heights(ax, heights, measure, headroom=bool((is_off | is_barred).any()))
    if points is not None:
        ax.set_xlabel("position", fontsize=FONT)
        canvas.make_room(left=20)
        return canvas.finish(ax, keys)
    ax.set_xlim(-0.6 - 0.01 * len(x), 1.01 * len(x) - 0.4)

    # The chosen get their names first, and then the others, for as long as there is room.
    gap = 1.25 * SMALL_FONT * len(x) / (0.85 * size_of(ax)[0])
    ticks: list[int] = []
    others = x[~is_chosen] if gap <= 1 else x[is_shown][np.argsort(values[is_shown])[:_RUNNERS_UP]]
    for tick in [*x[is_chosen].tolist(), *others.tolist()]:
        if all(abs(tick - other) >= gap for other in ticks):
            ticks.append(tick)
    labels = [_short(places.caption(tick)) for tick in sorted(ticks)]
    widest = max((text_width(label, SMALL_FONT) for label in labels), default=0)
    room = 0.8 * size_of(ax)[0] / len(x) * np.diff(sorted(ticks)).min(initial=len(x))
    is_upright = widest > room
    ax.set_xticks(sorted(ticks), labels, rotation=90 if is_upright else 0, **PLAIN)
    ax.set_xlabel(f"the {count(len(x), 'allowed ' + places.noun)}, in their order", fontsize=FONT)
    canvas.make_room(left=20, bottom=widest if is_upright else 0)
    return canvas.finish(ax, keys)


def _map(canvas: Canvas, places: Swaps, points: Floats, value: float, measure: str) -> ControlPlot:
    """Colour each place of a sheet, or of a solid in oblique view, by its value."""
    from scipy.spatial import KDTree

    varying = np.flatnonzero(np.ptp(points, axis=0))
    is_solid = len(varying) == 3
    view = _OBLIQUE if is_solid else np.eye(points.shape[1])[:, varying]
    xy, others = points @ view, places.forbidden_points @ view
    others = others[np.isfinite(others).all(axis=1)]
    corner, extent = np.r_[xy, others].min(axis=0), np.ptp(np.r_[xy, others], axis=0)
    ax = canvas.open(tuple(np.maximum(400 * extent / np.hypot(*extent), 60)))
    unit = extent.max()  # the tree squares its distances
    distinct = np.unique(xy, axis=0) / unit
    sample = distinct[:: len(distinct) // _MOST_VECTOR_DOTS + 1]
    spacing = unit * float(np.quantile(KDTree(distinct).query(sample, k=2)[0][:, 1], 0.9))
    margin = min(spacing, 0.08 * extent.max()) + 0.02 * extent.max()
    ax.set(aspect="equal", xlim=(corner[0] - margin, corner[0] + extent[0] + margin))
    ax.set_ylim(corner[1] - margin, corner[1] + extent[1] + margin)

    is_chosen = places.is_chosen
    ratios = np.where(is_chosen, 1, places.values / (value or 1))
    known = ratios[np.isfinite(ratios)]
    low = max(float(known.min(initial=1)), 1 / _MOST_RATIO)
    high = float(np.clip(np.quantile(np.append(known, 1), 0.95), 1.01, _MOST_COLOURED))
    scale = min(np.array(size_of(ax)) / (extent + 2 * margin))  # points for each unit of length
    style = {"s": np.clip(1.45 * spacing * scale, 1.5, 13) ** 2, "lw": 0}
    style["rasterized"] = len(xy) > _MOST_VECTOR_DOTS
    is_barred = np.isnan(ratios)
    keys: list[Key] = []
    barred = np.r_[others, xy[is_barred]]
    ax.scatter(barred[:, 0], barred[:, 1], c=SILVER, **style)
    # The other states of a node, such as its position, are forbidden and lie under it.
    is_seen = is_barred.any() or KDTree(distinct).query(others / unit)[0].any()
    if is_seen and len(places.chosen):
        keys.append((ax.plot([], [], "o", color=SILVER)[0], "not allowed"))
    order = np.argsort(-ratios)[: np.count_nonzero(~is_barred)]  # good places are drawn on top
    shown = ratios[order].clip(low, high)
    x, y = xy[order].T
    colours = ax.scatter(x, y, c=shown, cmap="YlGnBu_r", norm=LogNorm(low, high), **style)
    is_exact = places.is_solved[~is_chosen & ~is_barred].all()
    label = f"relative {measure}" if is_exact else f"relative {measure} (estimates)"
    bar = add_colourbar(canvas, ax, colours, label)
    ticks = np.union1d(1, np.round(MaxNLocator(5).tick_values(low, high), 9))
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    is_open = (ticks == high) & (known > high).any()
    labels = [f"{'≥' if more else ''}{x:.5g}×" for x, more in zip(ticks, is_open, strict=True)]
    bar.set_ticks(ticks.tolist(), labels=labels)
    marks = {"color": VERMILION, "mec": "white", "ms": 7, "zorder": 4}
    keys = dots(ax, xy[is_chosen, 0], xy[is_chosen, 1], "chosen", "D", **marks) + keys
    text = {"textcoords": "offset points", "ha": "center", "fontsize": SMALL_FONT, **PLAIN}
    text["path_effects"] = [withStroke(linewidth=2.5, foreground="white")]
    for place in np.flatnonzero(is_chosen).tolist() if is_chosen.sum() <= _MOST_LABELS else ():
        ax.annotate(_short(places.caption(place)), xy[place], (0, 6), **text)
    if is_solid:
        box = np.array(list(product(*np.c_[points.min(axis=0), points.max(axis=0)])))
        for ends in combinations(box, 2):
            if np.count_nonzero(ends[0] != ends[1]) == 1:  # an edge of the box shows the depth
                ax.plot(*(np.array(ends) @ view).T, color=GREY, lw=0.6, zorder=0)
        ax.set(xticks=[], yticks=[], frame_on=False)
        ax.autoscale()
        ax.set_xlabel("x to the right, y receding, z up; good places in front", fontsize=FONT)
    else:
        ax.set_xlabel("xyz"[varying[0]], fontsize=FONT)
        ax.set_ylabel("xyz"[varying[1]], fontsize=FONT)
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


def _short(text: str) -> str:
    half = _LONGEST_TICK // 2  # names that differ often do so at the end
    return text if len(text) <= _LONGEST_TICK else f"{text[: half - 1]}…{text[-half:]}"
