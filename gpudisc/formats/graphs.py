"""Graphs: DIMACS, METIS and edge lists. All give a simple graph, and say what they merged or dropped."""

import re
from contextlib import suppress

import numpy as np

from ..backends.array_types import (
    Array,
)
from ..backends.arrays import first_true
from ..errors import InputError
from ..inputs.named import Graph
from .integers import Lines, parse_integers, scan_integers
from .limits import check_claim
from .names import named_lines
from .source import line_at

DIMACS_HEADER = re.compile(rb"(?mi)^[ \t]*p[ \t]+(?:edges?|col|sp)[ \t]+(\d{1,18})[ \t]+(\d{1,18})[ \t]*$")
SNAP_HEADER = re.compile(rb"(?:[#%].*\n){0,30}#[ \t]*(?:Nodes:.*Edges:|FromNodeId)")
_TITLES = {"source", "target", "from", "to", "src", "dst", "node1", "node2", "node_1", "node_2", "id1", "id2"}


def read_dimacs(text: bytes) -> Graph:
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
    ends = _first_two(lines)
    _check_vertices(ends.ravel(), n, lines.number.repeat(2))
    notes = [f"{place} promises {promised:,} edges, but {len(ends):,} follow"]
    return Graph.simplified(ends - 1, range(1, n + 1), notes * (promised not in (len(ends), len(ends) / 2)))


def read_metis(text: bytes) -> Graph:
    """Weights are read past."""
    ends, n = _metis_arcs(parse_integers(text))
    return Graph.simplified(ends, range(1, n + 1), mirrored=int((ends[:, 0] != ends[:, 1]).sum()) // 2)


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


def read_edges(text: bytes) -> Graph:
    """Two vertices on each line, by number or name. One alone is an isolated vertex, and more are data."""
    lines = scan_integers(text, commas=True)
    names: list[str] | None = None
    if lines is None or lines.is_padded or lines.values.max(initial=0) >= 10**18:
        lines, names = named_lines(re.sub(rb"[ \t]+\{.*\}[ \t]*(?=\n)", b"", text))  # NetworkX's attributes
    lines, notes = lines.filled(), []
    if len(lines.count) > 1 and _is_title(lines, names):
        notes.append(f"line {lines.number[0]} was taken for a header")
        lines = lines.split_header()[2]
    if not len(lines.count):
        notes.append("the file lists no edges")
    pairs = lines.count > 1
    if (bad := pairs & (lines.count != lines.count[pairs].min(initial=2**62))).any():
        k = first_true(bad)
        raise InputError(
            f"line {lines.number[k]} holds {lines.count[k]} fields, unlike other edges; expected two vertices"
        )
    if lines.count.max(initial=0) > 2:
        notes.append("fields after the first two were ignored")
    start = lines.count.cumsum() - lines.count
    used, number = np.unique(
        np.r_[_first_two(lines).ravel(), lines.values[start[~pairs]]], return_inverse=True
    )
    labels = used.tolist() if names is None else [names[k] for k in used.tolist()]
    if all(isinstance(label, str) and re.fullmatch(r"0|[1-9][0-9]{0,17}", label) for label in labels):
        used, rank = np.unique(np.array(labels, np.int64), return_inverse=True)
        labels, number = used.tolist(), rank[number]
    return Graph.simplified(number[: 2 * pairs.sum()].reshape(-1, 2), labels, notes)


def _is_title(lines: Lines, names: list[str] | None) -> bool:
    """Whether the first line names the fields, or counts the vertices and edges."""
    _, first, rest = lines.split_header()
    if names is None:
        return len(first) == 2 and 3 <= len(rest.count) == first[1] and first[0] >= rest.values.max()
    is_number = np.array([name.isdecimal() for name in names])
    return {names[k].lower() for k in first[:2]} <= _TITLES or bool(
        not is_number[first[:2]].any() and rest.count.min() > 1 and is_number[_first_two(rest)].all()
    )


def _first_two(lines: Lines) -> Array:
    start = (lines.count.cumsum() - lines.count)[lines.count > 1]
    return np.column_stack([lines.values[start], lines.values[start + 1]])


def _check_vertices(vertices: Array, n: int, line: Array) -> None:
    if (bad := (vertices < 1) | (vertices > n)).any():
        k = first_true(bad)
        raise InputError(
            f"line {line[k]} has vertex {vertices[k]}, but they run from 1 to {n}; correct it or the header"
        )
