"""NumPy versions of the kernels in parts.cu, which track how far each part is from its target in each row."""

import numpy as np

from ...array_types import Array, Float32s, Float64s, Int32s, Int64s
from ...interface import ONE, Cost, PartCosts, PartTable
from .arithmetic import clip, entries_of, f32
from .flips import inverse_limits

LEVELS_PER_UNIT = 2.0**20
MOST_LEVEL = 2.0**28


def level_of(amount: Array, rate: Float32s) -> Int32s:
    return clip(amount.astype(np.float64, copy=False).astype(f32) * rate, MOST_LEVEL).astype(np.int32)


def _cost_at(level: Float32s, free: float) -> Float32s:
    threshold = f32(free) * f32(1 / 64)
    u: Float32s = np.maximum(level * f32(1 / (64 * LEVELS_PER_UNIT**2)) * level, threshold) - threshold
    for _ in range(3):
        u *= u + 4
    return u


def rise_in_cell(level: Float32s, move: Float32s, importance: Float32s, free: float, cap: float) -> Float32s:
    """Return the rise in cost if cells at these levels move. A one-sided line has a negative importance."""
    before, after = level, level + move
    if (is_one_sided := importance < 0).any():
        before, after = (np.where(is_one_sided, np.maximum(each, 0), each) for each in (before, after))
    rise = (_cost_at(after, free) - _cost_at(before, free)) * abs(importance)
    return np.minimum(np.fmax(rise, f32(-cap)), f32(cap))


def summaries_of(table: PartTable, costs: PartCosts, cost: Cost, line: Int64s, deviation: Int64s) -> Int32s:
    """Return the summaries of cells in these lines, with these deviations. The two broadcast."""
    rate, importance = costs.line_costs[line, 0], costs.line_costs[line, 1]
    level = level_of(deviation, rate)
    if table.columns.value is not None:
        return level
    entry = level_of(np.array(ONE), rate).astype(f32)
    by_gain, by_loss = (
        rise_in_cell(level.astype(f32), move, importance, cost.free, costs.cap).view(np.uint32) + 0x8000 >> 16
        for move in (entry, -entry)
    )
    return (by_gain << 16 | by_loss).view(np.int32)


def rise_in_summary(summary: Int32s, is_loss: Array) -> Float32s:
    """Return the rise if cells of a matrix of ones lose an entry, or else gain one."""
    return np.where(is_loss, summary << 16, summary >> 16 << 16).view(f32)


def empty_parts(row: Int64s, block: Int64s, shares: Float64s, total: Float64s) -> Int64s:
    lack = -total[row, None]
    return (shares[block] * lack + np.where(lack < 0, -0.5, 0.5)).astype(np.int64)


def add_to_parts(table: PartTable) -> None:
    start, row, value = entries_of(table.columns, 0, len(table.lane))
    cell = row * table.stride + table.lane.repeat(np.diff(start))
    np.add.at(table.deviation.ravel(), cell, value.astype(np.int64))


def measure_parts(table: PartTable) -> tuple[Float64s, Float64s]:
    deviation = table.deviation.astype(np.float64)
    deviation[table.two_sided :] = np.maximum(deviation[table.two_sided :], 0.0)
    sums = (deviation * deviation).reshape(len(deviation), table.stride // 4, 4).cumsum(axis=1)[:, -1].T
    return abs(deviation).max(axis=1), (sums[0] + sums[1]) + (sums[2] + sums[3])


def summarize_cells(table: PartTable, costs: PartCosts, cost: Cost) -> None:
    row = table.row_of_line
    rate = (inverse_limits(cost)[row] * LEVELS_PER_UNIT).astype(f32) * f32(cost.sharpness)
    importance = f32(cost.base) if cost.importance is None else f32(cost.base) * cost.importance[row]
    costs.line_costs[:, 0] = rate
    costs.line_costs[:, 1] = f32(0.5) * importance
    costs.line_costs[table.two_sided :, 1] *= -1
    costs.summary[...] = summaries_of(table, costs, cost, np.arange(len(row))[:, None], table.deviation)
