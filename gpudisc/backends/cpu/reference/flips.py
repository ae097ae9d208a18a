"""Refinement's steps: flips.cu in NumPy."""

import numpy as np

from ...array_types import Array, Float32s, Float64s, Indices, Int64s, Signs
from ...interface import ONE, Columns, Cost, RowCosts
from ...steering import Sweep
from .arithmetic import entries_of, f32, ranges, scramble, segment_sums


def _cost_of(sums: Array, rate: Float32s, importance: Float32s, free: float) -> Float32s:
    y = sums * rate
    u: Float32s = np.maximum(y * y - f32(free), 0) * f32(1 / 128)
    for _ in range(3):
        u *= u * 2 + 4
    return u * importance


def _rise(before: Float32s, after: Float32s, cap: float) -> Float32s:
    return np.where(after < cap, after - np.minimum(before, cap), f32(cap))


def _update_costs(costs: RowCosts, rows: Array | slice, free: float) -> None:
    now, (_, rate, importance, _) = costs.sum[rows].astype(f32), costs.table[rows].T
    cost = _cost_of(now, rate, importance, free)
    costs.table[rows, 0], costs.table[rows, 3] = now, cost
    if costs.rises is not None:
        for side, move in enumerate((f32(-2 * ONE), f32(2 * ONE))):
            costs.rises[rows, side] = _rise(cost, _cost_of(now + move, rate, importance, free), costs.cap)


def find_worst(sums: Int64s, scale: Float64s, inverse_bound: Float64s, target: float) -> Int64s:
    size = abs(sums).astype(np.float64)
    largest = np.array([(size * scale).max(), (size * inverse_bound).max()])
    return np.r_[largest.view(np.int64), (size * scale > target).sum()]


def raise_weights(sums: Int64s, inverse_limit: Float64s, step: float, weight: Float32s) -> None:
    weight += (abs(sums) * inverse_limit > 1) * np.float32(step)


def inverse_limits(cost: Cost) -> Float64s:
    """One over the |sum| at which each row is at its limit."""
    target = np.where(cost.target > 0, cost.target, 1.0)
    return np.minimum(np.maximum(cost.scale / target, cost.inverse_bound), 2.0)


def priorities(score: Int64s, noise: Int64s) -> Int64s:
    return (1 - score).astype(f32).view(np.int32).astype(np.int64) << 32 | noise


def loads_ahead(slot: Int64s, move: Indices, priority: Int64s) -> Int64s:
    """For each claim: the moves of the others in its slot, or 0 if it is the best there."""
    claimed, claim = np.unique(slot, return_inverse=True)
    load, best = np.zeros((2, len(claimed)), np.int64)
    np.add.at(load, claim, move)
    np.maximum.at(best, claim, priority)
    return np.where(best[claim] == priority, 0, load[claim] - move)


def set_costs(costs: RowCosts, cost: Cost) -> None:
    costs.table[:, 1] = inverse_limits(cost).astype(f32) * f32(cost.sharpness)
    costs.table[:, 2] = f32(cost.base) if cost.importance is None else f32(cost.base) * cost.importance
    _update_costs(costs, slice(None), cost.free)


def _scores(columns: Columns, costs: RowCosts, signs: Signs, first: int, last: int, free: float) -> Int64s:
    start, row, value = entries_of(columns, first, last)
    sign = signs[first:last].repeat(np.diff(start))
    if costs.rises is not None:
        terms = costs.rises.take(2 * row + (sign < 0))
    else:
        now, rate, importance, cost = costs.table.take(row, axis=0).T
        moved = now + f32(-2) * sign * value.astype(f32)
        terms = _rise(cost, _cost_of(moved, rate, importance, free), costs.cap)
    return segment_sums(terms.astype(np.int64), start)


def score_columns(columns: Columns, costs: RowCosts, signs: Signs, free: float) -> Int64s:
    return _scores(columns, costs, signs, 0, len(signs), free)


def flip_columns(columns: Columns, costs: RowCosts, signs: Signs, cost: Cost, sweep: Sweep) -> None:
    proposed, flipped = _step(columns, costs, signs, sweep.first, sweep.last, cost, sweep.salt)
    sweep.entries = int(columns.start[-1])  # without any capacity to spare
    sweep.steer(proposed=proposed, flipped=flipped)
    if not sweep.is_running and cost.value_scale is not None:
        worst = find_worst(costs.sum, cost.value_scale, cost.inverse_bound, cost.judged_at)
        sweep.worst_value, sweep.worst_share, sweep.rows_over = worst.tolist()


def _step(
    columns: Columns, costs: RowCosts, signs: Signs, first: int, last: int, cost: Cost, salt: int
) -> tuple[int, int]:
    score = _scores(columns, costs, signs, first, last, cost.free)
    noise = scramble(np.arange(first, last), salt).astype(np.int64)
    proposing = np.flatnonzero(score < (noise < cost.sideways))
    if not len(proposing):
        return 0, 0

    # Each proposal claims its rows, in the direction in which it would move them.
    start, row, value = entries_of(columns, first, last)
    count, noise = np.diff(start)[proposing], noise[proposing]
    at = ranges(start[proposing] - start[0], count)
    row, move = row[at], -2 * signs[first + proposing].repeat(count) * value[at].astype(np.int64)
    ahead = loads_ahead(2 * row + (move > 0), move, priorities(score[proposing], noise).repeat(count))

    # It is scored again as if it moved last, except where it is the best.
    now, rate, importance, _ = costs.table.take(row, axis=0).T
    before = _cost_of(now + ahead.astype(f32), rate, importance, cost.free)
    after = _cost_of(now + (ahead + move).astype(f32), rate, importance, cost.free)
    rescore = segment_sums(_rise(before, after, costs.cap).astype(np.int64), np.r_[0, count.cumsum()])

    flips = rescore < (noise < cost.sideways)
    moved = flips.repeat(count)
    np.add.at(costs.sum, row[moved], move[moved])
    signs[first + proposing[flips]] *= -1
    _update_costs(costs, row[moved], cost.free)
    return len(proposing), int(flips.sum())
