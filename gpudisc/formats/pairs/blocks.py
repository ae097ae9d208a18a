"""Reading only the fields of the pairs from one file, a block of records at a time."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...backends.array_types import Float64s
from ..files.extras import arrow, has_arrow
from ..files.folders import DataFile
from ..files.locations import is_file, opened
from ..files.reading import Reading
from ..files.source import error_context, extension, load
from ..tables.any_format import table_among_others, table_format
from ..tables.json_lines import record_blocks
from ..tables.parquet import PARQUET, parquet_file, type_name
from ..tables.plain_text import plain_fields
from ..tables.schemas import ANY_TYPE, UNTYPED, Schema
from ..tables.table import field_named
from .records import Records, check_ids, checked_weights

BLOCK_RECORDS = 2**20


class Block(NamedTuple):
    """Some pairs of one file. Ids are lists, or arrays of Arrow."""

    schema: Schema  # whose fields are those of the set, the item and any weight, in that order
    sets: Any
    items: Any
    weights: Float64s | None


def blocks_of(file: DataFile, reading: Reading) -> Iterator[Block]:
    """Yield the pairs of a file. One without records yields nothing."""
    with error_context(file.path):
        for records in _records_of(file, reading):
            if len(records.lines):
                yield _checked(file, records, reading.pairs or ())


def _records_of(file: DataFile, reading: Reading) -> Iterator[Records]:
    """Yield a file's records. Of Parquet, only the wanted fields are fetched."""
    wanted = [name for name in reading.pairs or () if name not in file.partition]
    if reading.format in (None, "parquet") and is_file(file.path):
        with opened(file.path) as source:
            if source.read(len(PARQUET)) == PARQUET:
                yield from _in_parquet(source, wanted)
                return
    data = load(file.path)
    match format := table_format(data, reading, extension(file.path)):
        case "parquet":
            yield from _in_parquet(arrow().BufferReader(data), wanted)
        case "jsonl":
            yield from _in_json_lines(data, wanted)
        case _ if data:
            yield from _in_text(file.path, data, format, wanted, reading)


def _in_parquet(source: Any, wanted: list[str]) -> Iterator[Records]:
    with parquet_file(source) as file:
        if not file.metadata.num_rows:
            return
        fields, done = [field_named(name, file.schema_arrow.names) for name in wanted], 0
        for group in range(file.num_row_groups):  # or all of the file would be fetched at once
            for batch in file.iter_batches(BLOCK_RECORDS, row_groups=[group], columns=fields):
                batch.validate(full=True)
                values = {field: batch.column(field) for field in fields}
                yield Records("parquet", values, range(done + 1, done + len(batch) + 1), "record")
                done += len(batch)


def _in_json_lines(data: bytes, wanted: list[str]) -> Iterator[Records]:
    fields = None
    for lines, records in record_blocks(data):
        if fields is None:
            known = list(dict.fromkeys(name for record in records for name in record))
            fields = [field_named(name, known) for name in wanted]
        yield Records(
            "jsonl", {field: [record.get(field) for record in records] for field in fields}, lines, "line"
        )


def _in_text(path: str, data: bytes, format: str, wanted: list[str], reading: Reading) -> Iterator[Records]:
    if reading.header is None:  # fields without a header are named field1, field2 and so on
        reading = reading._replace(header=not all(name.removeprefix("field").isdecimal() for name in wanted))
    if format == "table" and (plain := plain_fields(data, wanted, reading, extension(path))) is not None:
        for first in range(0, len(plain.lines), BLOCK_RECORDS):
            block = slice(first, first + BLOCK_RECORDS)
            values = {field: cells[block].combine_chunks() for field, cells in plain.values.items()}
            yield Records(format, values, plain.lines[block], "line", plain.decimal_mark)
        return
    table = table_among_others(path, data, reading)
    values = {field: table.cells(field) for field in map(table.find, wanted)}
    if has_arrow():
        values = {field: arrow().array(_printable(cells), "string") for field, cells in values.items()}
    yield Records(format, values, table.lines, table.line_word, table.decimal_mark)


def _printable(cells: list[str]) -> list[str]:
    """Return the cells with an escape for each byte that their code page has no letter for."""
    return [cell if cell.isascii() else cell.encode(errors="backslashreplace").decode() for cell in cells]


def _checked(file: DataFile, records: Records, names: Sequence[str]) -> Block:
    """Return the block of these records and of the file's partition."""
    read, values, types = iter(records.values), {}, {}
    for name in names:
        if name in file.partition:
            values[name] = arrow().repeat(arrow().scalar(file.partition[name], "string"), len(records.lines))
            types[name] = UNTYPED
        else:
            field = next(read)
            values[field] = records.values[field]
            types[field] = _type_of(values[field], records.format)
    set_field, item_field, *weight_fields = values
    for field in set_field, item_field:
        check_ids(values[field], field, records, is_untyped=types[field] == UNTYPED)
    weights = None
    for field in weight_fields:
        weights = checked_weights(values[field], field, records, is_untyped=types[field] == UNTYPED)
    return Block(Schema(file.path, records.format, types), values[set_field], values[item_field], weights)


def _type_of(values: Any, format: str) -> str:
    return type_name(values.type) if format == "parquet" else ANY_TYPE if format == "jsonl" else UNTYPED
