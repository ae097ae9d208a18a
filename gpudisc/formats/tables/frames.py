"""Tables that are in memory already."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ...backends.array_types import Array, Int64s
from ...errors import InputError
from ...inputs.foreign import adapted, field_names, is_series, members_of
from ...inputs.vectors import is_missing
from .table import Table


class FrameTable(Table):
    """A frame of pandas or Polars; a dict of fields; a list of dicts; or an array of records."""

    line_word = "record"

    def __init__(self, given: Any) -> None:
        named = _named_fields(adapted(given))
        self._fields = {str(name): values for name, values in named}
        self.fields = [str(name) for name, _ in named]
        if len(self._fields) < len(named):
            repeated = next(name for name in self.fields if self.fields.count(name) > 1)
            raise InputError(f"the table has two fields named {repeated!r:.40}")
        size = len(named[0][1]) if named else 0
        for name, values in named:
            if len(values) != size:
                raise InputError(f"the field {name!r:.40} has {len(values)} values, but the first has {size}")
        self.lines = np.arange(size)

    def only(self, records: Int64s) -> Self:
        some = copy.copy(self)
        some._fields = {name: _taken(values, records) for name, values in self._fields.items()}
        some.lines = self.lines[records]
        return some

    def cells(self, field: str) -> list[str]:
        return ["" if is_missing(cell) else str(cell).strip() for cell in members_of(self._fields[field])]

    def values(self, field: str, *, is_lenient: bool = False) -> Array:
        values: Array = self._fields[field]
        return values


def _named_fields(given: Any) -> list[tuple[Any, Any]]:
    if (names := field_names(given)) is not None:
        is_pandas = hasattr(given, "iloc")
        return [(name, given.iloc[:, k] if is_pandas else given[name]) for k, name in enumerate(names)]
    if is_series(given):
        return [(0 if given.name is None else given.name, given)]
    if isinstance(given, Mapping) and all(map(_is_field, given.values())):
        return list(given.items())
    if isinstance(given, list) and given and all(isinstance(record, Mapping) for record in given):
        names = list(dict.fromkeys(name for record in given for name in record))
        return [(name, [record.get(name) for record in given]) for name in names]
    array = np.asarray(given, object if isinstance(given, list | tuple) else None)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise InputError(
            "the table must be a data frame, a dict of fields, a list of records, an array or a path, "
            f"not {given!r:.60}"
        )
    return list(enumerate(array.T if array.ndim == 2 else [array]))


def _taken(values: Any, index: Int64s) -> Any:
    if isinstance(values, list | tuple | range):
        return [values[k] for k in index.tolist()]
    return values.iloc[index] if is_series(values) else values[index]


def _is_field(values: Any) -> bool:
    return hasattr(values, "__len__") and not isinstance(values, str | bytes)
