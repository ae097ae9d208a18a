"""Giving columns their final signs: batches.cu in NumPy."""

import numpy as np

from ...array_types import Float32s, Float64s, Int64s, Signs
from ...interface import RISK_UNIT, Backend, Columns, Weights
from ...steering import Batch, Batching
from .arithmetic import (
    add_wide,
    clip,
    entries_of,
    exponential,
    f32,
    risk_of,
    scramble,
    segment_sums,
    unrounded_risk_of,
)

BOTH_WAYS = np.array([[1], [-1]])


def tails_of(sums: Int64s, risk: Int64s, rate: Float32s, units: float) -> Float64s:
    """The upper and the lower tail, along the last axis but one."""
    p = (sums * rate.astype(np.float64))[..., None, :]
    return exponential(risk * RISK_UNIT + p * BOTH_WAYS) * (0.5 * units)


def weight_of(tails: Float64s) -> Int64s:
    return np.minimum(tails[..., 0, :] + tails[..., 1, :], 2.0**62).astype(np.int64)


def sign_batches(
    backend: Backend, columns: Columns, weights: Weights, signs: Signs, batching: Batching
) -> None:
    """One step, on any backend whose arrays are on the host."""
    totals, first, last = np.zeros(4, np.int64), batching.first, batching.last
    if batching.direction > 0:
        backend.choose_signs(columns, weights, signs, batching, totals)
    backend.move_columns(columns, weights, signs, first, last, batching.direction)
    backend.reweigh(weights, totals, moved=(columns, first, last))
    batching.steer(totals.tolist())


def choose_signs(columns: Columns, weights: Weights, signs: Signs, batch: Batch, totals: Int64s) -> None:
    first, last = batch.first, batch.last
    start, row, value = entries_of(columns, first, last)
    terms = weights.slope[row]
    if not weights.is_counting:
        terms = terms * clip(value.astype(f32) * weights.rate[row], 1)
    gradient = segment_sums(terms.astype(np.int64), start)
    noise = scramble(np.arange(first, last), batch.salt).view(np.int32)
    moved = gradient + (noise.astype(f32) * f32(2**-31) * f32(batch.dither)).astype(np.int64)
    down = moved + (noise >= 0) > 0
    signs[first:last] = np.where(down, -1, 1)
    add_wide(totals[2:], np.where(down, -gradient, gradient))


def sign_in_turn(columns: Columns, weights: Weights, signs: Signs, first: int, last: int) -> None:
    sums, risks = weights.state.T
    for j in range(first, last):
        _, row, value = entries_of(columns, j, j + 1)
        rate, entry = weights.rate[row], value.astype(np.int64)
        own_risk = risk_of(value.astype(f32) * rate)
        risks[row] -= 1 if weights.is_counting else own_risk
        risk = risks[row]
        if weights.is_counting:
            risk = (risk * unrounded_risk_of(value.astype(f32) * rate)).astype(np.int64)
        up, down = weight_of(tails_of(sums[row] + entry * BOTH_WAYS, risk, rate, weights.units))
        if weights.importance is not None:
            up += (weights.importance[row] * sums[row] * (4.0 * entry)).astype(np.int64)
        signs[j] = sign = -1 if (up - down).sum() > 0 else 1
        sums[row] += sign * entry
