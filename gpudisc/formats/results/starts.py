"""Reading an earlier result, to start from it. Since then, columns may have come, gone or changed places."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...backends.array_types import Float64s
from ...errors import InputError, collected_warnings, warn
from ..files.locations import FilePath
from ..files.reading import Reading
from ..files.source import error_context, extension
from ..tables.joining import names_a_table, table_at
from ..tables.table import Table
from ..tables.totals import records_of
from .stored import name_key, part_field_of, read_stored
from .vectors import numbers_of, read_numbers


class Earlier(NamedTuple):
    values: Float64s  # NaN for a column that is new
    are_parts: bool | None  # rather than signs; None if the file does not say


def read_start(
    path: FilePath, names: Sequence[Any], *, part_names: list[Any] | None = None, table: Table | None = None
) -> Earlier:
    """`names` are those of the columns, which may be the records of a `table`."""
    suffix = extension(path)
    if suffix == ".json":
        stored = read_stored(path)
        assert stored.names is not None
        if table is not None and len(stored.names) != len(names):
            raise InputError(
                f"{path} has {len(stored.names)} records, not {len(names)}; start from a table instead"
            )
        with error_context(path):
            return Earlier(_by_name(stored.values, stored.names, names), are_parts=stored.kind != "balance")
    if names_a_table(path):
        with error_context(path):
            earlier = table_at(path, Reading())
            with collected_warnings():
                earlier = records_of(earlier)
            if len(earlier.fields) > 1 and (field := part_field_of(earlier)) is not None:
                values = numbers_of(
                    earlier.cells(field), earlier.lines, allows_missing=True, part_names=part_names
                )
                return Earlier(_by_record(values, earlier, field, names, table), are_parts=True)
    vector = read_numbers(path, names, allows_missing=True, part_names=part_names)
    are_parts = False if suffix == ".npy" else (vector.field or "").lower() == "part" or None
    return Earlier(vector.values.astype(np.float64), are_parts)


def _by_record(
    values: Float64s, earlier: Table, own_field: str, names: Sequence[Any], table: Table | None
) -> Float64s:
    """Records are matched by the first field that identifies them in both tables, or else by position."""
    others = [field for field in earlier.fields if field != own_field]
    if table is None:
        return _by_name(values, earlier.cells(others[0]), names)
    for field in others:
        if field in table.fields:
            then, now = earlier.keys(field), table.keys(field)
            is_unique = len(set(then)) == len(then) and len(set(now)) == len(now)
            if is_unique and 2 * len(set(then) & set(now)) >= min(len(then), len(now)):
                return _by_name(values, then, now)
    if len(values) != len(names):
        raise InputError(
            f"it has {len(values)} records and the input has {len(names)}, but no field names them in both"
        )
    return values.astype(np.float64)


def _by_name(values: Float64s, given: Sequence[str], names: Sequence[Any]) -> Float64s:
    """A name may have got an apostrophe when it was written."""
    value_of = dict(zip(map(name_key, given), values.tolist(), strict=True))
    if len(value_of) < len(given):
        raise InputError("it names a column twice")
    keys = [key if key in value_of else f"'{key}" for key in map(name_key, names)]
    if gone := value_of.keys() - keys:
        if len(gone) == len(value_of):
            raise InputError(f"it names none of the input's columns; one of its names is {min(gone)!r:.40}")
        warn(f"the start names {len(gone):,} item(s) that the input no longer has, such as {min(gone)!r:.40}")
    return np.array([value_of.get(key, np.nan) for key in keys], np.float64)
