"""Charts of Kalman ranks and of the measures of nodes, and the pictures of faults."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.plotting.drawing.canvas import (
    BLUE,
    DASHED,
    FONT,
    GREY,
    INK,
    PALE,
    PLAIN,
    SMALL_FONT,
    VERMILION,
    Canvas,
)
from ctrlstruct.plotting.drawing.scene import HATCHED, OUTLINED, Label, Mark, Scene
from ctrlstruct.plotting.drawing.views import show
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import ACTUATORS, SENSORS, Side

_CLASSES: dict[str, dict[Any, str]] = {
    "driver": {"always": "always", "sometimes": "sometimes", "never": "never"},
    "removal": {1: "adds a driver", 0: "no change", -1: "saves one"},
}
_STYLES = (VERMILION, "^"), (BLUE, "o"), (GREY, "x")  # hollow, so that none hides another
_MOST_LINEAR = 12  # degrees; more are drawn on a logarithmic axis
_PANEL = 235.0, 160.0  # points, with its labels
_YELLOW = "#F0E442"  # Okabe and Ito's, as the other colours are
_CELL = 16.0  # points, for a pair of faults
_MOST_NAMED = 40  # faults along an axis


def plot_ranks(
    ranks: tuple[int, ...],
    n: int,
    nominal_rank: int | None,
    *,
    noun: str = "state",
    side: Side = ACTUATORS,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw each trial's rank against the full rank, and that of the unperturbed model."""
    values, trials = np.array(ranks, dtype=int), np.arange(len(ranks))
    full = values == n
    whose = "" if noun == "state" else f" of the {noun}s"
    answer = f"Full rank{whose} in {full.sum():,} of {count(len(ranks), 'perturbed trial')}"
    canvas = Canvas(ax, answer if title is None else title)
    ax = canvas.open((320, 150))

    keys = [(ax.axhline(n, color=GREY, lw=0.9), f"number of {noun}s ({n:,})")]
    if nominal_rank is not None:
        line = ax.axhline(nominal_rank, color=INK, lw=1.2, ls=DASHED)
        keys.append((line, f"rank without perturbation ({nominal_rank:,})"))
    size = float(np.clip(250 / len(ranks), 3, 6.5))
    kinds = (
        (full, "o", BLUE, "trial of full rank"),
        (~full, "X", VERMILION, "trial of lower rank"),
    )
    for which, marker, colour, name in kinds:
        if which.any():
            (dots,) = ax.plot(trials[which], values[which], marker, color=colour, ms=size, mew=0)
            keys.append((dots, name))

    lowest = min(*ranks, max(n - 2, 0), n if nominal_rank is None else nominal_rank)
    spread = max(n - lowest, 1)
    ax.set_ylim(lowest - 0.15 * spread, n + 0.15 * spread)
    ax.set_xlim(-0.5 - 0.02 * len(ranks), 1.02 * len(ranks) - 0.5)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    round_ranks = MaxNLocator(4, steps=[1, 2, 5, 10], integer=True).tick_values(n - spread, n)
    ticks = [int(rank) for rank in round_ranks if lowest <= rank < n - 0.15 * spread] + [n]
    ax.set_yticks(ticks, [f"{rank:,}" for rank in ticks])
    ax.set_xlabel("trial, counted from 0", fontsize=FONT)
    ax.set_ylabel(side.pick("Kalman rank", "observability rank") + whose, fontsize=FONT)
    return canvas.finish(ax, keys)


