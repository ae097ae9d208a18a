"""Edge lists: two vertices on each line, by number or name.

One alone is an isolated vertex, and more are data.
"""

import csv
import re

import numpy as np

from ...backends.array_types import Array
from ...backends.arrays import first_true
from ...errors import InputError
from ...inputs.named import Graph
from ..files.integers import Lines, scan_integers
from ..files.names import named_lines
from ..files.reading import Reading
from ..tables.cells import SAMPLE, marks_of, warn_of_near_matches
from ..tables.delimited import read_table
from ..tables.table import Table
from .dimacs_metis import first_two

_ENDS = [
    *[("source", "target"), ("from", "to"), ("src", "dst"), ("u", "v"), ("head", "tail"), ("start", "end")],
    *[("node1", "node2"), ("node_1", "node_2"), ("id1", "id2"), ("id_1", "id_2"), ("fromnodeid", "tonodeid")],
]
# Single letters and common words name vertices as often as fields.
_TITLES = {title for pair in _ENDS for title in pair} - {"u", "v", "head", "tail", "start", "end"}
# A list of names would close such a gap up, and take a weight for an end.
_EMPTY_CELL = re.compile(rb"[,;\t](?: *+|\"\")[,;\t\n]|\n[,;]")


def read_edges(text: bytes, reading: Reading, is_named_table: bool) -> Graph:
    if reading.separator or (reading.header is not False and _needs_fields(text)):
        return edges_in(read_table(text, reading._replace(header=reading.header is not False)), reading)
    if is_named_table and _EMPTY_CELL.search(text) and not _has_title(text) and b"#" not in text[:1]:
        return edges_in(
            read_table(
                text,
                reading._replace(
                    header=_begins_with_titles(text) or None if reading.header is None else reading.header
                ),
            ),
            reading,
        )
    if is_named_table and _has_title(text):
        return edges_in(read_table(text, reading), reading)
    lines = scan_integers(text, commas=True)
    names: list[str] | None = None
    if lines is None or lines.is_padded or lines.values.max(initial=0) >= 10**18:
        lines, names = named_lines(_without_attributes(text))
    lines, notes, has_header = lines.filled(), [], reading.header
    if has_header is None and len(lines.count) == 1:
        has_header = _begins_with_titles(text)
    elif has_header is None and len(lines.count) > 1:
        has_header = _is_header(lines, names)
        if has_header is None and not is_named_table:
            notes.append(f"line {lines.number[0]} was taken for an edge; if it is a header, use --header")
        elif has_header is not False:
            has_header = True
            notes.append(f"line {lines.number[0]} was taken for a header (if it is an edge, use --no-header)")
    if has_header and len(lines.count):
        lines = lines.split_header()[2]
    pairs = lines.count > 1
    if (bad := pairs & (lines.count != lines.count[pairs].min(initial=2**62))).any():
        k = first_true(bad)
        raise InputError(
            f"line {lines.number[k]} holds {lines.count[k]} fields, unlike other edges; expected two vertices"
        )
    if lines.count.max(initial=0) > 2:
        notes.append("fields after the first two were ignored")
    if is_named_table and not pairs.all():
        notes.append(f"line {lines.number[first_true(~pairs)]} holds one cell, which counts as a vertex")
    start = lines.count.cumsum() - lines.count
    return _graph(first_two(lines), lines.values[start[~pairs]], names, notes, reading)


def edges_in(table: Table, reading: Reading) -> Graph:
    """The ends are in the fields that are named as such, or else in the first two that are no index."""
    named = {field.lower(): field for field in table.fields}
    fields = next(([named[u], named[v]] for u, v in _ENDS if u in named and v in named), None)
    notes = []
    if fields is None:
        fields = [
            field for field in table.fields if not (table.header_line and re.fullmatch(r"field\d+", field))
        ][:2]
        notes = [f"the ends were taken from {fields}; to choose, head two fields source and target"] * (
            len(named) > 2
        )
    if len(fields) < 2 and len(table.lines):
        raise InputError(f"an edge needs two fields, but the table has {table.fields}")
    seen = {"": 0}
    ends = np.array(
        [[seen.setdefault(cell, len(seen)) for cell in table.keys(f)] for f in fields], np.int64
    ).T.reshape(-1, 2)
    is_edge = ends.min(axis=1) > 0
    alone = ends[~is_edge].max(axis=1, initial=0)
    if len(alone):
        notes.append(
            f"{len(alone):,} record(s), from line {table.lines[first_true(~is_edge)]} on, lack an end"
        )
    return _graph(ends[is_edge], alone[alone > 0], list(seen), notes, reading)


