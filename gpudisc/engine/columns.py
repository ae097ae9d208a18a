"""New matrices from old ones, on the matrix's own device."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.array_types import ArrayLibrary, Float32s, Float64s, Indices, Int64s, Signs
from ..backends.arrays import offsets_of, ranked, repeated
from ..backends.interface import ONE, Columns, Frozen
from ..backends.memory import library_of
from .job import Job

# Parts are merged about this many entries at a time, which keeps their tables small.
MERGE_ENTRIES = 2**18


def values_of(columns: Columns) -> Float64s:
    if columns.value is not None:
        return columns.value
    ones: Float64s = library_of(columns.row).full(columns.entries, float(ONE))
    return ones


def squared_norms(job: Job, columns: Columns) -> Float64s:
    """Of the rows, rounded up. They must be below 2^91."""
    n, grain = columns.shape[1], 2.0**28
    return (job.backend.add_columns(columns, job.backend.xp.full(n, 1 / grain), squared=True) + n).astype(
        np.float64
    ) * grain


def window(columns: Columns, first: int, last: int) -> Columns:
    """These neighbouring columns, without a copy of their entries."""
    start = columns.start[first : last + 1]
    begin, end = start[:: max(last - first, 1)].tolist() * (2 if first == last else 1)
    value = None if columns.value is None else columns.value[begin:end]
    return Columns((columns.shape[0], last - first), start - begin, columns.row[begin:end], value)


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
    return Columns((pieces[0].shape[0], len(start) - 1), start, row, value)


def stacked(upper: Columns, lower: Columns) -> Columns:
    """The rows of one matrix above those of another."""
    xp, (m, n), entries = library_of(upper.row), upper.shape, upper.entries + lower.entries
    row, value = xp.empty(entries, np.int32), xp.empty(entries)
    at = xp.arange(upper.entries) + repeated(lower.start[:-1], upper.start)
    row[at], value[at] = upper.row, values_of(upper)
    at = xp.arange(lower.entries) + repeated(upper.start[1:], lower.start)
    row[at], value[at] = lower.row + m, values_of(lower)
    return Columns((m + lower.shape[0], n), upper.start + lower.start, row, value)


class Cells(NamedTuple):
    """A matrix in which each label has its own copy of the rows that its columns touch."""

    columns: Columns
    row: Int64s  # that each copy is of, in rising order
    label: Int64s  # that each copy belongs to


def cells(columns: Columns, label: Int64s, labels: int) -> Cells:
    xp, (m, n) = library_of(label), columns.shape
    if m * labels <= min(columns.entries // 4, 2**31 - 1):  # few enough to keep the untouched ones too
        used = xp.arange(m * labels)
        copy = repeated(label.astype(np.int32), columns.start)
        copy += columns.row * np.int32(labels)
    else:
        key = columns.row.astype(np.int64) * labels + repeated(label, columns.start)
        if m * labels <= 8 * len(key):  # a table costs less than sorting
            number = xp.zeros(m * labels, np.int32)
            number[key] = 1
            used = xp.flatnonzero(number)
            number[used] = xp.arange(len(used), dtype=np.int32)
            copy = number[key]
        else:
            used, copy = ranked(key)
    copies = Columns((len(used), n), columns.start, copy.astype(np.int32, copy=False), columns.value)
    return Cells(copies, row=used // labels, label=used % labels)


def even_edges(xp: ArrayLibrary, columns: int, size: int) -> Int64s:
    """Where parts of `size` neighbouring columns begin, and where the last one ends."""
    edge: Int64s = xp.minimum(xp.arange(0, columns + size, size), columns)
    return edge


def merge(
    job: Job,
    columns: Columns,
    edge: Int64s,
    signs: Signs,
    *,
    order: Indices | None = None,
    rate: Float32s | None = None,
    weight: Float32s | None = None,
) -> Columns:
    """A column for each part: the sum of those between two edges, in `order` if there is one.

    `signs` follow that order. Given rates and weights, the signs are first chosen against those.
    """
    parts, members = len(edge) - 1, len(signs)
    frozen = None if rate is None or weight is None else Frozen(rate, weight, job.salt)
    entries = columns.entries * members // max(columns.shape[1], 1)
    width = max(-(-parts // (entries // MERGE_ENTRIES + 1)), 1)
    cuts = [*edge[:parts:width].tolist(), members] if parts else [0, 0]
    pieces = []
    for k, (first, last) in enumerate(itertools.pairwise(cuts)):
        chunk = (
            window(columns, first, last)
            if order is None
            else job.backend.take_columns(columns, order[first:last])
        )
        own_edges = edge[k * width : (k + 1) * width + 1] - first
        pieces.append(job.backend.merge_parts(chunk, own_edges, signs[first:last], frozen))
    job.count(in_turn=int((edge[1:] - edge[:-1]).max()) if parts else 1)
    return side_by_side(pieces)
