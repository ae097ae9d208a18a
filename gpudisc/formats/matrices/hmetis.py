"""hMETIS hypergraphs: a header, a line for each hyperedge, then any vertex weights."""

from typing import NamedTuple

import numpy as np

from ...backends.arrays import first_true
from ...errors import InputError, warn
from ...inputs.named import NamedMatrix
from ...inputs.ones import store_entries
from ..files.integers import Lines, incidence, parse_integers
from ..files.limits import check_claim
from ..graphs.dimacs_metis import is_metis_graph

MOST_WEIGHT = 2**53


class Layout(NamedTuple):
    edges: int
    vertices: int
    first_vertex: int
    has_edge_weights: bool
    has_vertex_weights: bool


def read_hmetis(text: bytes, ignore_weights: bool) -> NamedMatrix:
    """Read a hypergraph. An entry is its hyperedge's weight times its vertex's, which is also a size."""
    lines = parse_integers(text)
    if is_metis_graph(lines, unless_square=True):
        raise InputError(
            "this is a METIS graph, whose lines list neighbours, and not hMETIS; name the format 'metis'"
        )
    (m, n, style), body = _split_header(lines)
    has_edge_weights, has_vertex_weights = style % 10 == 1, style >= 10
    body = promised_lines(body, m, n if has_vertex_weights else 0)
    if (bad := body.count[m:] != 1).any():
        raise InputError(f"line {body.number[m + first_true(bad)]} must hold exactly one vertex weight")
    layout = Layout(
        m, n, first_vertex=1, has_edge_weights=has_edge_weights, has_vertex_weights=has_vertex_weights
    )
    return hypergraph_of(body, layout, ignore_weights)


def hypergraph_of(body: Lines, layout: Layout, ignore_weights: bool) -> NamedMatrix:
    """From a line for each hyperedge, and then any vertex weights."""
    m, n, base, has_edge_weights, has_vertex_weights = layout
    has_weights = has_edge_weights or has_vertex_weights
    count, used = body.count[:m], int(body.count[:m].sum())
    heads = (count.cumsum() - count)[count > 0] if has_edge_weights else count[:0]
    pins = np.delete(body.values[:used], heads) if has_edge_weights else body.values[:used]
    if len(pins) and not base <= pins.min() <= pins.max() < n + base:
        at = np.delete(np.arange(used), heads)[first_true((pins < base) | (pins >= n + base))]
        raise InputError(
            f"line {body.line_of(at)} has vertex {body.values[at]}, but vertices run from {base} to "
            f"{n + base - 1}; "
            + ("add 1 to each if they count from 0" if body.values[at] == 0 else "correct it or the header")
        )
    if has_weights and body.values.max(initial=0) > MOST_WEIGHT:
        line = body.line_of(first_true(body.values > MOST_WEIGHT))
        raise InputError(
            f"line {line} has a weight above 2^53, which float64 would round; scale the weights down"
        )

    lengths = np.maximum(count - 1, 0) if has_edge_weights else count
    pins -= base
    matrix = incidence(lengths, pins, n)
    if matrix.nnz < len(pins):
        repeats = np.diff(matrix.indptr) < lengths
        first = body.number[first_true(repeats)]
        warn(f"{repeats.sum()} hyperedge(s) repeat a vertex, first on line {first}; it counts once")
    if has_weights and not ignore_weights:
        store_entries(matrix)
        if has_edge_weights:
            matrix.data *= body.values[heads].repeat(np.diff(matrix.indptr)[count > 0])
        if has_vertex_weights:
            matrix.data *= body.values[used:][matrix.indices]
        matrix.eliminate_zeros()
    vertex_weights = body.values[used:] if has_vertex_weights and not ignore_weights else body.values[:0]
    sizes = vertex_weights.astype(np.float64) if (vertex_weights != vertex_weights[:1]).any() else None
    return NamedMatrix(matrix, range(1, m + 1), range(base, n + base), is_sets=True, column_sizes=sizes)


def hmetis_signs(lines: Lines) -> int:
    """How many of two things fit the first line as a header: the count of lines, and the vertices."""
    if not len(lines.values):
        return 0
    _, header, body = lines.split_header()
    if not _is_header(header) or not header[0]:
        return 0
    m, n, style = [*header, 0][:3]
    filled = np.flatnonzero(body.count)
    promised = m + n * (style >= 10)
    lines_fit = len(filled) == promised or (len(body.count) >= promised > filled.max(initial=0))
    vertices_fit = (
        lines_fit if style else len(filled) > 0 and 1 <= body.values.min() <= body.values.max() <= n
    )
    return int(lines_fit) + int(vertices_fit)


def _is_header(header: list[int]) -> bool:
    return len(header) in (2, 3) and header[2:] in ([], [0], [1], [10], [11])


def _split_header(lines: Lines) -> tuple[tuple[int, int, int], Lines]:
    number, header, body = lines.split_header()
    if not _is_header(header):
        raise InputError(
            f"line {number} is no hMETIS header: expected counts of hyperedges and vertices, "
            "and optionally the format 0, 1, 10 or 11"
        )
    m, n, style = [*header, 0][:3]
    check_claim(f"line {number}", m, n)
    return (m, n, style), body


def promised_lines(body: Lines, edges: int, weights: int) -> Lines:
    """Blank lines are empty hyperedges only if the header's count needs them."""
    filled, promised = body.count > 0, edges + weights
    if filled.sum() == promised:
        return body.filled()
    if len(filled) >= promised and not filled[promised:].any():
        if not filled[:edges].all():
            warn(f"blank lines, from line {body.number[first_true(~filled)]} on, count as empty hyperedges")
        return Lines(body.values, body.count[:promised], body.number[:promised])
    also = f" and {weights} vertex weights" if weights else ""
    place = f"the first extra one is line {body.number[filled][promised]}" if filled.sum() > promised else ""
    raise InputError(
        f"the header promises {edges} hyperedges{also}, but {filled.sum()} lines follow "
        f"({place or f'the file ends at line {body.number.max(initial=1)}'}); "
        "correct the header, or check that the file is complete"
    )
