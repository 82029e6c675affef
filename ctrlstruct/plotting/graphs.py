"""The pictures of a pattern, and of the answers that are sets of its states or edges.

For sensors, A, B and all edges are those of the dual. `label` names the states and then the
signals. `drawing` holds the user's ``ax``, ``title`` and ``positions``.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from control import ControlPlot
from matplotlib.axes import Axes
from scipy.sparse.csgraph import connected_components

from ctrlstruct.algorithms.feedback import LoopGraph
from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import ancestors
from ctrlstruct.algorithms.pencil import as_matrix
from ctrlstruct.plotting.drawing.canvas import BLUE, GREEN, GREY, VERMILION, Canvas
from ctrlstruct.plotting.drawing.matrix_view import LETTER, MatrixGrid
from ctrlstruct.plotting.drawing.scene import HATCHED, OUTLINED, Label, Links, Mark, Scene
from ctrlstruct.plotting.drawing.views import show
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import ACTUATORS, Side

_MOST_FEEDBACK_EDGES = 10**7  # a link joins all that its two devices touch, so these may be n²
_FILLED: dict[str, Any] = {"facecolor": (BLUE, 0.3), "edgecolor": BLUE, "lw": 0.9}
_REPEATED = OUTLINED | {"facecolor": (BLUE, 0.25), "edgecolor": BLUE, "lw": 2.8}


def plot_pattern(
    A: Sparse,
    B: Sparse,
    C: Sparse,
    label: Label,
    *,
    E: Sparse | None = None,
    ax: Axes | None,
    title: str | None,
    positions: Any = None,
) -> ControlPlot:
    """Draw the nonzeros of [A B; C 0] and those of E, or at `positions` the graph of them."""
    answer = f"{count(A.shape[0], 'state')}, {count(A.nnz, 'nonzero')} in A"
    answer += "" if E is None else f" and {E.nnz:,} in E"
    if positions is not None:
        scene = Scene(A if E is None else A + E, B, label)
        return show(scene, answer, ax=ax, title=title, positions=positions)
    canvas = Canvas(ax, answer if title is None else title)
    if not A.shape[0]:
        return canvas.blank()
    grid = MatrixGrid(A, B, C, label, canvas.room)
    ax = grid.draw(canvas)
    keys = [] if E is None else [grid.overlay(ax, E, "nonzero in E", VERMILION)]
    return canvas.finish(ax, keys, above=LETTER)


def plot_selection(
    A: Sparse,
    B: Sparse,
    label: Label,
    *,
    chosen: Ints,
    forbidden: Ints,
    matching: Ints | None = None,
    side: Side = ACTUATORS,
    **drawing: Any,
) -> ControlPlot:
    """Draw the chosen and forbidden states, and the stems and cycles that cover the graph.

    ``matching[i]`` is the column of [A B] that is matched to state i, or -1.
    """
    marks = [Mark(side.participle, chosen, OUTLINED), Mark("forbidden", forbidden, HATCHED)]
    links = [] if matching is None else _stems_and_cycles(matching)
    states = count(A.shape[0], "state")
    answer = f"{side.verb} {len(chosen):,} of {states}"
    if not len(chosen):
        answer = f"No new {side.signal} is needed for {states}"
    elif B.shape[1]:
        answer += f", besides {count(B.shape[1], f'existing {side.signal}')}"
    return show(Scene(A, B, label, side, marks, links, chosen), answer, **drawing)


def plot_candidates(
    A: Sparse, B: Sparse, label: Label, chosen: Sparse, *, side: Side = ACTUATORS, **drawing: Any
) -> ControlPlot:
    """Draw the `chosen` columns as inputs after those of B, and the states that they act on."""
    rows, columns = chosen.nonzero()
    marks = [Mark(side.participle, np.unique(rows), OUTLINED)]
    columns = sum(B.shape) + columns
    links = [Links("edge of a chosen candidate", rows, columns, VERMILION, is_background=True)]
    inputs = sp.csr_array(sp.hstack([B, chosen], format="csr"))
    return show(Scene(A, inputs, label, side, marks, links, signals_exist=False), "", **drawing)


def plot_spares(
    A: Sparse,
    B: Sparse,
    label: Label,
    chosen: Ints,
    forbidden: Mask,
    *,
    side: Side = ACTUATORS,
    **drawing: Any,
) -> ControlPlot:
    """Draw the chosen states, and set apart those that are chosen more than once."""
    states, times = np.unique(chosen, return_counts=True)
    repeated = "twice" if times.max(initial=0) == 2 else "more than once"
    marks = [
        Mark(f"{side.participle} once", states[times == 1], OUTLINED),
        Mark(f"{side.participle} {repeated}", states[times > 1], _REPEATED),
        Mark("forbidden", np.flatnonzero(forbidden), HATCHED),
    ]
    return show(Scene(A, B, label, side, marks, arrows=states), "", **drawing)


def plot_diagnosis(
    A: Sparse,
    B: Sparse,
    label: Label,
    *,
    unreachable: Ints,
    contracting: Ints,
    side: Side = ACTUATORS,
    **drawing: Any,
) -> ControlPlot:
    """Draw the failing states, and the edges that tie a dilation to its too few neighbours."""
    marks = [
        Mark(side.pick("unreachable", "unseen"), unreachable, HATCHED),
        Mark("in a dilation", contracting, OUTLINED),
    ]
    rows, columns = sp.hstack([A[contracting], B[contracting]]).nonzero()
    name = f"edge {side.pick('into', 'out of')} the dilation"
    links = [Links(name, contracting[rows], columns, VERMILION, is_background=True)]
    scene = Scene(A, B, label, side, marks, links)
    states = count(A.shape[0], "state")
    answer = f"Structurally {side.goal}\n{states}, {count(B.shape[1], side.signal)}"
    if scene.marks:
        faults = ", ".join(f"{len(mark.states):,} {mark.name}" for mark in scene.marks)
        answer = f"Not structurally {side.goal}\n{states}: {faults}"
    return show(scene, answer, **drawing)


def plot_targets(
    A: Sparse,
    B: Sparse,
    label: Label,
    *,
    chosen: Ints,
    forbidden: Ints,
    targets: Ints,
    outputs: int,
    side: Side = ACTUATORS,
    **drawing: Any,
) -> ControlPlot:
    """Draw the states that matter, and the edges on a path between a signal and a target.

    If the targets are some number of `outputs`, `targets` are the states that these read.
    """
    marks = [
        Mark("forbidden", forbidden, HATCHED),
        Mark("read by an output" if outputs else "target", targets, _FILLED),
        Mark(side.participle, chosen, OUTLINED),
    ]
    n = A.shape[0]
    scene = Scene(A, B, label, side, marks, arrows=chosen)
    forward = Graph.of(scene.graph)
    driven = ancestors(forward, np.r_[chosen, n : forward.rows])
    tails, heads = scene.graph.nonzero()
    far = targets
    if side.is_dual:  # a target with a sensor of its own needs no path
        far = np.setdiff1d(targets, np.r_[chosen, B[:, B.sum(axis=0) == 1].nonzero()[0]])
    used = driven[tails] & ancestors(forward.transposed(), far)[heads]
    name = f"path {side.pick('to', 'from')} a target"
    paths = Links(name, heads[used], tails[used], BLUE, is_background=True)

    goal = count(outputs, "output") if outputs else count(len(targets), "target")
    answer = f"{side.verb} {len(chosen):,} of {count(n, 'state')}"
    if not len(chosen):
        answer = f"No new {side.signal} is needed"
    return show(replace(scene, links=[paths]), f"{answer} to {side.steer} {goal}", **drawing)


def plot_weak_points(
    A: Sparse,
    B: Sparse,
    label: Label,
    *,
    inputs: Ints,
    links: Ints,
    side: Side = ACTUATORS,
    **drawing: Any,
) -> ControlPlot:
    """Draw the weak links, given as rows of source and target, and the weak inputs' edges."""
    rows, columns = B[:, inputs].nonzero()
    columns = A.shape[0] + inputs[columns]
    groups = [
        Links("weak link", links[:, 1], links[:, 0], VERMILION),
        Links(f"edge of a weak {side.signal}", rows, columns, BLUE, dashed=True),
    ]
    found = f"{len(inputs):,} of {count(B.shape[1], side.signal)}, {count(len(links), 'link')}"
    answer = f"Weak points\n{found}" if len(inputs) + len(links) else "No weak points"
    return show(Scene(A, B, label, side, links=groups), answer, **drawing)


