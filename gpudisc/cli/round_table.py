"""`gpudisc round` without fractions, which rounds a table with its margins; and the check of its results."""

from argparse import Namespace
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import first_true
from ..errors import InputError, warn
from ..formats import as_system, read_content
from ..formats.files.reading import Reading
from ..formats.files.source import error_context, extension, load
from ..formats.matrices.models import Model
from ..formats.matrices.npz import ARRAY, read_array
from ..formats.results.assignments import Assignment
from ..formats.tables.cells import is_missing, is_total
from ..formats.tables.rewriting import Change
from ..formats.tables.table import Table
from ..inputs.grids import grid_of
from ..problems.results import Stats
from ..problems.tables import MISS, round_table
from .outcome import Outcome, common_of, reading_of

_FOREIGN_FLAGS = (
    "keep_sums",
    "unbiased",
    "objective",
    "transpose",
    "ignore_weights",
    "field",
    "row_weights",
    "rows",
    "plot",
)


class _Sheet(NamedTuple):
    """A table's numbers, with 0 where one is missing."""

    numbers: Array
    table: Table | None = None
    fields: tuple[str, ...] = ()
    has_totals: tuple[bool, bool] = (False, False)  # in its last record, and in its last numeric field

    @property
    def inner(self) -> Array:
        if self.table is None:
            return self.numbers
        rows, columns = self.numbers.shape
        return self.numbers[: rows - self.has_totals[0], : columns - self.has_totals[1]]

    def with_totals(self, inner: Int64s) -> Int64s:
        for axis in np.flatnonzero(self.has_totals).tolist():
            inner = np.concatenate([inner, inner.sum(axis=axis, keepdims=True)], axis=axis)
        return inner


def solve(options: Namespace) -> Outcome:
    sheet = _read(options.file, options)
    suffix = extension(options.output or "-")
    if sheet.numbers.ndim > 2 and suffix != ".npy" and (options.output or not options.json):
        raise InputError(f"a table of {sheet.numbers.ndim} dimensions can only be written with -o NAME.npy")
    with error_context(options.file):
        result = round_table(sheet.inner, **common_of(options))
    outcome = _described(sheet, sheet.with_totals(result.values), result.errors, result.stats)
    outcome.summary.update(lower_bound=result.lower_bound, optimal=result.optimal)
    return outcome


def check(options: Namespace) -> Outcome:
    sheet, rounded = _read(options.file, options), _read(options.assignment, options, is_result=True).numbers
    if rounded.shape != sheet.numbers.shape:
        raise InputError(f"{options.assignment} has the shape {rounded.shape}, and not {sheet.numbers.shape}")
    inner = sheet._replace(numbers=rounded).inner
    grid = grid_of(sheet.inner)
    errors = grid.margins() @ (inner - sheet.inner).reshape(grid.shape)[grid.places]
    outcome = _described(sheet, rounded, errors, Stats("numpy", "verify", 0, 0, 0.0))
    is_rounding = ((inner == np.floor(sheet.inner)) | (inner == np.ceil(sheet.inner))).all()
    promised = errors if len(grid.shape) == 2 else errors[-1:]
    if is_rounding and (abs(promised) < MISS).all() and (sheet.with_totals(inner) == rounded).all():
        return outcome
    return outcome._replace(complaint="a cell or a margin is neither floor nor ceiling, or a total is wrong")


def _read(path: str, options: Namespace, is_result: bool = False) -> _Sheet:
    for flag in _FOREIGN_FLAGS:
        if getattr(options, flag):
            raise InputError(f"--{flag.replace('_', '-')} needs FRACTIONS; without those, a table is rounded")
    reading, suffix = reading_of(options), extension(path)
    with error_context(path):
        if suffix == ".npy" and (data := load(path)).startswith(ARRAY):
            return _Sheet(read_array(data))
        if is_result:
            reading = Reading("dense") if suffix in ("", ".txt") else reading._replace(format=None)
        content = read_content(path, reading)
        if isinstance(content, Table):
            return _from_table(content)
        system = as_system(content, reading)
        if isinstance(system, Model) or not (is_result or (system.matrix.data % 1).any()):
            raise InputError("this is no table of fractions; to round a solution, give FRACTIONS too")
        return _Sheet(system.matrix.toarray())


def _from_table(table: Table) -> _Sheet:
    """Fields of text are labels. A last record or field is totals if it is named so and adds up."""
    values = {field: table.values(field) for field in table.fields}
    fields = tuple(field for field, own in values.items() if own.dtype.kind in "iuf")
    if not fields or not len(table.lines):
        raise InputError("the table has no numbers to round")
    numbers = np.column_stack([values[field] for field in fields]).astype(np.float64)
    for field, own in zip(fields, numbers.T, strict=True):
        if not np.isfinite(own).all():
            is_bad = ~np.isfinite(own) & [not is_missing(cell) for cell in table.cells(field)]
            if is_bad.any():
                raise InputError(f"line {table.lines[first_true(is_bad)]} has no finite number in {field!r}")
    numbers[np.isnan(numbers)] = 0
    last_labels = [str(own[-1]) for field, own in values.items() if field not in fields]
    is_named = any(map(is_total, last_labels)), is_total(fields[-1])
    adds_up = [_adds_up(np.moveaxis(numbers, axis, 0)) for axis in (0, 1)]
    if any(named and not adds for named, adds in zip(is_named, adds_up, strict=True)):
        warn("what is headed as a total is not the sum of the other cells, so it is rounded like them")
    return _Sheet(numbers, table, fields, (is_named[0] and adds_up[0], is_named[1] and adds_up[1]))


def _adds_up(rows: Float64s) -> bool:
    return len(rows) > 1 and np.allclose(rows[:-1].sum(axis=0), rows[-1], rtol=1e-9, atol=1e-6)


def _described(sheet: _Sheet, rounded: Array, errors: Float64s, stats: Stats) -> Outcome:
    summary = {
        "shape": list(rounded.shape),
        "margins": len(errors),
        "misses": int((abs(errors) >= MISS).sum()),
        "discrepancy": float(abs(errors).max()),
        **asdict(stats),
    }
    change = None
    if sheet.table is not None:
        table = sheet.table
        changed = [k for k in range(len(sheet.fields)) if (rounded[:, k] != sheet.numbers[:, k]).any()]
        change = Change(
            replaced={sheet.fields[k]: _beside(table, sheet.fields[k], rounded[:, k]) for k in changed}
        )
    return Outcome(summary, Assignment("round", rounded, lambda: sheet.fields, sheet.table, change))


def _beside(table: Table, field: str, rounded: Int64s) -> list[object]:
    """Missing values stay missing, and percentages stay percentages."""
    pairs = zip(table.cells(field), rounded.tolist(), strict=True)
    return [
        None if is_missing(cell) else f"{number}%" if cell.endswith("%") else number for cell, number in pairs
    ]
