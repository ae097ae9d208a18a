"""From any accepted graph to numbered edges."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Int32s
from ..backends.arrays import distinct, first_true, segment_ids, widened
from ..backends.memory import library_of, move
from ..engine.reductions.coloring.edges import renumbered
from ..errors import InputError
from .foreign import PLAIN, adapted, members_of
from .matrices import check_indices, compress
from .named import Graph, MatrixLike, NamedMatrix, as_labels

MOST_EDGES = 2**30 - 1


class ListsEdges(Protocol):
    """A rustworkx graph. NetworkX's are iterable."""

    def edge_list(self) -> Iterable[Any]: ...


GraphLike: TypeAlias = MatrixLike | Iterable[Any] | ListsEdges


class Edges(NamedTuple):
    labels: Array  # in the caller's order
    ends: Int32s  # the same, with vertices numbered from 0

    @property
    def shape(self) -> tuple[int, int]:
        """As a matrix with a column for each edge. Vertices without one take no space."""
        return 0, len(self.ends)

    @property
    def entries(self) -> int:
        return 2 * len(self.ends)


def edges_of(graph: Any) -> Edges:
    graph = adapted(graph)
    if isinstance(graph, NamedMatrix):
        graph = graph_of(graph)
    if isinstance(graph, Graph):
        edges, ends = graph.edges, graph.ends
    elif sp.issparse(graph) or (library_of(graph) is not np and hasattr(graph, "format")):
        edges = ends = _upper_triangle(graph)
    elif (
        library_of(graph) is not np
        or (hasattr(graph, "__array__") and np.ndim(graph) == 2)
        or isinstance(graph, np.ndarray)
        or hasattr(graph, "columns")
    ):
        edges = ends = _checked_array(library_of(graph).asarray(graph).copy())
        if edges.dtype.kind == "O":
            edges, ends = _from_pairs(edges.tolist())
    elif hasattr(graph, "edge_list"):  # rustworkx, whose vertices are their indices
        edges = ends = np.array(graph.edge_list(), np.int64).reshape(-1, 2)
    else:  # in NetworkX, calling `edges` gives a pair for each parallel edge too
        edges, ends = _from_pairs(graph.edges() if hasattr(graph, "adj") else graph)
    if ends.dtype == np.float32:
        ends = widened(ends)
    if len(ends) > MOST_EDGES:
        raise InputError(f"the graph has {len(ends):,} edges; the most is {MOST_EDGES:,}")
    if (loops := ends[:, 0] == ends[:, 1]).any():
        k = first_true(loops)
        raise InputError(
            f"edge {k} is a self-loop at vertex {edges[k].tolist()[0]!r}, which no colour can suit"
        )
    return Edges(edges, renumbered(ends))


def graph_of(system: NamedMatrix, *, keep_repeats: bool = False) -> Graph:
    """A file that was read as a matrix: symmetric adjacency, or else sets of two vertices."""
    matrix, count = system.matrix, np.diff(system.matrix.indptr)
    if system.is_sets and count.max(initial=0) <= 2:
        start = matrix.indptr[:-1][count > 0]
        ends = np.column_stack([matrix.indices[start], matrix.indices[start + count[count > 0] - 1]])
        return Graph.simplified(ends, system.column_names, keep_repeats=keep_repeats)
    if system.is_sets:
        i = first_true(count > 2)
        raise InputError(
            f"set {system.row_names[i]!r} has {count[i]} members, so it is no edge; name the format 'edges'"
        )
    return Graph.simplified(_upper_triangle(matrix), system.row_names)


def _upper_triangle(matrix: Any) -> Array:
    """Entries only say whether an edge is there."""
    xp, rows = library_of(matrix), compress(matrix)
    if (n := rows.shape[0]) != rows.shape[1]:
        raise InputError(f"an adjacency matrix must be square, but this one is {n} x {rows.shape[1]}")
    check_indices(rows.column, n, "column", rows.start, "row")
    present = xp.flatnonzero(rows.entry)
    row, column = (
        segment_ids(rows.start, rows.entries)[present].astype(np.int64),
        rows.column[present].astype(np.int64),
    )
    above = distinct((row * n + column)[xp.flatnonzero(row <= column)])
    below = distinct((column * n + row)[xp.flatnonzero(row >= column)])
    if len(above) != len(below) or (above != below).any():
        i, j = divmod(int(np.setxor1d(move(above, np), move(below, np))[0]), n)
        raise InputError(
            f"the adjacency matrix is not symmetric: it has only one of ({i}, {j}) and ({j}, {i})"
        )
    return xp.stack([above // max(n, 1), above % max(n, 1)]).T.copy()


def _checked_array(edges: Array) -> Array:
    if not edges.size and edges.shape[1:] in ((), (2,)):
        return edges.astype(np.int64).reshape(0, 2)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise InputError(
            f"edges must have shape (edges, 2), not {edges.shape}; give an adjacency matrix as a sparse one"
        )
    if edges.dtype.kind == "f" and (missing := (edges != edges).ravel()).any():
        raise InputError(f"edge {first_true(missing) // 2} has NaN for a vertex")
    return edges


def _from_pairs(pairs: Any) -> tuple[Array, Array]:
    if isinstance(pairs, str | bytes) or not hasattr(pairs, "__iter__"):
        raise InputError(
            f"expected a graph, a sparse matrix or pairs of vertices, not {type(pairs).__name__}"
        )
    seen: dict[Any, int] = {}
    numbers = []
    for k, pair in enumerate(pairs):
        try:
            u, v = [pair] * 3 if isinstance(pair, str) else pair  # two letters are no pair
            if type(u) not in PLAIN or type(v) not in PLAIN:
                u, v = members_of((u, v))
            numbers += [seen.setdefault(u, len(seen)), seen.setdefault(v, len(seen))]
        except (TypeError, ValueError):
            raise InputError(f"edge {k} is {pair!r:.60}; expected a pair of hashable vertices") from None
        if u is None or v is None or u != u or v != v:
            raise InputError(f"edge {k} is {pair!r:.60}, which lacks a vertex")
    labels, ends = as_labels(list(seen)), np.array(numbers, np.int64).reshape(-1, 2)
    return labels[ends], labels[ends] if labels.dtype.kind == "i" else ends