def plot_measures(graph: Graph, values: dict[str, Any], ax: Axes | None, title: str) -> ControlPlot:
    """Draw a panel for each measure: its mean at each degree, or the shares of its classes."""
    inward, outward = np.diff(graph.indptr), np.bincount(graph.indices, minlength=graph.rows)
    degrees = {"centrality": ("out-degree", outward), "removal": ("degree", inward + outward)}
    across = len(values) if len(values) <= 3 else 2
    down = -(-len(values) // across)
    canvas = Canvas(ax, title)
    frame = canvas.open((across * _PANEL[0], down * _PANEL[1]))
    frame.set_axis_off()
    panels = np.empty((len(values), 1), dtype=object)
    lines = panels.copy()
    for at, (name, value) in enumerate(values.items()):
        left, bottom = (at % across + 0.2) / across, 1 - (at // across + 0.78) / down
        panel = panels[at, 0] = frame.inset_axes((left, bottom, 0.76 / across, 0.62 / down))
        panel.set_facecolor("white")
        panel.tick_params(labelsize=SMALL_FONT)
        if name == "profile":
            panel.bar(range(3), value, color=BLUE)
            panel.set_xticks(range(3), ["sources", "surplus\nsinks", "the rest"])
            panel.set_ylim(0, 1)
            panel.set_ylabel("profile: share of drivers", fontsize=FONT)
        else:
            _against_degree(panel, name, value, *degrees.get(name, ("in-degree", inward)))
        lines[at, 0] = list(panel.lines)
    return ControlPlot(lines, panels, canvas.finish(frame).figure)


def _against_degree(panel: Axes, name: str, value: Any, kind: str, degree: Ints) -> None:
    sizes = np.bincount(degree)
    present = np.flatnonzero(sizes)
    series = {label: value == key for key, label in _CLASSES.get(name, {}).items()}
    styles = _STYLES if series else _STYLES[1:]
    for (label, each), (colour, marker) in zip(
        (series or {name: value}).items(), styles, strict=False
    ):
        means = np.bincount(degree, each)[present] / sizes[present]
        panel.plot(present, means, marker, color=colour, ms=5, mew=0.9, mfc="none", label=label)
    ticks, right = list(range(len(sizes))), len(sizes) - 0.7
    if len(sizes) > _MOST_LINEAR:
        panel.set_xscale("symlog", linthresh=1, linscale=0.3)
        ticks, right = [0, *(k * 10**power for power in range(7) for k in (1, 3))], 1.3 * len(sizes)
    panel.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_xlim(-0.3, right)
    panel.set_xlabel(kind, fontsize=FONT)
    panel.set_ylabel(f"{name}: {'share of nodes' if series else 'mean'}", fontsize=FONT)
    if series:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.45, 0.97), "ncols": 3}
        panel.legend(**place, fontsize=SMALL_FONT, frameon=False, handletextpad=0, columnspacing=0)


def plot_isolability(
    isolable: Mask, detectable: Mask, label: Callable[[int], str], ax: Axes | None, title: str
) -> ControlPlot:
    """Draw a cell for each pair of faults, coloured by whether they can be told apart."""
    size = len(isolable)
    kinds = {"told apart": PALE, "detected": BLUE, "confused": VERMILION, "undetectable": INK}
    cells = np.where(isolable, 0, 2 - np.eye(size, dtype=int))
    cells[~detectable] = 3
    canvas = Canvas(ax, title)
    side = max(_CELL * min(size, _MOST_NAMED / 1.5), 90)
    ax = canvas.open((side, side))
    ax.imshow(cells, ListedColormap(list(kinds.values())), vmin=0, vmax=3, interpolation="nearest")
    named = range(0, size, -(-size // _MOST_NAMED))
    ax.set_xticks(named, list(map(label, named)), rotation=90, **PLAIN)
    ax.set_yticks(named, list(map(label, named)), **PLAIN)
    if size <= _MOST_NAMED:
        for lines in ax.hlines, ax.vlines:
            lines(np.arange(size - 1) + 0.5, -0.5, size - 0.5, color="white", lw=1)
    ax.set_xlabel("other fault", fontsize=FONT)
    ax.set_ylabel("fault", fontsize=FONT)
    keys = [(Patch(color=colour), name) for name, colour in kinds.items()]
    return canvas.finish(ax, [keys[kind] for kind in np.unique(cells)])


def plot_faults(
    A: Sparse,
    B: Sparse,
    label: Label,
    measured: Ints,
    forbidden: Ints,
    faulty: Ints,
    disturbed: Ints,
    **drawing: Any,
) -> ControlPlot:
    """Draw a dual's graph, with the states that are measured, and that unknown inputs enter."""
    marks = [
        Mark("forbidden", forbidden, HATCHED),
        Mark("disturbed", disturbed, {"facecolor": (_YELLOW, 0.5), "edgecolor": GREY, "lw": 0.9}),
        Mark("may fail", faulty, {"facecolor": (BLUE, 0.3), "edgecolor": BLUE, "lw": 0.9}),
        Mark("measured", measured, OUTLINED | {"facecolor": "none"}),
    ]
    links = sp.csr_array(sp.triu(A, 1) + sp.tril(A, -1))  # self-loops would only clutter a map
    return show(Scene(links, B, label, SENSORS, marks, arrows=measured), "", **drawing)
