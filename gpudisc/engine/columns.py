"""New matrices from old ones, on the matrix's own device."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import offsets_of, ranked, repeated
from ..backends.interface import ONE, Columns
from ..backends.memory import library_of
from .job import Job


def values_of(columns: Columns) -> Float64s:
    if columns.value is not None:
        return columns.value
    ones: Float64s = library_of(columns.row).full(columns.entries, float(ONE))
    return ones


def squared_norms(job: Job, columns: Columns) -> Float64s:
    """Of the rows, rounded up. They must be below 2^91."""
    n, step = columns.shape[1], 2.0**28
    return (job.backend.add_columns(columns, job.backend.xp.full(n, 1 / step), squared=True) + n).astype(
        np.float64
    ) * step


def window(columns: Columns, first: int, last: int, offsets: Sequence[int] | None = None) -> Columns:
    """These neighbouring columns, without a copy of their entries. Give their two offsets if known."""
    if (first, last) == (0, columns.shape[1]):
        return columns
    start = columns.start[first : last + 1]
    begin, end = offsets or start[:: max(last - first, 1)].tolist() * (2 if first == last else 1)
    value = None if columns.value is None else columns.value[begin:end]
    shape = columns.shape[0], last - first
    return Columns(shape, start - begin, columns.row[begin:end], value, columns.longest)


def side_by_side(pieces: Sequence[Columns]) -> Columns:
    if len(pieces) == 1:
        return pieces[0]
    xp = library_of(pieces[0].row)
    start = offsets_of(xp.concatenate([piece.lengths for piece in pieces]))
    row = xp.concatenate([piece.row for piece in pieces])
    value = (
        None
        if all(piece.value is None for piece in pieces)
        else xp.concatenate([values_of(piece) for piece in pieces])
    )
    return Columns(
        (pieces[0].shape[0], len(start) - 1), start, row, value, max(piece.longest for piece in pieces)
    )


def stacked(upper: Columns, lower: Columns) -> Columns:
    """The rows of one matrix above those of another."""
    xp, (m, n), entries = library_of(upper.row), upper.shape, upper.entries + lower.entries
    row, value = xp.empty(entries, np.int32), xp.empty(entries)
    index = np.int32 if entries < 2**31 else np.int64
    for own, shift, first_row in (upper, lower.start[:-1], 0), (lower, upper.start[1:], m):
        at = repeated(shift.astype(index), own.start, own.entries)
        at += xp.arange(own.entries, dtype=index)
        row[at] = own.row + first_row if first_row else own.row
        value[at] = ONE if own.value is None else own.value
    return Columns((m + lower.shape[0], n), upper.start + lower.start, row, value)


class CellMatrix(NamedTuple):
    """A matrix in which each label has its own copy of the rows that its columns touch."""

    columns: Columns
    row: Int64s  # that each copy is of, in rising order
    label: Int64s  # that each copy belongs to


def cells(columns: Columns, label: Int64s, labels: int) -> CellMatrix:
    xp, (m, n) = library_of(label), columns.shape
    index = np.int32 if m * labels < 2**31 else np.int64
    copy: Array = columns.row.astype(index)
    copy *= labels
    copy += repeated(label.astype(index), columns.start, columns.entries)
    if m * labels <= min(columns.entries // 4, 2**31 - 1):  # few enough to keep the untouched ones too
        used = xp.arange(m * labels)
    elif m * labels <= 8 * len(copy):  # a table costs less than sorting
        number = xp.zeros(m * labels, np.int32)
        number[copy] = 1
        used = xp.flatnonzero(number)
        number[used] = xp.arange(len(used), dtype=np.int32)
        copy = number[copy]
    else:
        used, copy = ranked(copy)
        used = used.astype(np.int64)
    row = copy.astype(np.int32, copy=False)
    copies = Columns((len(used), n), columns.start, row, columns.value, columns.longest)
    return CellMatrix(copies, row=used // labels, label=used % labels)
