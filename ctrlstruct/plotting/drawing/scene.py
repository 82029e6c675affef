"""What a picture of a graph must show, whichever view shows it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.plotting.drawing.canvas import PALE, SILVER, VERMILION
from ctrlstruct.support.arrays import Ints, Sparse

# One state can wear both looks at once, and they differ in print without colour.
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


@dataclass(eq=False)
class Scene:
    """A graph whose nodes are the n states and then the model's own inputs.

    Attributes
    ----------
    label : callable
        The name of a node.
    marks, links : sequence
        Empty ones are left out. Where two marks meet, the later is drawn over the earlier.
    arrows : array of int
        The states that get a new input.
    dual : bool
        Whether A and B are transposes, so that edges run the other way and inputs are outputs.
    """

    A: Sparse
    B: Sparse
    label: Callable[[int], str]
    marks: Sequence[Mark]
    links: Sequence[Links]
    arrows: Ints
    dual: bool = False

    def __post_init__(self) -> None:
        self.marks = [mark for mark in self.marks if len(mark.states)]
        self.links = [links for links in self.links if len(links.rows)]

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def signal(self) -> str:
        """What a column of B is to the user."""
        return "output" if self.dual else "input"

    @property
    def signal_key(self) -> str:
        """What a legend calls the columns of B."""
        return f"existing {self.signal}"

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

    def emphasis(self, tails: Ints, heads: Ints) -> Ints:
        """Return for each edge of `graph` its position in `links`, or -1."""
        size = self.graph.shape[0]
        found = np.full(len(tails), -1)
        for position, links in enumerate(self.links):
            found[np.isin(heads * size + tails, links.rows * size + links.columns)] = position
        return found
