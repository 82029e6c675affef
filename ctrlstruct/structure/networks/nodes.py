"""What each node of a network means for its control."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.algorithms.graphs.bipartite import Graph, Matching
from ctrlstruct.algorithms.graphs.capacity import free_shares
from ctrlstruct.algorithms.graphs.components import reach
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.algorithms.graphs.node_measures import centralities, removal_changes
from ctrlstruct.core.problem import require_diagonal_mass
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.matrices import nonzeros
from ctrlstruct.model.model import jacobian_notes
from ctrlstruct.model.names import Names
from ctrlstruct.structure.networks.alternatives import CLASSES
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Ints, Mask
from ctrlstruct.support.errors import check_count
from ctrlstruct.support.printing import Chart, Summary, Table, TabularReport, count

MEASURES = "driver", "capacity", "centrality", "removal", "profile"
_FROM_ONE_MATCHING = "driver", "removal", "profile"
_Array = TypeVar("_Array", bound=NDArray[Any])


@dataclass(frozen=True, eq=False, repr=False)
class NodeMeasures(TabularReport, Chart):
    """Read-only arrays in the order of `states`. Each is computed when it is first needed.

    Attributes
    ----------
    measures : tuple of str
        The measures that the table and the plot show.
    samples : int
        The number of samples behind `capacity`.

    Examples
    --------
    >>> cs.node_measures([[0, 0, 0], [1, 0, 0], [1, 0, 0]]).driver.tolist()
    ['always', 'sometimes', 'sometimes']
    """

    measures: tuple[str, ...]
    samples: int
    _printed: tuple[str, ...]
    _graph: Graph
    _names: Names
    _seed: int
    _model_notes: list[str]

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                _frozen(value)

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The names of the nodes."""
        return self._names.take()

    @property
    def unmatched(self) -> int:
        """The number of nodes that a maximum matching of A leaves unmatched: the driver nodes."""
        return len(self._matching.free_rows())

    @cached_property
    def driver(self) -> NDArray[np.str_]:
        """Whether the node is left unmatched ``"always"``, ``"sometimes"`` or ``"never"``."""
        return _frozen(np.array(CLASSES).take(self._classes))

    @cached_property
    def capacity(self) -> Floats:
        """The estimated share of all the smallest sets of unmatched nodes that hold the node."""
        return _frozen(np.array(self._sampled[0]))

    @cached_property
    def capacity_error(self) -> Floats:
        """The standard error of `capacity`. It is 0 where that is exactly 0 or 1 by its class."""
        return _frozen(np.array(self._sampled[1]))

    @cached_property
    def centrality(self) -> Ints:
        """The generic dimension of the subspace that one input on the node controls."""
        return _frozen(centralities(self._graph))

    @cached_property
    def removal(self) -> Ints:
        """The change in `unmatched` when the node is removed: -1, 0 or 1."""
        return _frozen(removal_changes(self._graph, self._matching, self._missable).astype(int))

    @cached_property
    def profile(self) -> tuple[float, float, float]:
        """The shares of `unmatched` due to sources, surplus sinks and the rest; 0 if it is 0."""
        drives = np.zeros(self._graph.rows, dtype=bool)
        drives[self._graph.indices] = True
        sources, sinks = int(np.sum(self._classes == 2)), int(np.sum(~drives))
        ends = max(sources, sinks)
        total = max(self.unmatched, 1)
        return sources / total, (ends - sources) / total, (self.unmatched - ends) / total

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.charts import plot_measures

        title = self._headline if drawing["title"] is None else drawing["title"]
        values = {name: getattr(self, name) for name in self.measures}
        return plot_measures(self._graph, values, drawing["ax"], title)

    @cached_property
    def _matching(self) -> Matching:
        return maximum(self._graph)

    @cached_property
    def _missable(self) -> Mask:
        return reach(self._graph, self._matching, self._matching.free_rows())[0]

    @cached_property
    def _classes(self) -> Ints:
        """Positions in `CLASSES`. Any node that something drives can be matched."""
        return np.asarray(self._missable.astype(np.int8) + (np.diff(self._graph.indptr) == 0))

    @cached_property
    def _sampled(self) -> Floats:
        found = np.zeros((2, self._graph.rows))
        undecided = self._classes == 1
        found[0, self._classes == 2] = 1
        if undecided.any():
            rng = np.random.default_rng(self._seed)
            shares = free_shares(self._graph, self._matching, undecided, self.samples, rng)
            found[:, undecided] = shares
        return found

    @property
    def _headline(self) -> str:
        nodes = count(len(self._names), "node")
        return f"A maximum matching leaves {self.unmatched:,} of {nodes} unmatched, as drivers."

    def _table(self) -> Table:
        columns: dict[str, Any] = {"state": self.states}
        for name in self.measures:
            if name != "profile":
                columns[name] = getattr(self, name)
            if name == "capacity":
                columns["capacity_error"] = self.capacity_error
        return Table(columns)

    def _fact(self, measure: str) -> str:
        if measure == "driver":
            never, sometimes, always = np.bincount(self._classes, minlength=3)
            return f"{always:,} always, {sometimes:,} sometimes, {never:,} never"
        if measure == "removal":
            fewer, same, more = np.bincount(self.removal + 1, minlength=3)
            return f"{more:,} add a driver, {same:,} change nothing, {fewer:,} save a driver"
        if measure == "profile":
            shares = "{:.1%} sources, {:.1%} surplus sinks, {:.1%} the rest".format(*self.profile)
            return shares if self.unmatched else "none, as there are no drivers"
        if measure == "capacity":
            error, samples = self.capacity_error.max(initial=0), count(self.samples, "sample")
            return f"from {samples}, with standard errors up to {error:.2g}" if error else "exact"
        most = self.centrality.max(initial=0)
        best = self._names.listing(np.flatnonzero(self.centrality == most))
        return f"one input controls up to {count(int(most), 'dimension')}, at " + best

    def _summary(self) -> Summary:
        notes = self._names.notes if "centrality" in self._printed else []
        if self._printed != self.measures:
            later = "Capacity and centrality take longer, so they are printed only if "
            notes = [Text(later, Option("measures"), " names them. A table or a plot has them.")]
        facts = [(name, self._fact(name)) for name in self._printed]
        return Summary(self._headline, facts, [*notes, *self._model_notes])


