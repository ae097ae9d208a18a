"""Copying columns and multiplying by a vector: columns.cu in NumPy."""

import numpy as np

from ...array_types import Float32s, Float64s, Indices, Int64s, Signs
from ...interface import Columns
from .arithmetic import clip, entries_of, f32, ranges, segment_sums


def take_columns(columns: Columns, index: Indices, capacity: int | None = None) -> Columns:
    count = columns.lengths[index]
    at = ranges(columns.start[index], count)
    value = None if columns.value is None else columns.value[at]
    return Columns(
        (columns.shape[0], len(index)), np.r_[0, count.cumsum()], columns.row[at], value, columns.longest
    )


def bucket_entries(columns: Columns, signs: Signs, slice_rows: int, slices: int) -> Columns:
    own_slice, row = np.divmod(columns.row, np.int32(slice_rows))
    bucket = 2 * own_slice + (signs < 0).repeat(columns.lengths)
    order, count = np.argsort(bucket, kind="stable"), np.bincount(bucket, minlength=2 * slices)
    value = None if columns.value is None else columns.value[order]
    return Columns((slice_rows, 2 * slices), np.r_[0, count.cumsum()], row[order], value)


def add_columns(columns: Columns, factor: Float64s, squared: bool = False) -> Int64s:
    _, row, x = entries_of(columns, 0, columns.shape[1])
    terms = (x * x if squared else x) * factor.repeat(columns.lengths)
    sums = np.zeros(columns.shape[0], np.int64)
    np.add.at(sums, row, terms.astype(np.int64))
    return sums


def add_rows(columns: Columns, factor: Float32s, squared: bool = False) -> Int64s:
    start, row, value = entries_of(columns, 0, columns.shape[1])
    x = value.astype(f32)
    terms = factor[row] * x * x if squared else factor[row] * x
    return segment_sums(clip(terms, 2.0**50).astype(np.int64), start)
