"""Passes over the caller's matrix: rows.cu, shuffle.cu and transpose.cu in NumPy."""

import numpy as np
import scipy.sparse as sp

from ...array_types import Array, Float64s, Int32s, Int64s, Signs
from ...arrays import entries_of, totals_by
from ...interface import Columns, Rows, ScanFlags
from .arithmetic import fractions, reduce_segments, scramble, segment_sums


def _digits(x: Array) -> list[Array]:
    digits = []
    for _ in range(3):
        x = x * 2.0**31
        digits.append(x.astype(np.int64))
        x -= digits[-1]
    return digits


def _digit_sums(digits: list[Array], start: Array) -> Array:
    return np.stack([segment_sums(digit, start) for digit in digits])


def scan_rows(rows: Rows) -> tuple[ScanFlags, Float64s]:
    column, entry = rows.column, entries_of(rows)
    follows = np.ones(len(entry) + 1, bool)  # another entry of the same row
    follows[rows.start] = False
    seen = {
        ScanFlags.NOT_FINITE: ~np.isfinite(entry),
        ScanFlags.OUT_OF_RANGE: (column < 0) | (column >= rows.shape[1]),
        ScanFlags.UNSORTED: follows[1:-1] & (column[1:] <= column[:-1]),
        ScanFlags.STORED_ZERO: entry == 0,
        ScanFlags.MIXED: follows[1:-1] & (np.diff(entry.view(np.int64)) != 0),
    }
    found = ScanFlags(sum(flag for flag, mask in seen.items() if mask.any()))
    return found, reduce_segments(np.maximum, abs(entry), rows.start)


def measure_rows(rows: Rows, unit: Float64s) -> tuple[Int64s, Int64s, Int64s]:
    x = abs(fractions(entries_of(rows), unit, np.diff(rows.start)))
    digits = _digits(x)
    loses = (x == 0) | (x * 2.0**93 % 1 != 0)
    used = loses.astype(np.int64) << 62 | digits[0] << 31 | digits[1] | (digits[2] != 0)
    bits = reduce_segments(np.bitwise_or, used, rows.start)
    return _digit_sums(digits, rows.start), _digit_sums(_digits(x * x), rows.start), bits


def sum_entries(
    rows: Rows, unit: Float64s, signs: Signs | None, factor: Float64s | None, absolute: bool
) -> Int64s:
    x = fractions(abs(entries_of(rows)) if absolute else entries_of(rows), unit, np.diff(rows.start))
    vector = factor if signs is None else signs
    assert vector is not None
    return _digit_sums(_digits(x * vector[rows.column]), rows.start)


def sum_signs(rows: Rows, signs: Signs) -> Int64s:
    return segment_sums(np.where(entries_of(rows) < 0, -1, 1) * signs[rows.column], rows.start)


def sum_parts(rows: Rows, unit: Float64s | None, labels: Int32s, parts: int) -> Int64s:
    counts = np.diff(rows.start)
    cell = (np.arange(rows.shape[0]) * parts).repeat(counts) + labels[rows.column]
    terms: list[Array | int] = [1] if unit is None else [*_digits(fractions(entries_of(rows), unit, counts))]
    return np.stack([totals_by(cell, each, rows.shape[0] * parts) for each in terms])


def shuffle_columns(columns: int, key: int) -> Int32s:
    bits = (columns - 1).bit_length()
    mask, shift = np.uint32((1 << bits) - 1), (bits + 1) // 2
    addends = *scramble(np.array([1, 2]), key), *scramble(np.array([3]), key >> 32)
    position, pending = np.arange(columns, dtype=np.uint32), np.arange(columns)
    while len(pending):
        x = position[pending]
        for addend, factor in zip(addends, (0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35), strict=True):
            x = (x + addend) * np.uint32(factor) & mask
            x ^= x >> shift
        position[pending] = x
        pending = pending[x >= columns]
    return position.astype(np.int32)


def unshuffle_signs(position: Int32s, shuffled: Signs) -> Signs:
    return shuffled[position]


def transpose(rows: Rows, position: Int32s, unit: Float64s, grid: Float64s | None) -> Columns:
    counts = np.diff(rows.start)
    if grid is None:
        value = np.ones(rows.entries, bool)
    else:
        value = (
            (fractions(entries_of(rows), unit, counts) * grid.repeat(counts))
            .astype(np.int64)
            .astype(np.float64)
        )
    packed = sp.csr_array((value, position[rows.column], rows.start), shape=rows.shape).tocsc()
    start, row = packed.indptr.astype(np.int64), packed.indices.astype(np.int32)
    return Columns(rows.shape, start, row, None if grid is None else packed.data)
