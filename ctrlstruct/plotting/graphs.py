"""The picture of a choice of actuators or sensors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from control import ControlPlot
from matplotlib.axes import Axes
from scipy.sparse.csgraph import connected_components

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import ancestors
from ctrlstruct.plotting.drawing.canvas import BLUE, GREEN, GREY, VERMILION, Canvas
from ctrlstruct.plotting.drawing.matrix_view import LETTER, MatrixGrid
from ctrlstruct.plotting.drawing.scene import HATCHED, OUTLINED, Links, Mark, Scene
from ctrlstruct.plotting.drawing.views import show
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.printing import count


def plot_selection(
    A: Sparse,
    B: Sparse,
    label: Callable[[int], str],
    *,
    chosen: Ints,
    forbidden: Ints,
    matching: Ints,
    sensors: bool,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the chosen and forbidden states, and the stems and cycles that cover the graph.

    ``matching[i]`` is the column of [A B] that is matched to state i, or -1. For `sensors`,
    A and B are those of the dual.
    """
    cyclic = _on_cycles(matching)
    stems, cycles = np.flatnonzero(~cyclic & (matching >= 0)), np.flatnonzero(cyclic)
    marks = [
        Mark("measured" if sensors else "actuated", chosen, OUTLINED),
        Mark("forbidden", forbidden, HATCHED),
    ]
    links = [
        Links("stem", stems, matching[stems], BLUE, is_background=True),
        Links("cycle", cycles, matching[cycles], GREEN, dashed=True, is_background=True),
    ]
    canvas = Canvas(ax, _answer(len(chosen), B, sensors) if title is None else title)
    return show(canvas, Scene(A, B, label, marks, links, chosen, sensors))


def _answer(chosen: int, B: Sparse, sensors: bool) -> str:
    verb, signal = ("Measure", "output") if sensors else ("Actuate", "input")
    states, own = count(B.shape[0], "state"), B.shape[1]
    if not chosen:
        return f"No new {signal} is needed for {states}"
    besides = f", besides {count(own, f'existing {signal}')}" if own else ""
    return f"{verb} {chosen:,} of {states}{besides}"


def _on_cycles(matching: Ints) -> Mask:
    n = len(matching)
    heads = np.flatnonzero((matching >= 0) & (matching < n))
    matched = sp.csr_array((np.ones(len(heads)), (matching[heads], heads)), shape=(n, n))
    _, component = connected_components(matched, connection="strong")
    return np.asarray((np.bincount(component)[component] > 1) | (matching == np.arange(n)))


# The pictures of a choice among candidates, and of states with their spares.

_DOUBLED = OUTLINED | {"facecolor": (BLUE, 0.25), "edgecolor": BLUE, "lw": 2.8}


class _WithCandidates(Scene):
    @property
    def signal_key(self) -> str:
        return self.signal  # not all of them exist yet


def plot_candidates(
    A: Sparse,
    B: Sparse,
    label: Callable[[int], str],
    chosen: Sparse,
    *,
    sensors: bool,
    ax: Axes | None,
    title: str,
) -> ControlPlot:
    """Draw the `chosen` columns as inputs after those of B, and the states that they act on."""
    rows, columns = chosen.nonzero()
    marks = [Mark("measured" if sensors else "actuated", np.unique(rows), OUTLINED)]
    columns = sum(B.shape) + columns
    links = [Links("edge of a chosen candidate", rows, columns, VERMILION, is_background=True)]
    inputs = sp.csr_array(sp.hstack([B, chosen], format="csr"))
    scene = _WithCandidates(A, inputs, label, marks, links, rows[:0], sensors)
    return show(Canvas(ax, title), scene)


def plot_spares(
    A: Sparse,
    B: Sparse,
    label: Callable[[int], str],
    chosen: Ints,
    forbidden: Mask,
    *,
    sensors: bool,
    ax: Axes | None,
    title: str,
) -> ControlPlot:
    """Draw the chosen states, and set apart those that are chosen more than once."""
    states, times = np.unique(chosen, return_counts=True)
    done = "measured" if sensors else "actuated"
    repeated = "twice" if times.max(initial=0) == 2 else "more than once"
    marks = [
        Mark(f"{done} once", states[times == 1], OUTLINED),
        Mark(f"{done} {repeated}", states[times > 1], _DOUBLED),
        Mark("forbidden", np.flatnonzero(forbidden), HATCHED),
    ]
    return show(Canvas(ax, title), Scene(A, B, label, marks, [], states, sensors))


# The picture of why a model is not structurally controllable.


