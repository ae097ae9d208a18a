"""The potential and the steps that sign columns: potential.cu in NumPy."""

import numpy as np

from ..interface import RISK_UNIT, Array, Columns, Weights
from .arithmetic import (
    add_wide,
    clip,
    entries_of,
    exponential,
    f32,
    risk_of,
    scramble,
    segment_sums,
)

_BOTH_WAYS = np.array([[1], [-1]])


def _tails(sums: Array, risk: Array, rate: Array, scale: float) -> Array:
    """The upper and the lower tail, along the last axis but one."""
    p = (sums * rate.astype(np.float64))[..., None, :]
    return exponential(risk * RISK_UNIT + p * _BOTH_WAYS) * (0.5 * scale)


def _weight(tails: Array) -> Array:
    return np.minimum(tails[..., 0, :] + tails[..., 1, :], 2.0**62).astype(np.int64)


def move_columns(
    columns: Columns, weights: Weights, signs: Array | None, first: int, last: int, direction: int
) -> None:
    start, row, value = entries_of(columns, first, last)
    state = weights.state.reshape(-1)
    if signs is not None:
        sign = (direction * signs[first:last].astype(np.int64)).repeat(np.diff(start))
        np.add.at(state, 2 * row, sign if value is None else sign * value.astype(np.int64))
    np.add.at(state, 2 * row + 1, -direction * (1 if value is None else risk_of(value * weights.rate[row])))


def reweigh(columns: Columns, weights: Weights, first: int, last: int, totals: Array) -> None:
    m, n = columns.shape
    touched: Array = slice(None)
    if last - first < n and columns.start[last] - columns.start[first] < m:
        touched = np.unique(entries_of(columns, first, last)[1])
    rate, (sums, risk), ones = weights.rate[touched], weights.state[touched].T, columns.value is None
    tails = _tails(sums, risk * risk_of(rate) if ones else risk, rate, weights.scale)
    now = _weight(tails)
    add_wide(totals, now - weights.weight[touched])
    weights.weight[touched] = now
    weights.lean[touched] = clip(tails[0] - tails[1], 2.0**62).astype(f32) * (
        np.minimum(rate, 1) if ones else 1
    )


def choose_signs(
    columns: Columns,
    weights: Weights,
    signs: Array,
    first: int,
    last: int,
    dither: float,
    salt: int,
    totals: Array,
) -> None:
    start, row, value = entries_of(columns, first, last)
    terms = weights.lean[row] if value is None else weights.lean[row] * clip(value * weights.rate[row], 1)
    pull = segment_sums(terms.astype(np.int64), start)
    noise = scramble(np.arange(first, last), salt).view(np.int32)
    down = pull + (noise.astype(f32) * f32(2**-31) * f32(dither)).astype(np.int64) + (noise >= 0) > 0
    signs[first:last] = np.where(down, -1, 1)
    add_wide(totals[2:], np.where(down, -pull, pull))


def sign_in_turn(columns: Columns, weights: Weights, signs: Array, first: int, last: int) -> None:
    sums, risks = weights.state.T
    for j in range(first, last):
        _, row, value = entries_of(columns, j, j + 1)
        rate, entry = weights.rate[row], 1 if value is None else value.astype(np.int64)
        risks[row] -= 1 if value is None else risk_of(value * rate)
        risk = risks[row] * risk_of(rate) if value is None else risks[row]
        up, down = _weight(_tails(sums[row] + entry * _BOTH_WAYS, risk, rate, weights.scale))
        if weights.stake is not None:
            up += (weights.stake[row] * sums[row] * (4.0 * entry)).astype(np.int64)
        signs[j] = sign = -1 if (up - down).sum() > 0 else 1
        sums[row] += sign * entry
