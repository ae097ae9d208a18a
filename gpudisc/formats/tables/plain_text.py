"""Some fields of a large table of plain text, by Arrow's parser, which is far quicker than `TextTable`.

`TextTable` still reads the first lines, and so decides the dialect and the header. A table is *plain* if it
is UTF-8 and each further line is one full record. Any other is left to `TextTable`, which can name a fault.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...errors import InputError, collected_warnings, warn
from ..files.extras import arrow, has_arrow
from ..files.reading import Reading
from .delimited import TextTable, read_table

# The first lines, of about this many bytes, decide how the table is read. A smaller table is read whole.
HEAD_BYTES = 2**17
# `TextTable` tidies these away, and Arrow would not.
_TIDIED = "\N{NO-BREAK SPACE}".encode(), "\ufeff".encode()


class PlainFields(NamedTuple):
    """The cells of some fields, as chunked arrays of Arrow, without outer spaces."""

    values: dict[str, Any]
    lines: range
    decimal_mark: str | None


def plain_fields(data: bytes, names: Sequence[str], reading: Reading, suffix: str) -> PlainFields | None:
    """Return the fields with these names, or None if the table is small or not plain."""
    head_end = data.find(b"\n", HEAD_BYTES) + 1
    if not head_end or not has_arrow():
        return None
    try:
        with collected_warnings() as notes:
            head = read_table(data[:head_end], reading, suffix)
        fields = list(map(head.find, names))
    except InputError:
        return None
    if not _suits_arrow(data, head) or (cells := _parsed(data, head, fields)) is None:
        return None

    lines = range(int(head.lines[0]), int(head.lines[0]) + len(cells[0]))
    compute = arrow().compute
    has_empty_cell = any(compute.min(compute.binary_length(each)).as_py() == 0 for each in cells)
    if has_empty_cell or lines[-1] != _last_filled_line(data):
        return None
    for note in notes:
        warn(note)
    return PlainFields(dict(zip(fields, cells, strict=True)), lines, head.decimal_mark)


def _suits_arrow(data: bytes, head: TextTable) -> bool:
    """Return whether Arrow would cut this text into the cells that `TextTable` finds."""
    separator = head.dialect.separator
    if head.text.encoding != "utf-8" or not separator.isascii() or not len(head.lines):
        return False
    if (
        b"\0" in data
        or b"\x1a" in data
        or (not data.isascii() and any(data.find(mark, 1) > 0 for mark in _TIDIED))
    ):
        return False
    space_before_quote = rb'(?m)(^|%s) +"' % re.escape(separator.encode())
    return not (
        head.dialect.has_quotes and b'"' in data and b' "' in data and re.search(space_before_quote, data)
    )


def _parsed(data: bytes, head: TextTable, fields: list[str]) -> list[Any] | None:
    """Return the cells of these fields, or None if a line has too few or too many."""
    pa = arrow()
    from pyarrow import csv

    places = [str(head.places[field]) for field in fields]
    layout = csv.ReadOptions(skip_rows=int(head.lines[0]) - 1, column_names=list(map(str, range(head.width))))
    dialect = csv.ParseOptions(
        delimiter=head.dialect.separator, quote_char='"' if head.dialect.has_quotes else False
    )
    as_text = csv.ConvertOptions(include_columns=places, column_types=dict.fromkeys(places, pa.string()))
    try:
        batches = csv.open_csv(pa.BufferReader(data), layout, dialect, as_text)
        trimmed = [[pa.compute.utf8_trim_whitespace(batch[place]) for place in places] for batch in batches]
    except pa.ArrowException:
        return None
    return [pa.chunked_array(chunks) for chunks in zip(*trimmed, strict=True)]


def _last_filled_line(data: bytes) -> int:
    end = len(data) - len(data[-HEAD_BYTES:]) + len(data[-HEAD_BYTES:].rstrip(b"\r\n"))
    return data.count(b"\n", 0, end) + 1
