"""cuda_kernels/arithmetic.cuh and segments.cuh on whole arrays: the same operations in the same order."""

import math

import numpy as np
from numpy.typing import NDArray

from ...array_types import Array, Float32s, Float64s, Indices, Int64s
from ...interface import ONE, Columns

f32 = np.float32


def clip(x: Array, limit: float) -> Array:
    return np.minimum(np.maximum(x, -limit), limit)


def scramble(index: Array, salt: int) -> NDArray[np.uint32]:
    x = (np.asarray(index).astype(np.uint32) ^ np.uint32(salt & 0xFFFFFFFF)) * np.uint32(0x9E3779B1)
    x = (x ^ x >> 15) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return x ^ x >> 16


def exponential(x: Float64s) -> Float64s:
    rounder = 1.5 * 2.0**52
    x = clip(x, 128.0)
    shifted = x * 1.4426950408889634 + rounder
    r = x - (shifted - rounder) * 0.6931471805599453
    p = np.full_like(r, 1 / math.factorial(11))
    for k in range(10, -1, -1):
        p *= r
        p += 1 / math.factorial(k)
    return p * (shifted.view(np.int64) + 1023 << 52).view(np.float64)


def quick_exponential(x: Float32s) -> Float32s:
    rounder = f32(1.5 * 2.0**23)
    x = clip(x, 80.0) * f32(1.44269504)
    shifted = x + rounder
    r = x - (shifted - rounder)
    p = np.full_like(r, 1.33335581e-3)
    for coefficient in 9.61812911e-3, 5.55041087e-2, 2.40226507e-1, 6.93147181e-1, 1.0:
        p = p * r + f32(coefficient)
    return p * (shifted.view(np.int32) + 127 << 23).view(f32)


def logarithm(x: Float64s) -> Float64s:
    k = (x.view(np.int64) - np.float64(0.7071067811865476).view(np.int64)) >> 52
    m = (x.view(np.int64) - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    square, p = s * s, np.full_like(s, 2 / 15)
    for power in range(13, 0, -2):
        p *= square
        p += 2 / power
    return k * 0.6931471805599453 + p * s


def unrounded_risk_of(x: Float32s) -> Float32s:
    square = x * x
    return square / (1 + np.sqrt(1 + square * f32(2 / 3))) * f32(2**42 + 2**22)


def risk_of(x: Float32s) -> Int64s:
    return unrounded_risk_of(x).astype(np.int64) + 1


def fractions(entry: Float64s, unit: Float64s, counts: Int64s) -> Float64s:
    """Each entry over twice its row's unit."""
    boost = np.where(unit < 2.0**-500, 2.0**600, np.where(unit > 2.0**500, 2.0**-600, 1.0))
    return entry * boost.repeat(counts) * (0.5 / (unit * boost)).repeat(counts)


def segment_sums(values: Array, start: Int64s) -> Int64s:
    """Integer sums between neighbouring offsets. The running total may wrap; its differences are exact."""
    running = np.zeros(len(values) + 1, np.int64)
    np.cumsum(values, out=running[1:])
    return np.diff(running[start - start[0]])


def reduce_segments(function: np.ufunc, values: Array, start: Int64s, empty: int = 0) -> Array:
    result, filled = np.full(len(start) - 1, empty, values.dtype), start[1:] > start[:-1]
    result[filled] = function.reduceat(values, start[:-1][filled])
    return result


def add_wide(totals: Int64s, values: Int64s) -> None:
    """Add values to a total that is kept in two words."""
    totals[0] += (values >> 32).sum()
    totals[1] += (values & 0xFFFFFFFF).sum()


def entries_of(columns: Columns, first: int, last: int) -> tuple[Int64s, Indices, Float64s]:
    """The offsets, rows and values of a range of columns."""
    start = columns.start[first : last + 1]
    span = slice(start[0], start[-1])
    row = columns.row[span].astype(np.intp)
    return (
        start,
        row,
        np.broadcast_to(float(ONE), row.shape) if columns.value is None else columns.value[span],
    )


def ranges(begin: Int64s, count: Int64s) -> Int64s:
    """The concatenation of arange(begin[k], begin[k] + count[k])."""
    return np.arange(count.sum()) + (begin - (count.cumsum() - count)).repeat(count)
