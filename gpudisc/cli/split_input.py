"""What `gpudisc split` reads: a matrix, or else a table's fields, and the vectors that go with either."""

import os
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s
from ..backends.arrays import first_true
from ..errors import InputError, warn
from ..formats import as_system, read_content
from ..formats.files.source import error_context
from ..formats.results.vectors import numbers_of, read_labels, read_numbers
from ..formats.tables.table import Table
from ..inputs.fields import Labels, Samples, field_of
from ..problems.samples import checked_weights
from .outcome import reading_of

# Text with more labels than this, most of them rare, is worth a warning.
MANY_LABELS = 20


class SplitInput(NamedTuple):
    size: int
    groups: Array | None
    fixed: Float64s | None
    system: Any = None  # if the input is no table
    table: Table | None = None
    samples: Samples | None = None
    weights: Float64s | None = None


def read_split_input(options: Namespace) -> SplitInput:
    content = read_content(options.file, reading_of(options))
    if isinstance(content, Table) and not options.transpose:
        return _from_table(content, options)
    for flag in "columns", "sample_weight":
        if getattr(options, flag) is not None:
            raise InputError(f"--{flag.replace('_', '-')} is for the records of a table, not transposed")
    with error_context(options.file):
        system = as_system(content, reading_of(options))
    names = system.column_names
    groups = None if options.groups is None else read_labels(options.groups, names)
    fixed = None if options.fixed is None else read_numbers(options.fixed, names, allows_missing=True).values
    return SplitInput(len(names), groups, _free_where_empty(fixed), system=system)


def _from_table(table: Table, options: Namespace) -> SplitInput:
    names: Sequence[int] = range(1, len(table.lines) + 1)
    used: list[str] = []

    def field_named(given: str) -> str | None:
        """None if that is a file instead."""
        if os.path.isfile(given) and given not in table.fields:
            return None
        with error_context(options.file):
            used.append(table.find(given))
        return used[-1]

    def numbers(given: str | None, allows_missing: bool) -> Array | None:
        if given is None:
            return None
        if (field := field_named(given)) is None:
            return read_numbers(given, names, allows_missing=allows_missing).values
        with error_context(options.file):
            return numbers_of(table.cells(field), table.lines, allows_missing=allows_missing)

    groups = None
    if options.groups is not None:
        field = field_named(options.groups)
        groups = read_labels(options.groups, names) if field is None else np.array(table.cells(field))
        if field is not None and (groups == "").any():
            raise InputError(
                f"{options.file}: line {table.lines[first_true(groups == '')]} has no group in {field!r}"
            )
    fixed, weights = (
        numbers(options.fixed, allows_missing=True),
        numbers(options.sample_weight, allows_missing=False),
    )
    with error_context(options.file):
        if weights is not None and (weights < 0).any():
            raise InputError(
                f"the record on line {table.lines[first_true(weights < 0)]} has a negative weight"
            )
        weights = checked_weights(weights, len(names), "--sample-weight")
        samples = _samples(table, options.columns, without=used, is_check=options.command == "verify")
    return SplitInput(
        len(names), groups, _free_where_empty(fixed), table=table, samples=samples, weights=weights
    )


def _samples(table: Table, columns: str | None, *, without: list[str], is_check: bool) -> Samples:
    if columns is None:
        variables, _ = table.variables(without=without, is_lenient=True)
    else:
        wanted = dict.fromkeys(map(table.find, [columns] if columns in table.fields else columns.split(",")))
        variables = [field_of(field, table.values(field, is_lenient=True)) for field in wanted]
    samples = Samples(variables, len(table.lines))
    for field in () if is_check else samples.fields:
        if isinstance(field, Labels) and MANY_LABELS < len(field.levels) > samples.size / 2:
            warn(f"the field {field.name!r} holds text that rarely repeats, so it has little to balance")
    return samples


def _free_where_empty(fixed: Array | None) -> Float64s | None:
    return None if fixed is None else np.where(fixed != fixed, -1, fixed)
