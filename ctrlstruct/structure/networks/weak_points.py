"""The inputs and links whose loss alone ends structural controllability."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import FREE
from ctrlstruct.algorithms.graphs.components import source_components
from ctrlstruct.algorithms.graphs.dominators import bottlenecks
from ctrlstruct.algorithms.graphs.edge_classes import essentials
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.core.candidates import Candidates, read_side
from ctrlstruct.core.problem import Problem
from ctrlstruct.model.names import Names
from ctrlstruct.structure.networks.edges import Edges, edge_columns, edge_listing
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import GraphPicture, Summary, Table, TabularReport, count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import Side


@dataclass(frozen=True, eq=False, repr=False)
class WeakPoints(TabularReport, GraphPicture):
    """The inputs and links that a model needs to stay structurally controllable.

    With ``sensors=True``, read outputs for inputs and observable for controllable.

    Attributes
    ----------
    links : sequence of pairs
        Each nonzero of A whose loss alone ends structural controllability, as
        ``(source, target)``. Its ``indices`` is an array of the same pairs' positions.

    Examples
    --------
    >>> weak = cs.weak_points([[0, 0], [1, 0]], [1, 0])
    >>> weak.inputs, weak.links
    (('u[0]',), ((0, 1),))
    """

    links: Edges
    _inputs: Ints
    _problem: Problem

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs whose loss alone ends structural controllability."""
        return tuple(self._problem.signals[column] for column in self._inputs.tolist())

    @property
    def outputs(self) -> tuple[str, ...]:
        """The same as `inputs`, for ``sensors=True``."""
        return self.inputs

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.graphs import plot_weak_points

        side = self._problem.side
        links = np.column_stack(side.arrow(*self.links.indices.T))
        drawing |= {"inputs": self._inputs, "links": links, "side": side}
        return plot_weak_points(*self._problem.scenery, **drawing)

    def _table(self) -> Table:
        """Return a row for each weak signal, which has only one end, and then for each link."""
        side, links = self._problem.side, edge_columns(self.links)
        kinds = [side.signal] * len(self.inputs) + ["link"] * len(self.links)
        columns: dict[str, Any] = {"kind": kinds}
        ends = side.arrow(self.inputs, [None] * len(self.inputs))
        for end, signals in zip(links, ends, strict=True):
            columns[end] = np.fromiter((*signals, *links[end]), dtype=object)
        return Table(columns, indexed=False)

    def _holds_for(self, other: Problem) -> bool:
        found = _find(other)
        return found.inputs == self.inputs and found.links == self.links

    def _summary(self) -> Summary:
        problem, side = self._problem, self._problem.side
        notes = [*problem.round_off_notes(self._holds_for), *problem.model_notes()]
        signals = count(len(problem.signals), side.signal)
        links = count(problem.A.nnz, "link")
        if not (self.inputs or self.links):
            return Summary(
                f"No weak points: the model stays structurally {side.goal} without any one of "
                f"its {signals} and {links}.",
                notes=notes,
            )
        if self.inputs:
            spares = Call(side.call("minimum").name, (Option("failures", 1),))
            advice = f" finds the {side.signal}s to add so that any one may fail."
            notes.insert(0, Text(spares, advice))
        return Summary(
            f"Structural {side.quality} ends with the loss of any one of these: "
            f"{len(self.inputs):,} of {signals}, and {len(self.links):,} of {links}.",
            [
                (f"{side.signal}s", Names(problem.signals).listing(self._inputs)),
                ("links", edge_listing(self.links)),
            ],
            [*problem.names.notes, *notes] if self.links else notes,
        )


def weak_points(
    model: Any, B: Any = None, *, sensors: bool = False, C: Any = None, tol: float = 0
) -> WeakPoints:
    """Find each input and each link whose loss alone ends structural controllability.

    This takes near-linear time after one matching.

    Parameters
    ----------
    model, B, C, tol
        As in `as_model`.
    sensors : bool, default False
        Whether to ask for the outputs and links that structural observability needs.

    Returns
    -------
    WeakPoints

    Raises
    ------
    ModelError
        If the model is not structurally controllable to begin with, or its E is singular
        whatever the values.

    See Also
    --------
    minimum_inputs : With `failures`, the inputs to add so that any may fail.
    verify : With `failures`, the same losses of inputs at the model's own values.
    classify_edges : The edges that matter to the number of signals.

    Notes
    -----
    A loss breaks one of Lin's two conditions. Either every matching of all the rows of ``[A B]``
    uses what is lost, which an alternating search shows, or every path to some state does, which
    the dominators show. A link is a nonzero of A, the diagonal included; E is never lost.

    Examples
    --------
    >>> A = [[-1, 0, 0], [1, -2, 0], [1, 1, -3]]
    >>> cs.weak_points(cs.as_model(A, [1, 0, 0], states=["a", "b", "c"]))
    Structural controllability ends with the loss of any one of these: 1 of 1 input, and 1
    of 6 links.
      inputs: u[0]
      links:  a -> b
    minimum_inputs(..., failures=1) finds the inputs to add so that any one may fail.
    """
    side = Side.of(sensors)
    plant = read_side(model, side, B, C, tol=tol)
    problem = Problem.of(plant, Candidates.of(plant, side))
    with Progress("Weak points", 1, brief=problem.graph.is_small):
        return _find(problem)


def _find(problem: Problem) -> WeakPoints:
    A, pencil, side = problem.A, problem.pencil, problem.side
    if pencil is not None and pencil.blocks is not None:
        raise ModelError(
            Text(Call("weak_points"), " needs a nonsingular E, but this one is singular.")
        )
    matching = maximum(problem.graph)
    if len(matching.free_rows()) or source_components(problem.links).members.rows:
        raise ModelError(
            f"Weak points are defined only for a structurally {side.goal} model, and this one is "
            f"not structurally {side.goal}. " + Text(side.asking("diagnose"), " shows what fails.")
        )
    used, used_alike = essentials(problem.graph, matching)
    inputs, tail_of = bottlenecks(problem.links)
    if pencil is None:
        is_bridge = _entries(A, tail_of)
    else:  # a node is an equation, and an entry of E in the same place keeps the path open
        is_bridge = pencil.equation_of[A.indices] == np.repeat(tail_of, np.diff(A.indptr))
        is_bridge &= (2 * A.astype(np.int8) + A.multiply(problem.E)).data == 2
    mate_of = np.where(used_alike[matching.column_of], matching.column_of, FREE)
    links = Edges(A, problem.names, is_bridge | _entries(A, mate_of), side)
    return WeakPoints(links, np.union1d(inputs, np.flatnonzero(used[A.shape[0] :])), problem)


def _entries(A: Sparse, column_of: Ints) -> Mask:
    """Mark, in each row, the nonzero in the given column."""
    return np.asarray(A.indices == np.repeat(column_of, np.diff(A.indptr)))
