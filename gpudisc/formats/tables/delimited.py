"""CSV and TSV tables. Their text is kept, so that each record can be written back as it was."""

import copy
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np

from ...backends.array_types import Array, Int64s
from ...backends.arrays import first_true
from ...errors import InputError, warn
from ..files.reading import Reading
from ..files.source import Text, text_of
from .cells import SAMPLE, labels_of, marks_of, values_of
from .dialects import Dialect, guess_separator, lines_of
from .headers import commonest, counts_from_zero, data_section, is_header, title_rows
from .table import Table, unused_name

# Rows are turned into fields this many cells at a time, or this many rows. More would keep the garbage
# collector busy.
CHUNK_CELLS = 2**12
CHUNK_ROWS = 64
# DOS tools end a file with this.
END_MARK = "\x1a"
_UNCLOSED = "line {} opens a quotation that it does not close; if such marks are plain text, use --no-quotes"
_HINT = re.compile(r'"?sep=([^"\r\n])"?[\r\n]')  # Excel's


def read_table(data: bytes, reading: Reading, suffix: str = "") -> "TextTable":
    text, separator = text_of(data), reading.separator
    if separator is None:
        hint, usual = _HINT.match(text.content), "\t" if suffix in (".tsv", ".tab") else ","
        separator = hint[1] if hint else guess_separator(text.content, usual, reading.quotes is not False)

    def read(has_quotes: bool) -> TextTable:
        return TextTable(text, Dialect(separator, has_quotes), reading.header)

    table, doubt = None, None
    try:
        table = read(reading.quotes is not False)
        doubt = table.swallowing_line
    except InputError:
        if separator != "\t" or reading.quotes is not None or not (doubt := _first_quoted_line(text)):
            raise
        with suppress(InputError):
            table = read(False)
        if table is None:
            raise
    if doubt and reading.quotes is None:
        if separator == "\t" and table.dialect.has_quotes:  # many programs write such files without quoting
            with suppress(InputError):
                table = read(False)
        meaning = (
            "join lines; if not, use --no-quotes"
            if table.dialect.has_quotes
            else "be plain text; if not, use --quotes"
        )
        warn(f"line {doubt} has a quotation mark that may be stray. Such marks were taken to {meaning}")
    for note in table.notes:
        warn(note)
    return table


def _first_quoted_line(text: Text) -> int | None:
    return next((k for k, line in enumerate(lines_of(text.content), 1) if re.search('(^|\t) *"', line)), None)


