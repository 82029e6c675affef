"""The picture of the eigenvalues, and how controllable each is."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from ctrlstruct.plotting.drawing.canvas import (
    BLUE,
    FONT,
    GREY,
    INK,
    PALE,
    SMALL_FONT,
    VERMILION,
    Canvas,
    Key,
    add_colourbar,
    size_of,
)
from ctrlstruct.support.arrays import Complexes, Floats, Mask
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import ACTUATORS, Side

MOST_ON_A_LINE = 30  # more real modes than this are drawn in the plane
CROWD = 150  # from this many eigenvalues on, the marks are smaller
LOST_BELOW = 10  # on a line, crosses lie this many times below the weakest dot
ROUNDING = 1e-16  # a logarithmic scale shows smaller margins, and zero, as this
WIDEST_LINEAR = 100  # the ratio of magnitudes past which an axis is logarithmic
NEGLIGIBLE = 1e-12  # relative to the largest eigenvalue: rounding, not a slow mode
SPLIT = 1e-6  # how far rounding moves a repeated eigenvalue, relative to its size
TICK_SPACING = 32.0  # so that labels do not touch

BOUNDARY: dict[str, Any] = {"color": INK, "lw": 0.9, "ls": (0, (4, 3))}
UNSTABLE: dict[str, Any] = {"color": PALE, "lw": 0, "zorder": 0}


def plot_margins(
    eigenvalues: Complexes,
    margins: Floats,
    uncontrollable: Mask,
    *,
    discrete: bool,
    rtol: float = 0,
    is_certain: bool = True,
    side: Side = ACTUATORS,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the eigenvalues in the plane, with crosses for the uncontrollable ones.

    Many real eigenvalues would hide each other on one line, so they rise by their margins.
    """
    verdict = f"un{side.goal}" if is_certain else "in doubt"
    canvas = Canvas(ax, _answer(margins, uncontrollable, verdict, side) if title is None else title)
    if not len(eigenvalues):
        return canvas.blank()
    # A lost mode, and a copy of it that shares its margin, would stretch the scale to round-off.
    sound = margins[~uncontrollable & (margins > rtol)]
    margins = np.maximum(margins, max(sound.min() if len(sound) else 0, ROUNDING))
    heights = np.where(uncontrollable, margins.min() / LOST_BELOW, margins)
    in_plane = len(eigenvalues) <= MOST_ON_A_LINE or oscillating(eigenvalues).any()
    ax = canvas.open((250, 250) if discrete and in_plane else (330, 230))
    points = eigenvalues if in_plane else eigenvalues.real + 1j * heights
    size = 1 if len(points) < CROWD else 0.6
    kept, lost = points[~uncontrollable], points[uncontrollable]

    keys: list[Key] = []
    if len(kept):
        if in_plane:
            dots = _graded_dots(canvas, ax, kept, margins[~uncontrollable], size)
        else:
            (dots,) = ax.plot(kept.real, kept.imag, "o", color=BLUE, ms=4.5 * size, mew=0)
        keys.append((dots, f"{side.goal} ({len(kept):,})"))
    if len(lost):
        (crosses,) = ax.plot(lost.real, lost.imag, "x", color=VERMILION, zorder=4)
        crosses.set(markersize=6.5 * size, markeredgewidth=1.7 * size)
        keys.append((crosses, f"{verdict} ({len(lost):,})"))
    if in_plane:
        boundary = complex_plane(ax, eigenvalues, discrete)
        _count_repeats(ax, lost, kept)
    else:
        ax.set_yscale("log")
        ax.set_ylim(heights.min() / 4, heights.max() * 4)
        ax.minorticks_off()
        if len(lost):  # a tick beside the crosses would pass for their margin
            ax.set_yticks([y for y in ax.get_yticks() if margins.min() / 4 < y < ax.get_ylim()[1]])
        ax.set_xlabel("eigenvalue (all are real)", fontsize=FONT)
        ax.set_ylabel(
            "margin (crosses are off the scale)" if len(lost) else "margin", fontsize=FONT
        )
        boundary = real_line(ax, eigenvalues, discrete)
    return canvas.finish(ax, [*keys, (boundary, "stability boundary")])


def _answer(margins: Floats, uncontrollable: Mask, verdict: str, side: Side) -> str:
    modes = count(len(margins), "mode")
    if uncontrollable.any():
        return f"{uncontrollable.sum():,} of {modes} {verdict}"
    smallest = f", smallest margin {margins.min():.2g}" if len(margins) else ""
    return f"{modes}, none un{side.goal}{smallest}"


def _graded_dots(
    canvas: Canvas, ax: Axes, points: Complexes, margins: Floats, size: float
) -> Line2D:
    """Draw dots that grow and darken as the margin shrinks, and return one for the legend."""
    order = np.argsort(-margins, kind="stable")  # the weakest modes go on top
    points, margins = points[order], margins[order]
    high = np.ceil(np.log10(margins[0]))
    low = min(np.floor(np.log10(margins[-1])), high - 1)
    weakness = (high - np.log10(margins)) / (high - low)
    dots = ax.scatter(
        points.real,
        points.imag,
        s=(size * (4 + 4 * weakness)) ** 2,
        c=margins,
        cmap="viridis",
        norm=LogNorm(10**low, 10**high),
        edgecolors=INK,
        linewidths=0.3 * size**2,
        zorder=3,
    )
    add_colourbar(canvas, ax, dots, "margin (a larger dot is weaker)")
    return Line2D([], [], ls="none", marker="o", ms=5.5, mfc=dots.cmap(0.5), mec=INK, mew=0.3)