def _graph(ends: Array, alone: Array, names: list[str] | None, notes: list[str], reading: Reading) -> Graph:
    """Vertices are numbers, or offsets into the names."""
    used, number = np.unique(np.r_[ends.ravel(), alone], return_inverse=True)
    labels = used.tolist() if names is None else [names[k] for k in used.tolist()]
    if all(isinstance(label, str) and re.fullmatch(r"0|[1-9][0-9]{0,17}", label) for label in labels):
        used, rank = np.unique(np.array(labels, np.int64), return_inverse=True)
        labels, number = used.tolist(), rank[number]
    elif names is not None:
        warn_of_near_matches(labels[: 10 * SAMPLE], "vertices")
    notes = notes + ["the file lists no edges"] * (not len(number))
    return Graph.simplified(
        number[: ends.size].reshape(-1, 2), labels, notes, keep_repeats=reading.keep_repeats
    )


def _without_attributes(text: bytes) -> bytes:
    """NetworkX writes them in braces, at the end of a line."""
    if b"{" not in text:
        return text
    lines = text.split(b"\n")
    for k, line in enumerate(lines):
        if line.rstrip().endswith(b"}") and (found := re.search(rb"[ \t]\{", line)):
            lines[k] = line[: found.start()]
    return b"\n".join(lines)


def _begins_with_titles(text: bytes) -> bool:
    cells = re.split(rb"[,;\s]++", text[:200].strip().lower().replace(b'"', b""))
    return len(cells) > 1 and {cell.decode(errors="replace") for cell in cells[:2]} <= _TITLES


def _needs_fields(text: bytes) -> bool:
    """Whether the first line is a header of more than two fields that does not begin with the ends."""
    line = text[: min(text.find(b"\n"), 2**16)].decode(errors="replace").lower()
    for separator in ",;\t":
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
        has_ends = any(set(pair) <= set(cells) and list(pair) != cells[:2] for pair in _ENDS)
        if len(cells) > 2 and (
            has_ends or (not cells[0] and not any(map(str.isdecimal, cells)) and all(cells[1:]))
        ):
            return True
    return False


def _has_title(text: bytes) -> bool:
    """Whether the first line is a hint for Excel, or one cell of several words above lines of more."""
    lines = [line for line in text[: 2**16].split(b"\n") if line.strip(b" \t,;") and line[:1] not in b"#%"]
    cells = [[cell for cell in re.split(rb"[,;\t]", line) if cell.strip()] for line in lines[:20]]
    if len(cells) < 3:
        return False
    return b"sep=" in lines[0][:5] or (len(cells[0]) == 1 < len(cells[-2]) and b" " in cells[0][0].strip())


def _is_header(lines: Lines, names: list[str] | None) -> bool | None:
    """Whether the first line names the fields, or counts the vertices and edges. None if it may."""
    _, first, rest = lines.split_header()
    if names is None:
        return len(first) == 2 and 3 <= len(rest.count) == first[1] and first[0] >= rest.values.max()
    is_number = np.array([name.isdecimal() for name in names])
    if {names[k].lower() for k in first[:2]} <= _TITLES:
        return True
    if len(first) < 2 or is_number[first[:2]].any() or rest.count.min() < 2:
        return False
    ends = first_two(rest)
    if is_number[ends].all() or (
        len(first) > 2 and not marks_of(names[first[2]]) and is_number[rest.values[2 :: len(first)]].all()
    ):
        return True
    return False if np.isin(first[:2], ends).any() else None
