"""Copying columns and multiplying by a vector: columns.cu in NumPy."""

import numpy as np

from ..interface import Array, Columns
from .arithmetic import ranges


def take_columns(columns: Columns, index: Array) -> Columns:
    count = np.where(index < 0, 0, np.diff(columns.start)[index])
    at = ranges(columns.start[index], count)
    value = None if columns.value is None else columns.value[at]
    return Columns((columns.shape[0], len(index)), np.r_[0, count.cumsum()], columns.row[at], value)


def add_columns(columns: Columns, factor: Array, squared: bool = False) -> Array:
    x = 1.0 if columns.value is None else columns.value.astype(np.float64)
    terms = (x * x if squared else x) * factor.repeat(np.diff(columns.start))
    sums = np.zeros(columns.shape[0], np.int64)
    np.add.at(sums, columns.row, terms.astype(np.int64))
    return sums
