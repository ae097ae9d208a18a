"""CSV and TSV tables. Each record is an item to assign, so it becomes a column, and fields become rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import (
    Array,
)
from ..errors import InputError, warn
from ..inputs.fields import indicators
from ..inputs.named import NamedMatrix
from .cells import is_date, is_gap, marks_of, values_of
from .source import decode

# The separator, the header and the decimal mark are judged from this many records.
SAMPLE = 1000
# A spreadsheet would run text that starts like this as a formula, so it gets a leading apostrophe.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "\t", "\r", "'")
_UNIT = re.compile(r"|-|[(\[].*[^\d.,].*[)\]]")
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Cells as text, without their outer spaces."""

    fields: list[str]
    records: list[list[str]]
    lines: list[int]  # of the records
    separator: str
    header_line: int

    def cells(self, field: str) -> list[str]:
        k = self.fields.index(self.find(field))
        return [record[k] for record in self.records]

    def find(self, name: str) -> str:
        for matches in (
            [name] * (name in self.fields),
            [f for f in self.fields if f.lower() == name.strip().lower()],
        ):
            if len(matches) == 1:
                return matches[0]
        raise InputError(f"there is no field {name!r}; the fields are {self.fields!r:.400}")

    def values(self, field: str) -> Array:
        return values_of(self.cells(field), self.lines, field, self._decimal_mark)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark of the cells that can be read only one way. Failing that, semicolons suggest a comma."""
        cells = {cell for record in self.records[:SAMPLE] for cell in record}
        marks = {own.pop() for own in map(marks_of, cells) if len(own) == 1}
        if not marks and self.separator == ";" and any("," in cell and marks_of(cell) for cell in cells):
            return ","
        return marks.pop() if len(marks) == 1 else None

    def variables(self, without: Sequence[str] = ()) -> tuple[dict[str, Array], Sequence[Any]]:
        """The fields' values, and the records' names. Text that never repeats is a name, and no variable."""
        values = {field: self.values(field) for field in self.fields if field not in without}
        names: Sequence[Any] = range(1, len(self.records) + 1)
        for field, own in reversed(list(values.items())):
            if own.dtype.kind == "O" and len(set(own) - {None}) == len(own) > 1:
                names = values.pop(field).tolist()
        return values, names


def read_table(text: bytes, has_header: bool | None) -> Table:
    content = decode(text)
    if declared := re.match(r'"?sep=(.)"?\n', content):  # Excel's hint
        content = content[declared.end() - 1 :]
    separator = declared[1] if declared else max("\t;,|", key=lambda mark: _regularity(content, mark))
    rows = _without_margins(_rows(content, separator, None))
    lines, records = [line for line, _ in rows], [cells for _, cells in rows]
    fields = [f"field{k + 1}" for k in range(len(records[0]))]
    if has_header is None and not (has_header := _is_header(records[0], records[1:SAMPLE])):
        warn(
            f"line {lines[0]} looks like data, so the fields are field1, ...; if it is a header, use --header"
        )
    header_line = lines.pop(0) if has_header else 0
    if has_header:
        named: dict[str, None] = {}
        for name, default in zip(records.pop(0), fields, strict=True):
            named[unused_name(name or default, named)] = None
        fields = list(named)
    if len(records) > 2 and len(fields) > 1:
        if all(_UNIT.fullmatch(cell) for cell in records[0]):
            warn(f"line {lines.pop(0)} holds units, so it is no record")
            del records[0]
        if _TOTAL.fullmatch(next(filter(None, records[-1]))):
            warn(f"line {lines.pop()} holds totals, so it is no record")
            del records[-1]
    if not records:
        warn("the table has a header, but no records")
    return Table(fields, records, lines, separator, header_line)


def unused_name(name: str, taken: Iterable[str]) -> str:
    return next(
        n for n in itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2))) if n not in taken
    )


def _rows(content: str, separator: str, most: int | None) -> list[tuple[int, list[str]]]:
    """Those that hold anything, with their lines. A sample, of `most` rows, forgives errors."""
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for row in itertools.islice(reader, most):
            if (
                reader.line_num > line
                and most is None
                and any(c.count("\n") and c.endswith("\n") for c in row[-1:])
            ):
                raise InputError(f"line {line} opens a quotation that it does not close")
            if any(cells := [cell.strip() for cell in row]):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        if most is None:
            raise InputError(f"line {line} is not CSV: {error}") from None
    return rows


def _regularity(content: str, separator: str) -> tuple[int, bool]:
    """How many rows have the commonest width above one. Without any, a comma is as good as another."""
    widths = Counter(len(cells) * any(cells[1:]) for _, cells in _rows(content[: 2**22], separator, SAMPLE))
    count = max((count for width, count in widths.items() if width > 1), default=0)
    return count * (2 * count > widths.total()), not count and separator == ","


def _without_margins(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Rows of one width, without a title above them or empty fields beside them."""
    if not rows:
        raise InputError("the table is empty")
    sample = [cells for _, cells in rows[:SAMPLE]]
    width = _commonest(map(len, sample))
    if title := _title_lines(sample, width):
        warn(f"skipped a title of {title} line(s) above line {rows[title][0]}")
    rows = rows[title:]
    if len(rows[0][1]) == width - 1 and any(cells[-1] for cells in sample[title + 1 :]):
        rows[0][1].insert(0, "")  # R gives the records' names no heading
    for line, cells in rows:
        if any(cells[width:]) or any(rows[0][1][len(cells) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells, but most have {width}; mend or delete it, "
                "or name the format 'sets' if each line is a set"
            )
    used = [k for k in range(width) if any(k < len(cells) and cells[k] for _, cells in rows)]
    if all(len(cells) == len(used) for _, cells in rows):
        return rows
    return [(line, [cells[k] if k < len(cells) else "" for k in used]) for line, cells in rows]


def _commonest(counts: Iterable[int]) -> int:
    """The larger wins a tie."""
    return max((times, count) for count, times in Counter(counts).items())[1]


def _title_lines(sample: list[list[str]], width: int) -> int:
    """How many rows at the top are too short or too empty to be the header or a record."""
    usual = _commonest(sum(map(bool, cells)) for cells in sample)
    for k, cells in enumerate(sample[:-1]):
        words, rest = [cell for cell in cells if cell], [row for row in sample[k + 1 :] if len(row) == width]
        is_sparse = len(words) == 1 < usual and (usual > 2 or not cells[-1])
        if len(cells) < width and len(words) < usual and rest:
            is_title = len(cells) < width - 1 or _votes(rest[0], rest[1:]).count(True) > 0 or is_sparse
        else:
            is_title = (
                (is_sparse or 2 * len(words) < usual) and len(words) < 3 and not any(map(marks_of, words))
            )
        if not (is_title or (cells[0].startswith("#") and len(cells) != width)):
            return k
    return len(sample) - 1 if len(sample[0]) < width else 0


def _votes(first: list[str], rest: list[list[str]]) -> list[bool]:
    """For each field of numbers or dates, whether the first row has something else there."""
    votes = []
    for top, *cells in zip(first, *rest, strict=True):
        known = [cell for cell in cells if not is_gap(cell)]
        if not is_gap(top) and known and 2 * sum(bool(marks_of(c) or is_date(c)) for c in known) > len(known):
            votes.append(not (marks_of(top) or is_date(top)))
    return votes


def _is_header(first: list[str], rest: list[list[str]]) -> bool:
    """Whether the first row is unlike the others."""
    if len(first) > 2 and first in (
        [str(k) for k in range(len(first))],
        ["", *map(str, range(len(first) - 1))],
    ):
        warn("the first line counts from 0, so it was taken for a header; if it is data, use --no-header")
        return True
    votes = _votes(first, rest)
    return (
        any(votes)
        if votes
        else not any(a == b for record in rest for a, b in zip(first, record, strict=True))
    )


def table_matrix(table: Table) -> NamedMatrix:
    """A row for each numeric field, as it stands. Each label of a text field gets a row, and so do gaps."""
    variables, names = table.variables()
    rows, row_names = [sp.csr_array((0, len(names)))], []
    for field, values in variables.items():
        gaps = np.array([value is None for value in values]) if values.dtype.kind == "O" else np.isnan(values)
        if values.dtype.kind == "O":
            labels = {label: k for k, label in enumerate(sorted(set(values[~gaps])))}
            rows.append(indicators(np.array([labels.get(value, -1) for value in values]), len(labels)))
            row_names += [f"{field}={label}" for label in labels]
        else:
            rows.append(sp.csr_array(np.where(gaps, 0.0, values)[None]))
            row_names.append(field)
        if gaps.any():
            rows.append(sp.csr_array(gaps[None] * 1.0))
            row_names.append(f"{field} is missing")
    return NamedMatrix(sp.csr_array(sp.vstack(rows)), row_names, names)


def as_cell(value: object) -> str:
    """Text stays text in a spreadsheet. Numbers are left alone."""
    text = str(value)
    is_number = text[:1] in "+-" and bool(marks_of(text))
    return f"'{text}" if text.startswith(_NEEDS_APOSTROPHE) and not is_number else text


def encode_table(fields: Sequence[str], records: Iterable[Iterable[object]], separator: str = ",") -> bytes:
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    for record in itertools.chain([fields], records):
        writer.writerow(
            [as_cell(value.replace("\r", "\n")) if isinstance(value, str) else value for value in record]
        )
    return text.getvalue().encode(errors="backslashreplace")