def node_measures(
    model: Any,
    *,
    measures: str | Iterable[str] | None = None,
    samples: int = 1000,
    rng: int | np.random.Generator | None = None,
    tol: float = 0,
) -> NodeMeasures:
    """Find each node's driver class, capacity, control centrality and effect of removal.

    Parameters
    ----------
    model, tol
        As in `as_model`. Only the pattern of A counts, and any inputs are ignored.
    measures : str or iterable of str, optional
        Those to compute now, of ``"driver"``, ``"capacity"``, ``"centrality"``, ``"removal"``
        and ``"profile"``. By default all are available, and each is computed when it is needed.
    samples : int, default 1000
        How many sets of unmatched nodes are drawn to estimate the capacity.
    rng : int or numpy.random.Generator, optional
        The source of those samples. By default a fixed seed, so that the answer repeats.

    Returns
    -------
    NodeMeasures

    See Also
    --------
    classify_states : The classes for actuated states, which must also reach every node.
    classify_edges : The same kind of question for edges.

    Notes
    -----
    The measures are those of Jia et al., Nat. Commun. 4, 2002 (2013) for `driver`; Jia and
    Barabási, Sci. Rep. 3, 2354 (2013) for `capacity`; Liu, Slotine and Barabási, PLoS ONE 7,
    e44459 (2012) for `centrality`; Vinayagam et al., PNAS 113, 4976 (2016) for `removal`; and
    Ruths and Ruths, Science 343, 1373 (2014) for `profile`.

    Examples
    --------
    >>> fork = cs.as_model([[0, 0, 0], [1, 0, 0], [1, 0, 0]], states=["hub", "left", "right"])
    >>> cs.node_measures(fork, measures=["driver", "centrality"])
    A maximum matching leaves 2 of 3 nodes unmatched, as drivers.
      driver:     1 always, 2 sometimes, 0 never
      centrality: one input controls up to 2 dimensions, at hub
    """
    asked = _read_measures(measures)
    samples = check_count("samples", samples)
    seed = int(np.random.default_rng(0 if rng is None else rng).integers(2**63))
    plant = read_model(model, tol=tol)
    require_diagonal_mass(plant, "node_measures")
    graph = Graph.of(nonzeros(plant.A))
    printed = asked or _FROM_ONE_MATCHING
    notes = jacobian_notes(plant)
    result = NodeMeasures(asked or MEASURES, samples, printed, graph, plant.names, seed, notes)
    for name in asked:
        getattr(result, name)
    return result


def _read_measures(measures: Any) -> tuple[str, ...]:
    if measures is None:
        return ()
    is_several = isinstance(measures, Iterable) and not isinstance(measures, str)
    asked = list(measures) if is_several else [measures]
    wrong = [name for name in asked if not (isinstance(name, str) and name in MEASURES)]
    if wrong or not asked:
        found = f"not {wrong[0]!r}" if wrong else "but it is empty"
        raise ValueError(f"measures must name some of {', '.join(MEASURES)}, {found}.")
    return tuple(dict.fromkeys(map(str, asked)))


def _frozen(array: _Array) -> _Array:
    array.flags.writeable = False
    return array
