"""Finding columns that cancel: matching.cu in NumPy."""

import numpy as np

from ..array_types import Float64s, Int32s, Int64s
from ..interface import HASHES, TAG_BITS, Columns, Sketch
from .arithmetic import entries_of, f32, ranges, reduce_segments, scramble, segment_sums


def measure_columns(columns: Columns, scale: Float64s, salt: int) -> Sketch:
    start, row, value = entries_of(columns, 0, columns.shape[1])
    x = value * scale[row]
    largest = reduce_segments(np.maximum, abs(x), start)
    x *= np.where(largest > 2.0**-500, 1 / largest, 0.0).repeat(columns.lengths)
    squares = segment_sums((x * x * 2.0**30).astype(np.int64), start)
    projected = segment_sums((x * (scramble(row, salt) >> 2)).astype(np.int64), start)
    return Sketch(
        size=largest,
        square=squares * 2.0**-30 * largest * largest,
        projection=abs(projected).astype(np.float64) * largest,
    )


def hash_columns(columns: Columns, scale: Float64s, salt: int) -> Int32s:
    start, row, value = entries_of(columns, 0, columns.shape[1])
    x, hashed = value * scale[row], scramble(row, salt)
    tag = (hashed >> 33 - TAG_BITS << 1) + (x < 0)
    log_size = (abs(x).view(np.int64) >> 49) - 8 * (1023 - 127)
    handicap = 8 * 127 - np.clip(log_size, 0, 8 * 127)
    pick = np.empty((columns.shape[1], HASHES), np.int32)
    for h, factor in enumerate(scramble(np.arange(HASHES), salt) | 1):
        log_draw = ((hashed * factor >> 1 | 1).astype(np.int32).astype(f32).view(np.int32) >> 20) - 8 * 127
        pick[:, h] = reduce_segments(
            np.minimum, log_draw + handicap << TAG_BITS | tag, start, empty=2**31 - 1
        )
    return pick


def multiply_columns(columns: Columns, scale: Float64s, square: Float64s, rival: Int32s) -> Int64s:
    m, n = columns.shape
    start, row, value = entries_of(columns, 0, n)
    place = np.arange(n).repeat(columns.lengths) * m + row
    order = np.argsort(place)
    place, held = np.r_[place[order], n * m], np.r_[(value * scale[row] * scale[row])[order], 0.0]
    product = np.zeros(rival.shape, np.int64)
    for k, others in enumerate(rival.T):
        is_new = (rival[:, :k] != others[:, None]).all(axis=1)
        own = np.flatnonzero(is_new & (others >= 0) & (square > 0) & (square[others] > 0))
        other, count = others[own], columns.lengths[others[own]]
        at = ranges(start[other], count)
        wanted = own.repeat(count) * m + row[at]
        found = np.searchsorted(place, wanted)
        factor = 2.0**60 / (square[own] + square[other])
        terms = np.where(place[found] == wanted, held[found], 0.0) * (value[at] * factor.repeat(count))
        product[own, k] = segment_sums(terms.astype(np.int64), np.r_[0, count.cumsum()])
    return product
