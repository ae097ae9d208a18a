"""JSON Lines: a table with one JSON object on each line. A record may lack some of the fields."""

import copy
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np

from ...backends.array_types import Array, Int64s
from ...errors import InputError
from ..files.names import canonical
from ..files.source import text_of
from .cells import values_of
from .dialects import lines_of
from .rewriting import Change
from .table import Table

JSON_LINES_SUFFIXES = ".jsonl", ".ndjson"
# One whole object on the first line, and the start of another on the next.
TWO_OBJECTS = re.compile(rb'\s*+\{ *+"(?:[^"\\\n]|\\.)*+" *+:[^\n]*\}[ \t\r]*+\n\s*+\{')
BLOCK_LINES = 2**14

Record = dict[str, Any]


def record_blocks(data: bytes) -> Iterator[tuple[list[int], list[Record]]]:
    """Yield the records a block at a time, with the numbers of their lines. Blank lines are skipped."""
    filled = (
        (number, line) for number, line in enumerate(lines_of(text_of(data).content), 1) if line.strip()
    )
    while block := dict(itertools.islice(filled, BLOCK_LINES)):
        records = []
        with suppress(ValueError, RecursionError):
            records = json.loads(f"[{','.join(block.values())}]")  # which is far quicker than line by line
        if len(records) != len(block) or set(map(type, records)) != {dict}:
            records = [_record_on(number, line) for number, line in block.items()]
        yield list(block), records


def _record_on(number: int, line: str) -> Record:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", error)
        raise InputError(f"line {number} is no whole JSON object ({cause!s:.80})") from None
    if not isinstance(record, dict):
        raise InputError(f"line {number} holds {line.strip()!r:.40}; expected a JSON object")
    return record


def read_json_lines(data: bytes) -> "JsonTable":
    """Return the table that a file of JSON Lines holds."""
    lines, records = [], []
    for block_lines, block_records in record_blocks(data):
        lines += block_lines
        records += block_records
    return JsonTable(records, np.array(lines, np.int64))


class JsonTable(Table):
    """A table whose cells have JSON's types. Text is a label, and a list of labels holds tags."""

    def __init__(self, records: list[Record], lines: Int64s) -> None:
        self.records = records
        self.lines = lines
        self.fields = list(dict.fromkeys(name for record in records for name in record))
        self._chosen = np.arange(len(records))

    def only(self, records: Int64s) -> Self:
        some = copy.copy(self)
        some.lines, some._chosen = self.lines[records], self._chosen[records]
        return some

    def cells(self, field: str) -> list[str]:
        return [_as_text(value).strip() for value in self._stored(field)]

    def values(self, field: str, *, is_lenient: bool = False) -> Array:
        stored = self._stored(field)
        known = [value for value in stored if value is not None]
        are_numbers = [fits_float(value) for value in known]
        if all(are_numbers):
            return np.array(stored, np.float64)
        if any(are_numbers):  # this warns of text among them
            return values_of(self.cells(field), self.lines, field, ".")
        if all(isinstance(value, list) and all(type(tag) in (str, int) for tag in value) for value in known):
            return np.fromiter(stored, object, len(stored))
        return np.array([canonical(cell) or None for cell in self.cells(field)], object)

    def changed(self, change: Change) -> list[Record]:
        """Return all records, with this change."""
        records = [dict(record) for record in self.records]
        chosen = [records[k] for k in self._chosen.tolist()]
        for field, texts in change.replaced.items():
            for record, text in zip(chosen, texts, strict=True):
                if text is not None:
                    record[field] = json.loads(text)
        if change.added is not None:
            field, values = change.added
            for record, value in zip(chosen, values, strict=True):
                record[field] = value
        return records

    def columns(self, change: Change) -> dict[str, Sequence[object]]:
        """Return each field's values with this change, for writing in another format."""
        records = self.changed(change)
        fields = [*self.fields, *(change.added or ())[:1]]
        return {field: [record.get(field) for record in records] for field in fields}

    def _stored(self, field: str) -> list[Any]:
        return [self.records[k].get(field) for k in self._chosen.tolist()]


def fits_float(value: Any) -> bool:
    """Return whether a value from JSON is a number that a float can stand for."""
    return isinstance(value, float) or (isinstance(value, int) and value.bit_length() < 1000)


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def encode_json_lines(records: Iterable[Mapping[str, object]]) -> bytes:
    """Return the records as JSON Lines. A value that JSON lacks, such as a date, is written as text."""
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    return "".join(f"{encode(record)}\n" for record in records).encode(errors="backslashreplace")