class TextTable(Table):
    """Its *rows* are all that the text has: any title, the header, the records, and blank ones."""

    holds_text = True

    def __init__(self, text: Text, dialect: Dialect, has_header: bool | None) -> None:
        self.text, self.dialect, self._content = text, dialect, text.content.removesuffix(END_MARK)
        self.notes: list[str] = []
        self.has_hint = bool(_HINT.match(self._content))
        sample = self._sample()
        above = data_section([cells for _, cells in sample])
        sample = sample[above:]
        self.width = width = commonest(len(cells) for _, cells in sample)
        self._chunk_rows = max(CHUNK_CELLS // width, CHUNK_ROWS)
        title = title_rows([cells for _, cells in sample], width)
        (self.top, first), rest = sample[title], [cells for _, cells in sample[title + 1 :]]
        # R gives the records' names no heading.
        self.has_short_header = len(first) == width - 1 and any(cells[-1] for cells in rest)
        first = [""] * self.has_short_header + first

        self._scan(least_cells=len("".join("x" if cell else " " for cell in first).rstrip()))
        self.swallowing_line = self._checked_quotes()
        self._first_lines = np.r_[0, self._last_lines[:-1]] + 1
        if title := title + above:
            self.notes.append(f"skipped a title of {title} line(s) above line {self._first_lines[self.top]}")
        padded = [(cells + [""] * width)[:width] for cells in (first, *rest)]
        self.has_header = self._guess_header(padded[0], padded[1:]) if has_header is None else has_header
        self._find_records()
        self._name_fields(padded[0])

    def only(self, records: Int64s) -> Self:
        some = copy.copy(self)
        some.records, some.lines = self.records[records], self.lines[records]
        return some

    def cells(self, field: str) -> list[str]:
        if len(self.records) * self._chunk_rows < len(self.counts):
            return [self._cell(row, field) for row in self.records.tolist()]
        every = _tidied("\0".join(self._pieces[self.places[field]]))
        cells = list(map(str.strip, every.split("\0")))
        if len(self.records) == len(cells) - self.has_header:
            return cells[self.has_header :]
        return [cells[k] for k in (self.records - self.top).tolist()]

    def values(self, field: str, *, is_lenient: bool = False) -> Array:
        cells = self.cells(field)
        try:
            return values_of(cells, self.lines, field, self.decimal_mark)
        except InputError as error:
            if not is_lenient:
                raise
            warn(f"{error}. Until then, its cells count as labels")
        return labels_of(cells, field)

    def row_texts(self) -> Iterator[tuple[str, str]]:
        """Each row's own text, and its line end."""
        lines = lines_of(self._content)
        for count in np.diff(self._last_lines, prepend=0).tolist():
            whole = next(lines) if count == 1 else "".join(itertools.islice(lines, count))
            row = whole.rstrip("\r\n")
            yield row, whole[len(row) :]

    def own_cells(self) -> dict[str, list[str]]:
        """Each field's cells, with their spaces."""
        texts = [row for row, _ in self.row_texts()]
        rows = [self.dialect.raw_cells(texts[k]) + [""] * self.width for k in self.records.tolist()]
        return {
            field: [self.dialect.unquoted(row[place]) for row in rows] for field, place in self.places.items()
        }

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark of the cells that can be read only one way. Failing that, semicolons suggest a comma."""
        starts = ("\0".join(pieces[: SAMPLE // self._chunk_rows + 1]) for pieces in self._pieces)
        cells = {cell.strip() for start in starts for cell in start.split("\0")[self.has_header : SAMPLE]}
        marks = {own.pop() for own in map(marks_of, cells) if len(own) == 1}
        if (
            not marks
            and self.dialect.separator == ";"
            and any("," in cell and marks_of(cell) for cell in cells)
        ):
            return ","
        return marks.pop() if len(marks) == 1 else None

    def _sample(self) -> list[tuple[int, list[str]]]:
        """The first rows that hold anything, with their numbers."""
        rows = itertools.islice(enumerate(self.dialect.rows(self._content)), self.has_hint, None)
        filled = ((k, [cell.strip() for cell in cells]) for k, (cells, _) in rows if "".join(cells).strip())
        if not (sample := list(itertools.islice(filled, SAMPLE))):
            raise InputError("the table is empty")
        return sample

    def _scan(self, least_cells: int) -> None:
        """From the top row on, keep each field's cells in a few long strings, which take little memory."""
        rows, width = self.dialect.rows(self._content), self.width
        above = list(itertools.islice(rows, self.top))
        counts, ends = (
            [np.array([len(cells) for cells, _ in above], np.int64)],
            [np.array([end for _, end in above], np.int64)],
        )
        is_blank: list[Array] = [np.ones(self.top, bool)]
        self._pieces: list[list[str]] = [[] for _ in range(width)]
        while chunk := list(itertools.islice(rows, self._chunk_rows)):
            cells = [own for own, _ in chunk]
            count = np.array(list(map(len, cells)))
            if self.has_short_header and len(counts) == 1:
                cells[0] = ["", *cells[0]]
            is_blank.append(np.array([not "".join(own).strip() for own in cells]))
            for k in np.flatnonzero(count != width).tolist():
                if "".join(cells[k][width:]).strip() or (len(cells[k]) < least_cells and not is_blank[-1][k]):
                    line = (chunk[k - 1][1] if k else max(ends[-1], default=0)) + 1
                    raise InputError(_misfit(line, cells[k], width))
                cells[k] = (cells[k] + [""] * width)[:width]
            for pieces, column in zip(self._pieces, zip(*cells, strict=True), strict=True):
                pieces.append("\0".join(column))
            counts.append(count)
            ends.append(np.array([end for _, end in chunk]))
        self.counts, self._is_blank = np.concatenate(counts), np.concatenate(is_blank)
        self._last_lines: Int64s = np.concatenate(ends)

    def _checked_quotes(self) -> int | None:
        """The first line of a row that may be several records, which a stray quotation mark has joined."""
        if not self.dialect.has_quotes or '"' not in self._content:
            return None
        spans, doubt = np.diff(self._last_lines, prepend=0), None
        is_checked = (spans > 1) | (self._is_blank & (self.counts > 0))
        is_checked[-1] = True
        for k, (row, _) in itertools.compress(enumerate(self.row_texts()), is_checked):
            line = int(self._last_lines[k] - spans[k]) + 1
            if not self.dialect.is_well_quoted(row) and (spans[k] > 1 or row.count('"') % 2):
                raise InputError(_UNCLOSED.format(line))
            widths = {own.count(self.dialect.separator) + 1 for own in lines_of(row) if own.strip()}
            if spans[k] > 1 and widths == {self.width} and self.width > 1 and self._content[0] != '"':
                doubt = doubt or line
            self._is_blank[k] &= k < self.top or '"' not in row
        return doubt

    def _guess_header(self, first: list[str], rest: list[list[str]]) -> bool:
        line = self._first_lines[self.top]
        verdict = None if counts_from_zero(first) else is_header(first, rest)
        if verdict is None and rest:
            self.notes.append(f"line {line} was taken for a header; if it is data, use --no-header")
        elif verdict is False:
            self.notes.append(
                f"line {line} looks like data, so the fields are field1, ...; if it is a header, use --header"
            )
        return verdict is not False

    def _find_records(self) -> None:
        is_record = ~self._is_blank
        is_record[self.top] = not self.has_header
        self.records = np.flatnonzero(is_record)
        self.lines = self._first_lines[self.records]
        self.header_line = int(self._last_lines[self.top]) if self.has_header else 0
        if not len(self.records):
            self.notes.append("the table has a header, but no records")
            return
        is_empty = (self._is_blank & (self.counts >= self.width))[self.records[0] : self.records[-1]]
        if is_empty.any():
            line = self._first_lines[self.records[0] + first_true(is_empty)]
            self.notes.append(
                f"{is_empty.sum():,} row(s) of empty cells, from line {line} on, are no records"
            )

    def _name_fields(self, first: list[str]) -> None:
        """Those that have a heading or a cell."""
        self.places: dict[str, int] = {}
        for place, pieces in enumerate(self._pieces):
            if any(re.search(r"[^\s\0]", piece) for piece in pieces):
                heading = first[place].replace("\N{NO-BREAK SPACE}", " ") if self.has_header else ""
                self.places[unused_name(heading or f"field{len(self.places) + 1}", self.places)] = place
        self.fields = list(self.places)

    def _cell(self, row: int, field: str) -> str:
        piece, k = divmod(row - self.top, self._chunk_rows)
        return _tidied(self._pieces[self.places[field]][piece].split("\0")[k]).strip()


def _tidied(text: str) -> str:
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\ufeff", "")


def _misfit(line: int, cells: list[str], width: int) -> str:
    if any("\n" in cell or "\r" in cell for cell in cells[-1:]):
        return _UNCLOSED.format(line)
    return (
        f"line {line} has {len(cells)} cells, but most have {width}; correct or delete it, give --separator, "
        "or name the format 'sets' if each line is a set"
    )
