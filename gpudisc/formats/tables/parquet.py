"""Parquet tables, through pyarrow. A table that is written back keeps its schema."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...backends.array_types import Array
from ...errors import InputError
from ..files.limits import check_claim, check_expansion, memory
from .rewriting import Change
from .table import Table, unused_name

PARQUET = b"PAR1"


def arrow() -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow; install gpudisc with its extra parquet") from None
    return pyarrow


class ParquetTable(Table):
    """Its records count as its lines."""

    def __init__(self, data: bytes) -> None:
        pa = arrow()
        try:
            file = pa.parquet.ParquetFile(pa.BufferReader(data))
            _check_size(file.metadata, len(data))
            self._table = file.read()
            self._table.validate(full=True)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(f"this is no whole Parquet file ({error!s:.200})") from None
        self._places: dict[str, int] = {}
        for place, name in enumerate(self._table.column_names):
            if not name.startswith("__index_level_"):  # pandas' own
                self._places[unused_name(name, self._places)] = place
        self.fields, self.lines = list(self._places), np.arange(1, len(self._table) + 1)

    def cells(self, field: str) -> list[str]:
        return ["" if value is None else str(value).strip() for value in self._column(field).to_pylist()]

    def values(self, field: str, *, is_lenient: bool = False) -> Array:
        column, types = self._column(field), arrow().types
        inner = getattr(column.type, "value_type", column.type)
        if (
            types.is_dictionary(column.type)
            or types.is_map(column.type)
            or types.is_nested(inner)
            or (inner != column.type and types.is_floating(inner))
        ):
            return np.array([cell or None for cell in self.cells(field)], object)
        return np.asarray(column.to_numpy())

    def columns(self, change: Change) -> dict[str, Sequence[object]]:
        """For writing as text."""
        changed = self._changed(change)
        found: dict[str, Sequence[object]] = {}
        for name, column in zip(changed.column_names, changed.columns, strict=True):
            found[unused_name(name, found)] = column.to_pylist()
        return found

    def rewritten(self, change: Change) -> bytes:
        return _encoded(self._changed(change))

    def _changed(self, change: Change) -> Any:
        table, pa = self._table, arrow()
        for name, values in change.replaced.items():
            place = self._places[name]
            table = table.set_column(place, table.field(place), pa.array(values, table.field(place).type))
        if change.added is not None:
            table = table.append_column(change.added[0], pa.array(change.added[1]))
        return table

    def _column(self, field: str) -> Any:
        return self._table.column(self._places[field])


def encode_parquet(columns: Mapping[str, Sequence[object]]) -> bytes:
    """A field that has no one type is written as text."""
    pa = arrow()

    def array(values: Sequence[object]) -> Any:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError, UnicodeError):
            return pa.array([str(value).encode(errors="backslashreplace").decode() for value in values])

    return _encoded(pa.table({name: array(values) for name, values in columns.items()}))


def _encoded(table: Any) -> bytes:
    pa = arrow()
    pa.parquet.write_table(table, sink := pa.BufferOutputStream())
    return bytes(sink.getvalue().to_pybytes())


def _check_size(metadata: Any, packed: int) -> None:
    """A few bytes can stand for a long run of one value."""
    check_claim("its footer", metadata.num_columns, metadata.num_rows)
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    check_expansion(packed, sum(group.total_byte_size for group in groups))
    values = sum(group.column(k).num_values for group in groups for k in range(metadata.num_columns))
    if 8 * values > memory() // 2:
        raise InputError(f"it holds {values:,} values, which need over half of the memory here")
