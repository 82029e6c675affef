"""The parts of a model, from a list of edges, a networkx or igraph graph, or a data frame."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.model.names import Names, frame_values
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.errors import ModelError, warn


def networkx_parts(graph: Any) -> dict[str, Any]:
    """Return the arguments of `build_model` for a networkx graph."""
    position = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data="weight"))
    sources = np.array([position[source] for source, _, _ in edges], dtype=np.int32)
    targets = np.array([position[target] for _, target, _ in edges], dtype=np.int32)
    A = edge_matrix(
        len(position), sources, targets, read_weights(edges), directed=graph.is_directed()
    )
    return {"A": A, "names": Names(tuple(position), keyed=True)}


def read_weights(edges: Sequence[tuple[Any, Any, Any]]) -> NDArray[Any] | None:
    """Return the weights of (source, target, weight or None), or None if no edge has one."""
    weighted = any(weight is not None for _, _, weight in edges)
    return np.array([_weight(*edge) for edge in edges]) if weighted else None


def edge_matrix(
    n: int, sources: Ints, targets: Ints, weights: NDArray[Any] | None, *, directed: bool
) -> Sparse:
    """Return A with ``A[target, source]`` for each edge; boolean if there are no weights.

    Parallel weights add up. An edge of weight zero is no edge, but edges that cancel still
    are one, and no matrix of values can say that: the weights are then dropped.
    """
    values = np.ones(len(sources), dtype=bool) if weights is None else weights
    if not directed:
        back = sources != targets
        sources, targets = np.r_[sources, targets[back]], np.r_[targets, sources[back]]
        values = np.r_[values, values[back]]
    A = _summed(n, targets, sources, values)
    if not A.data.all():
        A.eliminate_zeros()
        pattern = sp.csr_array((values != 0, (targets, sources)), shape=(n, n))
        pattern.eliminate_zeros()
        if pattern.nnz > A.nnz:
            warn(
                "The weights of some parallel edges cancel. Every edge is kept, and the network "
                "is treated as unweighted. Merge the parallel edges to use their values."
            )
            return pattern
    return A


def _summed(n: int, rows: Ints, columns: Ints, values: NDArray[Any]) -> Sparse:
    """Return the n × n matrix of these entries, in which repeated ones add up."""
    if values.dtype != bool or not values.all():
        return sp.csr_array((values, (rows, columns)), shape=(n, n))
    # With no values to carry along, sorting row and column as one integer is twice as fast.
    keys = rows.astype(np.int64) << 32 | columns
    keys.sort()
    indptr = np.searchsorted(keys, np.arange(n + 1, dtype=np.int64) << 32).astype(np.int32)
    matrix = sp.csr_array((values, keys.astype(np.int32), indptr), shape=(n, n))
    matrix.sum_duplicates()
    return matrix


def _weight(source: Any, target: Any, weight: Any) -> Any:
    if weight is None:
        return 1  # as networkx has it
    value: Any = weight
    if isinstance(weight, Number):
        value = complex(value) if np.iscomplexobj(value) else float(value)
        if np.isfinite(value):
            return weight if isinstance(weight, int) and abs(weight) < 2**62 else value
    raise ModelError(
        f"The edge {source!r} -> {target!r} has weight {weight!r}, which is not a finite number."
    )


def igraph_parts(graph: Any) -> dict[str, Any]:
    """Return the arguments of `build_model`. A vertex without a name is known by its index."""
    n, pairs = graph.vcount(), graph.get_edgelist()
    names = Names(range(n), keyed=True)
    # Graph.from_networkx keeps the nodes' keys in _nx_name.
    if found := [key for key in ("name", "_nx_name") if key in graph.vs.attributes()]:
        given = (index if name is None else name for index, name in enumerate(graph.vs[found[0]]))
        names = Names.given(given, keyed=True)
    weights = None
    if "weight" in graph.es.attributes():
        label, weighted = names.labels, zip(pairs, graph.es["weight"], strict=True)
        weights = read_weights([(label[u], label[v], weight) for (u, v), weight in weighted])
    sources, targets = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    A = edge_matrix(n, sources, targets, weights, directed=graph.is_directed())
    return {"A": A, "names": names}


def frame_parts(frame: Any) -> dict[str, Any]:
    """Return the arguments of `build_model`. The index names the states, and orders the columns."""
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    names = Names.given(rows)
    Names.given(columns)  # refuses repeated labels
    if unmatched := set(rows) ^ set(columns):
        label = next(label for label in columns + rows if label in unmatched)
        cause = (
            f"column {label!r} has no row" if label in columns else f"row {label!r} has no column"
        )
        raise ModelError(
            "A data frame is read as the square matrix A, so its rows and columns must have the "
            f"same labels. The {cause}. For a list of edges use from_edges, "
            "and for a CSV file with names in its first column, read_csv(path, index_col=0)."
        )
    if rows != columns:
        position = {label: index for index, label in enumerate(columns)}
        frame = frame.iloc[:, [position[label] for label in rows]]
    if rows and all(getattr(dtype, "fill_value", None) == 0 for dtype in frame.dtypes):
        A = sp.csr_array(frame.sparse.to_coo())
    else:
        A = frame_values(frame)
    return {"A": A, "names": None if rows == list(range(len(rows))) else names}
