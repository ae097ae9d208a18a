"""Arrow tables and Parquet files, through pyarrow. A table that is written back keeps its schema."""

import copy
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import Any, Self, overload

import numpy as np

from ...backends.array_types import Array, Int64s
from ...errors import InputError
from ..files.extras import arrow
from ..files.limits import check_claim, check_expansion, memory
from ..files.names import canonical
from .rewriting import Change
from .schema_copies import with_true_copies
from .table import Table, unused_name

PARQUET = b"PAR1"


@contextmanager
def parquet_file(source: Any, *, int96_unit: str = "us") -> Iterator[Any]:
    """Give a reader of an open file, and our own error for whatever is wrong with its content.

    Spark's timestamps, of the type INT96, reach further than nanoseconds can: to the year 9999.
    """
    pa = arrow()
    try:
        yield pa.parquet.ParquetFile(source, coerce_int96_timestamp_unit=int96_unit)
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"this is no whole Parquet file ({error!s:.200})") from None


def read_parquet(data: bytes) -> "ArrowTable":
    """Return the table that a Parquet file holds."""
    with parquet_file(arrow().BufferReader(data)) as file:
        _check_size(file.metadata, len(data))
        table = file.read()
        table.validate(full=True)
        leaves = [file.schema.column(k) for k in range(len(file.schema))]
    if not any(leaf.physical_type == "INT96" for leaf in leaves):
        return ArrowTable(table)
    has_other_timestamps = any(leaf.logical_type.type == "TIMESTAMP" for leaf in leaves)
    return ArrowTable(_with_nanoseconds(table, data), uses_int96=not has_other_timestamps)


def _with_nanoseconds(table: Any, data: bytes) -> Any:
    """Return the table with nanoseconds in each field of INT96 that has any, and whose dates allow them."""
    pa = arrow()
    with parquet_file(pa.BufferReader(data), int96_unit="ns") as file:
        finer = file.read()
    for place, field in enumerate(finer.schema):
        with suppress(pa.ArrowException):  # a date is too far away
            if field.type != table.field(place).type and table[place].cast(field.type) != finer[place]:
                table = table.set_column(place, field, finer[place])
    return table


def type_name(kind: Any) -> str:
    """Return the name of an Arrow type, less the details of storage in which a table's files may differ."""
    name = str(kind.value_type if arrow().types.is_dictionary(kind) else kind)
    return re.sub(r"large_|_view| not null|(?<=<)(item|element): |(?<=timestamp\[)\w+", "", name)


class ArrowTable(Table):
    """A table of Arrow. If it `uses_int96`, all its timestamps are stored so, as Spark and Hive do."""

    line_word = "record"

    def __init__(self, table: Any, *, uses_int96: bool = False) -> None:
        self.whole, self._places = table, dict[str, int]()
        self.uses_int96 = uses_int96
        for place, name in enumerate(table.column_names):
            if not name.startswith("__index_level_"):  # pandas' own
                self._places[unused_name(name, self._places)] = place
        self.fields, self.lines = list(self._places), np.arange(1, len(table) + 1)
        with suppress(TypeError, KeyError, ValueError):
            listed = json.loads(table.schema.metadata[b"pandas"])["index_columns"]
            self.index_fields = [name for name in listed if isinstance(name, str)]

    def only(self, records: Int64s) -> Self:
        some = copy.copy(self)
        some.lines = self.lines[records]
        return some

    def cells(self, field: str) -> list[str]:
        return ["" if value is None else str(value).strip() for value in _listed(self._column(field))]

    def values(self, field: str, *, is_lenient: bool = False) -> Array:
        column, pa = self._column(field), arrow()
        kind, types = column.type, pa.types
        if types.is_time(kind):
            counts = column.cast(pa.int32() if types.is_time32(kind) else pa.int64()).cast(pa.int64())
            return np.asarray(counts.cast(pa.duration(kind.unit)).to_numpy())
        if types.is_decimal(kind):
            return np.array([np.nan if value is None else float(value) for value in column.to_pylist()])
        if types.is_primitive(kind) and not (types.is_interval(kind) or types.is_null(kind)):
            return np.asarray(column.to_numpy())
        inner = None if types.is_dictionary(kind) else getattr(kind, "value_type", None)
        if inner is not None and types.is_nested(kind) and _can_be_tag(inner):
            return np.fromiter(_listed(column), object, len(column))
        return np.array([canonical(cell) or None for cell in self.cells(field)], object)

    def type_of(self, field: str) -> Any:
        """Return the field's type in Arrow."""
        return self.whole.field(self._places[field]).type

    def columns(self, change: Change) -> dict[str, Sequence[object]]:
        """For writing as text."""
        changed = self._changed(change)
        found: dict[str, Sequence[object]] = {}
        for name, column in zip(changed.column_names, changed.columns, strict=True):
            found[unused_name(name, found)] = _listed(column)
        return found

    def rewritten(self, change: Change) -> bytes:
        """Return the table with this change, as a Parquet file."""
        return _encoded(with_true_copies(self._changed(change)), uses_int96=self.uses_int96)

    def _changed(self, change: Change) -> Any:
        table, pa = self.whole, arrow()
        for name, values in change.replaced.items():
            place = self._places[name]
            table = table.set_column(place, table.field(place), self._with_numbers(name, values))
        if change.added is not None:
            name, added = change.added
            index = np.full(len(table), -1)
            index[self.lines - 1] = np.arange(len(added))
            table = table.append_column(name, pa.array(added).take(pa.array(index, mask=index < 0)))
        return table

    def _with_numbers(self, name: str, values: Sequence[Any]) -> Any:
        """The whole field, with each of these in place of its record's own, unless it is None."""
        pa, column = arrow(), self.whole.column(self._places[name])
        number = (
            float
            if pa.types.is_floating(column.type)
            else Decimal
            if pa.types.is_decimal(column.type)
            else int
        )
        cells = column.to_pylist()
        for line, value in zip(self.lines.tolist(), values, strict=True):
            if value is not None:
                cells[line - 1] = number(value)
        try:
            return pa.array(cells, None if number is float else column.type).cast(column.type)
        except (pa.ArrowException, OverflowError):
            raise InputError(
                f"a rounded number does not fit {name!r}, which is of the type {column.type}"
            ) from None

    def _column(self, field: str) -> Any:
        """Of the type that an extension is stored as."""
        pa, column = arrow(), self.whole.column(self._places[field])
        if isinstance(column.type, pa.BaseExtensionType):
            column = pa.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
        if len(self.lines) == len(column):
            return column
        # Slices work on every type.
        runs = np.split(self.lines - 1, np.flatnonzero(np.diff(self.lines) != 1) + 1)
        pieces = [column.slice(int(run[0]), len(run)) for run in runs if len(run)]
        return pa.chunked_array([chunk for piece in pieces for chunk in piece.chunks], column.type)