def _count_repeats(ax: Axes, lost: Complexes, kept: Complexes) -> None:
    """Write the multiplicity over crosses and under dots that coincide, wherever there is room."""
    if len(lost) + len(kept) >= CROWD:
        return
    ax.apply_aspect()
    every = np.r_[lost, kept]
    places = ax.transData.transform(np.c_[every.real, every.imag]) * 72 / ax.figure.dpi
    same = np.abs(every[:, None] - every) <= resolution(every)
    taken = places
    for index, point in enumerate(every):
        is_lost = index < len(lost)
        times = same[index, : len(lost)].sum() if is_lost else same[index, len(lost) :].sum()
        offset = (0, 10 if is_lost else -10)
        has_room = not (np.abs(taken - places[index] - offset) < (17, 8)).all(axis=1).any()
        if same[index].sum() > 1 and has_room:
            taken = np.vstack([taken, places[index] + offset])
            text = ax.annotate(
                f"×{times}", (point.real, point.imag), offset, textcoords="offset points"
            )
            text.set(
                ha="center", va="center", fontsize=SMALL_FONT, color=VERMILION if is_lost else INK
            )
            text.set_bbox({"facecolor": "white", "lw": 0, "pad": 0.5, "alpha": 0.8})


def resolution(eigenvalues: Complexes) -> Floats:
    """Return for each eigenvalue the distance that rounding alone may explain."""
    sizes = np.abs(eigenvalues)
    return np.asarray(SPLIT * sizes + NEGLIGIBLE * sizes.max())


def oscillating(eigenvalues: Complexes) -> Mask:
    """Return which eigenvalues are not real."""
    return np.abs(eigenvalues.imag) > resolution(eigenvalues)


def complex_plane(ax: Axes, eigenvalues: Complexes, discrete: bool) -> Line2D:
    """Fit both axes to the eigenvalues, shade the unstable region, and return its boundary."""
    ax.axhline(0, color=GREY, lw=0.4, zorder=1)
    ax.set_xlabel("real part", fontsize=FONT)
    ax.set_ylabel("imaginary part", fontsize=FONT)
    if not discrete:
        imaginary = eigenvalues.imag
        _scale(ax, "y", np.r_[imaginary, -imaginary], imaginary[oscillating(eigenvalues)])
        return real_line(ax, eigenvalues, discrete)
    radius = max(1, np.abs(eigenvalues).max())
    for name in "xy":
        _scale(ax, name, np.array([-radius, radius]), np.array([1, radius]))
    ax.set_aspect("equal", adjustable="box")
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.set_facecolor(PALE)
    ax.fill(circle.real, circle.imag, color="white", zorder=0)
    return ax.plot(circle.real, circle.imag, **BOUNDARY)[0]


def real_line(ax: Axes, eigenvalues: Complexes, discrete: bool) -> Line2D:
    """Do the same for the horizontal axis alone."""
    real = eigenvalues.real
    if discrete:
        _scale(ax, "x", np.r_[real, -1, 1], np.array([1, max(1, np.abs(real).max())]))
        ax.axvspan(ax.get_xlim()[0], -1, **UNSTABLE)
        ax.axvline(-1, **BOUNDARY)
    else:
        _scale(ax, "x", real, real[np.abs(real) > NEGLIGIBLE * np.abs(eigenvalues).max()])
    ax.axvspan(int(discrete), ax.get_xlim()[1], **UNSTABLE)
    return ax.axvline(int(discrete), **BOUNDARY)


def _scale(ax: Axes, name: str, values: Floats, significant: Floats) -> None:
    """Show zero and the values on one axis: by decades if the significant ones span many."""
    axis = ax.xaxis if name == "x" else ax.yaxis
    length = size_of(ax)[name == "y"]
    sizes = np.abs(significant)
    ends = np.array([min(values.min(), 0), max(values.max(), 0)])
    if not len(sizes):
        ends = np.array([-1.0, 1.0]) * max(1, *np.abs(ends))
    elif sizes.max() > WIDEST_LINEAR * sizes.min():
        first, last = int(np.floor(np.log10(sizes.min()))), int(np.ceil(np.log10(sizes.max())))
        decades = np.log10(np.maximum(np.abs(ends) / 10.0**first, 1)).sum()
        stride = int(np.ceil(decades / max(length / TICK_SPACING - 2, 1)))
        getattr(ax, f"set_{name}scale")("symlog", linthresh=10.0**first, linscale=0.9 * stride)
        powers = 10.0 ** np.arange(first, last + 1, stride)
        axis.set_ticks(np.r_[-powers[::-1], 0, powers])
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(max(2, int(length / 40)), steps=[1, 2, 5, 10]))
        axis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "\N{MINUS SIGN}"))
    scale = axis.get_transform()
    low, high = scale.transform(ends)
    limits = scale.inverted().transform(np.array([low, high]) + 0.07 * (high - low) * np.r_[-1, 1])
    ax.set(**{f"{name}lim": tuple(limits)})
