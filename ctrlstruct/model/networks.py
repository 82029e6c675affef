"""A model from a network, given as an adjacency matrix or as a list of edges."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.model import matrices
from ctrlstruct.model.adapters import graphs
from ctrlstruct.model.adapters.graphs import edge_matrix, read_weights
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names, frame_values, is_frame, locate_labels
from ctrlstruct.support.arrays import Ints, is_instance
from ctrlstruct.support.errors import ModelError, warn

_USUAL_HEADINGS = ("source", "target"), ("from", "to"), ("src", "dst")


def from_adjacency(matrix: Any, *, nodes: Iterable[Hashable] | None = None) -> Model:
    """Make a model from an adjacency matrix whose rows are the sources of the edges.

    networkx and igraph write adjacency matrices this way. The model's A is the transpose.

    Parameters
    ----------
    matrix : matrix or pandas.DataFrame
        ``matrix[i, j]`` is the weight of the edge from node i to node j. In a boolean matrix
        the edges have no values. The columns of a frame are aligned to its rows by label.
    nodes : iterable, optional
        A distinct name for each node. By default, the labels of a frame, or else 0, 1, 2, ...
        If they are a frame's own labels in another order, the frame is put in that order.

    Returns
    -------
    Model

    Raises
    ------
    ModelError
        If the matrix is not square, or an entry is not finite.

    See Also
    --------
    as_model : A model from A itself, whose rows are the targets, or from a graph.
    from_edges : A model from a list of edges.

    Examples
    --------
    >>> path = cs.from_adjacency([[0, 1, 0], [0, 0, 1], [0, 0, 0]], nodes=["a", "b", "c"])
    >>> cs.minimum_inputs(path).states
    ('a',)
    """
    names = None if nodes is None else Names.given(nodes, keyed=True)
    if is_frame(matrix):
        own = Names.given(matrix.index.tolist(), keyed=True)
        if names is not None and set(names.take()) == set(own.take()):
            matrix = matrix.iloc[locate_labels(names.take(), own, "nodes")]
        matrix, names = graphs.frame_parts(matrix)["A"], own if names is None else names
    elif is_instance(matrix, "igraph", "Matrix"):
        matrix = matrix.data
    A = matrices.read_matrix(matrix, "The adjacency matrix")
    if A.shape[0] != A.shape[1]:
        raise ModelError(f"The adjacency matrix must be square, but it has shape {A.shape}.")
    names = Names(range(A.shape[0]), keyed=True) if names is None else names
    return build_model(matrices.transpose(A).copy(), names=names)


def from_edges(
    edges: Any, *, columns: Sequence[Hashable] | None = None, directed: bool = True
) -> Model:
    """Make a model from a list of edges, in which the source of an edge drives its target.

    Parameters
    ----------
    edges : pandas.DataFrame, array or iterable
        A row for each edge: ``(source, target)`` or ``(source, target, weight)``.
    columns : sequence of two or three, optional
        The source, the target and perhaps the weight, by their headings or their positions from
        0. By default a frame's columns ``source``, ``target`` and ``weight`` are taken
        (``from`` and ``to``, or ``src`` and ``dst``, will do too), or else its first two.
    directed : bool, default True
        If False, each edge runs both ways.

    Returns
    -------
    Model
        Its states are the nodes, in the order in which they first appear, and its A is sparse.
        The weights of parallel edges add up. Without weights, the edges have no values.

    Raises
    ------
    ModelError
        If a column is unknown, a node is missing, or a weight is not a finite number.

    See Also
    --------
    from_adjacency : A model from an adjacency matrix.
    load : A model from a file of edges.

    Examples
    --------
    >>> fork = cs.from_edges([("hub", "left"), ("hub", "right")])
    >>> cs.classify_states(fork).always
    ('hub',)
    """
    if not isinstance(directed, bool | np.bool_):
        raise TypeError(f"directed must be True or False, not {directed!r}.")
    if columns is not None and (isinstance(columns, str) or len(columns) not in (2, 3)):
        raise ValueError("columns must list the source, the target and perhaps the weight.")
    ends, names, weights = (_read_frame if is_frame(edges) else _read_rows)(edges, columns)
    sources, targets = ends.reshape(-1, 2).T.astype(np.int32, order="C")
    A = edge_matrix(len(names), sources, targets, weights, directed=directed)
    return build_model(A, names=names)


def _read_frame(frame: Any, columns: Any) -> tuple[Ints, Names, NDArray[Any] | None]:
    """Return the source and the target of each edge in turn, the nodes, and any weights."""
    import pandas as pd

    source, target, *weight = (frame.iloc[:, at] for at in _taken(list(frame.columns), columns))
    if source.dtype == target.dtype and isinstance(source.dtype, np.dtype):
        both = np.column_stack([source, target]).ravel()
    else:
        in_turn = np.arange(2 * len(frame)).reshape(2, -1).T.ravel()
        both = pd.concat([source, target], ignore_index=True).array.take(in_turn)
    ends, nodes = pd.factorize(both)
    if ends.min(initial=0) < 0:
        raise _missing_node(int(ends.argmin()) // 2)
    are_integers = isinstance(nodes, np.ndarray) and nodes.dtype.kind in "iu"
    names = Names(
        nodes if are_integers else tuple(pd.Index(nodes, tupleize_cols=False).tolist()), keyed=True
    )
    if not weight:
        return ends, names, None
    values = frame_values(weight[0].to_frame())[:, 0]
    if values.dtype.kind in "biufc" and np.isfinite(values).all():
        return ends, names, matrices.read_matrix(values[None], "The weights")[0] * 1
    return ends, names, read_weights(list(zip(source, target, weight[0], strict=True)))


def _read_rows(edges: Any, columns: Any) -> tuple[Ints, Names, NDArray[Any] | None]:
    """Do what `_read_frame` does, for pairs or triples."""
    is_other = isinstance(edges, str | bytes | Mapping) or hasattr(edges, "columns")
    if is_instance(edges, "networkx.classes.reportviews", "OutEdgeView"):
        edges = edges(data="weight")  # or the key of a parallel edge would pass for its weight
    elif is_other or not isinstance(edges, Iterable) or sp.issparse(edges):
        raise TypeError(
            f"edges must be a pandas frame, or pairs or triples, not {type(edges).__name__}. "
            "For a file use load, and for a graph as_model."
        )
    triples = []
    for row, edge in enumerate(edges.tolist() if isinstance(edges, np.ndarray) else edges):
        if not isinstance(edge, tuple | list | np.ndarray) or (
            columns is None and len(edge) not in (2, 3)
        ):
            raise ModelError(f"Edge {row:,} is {edge!r}, which is not a pair or a triple.")
        if columns is not None:
            edge = [edge[at] for at in _taken(list(range(len(edge))), columns)]
        source, target, weight = edge[0], edge[1], edge[2] if len(edge) == 3 else None
        if source is None or target is None or source != source or target != target:
            raise _missing_node(row)
        triples.append((source, target, weight.get("weight") if type(weight) is dict else weight))
    position: dict[Hashable, int] = {}
    ends = [position.setdefault(node, len(position)) for edge in triples for node in edge[:2]]
    return np.array(ends, dtype=np.int32), Names(tuple(position), keyed=True), read_weights(triples)


def _taken(headings: list[Any], columns: Any) -> list[int]:
    """Return the positions of the source, the target and any weight among a table's columns."""
    if len(headings) < 2:
        raise ModelError(f"A list of edges needs two columns, but this one has {len(headings)}.")
    if columns is not None:
        return list(locate_labels(columns, Names.given(headings, noun="column"), "columns"))
    words = [str(heading).strip().lower() for heading in headings]
    if words == ["0", "1", "2"]:
        return [0, 1, 2]
    usual = [pair for pair in _USUAL_HEADINGS if set(pair) <= set(words)]
    taken = [words.index(word) for word in usual[0]] if usual else [0, 1]
    if "weight" in words and words.index("weight") not in taken:
        taken.append(words.index("weight"))
    if len(taken) < len(headings):
        used = [headings[at] for at in taken]
        left = ", ".join(repr(heading) for heading in headings if heading not in used)
        warn(
            f"The edges run from {used[0]!r} to {used[1]!r}, and these columns are left out: "
            f"{left}. To confirm that, pass columns={used}. A third entry names the weights."
        )
    return taken


def _missing_node(row: int) -> ModelError:
    return ModelError(f"Edge {row:,} has no source or no target (edges count from 0).")
