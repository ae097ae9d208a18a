"""New matrices from old ones, on the matrix's source device."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, ArrayLibrary, Bools, Float64s, Int64s, Signs
from ..backends.arrays import offsets_of, ranked, repeated
from ..backends.interface import ONE, Columns
from ..backends.memory import library_of
from .job import Job


def size_of(columns: Columns) -> int:
    """Return the work of one pass over the matrix, with a look at each column and two at each row."""
    m, n = columns.shape
    return columns.entries + n + 2 * m


def alternating_signs(xp: ArrayLibrary, count: int) -> Signs:
    """Return `count` signs: +1, -1, +1 and so on."""
    signs = xp.ones(count, np.int8)
    signs[1::2] = -1
    return signs


def values_of(columns: Columns) -> Float64s:
    """Return the value of each entry, also for a matrix of ones, which stores none."""
    if columns.value is not None:
        return columns.value
    return library_of(columns.row).full(columns.entries, float(ONE))


def squared_norms(job: Job, columns: Columns, *, quantum: float = 2.0**28) -> Float64s:
    """Return an upper bound on each row's sum of squared entries.

    The squares are added as whole multiples of `quantum`, so that the order of addition does not matter.
    One quantum for each column makes up for the truncation. A row's sum must be below 2^63 quanta.
    """
    n = columns.shape[1]
    quanta = job.backend.add_columns(columns, job.backend.xp.full(n, 1 / quantum), squared=True)
    return (quanta + n).astype(np.float64) * quantum


def norms_of_any_size(job: Job, columns: Columns) -> Float64s:
    """Return the rows' norms, rounded up, also where contraction has added many entries up to huge ones."""
    xp, coarse = job.backend.xp, squared_norms(job, columns, quantum=2.0**60)
    return xp.sqrt(xp.where(coarse < 2.0**90, squared_norms(job, columns), coarse) + 1)


def entries_in_rows(job: Job, columns: Columns, is_chosen: Bools) -> Int64s:
    """Return how many entries each column has in the chosen rows."""
    pattern = replace(columns, value=None)
    return job.backend.add_rows(pattern, is_chosen.astype(np.float32) / np.float32(ONE))


def window(columns: Columns, first: int, last: int, entry_range: Sequence[int] | None = None) -> Columns:
    """Return these neighbouring columns, without copying their entries.

    A caller that knows the range of those entries saves a wait for the device by giving it.
    """
    if (first, last) == (0, columns.shape[1]):
        return columns
    start = columns.start[first : last + 1]
    if entry_range is None:
        entry_range = start[:: max(last - first, 1)].tolist()  # the first and the last, which may be one
    begin, end = entry_range[0], entry_range[-1]
    value = None if columns.value is None else columns.value[begin:end]
    shape = columns.shape[0], last - first
    return Columns(shape, start - begin, columns.row[begin:end], value, columns.longest)


def with_entries(columns: Columns, is_kept: Bools) -> Columns:
    """Return the matrix with only these of its entries."""
    kept = library_of(is_kept).flatnonzero(is_kept)
    value = None if columns.value is None else columns.value[kept]
    start = offsets_of(is_kept)[columns.start]
    return Columns(columns.shape, start, columns.row[kept], value, columns.most_in_column)


def negated(columns: Columns, is_negated: Bools) -> Columns:
    """Return the matrix with these of its rows negated."""
    if not is_negated.any():
        return columns
    sign = 1.0 - 2.0 * is_negated
    return replace(columns, value=values_of(columns) * sign[columns.row])


def with_empty_columns(columns: Columns, count: int) -> Columns:
    """Return the matrix with `count` empty columns after its last."""
    xp, (m, n) = library_of(columns.start), columns.shape
    start = xp.concatenate([columns.start, xp.full(count, columns.entries, np.int64)])
    return replace(columns, shape=(m, n + count), start=start)


def with_column(columns: Columns, vector: Int64s) -> Columns:
    """Return the matrix with this vector as a further column."""
    xp = library_of(vector)
    row = xp.flatnonzero(vector)
    start = xp.arange(2) * len(row)
    last = Columns((len(vector), 1), start, row.astype(np.int32), vector[row].astype(np.float64), len(row))
    return side_by_side([columns, last])


def side_by_side(pieces: Sequence[Columns]) -> Columns:
    """Return one matrix with the columns of all these, which have the same rows."""
    if len(pieces) == 1:
        return pieces[0]
    xp = library_of(pieces[0].row)
    start = offsets_of(xp.concatenate([piece.lengths for piece in pieces]))
    row = xp.concatenate([piece.row for piece in pieces])
    value = None
    if any(piece.value is not None for piece in pieces):
        value = xp.concatenate([values_of(piece) for piece in pieces])
    shape = pieces[0].shape[0], len(start) - 1
    return Columns(shape, start, row, value, max(piece.longest for piece in pieces))


def stacked(upper: Columns, lower: Columns) -> Columns:
    """Return the rows of one matrix above those of another."""
    xp = library_of(upper.row)
    m, n = upper.shape
    entries = upper.entries + lower.entries
    has_values = upper.value is not None or lower.value is not None
    row, value = xp.empty(entries, np.int32), xp.empty(entries) if has_values else None
    index_type = np.int32 if entries < 2**31 else np.int64
    # An entry moves back by the entries of the other matrix that come before it.
    for source, shift, first_row in (upper, lower.start[:-1], 0), (lower, upper.start[1:], m):
        index = repeated(shift.astype(index_type), source.start, source.entries)
        index += xp.arange(source.entries, dtype=index_type)
        row[index] = source.row + first_row if first_row else source.row
        if value is not None:
            value[index] = ONE if source.value is None else source.value
    return Columns((m + lower.shape[0], n), upper.start + lower.start, row, value)


class CellMatrix(NamedTuple):
    """A matrix in which each label has a separate copy of the rows that its columns touch.

    Such a copy is a *cell*: one row within one part, or within one pair of parts.
    """

    columns: Columns
    row: Int64s  # that each cell is a copy of, in rising order
    label: Int64s  # that each cell belongs to


def cells(columns: Columns, label: Int64s, labels: int, *, whole_rows: Int64s | None = None) -> CellMatrix:
    """Return the matrix in which the columns of each label have a separate copy of the rows.

    Every label gets a copy of the `whole_rows`, even if its columns do not touch them.
    """
    xp = library_of(label)
    m, n = columns.shape
    index_type = np.int32 if m * labels < 2**31 else np.int64
    cell: Array = columns.row.astype(index_type)
    cell *= labels
    cell += repeated(label.astype(index_type), columns.start, columns.entries)
    if whole_rows is not None:
        cell = xp.concatenate(
            [cell, (whole_rows[:, None] * labels + xp.arange(labels)).ravel().astype(index_type)]
        )
    if m * labels <= min(columns.entries // 4, 2**31 - 1):  # few enough to keep the untouched ones too
        used = xp.arange(m * labels)
    elif m * labels <= 8 * len(cell):  # a table costs less than sorting
        number = xp.zeros(m * labels, np.int32)
        number[cell] = 1
        used = xp.flatnonzero(number)
        number[used] = xp.arange(len(used), dtype=np.int32)
        cell = number[cell]
    else:
        used, cell = ranked(cell, below=m * labels)
    row = cell[: columns.entries].astype(np.int32, copy=False)
    copies = Columns((len(used), n), columns.start, row, columns.value, columns.longest)
    return CellMatrix(copies, row=used // labels, label=used % labels)