def plot_diagnosis(
    A: Sparse,
    B: Sparse,
    label: Callable[[int], str],
    *,
    unreachable: Ints,
    contracting: Ints,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the failing states, and the edges by which too few others drive the contracting ones."""
    marks = [Mark("unreachable", unreachable, HATCHED), Mark("contracting", contracting, OUTLINED)]
    rows, columns = sp.hstack([A[contracting], B[contracting]]).nonzero()
    name = "edge into a contracting state"
    links = [Links(name, contracting[rows], columns, VERMILION, is_background=True)]
    scene = Scene(A, B, label, marks, links, arrows=unreachable[:0])
    faults = ", ".join(f"{len(mark.states):,} {mark.name}" for mark in scene.marks)
    states = count(A.shape[0], "state")
    answer = (
        f"Not structurally controllable\n{states}: {faults}"
        if faults
        else f"Structurally controllable\n{states}, {count(B.shape[1], 'input')}"
    )
    return show(Canvas(ax, answer if title is None else title), scene)


# The picture of a choice of actuators that steers some targets.

_FILLED: dict[str, Any] = {"facecolor": (BLUE, 0.3), "edgecolor": BLUE, "lw": 0.9}


def plot_targets(
    A: Sparse,
    B: Sparse,
    label: Callable[[int], str],
    *,
    chosen: Ints,
    forbidden: Ints,
    targets: Ints,
    outputs: int,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the states that matter, and the edges on a way from an input to a target.

    If some number of `outputs` is steered, `targets` are the states that these read.
    """
    marks = [
        Mark("forbidden", forbidden, HATCHED),
        Mark("read by an output" if outputs else "target", targets, _FILLED),
        Mark("actuated", chosen, OUTLINED),
    ]
    n, plain = A.shape[0], Scene(A, B, label, marks, [], chosen)
    forward = Graph.of(plain.graph)
    driven = ancestors(forward, np.r_[chosen, n : forward.rows])
    tails, heads = plain.graph.nonzero()
    used = driven[tails] & ancestors(forward.transposed(), targets)[heads]
    ways = Links("path to a target", heads[used], tails[used], BLUE, is_background=True)

    goal = count(outputs, "output") if outputs else count(len(targets), "target")
    answer = (
        f"Actuate {len(chosen):,} of {count(n, 'state')}"
        if len(chosen)
        else "No new input is needed"
    )
    canvas = Canvas(ax, f"{answer} to steer {goal}" if title is None else title)
    return show(canvas, replace(plain, links=[ways]))


# The pictures in which edges are the answer: weak points, and the classes of edges.


def plot_weak_points(
    A: Sparse,
    B: Sparse,
    label: Callable[[int], str],
    *,
    inputs: Ints,
    links: Ints,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the weak links, given as rows of source and target, and the weak inputs' edges."""
    n = A.shape[0]
    rows, columns = B[:, inputs].nonzero()
    groups = [
        Links("weak link", links[:, 1], links[:, 0], VERMILION),
        Links("edge of a weak input", rows, n + inputs[columns], BLUE, dashed=True),
    ]
    found = f"{len(inputs):,} of {count(B.shape[1], 'input')}, "
    found += count(len(links), "link")
    answer = f"Weak points\n{found}" if len(inputs) + len(links) else "No weak points"
    canvas = Canvas(ax, answer if title is None else title)
    return show(canvas, Scene(A, B, label, [], groups, arrows=inputs[:0]))


def plot_edge_classes(
    A: Sparse,
    label: Callable[[int], str],
    critical: Ints,
    ordinary: Ints,
    redundant: Ints,
    *,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the three classes of edges, each given as rows of source and target."""
    groups = [
        Links("critical", critical[:, 1], critical[:, 0], VERMILION),
        Links("ordinary", ordinary[:, 1], ordinary[:, 0], BLUE, dashed=True, is_background=True),
        Links("redundant", redundant[:, 1], redundant[:, 0], GREY, is_background=True),
    ]
    sizes = ", ".join(f"{len(edges.rows):,} {edges.name}" for edges in groups)
    canvas = Canvas(ax, f"{count(A.nnz, 'edge')}\n{sizes}" if title is None else title)
    no_inputs = sp.csr_array((A.shape[0], 0), dtype=bool)
    return show(canvas, Scene(A, no_inputs, label, [], groups, arrows=critical[:0, 0]))


# The picture of a zero pattern.


def plot_pattern(
    A: Sparse,
    B: Sparse,
    C: Sparse,
    label: Callable[[int], str],
    *,
    E: Sparse | None = None,
    ax: Axes | None,
    title: str | None,
) -> ControlPlot:
    """Draw the nonzeros of [A B; C 0], and those of E on A."""
    answer = f"{count(A.shape[0], 'state')}, {count(A.nnz, 'nonzero')} in A"
    answer += "" if E is None else f" and {E.nnz:,} in E"
    canvas = Canvas(ax, answer if title is None else title)
    if not A.shape[0]:
        return canvas.blank()
    grid = MatrixGrid(A, B, C, label, canvas.room)
    ax = grid.draw(canvas)
    keys = [] if E is None else [grid.overlay(ax, E, "nonzero in E", VERMILION)]
    return canvas.finish(ax, keys, above=LETTER)
