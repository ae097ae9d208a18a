"""One table of records from several files, in the order of the files."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ...errors import InputError
from ..files.extras import arrow
from ..files.folders import DataFile, files_at, is_collection
from ..files.locations import FilePath
from ..files.reading import Reading
from ..files.source import Text, error_context, extension, load
from .any_format import TABLE_SUFFIXES, table_among_others, table_format, table_in
from .delimited import TextTable
from .dialects import Dialect
from .json_lines import JsonTable
from .parquet import ArrowTable, type_name
from .rewriting import encode_table
from .schemas import UNTYPED, Schema, as_whole_numbers, check_same_schema
from .table import Table


class _Piece(NamedTuple):
    """The records of one file."""

    table: Any
    schema: Schema
    partition: dict[str, Any]  # the further fields, with the value that all these records have


def names_a_table(path: FilePath) -> bool:
    """Return whether the path is a table by its suffix, or is a folder or a glob."""
    return extension(path) in TABLE_SUFFIXES or is_collection(path)


def table_at(path: FilePath, reading: Reading) -> Table:
    """Return the table in a file, a folder or a glob."""
    if is_collection(path):
        return read_joined(files_at(path), reading)[1]
    return table_in(load(path), reading, extension(path))


def read_joined(files: Sequence[DataFile], reading: Reading) -> tuple[str, Table]:
    """Return the files' format, and their records as one table. Partitions become its last fields."""
    pieces = []
    for file, partition in zip(files, _typed_partitions(files), strict=True):
        with error_context(file.path):
            data, suffix = load(file.path), extension(file.path)
            format = table_format(data, reading, suffix)
            if not data and format != "parquet":  # Spark writes such a file for a task without records
                continue
            table = table_among_others(file.path, data, reading)
        if isinstance(table, TextTable):
            reading = reading._replace(header=table.has_header)
        partition = {field: value for field, value in partition.items() if field not in table.fields}
        schema = Schema(file.path, format, _types_of(table) | dict.fromkeys(partition, UNTYPED))
        pieces.append(_Piece(table, schema, partition))
    if not pieces:
        raise InputError("all its files are empty")
    pieces = [piece for piece in pieces if len(piece.table.lines)] or pieces[:1]
    for piece in pieces:
        check_same_schema(piece.schema, pieces[0].schema)
    format = pieces[0].schema.format
    joined = {"parquet": _joined_arrow, "jsonl": _joined_json}.get(format, _joined_text)(pieces)
    joined.line_word = "record"
    joined.lines = np.arange(1, len(joined.lines) + 1)
    return format, joined


def _typed_partitions(files: Sequence[DataFile]) -> list[dict[str, Any]]:
    """Return each file's partition, with integers in every field that holds only those."""
    partitions: list[dict[str, Any]] = [dict(file.partition) for file in files]
    for field in {field for partition in partitions for field in partition}:
        filled = [partition for partition in partitions if partition.get(field) is not None]
        if numbers := as_whole_numbers([partition[field] for partition in filled]):
            for partition, number in zip(filled, numbers, strict=True):
                partition[field] = number
    return partitions


def _types_of(table: Table) -> dict[str, str]:
    """Return the type of each field that every file must have. A record of JSON may lack any."""
    if isinstance(table, ArrowTable):
        return {field: type_name(table.type_of(field)) for field in table.fields}
    return {} if isinstance(table, JsonTable) else dict.fromkeys(table.fields, UNTYPED)


def _joined_arrow(pieces: list[_Piece]) -> Table:
    pa = arrow()
    tables = [piece.table.whole for piece in pieces]
    if any(table.schema != tables[0].schema for table in tables):
        tables = [_without_dictionaries(table) for table in tables]
    try:
        joined = pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"its files do not have one schema ({error!s:.200})") from None
    piece_of_record = np.repeat(np.arange(len(pieces)), list(map(len, tables)))
    for field in pieces[0].partition:
        values = pa.array([piece.partition[field] for piece in pieces])
        joined = joined.append_column(field, values.take(piece_of_record))
    return ArrowTable(joined, uses_int96=all(piece.table.uses_int96 for piece in pieces))


def _without_dictionaries(table: Any) -> Any:
    """Return the table with plain values in place of categories, which Arrow cannot join with plain ones."""
    for place, field in enumerate(table.schema):
        if arrow().types.is_dictionary(field.type):
            table = table.set_column(place, field.name, table[place].cast(field.type.value_type))
    return table


def _joined_json(pieces: list[_Piece]) -> Table:
    records = [record | piece.partition for piece in pieces for record in piece.table.records]
    return JsonTable(records, np.arange(len(records)))


def _joined_text(pieces: list[_Piece]) -> Table:
    """Write the cells out under one header, in the first file's dialect, and read them again."""
    first = cast(TextTable, pieces[0].table)
    fields, records = list(pieces[0].schema.types), list[tuple[object, ...]]()
    for table, _, partition in pieces:
        columns = table.own_cells() | {
            field: [value] * len(table.lines) for field, value in partition.items()
        }
        records += zip(*(columns[field] for field in fields), strict=True)
    separator = first.dialect.separator
    content = encode_table(fields, records, separator, verbatim=True).decode()
    return TextTable(Text(content), Dialect(separator), has_header=True)
