"""What a picture of a graph must show, whichever view shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ctrlstruct.plotting.drawing.canvas import PALE, SILVER, VERMILION
from ctrlstruct.support.arrays import Floats, Ints, Sparse
from ctrlstruct.support.side import ACTUATORS, Side

PLAIN_EDGE = -1
ONE_WAY = -2

# One state can have both styles at once, and they differ in print without colour.
HATCHED: dict[str, Any] = {"facecolor": PALE, "edgecolor": SILVER, "hatch": "/////", "lw": 0}
OUTLINED: dict[str, Any] = {"facecolor": (VERMILION, 0.13), "edgecolor": VERMILION, "lw": 1.8}


class Mark(NamedTuple):
    """A set of states that stands out."""

    name: str
    states: Ints
    look: dict[str, Any]

    @property
    def heading(self) -> str:
        """Its name and size."""
        return f"{self.name} ({len(self.states):,})"


class Links(NamedTuple):
    """A set of edges that stands out: the entries of [A B] at `rows` and `columns`.

    Links that only explain the answer are background: a large picture colours them, but does not
    point them out.
    """

    name: str
    rows: Ints
    columns: Ints
    colour: str
    dashed: bool = False
    is_background: bool = False


class DrawnEdges(NamedTuple):
    """The edges to draw. Of the two ways between a pair of nodes, one stands for both."""

    tails: Ints  # as `Scene.graph` has them
    heads: Ints
    kinds: Ints  # the position in the scene's links, or PLAIN_EDGE
    reverse: Ints  # the same for the other way, or ONE_WAY if that is absent

    def take(self, which: Ints) -> "DrawnEdges":
        """Return some of the edges."""
        return DrawnEdges(*(part[which] for part in self))


class Label(Protocol):
    """Names a node, and reads the user's positions of the states."""

    def __call__(self, node: int) -> str:
        """Return the name of a state or, after them, of a signal."""

    def points(self, positions: Any) -> Floats:
        """Return a row of coordinates for each state."""


@dataclass(eq=False)
class Scene:
    """A graph whose nodes are the n states and then the model's own inputs.

    Empty marks and links are left out. Where two marks meet, the later is drawn over the earlier.
    """

    A: Sparse
    B: Sparse
    label: Label
    side: Side = ACTUATORS  # for sensors, A and B are transposes, and inputs are outputs
    marks: Sequence[Mark] = ()
    links: Sequence[Links] = ()
    arrows: Ints = field(default_factory=lambda: np.empty(0, dtype=int))  # states with a new input
    signals_exist: bool = True  # False if some columns of B are only proposed

    def __post_init__(self) -> None:
        self.marks = [mark for mark in self.marks if len(mark.states)]
        self.links = [links for links in self.links if len(links.rows)]

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def plain_edge(self) -> str:
        """What a legend calls the edges that do not stand out."""
        return "other edge" if self.links else "edge"

    @cached_property
    def graph(self) -> Sparse:
        """The adjacency matrix as csgraph reads it: a row for each edge's tail."""
        entries = sp.hstack([self.A, self.B], format="csr")
        entries.resize((entries.shape[1], entries.shape[1]))
        return sp.csr_array(entries.T)

    @cached_property
    def edges(self) -> DrawnEdges:
        """The edges of `graph`. Of two opposite ones, that which stands out more is kept."""
        tails, heads = (ends.astype(np.int64) for ends in self.graph.nonzero())
        size = self.graph.shape[0]
        forward = heads * size + tails
        backward = tails * size + heads
        kinds = np.full(len(tails), PLAIN_EDGE)
        reverse = np.where(np.isin(backward, forward) & (tails != heads), PLAIN_EDGE, ONE_WAY)
        for position, links in enumerate(self.links):
            marked = links.rows.astype(np.int64) * size + links.columns
            kinds[np.isin(forward, marked)] = position
            reverse[np.isin(backward, marked) & (tails != heads)] = position
        is_kept = (kinds > reverse) | ((kinds == reverse) & (tails < heads))
        return DrawnEdges(tails, heads, kinds, reverse).take(np.flatnonzero(is_kept))