class ArrowValues(Sequence[Any]):
    """An Arrow array as a sequence. It keeps the array's type, and makes Python's values only when asked."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> list[Any]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return _listed(arrow().chunked_array([self.array[index]]))
        return self[index : index + 1 or None][0]

    def __sizeof__(self) -> int:
        """Return the array's bytes, by which Dask decides what to move to disk."""
        return int(self.array.nbytes)

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:])


def _can_be_tag(kind: Any) -> bool:
    types = arrow().types
    return not (types.is_nested(kind) or types.is_floating(kind) or types.is_decimal(kind))


def _listed(column: Any) -> list[Any]:
    """Python's own values, or else text. Python has no nanoseconds, no far dates, and not every time zone."""
    pa = arrow()
    is_in_nanoseconds = pa.types.is_time(column.type) and column.type.unit == "ns"
    with suppress(ValueError, OverflowError, KeyError, pa.ArrowException):  # pytz raises a KeyError
        if not is_in_nanoseconds:
            return list(column.to_pylist())
    if pa.types.is_temporal(column.type) and not pa.types.is_time(column.type):
        return [None if value != value else str(value) for value in column.to_numpy()]
    cells = (chunk.slice(k, 1) for chunk in column.chunks for k in range(len(chunk)))
    return [
        None if cell.null_count else " ".join(cell.to_string(window=2**30).split()).strip("[] ")
        for cell in cells
    ]


def encode_parquet(columns: Mapping[str, Sequence[object]]) -> bytes:
    """A field that has no one type is written as text."""
    pa = arrow()

    def array(values: Sequence[object]) -> Any:
        if isinstance(values, ArrowValues):
            return values.array
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError, UnicodeError):
            return pa.array([str(value).encode(errors="backslashreplace").decode() for value in values])

    return _encoded(pa.table({name: array(values) for name, values in columns.items()}))


def _encoded(table: Any, *, uses_int96: bool = False) -> bytes:
    pa = arrow()
    pa.parquet.write_table(table, sink := pa.BufferOutputStream(), use_deprecated_int96_timestamps=uses_int96)
    return bytes(sink.getvalue().to_pybytes())


def _check_size(metadata: Any, packed: int) -> None:
    """A few bytes can stand for a long run of one value."""
    check_claim("its footer", metadata.num_columns, metadata.num_rows)
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    check_expansion(packed, sum(group.total_byte_size for group in groups))
    values = sum(group.column(k).num_values for group in groups for k in range(metadata.num_columns))
    if 8 * values > memory() // 2:
        raise InputError(f"it holds {values:,} values, which need over half of the memory here")
