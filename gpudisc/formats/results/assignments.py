"""A whole number for each column, in files: what `-o` writes."""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...backends.array_types import Array
from ...errors import InputError, warn
from ..files.locations import FilePath
from ..files.source import extension
from ..tables.any_format import TABLE_SUFFIXES
from ..tables.delimited import TextTable
from ..tables.json_lines import JSON_LINES_SUFFIXES, JsonTable, encode_json_lines
from ..tables.parquet import ArrowTable, encode_parquet
from ..tables.rewriting import Change, encode_table, rewritten
from ..tables.table import Table, unused_name
from ..tables.workbook import WORKBOOK_SUFFIXES, WorkbookTable

JSON_VERSION = 1
# For each kind of job: the name of its numbers in JSON, and in CSV.
NAMES = {
    "balance": ("signs", "part"),
    "split": ("labels", "part"),
    "round": ("values", "value"),
    "color": ("colors", "color"),
}


class Assignment(NamedTuple):
    kind: str
    values: Array
    names: Callable[[], Sequence[Any]]  # of the columns, or the edges' pairs; only some formats need them
    table: Table | None = None  # if the columns are its records, or with a change, if it is the answer
    change: Change | None = None
    part_names: list[str] | None = None  # text and tables have these in place of numbers
    name_field: str | None = None  # that heads the names, if they are the items of an incidence table


def encode(
    path: FilePath, assignment: Assignment, summary: Mapping[str, Any], *, verbatim: bool = False
) -> bytes:
    """The content of a file with this name. In text, the sign +1 is part 0."""
    (kind, values, names, table, change, part_names, name_field), suffix = assignment, extension(path)
    if suffix == ".npy":
        np.save(binary := io.BytesIO(), values)
        return binary.getvalue()
    if kind == "balance" and suffix != ".json":
        values = (1 - values) // 2
    if suffix == ".json":
        named = {
            "edge_names" if kind == "color" else "column_names": list(names()),
            NAMES[kind][0]: _listed(values),
        }
        content = {"format": f"gpudisc-{kind}", "version": JSON_VERSION, **summary, **named}
        return (json.dumps(content, default=str) + "\n").encode()
    if suffix in WORKBOOK_SUFFIXES and not isinstance(table, WorkbookTable):
        raise InputError(
            f"{path}: only a table that is split or rounded is written back as a workbook; choose .csv"
        )
    if table is not None and (suffix in TABLE_SUFFIXES or path == "-"):
        change = change or Change(added=(unused_name("part", table.fields), _listed(values, part_names)))
        return _table_again(table, change, suffix, verbatim)
    if values.ndim == 2:
        fields = [f"field{k + 1}" for k in range(values.shape[1])]
        if suffix == ".parquet":
            return encode_parquet(dict(zip(fields, values.T.tolist(), strict=True)))
        if suffix in JSON_LINES_SUFFIXES:
            return encode_json_lines(dict(zip(fields, row, strict=True)) for row in values.tolist())
        separator = {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
        return "".join(separator.join(map(str, row)) + "\n" for row in values.tolist()).encode()
    if suffix == ".sol" and kind == "round" and "objective_value" in summary:
        lines = [f"=obj= {summary['objective_value']!r}", *map("{} {}".format, names(), _listed(values))]
        return "".join(f"{line}\n" for line in lines).encode()
    if suffix not in TABLE_SUFFIXES and not (name_field and path == "-"):
        if name_field:
            warn(
                f"plain text has no ids, so its lines follow the sorted {name_field!r}; .csv would have them"
            )
        return _lines(values, part_names, are_labels=kind != "round")
    numbers = _listed(values, part_names)
    if kind == "color":
        pairs = names()
        return encode_columns(
            {"u": [u for u, _ in pairs], "v": [v for _, v in pairs], "color": numbers}, suffix, verbatim
        )
    name_field = name_field or "column"
    return encode_columns(
        {name_field: names(), unused_name(NAMES[kind][1], [name_field]): numbers}, suffix, verbatim
    )


def encode_columns(columns: Mapping[str, Sequence[object]], suffix: str, verbatim: bool) -> bytes:
    """Return these fields as Parquet, JSON Lines or TSV if the suffix says so, and otherwise as CSV."""
    if suffix == ".parquet":
        return encode_parquet(columns)
    records = zip(*columns.values(), strict=True)
    if suffix in JSON_LINES_SUFFIXES:
        return encode_json_lines(dict(zip(columns, record, strict=True)) for record in records)
    return encode_table(list(columns), records, "\t" if suffix == ".tsv" else ",", verbatim=verbatim)


def _lines(values: Array, part_names: list[str] | None, *, are_labels: bool) -> bytes:
    """Return text with one value on each line. Labels count from 0, so each is spelled only once."""
    if not are_labels:
        return "".join(f"{number}\n" for number in _listed(values)).encode()
    texts = part_names or range(int(values.max(initial=0)) + 1)
    line_of_label = np.array([f"{text}\n".encode() for text in texts])
    return line_of_label[values].tobytes().translate(None, b"\0")  # NumPy pads short lines with zero bytes


def _listed(values: Array, part_names: list[str] | None = None) -> list[Any]:
    """Return the values as a list, or the names of the parts that they stand for.

    Whole numbers are written as such, also beside a model's continuous variables.
    """
    if part_names is not None:
        return [part_names[part] for part in values.tolist()]
    return (
        [int(x) if x.is_integer() else x for x in values.tolist()]
        if values.dtype.kind == "f" and values.ndim == 1
        else values.tolist()
    )


def _table_again(table: Table, change: Change, suffix: str, verbatim: bool) -> bytes:
    if isinstance(table, ArrowTable):
        return (
            table.rewritten(change)
            if suffix == ".parquet"
            else encode_columns(table.columns(change), suffix, verbatim)
        )
    if isinstance(table, JsonTable):
        if suffix in ("", *JSON_LINES_SUFFIXES):
            return encode_json_lines(table.changed(change))
        return encode_columns(table.columns(change), suffix, verbatim)
    if isinstance(table, WorkbookTable) and suffix in WORKBOOK_SUFFIXES:
        return table.rewritten(change, keeps_macros=suffix == ".xlsm")
    assert isinstance(table, TextTable)
    if suffix in (".parquet", *JSON_LINES_SUFFIXES):  # text has no schema, so its cells stay text
        columns: dict[str, Sequence[object]] = {**table.own_cells()}
        for field, texts in change.replaced.items():
            columns[field] = [
                old if new is None else new for old, new in zip(columns[field], texts, strict=True)
            ]
        return encode_columns(columns | dict([change.added] if change.added else []), suffix, verbatim)
    own = table.dialect.separator
    separator = "\t" if suffix == ".tsv" else own.replace("\t", ",") if suffix == ".csv" else own
    return rewritten(table, change, separator, verbatim=verbatim)
