"""Almost any text can be read as sets of names.

Where that format was only guessed, refuse what looks otherwise.
"""

import re

from ...errors import InputError
from ..files.integers import without_comments
from ..files.source import line_at, quoted
from ..tables.cells import SAMPLE, is_number
from ..tables.headers import is_header

SEPARATORS = bytes.maketrans(b",;\t", b"   ")
# The start of this much text decides.
START = 2**18
_FOREIGN = {
    "JSON": rb'\A\s*\[\s*[\[{"\d]',
    "XML or HTML": rb"\A\s*<[?!a-zA-Z][^\n]*>",
    "a formula in conjunctive normal form": rb"(?m)^p w?cnf \d",
    "a DIMACS flow problem": rb"(?m)^p (?:min|max|asn) \d",
    "ARFF": rb"(?mi)^@relation\b",
    "GML or DOT": rb"(?m)^[ \t]*+(?:strict )?(?:di)?graph\b(?:[^\n\[{]*+[\[{]|[^\n]*+\s*+[\[{])",
    "a Pajek network": rb"(?mi)^\*vertices \d",
    "LIBSVM": rb"\A(?:[-+\d.,]+(?: \w+:[-+\d.e]+)+ ?\n){2}",
    "a pointer of Git LFS": rb"\Aversion https://git-lfs",
    "a Markdown table": rb"(?m)^\|? ?:?-{3,}:? ?\|",
}
_AS_SETS = "if each line is a set, use --format sets"


def refuse_lookalikes(text: bytes) -> None:
    start = text[: text.rfind(b"\n", 0, START) + 1] or text[:START] + b"\n"
    for name, pattern in _FOREIGN.items():
        if found := re.search(pattern, start):
            raise InputError(
                f"line {line_at(start, found.end() - 1)} looks like {name}, which is not read; {_AS_SETS}"
            )
    bare = without_comments(start).translate(SEPARATORS)
    _refuse_grids(start, [line.decode(errors="replace").split() for line in bare.split(b"\n")[:SAMPLE]])
    _refuse_strays(bare)


def _refuse_grids(text: bytes, lines: list[list[str]]) -> None:
    """Lines of one length that repeat numbers are a matrix, and those under a header a table."""
    rows = [cells for cells in lines if cells]
    if len({len(cells) for cells in rows}) == 1 and all(
        is_number(cell) for cells in rows for cell in cells[:20]
    ):
        if 2 * sum(len(set(cells)) < len(cells) for cells in rows) > len(rows):
            raise InputError(
                f"its lines repeat numbers, as those of a matrix do; use --format dense, or {_AS_SETS}"
            )
        return
    for separator in "\t", ";", ",", None:
        rows = [
            line.split(separator)
            for line in text.decode(errors="replace").split("\n")[:SAMPLE]
            if line.strip()
        ]
        rows = [[cell.strip() for cell in cells] for cells in rows if not cells[0].startswith("#")]
        is_grid = len(rows) > 2 and len({len(cells) for cells in rows}) == 1 and len(rows[0]) > 1
        if (
            is_grid
            and any(map(is_number, rows[1]))
            and not any(map(is_number, rows[0]))
            and is_header(rows[0], rows[1:])
        ):
            raise InputError(f"line 1 looks like the header of a table; use --format table, or {_AS_SETS}")


def _refuse_strays(text: bytes) -> None:
    """Names are fine, but not a title above numbers, nor a table of decimals."""
    stray = re.search(rb"[^\d \t\n]", text)
    if not stray:
        return
    begin, end = text.rfind(b"\n", 0, stray.start()) + 1, text.index(b"\n", stray.start())
    rest = text[:begin] + text[end:]
    if (not rest.translate(None, b"0123456789 \n") and rest.strip()) or (
        not text.translate(None, b"0123456789.+-eE \t\n") and b"." in text
    ):
        raise InputError(
            f"line {line_at(text, begin)} holds {quoted(text[begin:end])} among whole numbers or decimals; "
            "start a title with #, use --format dense for a matrix, or name the format 'sets'"
        )
