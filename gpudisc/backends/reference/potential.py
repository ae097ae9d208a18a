"""The potential: potential.cu in NumPy."""

import numpy as np

from ..array_types import Array, Float32s, Float64s, Int64s, Signs
from ..interface import ONE, RISK_UNIT, Columns, Weights
from .arithmetic import add_wide, clip, entries_of, exponential, f32, risk_of

BOTH_WAYS = np.array([[1], [-1]])


def tails_of(sums: Int64s, risk: Int64s, rate: Float32s, units: float) -> Float64s:
    """The upper and the lower tail, along the last axis but one."""
    p = (sums * rate.astype(np.float64))[..., None, :]
    return exponential(risk * RISK_UNIT + p * BOTH_WAYS) * (0.5 * units)


def weight_of(tails: Float64s) -> Int64s:
    return np.minimum(tails[..., 0, :] + tails[..., 1, :], 2.0**62).astype(np.int64)


def move_columns(
    columns: Columns, weights: Weights, signs: Signs | None, first: int, last: int, direction: int
) -> None:
    start, row, value = entries_of(columns, first, last)
    state = weights.state.reshape(-1)
    if signs is not None:
        sign = (direction * signs[first:last].astype(np.int64)).repeat(np.diff(start))
        np.add.at(state, 2 * row, sign * value.astype(np.int64))
    risk = 1 if weights.is_counting else risk_of(value.astype(f32) * weights.rate[row])
    np.add.at(state, 2 * row + 1, -direction * risk)


def reweigh(weights: Weights, totals: Int64s, moved: tuple[Columns, int, int] | None = None) -> None:
    touched: Array | slice = slice(None)
    if moved is not None and len(row := entries_of(*moved)[1]) < len(weights.rate):
        touched = np.unique(row)
    rate, (sums, risk) = weights.rate[touched], weights.state[touched].T
    x = f32(ONE) * rate
    tails = tails_of(sums, risk * risk_of(x) if weights.is_counting else risk, rate, weights.units)
    now = weight_of(tails)
    add_wide(totals, now - weights.weight[touched])
    weights.weight[touched] = now
    slope = clip(tails[0] - tails[1], 2.0**62).astype(f32)
    weights.slope[touched] = slope * np.minimum(x, 1) if weights.is_counting else slope
