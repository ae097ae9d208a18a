"""New matrices from old ones, on the matrix's own device."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.arrays import ranked
from ..backends.interface import Array, Columns
from .job import Job

# Parts are merged about this many entries at a time, which keeps their tables small.
MERGE_ENTRIES = 2**20


def for_entries(xp: Any, values: Array, start: Array) -> Array:
    """For each entry, the value of the row or column that holds it."""
    if xp is np:
        return np.repeat(values, np.diff(start))
    return values[xp.searchsorted(start[1:], xp.arange(int(start[-1])), side="right")]


def owners(xp: Any, start: Array) -> Array:
    return for_entries(xp, xp.arange(len(start) - 1, dtype=np.int32), start)


def values_of(xp: Any, columns: Columns) -> Array:
    return xp.ones(len(columns.row), np.float32) if columns.value is None else columns.value


def with_values(xp: Any, columns: Columns) -> Columns:
    return replace(columns, value=values_of(xp, columns))


def stacked(xp: Any, upper: Columns, lower: Columns) -> Columns:
    """The rows of one matrix above those of another."""
    (m, n), entries = upper.shape, len(upper.row) + len(lower.row)
    row, value = xp.empty(entries, np.int32), xp.empty(entries, np.float32)
    at = xp.arange(len(upper.row)) + for_entries(xp, lower.start[:-1], upper.start)
    row[at], value[at] = upper.row, values_of(xp, upper)
    at = xp.arange(len(lower.row)) + for_entries(xp, upper.start[1:], lower.start)
    row[at], value[at] = lower.row + m, values_of(xp, lower)
    return Columns((m + lower.shape[0], n), upper.start + lower.start, row, value)


def cells(xp: Any, columns: Columns, label: Array, labels: int) -> tuple[Columns, Array, Array]:
    """Give each label its own copy of the rows that its columns touch. Also each copy's row and label."""
    m, n = columns.shape
    if m * labels <= min(len(columns.row) // 4, 2**31 - 1):  # few enough to keep the untouched ones too
        row = for_entries(xp, label.astype(np.int32), columns.start)
        row += columns.row * np.int32(labels)
        used = xp.arange(m * labels)
        return Columns((len(used), n), columns.start, row, columns.value), used // labels, used % labels
    key = columns.row.astype(np.int64) * labels + for_entries(xp, label, columns.start)
    if m * labels <= 8 * len(key):  # a table costs less than sorting
        number = xp.zeros(m * labels, np.int32)
        number[key] = 1
        used = xp.flatnonzero(number)
        number[used] = xp.arange(len(used), dtype=np.int32)
        row = number[key]
    else:
        used, row = ranked(key)
    split = Columns((len(used), n), columns.start, row.astype(np.int32, copy=False), columns.value)
    return split, used // labels, used % labels


def room_for_parts(xp: Any, columns: Columns, size: int) -> Columns:
    """Space for a column for each `size` neighbouring columns."""
    m, n = columns.shape
    parts = -(-n // size)
    room = min(len(columns.row), m * parts)
    return Columns(
        (m, parts), xp.zeros(parts + 1, np.int64), xp.empty(room, np.int32), xp.empty(room, np.float32)
    )


def trimmed(merged: Columns) -> Columns:
    used = merged.start[-1].item()
    assert merged.value is not None
    return replace(merged, row=merged.row[:used], value=merged.value[:used])


def edges_of(columns: Columns, stride: int) -> list[int]:
    """The offset of every `stride`-th column, and of the end."""
    return [*columns.start[::stride].tolist(), len(columns.row)]


def merge(
    job: Job, columns: Columns, size: int, signs: Array, rate: Array = None, weight: Array = None
) -> Columns:
    """Add up each `size` neighbouring columns: under `signs`, which are first chosen if weights are given."""
    merged = room_for_parts(job.backend.xp, columns, size)
    parts = merged.shape[1]
    width = -(-parts // (len(columns.row) // MERGE_ENTRIES + 1))
    edges = edges_of(columns, width * size)
    for k, first in enumerate(range(0, parts, width)):
        span = first, min(first + width, parts), edges[k + 1] - edges[k]
        job.backend.contract_parts(columns, rate, weight, signs, size, *span, job.salt, merged)
    job.step()
    return trimmed(merged)
