"""Telling a text file's format from its name and content."""

import re

from ..errors import InputError, warn
from ..options import FORMATS
from .files.integers import scan_integers
from .graphs.dimacs_metis import DIMACS_HEADER, SNAP_HEADER, is_metis_graph
from .matrices.amounts import JSON_AMOUNTS, is_list_of_amounts
from .matrices.hmetis import hmetis_signs
from .matrices.matrix_market import BANNER
from .matrices.patoh import is_patoh
from .tables.json_lines import TWO_OBJECTS

# Headers are sought in this much text.
START = 2**16
# A list of this many sets, all of two numbers, is an edge list.
MANY_PAIRS = 1000
_EXTENSIONS = {
    "hmetis": ".hgr .hmetis",
    "patoh": ".patoh .u",
    "mps": ".mps",
    "lp": ".lp",
    "parquet": ".parquet .pq",
    "excel": ".xlsx .xlsm",
    "jsonl": ".jsonl .ndjson",
    "mtx": ".mtx .mm",
    "npz": ".npz .npy",
    "sets": ".txt .dat .sets",
    "hif": ".json .hif",
    "table": ".csv .tsv .tab",
    "dimacs": ".col .clq .dimacs",
    "metis": ".graph .metis",
    "edges": ".edges .edgelist .el",
}


def format_by_name(extension: str) -> str | None:
    return next((name for name, known in _EXTENSIONS.items() if extension in known.split()), None)


def detect(text: bytes, extension: str, is_graph: bool) -> str:
    """A header that names its format wins over the file's name. `is_graph` turns plain lists into edges."""
    named, start = format_by_name(extension), text[:START]
    if BANNER.match(start):
        return "mtx"
    if named in (None, "sets", "hif") and TWO_OBJECTS.match(text):
        return "jsonl"
    if named in (None, "sets", "hif") and JSON_AMOUNTS.match(start):
        return "amounts"
    if named in (None, "sets"):
        if DIMACS_HEADER.search(start):
            return "dimacs"
        if SNAP_HEADER.match(start):
            return "edges"
        if re.match(rb'\s*\{\s*["}]', start):
            return "hif"
        if re.search(rb"(?m)^ROWS[ \t]*\n[ \t]+[NELG][ \t]", start):
            return "mps"
        if re.search(rb"(?mi)^[ \t]*(?:subject to|s\.t\.)[ \t]*$", start) and re.search(
            rb"(?mi)^[ \t]*(?:min|max)", start
        ):
            return "lp"
        if not is_graph and is_list_of_amounts(text):
            return "amounts"
    if named is None:
        named = _by_content(text)
    if (
        named == "sets"
        and not is_graph
        and _is_all_pairs(start[: start.rfind(b"\n") + 1])
        and _is_all_pairs(text)
    ):
        warn("all lines hold two numbers, so they were read as edges; for sets, name the format 'sets'")
        return "edges"
    return "edges" if is_graph and named in ("sets", "table") else named


def _is_all_pairs(text: bytes) -> bool:
    lines = scan_integers(text, commas=True)
    if lines is None or len(lines.values) < 2 * MANY_PAIRS:
        return False
    return bool((lines.filled().count == 2).all()) and hmetis_signs(lines) < 2


def _by_content(text: bytes) -> str:
    if (lines := scan_integers(text, commas=False)) is not None:
        if is_metis_graph(lines, unless_square=True):
            return "metis"
        if is_patoh(lines):
            return "patoh"
        if (signs := hmetis_signs(lines)) == 1:
            raise InputError(
                "line 1 may be the header of a damaged hMETIS file; name the format, 'hmetis' or 'sets'"
            )
        return "hmetis" if signs else "sets"
    widths = {len(re.findall(rb"[,;\t]", line)) for line in text[:START].split(b"\n")[:-1] if line.strip()}
    if len(widths) == 1 and widths != {0}:
        raise InputError(
            f"it may be a table or a list of sets; name the format (--format), one of {', '.join(FORMATS)}"
        )
    return "sets"
