"""DIMACS and METIS graphs. Both say what they merged or dropped."""

import re
from contextlib import suppress

import numpy as np

from ...backends.array_types import Array
from ...backends.arrays import first_true
from ...errors import InputError
from ...inputs.named import Graph
from ..files.integers import Lines, parse_integers
from ..files.limits import check_claim
from ..files.source import line_at

DIMACS_HEADER = re.compile(rb"(?mi)^[ \t]*p[ \t]+(?:edges?|col|sp)[ \t]+(\d{1,18})[ \t]+(\d{1,18})[ \t]*$")
SNAP_HEADER = re.compile(rb"(?:[#%].*\n){0,30}#[ \t]*(?:Nodes:.*Edges:|FromNodeId)")


def read_dimacs(text: bytes, keep_repeats: bool) -> Graph:
    if not (header := DIMACS_HEADER.search(text)):
        raise InputError("there is no DIMACS problem line, such as 'p edge 5 4'")
    place, n, promised = f"line {line_at(text, header.start())}", int(header[1]), int(header[2])
    check_claim(place, n, 0)
    text = b"\n" + text.lower()
    text = re.sub(rb"\n[ \t]+", b"\n", text) if b"\n " in text or b"\n\t" in text else text
    for letter, meaning in zip(b"cpnea", b"%%%  ", strict=True):  # comments and vertex weights go, edges stay
        text = text.replace(b"\n%c" % letter, b"\n%c" % meaning)
    lines = parse_integers(text[1:]).filled()
    if (bad := (lines.count < 2) | (lines.count > 3)).any():
        raise InputError(f"line {lines.number[first_true(bad)]} must be an edge, such as 'e 1 2'")
    ends = first_two(lines)
    _check_vertices(ends.ravel(), n, lines.number.repeat(2))
    notes = [f"{place} promises {promised:,} edges, but {len(ends):,} follow"]
    return Graph.simplified(
        ends - 1,
        range(1, n + 1),
        notes * (promised not in (len(ends), len(ends) / 2)),
        keep_repeats=keep_repeats,
    )


def read_metis(text: bytes, keep_repeats: bool) -> Graph:
    """Weights are read past."""
    ends, n = _metis_arcs(parse_integers(text))
    return Graph.simplified(ends[ends[:, 0] <= ends[:, 1]], range(1, n + 1), keep_repeats=keep_repeats)


def is_metis_graph(lines: Lines, unless_square: bool) -> bool:
    """With as many edges as vertices, a METIS graph is also a sensible hMETIS hypergraph."""
    with suppress(InputError):
        _, header, body = lines.split_header()
        if (
            len(header) > 1
            and 0 < 2 * header[1] <= len(body.values)
            and not (unless_square and header[0] == header[1])
        ):
            ends, _ = _metis_arcs(lines, is_guess=True)
            return not (ends[:, 0] == ends[:, 1]).any()
    return False


def _metis_arcs(lines: Lines, is_guess: bool = False) -> tuple[Array, int]:
    """Each edge in both directions, and the number of vertices."""
    number, header, body = lines.split_header()
    n, m, style, weights = [*header, 0, 0, 0][:4]
    if not 2 <= len(header) <= 4 or f"{style:03}".strip("01") or style > 111:
        raise InputError(
            f"line {number} is no METIS header: expected counts of vertices and edges, then the format"
        )
    check_claim(f"line {number}", n, 0)
    skipped, stride = style // 100 + style // 10 % 10 * min(max(weights, 1), 2**31), 1 + style % 10
    if is_guess and len(body.values) != 2 * m * stride + n * skipped:
        raise InputError("the numbers do not add up")
    if (body.count > 0).sum() == n:
        body = body.filled()
    if len(body.count) < n or body.count[n:].any():
        found = max(min(len(body.count), n), np.flatnonzero(body.count).max(initial=-1) + 1)
        raise InputError(f"line {number} promises {n} vertices, but {found} lines follow; correct the header")
    count = body.count[:n]
    if (bad := (count < skipped) | ((count - skipped) % stride != 0)).any():
        raise InputError(f"line {body.number[first_true(bad)]} has too few numbers for the format {style:03}")
    offset = np.arange(len(body.values)) - (count.cumsum() - count + skipped).repeat(count)
    neighbour, vertex = (
        body.values[(offset >= 0) & (offset % stride == 0)],
        np.arange(n).repeat((count - skipped) // stride),
    )
    _check_vertices(neighbour, n, body.number[vertex])
    neighbour = neighbour.astype(np.int64) - 1
    if not np.array_equal(np.sort(there := vertex * n + neighbour), np.sort(back := neighbour * n + vertex)):
        k = first_true(~np.isin(there, back))
        if there[k] not in back:
            raise InputError(
                f"line {body.number[vertex[k]]} lists {neighbour[k] + 1} as a neighbour of {vertex[k] + 1}, "
                "but not the other way round; METIS lists each edge at both ends"
            )
    if len(vertex) not in (2 * m, m) and (found := int((vertex <= neighbour).sum())) != m:
        raise InputError(f"line {number} promises {m} edges, but {found} follow; correct the header")
    return np.column_stack([vertex, neighbour]), n


def first_two(lines: Lines) -> Array:
    start = (lines.count.cumsum() - lines.count)[lines.count > 1]
    return np.column_stack([lines.values[start], lines.values[start + 1]])


def _check_vertices(vertices: Array, n: int, line: Array) -> None:
    if (bad := (vertices < 1) | (vertices > n)).any():
        k = first_true(bad)
        raise InputError(
            f"line {line[k]} has vertex {vertices[k]}, but they run from 1 to {n}; correct it or the header"
        )
