"""The table of what each part holds: parts.cu in NumPy."""

import numpy as np

from ...array_types import Float32s, Float64s, Int32s
from ...interface import Cost, PartCosts, PartTable
from .arithmetic import clip, entries_of, f32
from .flips import inverse_limits

LEVELS_PER_UNIT = 2.0**20
MOST_LEVEL = 2.0**28


def level_of(amount: Float64s, rate: Float32s) -> Int32s:
    return clip(amount.astype(f32) * rate, MOST_LEVEL).astype(np.int32)


def _deviations(table: PartTable) -> Float64s:
    return table.held - table.shares[table.block_of_line] * table.total[table.row_of_line, None]


def add_to_parts(table: PartTable) -> None:
    start, row, value = entries_of(table.columns, 0, len(table.lane))
    cell = row * table.stride + table.lane.repeat(np.diff(start))
    np.add.at(table.held.ravel(), cell, value.astype(np.int64))


def measure_parts(table: PartTable) -> tuple[Float64s, Float64s]:
    deviation = _deviations(table)
    deviation[table.two_sided :] = np.maximum(deviation[table.two_sided :], 0.0)
    sums = (deviation * deviation).reshape(len(deviation), table.stride // 4, 4).cumsum(axis=1)[:, -1].T
    return abs(deviation).max(axis=1), (sums[0] + sums[1]) + (sums[2] + sums[3])


def set_levels(table: PartTable, costs: PartCosts, cost: Cost) -> None:
    row = table.row_of_line
    rate = (inverse_limits(cost)[row] * LEVELS_PER_UNIT).astype(f32) * f32(cost.sharpness)
    importance = f32(cost.base) if cost.importance is None else f32(cost.base) * cost.importance[row]
    costs.line_costs[:, 0] = rate
    costs.line_costs[:, 1] = f32(0.5) * importance
    costs.line_costs[table.two_sided :, 1] *= -1
    costs.level[...] = level_of(_deviations(table), rate[:, None])
