"""What the relative signs of pairs do to the potential: overlaps.cu in NumPy."""

import numpy as np

from ...array_types import Float32s, Float64s
from ...interface import RISK_UNIT, Columns
from .arithmetic import entries_of, exponential, logarithm

SLOPE_UNIT = 2.0**-46


def find_overlaps(columns: Columns, rate: Float32s) -> Columns:
    m, pairs = columns.shape[0], columns.shape[1] // 2
    start, row, value = entries_of(columns, 0, 2 * pairs)
    cell = np.arange(pairs).repeat(np.diff(start[::2])) * m + row
    order = np.argsort(cell, kind="stable")
    repeats = np.flatnonzero((np.diff(cell[order]) == 0) & (value[order[:-1]] != 0))
    first, second = order[repeats], order[repeats + 1]
    shared_row = row[first]
    odds = _odds_of(value[first] * rate[shared_row], value[second] * rate[shared_row])
    pair_start = np.searchsorted(cell[first], np.arange(pairs + 1) * m)
    return Columns((m, pairs), pair_start, shared_row.astype(np.int32), odds, columns.longest)


def weigh_overlaps(overlaps: Columns, position: Float64s) -> Float64s:
    assert overlaps.value is not None
    odds, y = overlaps.value, position.repeat(overlaps.lengths)
    return logarithm(_tilted(odds, y) / (1 + abs(odds))) * (1 / RISK_UNIT)


def slope_overlaps(overlaps: Columns, position: Float64s) -> Float64s:
    assert overlaps.value is not None
    odds, y = overlaps.value, position.repeat(overlaps.lengths)
    reach = (1 - abs(y)) * (1 / SLOPE_UNIT)
    return (reach * odds / _tilted(odds, y)).astype(np.int64).astype(np.float64)


def _odds_of(a: Float64s, b: Float64s) -> Float64s:
    decay_a, decay_b = exponential(-2 * abs(a)), exponential(-2 * abs(b))
    size = (1 - decay_a) * (1 - decay_b) / (2 * (decay_a + decay_b))
    return np.where((a < 0) == (b < 0), size, -size)


def _tilted(odds: Float64s, y: Float64s) -> Float64s:
    return 1 + abs(odds) * (1 + np.where(odds < 0, -y, y))