def plot_edge_classes(
    A: Sparse, label: Label, critical: Ints, ordinary: Ints, redundant: Ints, **drawing: Any
) -> ControlPlot:
    """Draw the three classes of edges, each given as rows of source and target."""
    groups = [
        Links("critical", critical[:, 1], critical[:, 0], VERMILION),
        Links("ordinary", ordinary[:, 1], ordinary[:, 0], BLUE, dashed=True, is_background=True),
        Links("redundant", redundant[:, 1], redundant[:, 0], GREY, is_background=True),
    ]
    sizes = ", ".join(f"{len(edges.rows):,} {edges.name}" for edges in groups)
    scene = Scene(A, sp.csr_array((A.shape[0], 0), dtype=bool), label, links=groups)
    return show(scene, f"{count(A.nnz, 'edge')}\n{sizes}", **drawing)


def plot_feedback(loop: LoopGraph, label: Label, **drawing: Any) -> ControlPlot:
    """Draw the edges that links add between the states, and the states that hold fixed modes."""
    system, E, n = as_matrix(loop.plant.graph), loop.plant.E, len(loop.plant.dynamic)
    A, B, C = system[:n, :n], system[:n, system.shape[0] :], system[n:, :n]
    is_drawn = B.sum(axis=0) @ (loop.K @ C.sum(axis=1)) <= _MOST_FEEDBACK_EDGES
    added = B @ loop.K @ C if is_drawn else sp.csr_array((n, n), dtype=bool)
    rows, columns = added.nonzero()
    links = [Links("feedback", rows, columns, BLUE, dashed=True)]
    marks = [Mark("holds a fixed mode", loop.fixed, OUTLINED)]
    fixed = "No fixed mode" if loop else f"Fixed modes in {count(len(loop.fixed), 'state')}"
    scene = Scene(A + added if E is None else A + added + E, B, label, marks=marks, links=links)
    return show(scene, f"{fixed} in the pattern with {count(loop.K.nnz, 'link')}", **drawing)


def _stems_and_cycles(matching: Ints) -> list[Links]:
    n = len(matching)
    heads = np.flatnonzero((matching >= 0) & (matching < n))
    matched = sp.csr_array((np.ones(len(heads)), (matching[heads], heads)), shape=(n, n))
    _, component = connected_components(matched, connection="strong")
    is_cyclic = (np.bincount(component)[component] > 1) | (matching == np.arange(n))
    stems = np.flatnonzero(~is_cyclic & (matching >= 0))
    cycles = np.flatnonzero(is_cyclic)
    return [
        Links("stem", stems, matching[stems], BLUE, is_background=True),
        Links("cycle", cycles, matching[cycles], GREEN, dashed=True, is_background=True),
    ]
