"""A whole number for each column, in files: what `-o` writes and `gpudisc verify` reads."""

import io
import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import (
    Array,
)
from ..backends.arrays import first_true
from ..errors import InputError
from .npz import ARRAY, read_array
from .source import FilePath, as_text, blaming, extension, load, parse_json
from .tables import Table, as_cell, encode_table, read_table, unused_name
from .vectors import numbers_in

JSON_VERSION = 1
# For each kind of job: the name of its numbers in JSON, and in CSV.
_NAMES = {
    "balance": ("signs", "part"),
    "split": ("labels", "part"),
    "round": ("values", "value"),
    "color": ("colors", "color"),
}


class Assignment(NamedTuple):
    kind: str
    values: Array
    names: Callable[[], Sequence[Any]]  # of the columns, or the edges' pairs; only some formats need them
    table: Table | None = None  # if the columns are its records


def encode(path: FilePath, assignment: Assignment, summary: Mapping[str, Any]) -> bytes:
    """The content of a file with this name. In text, the sign +1 is part 0."""
    (kind, values, names, table), suffix = assignment, extension(path)
    if suffix == ".npy":
        np.save(binary := io.BytesIO(), values)
        return binary.getvalue()
    if suffix == ".json":
        named = {
            "edge_names" if kind == "color" else "column_names": list(names()),
            _NAMES[kind][0]: values.tolist(),
        }
        return (
            json.dumps({"format": f"gpudisc-{kind}", "version": JSON_VERSION, **summary, **named}) + "\n"
        ).encode()
    numbers = ((1 - values) // 2 if kind == "balance" else values).tolist()
    if suffix not in (".csv", ".tsv"):
        return "".join(f"{number}\n" for number in numbers).encode()
    if table is not None:
        separator = "\t" if suffix == ".tsv" else table.separator.replace("\t", ",")
        fields, labels = [*table.fields, unused_name("part", table.fields)], table.records
    else:
        separator = "\t" if suffix == ".tsv" else ","
        fields = ["u", "v", "color"] if kind == "color" else ["column", _NAMES[kind][1]]
        labels = list(names()) if kind == "color" else [[name] for name in names()]
    return encode_table(
        fields, ([*label, number] for label, number in zip(labels, numbers, strict=True)), separator
    )


class Stored(NamedTuple):
    """What a file says. Only JSON always knows its kind."""

    path: FilePath
    values: Array
    kind: str | None = None
    names: list[str] | None = None
    places: list[str] | None = None
    details: Mapping[str, Any] = {}
    has_signs: bool = False  # rather than parts, if it is a split in two

    def in_order(self, count: int, names: Callable[[], Sequence[Any]]) -> Array:
        """A number for each column. Files that name the columns may list them in any order."""
        with blaming(self.path):
            if self.names is not None and self.places is not None:
                return _by_name(self.names, self.places, self.values, [_key(name) for name in names()])
            if len(self.values) != count:
                raise InputError(f"it has {len(self.values)} numbers, but there are {count} columns or edges")
            return self.values


def read_stored(path: FilePath) -> Stored:
    with blaming(path):
        data, suffix = load(path), extension(path)
        if suffix == ".npy" or data.startswith(ARRAY):
            values = read_array(data)
            if values.ndim != 1 or values.dtype.kind not in "biuf":
                raise InputError(f"expected a vector of numbers, not {values.dtype} of shape {values.shape}")
            return Stored(path, _whole(values, lambda k: f"entry {k}"), has_signs=True)
        if suffix == ".json":
            return _from_json(path, parse_json(as_text(data)))
        if suffix in (".csv", ".tsv"):
            return _from_table(path, read_table(as_text(data), has_header=True))
        values, lines = numbers_in(as_text(data))
        return Stored(path, _whole(values, lambda k: f"line {lines[k]}"))


def _whole(values: Array, place: Callable[[int], str]) -> Array:
    if values.dtype.kind == "f" and (bad := ~(abs(values) <= 2**62) | (values != np.rint(values))).any():
        raise InputError(f"{place(first_true(bad))} holds {values[first_true(bad)]}; expected a whole number")
    return values.astype(np.int64)


def _key(name: Any) -> str:
    """A spreadsheet may have dropped a name's apostrophe or its outer spaces."""
    return " ".join(map(_key, name)) if isinstance(name, list) else as_cell(str(name).strip())


def _from_json(path: FilePath, content: Any) -> Stored:
    kind = str(content.get("format")).removeprefix("gpudisc-") if isinstance(content, dict) else ""
    if kind not in _NAMES:
        raise InputError('expected an object with a "format" such as "gpudisc-balance", as -o writes')
    if content.get("version") != JSON_VERSION:
        raise InputError(f"it has format version {content.get('version')!r:.40}; upgrade gpudisc to read it")
    keys = "edge_names" if kind == "color" else "column_names", _NAMES[kind][0]
    names, values = map(content.get, keys)
    if not (isinstance(names, list) and isinstance(values, list) and len(names) == len(values)):
        raise InputError('"{}" and "{}" must be lists of equal length'.format(*keys))
    for k, value in enumerate(values):
        if type(value) not in (int, float) or not abs(value) <= 2**62 or value % 1:
            raise InputError(f'entry {k} of "{keys[1]}" is {value!r:.40}; expected a whole number')
    places = [f"entry {k}" for k in range(len(names))]
    return Stored(
        path, np.array(values, np.int64), kind, [_key(name) for name in names], places, content, True
    )


def _from_table(path: FilePath, table: Table) -> Stored:
    fields = [field.lower() for field in table.fields]
    if not (numbers := [field for field in fields if re.fullmatch(r"part(_\d+)?|value|color", field)]):
        raise InputError("expected a field 'part', 'value' or 'color', as -o writes")
    places, found = [f"line {line}" for line in table.lines], table.values(numbers[-1])
    if found.dtype.kind == "O":
        raise InputError(f"the field {numbers[-1]!r} must hold whole numbers")
    values = _whole(found, places.__getitem__)
    if sorted(fields) == ["color", "u", "v"]:
        pairs = zip(table.cells("u"), table.cells("v"), strict=True)
        return Stored(path, values, "color", [f"{u} {v}" for u, v in pairs], places)
    if len(fields) == 2 and "column" in fields:
        return Stored(path, values, "round" if "value" in fields else None, table.cells("column"), places)
    return Stored(path, values, "split" if len(fields) > 1 else None)


def _by_name(given: list[str], places: list[str], values: Array, names: list[str]) -> Array:
    if given == names:
        return values
    column = {name.removeprefix("'"): j for j, name in enumerate(names)} | {
        name: j for j, name in enumerate(names)
    }
    source = np.full(len(names), -1)
    for k, name in enumerate(given):
        if name not in column:
            raise InputError(f"{places[k]} names {name!r:.40}, which the input does not have")
        if source[column[name]] >= 0:
            raise InputError(f"{places[k]} names {name!r:.40} a second time")
        source[column[name]] = k
    if (source < 0).any():
        raise InputError(f"{names[first_true(source < 0)]!r:.40} is missing")
    return values[source]
