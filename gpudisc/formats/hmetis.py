"""hMETIS hypergraphs: a header, a line for each hyperedge, then any vertex weights."""

import warnings

import numpy as np

from ..backends.interface import Array
from ..errors import InputError
from ..problems.canonical import MOST_ROWS_OR_COLUMNS, NamedMatrix, first_true
from .integers import Lines, incidence, parse_integers

MOST_WEIGHT = 2**53


def read_hmetis(text: bytes) -> NamedMatrix:
    """An entry is its hyperedge's weight times its vertex's."""
    (m, n, style), body = _split_header(parse_integers(text))
    has_edge_weights, has_vertex_weights = style % 10 == 1, style >= 10
    body = _promised_lines(body, m, n if has_vertex_weights else 0)
    count, used = body.count[:m], int(body.count[:m].sum())
    is_pin = np.arange(len(body.values)) < used
    if has_edge_weights:
        is_pin[(count.cumsum() - count)[count > 0]] = False
    if (bad := is_pin & ((body.values < 1) | (body.values > n))).any():
        at = first_true(bad)
        raise InputError(
            f"line {body.line_of(at)} has vertex {body.values[at]}, but vertices run from 1 to {n}"
        )
    if (bad := body.values > MOST_WEIGHT).any():
        raise InputError(
            f"line {body.line_of(first_true(bad))} has a weight above 2^53, which float64 would round"
        )
    if (bad := body.count[m:] != 1).any():
        raise InputError(f"line {body.number[m + first_true(bad)]} must hold exactly one vertex weight")

    sizes = np.maximum(count - has_edge_weights, 0)
    matrix = incidence(sizes, body.values[is_pin] - 1, n)
    kept: Array = np.diff(matrix.indptr)
    if (repeats := kept < sizes).any():
        first = body.number[first_true(repeats)]
        warnings.warn(
            f"{repeats.sum()} hyperedge(s) repeat a vertex, first on line {first}; it counts once",
            stacklevel=3,
        )
    if has_edge_weights:
        matrix.data *= body.values[:used][~is_pin[:used]].repeat(kept[count > 0])
    if has_vertex_weights:
        matrix.data *= body.values[used:][matrix.indices]
    matrix.eliminate_zeros()
    return NamedMatrix(matrix, range(1, m + 1), range(1, n + 1))


def could_be_hmetis(lines: Lines) -> bool:
    """Whether the first line works as a header for the rest."""
    try:
        (m, n, style), body = _split_header(lines)
        _promised_lines(body, m, n if style >= 10 else 0)
    except InputError:
        return False
    return m > 0 and bool(style or ((body.values >= 1) & (body.values <= n)).all())


def _split_header(lines: Lines) -> tuple[tuple[int, int, int], Lines]:
    if not len(lines.values):
        raise InputError("there is no header; hMETIS begins with the numbers of hyperedges and of vertices")
    k = first_true(lines.count > 0)
    header = lines.values[: lines.count[k]].tolist()
    if len(header) not in (2, 3) or header[2:] not in ([], [0], [1], [10], [11]):
        raise InputError(
            f"line {lines.number[k]} is no hMETIS header: expected counts of hyperedges and vertices, "
            "and optionally the format 0, 1, 10 or 11"
        )
    m, n, style = [*header, 0][:3]
    if max(m, n) > MOST_ROWS_OR_COLUMNS:
        raise InputError(
            f"line {lines.number[k]} claims {m:,} x {n:,}; the limit is {MOST_ROWS_OR_COLUMNS:,} each"
        )
    return (m, n, style), Lines(lines.values[len(header) :], lines.count[k + 1 :], lines.number[k + 1 :])


def _promised_lines(body: Lines, edges: int, weights: int) -> Lines:
    """Blank lines are empty hyperedges only if the header's count needs them."""
    filled, promised = body.count > 0, edges + weights
    if filled.sum() == promised:
        return Lines(body.values, body.count[filled], body.number[filled])
    if len(filled) >= promised and not filled[promised:].any():
        if not filled[:edges].all():
            first = body.number[first_true(~filled)]
            warnings.warn(f"blank lines, from line {first} on, count as empty hyperedges", stacklevel=4)
        return Lines(body.values, body.count[:promised], body.number[:promised])
    also = f" and {weights} vertex weights" if weights else ""
    raise InputError(
        f"the header promises {edges} hyperedges{also}, but {filled.sum()} lines follow; "
        "correct the header, or check that the file is complete"
    )
