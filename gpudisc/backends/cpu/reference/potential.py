"""The potential: potential.cu in NumPy."""

import numpy as np

from ...array_types import Array, Float32s, Int64s, Signs
from ...interface import ONE, RISK_UNIT, Columns, Weights
from .arithmetic import add_wide, entries_of, f32, quick_exponential, risk_of, unrounded_risk_of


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
    x, p, half = f32(ONE) * rate, _single(sums) * rate, f32(0.5 * weights.units)
    r = _single(risk) * (unrounded_risk_of(x) if weights.is_counting else f32(1)) * f32(RISK_UNIT)
    up, down = (np.minimum(quick_exponential(each) * half, f32(2**61)) for each in (r + p, r - p))
    now = (up + down).astype(np.int64)
    add_wide(totals, now - weights.weight[touched])
    weights.weight[touched] = now
    weights.slope[touched] = (up - down) * np.minimum(x, 1) if weights.is_counting else up - down


def _single(integers: Int64s) -> Float32s:
    return integers.astype(np.float64).astype(f32)
