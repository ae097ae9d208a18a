"""Refinement's steps: flips.cu in NumPy."""

import numpy as np

from ..interface import Aim, Array, Columns, Prices, Worst
from .arithmetic import entries_of, f32, ranges, scramble, segment_sums


def _cost(sums: Array, rate: Array, importance: Array, free: float) -> Array:
    y = sums * rate
    u = np.maximum(y * y - f32(free), 0) * f32(1 / 128)
    for _ in range(3):
        u *= u * 2 + 4
    return u * importance


def _rise(before: Array, after: Array, cap: float) -> Array:
    return np.where(after < cap, after - np.minimum(before, cap), f32(cap))


def _reprice(prices: Prices, rows: Array, free: float) -> None:
    now, (_, rate, importance, _) = prices.sum[rows].astype(f32), prices.price[rows].T
    cost = _cost(now, rate, importance, free)
    prices.price[rows, 0], prices.price[rows, 3] = now, cost
    if prices.step is not None:
        entry = 1 if prices.entry is None else prices.entry[rows]
        for side, move in enumerate((-2 * entry, 2 * entry)):
            prices.step[rows, side] = _rise(cost, _cost(now + move, rate, importance, free), prices.cap)


def find_worst(sums: Array, worth: Array, strain: Array, level: float) -> Worst:
    size = abs(sums).astype(np.float64)
    return Worst(float((size * worth).max()), float((size * strain).max()), int((size * worth > level).sum()))


def aim_rows(prices: Prices, worth: Array, strain: Array, aim: Aim) -> None:
    share = np.minimum(np.maximum(worth / aim.level, strain), 2.0)
    bump = np.where(abs(prices.sum) * share > 1, f32(aim.bump), f32(0))
    prices.price[:, 1] = share.astype(f32) * f32(aim.sharpness)
    prices.price[:, 2] = (f32(aim.base) if f32(aim.base) else prices.price[:, 2]) + bump
    _reprice(prices, slice(None), aim.free)


def _scores(prices: Prices, free: float, start: Array, row: Array, value: Array, sign: Array) -> Array:
    if prices.step is not None:
        terms = prices.step.take(2 * row + (sign < 0))
    else:
        now, rate, importance, cost = prices.price.take(row, axis=0).T
        terms = _rise(cost, _cost(now + f32(-2) * sign * value, rate, importance, free), prices.cap)
    return segment_sums(terms.astype(np.int64), start)


def score_columns(columns: Columns, prices: Prices, signs: Array, aim: Aim) -> Array:
    return _scores(
        prices, aim.free, *entries_of(columns, 0, len(signs)), signs.repeat(np.diff(columns.start))
    )


def flip_columns(
    columns: Columns, prices: Prices, signs: Array, first: int, last: int, aim: Aim, salt: int
) -> tuple[int, int]:
    start, row, value = entries_of(columns, first, last)
    count, noise = np.diff(start), scramble(np.arange(first, last), salt).astype(np.int64)
    sign = signs[first:last].repeat(count)
    score = _scores(prices, aim.free, start, row, value, sign)
    proposing = np.flatnonzero(score < (noise < aim.sideways))
    if not len(proposing):
        return 0, 0

    count, noise = count[proposing], noise[proposing]
    at = ranges(start[proposing] - start[0], count)
    row, move = row[at], -2 * sign[at].astype(np.int64) * (1 if value is None else value[at].astype(np.int64))
    priority = ((1 - score[proposing]).astype(f32).view(np.int32).astype(np.int64) << 32 | noise).repeat(
        count
    )
    claimed, claim = np.unique(2 * row + (move > 0), return_inverse=True)
    load, best = np.zeros((2, len(claimed)), np.int64)
    np.add.at(load, claim, move)
    np.maximum.at(best, claim, priority)

    ahead = np.where(best[claim] == priority, 0, load[claim] - move)
    now, rate, importance, _ = prices.price.take(row, axis=0).T
    before, after = (
        _cost(now + shift.astype(f32), rate, importance, aim.free) for shift in (ahead, ahead + move)
    )
    rescore = segment_sums(_rise(before, after, prices.cap).astype(np.int64), np.r_[0, count.cumsum()])
    flips = rescore < (noise < aim.sideways)
    moved = flips.repeat(count)
    np.add.at(prices.sum, row[moved], move[moved])
    signs[first + proposing[flips]] *= -1
    _reprice(prices, row[moved], aim.free)
    return len(proposing), int(flips.sum())
